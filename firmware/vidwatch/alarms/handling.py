"""What operators have done, in the form in which it outlives a restart."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from vidwatch.config.names import valid_name
from vidwatch.events import Alarm, EventType

MAX_SHELVE_S = 30 * 86400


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
    shelves: tuple[Shelf, ...] = ()
