"""Keeps the history small: seconds fold into minutes and minutes into hours, with counts intact.

Work is done in short steps, so that an event never waits long to be stored.
"""

import sqlite3

from vidwatch.report.records import HOUR, MINUTE, SECOND

DAY = 24 * HOUR
LOG_BYTES = 256 * 1024
# Row length, the length that it folds into, and its age then: normally, and when over the cap.
FOLDS = ((SECOND, MINUTE, 2 * DAY, 10 * MINUTE), (MINUTE, HOUR, 90 * DAY, HOUR))
FOLDED_A_STEP = 30
DELETED_A_STEP = 500
EVENT_BYTES = 150  # roughly, with its index


def thin(database: sqlite3.Connection, now_s: int, max_bytes: int) -> bool:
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
    (oldest_s,) = database.execute(
        "SELECT min(time_s) FROM measurements WHERE span_s = ?", (span_s,)
    ).fetchone()
    if oldest_s is None:
        return False
    before_s = min(before_s, oldest_s + FOLDED_A_STEP * into_s) // into_s * into_s
    values = {"span": span_s, "into": into_s, "before": before_s}
    database.execute(
        """INSERT INTO measurements
           SELECT subject, kind, time_s / :into * :into AS slot, :into,
                  sum(monitored), sum(errored), sum(severe), sum(unavailable), sum(brief),
                  avg(psnr_db), min(worst_psnr_db), avg(vqm), max(worst_vqm)
           FROM measurements WHERE span_s = :span AND time_s < :before
           GROUP BY slot, subject, kind""",
        values,
    )
    folded = database.execute(
        "DELETE FROM measurements WHERE span_s = :span AND time_s < :before", values
    )
    return folded.rowcount > 0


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
    return dropped.rowcount > 0


def _used_bytes(database: sqlite3.Connection) -> int:
    pages = _pragma(database, "page_count") - _pragma(database, "freelist_count")
    return pages * _pragma(database, "page_size")


def _pragma(database: sqlite3.Connection, name: str) -> int:
    return int(database.execute(f"PRAGMA {name}").fetchone()[0])
