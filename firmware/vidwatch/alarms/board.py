"""Turns faults into alarms.

There is at most one alarm for each subject, type and origin. It is raised when a fault has lasted
its hold-off, and stands until that fault has been gone for a while. A fault that takes over from
a raised one skips its hold-off and keeps its severity, so the contact stays where it is.

An alarm ends on evidence of health, never on the lack of evidence: it is held until its subject
has been seen to be free of that fault, through a restart too.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from vidwatch.alarms.active import ActiveAlarm, AlarmChange, ChangeKind, Flicker
from vidwatch.alarms.handling import Handling, Shelf, Shelves, matches
from vidwatch.alarms.policy import is_expected, policy_for
from vidwatch.alarms.spans import Key, Span, Spans, is_same_trouble, key_of
from vidwatch.config.alarms import AlarmSettings
from vidwatch.events import Alarm, EventType, Fault, Health, Origin, Severity

__all__ = ["AlarmBoard", "AlarmChange", "ChangeKind"]

# A fault that is there this soon after a restart is the one that was acknowledged before it.
RESUME_S = 30.0
EPOCH = datetime.fromtimestamp(0, UTC)


class AlarmBoard:
    def __init__(self, settings: AlarmSettings, saved: Handling | None = None) -> None:
        saved = saved or Handling()
        self.brief: Counter[tuple[str, Origin]] = Counter()  # ended within their hold-off
        self.expected: set[str] = set()  # subjects whose black or still a schedule now excuses
        self.unsettled = {key_of(alarm) for alarm in saved.standing}  # from before the restart
        self._settings = settings
        self._of_links: Mapping[str, AlarmSettings] = {}
        self.opt_outs = Shelves(saved.opt_outs)  # of links, by command
        self._spans = Spans()
        self._flicker = Flicker()
        self._shelves = Shelves(saved.shelves)
        self._acknowledged_before = {key_of(alarm): alarm for alarm in saved.acknowledged}
        self._started_s: float | None = None
        self._standing: dict[Key, ActiveAlarm] = {}
        self._over: dict[Key, ActiveAlarm] = {}  # the last of each kind
        for alarm in saved.latched:
            fault = Fault(alarm.subject, alarm.type, alarm.origin, 0)
            self._standing[key_of(alarm)] = ActiveAlarm(replace(alarm, latched=True), fault, 0, 0)

    @property
    def alarms(self) -> tuple[Alarm, ...]:
        return tuple(standing.alarm for standing in self._standing.values())

    @property
    def handling(self) -> Handling:
        """To be saved whenever it differs, and given to the next board."""
        acknowledged = [alarm for alarm in self.alarms if alarm.acknowledged]
        latched = [each.alarm for each in self._standing.values() if self._latches(each)]
        on_air = [
            key_of(alarm)
            for alarm in self.alarms
            if alarm.severity is Severity.ALARM and not alarm.latched and alarm.type.needs_evidence
        ]
        return Handling(
            # Details change with every report, and must not wear out the card.
            acknowledged=(
                *(replace(alarm, detail="") for alarm in acknowledged),
                *self._acknowledged_before.values(),
            ),
            latched=tuple(replace(alarm, detail="") for alarm in latched),
            standing=tuple(
                Alarm(*key, Severity.ALARM, EPOCH) for key in sorted({*on_air, *self.unsettled})
            ),
            shelves=self._shelves.current,
            opt_outs=self.opt_outs.current,
        )

    def reconfigure(
        self, settings: AlarmSettings, of_links: Mapping[str, AlarmSettings] | None = None
    ) -> None:
        self._settings, self._of_links = settings, of_links or {}

    def acknowledge(self, subject: str | None = None, kind: EventType | None = None) -> list[Alarm]:
        """Returns the alarms newly acknowledged. Latched ones clear at the next update."""
        found = []
        for standing in self._standing.values():
            if matches(standing.alarm, subject, kind) and not standing.alarm.acknowledged:
                standing.alarm = replace(standing.alarm, acknowledged=True)
                found.append(standing.alarm)
        return found

    def shelve(
        self,
        subject: str | None,
        kind: EventType | None,
        for_s: float,
        now_s: float,
        wall: datetime,
    ) -> None:
        """From the next update, matching alarms move no output. No time at all ends shelves."""
        if for_s > 0:
            until = wall + timedelta(seconds=for_s)
            self._shelves.add(Shelf(subject=subject, type=kind, until=until, left_s=for_s), now_s)
        else:
            self._shelves.remove(subject, kind)

    def doubts(self, unjudged: Iterable[str]) -> list[Alarm]:
        """The alarms that may be due, for all that has been seen since the start."""
        blind = [Fault(name, EventType.NO_LOCK, Origin.UNKNOWN, 0) for name in unjudged]
        keys = [key_of(each) for each in blind if policy_for(each, self._rules(each)).can_alarm]
        alarms = (Alarm(*key, Severity.ALARM, EPOCH) for key in (*keys, *self.unsettled))
        return [alarm for alarm in alarms if not self._shelves.covers(alarm)]

    def update(
        self,
        faults: Iterable[Fault],
        now_s: float,
        wall: datetime,
        health: Mapping[str, Health] | None = None,
    ) -> list[AlarmChange]:
        """Take every fault of the box, and each subject's health. Clears come last."""
        health = health or {}
        self._shelves.update(now_s, wall)
        for span in self._spans.update(faults, now_s):
            policy = policy_for(span.fault, self._rules(span.fault))
            if not (span.shown or span.withdrawn or span.excused or policy.ignored):
                self.brief[span.fault.subject, span.fault.origin] += 1

        ends: dict[Key, list[float | None]] = {}
        for span in self._spans.current:
            if self._judge(span, now_s, wall):
                ends.setdefault(key_of(span.fault), []).append(span.end_s)
        self._forget_old_acknowledgements(now_s)
        self.expected = {s.fault.subject for s in self._spans.current if s.expected_s == now_s}

        lasting = [key for key, its_ends in ends.items() if None in its_ends]
        for key, standing in self._standing.items():
            evidence_s = min(self._evidence_s(f, health, wall) for f in _might_be(standing.fault))
            if any(each != key and is_same_trouble(key, each) for each in lasting):
                evidence_s = math.inf  # it goes on under another name
            standing.hold(ends.setdefault(key, []), evidence_s, now_s)
        self.unsettled = {
            key
            for key in self.unsettled
            if any(
                self._evidence_s(f, health, wall) == -math.inf for f in _might_be(Fault(*key, 0))
            )
            and not any(is_same_trouble(key, each) for each in lasting)
        }
        changes = [
            change
            for key, standing in list(self._standing.items())
            if (change := self._settle(standing, ends.get(key, []), now_s, wall))
        ]
        return sorted(changes, key=lambda change: change.kind is ChangeKind.CLEARED)

    def _rules(self, fault: Fault) -> AlarmSettings:
        return self._of_links.get(fault.subject, self._settings)

    def _judge(self, span: Span, now_s: float, wall: datetime) -> bool:
        """Raise or escalate the span's alarm if that is due. True if it is part of one."""
        fault, policy = span.fault, policy_for(span.fault, self._rules(span.fault))
        standing = self._active(fault)
        before = standing or self._predecessor(span)
        on_link = fault.origin is Origin.LINK or (before is not None and before.began_on_link)
        hides_link = on_link and fault.origin is Origin.UNKNOWN
        if not hides_link and is_expected(fault, self._rules(fault), wall):
            span.expected_s = now_s
            return False
        if policy.ignored or (standing is None and span.shown and span.end_s is not None):
            return False
        severity = policy.severity_after(span.lasted_s(now_s))
        if before and severity is not Severity.ALARM:
            severity = policy.capped(before.alarm.severity)
        if span.end_s is None and any(
            is_same_trouble(key, key_of(fault)) for key in self.unsettled
        ):
            severity = policy.capped(Severity.ALARM)
        if severity is None:
            return False

        if standing is None:
            standing = self._raise(span, severity, before, now_s, wall)
        elif not span.shown and standing.end_s is not None and fault.start_s > standing.end_s:
            standing.returns += 1
        span.shown = True
        worse = severity is Severity.ALARM and standing.alarm.severity is Severity.WARNING
        acknowledged = standing.alarm.acknowledged and not worse
        if standing.told is None or worse:
            acknowledged = acknowledged or self._was_acknowledged(fault, severity)
        standing.fault, standing.began_on_link = fault, on_link
        notes = [fault.detail, f"on and off, {standing.returns + 1} times" * bool(standing.returns)]
        detail = "; ".join(filter(None, notes))
        standing.alarm = replace(
            standing.alarm, severity=severity, detail=detail, acknowledged=acknowledged
        )
        return True

    def _raise(
        self,
        span: Span,
        severity: Severity,
        before: ActiveAlarm | None,
        now_s: float,
        wall: datetime,
    ) -> ActiveAlarm:
        fault, key = span.fault, key_of(span.fault)
        start_s = max(fault.start_s, span.expected_s)
        since = wall - timedelta(seconds=now_s - start_s)
        alarm = Alarm(*key, severity, since)
        if before:
            alarm = replace(
                alarm, severity=before.alarm.severity, acknowledged=before.alarm.acknowledged
            )
        active = [key_of(each) for each in self.alarms if not each.latched]
        self._flicker.raised(key, active, now_s)
        self._standing[key] = ActiveAlarm(alarm, fault, start_s, now_s)
        return self._standing[key]

    def _evidence_s(self, fault: Fault, health: Mapping[str, Health], wall: datetime) -> float:
        """When the subject was last seen without this fault; inf if nothing need show that."""
        if fault.subject not in health or not fault.type.needs_evidence:
            return math.inf
        if policy_for(fault, self._rules(fault)).ignored or is_expected(
            fault, self._rules(fault), wall
        ):
            return math.inf
        return health[fault.subject].of(fault.type, fault.origin)

    def _settle(
        self, standing: ActiveAlarm, ends: list[float | None], now_s: float, wall: datetime
    ) -> AlarmChange | None:
        """Latch or clear an alarm whose faults are over, and tell what has changed."""
        key, settings = key_of(standing.alarm), self._rules(standing.fault)
        standing.alarm = replace(standing.alarm, shelved=self._shelves.covers(standing.alarm))
        returns_within_s = max(self._flicker.hold_s(key), standing.hidden_s)
        hold_s = max(settings.clear_after_s, min(returns_within_s, settings.flicker_hold_s))
        if not standing.alarm.latched:
            if not standing.is_over(ends, hold_s, now_s):
                return standing.news(wall)
            self._flicker.cleared(key, standing.end_s or now_s, now_s)
            self._over[key] = standing
        if self._latches(standing):
            standing.alarm = replace(standing.alarm, latched=True)
            return standing.news(wall)
        del self._standing[key]
        return standing.change(ChangeKind.CLEARED, wall)

    def _active(self, fault: Fault) -> ActiveAlarm | None:
        standing = self._standing.get(key_of(fault))
        return standing if standing and not standing.alarm.latched else None

    def _predecessor(self, span: Span) -> ActiveAlarm | None:
        found = [
            standing
            for key, standing in self._standing.items()
            if standing.is_held and span.end_s is None and is_same_trouble(key, key_of(span.fault))
        ]
        for old in self._spans.current:
            if old.shown and span.takes_over_from(old):
                standing, key = self._active(old.fault), key_of(old.fault)
                if standing is None and key != key_of(span.fault):
                    standing = self._over.get(key)  # it was seen too late to prevent the clear
                found += [standing] if standing else []
        return max(found, key=lambda each: each.alarm.severity is Severity.ALARM, default=None)

    def _latches(self, standing: ActiveAlarm) -> bool:
        alarm = standing.alarm
        # What came and went on the shelf was expected; what was latched before it was not.
        if alarm.acknowledged or (alarm.shelved and not alarm.latched):
            return False
        return (
            alarm.severity is Severity.ALARM
            and policy_for(standing.fault, self._rules(standing.fault)).latch
        )

    def _was_acknowledged(self, fault: Fault, severity: Severity) -> bool:
        before = self._acknowledged_before.get(key_of(fault))
        return before is not None and severity in (before.severity, Severity.WARNING)

    def _forget_old_acknowledgements(self, now_s: float) -> None:
        if self._started_s is None:
            self._started_s = now_s
        for key in list(self._acknowledged_before):
            spans = [span for span in self._spans.current if key_of(span.fault) == key]
            if not any(span.end_s is None for span in spans) and (
                any(span.shown for span in spans) or now_s - self._started_s > RESUME_S
            ):
                del self._acknowledged_before[key]


def _might_be(fault: Fault) -> list[Fault]:
    """Dead air of unknown origin may be the source's, so a sound link does not rule it out."""
    is_open = fault.type.is_dead_air and fault.origin is Origin.UNKNOWN
    return [fault, replace(fault, origin=Origin.SOURCE)] if is_open else [fault]
