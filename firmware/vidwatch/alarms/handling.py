"""What operators have done, in the form in which it outlives a restart."""

from typing import Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from vidwatch.events import Alarm, EventType

MAX_SHELVE_S = 30 * 86400


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class Shelf(_Stored):
    """No subject or no type means any."""

    subject: str | None
    type: EventType | None
    until: AwareDatetime
    # Bounds `until` on a board that starts with its clock in the past.
    left_s: float = Field(ge=0, le=MAX_SHELVE_S)


class Handling(_Stored):
    version: Literal[1] = 1
    acknowledged: tuple[Alarm, ...] = ()
    latched: tuple[Alarm, ...] = ()  # with those that would latch if their fault ended now
    shelves: tuple[Shelf, ...] = ()
