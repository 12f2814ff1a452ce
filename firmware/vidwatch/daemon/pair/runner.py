"""A live pair: the inputs' threads hand it frames, and its own thread compares them."""

import contextlib
import logging
import math
import queue
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

from vidwatch.box.reels import Reels
from vidwatch.box.witness import PairWitness
from vidwatch.config.detectors import DetectorSettings
from vidwatch.config.pairs import PairSettings, pair_subjects
from vidwatch.daemon.input_worker import REPORT_EVERY_S
from vidwatch.daemon.kernels import compile_kernels
from vidwatch.daemon.pair.output import BACKLOG_S, OutputThread
from vidwatch.daemon.pair.tables import load_table
from vidwatch.errors import VidwatchError
from vidwatch.events import EventType, Fault, Origin
from vidwatch.frame import Frame, VideoFormat
from vidwatch.pair.failures import LEG_NAMES
from vidwatch.pair.legs import LegLook
from vidwatch.pair.live import LivePair
from vidwatch.pair.store import SPARE_BUFFERS, FrameStore, Timing
from vidwatch.picture.analyser import AnalysedFrame
from vidwatch.status import PairStatus

INBOX_S = 0.5
LATE_S, STRAIN_S = 0.1, 3.0  # after a frame so late, the box counts as strained for so long
BOTH_SILENT_S = 1.5
OVERLOAD_S = 10.0  # the warning lasts so long after frames were dropped
LONGEST_TICK_S = 0.2  # a longer one was the box's own stall
EXAMPLE_FORMAT = VideoFormat(1920, 1080, Fraction(50))

_Offer = tuple[int, Frame, bool, LegLook | None]

log = logging.getLogger(__name__)


def describe_pair(settings: PairSettings, format: VideoFormat | None) -> str:
    """Also checks the table. Sizes are for 4:2:2, which is what capture devices give."""
    load_table(settings)
    shown = format or EXAMPLE_FORMAT
    timing = Timing.live(shown.fps, settings.max_delay_s)
    # Deeper samples take two bytes, and their luma is also kept at 8 bits.
    megabytes = shown.width * shown.height * (2 if shown.depth == 8 else 5) / 1e6
    queued = round((2 * INBOX_S + BACKLOG_S * bool(settings.output)) * shown.fps)
    least = timing.frames_held(0) - timing.wait
    most = timing.frames_held(timing.longest_gap) + queued + 3 * SPARE_BUFFERS
    return (
        f"frame store of at most {most} frames, {most * megabytes:.0f} MB at {shown} "
        f"({least * megabytes:.0f} MB with no delay)"
    )


class PairRunner:
    def __init__(
        self,
        name: str,
        settings: PairSettings,
        detect: DetectorSettings,
        wait_for_turn: Callable[[], None] = lambda: None,
        reels: Reels | None = None,
        detect_b: DetectorSettings | None = None,
    ) -> None:
        """`detect` is that of leg a's input, and holds for both legs."""
        self._reuses = True, detect_b == detect and not any(settings.shift_b)
        self._name = name
        table = load_table(settings)
        self._stores = FrameStore(), FrameStore(settings.shift_b)
        self._output = (
            OutputThread(name, settings.output, wait_for_turn) if settings.output else None
        )
        emit = self._output.send if self._output else None
        witness = PairWitness(reels) if reels else None
        self._pair = LivePair(name, settings, detect, table, self._stores, emit, witness)
        self._inbox: queue.SimpleQueue[_Offer | None] = queue.SimpleQueue()
        self._latest = self._pair.report()
        self._crash: Exception | None = None
        self.ready = False
        self.offered = self.taken = self._seen = 0
        self._reported_s: float | None = None
        self._quiet_s = self._strained_until_s = 0.0
        self._quiet_since_s, self._offered_s = 0.0, math.inf
        self._overload: tuple[float, float] | None = None  # when it began, and the latest drop
        self._thread = threading.Thread(target=self._run, name=f"pair {name}", daemon=True)
        self._thread.start()

    @property
    def problems(self) -> tuple[str, ...]:
        return (self._output.problem,) if self._output and self._output.problem else ()

    def offer(self, leg: str, frame: Frame, analysed: AnalysedFrame | None = None) -> None:
        """Copies the frame, and never waits. Its input's analysis is used where that is sound."""
        if not self.ready:
            return
        self.offered += 1
        if self._inbox.qsize() > 2 * INBOX_S * frame.format.fps:
            self._drop_backlog(frame.time_s)
        index = LEG_NAMES.index(leg)
        now_s = time.monotonic()
        # A pipe's frames are timed as they come, so a stall shows only as a pause in both legs.
        before_s, self._offered_s = self._offered_s, now_s
        if now_s - min(before_s, frame.time_s + frame.late_s) > LATE_S + 2 / frame.format.fps:
            self._strained_until_s = now_s + STRAIN_S
        look = LegLook.of(analysed) if analysed and self._reuses[index] else None
        kept = self._stores[index].keep(frame)
        self._inbox.put((index, kept, now_s < self._strained_until_s, look))

    def report(self, now_s: float) -> tuple[PairStatus, tuple[Fault, ...]]:
        if self._crash:
            raise VidwatchError(f"pair {self._name} has stopped: {self._crash!r}") from self._crash
        status, faults = self._latest
        if self._both_are_silent(now_s):
            status = replace(status, locked=False, using=None, psnr_db=None, snr_db=None)
            status = replace(status, note="neither leg has a picture")
            raised = {fault.subject for fault in faults if fault.end_s is None}
            faults += tuple(
                Fault(
                    leg,
                    EventType.LEG_FAILURE,
                    Origin.LINK,
                    self._quiet_since_s,
                    detail="no picture",
                )
                for leg in pair_subjects(self._name)[:2]
                if leg not in raised
            )
        if (overload := self._overload) and now_s < overload[1] + OVERLOAD_S:
            detail = "the box cannot keep up with the pair, and drops frames of both legs"
            faults += (
                Fault(self._name, EventType.OVERLOAD, Origin.UNKNOWN, overload[0], detail=detail),
            )
        return replace(status, output_dropped=self._output.dropped if self._output else 0), faults

    def close(self) -> None:
        self._inbox.put(None)
        self._thread.join(2.0)
        if self._output:
            self._output.close()

    def _both_are_silent(self, now_s: float) -> bool:
        if self.offered != self._seen or not self.offered or self._reported_s is None:
            self._seen, self._quiet_s, self._quiet_since_s = self.offered, 0.0, now_s
        else:
            self._quiet_s += min(now_s - self._reported_s, LONGEST_TICK_S)
        self._reported_s = now_s
        return self._quiet_s > BOTH_SILENT_S

    def _drop_backlog(self, now_s: float) -> None:
        """All of it, so that neither leg seems to have gone silent."""
        before = self._overload
        self._overload = (before[0] if before and now_s < before[1] + OVERLOAD_S else now_s), now_s
        with contextlib.suppress(queue.Empty):
            while item := self._inbox.get_nowait():
                self._stores[item[0]].release(item[1])
            self._inbox.put(None)

    def _run(self) -> None:
        try:
            compile_kernels("vidwatch.pair.comparator")
            self.ready = True
            while self._turn():
                self._latest = self._pair.report()
        except Exception as error:
            log.exception("pair %s", self._name)
            self._crash = error

    def _turn(self) -> bool:
        """Take frames until a report of them is due. False once it has been closed."""
        item = self._inbox.get()
        due_s = time.monotonic() + REPORT_EVERY_S
        with contextlib.suppress(queue.Empty):
            while item:
                self._pair.push(*item)
                self.taken += 1
                if time.monotonic() >= due_s:
                    break
                item = self._inbox.get(timeout=2 * REPORT_EVERY_S)
        return item is not None
