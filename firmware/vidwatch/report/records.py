"""What the history holds, and its layout in SQLite."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from vidwatch.alarms.notes import OperatorNote
from vidwatch.errors import VidwatchError
from vidwatch.events import EventType, Origin, Severity, utc_text
from vidwatch.status import SubjectKind

FILE_NAME = "history.sqlite3"
VERSION = 1
SECOND, MINUTE, HOUR = 1, 60, 3600
EPOCH = datetime.fromtimestamp(0, UTC)

# Measurements have no unique key: a clock that is stepped back gives two seconds one label.
SCHEMA = f"""
BEGIN;
CREATE TABLE events (
    id INTEGER PRIMARY KEY,
    subject TEXT NOT NULL, type TEXT NOT NULL, origin TEXT NOT NULL, severity TEXT NOT NULL,
    start_ms INTEGER NOT NULL, end_ms INTEGER,
    seen_ms INTEGER NOT NULL,  -- it was still there then; its end, should the box die
    detail TEXT NOT NULL, acknowledged INTEGER NOT NULL, shelved INTEGER NOT NULL,
    interrupted TEXT,
    UNIQUE (start_ms, subject, type, origin)
);
CREATE INDEX open_events ON events (id) WHERE end_ms IS NULL;
CREATE TABLE measurements (
    subject TEXT NOT NULL, kind TEXT NOT NULL, time_s INTEGER NOT NULL, span_s INTEGER NOT NULL,
    monitored INTEGER NOT NULL, errored INTEGER NOT NULL, severe INTEGER NOT NULL,
    unavailable INTEGER NOT NULL, brief INTEGER NOT NULL,
    psnr_db REAL, worst_psnr_db REAL, vqm REAL, worst_vqm REAL
);
CREATE INDEX measurements_by_time ON measurements (span_s, time_s);
PRAGMA user_version = {VERSION};
COMMIT;
"""

# These are columns, so they do not follow `StreamStatus` by themselves.
STREAM_COUNTS = (
    *("sync_losses", "sync_byte_errors", "pat_errors", "continuity_errors", "pmt_errors"),
    *("pid_errors", "transport_errors", "crc_errors", "pcr_repetition_errors"),
    *("pcr_discontinuity_errors", "service_errors", "decoder_errors", "rtp_lost_packets"),
    *("srt_lost_packets", "srt_dropped_packets", "junk_datagrams", "overruns"),
)
# Added to format 1. An earlier release ignores it, so a box can still be rolled back.
STREAMS_SCHEMA = f"""
CREATE TABLE IF NOT EXISTS streams (
    subject TEXT NOT NULL, time_s INTEGER NOT NULL, span_s INTEGER NOT NULL,
    kbps REAL, lowest_kbps REAL, {", ".join(f"{name} INTEGER NOT NULL" for name in STREAM_COUNTS)}
);
CREATE INDEX IF NOT EXISTS streams_by_time ON streams (span_s, time_s);
"""
# Likewise.
NOTES_SCHEMA = """
CREATE TABLE IF NOT EXISTS notes (
    action TEXT NOT NULL, time_ms INTEGER NOT NULL, author TEXT NOT NULL, text TEXT NOT NULL,
    subject TEXT, type TEXT, since_ms INTEGER NOT NULL, until_ms INTEGER NOT NULL,
    planned INTEGER NOT NULL
);
"""

EVENT_FIELDS = (
    *("subject", "type", "origin", "start", "end"),
    *("duration_s", "severity", "acknowledged", "shelved", "interrupted", "detail"),
    *("id", "notes"),
)


class NewerHistory(VidwatchError):
    """The file was written by a later release, and must be left as it is."""


@dataclass(frozen=True, slots=True)
class StoredEvent:
    subject: str
    type: EventType
    origin: Origin
    severity: Severity  # the worst that it reached
    start: datetime
    end: datetime | None = None
    detail: str = ""
    acknowledged: bool = False
    shelved: bool = False  # at any time
    interrupted: str | None = None  # "stop" or "crash": the box ended before the fault did
    id: int | None = field(default=None, compare=False)  # given when it is stored
    notes: tuple[OperatorNote, ...] = ()

    @property
    def duration_s(self) -> float | None:
        return None if self.end is None else round((self.end - self.start).total_seconds(), 3)

    def json(self) -> dict[str, object]:
        times = {"start": utc_text(self.start), "end": self.end and utc_text(self.end)}
        return (
            {name: getattr(self, name) for name in EVENT_FIELDS}
            | times
            | {"notes": [each.json() for each in self.notes]}
        )


class StreamSecond(NamedTuple):
    kbps: float | None
    counts: tuple[int, ...]  # how far each of STREAM_COUNTS has risen


class Second(NamedTuple):
    """One second of one subject. As in G.826, unavailable time is not also errored."""

    subject: str
    kind: SubjectKind
    time_s: int
    monitored: bool
    errored: bool = False
    severe: bool = False
    unavailable: bool = False
    brief: int = 0
    psnr_db: float | None = None
    vqm: float | None = None
    stream: StreamSecond | None = None


class Settlement(NamedTuple):
    """The origin, found afterwards, of what was stored as unknown in this span."""

    subject: str
    type: EventType
    origin: Origin
    start: datetime
    end: datetime

    def covers(self, event: StoredEvent) -> bool:
        if (event.subject, event.type, event.origin) != (self.subject, self.type, Origin.UNKNOWN):
            return False
        end = event.end or self.end
        return 2 * (min(end, self.end) - max(event.start, self.start)) >= end - event.start


def to_ms(moment: datetime) -> int:
    return (moment - EPOCH) // timedelta(milliseconds=1)


def from_ms(ms: int) -> datetime:
    return EPOCH + timedelta(milliseconds=ms)


def corrupt() -> sqlite3.DatabaseError:
    error = sqlite3.DatabaseError("the file is damaged")
    error.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
    return error


@contextmanager
def garbled_as_corrupt() -> Iterator[None]:
    """SQLite's message may quote a damaged schema, and Python then fails to decode it."""
    try:
        yield
    except UnicodeDecodeError:
        raise corrupt() from None


def has_schema(database: sqlite3.Connection) -> bool:
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if version > VERSION:
        raise NewerHistory(
            f"it is in format {version}, from a newer release; this one knows format {VERSION}"
        )
    return bool(version == VERSION)
