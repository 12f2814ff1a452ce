"""Which leg is at fault when the two part at a stroke over much of the picture.

That leaves little or no boundary to judge by. One leg has jumped and the other has kept to its
past, and either may be the bad one: the first may have gone to another programme, to snow or to
monochrome, or the second may be concealing a cut that it lost.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from vidwatch.pair.blocks import CB, DEVIATION, MEAN, BlockSums, Floats, Luma
from vidwatch.pair.patches import NEXT, NOW
from vidwatch.picture.colour import BEYOND_ANY_COLOUR

CLEARLY = 3  # times
LEAST_GAP = 4.0  # levels, summed over a look
ALTERED = 12.0  # likewise; a starved coder's pulse changes the same picture's look by less
DETAIL_WEIGHT = 3  # a little less deviation is a much softer picture
DETAILED = 2.0  # a block's deviation; flat blocks agree by chance
JUMP = 12.0  # levels of a block's mean
AGREEING, DIFFERING = 60, 150  # squared levels
FEW, SOME, MOST = 0.02, 0.1, 0.6  # shares of the blocks
LAGGING = 0.6  # of the other leg's change
SAME_SHAPES = 0.85  # the correlation of the block means
LEAST_COLOUR, LOST_COLOUR = 1.5, 0.15  # levels of chroma, and the share of them; coders keep both
KIN = 4.0  # standard deviations
TRIAL_FRAMES = 6
TRIAL_ROWS = 180


@dataclass(frozen=True, slots=True)
class Stray:
    leg: int
    sure: bool = True
    is_related: bool = True  # both legs show one programme, so either may be concealing a loss


class _Sight:
    """Both legs in one frame."""

    def __init__(self, features: Floats) -> None:
        self.features = features
        self.levels: Floats = features.mean(-1)
        self.colour: Floats = np.abs(features[:, CB:] - 128)
        # What motion hardly changes. For each leg: level, detail, colour casts, contrast, colour.
        contrast = features[:, MEAN].std(-1, mean=self.levels[:, MEAN, None])
        self.looks: Floats = np.column_stack([self.levels, contrast, self.colour.mean(-1)])
        self.looks[:, DEVIATION] *= DETAIL_WEIGHT
        self.gap = np.abs(self.looks[0] - self.looks[1]).sum()

    @cached_property
    def gaps(self) -> Floats:
        """Between the legs' looks, and between their blocks, which only a parting needs."""
        return np.array([self.gap, np.abs(self.features[0] - self.features[1]).mean()])


class PartingFollower:
    """Takes the frames of an aligned pair in order."""

    def __init__(self, watched: NDArray[np.bool_]) -> None:
        self._watched = watched
        self._before: _Sight | None = None
        self._stray: Stray | None = None
        self._rejoined: Floats = np.zeros(2, np.float32)  # below either gap, the parting is over
        self._trial = np.zeros(3, np.int64)  # frames, net votes for kinship, all votes

    def stray(self, blocks: BlockSums, pictures: Sequence[Sequence[Luma]]) -> Stray | None:
        """The leg at fault, until the two rejoin. `pictures` is as for `patch_energies`."""
        now = _Sight(self._of_watched(blocks.features))
        before, self._before = self._before or now, now
        if self._stray and (now.gaps < self._rejoined).any():
            self._stray = None
        if now.gap > max(LEAST_GAP, CLEARLY * before.gap):
            error = self._of_watched(blocks.error)
            behind = _left_behind(before.features, now.features, error)
            self._stray = behind or _jumped(before.looks, now, error)
            self._rejoined = before.gaps + (now.gaps - before.gaps) / CLEARLY
            self._trial[:] = 0
        if self._stray and not self._stray.sure:
            self._stray = self._try(self._stray.leg, now.features, pictures)
        return _lurid(now) or _without_colour(now) or self._stray

    def _of_watched(self, values: Floats) -> Floats:
        """With the blocks of both fields along one axis."""
        chosen = values if self._watched.all() else values[..., self._watched]
        return chosen.reshape(*values.shape[:-3], -1)

    def _try(self, jumper: int, now: Floats, pictures: Sequence[Sequence[Luma]]) -> Stray | None:
        """A decoder that has lost a cut adds the new scene's changes to the old scene's picture."""
        self._trial += (1, *_kinship(pictures))
        frames, net, votes = self._trial
        if net <= KIN * math.sqrt(votes):
            return Stray(jumper, sure=bool(frames >= TRIAL_FRAMES), is_related=False)
        # So does one that has lost its picture, to a smear or to grey.
        detail = now[:, DEVIATION].mean(-1)
        return Stray(1 - jumper) if CLEARLY * detail[jumper] > detail[1 - jumper] else None


def _left_behind(before: Floats, now: Floats, error: Floats) -> Stray | None:
    """Where the legs agree there has been a cut, and elsewhere one is still near the old scene."""
    change = np.abs(now[:, MEAN] - before[:, MEAN])
    agree, differ = _agreeing(now, error), error > DIFFERING
    if agree.mean() < FEW or differ.mean() < SOME or (change.min(0)[agree] > JUMP).mean() < MOST:
        return None
    lagging = (change < LAGGING * change[::-1])[:, differ].mean(1)
    return Stray(int(lagging.argmax())) if lagging.max() > MOST else None


def _jumped(old_looks: Floats, sight: _Sight, error: Floats) -> Stray | None:
    """The leg whose look alone has changed. If it shows other things, it may be the good one."""
    now, jumps = sight.features, np.abs(sight.looks - old_looks).sum(1)
    leg = int(jumps.argmax())
    if jumps[leg] < CLEARLY * jumps[1 - leg]:
        return None
    if _are_same_shapes(now):
        # Damage to a part has a boundary, and may be to something that only that part showed.
        partial = (error > DIFFERING).mean() > FEW and _agreeing(now, error).mean() > MOST
        return None if partial or jumps[leg] < ALTERED else Stray(leg)
    return Stray(leg, sure=False, is_related=False) if _agreeing(now, error).mean() < SOME else None


def _lurid(now: _Sight) -> Stray | None:
    """Chroma that no picture can have, as when a converter has lost a component."""
    beyond = np.abs(now.levels[:, CB:] - 128).max(1) > BEYOND_ANY_COLOUR
    return Stray(int(beyond.argmax()), is_related=False) if beyond.sum() == 1 else None


def _without_colour(now: _Sight) -> Stray | None:
    """However pale the programme is, no decoder conceals a loss by taking all of its colour."""
    colour = now.colour.mean((1, 2))
    leg = int(colour.argmin())
    # Beside a strong cast, a good leg looks pale too.
    most = min(LOST_COLOUR * colour[1 - leg], LEAST_COLOUR)
    is_lost = colour[1 - leg] > LEAST_COLOUR and colour[leg] < most
    return Stray(leg, is_related=False) if is_lost and _are_same_shapes(now.features) else None


def _are_same_shapes(now: Floats) -> bool:
    a, b = now[:, MEAN] - now[:, MEAN].mean(-1, keepdims=True)
    return bool(a @ b > SAME_SHAPES * math.sqrt(float(a @ a) * float(b @ b)))


def _agreeing(features: Floats, error: Floats) -> NDArray[np.bool_]:
    agreeing: NDArray[np.bool_] = (error < AGREEING) & (features[:, DEVIATION].min(0) > DETAILED)
    return agreeing


def _kinship(pictures: Sequence[Sequence[Luma]]) -> tuple[int, int]:
    """Votes on whether the legs' fine detail changes alike: for less against, and all."""
    step = max(1, pictures[0][NOW].shape[0] // TRIAL_ROWS)
    changes = (leg[NEXT][::step].astype(np.int16) - leg[NOW][::step] for leg in pictures)
    a, b = (np.sign(change[:, 2::3] - change[:, :-2:3]) for change in changes)
    return int((a * b).sum()), int(np.count_nonzero(a * b))
