"""The thread of one input: it reads frames, and drives its InputMonitor."""

import logging
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from typing import TYPE_CHECKING

from vidwatch.box.exchange import Assignment, Command, Delivery, InputReport, outline
from vidwatch.box.reels import Reels
from vidwatch.box.sound.exchange import SoundCommand
from vidwatch.config.box import BoxSettings
from vidwatch.daemon.kernels import compile_kernels
from vidwatch.daemon.sound_worker import SoundWorker
from vidwatch.photo import Photo
from vidwatch.ports import CheckedSource, NoSignal, Source, Withheld

if TYPE_CHECKING:
    from vidwatch.box.input import InputMonitor
    from vidwatch.daemon.sound_sources import SoundCapture
    from vidwatch.frame import Frame
    from vidwatch.picture.analyser import AnalysedFrame

log = logging.getLogger(__name__)

READ_TIMEOUT_S = 0.1
REPORT_EVERY_S = 0.035  # every frame at 25 Hz, every other at 50
QUIET_REPORT_EVERY_S = 0.19  # while nothing is wrong; the first sign of a fault ends the wait
MAX_WAITING_PACKETS = 4096
HAND_OVER_S = 3.0


@dataclass(frozen=True, slots=True)
class Shared:
    """What all the workers of a box share. Nothing in it waits."""

    background: Executor
    wake: Callable[[], None]


class InputWorker(threading.Thread):
    """The main thread reads `report` and `packets`, and hands in commands."""

    def __init__(
        self,
        name: str,
        box: BoxSettings,
        shared: Shared,
        reels: Reels,
        predecessor: "InputWorker | None",
    ) -> None:
        super().__init__(name=f"input {name}", daemon=True)
        self.report: InputReport | None = None
        self.packets: deque[bytes] = deque(maxlen=MAX_WAITING_PACKETS)
        self._reels = reels
        # The pairs that it is a leg of.
        self.pair_taps: Sequence[Callable[[Frame, AnalysedFrame | None], None]] = ()
        audio = box.inputs[name].audio
        self.sound = SoundWorker(name, audio, shared.wake, reels) if audio else None
        self._input = name
        self._box = box
        self._shared = shared
        self._predecessor = predecessor
        self._source: Source | None = None
        self._capture: SoundCapture | None = None
        self._checked: CheckedSource | None = None
        self._commands: deque[Command] = deque()
        self._still_requests: deque[Future[Photo]] = deque(maxlen=8)
        self._hand_over: Future[Source] | None = None  # while a successor waits for the source
        self._subscribed = self._stopping = False
        if predecessor is not None:
            if predecessor._reads() == self._reads():
                predecessor._hand_over = Future()
            predecessor.stop()
        self.start()

    def suits(self, box: BoxSettings) -> bool:
        return (
            box.inputs.get(self._input) == self._box.inputs[self._input]
            and box.side_channel == self._box.side_channel
            and box.frame_budget == self._box.frame_budget
        )

    def hand(self, command: Command) -> None:
        if isinstance(command, SoundCommand):
            assert self.sound
            self.sound.hand(command)
            return
        if isinstance(command, Assignment):
            self._subscribed = command.subscribed
        if not isinstance(command, Delivery) or len(self._commands) < MAX_WAITING_PACKETS:
            self._commands.append(command)

    def still(self) -> Future[Photo]:
        """The next picture at full size. For any thread."""
        self._still_requests.append(request := Future[Photo]())
        return request

    def stop(self) -> None:
        self._stopping = True

    def run(self) -> None:
        try:
            monitor = self._make_monitor()
            self._source = source = self._take_source()
            self._checked = source if isinstance(source, CheckedSource) else None
            if self.sound and self._capture:
                self.sound.listen_to(self._capture.source)
            self.report = monitor.report(time.monotonic())  # from now on a hang is noticed
            self._shared.wake()
            while not self._stopping:
                self._turn(source, monitor)
        except Exception:
            log.exception("the work on input %s has failed", self._input)
        finally:
            if self.sound:
                self.sound.finish(HAND_OVER_S / 2)
            if self._source is not None:
                self._let_go_of(self._source)
            self._shared.wake()

    def _reads(self) -> object:
        settings = self._box.inputs[self._input]
        audio = settings.audio and (
            settings.audio.device,
            settings.audio.track,
            settings.audio.channels,
        )
        return settings.model_dump(exclude={"detect", "audio"}), audio

    def _make_monitor(self) -> "InputMonitor":
        # Imported here, so that the main thread answers while numba loads.
        compile_kernels("vidwatch.link.warm_up")
        if self._box.pairs:
            compile_kernels("vidwatch.pair.comparator")
        if self.sound:
            compile_kernels("vidwatch.box.sound.monitor")
        from vidwatch.box.input import FIRST_BYTES, InputMonitor
        from vidwatch.buffers import PLANES

        if self._predecessor is None:  # else its planes are about to come free
            PLANES.stock(FIRST_BYTES)
        return InputMonitor(
            self._input,
            detect=self._box.inputs[self._input].detect,
            side_channel=self._box.side_channel,
            budget=self._box.frame_budget,
            clock=time.perf_counter,
            background=self._shared.background,
            stream_id=secrets.randbits(32),
            reels=self._reels,
        )

    def _take_source(self) -> Source:
        from vidwatch.daemon.sound_sources import SoundCapture
        from vidwatch.daemon.sources import make_source

        predecessor, self._predecessor = self._predecessor, None
        if predecessor is not None:
            predecessor.join(HAND_OVER_S)
            if (hand_over := predecessor._hand_over) and not hand_over.cancel():
                self._capture = predecessor._capture
                return hand_over.result()
        settings = self._box.inputs[self._input]
        self._capture = SoundCapture(settings, settings.audio) if settings.audio else None
        tap = self._capture.tap if self._capture else None
        return make_source(settings, tap, self._reels.keep_packets)

    def _let_go_of(self, source: Source) -> None:
        """A successor that has given up waiting opens its own, and needs this one closed."""
        if self._hand_over and self._hand_over.set_running_or_notify_cancel():
            self._hand_over.set_result(source)
        else:
            source.close()

    def _turn(self, source: Source, monitor: "InputMonitor") -> None:
        frame, cause, withheld = None, "", False
        try:
            frame = source.read(READ_TIMEOUT_S)
        except NoSignal as error:
            cause, withheld = str(error), isinstance(error, Withheld)
        if self._capture:
            self._capture.turn(frame, cause, withheld=withheld)
        now_s, has_orders = time.monotonic(), False
        for _ in range(len(self._commands)):
            monitor.obey(command := self._commands.popleft(), now_s)
            has_orders |= not isinstance(command, Delivery)
        if frame is None:
            packets = monitor.miss(cause, now_s, withheld=withheld)
        else:
            packets = monitor.process(frame, now_s)
        self.packets.extend(packets)
        urgent = bool(packets) and self._subscribed

        before = self.report
        assert before is not None
        is_quiet = frame and before.signal.lit and not before.faults and monitor.is_quiet
        every_s = QUIET_REPORT_EVERY_S if is_quiet else REPORT_EVERY_S
        if has_orders or now_s - before.time_s >= every_s:
            if self._checked:
                monitor.stream_faults.update(self._checked.stream_status(), now_s)
            self.report = report = monitor.report(time.monotonic())
            urgent |= outline(before.faults) != outline(report.faults)
            if report.signal.dark_s is not None:
                self._reels.latest = None
        if urgent:
            self._shared.wake()
        if frame is not None:
            for offer in self.pair_taps:
                offer(frame, monitor.latest)
            while self._still_requests:
                from vidwatch.picture.photos import full_photo

                if (request := self._still_requests.popleft()).set_running_or_notify_cancel():
                    request.set_result(full_photo(frame, frame.time_s))
