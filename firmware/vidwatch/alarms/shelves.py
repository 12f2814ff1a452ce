"""Alarms that are silenced for a time. The time runs on the monotonic clock."""

from collections.abc import Iterable
from datetime import datetime, timedelta

from vidwatch.alarms.handling import Shelf
from vidwatch.events import Alarm, EventType

RELABEL_S = 600.0


def matches(alarm: Alarm, subject: str | None, kind: EventType | None) -> bool:
    """A pair's name stands for its legs too, which are NAME/a and NAME/b."""
    names = (None, alarm.subject, alarm.subject.partition("/")[0])
    return subject in names and kind in (None, alarm.type)


class Shelves:
    def __init__(self, saved: Iterable[Shelf]) -> None:
        self._shelves = {(shelf.subject, shelf.type): shelf for shelf in saved}
        self._until_s: dict[tuple[str | None, EventType | None], float] = {}

    @property
    def current(self) -> tuple[Shelf, ...]:
        return tuple(self._shelves.values())

    def covers(self, alarm: Alarm) -> bool:
        return any(matches(alarm, subject, kind) for subject, kind in self._shelves)

    def add(self, shelf: Shelf, now_s: float) -> None:
        self._shelves[shelf.subject, shelf.type] = shelf
        self._until_s[shelf.subject, shelf.type] = now_s + shelf.left_s

    def remove(self, subject: str | None, kind: EventType | None) -> None:
        for scope in list(self._shelves):
            if subject in (None, scope[0]) and kind in (None, scope[1]):
                del self._shelves[scope]
                self._until_s.pop(scope, None)

    def update(self, now_s: float, wall: datetime) -> None:
        for scope, shelf in list(self._shelves.items()):
            by_label_s = (shelf.until - wall).total_seconds()
            left_s = self._until_s.setdefault(scope, now_s + min(by_label_s, shelf.left_s)) - now_s
            if left_s <= 0:
                del self._shelves[scope], self._until_s[scope]
            elif abs(left_s - by_label_s) > 1 or shelf.left_s - left_s > RELABEL_S:
                # The wall clock was stepped, or the saved bound has grown stale.
                fresh = {"until": wall + timedelta(seconds=left_s), "left_s": left_s}
                self._shelves[scope] = shelf.model_copy(update=fresh)
