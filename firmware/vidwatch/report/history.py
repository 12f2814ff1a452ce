"""Reads the history, whether or not a box is writing it."""

import math
import sqlite3
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from vidwatch.errors import VidwatchError
from vidwatch.events import EventType, Origin, Severity
from vidwatch.report.records import (
    FILE_NAME,
    HOUR,
    MINUTE,
    SECOND,
    NewerHistory,
    StoredEvent,
    from_ms,
    has_schema,
    to_ms,
)
from vidwatch.status import SubjectKind

_FIGURES = ("psnr_db", "worst_psnr_db", "vqm", "worst_vqm")
# Worded so that SQLite searches its index once for each length of row.
_IN_PERIOD = f"""span_s IN ({SECOND}, {MINUTE}, {HOUR})
    AND time_s > :since - {HOUR} AND time_s < :until AND time_s + span_s > :since"""

# SQLite has no checksums, so a failing card can leave any value in any column.
_MEASUREMENTS = f"""(SELECT * FROM measurements
    WHERE typeof(subject) = 'text' AND kind IN ('link', 'pair', 'input')
      AND time_s BETWEEN 0 AND 1e11
      AND min(monitored, errored, severe, unavailable, brief) >= 0
      AND max(monitored, errored, severe, unavailable, brief) < 1e9
      AND {" AND ".join(f"ifnull({each}, 0) BETWEEN -1e3 AND 1e3" for each in _FIGURES)})"""


@dataclass(frozen=True, slots=True)
class Point:
    """Means and extremes from `time` to the next point. None where nothing was measured."""

    time: datetime
    psnr_db: float | None = None
    worst_psnr_db: float | None = None
    vqm: float | None = None
    worst_vqm: float | None = None
    monitored_s: int = 0
    errored_s: int = 0
    unavailable_s: int = 0


@dataclass(frozen=True, slots=True)
class Totals:
    subject: str
    kind: SubjectKind
    monitored_s: int
    errored_s: int
    severe_s: int
    unavailable_s: int
    brief_faults: int
    first_s: int  # the rows counted reach from here to there
    last_s: int

    @property
    def available_s(self) -> int:
        return self.monitored_s - self.unavailable_s


class History:
    """Each call opens the file afresh, so any thread may make it. No file is no history."""

    def __init__(self, state_dir: Path) -> None:
        self.path = state_dir / FILE_NAME

    def events(
        self,
        since: datetime | None = None,
        until: datetime | None = None,
        subject: str | None = None,
        kind: EventType | None = None,
        limit: int | None = None,
        *,
        origin: Origin | None = None,
        severity: Severity | None = None,
    ) -> list[StoredEvent]:
        """Those that overlap the period, oldest first. `limit` keeps the newest."""
        rows = self._query(
            """SELECT subject, type, origin, severity, start_ms, end_ms,
                      detail, acknowledged, shelved, interrupted FROM events
               WHERE (:since IS NULL OR end_ms IS NULL OR end_ms >= :since)
                 AND (:until IS NULL OR start_ms < :until)
                 AND (:subject IS NULL OR subject = :subject OR instr(subject, :subject || '/') = 1)
                 AND type = coalesce(:type, type)
                 AND origin = coalesce(:origin, origin) AND severity = coalesce(:severity, severity)
               ORDER BY start_ms DESC, id DESC LIMIT coalesce(:limit, -1)""",
            {
                "since": since and to_ms(since),
                "until": until and to_ms(until),
                "subject": subject,
                "type": kind,
                "origin": origin,
                "severity": severity,
                "limit": limit,
            },
        )
        try:
            return [_event(*row) for row in reversed(rows)]
        except (ValueError, TypeError, OverflowError) as error:
            raise VidwatchError(f"cannot read {self.path}: an event is damaged: {error}") from None

    def series(
        self, subject: str, since: datetime, until: datetime, points: int = 300
    ) -> list[Point]:
        """At most `points` evenly spaced points that cover the period."""
        period = _period(since, until)
        length_s = period["until"] - period["since"]
        step_s = max(1, math.ceil(length_s / points))
        rows = self._query(
            f"""SELECT max(0, time_s - :since) / :step AS slot, max(span_s),
                       sum(psnr_db * span_s) / sum(span_s * (psnr_db NOT NULL)), min(worst_psnr_db),
                       sum(vqm * span_s) / sum(span_s * (vqm NOT NULL)), max(worst_vqm),
                       sum(monitored), sum(errored), sum(unavailable)
                FROM {_MEASUREMENTS} WHERE subject = :subject AND {_IN_PERIOD}
                GROUP BY slot ORDER BY slot""",
            {**period, "step": step_s, "subject": subject},
        )
        values: dict[int, list[Any]] = {}
        for slot, span_s, *row in rows:
            # A thinned row may be longer than a step, and is no gap.
            values |= dict.fromkeys(range(slot, slot + math.ceil(span_s / step_s)), row)
        return [
            Point(from_ms((period["since"] + slot * step_s) * 1000), *values.get(slot, ()))
            for slot in range(math.ceil(length_s / step_s))
        ]

    def totals(self, since: datetime, until: datetime) -> list[Totals]:
        """Links first, then pairs, then inputs."""
        rows = self._query(
            f"""SELECT subject, kind, sum(monitored), sum(errored), sum(severe), sum(unavailable),
                       sum(brief), min(time_s), max(time_s + span_s)
                FROM {_MEASUREMENTS} WHERE {_IN_PERIOD} GROUP BY subject, kind
                ORDER BY kind = 'input', kind, subject""",
            _period(since, until),
        )
        return [Totals(*row) for row in rows]

    def began(self) -> datetime | None:
        """The time of the oldest measurement."""
        rows = self._query(
            """SELECT min(time_s) FROM measurements
               WHERE span_s IN (:a, :b, :c) AND time_s BETWEEN 0 AND 1e11 GROUP BY span_s""",
            {"a": SECOND, "b": MINUTE, "c": HOUR},
        )
        return from_ms(min(rows)[0] * 1000) if rows else None

    def _query(self, sql: str, values: Mapping[str, object]) -> list[Any]:
        try:
            self.path.stat()
            try:
                return self._read("mode=ro", sql, values)
            except sqlite3.OperationalError:
                # SQLite wants to make its log beside the file even to read. Where it may not, and
                # there is no log, no box is writing and the file holds everything.
                if Path(f"{self.path}-wal").exists():
                    raise
                return self._read("immutable=1", sql, values)
        except FileNotFoundError:
            return []
        except (sqlite3.Error, OSError, NewerHistory) as error:
            raise VidwatchError(f"cannot read {self.path}: {error}") from None

    def _read(self, options: str, sql: str, values: Mapping[str, object]) -> list[Any]:
        address = f"{self.path.absolute().as_uri()}?{options}"
        with closing(sqlite3.connect(address, uri=True)) as database:
            return database.execute(sql, values).fetchall() if has_schema(database) else []


def _period(since: datetime, until: datetime) -> dict[str, int]:
    return {"since": math.floor(since.timestamp()), "until": math.ceil(until.timestamp())}


def _event(
    subject: str,
    kind: str,
    origin: str,
    severity: str,
    start_ms: int,
    end_ms: int | None,
    detail: str,
    acknowledged: int,
    shelved: int,
    interrupted: str | None,
) -> StoredEvent:
    return StoredEvent(
        str(subject),
        EventType(kind),
        Origin(origin),
        Severity(severity),
        from_ms(start_ms),
        None if end_ms is None else from_ms(end_ms),
        str(detail),
        bool(acknowledged),
        bool(shelved),
        None if interrupted is None else str(interrupted),
    )
