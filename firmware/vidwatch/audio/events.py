"""From findings to events. Those of one type that overlap are one event, whatever the channels."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from vidwatch.audio.decide import Figures, SoundFinding, Symptom
from vidwatch.events import EventType, Origin


@dataclass(frozen=True, slots=True)
class SoundEvent:
    type: EventType
    origin: Origin
    start_s: float
    end_s: float  # so far, while it lasts
    detail: str
    figures: Figures  # those that decided it
    minor: bool = False  # only a warning
    opened_s: float = 0.0  # when it was first noticed


class _Episode:
    def __init__(self, opened_s: float) -> None:
        self.opened_s = opened_s
        self.start_s = float("inf")
        self.findings: dict[tuple[Symptom, str], SoundFinding] = {}
        self.present: list[SoundFinding] = []

    def event(self, channels: int) -> SoundEvent:
        findings = list(self.findings.values())
        latest = max(findings, key=lambda each: each.end_s)
        return SoundEvent(
            latest.symptom.type,
            latest.origin,
            self.start_s,
            latest.end_s,
            _detail(findings, channels),
            findings[0].figures,
            all(each.minor for each in self.present),
            self.opened_s,
        )


class SoundEvents:
    """The link's faults are kept apart from the programme's, as both can be there at once."""

    def __init__(self) -> None:
        self._episodes: dict[tuple[EventType, bool], _Episode] = {}
        self._channels = 0

    @property
    def open(self) -> list[SoundEvent]:
        return [episode.event(self._channels) for episode in self._episodes.values()]

    def update(
        self, findings: Iterable[SoundFinding], channels: int, now_s: float
    ) -> list[SoundEvent]:
        """Take all that is found now, among so many channels. Returns the events that are over."""
        present: dict[tuple[EventType, bool], list[SoundFinding]] = {}
        for finding in findings:
            key = finding.symptom.type, finding.origin is Origin.LINK
            present.setdefault(key, []).append(finding)
        over = [key for key in self._episodes if key not in present]
        ended = [self._episodes.pop(key).event(self._channels) for key in over]
        for key, found in present.items():
            episode = self._episodes.setdefault(key, _Episode(now_s))
            episode.start_s = min(episode.start_s, *(each.start_s for each in found))
            episode.findings |= {(each.symptom, each.where): each for each in found}
            episode.present = found
        self._channels = channels
        return ended


def _detail(findings: Sequence[SoundFinding], channels: int) -> str:
    parts = []
    for symptom in dict.fromkeys(each.symptom for each in findings):
        alike = [each for each in findings if each.symptom is symptom]
        is_everywhere = len(alike) >= channels and len(alike) > 1
        where = "all channels" if is_everywhere else ", ".join(each.where for each in alike)
        parts.append(symptom.words.format(where=where, **alike[0].figures))
    return "; ".join(parts)
