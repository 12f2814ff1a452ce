"""What one aligned frame says of a failure: whether there is one, and in which leg.

Damaged blocks are weighed by a network (J.188 II.2 and each leg's own past). A frozen, blank or
absent leg has no boundary between good and bad, so the no-reference symptoms speak for those.
"""

import functools
import math
from dataclasses import dataclass, replace
from importlib import resources

import numpy as np

from vidwatch.detect.symptoms import Symptoms
from vidwatch.measure.pair_difference import Difference
from vidwatch.measure.pair_network import Network

BRIEF_FRAMES = 5  # a picture repeated or dropped for no longer is no event
CERTAIN = 12.0
AGREEMENT = -2.0
CLEAR_MOTION = 8.0  # levels; more than an I-frame changes a still picture by
UNRELATED_SHARE = 0.6


@dataclass(frozen=True, slots=True)
class Evidence:
    """`damage`, `side` and `both` are scores like log odds, which add up over frames."""

    damage: float  # above 0, the legs differ by more than coding noise
    side: float = 0.0  # above 0, leg A is at fault; below, leg B
    both: float = 0.0  # each leg has damage of its own
    harm: float = 0.0  # how much worse A looks than B
    firm: bool = False  # enough for an alarm, and not merely to prefer the other leg
    cause: str = ""


def against(leg: int, score: float) -> float:
    return -score if leg else score


@functools.cache
def damage_network() -> Network:
    return Network.parse(
        (resources.files("vidwatch.measure") / "pair_data/damage.json").read_text()
    )


def block_evidence(scores: np.ndarray, energy: np.ndarray) -> Evidence:
    """`scores` are the network's, for each leg and block; a sound block would score 0 in both."""
    odds = np.exp(np.clip(scores, -30, 30).astype(np.float64))
    chances = odds / (1 + odds.sum(0))
    damaged = chances.sum(0)
    sure = float((np.clip(damaged - 0.6, 0, None) / 0.4 * np.minimum(energy / 150, 2) ** 0.5).sum())
    damage = min(3 * sure + 0.25 * float(damaged.sum()) - 0.8, CERTAIN)
    lean = chances[0] - chances[1]
    side = float(lean.sum()) / math.sqrt(1 + float(damaged.sum()))
    both = float((chances > 0.85).sum(1).min())
    return Evidence(damage, side, both, float(lean @ energy), sure > 1.5, "damaged blocks")


class Witness:
    """Takes the frames of a pair in order."""

    def __init__(self) -> None:
        self._parted_for = 0
        self._missed = [0, 0]  # moves of the other leg, while this one has stood still
        self._absent_for = 0
        self._unrelated = False

    def of_one(self, leg: int, symptoms: Symptoms, other_is_silent: bool) -> Evidence:
        """A frame with no partner: the other leg is away, or the delay has changed."""
        self._absent_for = self._absent_for + 1 if other_is_silent else 0
        if other_is_silent:
            blame = against(1 - leg, CERTAIN)
            firm = self._absent_for > BRIEF_FRAMES
            return Evidence(CERTAIN, blame, harm=blame, firm=firm, cause="no picture")
        # If there is damage round it, it is in the leg that repeated or dropped a picture.
        return Evidence(-0.3, against(leg if symptoms.still else 1 - leg, 1.0))

    def of_both(
        self, difference: Difference | None, legs: tuple[Symptoms, Symptoms], aligned: bool
    ) -> Evidence:
        self._absent_for = 0
        for leg, (own, other) in enumerate((legs, legs[::-1])):
            moved = difference is not None and other.motion > CLEAR_MOTION and not other.empty
            self._missed[leg] = self._missed[leg] + moved if own.still else 0
        if difference is None:
            self._parted_for, self._unrelated = 0, False
            return Evidence(AGREEMENT)
        evidence = block_evidence(damage_network()(difference.clues), difference.energy)
        self._parted_for = self._parted_for + 1 if evidence.damage > 0 or any(self._missed) else 0
        # Between two different programmes, only the moment at which they part tells anything.
        was_unrelated, self._unrelated = self._unrelated, difference.unrelated > UNRELATED_SHARE
        if self._unrelated:
            evidence = replace(evidence, damage=CERTAIN, firm=True, both=0.0)
        if not aligned or (was_unrelated and self._unrelated):
            evidence = replace(evidence, side=0.0, both=0.0, harm=0.0, cause="the legs differ")
        return self._with_symptoms(evidence, legs)

    def _with_symptoms(self, evidence: Evidence, legs: tuple[Symptoms, Symptoms]) -> Evidence:
        frozen = [self._is_frozen(leg, legs[leg]) for leg in (0, 1)]
        blank = [
            (own.empty or own.lost) and own.blank > other.blank + 0.05 and evidence.damage > 0
            for own, other in (legs, legs[::-1])
        ]
        for leg, own in enumerate(legs):
            if frozen[leg] or (blank[leg] and not frozen[1 - leg]):
                blame = against(leg, CERTAIN)
                both = CERTAIN if blank[1 - leg] and legs[1 - leg].lost else 0.0
                firm = blank[leg] or own.still_for > BRIEF_FRAMES
                cause = "blank" if blank[leg] else "frozen"
                return Evidence(CERTAIN, blame, both, blame, firm, cause)
        blamed = legs[evidence.side < 0]
        if 0 < blamed.still_for <= min(BRIEF_FRAMES, self._parted_for) and (
            blamed.still_for >= self._parted_for
        ):
            return replace(evidence, firm=False, cause="frozen")
        return evidence

    def _is_frozen(self, leg: int, own: Symptoms) -> bool:
        """Damage to a still programme also leaves one leg still, while the other jumps."""
        missed = self._missed[leg]
        stopped_as_they_parted = 3 < own.still_for <= self._parted_for + 2
        return (missed >= 2 and stopped_as_they_parted) or missed >= max(8, self._parted_for / 4)
