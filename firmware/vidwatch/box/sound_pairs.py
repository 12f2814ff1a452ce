"""A pair's sound. Each leg is judged as if it came over a link from the other.

A silence or a dropout names its leg. Of any other difference it cannot be told which leg is right.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

from vidwatch.box.input_state import InputState
from vidwatch.box.sound.exchange import SoundLinkReport
from vidwatch.box.sound.state import SoundFeed
from vidwatch.config.monitoring import LinkSettings
from vidwatch.config.names import End
from vidwatch.config.pairs import PairSettings, pair_subjects
from vidwatch.events import EventType, Fault, Health, Origin
from vidwatch.status import SoundLinkStatus

HOLES = EventType.SILENCE, EventType.AUDIO_DROPOUT


def leg_tasks(name: str, pairs: Mapping[str, PairSettings]) -> dict[str, tuple[End, LinkSettings]]:
    """For the input of this name."""
    return {
        leg_key(key): (
            End(None, pair.b if name == pair.a else pair.a),
            LinkSettings(min_delay_s=-pair.max_delay_s, max_delay_s=pair.max_delay_s),
        )
        for key, pair in pairs.items()
        if name in (pair.a, pair.b)
    }


class PairSounds:
    def __init__(self, inputs: Mapping[str, InputState]) -> None:
        self.pairs: Mapping[str, PairSettings] = {}
        self._inputs = inputs
        self._hidden: set[object] = set()

    def status(self, name: str, feeds: Mapping[End, SoundFeed]) -> SoundLinkStatus | None:
        """Of leg b against leg a."""
        pair = self.pairs[name]
        if sound := self._inputs[pair.b].sound:
            return sound.link_status(
                leg_key(name), pair.b, End(None, pair.a), feeds[End(None, pair.a)]
            )
        is_half = self._inputs[pair.a].sound is not None
        return SoundLinkStatus(note=f"{pair.b}: audio is not set there") if is_half else None

    def health(self) -> dict[str, Health]:
        return {
            subject: leg.health
            for name, (a, b) in self._legs().items()
            for subject, leg in zip(pair_subjects(name), (a, b, b), strict=True)
        }

    def added_to(self, others: Iterable[Fault]) -> list[Fault]:
        """A silent leg is not also unlike the other, nor reported by its input as well."""
        found, explained = list(others), set[object]()
        for name, legs in self._legs().items():
            inputs = self.pairs[name].a, self.pairs[name].b
            unlike = [
                replace(fault, subject=name, origin=Origin.UNKNOWN, detail=f"leg b: {fault.detail}")
                for fault in legs[1].faults
                if fault.origin is Origin.LINK and fault.type not in HOLES
            ]
            for subject, input, leg in zip(pair_subjects(name), inputs, legs, strict=False):
                holes = [f for f in leg.faults if f.origin is Origin.LINK and f.type in HOLES]
                own = [f for f in found if (f.subject, f.type) == (input, EventType.SILENCE)]
                explained |= {
                    fault.identity
                    for hole in holes
                    for fault in (*unlike, *own)
                    if hole.type is EventType.SILENCE and _overlap(hole, fault)
                }
                found += [replace(hole, subject=subject) for hole in holes]
            found += unlike
        ended = {fault.identity for fault in found if fault.end_s is not None}
        self._hidden = explained | (self._hidden & ended)
        return [fault for fault in found if fault.identity not in self._hidden]

    def _legs(self) -> dict[str, tuple[SoundLinkReport, SoundLinkReport]]:
        return {
            name: (a.link(leg_key(name)), b.link(leg_key(name)))
            for name, pair in self.pairs.items()
            if (a := self._inputs[pair.a].sound) and (b := self._inputs[pair.b].sound)
        }


def leg_key(pair: str) -> str:
    """No link's key begins with a stroke."""
    return f"/{pair}"


def _overlap(one: Fault, other: Fault) -> bool:
    return max(one.start_s, other.start_s) < min(one.end_s or math.inf, other.end_s or math.inf)
