"""What can go wrong, from the detectors' events to the alarms that operators see."""

import enum
from dataclasses import dataclass
from datetime import UTC, datetime


class EventType(enum.StrEnum):
    FREEZE = "freeze"
    PICTURE_LOSS = "picture_loss"
    BLOCKY = "blocky"
    CORRUPTION = "corruption"
    MISMATCH = "mismatch"
    QUALITY = "quality"
    CALIBRATION = "calibration"
    NO_SIGNAL = "no_signal"
    PEER_LOST = "peer_lost"
    LEG_FAILURE = "leg_failure"
    OVERLOAD = "overload"


class Origin(enum.StrEnum):
    LINK = "link"
    SOURCE = "source"
    UNKNOWN = "unknown"


class Severity(enum.StrEnum):
    WARNING = "warning"
    ALARM = "alarm"


class State(enum.StrEnum):
    OK = "ok"
    WARNING = "warning"
    ALARM = "alarm"
    UNKNOWN = "unknown"


@dataclass(frozen=True, slots=True)
class Event:
    """A fault as a detector sees it. Both ends of the span are included."""

    type: EventType
    origin: Origin
    first_frame: int
    last_frame: int  # so far, while it lasts
    detail: str = ""  # for a person: where in the picture, by how much


@dataclass(frozen=True, slots=True)
class Fault:
    """An event on a live input, link, pair or peer, timed on this box's monotonic clock.

    The engine states all its faults again in every report, the ended ones for a few seconds more,
    so a lost report loses nothing. One that vanishes from the reports has ended.
    """

    subject: str
    type: EventType
    origin: Origin
    start_s: float
    end_s: float | None = None
    detail: str = ""
    minor: bool = False  # a warning by default whatever its type, as for a peer that no link needs


@dataclass(frozen=True, slots=True)
class Alarm:
    """A fault as operators see it, after its hold-off."""

    subject: str
    type: EventType
    origin: Origin
    severity: Severity
    since: datetime  # when the fault itself began
    detail: str = ""
    acknowledged: bool = False
    latched: bool = False  # the fault is over, and the alarm waits to be acknowledged
    shelved: bool = False  # shown in status, but moves no output


def utc_text(moment: datetime) -> str:
    """The one way that times are written: 2027-01-05T12:00:03.120Z."""
    return moment.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
