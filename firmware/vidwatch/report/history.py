"""Reads the history, whether or not a box is writing it."""

import math
import sqlite3
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from vidwatch.alarms.notes import Action, OperatorNote
from vidwatch.errors import VidwatchError, reason
from vidwatch.events import EventType, Origin, Severity
from vidwatch.report.noted import Noted
from vidwatch.report.records import (
    FILE_NAME,
    HOUR,
    MINUTE,
    SECOND,
    STREAM_COUNTS,
    NewerHistory,
    StoredEvent,
    from_ms,
    garbled_as_corrupt,
    has_schema,
    to_ms,
)
from vidwatch.status import SubjectKind

EVENTS_AT_A_TIME = 5000
_EVENT_COLUMNS = """subject, type, origin, severity, start_ms, end_ms,
    detail, acknowledged, shelved, interrupted, id"""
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
_STREAMS = f"""(SELECT * FROM streams
    WHERE time_s BETWEEN 0 AND 1e11
      AND ifnull(kbps, 0) BETWEEN 0 AND 1e9 AND ifnull(lowest_kbps, 0) BETWEEN 0 AND 1e9
      AND min({", ".join(STREAM_COUNTS)}) >= 0 AND max({", ".join(STREAM_COUNTS)}) < 1e12)"""
_RATES = "sum(kbps * span_s) / sum(span_s * (kbps NOT NULL)), min(lowest_kbps)"


@dataclass(frozen=True, slots=True)
class EventFilter:
    """The events that overlap a period. What is left out means any."""

    since: datetime | None = None
    until: datetime | None = None
    subjects: Sequence[str] = ()  # a pair's name stands for its legs too
    type: EventType | None = None
    origin: Origin | None = None
    severity: Severity | None = None
    id: int | None = None

    def sql(self) -> tuple[str, dict[str, object]]:
        """A condition, and its values."""
        values: dict[str, object] = {
            "since": self.since and to_ms(self.since),
            "until": self.until and to_ms(self.until),
            "type": self.type,
            "origin": self.origin,
            "severity": self.severity,
            "id": self.id,
        }
        terms = {
            "since": "ifnull(end_ms, :since) >= :since",
            "until": "start_ms < :until",
            **{name: f"{name} = :{name}" for name in ("type", "origin", "severity", "id")},
        }
        names = {f"subject{number}": name for number, name in enumerate(self.subjects)}
        named = " OR ".join(f"instr(subject || '/', :{key} || '/') = 1" for key in names)
        chosen = [term for key, term in terms.items() if values[key] is not None]
        return " AND ".join([*chosen, f"({named or 'TRUE'})"]), values | names


EVERY_EVENT = EventFilter()


@dataclass(frozen=True, slots=True)
class Tally:
    subject: str
    type: EventType
    origin: Origin
    times: int
    length_s: float  # in all


@dataclass(frozen=True, slots=True)
class Episode:
    """One event, or several too close together to draw apart."""

    subject: str
    origin: Origin
    severity: Severity
    start: datetime
    end: datetime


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


@dataclass(frozen=True, slots=True)
class StreamTotals:
    kbps: float | None  # the mean
    lowest_kbps: float | None
    counts: dict[str, int]


class History:
    """Each call opens the file afresh, so any thread may make it. No file is no history."""

    def __init__(self, state_dir: Path) -> None:
        self.path = state_dir / FILE_NAME

    def events(
        self, wanted: EventFilter = EVERY_EVENT, last: int | None = None
    ) -> list[StoredEvent]:
        return list(self.each_event(wanted, last))

    def each_event(self, wanted: EventFilter, last: int | None = None) -> Iterator[StoredEvent]:
        """Oldest first; `last` keeps only so many of the newest.

        They are read a few at a time, and nothing stays open between: a slow reader would
        otherwise keep a running box from emptying its log.
        """
        condition, values = wanted.sql()
        place: tuple[object, object] = (-math.inf, 0)
        if last is not None and (
            rows := self._query(
                f"""SELECT start_ms, id FROM events WHERE {condition}
                    ORDER BY start_ms DESC, id DESC LIMIT 1 OFFSET :last""",
                values | {"last": last},
            )
        ):
            place = rows[0]
        left = sys.maxsize if last is None else last
        while left:
            count = min(left, EVENTS_AT_A_TIME)
            rows = self._query(
                f"""SELECT start_ms, id, {_EVENT_COLUMNS} FROM events
                    WHERE start_ms >= :start AND (start_ms > :start OR id > :after) AND {condition}
                    ORDER BY start_ms, id LIMIT :count""",
                values | {"start": place[0], "after": place[1], "count": count},
            )
            yield from self._events(row[2:] for row in rows)
            if len(rows) < count:
                return
            place, left = rows[-1][:2], left - count

    def longest_events(self, wanted: EventFilter, count: int) -> list[StoredEvent]:
        """Those that are still open come first."""
        condition, values = wanted.sql()
        rows = self._query(
            f"""SELECT {_EVENT_COLUMNS} FROM events WHERE {condition}
                ORDER BY end_ms NOT NULL, start_ms - end_ms, start_ms LIMIT :count""",
            values | {"count": count},
        )
        return self._events(rows)

    def tallies(self, wanted: EventFilter) -> list[Tally]:
        """The commonest kind of event first. Only the time within the period counts."""
        assert wanted.since and wanted.until
        condition, values = wanted.sql()
        rows = self._query(
            f"""SELECT subject, type, origin, count(*) AS times,
                       total(min(ifnull(end_ms, :until), :until) - max(start_ms, :since)) / 1000
                FROM events WHERE {condition} GROUP BY subject, type, origin
                ORDER BY times DESC, subject, type, origin""",
            values,
        )
        with self._damage_named():
            return [Tally(str(row[0]), EventType(row[1]), Origin(row[2]), *row[3:]) for row in rows]

    def episodes(self, since: datetime, until: datetime, most: int = 300) -> list[Episode]:
        """When there were events. Those of a kind that start in one of `most` slots are joined."""
        condition, values = EventFilter(since, until).sql()
        rows = self._query(
            f"""SELECT subject, origin, severity,
                       max(min(start_ms), :since), min(max(ifnull(end_ms, :until)), :until)
                FROM events WHERE {condition}
                GROUP BY subject, origin, severity, max(0, start_ms - :since) / :step""",
            values | {"step": max(1, (to_ms(until) - to_ms(since)) // most)},
        )
        with self._damage_named():
            return [
                Episode(str(subject), Origin(origin), Severity(severity), *map(from_ms, ends))
                for subject, origin, severity, *ends in rows
            ]

    def notes(self) -> list[OperatorNote]:
        """Oldest first."""
        if not self._has_table("notes"):
            return []
        with self._damage_named():
            return [_note(*row) for row in self._query("SELECT * FROM notes ORDER BY rowid", {})]

    def subjects(self) -> set[str]:
        """All that anything is stored of, whether or not the box still has them."""
        rows = self._query("SELECT subject FROM events UNION SELECT subject FROM measurements", {})
        return {name for (subject,) in rows for name in (str(subject), str(subject).split("/")[0])}

    def series(
        self, subject: str, since: datetime, until: datetime, points: int = 300
    ) -> list[Point]:
        """At most `points` evenly spaced points that cover the period."""
        figures = f"""sum(psnr_db * span_s) / sum(span_s * (psnr_db NOT NULL)), min(worst_psnr_db),
            sum(vqm * span_s) / sum(span_s * (vqm NOT NULL)), max(worst_vqm),
            sum(monitored), sum(errored), sum(unavailable) FROM {_MEASUREMENTS}"""
        slots = self._slots(figures, subject, _period(since, until), points)
        return [Point(time, *row) for time, row in slots]

    def bit_rates(
        self, subject: str, since: datetime, until: datetime, points: int
    ) -> list[tuple[float | None, float | None]]:
        """The mean and the lowest, in the slots of `series`. For an input with `stream_totals`."""
        slots = self._slots(f"{_RATES} FROM {_STREAMS}", subject, _period(since, until), points)
        return [(row[0], row[1]) if row else (None, None) for _, row in slots]

    def stream_totals(self, since: datetime, until: datetime) -> dict[str, StreamTotals]:
        """By input."""
        if not self._has_table("streams"):
            return {}
        rows = self._query(
            f"""SELECT subject, {_RATES}, {", ".join(f"total({name})" for name in STREAM_COUNTS)}
                FROM {_STREAMS} WHERE {_IN_PERIOD} GROUP BY subject""",
            _period(since, until),
        )
        return {
            name: StreamTotals(mean, least, dict(zip(STREAM_COUNTS, map(int, sums), strict=True)))
            for name, mean, least, *sums in rows
        }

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

    def _has_table(self, name: str) -> bool:
        """A history that only an earlier release has written lacks some."""
        return bool(self._query("SELECT 1 FROM sqlite_master WHERE name = :name", {"name": name}))

    def _slots(
        self, figures: str, subject: str, period: dict[str, int], points: int
    ) -> list[tuple[datetime, list[Any]]]:
        length_s = period["until"] - period["since"]
        step_s = max(1, math.ceil(length_s / points))
        rows = self._query(
            f"""SELECT max(0, time_s - :since) / :step AS slot, max(span_s), {figures}
                WHERE subject = :subject AND {_IN_PERIOD} GROUP BY slot ORDER BY slot""",
            {**period, "step": step_s, "subject": subject},
        )
        values: dict[int, list[Any]] = {}
        for slot, span_s, *row in rows:
            # A thinned row may be longer than a step, and is no gap.
            values |= dict.fromkeys(range(slot, slot + math.ceil(span_s / step_s)), row)
        return [
            (from_ms((period["since"] + slot * step_s) * 1000), values.get(slot, []))
            for slot in range(math.ceil(length_s / step_s))
        ]

    def _events(self, rows: Iterable[Sequence[Any]]) -> list[StoredEvent]:
        with self._damage_named():
            events = [_event(*row) for row in rows]
        if any(each.acknowledged or each.shelved for each in events):
            return list(map(Noted(self.notes()).on, events))
        return events

    @contextmanager
    def _damage_named(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, TypeError, OverflowError) as error:
            raise VidwatchError(f"cannot read {self.path}: an event is damaged: {error}") from None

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
            raise VidwatchError(f"cannot read {self.path}: {reason(error)}") from None

    def _read(self, options: str, sql: str, values: Mapping[str, object]) -> list[Any]:
        address = f"{self.path.absolute().as_uri()}?{options}"
        with garbled_as_corrupt(), closing(sqlite3.connect(address, uri=True)) as database:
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
    id: int,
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
        id,
    )


def _note(
    action: Action,
    time_ms: int,
    by: str,
    text: str,
    subject: str | None,
    kind: str | None,
    *span: int,
) -> OperatorNote:
    since_ms, until_ms, planned = span
    return OperatorNote(
        action,
        from_ms(time_ms),
        str(by),
        str(text),
        subject and str(subject),
        EventType(kind) if kind else None,
        from_ms(since_ms),
        from_ms(until_ms),
        bool(planned),
    )
