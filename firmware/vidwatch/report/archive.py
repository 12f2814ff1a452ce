"""Everything that the box keeps on disk, and what to do when the disk fails.

One thread drives it. No failure of the disk escapes: it becomes a problem to show, the data waits
in memory, and the write is tried again.
"""

import math
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta
from pathlib import Path

from vidwatch.alarms.active import AlarmChange
from vidwatch.alarms.handling import Handling
from vidwatch.config.monitoring import HistorySettings
from vidwatch.events import Origin
from vidwatch.report.availability import Availability
from vidwatch.report.evidence import EvidenceWriter
from vidwatch.report.handling_file import save_handling
from vidwatch.report.history_writer import HistoryWriter
from vidwatch.report.incidents import Incident, Incidents
from vidwatch.report.ledger import Ledger
from vidwatch.report.records import NewerHistory, Settlement
from vidwatch.status import Booking, BoxStatus

MEGABYTE = 1_000_000
RETRY_S = 5.0
THIN_EVERY_S = 60.0
NOTICE_S = 3600.0
MAX_UNSAVED_INCIDENTS = 20


class Archive:
    def __init__(self, state_dir: Path, settings: HistorySettings) -> None:
        self.settings = settings
        self.incidents = Incidents()
        self.handling: Handling | None = None  # set it, and it is saved
        self.problems: tuple[str, ...] = ()
        self._state_dir = state_dir
        self._history = HistoryWriter(state_dir)
        self._evidence = EvidenceWriter(state_dir)
        self._availability = Availability()
        self._ledger = Ledger()
        self._unsaved: list[Incident] = []
        self._failures: dict[str, tuple[str, float]] = {}  # by job: why, and when to try again
        self._notice: tuple[str, float] | None = None
        self._wall: datetime | None = None
        self._write_s = self._thin_s = -math.inf

    @property
    def history_fails(self) -> bool:
        return "history" in self._failures

    def tell(self, change: AlarmChange, now_s: float) -> None:
        self._ledger.tell(change, now_s)
        self.incidents.tell(change, now_s)
        self._write_s = -math.inf

    def measure(
        self,
        status: BoxStatus,
        now_s: float,
        wall: datetime,
        held_off: Mapping[tuple[str, Origin], int],
        bookings: Sequence[Booking] = (),
    ) -> None:
        seconds, regraded = self._availability.add(status, now_s, wall, held_off, bookings)
        self._ledger.seconds += seconds
        self._ledger.regraded += regraded
        for each in bookings:
            if each.settled:
                span = (
                    wall - timedelta(seconds=now_s - at_s) for at_s in (each.start_s, each.end_s)
                )
                self._ledger.settlements.append(
                    Settlement(each.subject, each.type, each.settled, *span)
                )
        self.incidents.measure(status, seconds)
        self._wall = wall

    def write(self, now_s: float, *, at_once: bool = False) -> None:
        """Store what is urgent or due: handling, then events and measurements."""
        if self.handling is not None and self._may_try("handling", now_s):
            with self._job("handling", now_s):
                self._state_dir.mkdir(parents=True, exist_ok=True)
                save_handling(self._state_dir, self.handling)
                self.handling = None
        if (at_once or now_s >= self._write_s) and self._may_try("history", now_s):
            self._write_history(now_s)
            if self._history.kept_aside:
                self._write_history(now_s)  # into a fresh file, before any CLEAR gives up waiting
        self._list_problems(now_s)

    def tidy(self, now_s: float) -> None:
        """Do what can wait: evidence, and one step of thinning."""
        self._save_evidence(self.incidents.due(now_s), now_s)
        if self._wall and now_s >= self._thin_s and not self.history_fails:
            self._thin_s = now_s + THIN_EVERY_S
            with self._job("history", now_s):
                if self._history.thin(self._wall, int(self.settings.max_mb * MEGABYTE)):
                    self._thin_s = now_s
        self._list_problems(now_s)

    def close(self, now_s: float) -> None:
        self._ledger.stop(now_s)
        self._failures.clear()
        self._write_s = -math.inf
        self.write(now_s)
        self._save_evidence(self.incidents.due(math.inf), now_s)
        with self._job("history", now_s):
            self._history.close()

    def _write_history(self, now_s: float) -> None:
        if aside := self._history.kept_aside:
            self._history.kept_aside = None
            text = f"the history was damaged; it is kept as {aside}, and a new one has begun"
            self._notice = text, now_s + NOTICE_S
        with self._job("history", now_s):
            ledger = self._ledger
            self._history.write(
                ledger.events(now_s),
                ledger.seconds,
                ledger.handled.values(),
                ledger.regraded,
                ledger.settlements,
            )
            self._ledger.written()
            self._write_s = now_s + self.settings.write_every_s

    def _save_evidence(self, incidents: list[Incident], now_s: float) -> None:
        max_bytes = int(self.settings.evidence_mb * MEGABYTE)
        self._unsaved = (self._unsaved + incidents)[-MAX_UNSAVED_INCIDENTS:] if max_bytes else []
        if not self._unsaved:
            self._failures.pop("evidence", None)
        elif self._may_try("evidence", now_s):
            with self._job("evidence", now_s):
                while self._unsaved:
                    self._evidence.save(self._unsaved[0], max_bytes)
                    del self._unsaved[0]

    def _may_try(self, job: str, now_s: float) -> bool:
        return job not in self._failures or now_s >= self._failures[job][1]

    @contextmanager
    def _job(self, job: str, now_s: float) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.Error, NewerHistory) as error:
            why = getattr(error, "strerror", None) or str(error)
            self._failures[job] = why, now_s + RETRY_S
        else:
            self._failures.pop(job, None)

    def _list_problems(self, now_s: float) -> None:
        problems = [
            f"{job} cannot be saved in {self._state_dir}: {why}"
            for job, (why, _) in self._failures.items()
        ]
        if self._notice and now_s < self._notice[1]:
            problems.append(self._notice[0])
        self.problems = tuple(problems)
