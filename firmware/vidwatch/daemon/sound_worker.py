"""The thread of one input's sound: it reads blocks, and drives its SoundMonitor."""

import logging
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING

from vidwatch.box.exchange import outline
from vidwatch.box.reels import Reels
from vidwatch.box.sound.exchange import SoundAssignment, SoundCommand, SoundReport
from vidwatch.config.sound import SoundSettings
from vidwatch.ports import NoSignal, SoundSource, Withheld

if TYPE_CHECKING:
    from vidwatch.box.sound.monitor import SoundMonitor

log = logging.getLogger(__name__)

READ_TIMEOUT_S = 0.1
REPORT_EVERY_S = 0.09  # once a step
MAX_WAITING = 4096


class SoundWorker(threading.Thread):
    """The main thread reads `report` and `packets`, and hands in commands."""

    def __init__(
        self, name: str, settings: SoundSettings, wake: Callable[[], None], reels: Reels
    ) -> None:
        super().__init__(name=f"sound {name}", daemon=True)
        self.report: SoundReport | None = None
        self.packets: deque[bytes] = deque(maxlen=MAX_WAITING)
        self.has_failed = False
        self._input, self._settings, self._wake, self._reels = name, settings, wake, reels
        self._source: SoundSource | None = None
        self._commands: deque[SoundCommand] = deque()
        self._stopping = False

    def listen_to(self, source: SoundSource) -> None:
        """Start, once the kernels are compiled."""
        self._source = source
        self.start()

    def hand(self, command: SoundCommand) -> None:
        if isinstance(command, SoundAssignment) or len(self._commands) < MAX_WAITING:
            self._commands.append(command)

    def finish(self, within_s: float) -> None:
        self._stopping = True
        if self.is_alive():
            self.join(within_s)

    def run(self) -> None:
        from vidwatch.box.sound.monitor import SoundMonitor

        assert self._source
        try:
            monitor = SoundMonitor(self._input, self._settings, secrets.randbits(32), self._reels)
            self.report = monitor.report(time.monotonic())
            while not self._stopping:
                self._turn(self._source, monitor)
        except Exception:
            log.exception("the work on the sound of %s has failed", self._input)
            self.has_failed = True
        finally:
            self._source.close()

    def _turn(self, source: SoundSource, monitor: "SoundMonitor") -> None:
        sound, lack = None, None
        try:
            sound = source.read(READ_TIMEOUT_S)
        except NoSignal as error:
            lack = str(error), isinstance(error, Withheld)
        now_s = time.monotonic()
        for _ in range(len(self._commands)):
            monitor.obey(self._commands.popleft(), now_s)
        if lack:
            self.packets += monitor.miss(lack[0], now_s, withheld=lack[1])
        else:
            self.packets += monitor.process(sound, now_s)
        before, is_urgent = self.report, bool(self.packets)
        assert before is not None
        if now_s - before.time_s >= REPORT_EVERY_S:
            self.report = report = monitor.report(now_s)
            is_urgent |= outline(before.all_faults) != outline(report.all_faults)
        if is_urgent:
            self._wake()
