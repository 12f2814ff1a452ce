"""What passes between the box's core and a sound's thread. All are frozen values."""

from dataclasses import dataclass, field

from vidwatch.config.monitoring import LinkSettings
from vidwatch.config.names import End
from vidwatch.events import Fault, Health
from vidwatch.status import SoundLinkStatus, SoundStatus

OK = "ok"  # as a signal


@dataclass(frozen=True, slots=True)
class SoundTask:
    """Compare the sound with another: a link's source, or the other leg of a pair."""

    upstream: End
    settings: LinkSettings
    is_offered: bool = True  # False if that end is known to have no sound set up


@dataclass(frozen=True, slots=True)
class SoundAssignment:
    tasks: dict[str, SoundTask] = field(default_factory=dict)
    opted_out: frozenset[str] = frozenset()
    subscribed: bool = True  # its features are taken, or will be when a peer is back


@dataclass(frozen=True, slots=True)
class SoundDelivery:
    link: str
    packet: bytes


@dataclass(frozen=True, slots=True)
class PictureTimes:
    """When the link's latest matched frames were captured, at the source and here."""

    link: str
    times_s: tuple[tuple[float, float], ...]


SoundCommand = SoundAssignment | SoundDelivery | PictureTimes


@dataclass(frozen=True, slots=True)
class SoundLinkReport:
    status: SoundLinkStatus = field(default_factory=SoundLinkStatus)
    lip_sync_ms: float | None = None
    faults: tuple[Fault, ...] = ()
    health: Health = field(default_factory=Health)
    bad_packets: int = 0


@dataclass(frozen=True, slots=True)
class SoundReport:
    time_s: float
    status: SoundStatus
    faults: tuple[Fault, ...]  # of the sound watched alone, whether or not it ends a link
    health: Health  # likewise
    links: dict[str, SoundLinkReport]

    @property
    def all_faults(self) -> list[Fault]:
        return [*self.faults, *(fault for link in self.links.values() for fault in link.faults)]
