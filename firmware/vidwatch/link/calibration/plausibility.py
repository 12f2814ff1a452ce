"""Whether a fitted shift and scale are to be believed, and the dead bands of ATIS-0100017 6.4."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vidwatch.link.calibration.correction import Axis
from vidwatch.link.calibration.match import Geometry, Match
from vidwatch.link.calibration.search import (
    SHIFTS,
    SIGNIFICANT,
    flattened,
    is_better,
    losses,
    refine,
    scatter,
    uncertainty,
)

MIN_PIXEL_MATCH = 0.6  # correlations
MIN_PROFILE_MATCH = 0.35
AGREEMENT = 0.5  # pixels

SCALE_TOLERANCE = 0.002
DEAD_STRETCH = (0.4, 0.7)  # pixels at the edge; a scaler keeps sizes even, so its least is 1
DEAD_FRACTION = 0.1  # pixels, when the picture has to be interpolated anyway
MAX_LAG = 0.7  # pixels
LAG_PER_LEVEL = 1 / 16  # of coding error


def agreeing(matches: Sequence[Match], geometry: Geometry) -> tuple[list[Match], Geometry]:
    """Keep the majority that agree on the shift. In a pan, a late frame looks like a moved one."""
    matches = [match for match in matches if _is_alike(match, geometry)]
    if not matches:
        return [], geometry
    own = [refine([match], geometry, SHIFTS) for match in matches]
    shifts = np.array([fit.values[list(SHIFTS)] for fit in own])
    doubts = np.array([uncertainty([m], fit, SHIFTS) for m, fit in zip(matches, own, strict=True)])
    middle = np.median(shifts, axis=0)
    agrees = (np.abs(shifts - middle) < AGREEMENT + SIGNIFICANT * doubts).all(axis=1)
    unmoved = (np.abs(shifts) < AGREEMENT / 2).all(axis=1)
    if 2 * agrees.sum() <= agrees.size or (
        np.abs(middle).max() > AGREEMENT and unmoved[~agrees].any()
    ):
        return [], geometry
    kept = [matches[n] for n in np.flatnonzero(agrees)]
    values = geometry.values
    values[list(SHIFTS)] = middle
    return kept, refine(kept, geometry.at(values))


def _is_alike(match: Match, geometry: Geometry) -> bool:
    match.look(geometry)
    pixels, *profiles = match.compare(geometry)
    arrived = ~np.isnan(pixels.seen)
    if 2 * arrived.sum() < arrived.size:
        return False
    sent, seen = (x[arrived] - x[arrived].mean() for x in (pixels.sent, pixels.seen))
    return bool(
        sent @ seen > MIN_PIXEL_MATCH * np.linalg.norm(sent) * np.linalg.norm(seen)
    ) and all(flattened(p.sent) @ flattened(p.seen) > MIN_PROFILE_MATCH for p in profiles)


def settled(matches: Sequence[Match], geometry: Geometry) -> Geometry | None:
    """With its dead bands applied; None unless the frames pin all four values down."""
    least = losses(matches, geometry)
    for move in 2 * np.concatenate([np.eye(4)[list(SHIFTS)], -np.eye(4)[list(SHIFTS)]]):
        if not is_better(least, losses(matches, geometry.at(geometry.values + move))):
            return None
    doubts = SIGNIFICANT * uncertainty(matches, geometry).reshape(2, 2)
    scatters = scatter(matches, geometry).reshape(2, 2)
    free, axes = list(SHIFTS), [geometry.rows, geometry.columns]
    for n, axis in enumerate(axes):
        half = axis.source_size / 2
        tolerance = max(DEAD_STRETCH[0], SCALE_TOLERANCE * half)
        if doubts[n, 0] > 1 or doubts[n, 1] > tolerance:
            return None
        dead_band = min(tolerance, DEAD_STRETCH[1] + max(doubts[n, 1], 2 * scatters[n, 1]))
        usual = min(1.0, axis.received_size / axis.source_size, key=lambda s: abs(s - axis.scale))
        if abs(usual - axis.scale) * half < dead_band:
            axes[n] = replace(axis, scale=usual)
        else:
            free.append(2 * n + 1)
    fit = refine(matches, Geometry(axes[0], axes[1], geometry.field_swap), free)

    # A starved coder lets a pan fall behind by a pixel or so, and by a different amount each frame.
    errors = np.concatenate([match.compare(fit)[0].errors()[0] for match in matches])
    most_lag = min(MAX_LAG, LAG_PER_LEVEL * float(np.sqrt(np.nanmean(errors**2))))
    for n, fitted in enumerate(fit[:2]):
        if 2 * n + 1 in free:
            axes[n] = replace(fitted, scale=round(fitted.scale, 5))
        else:
            axes[n] = _shifted(axes[n], fitted.shift, min(most_lag, SIGNIFICANT * scatters[n, 0]))
    return Geometry(axes[0], axes[1], geometry.field_swap)


def _shifted(axis: Axis, shift: float, lag: float) -> Axis:
    """A picture that keeps its size moves by whole pixels, so that it need not be interpolated."""
    if axis.scale != 1:
        return replace(axis, shift=0.0 if abs(shift) < DEAD_FRACTION + lag else shift)
    odd_half = (axis.received_size - axis.source_size) / 2 % 1
    is_unmoved = not odd_half and abs(shift) < 0.5 + lag
    return replace(axis, shift=0.0 if is_unmoved else round(shift - odd_half) + odd_half)
