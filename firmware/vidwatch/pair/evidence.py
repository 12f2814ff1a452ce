"""What one aligned frame says of a failure: whether there is one, and in which leg.

Damaged blocks are weighed by a network (J.188 II.2 and each leg's own past). A frozen, blank or
absent leg has no boundary between good and bad, so the no-reference symptoms speak for those.
"""

import functools
import math
from dataclasses import dataclass, replace
from importlib import resources

import numpy as np

from vidwatch.kernels.network import Network
from vidwatch.pair.difference import Difference
from vidwatch.pair.parting import Stray
from vidwatch.picture.analyser import Symptoms

BRIEF_FRAMES = 5  # a picture repeated or dropped for no longer is no event
CERTAIN = 12.0
AGREEMENT = -2.0
SLIGHT = -0.5
CLEAR_MOTION = 8.0  # levels; more than an I-frame changes a still picture by
STEADY_MOTION = 4  # frames
VISIBLE_ENERGY = 150
LIKELY, SURE, PLAIN = 0.6, 0.85, 0.95  # chances that a block is damaged
SUDDEN_BLOCKS, PLAIN_BLOCKS = 1.7, 1.3
UNREST_FADING = 0.97
UNRELATED_SHARE = 0.6
# Derived: more of the blocks than a logo covers, for more frames than a coder takes to recover.
GROSS_SHARE, GROSS_FRAMES = 0.04, 8
STRAY_LEAN, SUSPECT_LEAN = 2.5, 1.0
# Fitted on the tuning clips. Healing named the right leg at the end of 98 % of 346 spells.
HEALING_WEIGHT, CHANCE_HEALING = 5.0, 0.4
# A lean of the blocks that overrules the legs' looks, and one that decides on a brief hold.
OVERRULES_STRAY, HOLD_LEAN = 3.0, 1.0
DAMAGED, CHANGED, DIFFERENT = "damaged blocks", "changed picture", "the legs differ"


@dataclass(frozen=True, slots=True)
class LegEvidence:
    """`damage`, `side` and `both` are scores like log odds, which add up over frames."""

    damage: float  # above 0, the legs differ by more than coding noise
    side: float = 0.0  # above 0, leg A is at fault; below, leg B
    both: float = 0.0  # each leg has damage of its own
    harm: float = 0.0  # how much worse A looks than B
    firm: bool = False  # enough for an alarm, and not merely to prefer the other leg
    cause: str = ""
    fresh: bool = True  # something new has happened, so the blame may move

    @property
    def needs_alignment(self) -> bool:
        """Whether two sound legs that were out of step could give it."""
        return self.cause in (DAMAGED, CHANGED, DIFFERENT)


def against(leg: int, score: float) -> float:
    return -score if leg else score


@functools.cache
def damage_network() -> Network:
    return Network.parse((resources.files("vidwatch.pair") / "data/damage.json").read_text())


def block_evidence(difference: Difference, age: int, unrest: float) -> LegEvidence:
    """Damage that has been carried on for `age` frames has left the grid, and often misleads.

    `unrest`, from 0 to 1, is how damaged the legs have looked lately.
    """
    # The network scores each leg's block against a sound one, which would score 0.
    odds = np.exp(np.clip(damage_network()(difference.clues), -30, 30).astype(np.float64))
    chances = odds / (1 + odds.sum(0))
    damaged, lean = chances.sum(0), chances[0] - chances[1]
    visibility = np.minimum(difference.energy / VISIBLE_ENERGY, 2) ** 0.5
    likely, plain = (
        np.clip((damaged - least) / (1 - least), 0, None) * visibility for least in (LIKELY, PLAIN)
    )
    # A starved coder also leaves blocks that look damaged, but they creep in and are never plain.
    sudden = float(likely[difference.fresh].sum())
    trust = np.where(difference.fresh, 1, 0.35 / (1 + age / 4))
    return LegEvidence(
        damage=min(3 * float(likely.sum()) + 0.25 * float(damaged.sum()) - 0.8, CERTAIN),
        side=float(lean @ trust) / math.sqrt(1 + float(damaged @ trust)),
        both=float((chances > SURE).sum(1).min()),
        harm=float(lean @ difference.energy),
        firm=sudden > SUDDEN_BLOCKS * (1 + unrest) or float(plain.sum()) > PLAIN_BLOCKS,
        cause=DAMAGED,
        fresh=sudden > SUDDEN_BLOCKS,
    )


def stray_evidence(stray: Stray, new: bool, blocks: LegEvidence) -> LegEvidence:
    """It only leans after the first frame, so that damage to the other leg can outweigh it."""
    if stray.sure:
        side = against(stray.leg, CERTAIN if new else STRAY_LEAN) + blocks.side
    else:
        side = against(stray.leg, SUSPECT_LEAN)
    return LegEvidence(CERTAIN, side, 0.0, side, True, CHANGED, new or blocks.fresh)


def with_healing(evidence: LegEvidence, difference: Difference) -> LegEvidence:
    beyond = max(0.0, abs(difference.healing) - CHANCE_HEALING)
    lean = math.copysign(min(HEALING_WEIGHT * beyond, CERTAIN), difference.healing)
    return replace(evidence, side=evidence.side + lean)


def with_stream_errors(pixels: LegEvidence, legs: tuple[Symptoms, Symptoms]) -> LegEvidence:
    """A leg that has lost packets is known to be bad, however little the pixels show of it."""
    a, b = (leg.damaged for leg in legs)
    if not (a or b):
        return pixels
    if a and b:
        return LegEvidence(CERTAIN, 0.0, CERTAIN, pixels.harm, True, "lost packets")
    blame = against(int(b), CERTAIN)
    return LegEvidence(CERTAIN, blame, 0.0, blame, True, "lost packets")


class EvidenceFinder:
    """Takes the frames of a pair in order."""

    def __init__(self) -> None:
        self._parted_for = 0
        self._moving_for = 0  # frames in which both legs have moved
        self._stopped_dead = [False, False]  # in a programme that does not repeat its pictures
        self._missed = [0, 0]  # moves of the other leg, while this one has stood still
        self._age, self._energy, self._unrest = 0, 0.0, 0.0
        self._absent_for = self._gross_for = 0
        self._unrelated = False
        self._stray: Stray | None = None
        self._strayed_for = self._in_step_for = 0
        self._excused: int | None = None
        self._lean_at_parting = 0.0

    def of_one(
        self, leg: int, symptoms: Symptoms, other_is_silent: bool, aligned: bool
    ) -> LegEvidence:
        """A frame with no partner: the other leg is away, or the delay has changed."""
        self._absent_for = self._absent_for + 1 if other_is_silent else 0
        self._in_step_for = 0
        if other_is_silent:
            blame = against(1 - leg, CERTAIN)
            firm = self._absent_for > BRIEF_FRAMES
            return LegEvidence(CERTAIN, blame, harm=blame, firm=firm, cause="no picture")
        if not aligned:  # only the guess at the delay has changed
            return LegEvidence(0.0, fresh=False)
        # If there is damage round it, it is in the leg that repeated or dropped a picture.
        return LegEvidence(-0.3, against(leg if symptoms.still else 1 - leg, 1.0), fresh=False)

    def of_both(
        self,
        difference: Difference | None,
        legs: tuple[Symptoms, Symptoms],
        aligned: bool,
        stray: Stray | None,
    ) -> LegEvidence:
        self._absent_for = 0
        evidence = LegEvidence(AGREEMENT)
        if difference is not None:
            evidence = block_evidence(difference, self._age, self._unrest)
        is_gross = difference and difference.unrelated > GROSS_SHARE and evidence.damage > 0
        self._gross_for = self._gross_for + 1 if is_gross else 0
        if self._gross_for >= GROSS_FRAMES:  # damage that was there from the start is never sudden
            evidence = replace(evidence, firm=True)
        self._unrest = max(UNREST_FADING * self._unrest, min(evidence.damage / 4, 1))
        energy = float(difference.energy.sum()) if difference else 0.0
        if energy < self._energy / 4:  # a leg has healed, and what is left may be the other's
            evidence = replace(evidence, fresh=True)
        self._age = 0 if evidence.fresh or evidence.damage < 0 else self._age + 1
        self._energy = energy
        self._follow_motion(legs, apart=evidence.damage > SLIGHT)
        stray, new_stray = self._follow_stray(stray, lean := evidence.side)
        if difference is None:
            self._unrelated = False
            return with_stream_errors(evidence, legs)
        # Between two different programmes, only the moment at which they part tells anything.
        was_unrelated, self._unrelated = self._unrelated, difference.unrelated > UNRELATED_SHARE
        if self._unrelated:
            evidence = replace(evidence, damage=CERTAIN, firm=True, both=0.0)
        if not aligned or (was_unrelated and self._unrelated):
            evidence = replace(evidence, side=0.0, both=0.0, harm=0.0, cause=DIFFERENT)
        if stray:
            still_for = legs[1 - stray.leg].still_for
            if still_for < self._strayed_for - 1 and self._unrelated:
                # The other leg has moved since, and another picture cannot show that it is frozen.
                self._missed[1 - stray.leg], self._stopped_dead[1 - stray.leg] = 0, False
            if still_for < max(STEADY_MOTION, self._strayed_for - 1):
                evidence = stray_evidence(stray, new_stray, evidence)
        if aligned:
            evidence = with_healing(evidence, difference)
        return self._with_symptoms(with_stream_errors(evidence, legs), legs, lean)

    def _follow_stray(self, stray: Stray | None, lean: float) -> tuple[Stray | None, bool]:
        """The stray to go by, and whether it is new. `lean` is the blocks' own `side`."""
        new, self._stray = stray != self._stray, stray
        self._strayed_for = self._strayed_for + 1 if stray else 0
        self._in_step_for = 0 if any(self._stopped_dead) else self._in_step_for + 1
        if stray and self._strayed_for == 1:
            # After lost frames it is most likely a cut, and the legs may be out of step to show it.
            lost_frames = self._in_step_for <= STEADY_MOTION
            self._excused = stray.leg if lost_frames and not stray.sure else None
            self._lean_at_parting = lean
        if (
            stray
            and stray.is_related
            and against(stray.leg, self._lean_at_parting) < -OVERRULES_STRAY
        ):
            return None, new  # the programme changed, and it is the other leg that missed it
        return None if stray and stray.leg == self._excused else stray, new

    def _follow_motion(self, legs: tuple[Symptoms, Symptoms], apart: bool) -> None:
        self._parted_for = self._parted_for + 1 if apart else 0
        for leg, (own, other) in enumerate((legs, legs[::-1])):
            stands = own.still and apart
            moved = other.motion > CLEAR_MOTION and not other.empty
            stops = moved and self._moving_for >= STEADY_MOTION
            self._missed[leg] = self._missed[leg] + moved if stands else 0
            self._stopped_dead[leg] = stands and (stops or self._stopped_dead[leg])
        self._moving_for = 0 if legs[0].still or legs[1].still else self._moving_for + 1

    def _with_symptoms(
        self, evidence: LegEvidence, legs: tuple[Symptoms, Symptoms], lean: float
    ) -> LegEvidence:
        frozen = [self._is_frozen(leg, legs[leg], lean) for leg in (0, 1)]
        blank = [
            (own.empty or own.lost) and own.blank > other.blank + 0.05 and evidence.damage > 0
            for own, other in (legs, legs[::-1])
        ]
        for leg, own in enumerate(legs):
            if frozen[leg] or (blank[leg] and not frozen[1 - leg]):
                blame = against(leg, CERTAIN)
                # If the other leg goes blank too, so may the programme have.
                firm = blank[leg] or own.still_for > BRIEF_FRAMES
                cause = "blank" if blank[leg] else "frozen"
                return LegEvidence(CERTAIN, blame, 0.0, blame, firm, cause)
        blamed = legs[evidence.side < 0]
        if 0 < self._parted_for <= blamed.still_for <= BRIEF_FRAMES:
            return replace(evidence, firm=False, cause="frozen")
        return evidence

    def _is_frozen(self, leg: int, own: Symptoms, lean: float) -> bool:
        """Damage to a still programme also leaves one leg still, while the other jumps."""
        missed = self._missed[leg]
        if self._stopped_dead[leg] and own.still_for <= self._parted_for:
            # The programme may repeat a picture just as the other leg's damage moves.
            # A decoder's own repeat is exact, and so needs less from the blocks.
            needed = -HOLD_LEAN if own.motion == 0 else HOLD_LEAN
            return own.still_for > 2 or against(leg, lean) > needed
        stopped_as_they_parted = 3 < own.still_for <= self._parted_for + 2
        return (missed >= 2 and stopped_as_they_parted) or missed >= max(8, self._parted_for / 4)
