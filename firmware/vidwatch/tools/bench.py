"""Times the two ends of a link on this board, on a generated programme packed as UYVY.

What capture adds is timed on a real input.
"""

import enum
import itertools
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass, replace
from typing import ParamSpec, TypeVar

import numpy as np

from vidwatch.box.exchange import Assignment, Delivery
from vidwatch.box.input import InputMonitor
from vidwatch.buffers import PLANES
from vidwatch.config.box import InputSettings
from vidwatch.config.detectors import DetectorSettings
from vidwatch.config.monitoring import (
    BudgetSettings,
    CalibrationSettings,
    LinkSettings,
    SideChannelSettings,
)
from vidwatch.config.names import End
from vidwatch.errors import VidwatchError
from vidwatch.frame import Frame, VideoFormat
from vidwatch.link.calibration.correction import Correction
from vidwatch.link.calibration.corrector import Corrector
from vidwatch.link.vqm.grid import second_frames
from vidwatch.picture.unpack import Unpacker
from vidwatch.tools.trial.run import TrialPlan, run_trial
from vidwatch.work import InlineExecutor
from vidwatch_drivers.capture.pattern import programme

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

LEAD_IN_S, TIMED_S = 2, 2  # of video
CAPTURED_S = 10
DELAY_S = 0.2
CORRECTED_FRAMES = 20
DEAREST_CORRECTION = Correction(shift_x=3, shift_y=2, scale_x=1.02, scale_y=1.02, gain=0.9)
NEVER_SHED = BudgetSettings(ms=1e9)
# The delay range is as wide as the default, but no frame waits for features that come late.
LOCKS_AT_ONCE = LinkSettings(
    min_delay_s=0, max_delay_s=17, calibration=CalibrationSettings(enabled=False)
)
LINK = "link"


class Sustains(enum.StrEnum):
    YES = "yes"
    SHEDS = "sheds"  # over the default budget, but within the frame period
    NO = "no"


@dataclass(frozen=True, slots=True)
class CaptureCost:
    ms: float  # taking a frame, and how much longer the work takes on real frames at their pace
    dropped: int
    buffers: str | None


@dataclass(frozen=True, slots=True)
class Costs:
    """CPU time a frame, in milliseconds."""

    format: VideoFormat
    stage_ms: dict[str, float]  # at the receiving end, on the input's thread
    background_ms: float  # at the receiving end, on another
    sending_ms: float
    correction_ms: float  # more, if the link shifts, scales and re-levels the picture
    capture: CaptureCost | None = None

    @property
    def receiving_ms(self) -> float:
        return sum(self.stage_ms.values())

    def verdict(self, frame_ms: float) -> Sustains:
        share = frame_ms * self.format.fps / 1000
        if self.capture and self.capture.dropped:
            return Sustains.NO
        if share <= BudgetSettings().share:
            return Sustains.YES
        return Sustains.SHEDS if share <= 1 else Sustains.NO


class _Aside(InlineExecutor):
    """Does background work on the spot, but off the frame path's clock."""

    spent_s = 0.0

    def clock(self) -> float:
        return time.thread_time() - self.spent_s

    def submit(
        self, job: Callable[Arguments, Result], /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Future[Result]:
        started_s = time.thread_time()
        done = super().submit(job, *args, **kwargs)
        self.spent_s += time.thread_time() - started_s
        return done


def measure(format: VideoFormat) -> Costs:
    """The kernels must have been compiled."""
    second, delay = second_frames(format.fps), round(DELAY_S * format.fps)
    aside = _Aside()
    sender, receiver = _monitor(_Aside()), _monitor(aside)
    sender.obey(Assignment(subscribed=True), 0)
    receiver.obey(Assignment({LINK: (End(None, "sent"), LOCKS_AT_ONCE)}), 0)
    sent, received = as_uyvy(programme(format)), as_uyvy(programme(format), coarser=True)

    def play(frames: int) -> tuple[dict[str, float], dict[str, float]]:
        for frame in itertools.islice(sent, frames):
            now_s = frame.time_s
            for packet in sender.process(frame, now_s):
                receiver.obey(Delivery(LINK, packet), now_s)
            if frame.number >= delay:
                receiver.process(next(received), now_s)
        report = receiver.report(now_s)
        if not report.links[LINK].locked:
            raise VidwatchError(f"the trial link at {format} did not lock, so it was not timed")
        return sender.report(now_s).input.stage_ms, report.input.stage_ms

    play(LEAD_IN_S * second)
    aside.spent_s = 0.0
    sending, receiving = play(TIMED_S * second)
    background_ms = 1000 * aside.spent_s / (TIMED_S * second)
    return Costs(format, receiving, background_ms, sum(sending.values()), _correction_ms(sent))


def measure_input(name: str, settings: InputSettings) -> Costs:
    """In the format that comes. The input runs as a sender, which needs no moving picture."""
    plan = TrialPlan(CAPTURED_S, receives=False, budget=NEVER_SHED)
    record = run_trial(settings.model_copy(update={"audio": None}), plan)
    if not (record.timings and record.format) or record.breaks:
        raise VidwatchError(f"input {name} was not timed: {record.trouble or 'its signal changed'}")
    real = record.format
    costs = measure(replace(real, width=real.width & ~1, height=real.height & ~1, depth=8))
    capture_ms = record.mean_ms("capture_s") + max(0, record.mean_ms("work_s") - costs.sending_ms)
    capture = CaptureCost(capture_ms, record.dropped, record.buffers)
    return replace(costs, format=real, capture=capture)


def as_uyvy(frames: Iterator[Frame], coarser: bool = False) -> Iterator[Frame]:
    """8-bit 4:2:0 frames as a capture device would give them. `coarser` drops luma's last bit."""
    packed = None
    for frame in frames:
        assert frame.cb is not None and frame.cr is not None
        if packed is None:
            packed = np.empty((frame.format.height, 2 * frame.format.width), np.uint8)
        packed[:, 1::2] = frame.luma & 0xFE if coarser else frame.luma
        for field in (0, 1):
            packed[field::2, ::4], packed[field::2, 2::4] = frame.cb, frame.cr
        yield replace(frame, luma=packed[:, 1::2], cb=packed[:, ::4], cr=packed[:, 2::4])


def _monitor(aside: _Aside) -> InputMonitor:
    return InputMonitor(
        "bench",
        detect=DetectorSettings(),
        side_channel=SideChannelSettings(),
        budget=NEVER_SHED,
        clock=aside.clock,
        background=aside,
        stream_id=0,
    )


def _correction_ms(frames: Iterator[Frame]) -> float:
    format = next(frames).format
    unpacker, corrector = Unpacker(format), Corrector(format, format, DEAREST_CORRECTION)
    PLANES.stock(corrector.size)
    spent_s = 0.0
    for frame in itertools.islice(frames, CORRECTED_FRAMES):
        picture = unpacker.unpack(frame)
        started_s = time.thread_time()
        corrector.correct(picture)
        spent_s += time.thread_time() - started_s
    return 1000 * spent_s / CORRECTED_FRAMES
