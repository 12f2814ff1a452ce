"""Runs one input for a while as a box would, and notes what only real hardware can show."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass, field

from vidwatch.box.exchange import Assignment, Delivery
from vidwatch.box.input import InputMonitor
from vidwatch.box.reels import Reels
from vidwatch.config.box import InputSettings
from vidwatch.config.monitoring import BudgetSettings, LinkSettings, SideChannelSettings
from vidwatch.config.names import End
from vidwatch.daemon.sound_sources import SoundCapture
from vidwatch.daemon.sound_worker import SoundWorker
from vidwatch.daemon.sources import capture_options, make_source
from vidwatch.frame import Frame
from vidwatch.ports import NoSignal, Source, Withheld
from vidwatch.tools.trial.record import FrameTiming, TrialRecord
from vidwatch_drivers.capture.reopening import ReopeningSource
from vidwatch_drivers.capture.v4l2.feed import V4l2Capture

FIRST_FRAME_S = 10.0
LEAD_IN_S = 3.0  # in which memory is taken, and the true rate is found
READ_TIMEOUT_S = 0.1
REPORT_EVERY_S = 0.25
LINK = "trial"


@dataclass(frozen=True, slots=True)
class TrialPlan:
    for_s: float
    receives: bool  # a link from itself, so that it does the work of both ends
    budget: BudgetSettings = field(default_factory=BudgetSettings)
    side_channel: SideChannelSettings = field(default_factory=SideChannelSettings)
    stop: threading.Event = field(default_factory=threading.Event)


def run_trial(settings: InputSettings, plan: TrialPlan) -> TrialRecord:
    """The kernels must have been compiled."""
    with ExitStack() as stack:
        return _Trial(settings, plan, stack).run()


class _Trial:
    def __init__(self, settings: InputSettings, plan: TrialPlan, stack: ExitStack) -> None:
        self._plan, self._record = plan, TrialRecord()
        self._monitor = InputMonitor(
            "input",
            detect=settings.detect,
            side_channel=plan.side_channel,
            budget=plan.budget,
            clock=time.perf_counter,
            background=stack.enter_context(ThreadPoolExecutor(1)),
            stream_id=0,
        )
        links = {LINK: (End(None, "input"), LinkSettings())} if plan.receives else {}
        self._monitor.obey(Assignment(links, subscribed=True), time.monotonic())
        self._sound = SoundCapture(settings, settings.audio) if settings.audio else None
        self._device: V4l2Capture | None = None
        self._source = stack.enter_context(closing(self._make_source(settings)))
        self._listener: SoundWorker | None = None
        if settings.audio and self._sound:
            self._listener = SoundWorker("input", settings.audio, lambda: None, Reels(is_on=False))
            self._listener.listen_to(self._sound.source)
            stack.callback(self._listener.finish, 2.0)

    def run(self) -> TrialRecord:
        deadline_s = time.monotonic() + FIRST_FRAME_S
        while not self._turn() and self._is_before(deadline_s):
            pass
        if self._record.timings:
            self._watch(LEAD_IN_S)
            self._record = TrialRecord(format=self._record.format)
            self._watch(self._plan.for_s)
        self._note_state()
        return self._record

    def _make_source(self, settings: InputSettings) -> Source:
        if settings.kind not in ("device", "hdmi"):
            return make_source(settings, self._sound.tap if self._sound else None)
        self._device = V4l2Capture(capture_options(settings))
        return ReopeningSource(settings.summary, self._device.open, correct=settings.corrected)

    def _is_before(self, end_s: float) -> bool:
        return time.monotonic() < end_s and not self._plan.stop.is_set()

    def _watch(self, for_s: float) -> None:
        end_s = (due_s := time.monotonic()) + for_s
        while self._is_before(end_s):
            self._turn()
            if time.monotonic() >= due_s:
                due_s = time.monotonic() + REPORT_EVERY_S
                self._note_state()

    def _turn(self) -> bool:
        """Whether a frame came."""
        started_s = time.thread_time()
        try:
            frame = self._source.read(READ_TIMEOUT_S)
        except NoSignal as error:
            cause, withheld = str(error), isinstance(error, Withheld)
            self._record.trouble = cause
            if self._sound:
                self._sound.turn(None, cause, withheld=withheld)
            self._deliver(self._monitor.miss(cause, time.monotonic(), withheld=withheld))
            return False
        self._process(frame, time.thread_time() - started_s)
        return True

    def _process(self, frame: Frame, capture_s: float) -> None:
        if self._sound:
            self._sound.turn(frame, "", withheld=False)
        now_s, started_s = time.monotonic(), time.thread_time()
        self._deliver(self._monitor.process(frame, now_s))
        work_s, took_s = time.thread_time() - started_s, time.monotonic() - now_s
        record = self._record
        record.format = frame.format
        record.breaks += frame.discontinuity
        record.timings.append(
            FrameTiming(frame.number, frame.time_s, now_s - frame.time_s, capture_s, work_s, took_s)
        )

    def _deliver(self, packets: list[bytes]) -> None:
        for packet in packets if self._plan.receives else ():
            self._monitor.obey(Delivery(LINK, packet), time.monotonic())

    def _note_state(self) -> None:
        record, report = self._record, self._monitor.report(time.monotonic())
        record.shed |= set(report.input.shed)
        record.faults |= {fault.type.value for fault in report.own if fault.end_s is None}
        record.locked |= any(link.locked for link in report.links.values())
        if self._device:
            record.buffers, record.shortfall = self._device.buffers, self._device.shortfall
        if self._listener and self._listener.report:
            record.sound.append(self._listener.report.status)
