"""A period and its figures, which the report shows as a page or as JSON."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime
from typing import Self, get_args

from vidwatch.events import utc_text
from vidwatch.report.history import History, StreamTotals, Totals
from vidwatch.report.records import from_ms
from vidwatch.status import SubjectKind

_COUNTS = "monitored_s", "errored_s", "severe_s", "unavailable_s", "brief_faults"


@dataclass(frozen=True, slots=True)
class Works:
    """A span that is left out of the figures."""

    since: datetime
    until: datetime
    subject: str | None = None  # None for all
    by: str = ""
    note: str = ""

    def bears_on(self, subject: str) -> bool:
        """Works on one leg bear on its pair."""
        return self.subject is None or self.subject.partition("/")[0] == subject.partition("/")[0]


def planned_works(history: History) -> list[Works]:
    shelves = (each for each in history.notes() if each.is_planned and each.action == "shelve")
    return [Works(each.since, each.until, each.subject, each.by, each.text) for each in shelves]


@dataclass(frozen=True, slots=True)
class Period:
    since: datetime
    until: datetime
    totals: Sequence[Totals]
    streams: Mapping[str, StreamTotals] = field(default_factory=dict)  # by input
    works: Sequence[Works] = ()
    # For each of `totals`: how long was left out, and how much of that was unavailable.
    left_out: Mapping[tuple[SubjectKind, str], tuple[int, int]] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        history: History,
        since: datetime,
        until: datetime,
        subject: str | None = None,
        watched: Iterable[tuple[SubjectKind, str]] = (),
        works: Iterable[Works] = (),
    ) -> Self:
        """What is `watched` has figures even if nothing is stored of it.

        Thinned rows cannot be split, so the period grows to hold them whole.
        """
        totals = [each for each in history.totals(since, until) if subject in (None, each.subject)]
        first_s, last_s = _reach(totals, since, until)
        stored = {(each.kind, each.subject) for each in totals}
        totals += [
            Totals(name, kind, 0, 0, 0, 0, 0, first_s, last_s)
            for kind, name in watched
            if subject in (None, name) and (kind, name) not in stored
        ]
        totals.sort(key=lambda each: (get_args(SubjectKind).index(each.kind), each.subject))
        ends = from_ms(first_s * 1000), from_ms(last_s * 1000)
        within = [
            _whole_rows(history, each, *ends)
            for each in works
            if each.since < ends[1] and each.until > ends[0]
        ]
        within = [each for each in within if subject is None or each.bears_on(subject)]
        left_out = {}
        for index, whole in enumerate(totals if within else ()):
            totals[index], length_s = _without(history, whole, within)
            unavailable_s = whole.unavailable_s - totals[index].unavailable_s
            left_out[whole.kind, whole.subject] = length_s, unavailable_s
        return cls(*ends, totals, history.stream_totals(*ends), within, left_out)

    @property
    def length_s(self) -> int:
        return round((self.until - self.since).total_seconds())

    def not_monitored_s(self, totals: Totals) -> int:
        return max(0, self.length_s - totals.monitored_s - self.left_out_of(totals)[0])

    def left_out_of(self, totals: Totals) -> tuple[int, int]:
        return self.left_out.get((totals.kind, totals.subject), (0, 0))

    def stream_of(self, totals: Totals) -> StreamTotals | None:
        return self.streams.get(totals.subject) if totals.kind == "input" else None

    def json(self) -> dict[str, object]:
        subjects: dict[str, object] = {}
        for each in self.totals:
            # A link comes first, and keeps a name that it shares with an input.
            name = f"{each.kind}/{each.subject}" if each.subject in subjects else each.subject
            subjects[name] = {
                "kind": each.kind,
                "availability_percent": availability_percent(each),
                "unavailable_s": each.unavailable_s,
                "errored_s": each.errored_s,
                "severely_errored_s": each.severe_s,
                "brief_faults": each.brief_faults,
                "monitored_s": each.monitored_s,
                "not_monitored_s": self.not_monitored_s(each),
                **(
                    dict(
                        zip(
                            ("left_out_s", "left_out_unavailable_s"),
                            self.left_out_of(each),
                            strict=True,
                        )
                    )
                    if self.works
                    else {}
                ),
                **({"stream": _stream_json(stream)} if (stream := self.stream_of(each)) else {}),
            }
        works = [asdict(each) | _ends_json(each) for each in self.works]
        return {**_ends_json(self), "subjects": subjects} | ({"left_out": works} if works else {})


def _ends_json(span: Period | Works) -> dict[str, object]:
    return {"since": utc_text(span.since), "until": utc_text(span.until)}


def _whole_rows(history: History, works: Works, since: datetime, until: datetime) -> Works:
    since, until = max(since, works.since), min(until, works.until)
    first_s, last_s = _reach(history.totals(since, until), since, until)
    return replace(works, since=from_ms(1000 * first_s), until=from_ms(1000 * last_s))


def _reach(totals: Sequence[Totals], since: datetime, until: datetime) -> tuple[int, int]:
    first_s = min([math.floor(since.timestamp()), *(each.first_s for each in totals)])
    return first_s, max([math.ceil(until.timestamp()), *(each.last_s for each in totals)])


def _without(history: History, totals: Totals, works: Sequence[Works]) -> tuple[Totals, int]:
    """And for how long the works bore on it. Those that overlap count once."""
    length_s, reached = 0, from_ms(0)
    for each in sorted(works, key=lambda each: each.since):
        if each.bears_on(totals.subject) and each.until > reached:
            since, reached = max(each.since, reached), each.until
            length_s += round((reached - since).total_seconds())
            for part in history.totals(since, reached):
                if (part.kind, part.subject) == (totals.kind, totals.subject):
                    less = {name: getattr(totals, name) - getattr(part, name) for name in _COUNTS}
                    totals = replace(totals, **less)
    return totals, length_s


def _stream_json(stream: StreamTotals) -> dict[str, object]:
    rates = {"kbps": stream.kbps, "lowest_kbps": stream.lowest_kbps}
    return {**{name: rate and round(rate, 1) for name, rate in rates.items()}, **stream.counts}


def availability_percent(totals: Totals) -> float | None:
    """Rounded down to three decimals, so that an outage never reads as 100 %."""
    if not totals.monitored_s:
        return None
    return totals.available_s * 100_000 // totals.monitored_s / 1000
