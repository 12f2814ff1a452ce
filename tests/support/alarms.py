"""Plays scripted faults into an alarm board on a simulated clock."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

from vidwatch.alarms.board import AlarmBoard
from vidwatch.config.alarms import AlarmSettings
from vidwatch.events import EventType, Fault, Origin, Severity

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

    def play(self, until_s, *script):
        while self.now_s < until_s:
            changes = self.board.update(reported(script, self.now_s), self.now_s, self.wall)
            self.changes += [(self.now_s, change) for change in changes]
            alarm = any(a.severity is Severity.ALARM and not a.shelved for a in self.board.alarms)
            if alarm != len(self.contact) % 2:
                self.contact.append(self.now_s)
            self.tick += 1
        return self
