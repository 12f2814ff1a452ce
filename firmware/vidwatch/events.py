"""What can go wrong, from the detectors' events to the alarms that operators see."""

import enum
import math
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Self

from vidwatch.value import value

NEVER = math.inf
PROGRAMME_HOLD_S = 10.0  # programmes hold a still or black for less than this on purpose


class Medium(enum.Enum):
    """What a type of fault is about."""

    PICTURE = enum.auto()  # what the frames show
    SOUND = enum.auto()
    SIGNAL = enum.auto()  # whether they come
    MONITORING = enum.auto()  # the box's own work, or a finding that is not on air


class EventType(enum.StrEnum):
    """The catalogue of faults. A type's SNMP number is in the MIB, so none may change."""

    FREEZE = "freeze", 1, Medium.PICTURE, "Frozen picture"
    PICTURE_LOSS = "picture_loss", 2, Medium.PICTURE, "Picture loss"
    BLOCKY = "blocky", 3, Medium.PICTURE, "Blocky picture"
    CORRUPTION = "corruption", 4, Medium.PICTURE, "Corrupted picture"
    MISMATCH = "mismatch", 5, Medium.PICTURE, "Wrong programme"
    QUALITY = "quality", 6, Medium.PICTURE, "Poor quality"
    CALIBRATION = "calibration", 7, Medium.MONITORING, "Picture moved or re-levelled", NEVER
    NO_SIGNAL = "no_signal", 8, Medium.SIGNAL, "No signal"
    PEER_LOST = "peer_lost", 9, Medium.MONITORING, "Peer lost"
    LEG_FAILURE = "leg_failure", 10, Medium.MONITORING, "Failed leg"
    OVERLOAD = "overload", 11, Medium.MONITORING, "Overload", NEVER
    OTHER = "other", 12, Medium.SIGNAL, "Other fault"  # from a peer of a later release
    NO_LOCK = "no_lock", 13, Medium.MONITORING, "Link cannot be judged", 120.0, "no_signal"
    JUDDER = "judder", 14, Medium.PICTURE, "Judder", 0.0, "freeze"
    COLOUR = "colour", 15, Medium.PICTURE, "Wrong colour", 0.0, "corruption"
    STREAM_ERROR = "stream_error", 16, Medium.SIGNAL, "Stream errors", 0.0, "corruption"
    SILENCE = "silence", 17, Medium.SOUND, "Silence", 0.0, "picture_loss"
    AUDIO_DROPOUT = "audio_dropout", 18, Medium.SOUND, "Sound dropout", 0.0, "corruption"
    AUDIO_CHANNELS = "audio_channels", 19, Medium.SOUND, "Wrong channels", 0.0, "corruption"
    AUDIO_MISMATCH = "audio_mismatch", 20, Medium.SOUND, "Wrong sound", 0.0, "mismatch"
    AUDIO_LEVEL = "audio_level", 21, Medium.SOUND, "Wrong sound level", 0.0, "quality"
    LIP_SYNC = "lip_sync", 22, Medium.SOUND, "Lip sync", 0.0, "quality"

    snmp_number: int
    medium: Medium
    words: str  # for people
    alarm_after_s: float  # by default; until then it is a warning
    older: str  # the nearest type that the first release knows, if it does not know this one

    def __new__(
        cls,
        name: str,
        number: int = 0,
        medium: Medium = Medium.SIGNAL,
        words: str = "",
        alarm_after_s: float = 0.0,
        older: str = "",
    ) -> Self:
        member = str.__new__(cls, name)
        member._value_, member.snmp_number, member.medium = name, number, medium
        member.words, member.alarm_after_s, member.older = words, alarm_after_s, older
        return member

    @property
    def is_picture(self) -> bool:
        return self.medium is Medium.PICTURE

    @property
    def is_sound(self) -> bool:
        return self.medium is Medium.SOUND

    @property
    def is_on_air(self) -> bool:
        return self.medium is not Medium.MONITORING

    @property
    def needs_evidence(self) -> bool:
        """Whether its alarm is held until the fault has been seen to be gone."""
        is_only_told = self in (EventType.OTHER, EventType.STREAM_ERROR)
        return (self.is_on_air and not is_only_told) or self is EventType.LEG_FAILURE

    @property
    def is_dead_air(self) -> bool:
        return self in (EventType.FREEZE, EventType.PICTURE_LOSS)


SOUND_TYPES = frozenset(each for each in EventType if each.is_sound)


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
    opened: int = field(default=0, compare=False)  # the frame at which it was first noticed
    missing_s: float = 0.0  # the length of an outage that a recording holds no frames for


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
    id: int = 0  # the same for as long as it lasts, though hindsight may move its start

    def __post_init__(self) -> None:
        if not self.id:
            object.__setattr__(self, "id", self.id_at(self.start_s))

    @staticmethod
    def id_at(noticed_s: float) -> int:
        return round(1000 * noticed_s) or 1

    @property
    def identity(self) -> tuple[str, EventType, Origin, int]:
        return self.subject, self.type, self.origin, self.id


@value
class Health:
    """When each type of fault was last seen to be absent, by its name. Only this ends an alarm."""

    received: dict[str, float] = field(default_factory=dict)
    sent: dict[str, float] = field(default_factory=dict)  # for faults of origin `source`

    def of(self, type: EventType, origin: Origin) -> float:
        return (self.sent if origin is Origin.SOURCE else self.received).get(type, -math.inf)

    def copy(self) -> "Health":
        return Health(self.received.copy(), self.sent.copy())

    def later(self, seconds: float) -> "Health":
        ends = self.received, self.sent
        return Health(*({name: at_s + seconds for name, at_s in end.items()} for end in ends))

    def __or__(self, other: "Health") -> "Health":
        """The later of the two's evidence."""
        ends = (self.received, other.received), (self.sent, other.sent)
        return Health(
            *(a | {name: max(at_s, a.get(name, at_s)) for name, at_s in b.items()} for a, b in ends)
        )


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
