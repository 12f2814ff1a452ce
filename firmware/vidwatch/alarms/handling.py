"""What operators have done: acknowledgements, latches and shelves. It outlives a restart."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from vidwatch.config.names import valid_name
from vidwatch.events import Alarm, EventType

MAX_SHELVE_S = 30 * 86400


RELABEL_S = 600.0


def _sound_time(moment: datetime) -> datetime:
    if moment.tzinfo is None or not 1000 < moment.year < 9000:
        raise ValueError("not a time that a box has seen")
    return moment


def _sound_alarm(alarm: Alarm) -> Alarm:
    """It goes on to serial lines and the history, as if it had just been raised."""
    for name in alarm.subject.split("/"):
        valid_name(name)
    _sound_time(alarm.since)
    return alarm


_Alarms = tuple[Annotated[Alarm, AfterValidator(_sound_alarm)], ...]


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class Shelf(_Stored):
    """No subject or no type means any."""

    subject: str | None
    type: EventType | None
    until: Annotated[datetime, AfterValidator(_sound_time)]
    # Bounds `until` on a board that starts with its clock in the past.
    left_s: float = Field(ge=0, le=MAX_SHELVE_S)


class Handling(_Stored):
    version: Literal[1] = 1
    acknowledged: _Alarms = ()
    latched: _Alarms = ()  # with those that would latch if their fault ended now
    standing: _Alarms = ()  # whose fault was on air, and is taken to be until seen otherwise
    shelves: tuple[Shelf, ...] = ()
    opt_outs: tuple[Shelf, ...] = ()  # each names a link


def matches(alarm: Alarm, subject: str | None, kind: EventType | None) -> bool:
    """A pair's name stands for its legs too, which are NAME/a and NAME/b."""
    names = (None, alarm.subject, alarm.subject.partition("/")[0])
    return subject in names and kind in (None, alarm.type)


class Shelves:
    """Alarms that are silenced for a time. The time runs on the monotonic clock."""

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
