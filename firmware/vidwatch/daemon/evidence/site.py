"""The reels that bear on one subject, and what the main thread tells the evidence's of the box."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from vidwatch.alarms.active import AlarmChange
from vidwatch.box.reels import ALONE, Judged, Reels
from vidwatch.box.vantage import Vantage
from vidwatch.config.box import BoxSettings
from vidwatch.config.monitoring import LinkSettings
from vidwatch.events import EventType, Fault
from vidwatch.flight.heading import JudgeName
from vidwatch.flight.limits import Limits
from vidwatch.reel import Reel
from vidwatch.status import SubjectKind


@dataclass(frozen=True, slots=True)
class Site:
    vantage: Vantage
    limits: Limits
    reels: Reels | None  # of the input where the fault arrives
    beside: Reels | None  # if what it is compared with is an input of this box too
    pair: Reels | None

    def judge_of(self, type: EventType) -> tuple[JudgeName, Reel[Judged]] | None:
        reels, key = self.reels, self.vantage.judge
        if self.pair and type is EventType.LEG_FAILURE:
            return "pair", self.pair.rows[ALONE]
        if reels and type.is_picture:
            return "picture" if key == ALONE else "link", reels.rows[key]
        if reels and type.is_sound:
            return "sound" if key == ALONE else "link_sound", reels.sound_rows[key]
        return None


@dataclass(frozen=True, slots=True)
class Sighting:
    """One turn of the alarm board."""

    now_s: float
    faults: Sequence[Fault]
    changes: Sequence[AlarmChange]
    settings: BoxSettings
    vantages: Mapping[str, Vantage]
    reels: Mapping[tuple[SubjectKind, str], Reels]
    measured: Mapping[str, LinkSettings] = field(default_factory=dict)  # links, by their judges

    def site_of(self, subject: str, type: EventType) -> Site:
        # A peer may have the same name as a link.
        at = Vantage() if type is EventType.PEER_LOST else self.vantages.get(subject, Vantage())
        is_local = at.beside is not None and at.beside.peer is None
        return Site(
            at,
            Limits.of(self.settings, at, self.measured.get(at.judge)),
            self.reels.get(("input", at.input or "")),
            self.reels.get(("input", at.beside.input)) if at.beside and is_local else None,
            self.reels.get(("pair", at.name)) if at.kind == "pair" else None,
        )
