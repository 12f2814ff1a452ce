"""The thread that cuts, codes and saves evidence, so that nothing else waits for it."""

import logging
import threading
from pathlib import Path

from vidwatch.daemon.evidence.desk import EvidenceDesk
from vidwatch.daemon.giving_way import Breather, give_way

log = logging.getLogger(__name__)

TICK_S = 0.25
CLOSE_WAIT_S = 3.0


class EvidenceThread:
    def __init__(self, state_dir: Path) -> None:
        self.desk = EvidenceDesk(state_dir, Breather())
        self._closing, self._wake = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="evidence", daemon=True)
        self._thread.start()

    @property
    def problems(self) -> tuple[str, ...]:
        if self._thread.is_alive() or self._closing.is_set():
            return self.desk.problems
        return ("the work on evidence has failed; the log says how",)

    def rouse(self) -> None:
        """After each turn of the desk."""
        if self.desk.has_work:
            self._wake.set()

    def close(self) -> None:
        self._closing.set()
        self._wake.set()
        self._thread.join(CLOSE_WAIT_S)

    def _run(self) -> None:
        give_way()
        try:
            while self._wake.wait() and not self._closing.wait(TICK_S):
                self._wake.clear()
                self.desk.work()
                if self._closing.is_set():
                    break
            self.desk.work(is_last=True)
        except Exception:
            log.exception("the work on evidence has failed")
