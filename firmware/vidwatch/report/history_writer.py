"""Writes the history. What `write` has returned from survives a power cut."""

import sqlite3
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path

from vidwatch.report.aside import keep_aside
from vidwatch.report.records import (
    FILE_NAME,
    SCHEMA,
    SECOND,
    Second,
    StoredEvent,
    has_schema,
    to_ms,
)
from vidwatch.report.thinning import LOG_BYTES, thin

_DAMAGE = {
    sqlite3.SQLITE_CORRUPT,
    sqlite3.SQLITE_NOTADB,
    sqlite3.SQLITE_ERROR,  # a table is missing, or is somebody else's
}
_PAGE_BYTES = 4096


class HistoryWriter:
    """For one thread. Making one opens nothing; after any failure the next call reopens."""

    def __init__(self, state_dir: Path) -> None:
        self.path = state_dir / FILE_NAME
        self.kept_aside: Path | None = None
        self._database: sqlite3.Connection | None = None
        self._inode = 0

    def write(
        self, events: Iterable[tuple[StoredEvent, datetime]], seconds: Iterable[Second]
    ) -> None:
        """Store events, each with the time up to which it has been seen, in one transaction.

        Every event that is still open must be given each time: any other was left by a crash.
        """
        rows = [_event_row(event, seen) for event, seen in events]
        try:
            with self._open() as database:
                database.execute(
                    "UPDATE events SET end_ms = seen_ms, interrupted = 'crash' WHERE end_ms IS NULL"
                )
                database.executemany(
                    """INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)
                       ON CONFLICT (start_ms, subject, type, origin) DO UPDATE SET
                           severity = excluded.severity, end_ms = excluded.end_ms,
                           seen_ms = excluded.seen_ms, detail = excluded.detail,
                           acknowledged = excluded.acknowledged, shelved = excluded.shelved,
                           interrupted = excluded.interrupted""",
                    rows,
                )
                database.executemany(
                    f"""INSERT INTO measurements VALUES (
                            :subject, :kind, :time_s, {SECOND}, :monitored, :errored, :severe,
                            :unavailable, :brief, :psnr_db, :psnr_db, :vqm, :vqm)""",
                    (second._asdict() for second in seconds),
                )
        except sqlite3.Error as error:
            self._fail(error)
            raise

    def thin(self, now: datetime, max_bytes: int) -> bool:
        """Do one short step of thinning. True if there is more to do."""
        try:
            return thin(self._open(), int(now.timestamp()), max_bytes)
        except sqlite3.Error as error:
            self._fail(error)
            raise

    def close(self) -> None:
        database, self._database = self._database, None
        if database is not None:
            database.close()

    def _open(self) -> sqlite3.Connection:
        if self._database is not None:
            if self.path.exists() and self.path.stat().st_ino == self._inode:
                return self._database
            self.close()  # someone has removed or replaced the file
        self.path.parent.mkdir(parents=True, exist_ok=True)
        database = sqlite3.connect(self.path, timeout=1)
        try:
            _prepare(database)
            self._inode = self.path.stat().st_ino
        except BaseException:
            database.close()
            raise
        self._database = database
        return database

    def _fail(self, error: sqlite3.Error) -> None:
        self.close()
        if getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGE:
            self.kept_aside = keep_aside(self.path, ("-wal", "-shm"))


def _prepare(database: sqlite3.Connection) -> None:
    if not has_schema(database):
        database.execute(f"PRAGMA page_size = {_PAGE_BYTES}")
        database.execute("PRAGMA auto_vacuum = INCREMENTAL")
        database.execute("PRAGMA journal_mode = WAL")
        database.executescript(SCHEMA)
    # Writes touch only the newest pages, and would never notice what readers trip over.
    (verdict,) = database.execute("PRAGMA quick_check(1)").fetchone()
    if verdict != "ok":
        error = sqlite3.DatabaseError("the file is damaged")
        error.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
        raise error
    database.execute("PRAGMA journal_mode = WAL")
    database.execute("PRAGMA synchronous = FULL")
    database.execute("PRAGMA temp_store = MEMORY")
    database.execute(f"PRAGMA wal_autocheckpoint = {LOG_BYTES // _PAGE_BYTES}")
    database.execute(f"PRAGMA journal_size_limit = {LOG_BYTES}")


def _event_row(event: StoredEvent, seen: datetime) -> tuple[object, ...]:
    return (
        event.subject,
        event.type,
        event.origin,
        event.severity,
        to_ms(event.start),
        event.end and to_ms(event.end),
        to_ms(seen),
        event.detail.encode(errors="replace").decode(),
        event.acknowledged,
        event.shelved,
        event.interrupted,
    )
