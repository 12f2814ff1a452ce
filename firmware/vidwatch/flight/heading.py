"""What a recording says of its alarm, its subject and its settings, before any row."""

from typing import Literal, NamedTuple

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from vidwatch.alarms.active import HELD, WAS_HELD
from vidwatch.box.vantage import Vantage
from vidwatch.events import EventType, Fault, Origin, Severity
from vidwatch.flight.limits import Limits

JudgeName = Literal["picture", "link", "sound", "link_sound", "pair"]


class Stated(NamedTuple):
    """A fault as the alarm board was given it."""

    fault: Fault
    seen_s: float  # first
    ended_s: float | None = None  # when the board learnt of its end


class Heading(BaseModel):
    """Times in seconds are on the box's monotonic clock."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    version: Literal[1] = 1
    release: str = ""
    subject: str
    type: EventType
    origin: Origin
    severity: Severity
    since: AwareDatetime
    detail: str = ""
    start_s: float = Field(ge=-1e10, le=1e10)
    end_s: float | None = Field(ge=-1e10, le=1e10)
    until_s: float = Field(ge=-1e10, le=1e10)  # when it was written
    vantage: Vantage
    judge: JudgeName | None  # None if the fault is not found from rows, or not on this box
    limits: Limits
    stated: tuple[Stated, ...] = Field(max_length=1000)  # all of the subject's faults

    @property
    def was_held(self) -> bool:
        return self.detail.endswith((HELD, WAS_HELD))
