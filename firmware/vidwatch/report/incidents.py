"""Chooses the stills and measurements that show what happened around each alarm."""

import math
from collections import deque
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from vidwatch.alarms.active import AlarmChange, ChangeKind
from vidwatch.events import Alarm, Severity
from vidwatch.report.availability import OUTAGE_S
from vidwatch.report.records import Second
from vidwatch.status import BoxStatus

Rgb = NDArray[np.uint8]

# Pictures older than each age are kept no closer together than its spacing, in seconds.
SPACING_BY_AGE = ((0, 0.15), (5, 1), (20, 15), (300, math.inf))
MARGIN_S = 0.3  # how far a fault's ends may be from where they were reported
CHOOSE_AFTER_S = 2.0  # by now a brief fault has cleared, and its span is known
FINISH_AFTER_S = OUTAGE_S + 2.0  # the seconds after an outage are settled that late
LEAD_S, BODY_S = 30, 60  # measurements are kept this long before a fault and into it
MEASUREMENTS_KEPT = 4000


@dataclass(frozen=True, slots=True)
class Still:
    time_s: float
    rgb: Rgb


@dataclass(slots=True)
class Incident:
    alarm: Alarm
    inputs: tuple[str, ...]
    start_s: float
    raised_s: float
    end_s: float | None = None
    ended_s: float = math.inf  # when that became known
    stills: dict[tuple[str, str], Still] = field(default_factory=dict)  # by input and moment
    seconds: list[Second] = field(default_factory=list)
    steps: int = 0  # gathered so far: the first stills, the last still, the last measurements
    saved: int = 0


class Incidents:
    def __init__(self) -> None:
        self._recent: dict[str, list[Still]] = {}
        self._seconds: deque[Second] = deque(maxlen=MEASUREMENTS_KEPT)
        self._inputs: dict[str, tuple[str, ...]] = {}
        self._open: dict[tuple[str, str, str, datetime], Incident] = {}

    def see(self, name: str, still: Still) -> None:
        kept: list[Still] = []
        for each in (*self._recent.get(name, ()), still):
            age_s = still.time_s - each.time_s
            spacing_s = max(spacing for age, spacing in SPACING_BY_AGE if max(age_s, 0) >= age)
            if spacing_s < math.inf and (not kept or each.time_s - kept[-1].time_s >= spacing_s):
                kept.append(each)
        self._recent[name] = kept

    def measure(self, status: BoxStatus, seconds: list[Second]) -> None:
        self._inputs = {
            **{name: (name,) for name in status.inputs},
            **{name: (pair.a, pair.b) for name, pair in status.pairs.items()},
            **{name: (link.downstream, link.upstream) for name, link in status.links.items()},
        }
        self._recent = {name: kept for name, kept in self._recent.items() if name in status.inputs}
        self._seconds += seconds
        for incident in self._open.values():
            self._take_seconds(incident, seconds)

    def tell(self, change: AlarmChange, now_s: float) -> None:
        alarm = change.alarm
        key = (alarm.subject, alarm.type, alarm.origin, alarm.since)
        if change.kind is ChangeKind.RAISED:
            start_s = now_s - (change.time - alarm.since).total_seconds()
            inputs = self._inputs.get(_whole(alarm), (alarm.subject,))
            self._open[key] = Incident(alarm, inputs, start_s, now_s)
            self._take_seconds(self._open[key], list(self._seconds))
        if incident := self._open.get(key):
            if alarm.severity is Severity.ALARM:
                incident.alarm = alarm
            if change.end is not None and incident.end_s is None:
                incident.end_s = incident.start_s + (change.end - alarm.since).total_seconds()
                incident.ended_s = now_s

    def due(self, now_s: float) -> list[Incident]:
        """Alarms whose evidence has grown. It is saved as it grows, in case the box dies.

        Stills are chosen for warnings too, since one may become an alarm much later.
        """
        due = []
        for key, incident in list(self._open.items()):
            if incident.steps == 0 and now_s >= incident.raised_s + CHOOSE_AFTER_S:
                self._choose_first_stills(incident)
                incident.steps = 1
            if (end_s := incident.end_s) is not None:
                if incident.steps == 1 and now_s >= incident.ended_s + CHOOSE_AFTER_S:
                    self._choose(incident, "after", end_s + MARGIN_S, math.inf, best_s=end_s + 1)
                    incident.steps = 2
                if now_s >= incident.ended_s + FINISH_AFTER_S:
                    del self._open[key]
                    incident.steps = 3
            if incident.saved < incident.steps and incident.alarm.severity is Severity.ALARM:
                incident.saved = incident.steps
                due.append(incident)
        return due

    def _choose_first_stills(self, incident: Incident) -> None:
        start_s, last_s = incident.start_s, incident.raised_s + 2 * MARGIN_S
        if incident.end_s is not None:
            last_s = min(last_s, incident.end_s)
        self._choose(incident, "before", start_s - LEAD_S, start_s - MARGIN_S, best_s=start_s)
        self._choose(incident, "during", start_s, last_s, best_s=(start_s + last_s) / 2)

    def _choose(
        self, incident: Incident, moment: str, first_s: float, last_s: float, *, best_s: float
    ) -> None:
        """A moment with no picture of its own is left out, never filled with another's."""
        for name in incident.inputs:
            fit = [each for each in self._recent.get(name, ()) if first_s <= each.time_s <= last_s]
            if fit:
                incident.stills[name, moment] = min(fit, key=lambda each: abs(each.time_s - best_s))

    def _take_seconds(self, incident: Incident, seconds: list[Second]) -> None:
        """The fault's beginning, and the latest half minute, which is in the end its end."""
        first_s = incident.alarm.since.timestamp() - LEAD_S
        incident.seconds += [
            second
            for second in seconds
            if second.subject == _whole(incident.alarm) and second.time_s >= first_s
        ]
        del incident.seconds[LEAD_S + BODY_S : -LEAD_S]


def _whole(alarm: Alarm) -> str:
    """The subject, or for one leg of a pair the pair."""
    return alarm.subject.partition("/")[0]
