"""How a link treated the fields of interlaced video (ATIS-0100017 6.1).

It may have moved the picture an odd number of lines, rescaled each field apart or both together,
or paired each field with the next frame's. Every case is fitted, and the best is kept.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vidwatch.link.calibration.match import Geometry, Match
from vidwatch.link.calibration.sample import Luma, Sample
from vidwatch.link.calibration.search import GeometryFit, is_better, refine, search

TRIED_FRAMES = 4


class SampledFrame(NamedTuple):
    """A sample, the received luma of its frame, and for interlaced video the frames either side."""

    sample: Sample
    luma: Luma
    before: Luma | None = None
    after: Luma | None = None


class FieldPairing(NamedTuple):
    """The received rows of parity `early` belong with the next frame's other rows."""

    early: int
    delay_step: int

    def woven(self, sighting: SampledFrame) -> Luma:
        first, second = (sighting.before, sighting.luma, sighting.after)[self.delay_step :][:2]
        assert first is not None and second is not None
        luma = second.copy()
        luma[self.early :: 2] = first[self.early :: 2]
        return luma


def fit_fields(
    sampled: Sequence[SampledFrame], nominal: Geometry
) -> tuple[list[Match], Geometry, FieldPairing | None] | None:
    """The matches and the geometry with the fields put right, and the pairing if it was changed."""
    whole = [s for s in sampled if s.before is not None and s.after is not None]
    tried, pairings = sampled[-TRIED_FRAMES:], list[FieldPairing | None]([None])
    if len(whole) >= 2:
        tried = _liveliest(whole)
        pairings += itertools.starmap(FieldPairing, itertools.product((0, 1), repeat=2))
    fits = {
        pairing: fit
        for pairing in pairings
        if (
            fit := search(
                _matches(tried, pairing, nominal), nominal, (0, 1) if pairing else (None, 0, 1)
            )
        )
    }
    if not fits:
        return None
    chosen = min(fits, key=lambda pairing: fits[pairing].cost)
    # In a steady pan, a field late and moved is much the same as on time and not moved.
    if any(fits[chosen].is_rivalled_by(fit, 0.75) for fit in fits.values()):
        return None
    if chosen and (None not in fits or is_better(fits[chosen].losses, fits[None].losses)):
        return _refitted(whole, chosen, fits[chosen])
    return _refitted(sampled, None, fits[None])


def _refitted(
    sampled: Sequence[SampledFrame], pairing: FieldPairing | None, fit: GeometryFit
) -> tuple[list[Match], Geometry, FieldPairing | None]:
    matches = _matches(sampled, pairing, fit.geometry)
    return matches, refine(matches, fit.geometry), pairing


def _liveliest(sampled: Sequence[SampledFrame]) -> Sequence[SampledFrame]:
    def motion(sighting: SampledFrame) -> float:
        assert sighting.before is not None and sighting.after is not None
        change = sighting.after[::8, ::8].astype(int) - sighting.before[::8, ::8]
        return float(np.minimum(np.abs(change), 20).mean())

    return sorted(sampled, key=motion)[-TRIED_FRAMES:]


def _matches(
    sampled: Sequence[SampledFrame], pairing: FieldPairing | None, at: Geometry
) -> list[Match]:
    return [Match(s.sample, pairing.woven(s) if pairing else s.luma, at) for s in sampled]
