"""Plays scripted faults into an alarm board on a simulated clock."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

from vidwatch.alarms.board import AlarmBoard
from vidwatch.config.alarms import AlarmSettings
from vidwatch.events import EventType, Fault, Health, Origin, Severity

NOON = datetime(2027, 1, 5, 12, tzinfo=UTC)  # a Tuesday
TICKS_A_SECOND = 10


def fault(kind, origin, start_s, end_s=None, subject="main", **more):
    return Fault(subject, EventType(kind), Origin(origin), start_s, end_s, **more)


def reported(script, now_s):
    """As the engine states them: open while they last, and for 3 s after they end."""
    return [
        each if each.end_s is not None and each.end_s <= now_s else replace(each, end_s=None)
        for each in script
        if each.start_s <= now_s and (each.end_s is None or now_s < each.end_s + 3)
    ]


class Rig:
    def __init__(self, saved=None, wall=NOON, **settings):
        self.board = AlarmBoard(AlarmSettings.model_validate(settings), saved)
        self.wall_at_zero = wall
        self.tick = 0
        self.changes = []  # (time, change)
        self.contact = []  # the times at which it went to alarm and back
        self._blind = []
        self._seen_s = {}

    @property
    def now_s(self):
        return self.tick / TICKS_A_SECOND

    @property
    def wall(self):
        return self.wall_at_zero + timedelta(seconds=self.now_s)

    @property
    def log(self):
        return [
            (time_s, f"{c.kind} {c.alarm.type} {c.alarm.origin} {c.alarm.severity}")
            for time_s, c in self.changes
        ]

    def blind(self, start_s, end_s, types=EventType):
        """Meanwhile nothing shows that `main` is free of these. At other times, all does."""
        self._blind.append((start_s, end_s, set(types)))
        return self

    def play(self, until_s, *script):
        while self.now_s < until_s:
            faults = reported(script, self.now_s)
            changes = self.board.update(faults, self.now_s, self.wall, self._health(faults))
            self.changes += [(self.now_s, change) for change in changes]
            alarm = any(a.severity is Severity.ALARM and not a.shelved for a in self.board.alarms)
            if alarm != len(self.contact) % 2:
                self.contact.append(self.now_s)
            self.tick += 1
        return self

    def _health(self, faults):
        unseen = {each.type for each in faults if each.end_s is None}.union(
            *(types for start_s, end_s, types in self._blind if start_s <= self.now_s < end_s)
        )
        self._seen_s |= dict.fromkeys(set(EventType) - unseen, self.now_s)
        return {"main": Health(self._seen_s, self._seen_s)} if self._blind else {}
