"""What waits to be written to the history. It is bounded, however long the disk stays away."""

import itertools
from collections import deque
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from vidwatch.alarms.active import AlarmChange, ChangeKind
from vidwatch.alarms.notes import OperatorNote
from vidwatch.events import Alarm, Severity
from vidwatch.report.records import Second, Settlement, StoredEvent

MAX_EVENTS = 10_000
MAX_SECONDS = 50_000
MAX_REGRADED = 200_000  # more than a day of one link


@dataclass(slots=True)
class _Entry:
    event: StoredEvent
    start_s: float
    waits_for_clear: bool = True  # a latched event has ended, but may yet be acknowledged
    unwritten: bool = True


class Ledger:
    def __init__(self) -> None:
        self.seconds: deque[Second] = deque(maxlen=MAX_SECONDS)
        # Latched before a restart, so their events are stored already and only their flags change.
        self.handled: dict[tuple[str, str, str, datetime], Alarm] = {}
        self.regraded: deque[Second] = deque(maxlen=MAX_REGRADED)
        self.settlements: deque[Settlement] = deque(maxlen=MAX_EVENTS)
        self.notes: deque[OperatorNote] = deque(maxlen=MAX_EVENTS)
        self._entries: dict[tuple[str, str, str, datetime], _Entry] = {}

    def tell(self, change: AlarmChange, now_s: float) -> None:
        alarm = change.alarm
        key = (alarm.subject, alarm.type, alarm.origin, alarm.since)
        if alarm.latched and change.end is None:
            self.handled[key] = alarm
            return
        if key not in self._entries:
            for other, entry in self._entries.items():
                if other[:3] == key[:3]:
                    entry.waits_for_clear = False  # it was latched, and its fault is back
            event = StoredEvent(
                alarm.subject, alarm.type, alarm.origin, alarm.severity, alarm.since
            )
            self._entries[key] = _Entry(event, now_s - (change.time - alarm.since).total_seconds())
        entry = self._entries[key]
        entry.event = replace(
            entry.event,
            severity=alarm.severity if alarm.severity is Severity.ALARM else entry.event.severity,
            end=change.end,
            detail=alarm.detail,
            acknowledged=alarm.acknowledged,
            shelved=entry.event.shelved or alarm.shelved,
        )
        entry.unwritten = True
        entry.waits_for_clear = change.kind is not ChangeKind.CLEARED
        if len(self._entries) > MAX_EVENTS:
            oldest = next((k for k, each in self._entries.items() if each.event.end), key)
            del self._entries[oldest]

    def stop(self, now_s: float) -> None:
        for entry in self._entries.values():
            if entry.event.end is None:
                entry.event = replace(entry.event, end=_seen(entry, now_s), interrupted="stop")
                entry.unwritten = True

    def events(self, now_s: float) -> list[tuple[StoredEvent, datetime]]:
        """Those that are open or have changed, each with the time up to which it was seen."""
        return [
            (entry.event, entry.event.end or _seen(entry, now_s))
            for entry in self._entries.values()
            if entry.unwritten or entry.event.end is None
        ]

    def written(self) -> None:
        """The history has settled the rows that it was just given, so their entries follow."""
        for entry, settlement in itertools.product(self._entries.values(), self.settlements):
            if settlement.covers(entry.event):
                entry.event = replace(entry.event, origin=settlement.origin)
        self.handled.clear()
        for each in (self.seconds, self.regraded, self.settlements, self.notes):
            each.clear()
        self._entries = {key: each for key, each in self._entries.items() if each.waits_for_clear}
        for entry in self._entries.values():
            entry.unwritten = False


def _seen(entry: _Entry, now_s: float) -> datetime:
    return entry.event.start + timedelta(seconds=max(0, now_s - entry.start_s))
