"""All that one input does on a live box. Only that input's thread may call it."""

import functools
import operator
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass

from vidwatch.box.budget import FrameBudget
from vidwatch.config.detectors import DetectorSettings
from vidwatch.config.monitoring import BudgetSettings, LinkSettings, SideChannelSettings
from vidwatch.events import EventType, Fault, Origin
from vidwatch.frame import Frame, VideoFormat
from vidwatch.link.end import LinkEnd
from vidwatch.link.sender import Sender
from vidwatch.picture.analyser import AnalysedFrame, Analyser
from vidwatch.picture.detector import NoReferenceDetector
from vidwatch.picture.unpack import Picture
from vidwatch.region import Region
from vidwatch.status import InputStatus, LinkStatus
from vidwatch.timeline import Numbering
from vidwatch.tracking import FaultLog
from vidwatch.work import Stopwatch

SILENT_S = 2.0  # without frames, after which picture faults give way to no_signal
TIMINGS_EVERY_S = 1.0


@dataclass(frozen=True, slots=True)
class StationReport:
    input: InputStatus
    links: dict[str, LinkStatus]
    crops: dict[str, Region]  # what each link asks of its source
    faults: tuple[Fault, ...]


@dataclass(slots=True)
class _Signal:
    """The parts that are made anew when the format changes."""

    tap: Analyser
    budget: FrameBudget
    alone: NoReferenceDetector
    sender: Sender | None = None


class Station:
    def __init__(
        self,
        name: str,
        *,
        detect: DetectorSettings,
        side_channel: SideChannelSettings,
        budget: BudgetSettings,
        clock: Callable[[], float],
        background: Executor,
        stream_id: int,
    ) -> None:
        self._name, self._stream = name, stream_id
        self._detect, self._side_channel, self._budget = detect, side_channel, budget
        self._background, self._stopwatch = background, Stopwatch(clock)
        self._signal: _Signal | None = None
        self._links: dict[str, LinkEnd] = {}
        self._log, self._numbering = FaultLog(name), Numbering()
        self._subscribed: bool | None = None
        self._crop: Region | None = None
        self._latest: AnalysedFrame | None = None
        self._frame_at_s = self._timed_at_s = -float("inf")
        self._frames = self._dropped = self._errored = 0
        self._timings = InputStatus()

    @property
    def symptoms_picture(self) -> Picture | None:
        return self._latest.picture if self._latest else None

    def add_link(self, name: str, settings: LinkSettings) -> None:
        self._links[name] = LinkEnd(name, settings, self._detect, self._background)

    def remove_link(self, name: str) -> None:
        self._links.pop(name, None)

    def set_subscribed(self, subscribed: bool) -> None:
        """Whether to make packets. Until it is told, an input does so unless it ends a link."""
        self._subscribed = subscribed

    def crop_to(self, regions: Iterable[Region]) -> None:
        wanted = list(regions)
        self._crop = functools.reduce(operator.and_, wanted) if wanted else None

    def calibrate(self, link: str) -> None:
        if end := self._links.get(link):
            end.calibrate()

    def receive(self, link: str, packet: bytes, now_s: float) -> None:
        if end := self._links.get(link):
            end.receive(packet, now_s)

    def process(self, frame: Frame, now_s: float) -> list[bytes]:
        """Take the next frame; return the packets for every link that this input feeds."""
        signal = self._signal
        if signal is None or signal.tap.format != frame.format:
            signal = self._start(frame.format, now_s)
        frame, dropped = self._numbering.place(frame)
        take = self._latest = signal.tap.take(frame, signal.budget.shed)
        self._frame_at_s = now_s
        self._frames, self._dropped = self._frames + 1, self._dropped + dropped

        self._log.mark(frame.number, frame.time_s, frame.format.fps)
        self._log.end(signal.alone.update(frame.number, take.symptoms), now_s)
        self._errored += bool(signal.alone.open)
        take.stopwatch.lap("detectors")
        for end in self._links.values():
            end.add(take, now_s)
        packets = self._send(signal, take)
        signal.budget.spend(self._stopwatch.frame_s, dropped > 0, now_s)
        return packets

    def idle(self, now_s: float) -> list[bytes]:
        """No frame came."""
        if self._latest and now_s - self._frame_at_s >= SILENT_S:
            self._stop(now_s)
        for end in self._links.values():
            end.advance(now_s)
        if sender := self._signal and self._signal.sender:
            sender.flush()
            return sender.take_packets()
        return []

    def report(self, now_s: float) -> StationReport:
        signal = self._signal
        own = self._log.faults(signal.alone.open if signal else (), now_s)
        faults = [] if self._links else own
        for end in self._links.values():
            faults += end.faults(now_s)
        if signal and self._latest and (since_s := signal.budget.overloaded_since()) is not None:
            detail = f"shedding {', '.join(signal.budget.shed.names)}"
            faults.append(
                Fault(self._name, EventType.OVERLOAD, Origin.UNKNOWN, since_s, None, detail)
            )
        return StationReport(
            input=self._status(now_s),
            links={name: end.status(now_s) for name, end in self._links.items()},
            crops={name: end.crop for name, end in self._links.items() if end.crop},
            faults=tuple(faults),
        )

    def _start(self, format: VideoFormat, now_s: float) -> _Signal:
        self._stop(now_s)
        self._signal = _Signal(
            Analyser(format, self._detect, self._stopwatch),
            FrameBudget(self._budget, format.fps),
            NoReferenceDetector(format, self._detect),
        )
        return self._signal

    def _stop(self, now_s: float) -> None:
        self._latest = None
        if self._signal:
            self._log.end(self._signal.alone.finish(), now_s)
        for end in self._links.values():
            end.stop(now_s)

    def _send(self, signal: _Signal, take: AnalysedFrame) -> list[bytes]:
        is_wanted = not self._links if self._subscribed is None else self._subscribed
        if not is_wanted:
            signal.sender = None
            return []
        if signal.sender is None:
            self._stream = (self._stream + 1) % 2**32
            signal.sender = Sender(
                signal.tap.format, self._side_channel, self._stream, self._background
            )
        signal.sender.crop_to(self._crop)
        signal.sender.add(take)
        return signal.sender.take_packets()

    def _status(self, now_s: float) -> InputStatus:
        signal, latest = self._signal, self._latest
        if signal is None or latest is None:
            return InputStatus(
                frames=self._frames, dropped=self._dropped, errored_frames=self._errored
            )
        budget = signal.budget
        if now_s - self._timed_at_s >= TIMINGS_EVERY_S:
            stages = self._stopwatch.take_means_ms()
            self._timed_at_s = now_s
            self._timings = InputStatus(slowest_frame_ms=1000 * budget.slowest_s(), stage_ms=stages)
        return InputStatus(
            frames=self._frames,
            dropped=self._dropped,
            errored_frames=self._errored,
            format=str(signal.tap.format),
            signal="ok",
            shed=budget.shed.names,
            timecode=latest.timecode,
            blockiness_percent=latest.look.blockiness,
            budget_ms=1000 * budget.budget_s,
            frame_ms=1000 * budget.mean_s,
            slowest_frame_ms=self._timings.slowest_frame_ms,
            stage_ms=self._timings.stage_ms,
            brief_faults=signal.alone.brief,
        )
