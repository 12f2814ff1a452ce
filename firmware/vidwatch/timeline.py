"""Media time: an input's frame numbers, and the map from one end's time to the other's."""

import math
from dataclasses import dataclass, field
from fractions import Fraction

from vidwatch.frame import Frame

STALL_S = 0.25  # longer than any jitter in capture times


def source_position(sent: int, per: int, offset: float, received: int) -> float:
    """Where a received frame falls among the source's, of which there are `sent` to `per` of it."""
    return received * sent / per - offset / 2


def nearest_frame(position: float) -> int:
    return math.floor(position + 0.5)


@dataclass(frozen=True, slots=True)
class TimeMap:
    """Received field n shows source field n x `rate` - `offset`. Any frame counts as two fields."""

    offset: float
    rate: Fraction = Fraction(1)
    _ratio: tuple[int, int] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_ratio", self.rate.as_integer_ratio())

    @property
    def offset_frames(self) -> int:
        return round(self.offset / 2)

    @property
    def delay(self) -> int:
        """The first received frame that shows source frame 0, or a later one."""
        return self.delay_beyond(0)

    def delay_beyond(self, frames: int) -> int:
        """The `delay` of a map that is earlier by so many source frames."""
        return math.ceil((self.offset - 2 * frames - 1) / 2 / (self._ratio[0] / self._ratio[1]))

    def due(self, received: int) -> int:
        return nearest_frame(source_position(*self._ratio, self.offset, received))

    def later(self, frames: float) -> "TimeMap":
        return TimeMap(self.offset + 2 * frames, self.rate)


class Numbering:
    """Frame numbers that keep pace with time, so that a link's delay outlasts a stalled capture.

    A device counts only the frames that it saw. Those that it missed become a gap here. A pipe
    may yet bring what is late, so its gaps are left to the link, which follows them as slips.
    """

    def __init__(self) -> None:
        self._last: tuple[int, float] | None = None
        self._missed = 0

    def place(self, frame: Frame) -> tuple[Frame, int]:
        """The frame with its number, and how many frames just before it this box dropped."""
        dropped = 0
        if self._last:
            step, elapsed_s = frame.number - self._last[0], frame.time_s - self._last[1]
            dropped = max(0, step - 1)
            stall_s = elapsed_s - step / frame.format.fps
            if stall_s > STALL_S and not frame.timed_on_arrival:
                self._missed += round(stall_s * frame.format.fps)
        self._last = frame.number, frame.time_s
        if self._missed:
            frame = frame.relabelled(frame.format, frame.number + self._missed, frame.time_s)
        return frame, dropped
