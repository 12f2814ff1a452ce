"""How a link treated the fields of interlaced video (ATIS-0100017 6.1).

It may have moved the picture an odd number of lines, rescaled each field apart or both together,
or paired each field with the next frame's. Every case is fitted, and the best is kept.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vidwatch.features.calibration import Luma, Sample
from vidwatch.measure.calibration_match import Geometry, Match, Values
from vidwatch.measure.calibration_search import is_better, losses, refine

TRIED_FRAMES = 5


class Sighting(NamedTuple):
    """A sample, the received luma of its frame, and for interlaced video the frames either side."""

    sample: Sample
    luma: Luma
    before: Luma | None = None
    after: Luma | None = None


class Pairing(NamedTuple):
    """The received rows of parity `early` belong with the next frame's other rows."""

    early: int
    delay_step: int

    def woven(self, sighting: Sighting) -> Luma:
        first, second = (sighting.before, sighting.luma, sighting.after)[self.delay_step :][:2]
        assert first is not None and second is not None
        luma = second.copy()
        luma[self.early :: 2] = first[self.early :: 2]
        return luma


def fit_fields(
    sightings: Sequence[Sighting], geometry: Geometry
) -> tuple[list[Match], Geometry, Pairing | None]:
    """The matches and the geometry with the fields put right, and the pairing if it was changed."""
    whole = [s for s in sightings if s.before is not None and s.after is not None]
    tried = _liveliest(whole) if len(whole) >= 2 else sightings[-TRIED_FRAMES:]
    loss, best = _best_fit(_matches(tried, None, geometry), geometry, (None, 0, 1))
    chosen = None
    if len(whole) >= 2:
        pairings = [Pairing(*case) for case in itertools.product((0, 1), repeat=2)]
        fits = {p: _best_fit(_matches(tried, p, geometry), geometry, (0, 1)) for p in pairings}
        pairing = min(fits, key=lambda p: np.nanmean(fits[p][0]))
        if is_better(fits[pairing][0], loss):
            sightings, best, chosen = whole, fits[pairing][1], pairing
    matches = _matches(sightings, chosen, best)
    return matches, refine(matches, best), chosen


def _liveliest(sightings: Sequence[Sighting]) -> Sequence[Sighting]:
    def motion(sighting: Sighting) -> float:
        assert sighting.before is not None and sighting.after is not None
        change = sighting.after[::8, ::8].astype(int) - sighting.before[::8, ::8]
        return float(np.minimum(np.abs(change), 20).mean())

    return sorted(sightings, key=motion)[-TRIED_FRAMES:]


def _matches(sightings: Sequence[Sighting], pairing: Pairing | None, at: Geometry) -> list[Match]:
    return [Match(s.sample, pairing.woven(s) if pairing else s.luma, at) for s in sightings]


def _best_fit(
    matches: Sequence[Match], start: Geometry, swaps: Sequence[int | None]
) -> tuple[Values, Geometry]:
    fits = [refine(matches, start._replace(field_swap=swap)) for swap in swaps]
    return min(((losses(matches, fit), fit) for fit in fits), key=lambda x: np.nanmean(x[0]))
