"""From scores to findings. One rule serves every symptom that has to last.

A score is 1 if a step shows the symptom, -1 if it shows health, and 0 if it cannot tell. Scores are
summed, in seconds, from the last time that the sum was nothing (a CUSUM, which is the cheapest path
through two states). A finding opens when the sum is enough, and closes only when enough health has
been summed in the same way. So what cannot be told never ends a finding.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from vidwatch.audio.filters import STEP_S
from vidwatch.audio.parameters import LEAK
from vidwatch.events import EventType, Origin

Figures = Mapping[str, float]
EXACTLY = 1e-6


@dataclass(frozen=True, eq=False, slots=True)
class Symptom:
    type: EventType
    words: str  # formatted with `where` and the figures
    raise_s: float  # of evidence
    clear_s: float
    recovery: float = 1.0  # how much more health counts, until the finding opens


class Score(NamedTuple):
    symptom: Symptom
    where: str  # a channel or a pair; "" is the whole sound
    value: float
    figures: Figures  # those that the value comes from
    origin: Origin = Origin.LINK
    minor: bool = False


@dataclass(frozen=True, slots=True)
class SoundFinding:
    """One symptom in one place."""

    symptom: Symptom
    where: str
    origin: Origin
    start_s: float
    end_s: float  # so far
    figures: Figures = field(default_factory=dict)  # as they were when it opened
    minor: bool = False


def ramp(value: float, healthy: float, faulty: float) -> float:
    """A score that runs from -1 at `healthy` to 1 at `faulty`. NaN cannot tell."""
    if math.isnan(value):
        return 0.0
    return min(1.0, max(-1.0, 2 * (value - healthy) / (faulty - healthy) - 1))


class _Sum:
    def __init__(self, symptom: Symptom) -> None:
        self.finding: SoundFinding | None = None
        self.evidence_s = 0.0  # for the symptom until it is found, and then against it
        self.health_s = 0.0  # since the last evidence for it
        self._symptom, self._start_s = symptom, 0.0

    def add(self, score: Score, time_s: float) -> None:
        symptom, seconds, end_s = self._symptom, score.value * STEP_S, time_s + STEP_S
        if seconds <= 0 and not (self.finding or self.evidence_s):  # as nearly always
            self.health_s -= seconds
            return
        if finding := self.finding:
            self.evidence_s = max(0.0, self.evidence_s - seconds)
            if seconds > 0 and not self.evidence_s:
                self.finding = replace(finding, end_s=end_s, origin=score.origin, minor=score.minor)
            elif self.evidence_s >= symptom.clear_s - EXACTLY:
                self.finding, self.health_s, self.evidence_s = None, self.evidence_s, 0.0
            return
        if not self.evidence_s:
            self._start_s = time_s
        weighed_s = seconds * (symptom.recovery if seconds < 0 else 1) or -LEAK * STEP_S
        self.evidence_s = max(0.0, self.evidence_s + weighed_s)
        self.health_s = 0.0 if self.evidence_s else self.health_s - seconds
        if self.evidence_s >= symptom.raise_s - EXACTLY:
            figures = {**score.figures, "evidence_s": self.evidence_s}
            span = self._start_s, end_s
            self.finding = SoundFinding(
                symptom, score.where, score.origin, *span, figures, score.minor
            )
            self.evidence_s = 0.0


class Decider:
    def __init__(self) -> None:
        self._sums: dict[tuple[Symptom, str], _Sum] = {}

    @property
    def findings(self) -> list[SoundFinding]:
        return [each.finding for each in self._sums.values() if each.finding]

    def suspects(self, symptom: Symptom) -> float:
        """How far the symptom is on the way to being found, from 0 to 1."""
        sums = (each for (kind, _), each in self._sums.items() if kind is symptom)
        return max((1 if it.finding else it.evidence_s / symptom.raise_s for it in sums), default=0)

    def add(self, scores: Iterable[Score], time_s: float) -> set[EventType]:
        """Returns the types that this step shows to be absent."""
        scored = {(score.symptom, score.where): score for score in scores}
        # A channel that the sound no longer has goes by the worst of those that it has.
        for symptom, where in self._sums.keys() - scored.keys():
            if others := [each for each in scored.values() if each.symptom is symptom]:
                worst = max(others, key=lambda each: each.value)
                scored[symptom, where] = worst._replace(where=where, value=min(0, worst.value))
        absent = set()
        for key, score in scored.items():
            total = self._sums.get(key) or self._sums.setdefault(key, _Sum(score.symptom))
            total.add(score, time_s)
            if score.value < 0 and total.health_s >= score.symptom.clear_s - EXACTLY:
                absent.add(score.symptom.type)
        doubted = (kind for (kind, _), it in self._sums.items() if it.finding or it.evidence_s)
        return absent - {symptom.type for symptom in doubted}
