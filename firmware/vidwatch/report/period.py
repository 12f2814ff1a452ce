"""A period and its figures, which the report shows as a page or as JSON."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Self, get_args

from vidwatch.events import utc_text
from vidwatch.report.history import History, StreamTotals, Totals
from vidwatch.report.records import from_ms
from vidwatch.status import SubjectKind


@dataclass(frozen=True, slots=True)
class Period:
    since: datetime
    until: datetime
    totals: Sequence[Totals]
    streams: Mapping[str, StreamTotals] = field(default_factory=dict)  # by input

    @classmethod
    def of(
        cls,
        history: History,
        since: datetime,
        until: datetime,
        subject: str | None = None,
        watched: Iterable[tuple[SubjectKind, str]] = (),
    ) -> Self:
        """What is `watched` has figures even if nothing is stored of it.

        Thinned rows cannot be split, so the period grows to hold them whole.
        """
        totals = [each for each in history.totals(since, until) if subject in (None, each.subject)]
        first_s = min([math.floor(since.timestamp()), *(each.first_s for each in totals)])
        last_s = max([math.ceil(until.timestamp()), *(each.last_s for each in totals)])
        stored = {(each.kind, each.subject) for each in totals}
        totals += [
            Totals(name, kind, 0, 0, 0, 0, 0, first_s, last_s)
            for kind, name in watched
            if subject in (None, name) and (kind, name) not in stored
        ]
        totals.sort(key=lambda each: (get_args(SubjectKind).index(each.kind), each.subject))
        ends = from_ms(first_s * 1000), from_ms(last_s * 1000)
        return cls(*ends, totals, history.stream_totals(*ends))

    @property
    def length_s(self) -> int:
        return round((self.until - self.since).total_seconds())

    def not_monitored_s(self, totals: Totals) -> int:
        return max(0, self.length_s - totals.monitored_s)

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
                **({"stream": _stream_json(stream)} if (stream := self.stream_of(each)) else {}),
            }
        return {"since": utc_text(self.since), "until": utc_text(self.until), "subjects": subjects}


def _stream_json(stream: StreamTotals) -> dict[str, object]:
    rates = {"kbps": stream.kbps, "lowest_kbps": stream.lowest_kbps}
    return {**{name: rate and round(rate, 1) for name, rate in rates.items()}, **stream.counts}


def availability_percent(totals: Totals) -> float | None:
    """Rounded down to three decimals, so that an outage never reads as 100 %."""
    if not totals.monitored_s:
        return None
    return totals.available_s * 100_000 // totals.monitored_s / 1000
