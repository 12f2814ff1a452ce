"""The history and the handling of alarms on disk, and what to do when the disk fails.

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
from vidwatch.alarms.notes import OperatorNote
from vidwatch.config.monitoring import HistorySettings
from vidwatch.events import Origin
from vidwatch.report.availability import Availability
from vidwatch.report.handling_file import save_handling
from vidwatch.report.history_writer import HistoryWriter
from vidwatch.report.ledger import Ledger
from vidwatch.report.records import NewerHistory, Second, Settlement
from vidwatch.status import Booking, BoxStatus

MEGABYTE = 1_000_000
RETRY_S = 5.0
THIN_EVERY_S = 60.0
NOTICE_S = 3600.0


class Archive:
    def __init__(self, state_dir: Path, settings: HistorySettings) -> None:
        self.settings = settings
        self.handling: Handling | None = None  # set it, and it is saved
        self.problems: tuple[str, ...] = ()
        self._state_dir = state_dir
        self._history = HistoryWriter(state_dir)
        self._availability = Availability()
        self._ledger = Ledger()
        self._failures: dict[str, tuple[str, float]] = {}  # by job: why, and when to try again
        self._notice: tuple[str, float] | None = None
        self._wall: datetime | None = None
        self._write_s = self._thin_s = -math.inf

    @property
    def history_fails(self) -> bool:
        return "history" in self._failures

    def tell(self, change: AlarmChange, now_s: float) -> None:
        self._ledger.tell(change, now_s)
        self._write_s = -math.inf

    def measure(
        self,
        status: BoxStatus,
        now_s: float,
        wall: datetime,
        held_off: Mapping[tuple[str, Origin], int],
        bookings: Sequence[Booking] = (),
    ) -> list[Second]:
        """Returns the seconds that have been graded."""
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
        self._wall = wall
        return seconds

    def note(self, note: OperatorNote) -> None:
        self._ledger.notes.append(note)
        self._write_s = -math.inf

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
        """Do what can wait: one step of thinning."""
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
                ledger.notes,
            )
            self._ledger.written()
            self._write_s = now_s + self.settings.write_every_s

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
