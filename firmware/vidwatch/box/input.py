"""All that one input does on a live box. Only that input's thread may call it."""

import functools
import math
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass

from vidwatch.box.budget import FrameBudget
from vidwatch.box.exchange import (
    PAUSE_S,
    Assignment,
    Command,
    Delivery,
    Framing,
    InputReport,
    Recalibration,
)
from vidwatch.box.reels import Reels
from vidwatch.box.signal import SignalWatch
from vidwatch.box.stream_faults import StreamFaults
from vidwatch.box.witness import Witness
from vidwatch.config.detectors import DetectorSettings
from vidwatch.config.monitoring import BudgetSettings, LinkSettings, SideChannelSettings
from vidwatch.errors import WireError
from vidwatch.events import EventType, Fault, Health, Origin
from vidwatch.frame import Frame, VideoFormat
from vidwatch.link.comparator import Comparator
from vidwatch.link.receiver import Receiver
from vidwatch.link.sender import Sender
from vidwatch.link.status import link_status
from vidwatch.picture.analyser import AnalysedFrame, Analyser
from vidwatch.picture.detector import NoReferenceDetector
from vidwatch.picture.unpack import Sweep, sweep_alone
from vidwatch.status import InputStatus
from vidwatch.timeline import Numbering
from vidwatch.tracking import FaultLog
from vidwatch.work import Stopwatch

SILENT_S = 2.0  # without frames, after which picture faults give way to no_signal
TIMINGS_EVERY_S = 1.0
# What a 1080-line input takes at once: 16 pictures, the VQM's two sums, and a little more.
FIRST_BYTES = (16 + 2 * 2 + 2) * 1920 * 1080


@dataclass(slots=True)
class _Pipeline:
    """The parts that are made anew when the format changes."""

    analyser: Analyser
    budget: FrameBudget
    alone: NoReferenceDetector
    sender: Sender | None = None
    framing: Framing | None = None  # that the sender has been given


class InputMonitor:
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
        reels: Reels | None = None,
    ) -> None:
        self._witness = Witness(reels) if reels else None
        self.assignment = Assignment()
        self.latest: AnalysedFrame | None = None  # None while no frames come
        self.receivers: dict[str, Receiver] = {}
        self.stream_faults = StreamFaults(name)
        self._name, self._stream = name, stream_id
        self._detect, self._side_channel, self._budget = detect, side_channel, budget
        self._background, self._stopwatch = background, Stopwatch(clock)
        self._pipeline: _Pipeline | None = None
        self._log, self._numbering = FaultLog(name), Numbering()
        self._frames = self._dropped = 0
        self._errored = self._brief = 0  # before the last change of format
        self._number = 0  # of the last frame
        self._frame_at_s = self._timed_at_s = -math.inf
        self._signal = SignalWatch()
        self._health: dict[str, float] = {}
        self._refusals: dict[str, str] = {}
        self._bad_packets: Counter[str] = Counter()
        self._timings = InputStatus()

    @property
    def is_quiet(self) -> bool:
        """Frames come, and no judge has seen any sign of a fault."""
        if self.latest is None or self._pipeline is None or not self._pipeline.alone.is_quiet:
            return False
        return not any(each.has_faults for each in self.receivers.values())

    def obey(self, command: Command, now_s: float) -> None:
        match command:
            case Assignment():
                self._assign(command)
            case Delivery(link, packet) if link in self.receivers:
                try:
                    self.receivers[link].receive(packet, now_s)
                    self._refusals.pop(link, None)
                except WireError as error:
                    self._refusals[link] = str(error)
                    self._bad_packets[link] += 1
            case Recalibration(link) if link in self.receivers:
                self.receivers[link].calibrate()

    def process(self, frame: Frame, now_s: float) -> list[bytes]:
        """Take the next frame; return the packets for every link that this input feeds."""
        packets = []
        if now_s - self._frame_at_s >= PAUSE_S and frame.number == self._number + 1:
            # A pipe cannot number the frames that were lost meanwhile, so the links must find
            # their delay again, rather than measure wrong pairs.
            packets = self._idle(now_s)
        self._signal.see(frame.number, frame.time_s + frame.late_s, frame.format.fps, now_s)
        self._number, self._frame_at_s = frame.number, now_s
        self._frames += 1
        return packets + self._watch(frame, now_s)

    def miss(self, cause: str, now_s: float, *, withheld: bool = False) -> list[bytes]:
        """No frame came. If `withheld`, this box is the reason."""
        (self._signal.withhold if withheld else self._signal.miss)(cause, now_s)
        return self._idle(now_s)

    def report(self, now_s: float) -> InputReport:
        own = self._log.faults(self._pipeline.alone.open if self._pipeline else (), now_s)
        return InputReport(
            now_s,
            self._status(now_s),
            self._faults(own, now_s),
            links={name: link_status(each, now_s) for name, each in self.receivers.items()},
            framings={name: _framing(each) for name, each in self.receivers.items()},
            sights={name: each.sight() for name, each in self.receivers.items()},
            signal=self._signal.state(),
            own=tuple(own),
            health=Health(dict(self._health)),
            refusals=dict(self._refusals),
            bad_packets=dict(self._bad_packets),
        )

    def _assign(self, assignment: Assignment) -> None:
        old, self.assignment = self.assignment, assignment
        for name, link in old.links.items():
            if assignment.links.get(name) != link:
                del self.receivers[name]
                self._refusals.pop(name, None)
                self._bad_packets.pop(name, None)
        for name, (_, settings) in assignment.links.items():
            if name not in self.receivers:
                self.receivers[name] = self._make_receiver(name, settings)
            self.receivers[name].opt_out(name in assignment.opted_out)

    def _make_receiver(self, name: str, settings: LinkSettings) -> Receiver:
        receiver = Receiver(name, settings, self._detect, self._background)
        if self._witness:
            receiver.on_row = functools.partial(self._witness.judged, name)
        return receiver

    def _watch(self, frame: Frame, now_s: float) -> list[bytes]:
        pipeline = self._pipeline
        if pipeline is None or pipeline.analyser.format != frame.format:
            pipeline = self._start(frame.format, now_s)
        frame, dropped = self._numbering.place(frame)
        self._prepare_sender(pipeline)
        sweep = self._sweep(pipeline)
        analysed = self.latest = pipeline.analyser.analyse(frame, pipeline.budget.shed, sweep)
        self._dropped += dropped
        if frame.decode_s:
            self._stopwatch.charge("decoding", frame.decode_s)

        self._log.mark(frame.number, frame.time_s, frame.format.fps)
        self._log.end(pipeline.alone.update(frame.number, analysed.symptoms), now_s)
        self._health |= dict.fromkeys(pipeline.alone.absent, frame.time_s)
        self._stopwatch.lap("detectors")
        if self._witness:
            self._witness.see(analysed, pipeline.alone.open, pipeline.analyser.lost_part, now_s)
            self._stopwatch.lap("evidence")
        for receiver in self.receivers.values():
            receiver.add(analysed, now_s)
        packets = []
        if sender := pipeline.sender:
            sender.add(analysed)
            packets = sender.take_packets()
        pipeline.budget.spend(self._stopwatch.frame_s, dropped > 0, now_s)
        return packets

    def _idle(self, now_s: float) -> list[bytes]:
        if self._pipeline is None:
            return []
        if self.latest and now_s - self._frame_at_s >= SILENT_S:
            self._stop(now_s)
        for receiver in self.receivers.values():
            receiver.advance(now_s)
        if sender := self._pipeline.sender:
            sender.flush()
            return sender.take_packets()
        return []

    def _start(self, format: VideoFormat, now_s: float) -> _Pipeline:
        self._stop(now_s)
        if self._pipeline:
            self._errored += self._pipeline.alone.errored_frames
            self._brief += self._pipeline.alone.brief
        past = self._witness.past_frames(format) if self._witness else 0
        self._pipeline = _Pipeline(
            Analyser(format, self._detect, self._stopwatch, past),
            FrameBudget(self._budget, format.fps),
            NoReferenceDetector(format, self._detect),
        )
        return self._pipeline

    def _stop(self, now_s: float) -> None:
        self.latest = None
        if self._pipeline:
            self._log.end(self._pipeline.alone.finish(), now_s)
        for receiver in self.receivers.values():
            receiver.stop(now_s)
        if self._witness:
            self._witness.stop(self.receivers, now_s)

    def _prepare_sender(self, pipeline: _Pipeline) -> None:
        if not self.assignment.subscribed:
            pipeline.sender = pipeline.framing = None
            return
        if pipeline.sender is None:
            self._stream = (self._stream + 1) % 2**32
            format = pipeline.analyser.format
            pipeline.sender = Sender(format, self._side_channel, self._stream, self._background)
        if (framing := self.assignment.framing) is not pipeline.framing:
            pipeline.framing = framing
            pipeline.sender.crop_to(framing.crop, framing.masks)

    def _sweep(self, pipeline: _Pipeline) -> Sweep:
        """One end of a link can take its sums as the frame is unpacked. Others read it again."""
        sweeper: Sender | Comparator | None = pipeline.sender
        for receiver in self.receivers.values():
            sweeper = sweeper or receiver.sweeper(pipeline.analyser.format)
        return functools.partial(sweeper.sweep, pipeline.budget.shed) if sweeper else sweep_alone

    def _faults(self, own: list[Fault], now_s: float) -> tuple[Fault, ...]:
        pipeline = self._pipeline
        faults = [] if self.receivers else list(own)
        for receiver in self.receivers.values():
            faults += receiver.faults(now_s)
        since_s = pipeline.budget.overloaded_since() if pipeline and self.latest else None
        faults += self.stream_faults.faults(now_s)
        if overrun := self.stream_faults.overload(now_s):
            faults.append(overrun)
        elif pipeline and since_s is not None:
            detail = f"shedding {', '.join(pipeline.budget.shed.names)}"
            overload = self._name, EventType.OVERLOAD, Origin.UNKNOWN
            faults.append(Fault(*overload, since_s, detail=detail))
        return tuple(faults)

    def _status(self, now_s: float) -> InputStatus:
        pipeline, latest = self._pipeline, self.latest
        status = functools.partial(
            InputStatus,
            frames=self._frames,
            dropped=self._dropped,
            errored_frames=self._errored + (pipeline.alone.errored_frames if pipeline else 0),
            stream=self.stream_faults.status,
            missing_frames=self._signal.missing_frames,
            brief_faults=self._brief + (pipeline.alone.brief if pipeline else 0),
        )
        if pipeline is None or latest is None:
            return status()
        budget, attempts = pipeline.budget, pipeline.sender and pipeline.sender.attempts
        if now_s - self._timed_at_s >= TIMINGS_EVERY_S:
            stages = self._stopwatch.take_means_ms()
            self._timed_at_s = now_s
            self._timings = InputStatus(slowest_frame_ms=1000 * budget.slowest_s(), stage_ms=stages)
        return status(
            format=str(pipeline.analyser.format),
            signal="ok",
            shed=budget.shed.names,
            failed_jobs=attempts.failures if attempts else 0,
            note=attempts.problem if attempts else "",
            timecode=latest.timecode,
            blockiness_percent=latest.symptoms.blockiness,
            budget_ms=1000 * budget.budget_s,
            frame_ms=1000 * budget.mean_s,
            slowest_frame_ms=self._timings.slowest_frame_ms,
            stage_ms=self._timings.stage_ms,
        )


def _framing(receiver: Receiver) -> Framing:
    return Framing(frozenset(filter(None, [receiver.crop])), frozenset(receiver.masks))
