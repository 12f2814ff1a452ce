"""One raised alarm: when its fault is over, and what the history and the fleet are told."""

import enum
import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from vidwatch.alarms.spans import Key
from vidwatch.events import Alarm, EventType, Fault, Severity
from vidwatch.link.judge.parameters import SMEAR_S

# An end may be reported late, just ahead of the fault that takes over from it.
SUCCESSOR_S = 0.6
SAME_FRAME_S = 0.02  # jitter in capture times
HELD_AFTER_S = 1.0  # evidence that comes so soon after a fault's end was only on its way
HELD = "held until the box can see that it has ended"
WAS_HELD = "the box could not see when it ended"


SOON_S = 4.0  # after a clear; twice running is flicker
AT_ONCE_S = 1.5  # once is enough
HIDDEN_S = 3.0  # on bright programmes, shots hid a lasting patch of damage for up to about so long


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
    seen_s: float = 0.0  # until when its fault was known to be there
    is_held: bool = False  # its fault is no longer seen, but nothing shows that it has gone
    told: Alarm | None = None  # as in the last change

    @property
    def hidden_s(self) -> float:
        """For how long its fault may seem to have gone, and yet be there."""
        is_lasting = self.seen_s - self.start_s > SMEAR_S
        return HIDDEN_S if is_lasting and self.fault.type is EventType.CORRUPTION else 0.0

    def hold(self, ends: list[float | None], evidence_s: float, now_s: float) -> None:
        """Add to its faults' `ends` if they are no longer seen, but may yet be there."""
        if None in ends:
            self.seen_s, self.is_held = now_s, False
        elif self.is_held or (self.end_s is None and not self.alarm.latched):
            if not self.is_held:
                self.seen_s = max((end_s for end_s in ends if end_s), default=self.seen_s)
            is_long = self.is_held and now_s - self.seen_s > HELD_AFTER_S
            self.is_held = evidence_s < self.seen_s - SAME_FRAME_S
            if self.is_held:
                ends.append(None)
            elif is_long:
                ends.append(min(evidence_s, now_s))
            if is_long:
                notes = self.fault.detail, HELD if self.is_held else WAS_HELD
                self.alarm = replace(self.alarm, detail="; ".join(filter(None, notes)))

    def is_over(self, ends: list[float | None], hold_s: float, now_s: float) -> bool:
        """`ends` are those of its faults. With none left, it has ended now."""
        if None in ends:
            self.end_s = None
            return False
        last_s = now_s if self.end_s is None else self.end_s
        end_s = max((end_s for end_s in ends if end_s is not None), default=last_s)
        if self.end_s is None or end_s > self.end_s:
            self.end_s, self.end_known_s = end_s, now_s
        # Counting from the raise too gives a fault that was seen late a whole pulse.
        return (
            self.told is not None
            and now_s - max(self.end_s, self.raised_s) >= hold_s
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


@dataclass(slots=True)
class _Record:
    fault_ended_s: float = -math.inf
    cleared_s: float = -math.inf
    returns: int = 0
    hold_s: float = 0.0


class Flicker:
    """Lengthens the wait before clearing for a fault that keeps coming back."""

    def __init__(self) -> None:
        self._records: defaultdict[tuple[str, ...], _Record] = defaultdict(_Record)

    def hold_s(self, key: Key) -> float:
        """Long enough to bridge twice the last gap, or 0 if there is no flicker."""
        return self._records[_group(key)].hold_s

    def raised(self, key: Key, standing: Iterable[Key], now_s: float) -> None:
        if _group(key) in map(_group, standing):
            return  # the contact has not moved
        record = self._records[_group(key)]
        quiet_s = now_s - record.cleared_s
        record.returns = record.returns + 1 if quiet_s <= SOON_S else 0
        flickers = quiet_s <= AT_ONCE_S or record.returns > 1
        record.hold_s = 2 * (now_s - record.fault_ended_s) if flickers else 0.0

    def cleared(self, key: Key, fault_ended_s: float, now_s: float) -> None:
        record = self._records[_group(key)]
        record.fault_ended_s, record.cleared_s = fault_ended_s, now_s


def _group(key: Key) -> tuple[str, ...]:
    """A failing link freezes, breaks up and blanks by turns, and all move one contact."""
    subject, kind, origin = key
    return (subject, origin) if kind.is_picture else key
