"""One raised alarm: when its fault is over, and what the history and the fleet are told."""

import enum
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from vidwatch.events import Alarm, Fault, Severity

# An end may be reported late, just ahead of the fault that takes over from it.
SUCCESSOR_S = 0.6


class ChangeKind(enum.StrEnum):
    RAISED = "raised"
    ESCALATED = "escalated"
    UPDATED = "updated"  # acknowledged, latched, shelved, back from the shelf, or made a warning
    CLEARED = "cleared"


@dataclass(frozen=True, slots=True)
class AlarmChange:
    kind: ChangeKind
    alarm: Alarm
    time: datetime
    # When the fault itself ended, once cleared or latched: `since` plus its monotonic length.
    end: datetime | None = None


@dataclass(slots=True)
class ActiveAlarm:
    alarm: Alarm
    fault: Fault
    start_s: float
    raised_s: float
    end_s: float | None = None
    end_known_s: float = 0.0
    returns: int = 0  # of the fault, while the alarm stood
    began_on_link: bool = False
    told: Alarm | None = None  # as in the last change

    def is_over(self, ends: list[float | None], hold_s: float, now_s: float) -> bool:
        """`ends` are those of its faults. With none left, it has ended now."""
        if None in ends:
            self.end_s = None
            return False
        last_s = now_s if self.end_s is None else self.end_s
        end_s = max((end_s for end_s in ends if end_s is not None), default=last_s)
        if self.end_s is None or end_s > self.end_s:
            self.end_known_s = now_s
        self.end_s = end_s
        # Counting from the raise too gives a fault that was seen late a whole pulse.
        return (
            self.told is not None
            and now_s - max(end_s, self.raised_s) >= hold_s
            and now_s - self.end_known_s >= min(hold_s, SUCCESSOR_S)
        )

    def news(self, wall: datetime) -> AlarmChange | None:
        alarm, told = self.alarm, self.told
        if told is None:
            return self.change(ChangeKind.UPDATED if alarm.latched else ChangeKind.RAISED, wall)
        if alarm.severity is Severity.ALARM and told.severity is Severity.WARNING:
            return self.change(ChangeKind.ESCALATED, wall)
        if replace(told, detail=alarm.detail) != alarm:
            return self.change(ChangeKind.UPDATED, wall)
        return None

    def change(self, kind: ChangeKind, wall: datetime) -> AlarmChange:
        end = None
        if self.end_s is not None and (kind is ChangeKind.CLEARED or self.alarm.latched):
            end = self.alarm.since + timedelta(seconds=max(0, self.end_s - self.start_s))
        self.told = self.alarm
        return AlarmChange(kind, self.alarm, wall, end)
