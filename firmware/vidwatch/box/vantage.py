"""For each subject of an alarm: where its pictures are, and which judge rules on it."""

from dataclasses import dataclass
from typing import Literal

from vidwatch.box.reels import ALONE
from vidwatch.box.routes import Routes
from vidwatch.box.sound_pairs import leg_key
from vidwatch.config.box import BoxSettings
from vidwatch.config.names import End
from vidwatch.config.pairs import pair_subjects


@dataclass(frozen=True, slots=True)
class Vantage:
    kind: Literal["input", "link", "pair", "box"] = "box"
    name: str = ""  # of the input, link or pair in the box's file
    input: str | None = None  # of this box, where the fault arrives
    judge: str = ALONE  # its name on that input's reels
    beside: End | None = None  # where the link's picture was sent, or the pair's other leg
    offset_s: float | None = 0.0  # a picture's time at `input`, less its time there
    feeds_links: bool = False
    owner: str | None = None  # the peer that names the link, if this box does not


def vantages_of(settings: BoxSettings, routes: Routes) -> dict[str, Vantage]:
    vantages = {
        name: Vantage("input", name, name, feeds_links=bool(routes.feeds[End(None, name)].takers))
        for name in settings.inputs
    }
    vantages |= {name: Vantage("link", name) for name in routes.delegated}
    # One that a peer names has its faults raised here under the input's name.
    for key, link in reversed(routes.measured.items()):
        name = link.at.name if link.owner else link.name
        vantages[name] = Vantage(
            "link",
            name,
            link.at.name,
            key,
            link.upstream,
            link.sight.offset_s,
            owner=link.owner.name if link.owner else None,
        )
    for name, pair in settings.pairs.items():
        legs = (pair.a, pair.b), (pair.b, pair.a), (pair.b, pair.a)
        for subject, (leg, other) in zip(pair_subjects(name), legs, strict=True):
            vantages[subject] = Vantage("pair", name, leg, leg_key(name), End(None, other))
    return vantages
