"""The settings that bear on one subject's alarms, and which of them a recording can try."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, JsonValue

from vidwatch.box.vantage import Vantage
from vidwatch.config.alarms import AlarmSettings
from vidwatch.config.box import BoxSettings, Link
from vidwatch.config.detectors import DetectorSettings
from vidwatch.config.monitoring import LinkSettings
from vidwatch.config.pairs import PairSettings
from vidwatch.config.sound import SoundSettings

# These act on a judge's rows. Any other has acted before them, on the pictures or the sound.
AFTER_THE_ROWS = (
    *("alarms.", "link.sensitivity", "link.quality.", "link.audio.", "detect.freeze.max_repeats"),
    *("audio.silence_s", "audio.loudness.standard", "audio.loudness.m"),
)


class Limits(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)

    alarms: AlarmSettings = Field(default_factory=AlarmSettings)
    link: LinkSettings = Field(default_factory=LinkSettings)
    detect: DetectorSettings = Field(default_factory=DetectorSettings)
    audio: SoundSettings = Field(default_factory=SoundSettings)
    pair: PairSettings | None = None
    box: dict[str, JsonValue] = Field(default_factory=dict)

    @classmethod
    def of(
        cls, settings: BoxSettings, vantage: Vantage, peers_link: LinkSettings | None = None
    ) -> Self:
        """A link that a peer names has the limits that it was given, and no entry in the file."""
        found: dict[str, Any] = {"alarms": settings.alarms, "link": peers_link or LinkSettings()}
        found["box"] = settings.model_dump(mode="json", include={"side_channel", "frame_budget"})
        if source := settings.inputs.get(vantage.input or ""):
            found |= {"detect": source.detect, "audio": source.audio or SoundSettings()}
        if vantage.kind == "link" and not vantage.owner:
            link: Link = settings.links[vantage.name]
            found |= {"alarms": settings.alarms_of_links[vantage.name], "link": link.measurement}
            found["box"] |= link.model_dump(mode="json", by_alias=True, include={"opt_out"})
        if vantage.kind == "pair":
            pair = settings.pairs[vantage.name].model_copy(update={"output": None, "table": None})
            found |= {"pair": pair, "detect": settings.inputs[pair.a].detect}
        return cls(**found)

    def trying(self, other: Self, has_rows: bool) -> tuple[Self, list[str], list[str]]:
        """These, with what can be tried of `other`; the keys tried; and those that cannot be."""
        mine, theirs = (each.model_dump(mode="json", by_alias=True) for each in (self, other))
        can_try = AFTER_THE_ROWS if has_rows else AFTER_THE_ROWS[:1]
        tried, untried = [], []
        for path, value in list(_differences(mine, theirs)):
            name = ".".join(path).removeprefix("link.").removeprefix("box.")
            if ".".join(path).startswith(can_try):
                section = mine
                for key in path[:-1]:
                    section = section[key]
                section[path[-1]] = value
                tried.append(name)
            else:
                untried.append(name)
        return self.model_validate(mine), tried, untried


def _differences(
    mine: Mapping[str, Any], theirs: Mapping[str, Any], path: tuple[str, ...] = ()
) -> Iterator[tuple[tuple[str, ...], Any]]:
    for key, value in theirs.items():
        if isinstance(value, dict) and isinstance(mine.get(key), dict):
            yield from _differences(mine[key], value, (*path, key))
        elif mine.get(key, value) != value:
            yield (*path, key), value
