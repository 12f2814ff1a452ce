"""Writes the history. What `write` has returned from survives a power cut.

To keep it small, seconds fold into minutes and minutes into hours, with their counts intact. That
is done in short steps, so that an event never waits long to be stored.
"""

import sqlite3
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

from vidwatch.alarms.notes import OperatorNote
from vidwatch.events import Alarm
from vidwatch.files import keep_aside
from vidwatch.report.records import (
    FILE_NAME,
    HOUR,
    MINUTE,
    NOTES_SCHEMA,
    SCHEMA,
    SECOND,
    STREAM_COUNTS,
    STREAMS_SCHEMA,
    Second,
    Settlement,
    StoredEvent,
    corrupt,
    garbled_as_corrupt,
    has_schema,
    to_ms,
)

_DAMAGE = {
    sqlite3.SQLITE_CORRUPT,
    sqlite3.SQLITE_NOTADB,
    sqlite3.SQLITE_ERROR,  # a table is missing, or is somebody else's
}
_PAGE_BYTES = 4096
_ADD_STREAM = f"INSERT INTO streams VALUES (?, ?, {SECOND}, ?, ?{', ?' * len(STREAM_COUNTS)})"
_REGRADE = f"""UPDATE measurements
    SET monitored = :monitored, errored = :errored, severe = :severe, unavailable = :unavailable
    WHERE rowid = (SELECT max(rowid) FROM measurements
        WHERE span_s = {SECOND} AND time_s = :time_s AND subject = :subject AND kind = :kind)"""
# The same rule as Settlement.covers.
_SETTLE = """UPDATE OR IGNORE events SET origin = :origin
    WHERE start_ms BETWEEN 2 * :start - :end AND :end
      AND subject = :subject AND type = :type AND origin = 'unknown'
      AND 2 * (min(ifnull(end_ms, :end), :end) - max(start_ms, :start))
          >= ifnull(end_ms, :end) - start_ms"""


DAY = 24 * HOUR
LOG_BYTES = 256 * 1024
# Row length, the length that it folds into, and its age then: normally, and when over the cap.
FOLDS = ((SECOND, MINUTE, 2 * DAY, 10 * MINUTE), (MINUTE, HOUR, 90 * DAY, HOUR))
_FOLDED_ROWS = {
    "measurements": """SELECT subject, kind, time_s / :into * :into AS slot, :into,
            sum(monitored), sum(errored), sum(severe), sum(unavailable), sum(brief),
            avg(psnr_db), min(worst_psnr_db), avg(vqm), max(worst_vqm)
        FROM measurements WHERE span_s = :span AND time_s < :before GROUP BY slot, subject, kind""",
    "streams": f"""SELECT subject, time_s / :into * :into AS slot, :into,
            avg(kbps), min(lowest_kbps), {", ".join(f"total({name})" for name in STREAM_COUNTS)}
        FROM streams WHERE span_s = :span AND time_s < :before GROUP BY slot, subject""",
}
FOLDED_A_STEP = 30
DELETED_A_STEP = 500
MOST_NOTES = 10_000
EVENT_BYTES = 150  # roughly, with its index


class HistoryWriter:
    """For one thread. Making one opens nothing; after any failure the next call reopens."""

    def __init__(self, state_dir: Path) -> None:
        self.path = state_dir / FILE_NAME
        self.kept_aside: Path | None = None
        self._database: sqlite3.Connection | None = None
        self._inode = 0

    def write(
        self,
        events: Iterable[tuple[StoredEvent, datetime]],
        seconds: Collection[Second],
        handled: Iterable[Alarm] = (),
        regraded: Iterable[Second] = (),
        settlements: Iterable[Settlement] = (),
        notes: Iterable[OperatorNote] = (),
    ) -> None:
        """Store events, each with the time up to which it has been seen, in one transaction.

        Every event that is still open must be given each time: any other was left by a crash.
        Of the `handled` alarms, whose events are stored already, only the flags are written.
        """
        rows = [_event_row(event, seen) for event, seen in events]
        with self._using() as database, database:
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
            database.executemany(_SETTLE, map(_settlement_row, settlements))
            database.executemany(
                """UPDATE events SET acknowledged = acknowledged OR ?, shelved = shelved OR ?
                   WHERE start_ms = ? AND subject = ? AND type = ?""",
                [(a.acknowledged, a.shelved, to_ms(a.since), a.subject, a.type) for a in handled],
            )
            database.executemany(
                f"""INSERT INTO measurements VALUES (
                        :subject, :kind, :time_s, {SECOND}, :monitored, :errored, :severe,
                        :unavailable, :brief, :psnr_db, :psnr_db, :vqm, :vqm)""",
                (second._asdict() for second in seconds),
            )
            database.executemany(
                _ADD_STREAM,
                (
                    (each.subject, each.time_s, stream.kbps, stream.kbps, *stream.counts)
                    for each in seconds
                    if (stream := each.stream)
                ),
            )
            database.executemany(_REGRADE, (second._asdict() for second in regraded))
            for note in notes:
                _add_note(database, note)

    def thin(self, now: datetime, max_bytes: int) -> bool:
        """Do one short step of thinning. True if there is more to do."""
        with self._using() as database:
            return _thin(database, int(now.timestamp()), max_bytes)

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

    @contextmanager
    def _using(self) -> Iterator[sqlite3.Connection]:
        try:
            with garbled_as_corrupt():
                yield self._open()
        except sqlite3.Error as error:
            self.close()
            if getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGE:
                self.kept_aside = keep_aside(self.path, ("-wal", "-shm"))
            raise


def _prepare(database: sqlite3.Connection) -> None:
    if not has_schema(database):
        database.execute(f"PRAGMA page_size = {_PAGE_BYTES}")
        database.execute("PRAGMA auto_vacuum = INCREMENTAL")
        database.execute("PRAGMA journal_mode = WAL")
        database.executescript(SCHEMA)
    # Writes touch only the newest pages, and would never notice what readers trip over.
    (verdict,) = database.execute("PRAGMA quick_check(1)").fetchone()
    if verdict != "ok":
        raise corrupt()
    database.execute("PRAGMA journal_mode = WAL")
    database.execute("PRAGMA synchronous = FULL")
    database.execute("PRAGMA temp_store = MEMORY")
    database.execute(f"PRAGMA wal_autocheckpoint = {LOG_BYTES // _PAGE_BYTES}")
    database.execute(f"PRAGMA journal_size_limit = {LOG_BYTES}")
    database.executescript(STREAMS_SCHEMA + NOTES_SCHEMA)


def _add_note(database: sqlite3.Connection, note: OperatorNote) -> None:
    """A shelf ends when it is cancelled, or when another of the same scope replaces it."""
    now_ms, scope = to_ms(note.time), (note.subject, note.type)
    if note.action != "ack":
        database.execute(
            """UPDATE notes SET until_ms = :now WHERE action = 'shelve' AND until_ms > :now
               AND (subject IS :subject OR (:cancels AND :subject IS NULL))
               AND (type IS :type OR (:cancels AND :type IS NULL))""",
            {
                "now": now_ms,
                "subject": note.subject,
                "type": note.type,
                "cancels": note.action == "unshelve",
            },
        )
    said = (each.encode(errors="replace").decode() for each in (note.by, note.text))
    span = to_ms(note.since), to_ms(note.until)
    row = note.action, now_ms, *said, *scope, *span, note.is_planned
    database.execute("INSERT INTO notes VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", row)
    database.execute("DELETE FROM notes WHERE rowid <= last_insert_rowid() - ?", (MOST_NOTES,))


def _settlement_row(each: Settlement) -> dict[str, object]:
    return each._asdict() | {"start": to_ms(each.start), "end": to_ms(each.end)}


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


def _thin(database: sqlite3.Connection, now_s: int, max_bytes: int) -> bool:
    """One step. True if it did something."""
    room = max_bytes * 0.95 - LOG_BYTES * 1.5
    with database:
        worked = any(_fold(database, span, into, now_s - age) for span, into, age, _ in FOLDS)
        if not worked and _used_bytes(database) > room:
            worked = _make_room(database, now_s, room)
    if not worked and _pragma(database, "page_count") * _pragma(database, "page_size") > room:
        database.executescript("PRAGMA incremental_vacuum; PRAGMA wal_checkpoint(PASSIVE);")
    return worked


def _make_room(database: sqlite3.Connection, now_s: int, room: float) -> bool:
    (events,) = database.execute("SELECT count(*) FROM events").fetchone()
    return (
        (events * EVENT_BYTES > room / 2 and _drop_events(database))
        or any(_fold(database, span, into, now_s - age) for span, into, _, age in FOLDS)
        or _drop_measurements(database)
        or _drop_events(database)
    )


def _fold(database: sqlite3.Connection, span_s: int, into_s: int, before_s: int) -> bool:
    folded = 0
    for table, rows in _FOLDED_ROWS.items():
        (oldest_s,) = database.execute(
            f"SELECT min(time_s) FROM {table} WHERE span_s = ?", (span_s,)
        ).fetchone()
        if oldest_s is None:
            continue
        until_s = min(before_s, oldest_s + FOLDED_A_STEP * into_s) // into_s * into_s
        values = {"span": span_s, "into": into_s, "before": until_s}
        database.execute(f"INSERT INTO {table} {rows}", values)
        folded += database.execute(
            f"DELETE FROM {table} WHERE span_s = :span AND time_s < :before", values
        ).rowcount
    return folded > 0


def _drop_events(database: sqlite3.Connection) -> bool:
    """The oldest warnings go first, so that a programme full of stills pushes out no alarm."""
    return any(
        database.execute(
            """DELETE FROM events WHERE id IN (SELECT id FROM events
               WHERE end_ms NOT NULL AND severity = ? ORDER BY id LIMIT ?)""",
            (severity, DELETED_A_STEP),
        ).rowcount
        for severity in ("warning", "alarm")
    )


def _drop_measurements(database: sqlite3.Connection) -> bool:
    dropped = database.execute(
        """DELETE FROM measurements WHERE rowid IN (SELECT rowid FROM measurements
           ORDER BY time_s LIMIT ?)""",
        (DELETED_A_STEP,),
    )
    with_them = database.execute(
        """DELETE FROM streams
           WHERE time_s < ifnull((SELECT min(time_s) FROM measurements), time_s + 1)"""
    )
    return dropped.rowcount + with_them.rowcount > 0


def _used_bytes(database: sqlite3.Connection) -> int:
    pages = _pragma(database, "page_count") - _pragma(database, "freelist_count")
    return pages * _pragma(database, "page_size")


def _pragma(database: sqlite3.Connection, name: str) -> int:
    return int(database.execute(f"PRAGMA {name}").fetchone()[0])
