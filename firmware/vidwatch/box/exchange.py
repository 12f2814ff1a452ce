"""What passes between the box's core and an input's thread: commands one way, reports the other.

They cross threads, so all are frozen values.
"""

import functools
import operator
from collections.abc import Iterable
from dataclasses import field

from vidwatch.box.signal import SignalState
from vidwatch.box.sound.exchange import SoundCommand
from vidwatch.config.monitoring import LinkSettings
from vidwatch.config.names import End
from vidwatch.events import Fault, Health
from vidwatch.region import Region
from vidwatch.status import InputStatus, LinkSight, LinkStatus
from vidwatch.value import value

PAUSE_S = 2.0  # turns further apart mean that the box itself stood still


@value
class Framing:
    """What links ask their source to measure: what lies in every crop, and in no mask."""

    crops: frozenset[Region] = frozenset()
    masks: frozenset[Region] | None = frozenset()  # None if a receiver cannot take any

    def __or__(self, other: "Framing") -> "Framing":
        masks = None if self.masks is None or other.masks is None else self.masks | other.masks
        return Framing(self.crops | other.crops, masks)

    @property
    def crop(self) -> Region | None:
        return functools.reduce(operator.and_, self.crops) if self.crops else None


@value
class Assignment:
    """The links that end at an input, and what those fed by it ask for."""

    links: dict[str, tuple[End, LinkSettings]] = field(default_factory=dict)
    framing: Framing = Framing()
    subscribed: bool = False  # it feeds a link, or will when a peer is back
    opted_out: frozenset[str] = frozenset()  # of `links`


@value
class Delivery:
    link: str
    packet: bytes


@value
class Recalibration:
    link: str


Command = Assignment | Delivery | Recalibration | SoundCommand


@value
class InputReport:
    time_s: float
    input: InputStatus
    faults: tuple[Fault, ...]
    links: dict[str, LinkStatus]
    framings: dict[str, Framing]  # what each link asks of its source
    sights: dict[str, LinkSight]
    signal: SignalState
    own: tuple[Fault, ...]  # of its picture watched alone, whether or not it ends a link
    health: Health  # likewise
    refusals: dict[str, str]  # why a link's last packet was bad
    bad_packets: dict[str, int]


def outline(faults: Iterable[Fault]) -> list[object]:
    """What cannot wait for the next tick when it changes: which faults there are."""
    return [(fault.subject, fault.type, fault.origin, fault.end_s is None) for fault in faults]
