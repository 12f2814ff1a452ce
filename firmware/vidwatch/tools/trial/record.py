"""What the trial of one input has noted."""

from dataclasses import dataclass, field
from typing import NamedTuple

from vidwatch.frame import VideoFormat
from vidwatch.status import SoundStatus


class FrameTiming(NamedTuple):
    number: int
    time_s: float  # as the device stamped it
    age_s: float  # of that stamp, when the frame was in hand
    capture_s: float  # CPU time
    work_s: float  # CPU time
    took_s: float  # the same work, by the clock


@dataclass(slots=True)
class TrialRecord:
    format: VideoFormat | None = None
    timings: list[FrameTiming] = field(default_factory=list)
    breaks: int = 0  # times that the device was opened again
    trouble: str = ""  # the last reason why no frame came
    buffers: str | None = None
    shortfall: str | None = None
    faults: set[str] = field(default_factory=set)  # of the picture itself
    shed: set[str] = field(default_factory=set)
    locked: bool = False
    sound: list[SoundStatus] = field(default_factory=list)

    @property
    def dropped(self) -> int:
        timings = self.timings
        return timings[-1].number - timings[0].number + 1 - len(timings) if timings else 0

    def mean_ms(self, name: str) -> float:
        """Of one field of the timings."""
        return float(1000 * sum(getattr(each, name) for each in self.timings) / len(self.timings))
