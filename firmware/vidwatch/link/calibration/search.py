"""ATIS-0100017 clause 6: the search for shift and scale.

The standard tries 15,000 random points in four dimensions. Here each profile is searched in full
on its own two, and the best few pairs are then refined on all four by Gauss-Newton steps.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import kernel
from vidwatch.link.calibration.correction import Axis
from vidwatch.link.calibration.match import Geometry, Match, Values

MAX_SCALE_ERROR = 0.15
MAX_SHIFT_SHARE = 0.1  # of the picture
MIN_PEAK = 0.15  # correlation of the profiles
RIVAL_PEAK = 0.8  # of the highest
PEAKS = 3
STEPS = 15
FIRST_STEPS = 3
SETTLED = 0.02  # pixels
SIGNIFICANT = 3.0  # standard errors

ALL = (0, 1, 2, 3)
SHIFTS = (0, 2)


class GeometryFit(NamedTuple):
    geometry: Geometry
    losses: Values

    @property
    def cost(self) -> float:
        return float(np.nanmean(self.losses)) if np.isfinite(self.losses).any() else np.inf

    def is_rivalled_by(self, other: "GeometryFit", apart: float) -> bool:
        """Whether the other is about as good, though it is `apart` pixels away or more."""
        distance = np.abs(other.geometry.values - self.geometry.values).max()
        return bool(distance >= apart) and not is_better(self.losses, other.losses)


def search(
    matches: Sequence[Match], nominal: Geometry, field_swaps: Sequence[int | None] = (None,)
) -> GeometryFit | None:
    """The best fit, or None if there is none, or another is about as good."""
    rough, peaks = nominal, [[nominal.rows], [nominal.columns]]
    # A profile is sharper once the other axis is known, so the first is searched again.
    for which in (1, 0, 1):
        for match in matches:
            match.look(rough)
        peaks[which] = _peaks(matches, which, nominal[:2][which])
        if peaks[which]:
            axis = peaks[which][0]
            rough = rough._replace(columns=axis) if which else rough._replace(rows=axis)
    if not all(peaks):
        return None
    places = [*itertools.product(*peaks), nominal[:2]]
    starts = (Geometry(rows, columns, swap) for rows, columns in places for swap in field_swaps)
    fits = [_fit(matches, start, FIRST_STEPS) for start in starts]
    best = _fit(matches, min(fits, key=lambda fit: fit.cost).geometry, STEPS)
    return None if any(best.is_rivalled_by(fit, 3) for fit in fits) else best


def _fit(matches: Sequence[Match], start: Geometry, steps: int) -> GeometryFit:
    geometry = refine(matches, start, steps=steps)
    return GeometryFit(geometry, losses(matches, geometry))


def _peaks(matches: Sequence[Match], which: int, nominal: Axis) -> list[Axis]:
    """The scales and shifts at which one axis's profiles correlate best, best first."""
    band = matches[0].sample.layout.band * nominal.scale
    pitch, joins = band / 2, matches[0].edges[which][1:-1]
    half = nominal.source_size / 2
    scales = nominal.scale + _about_zero(MAX_SCALE_ERROR * nominal.scale, pitch / half)
    shifts = _about_zero(max(MAX_SHIFT_SHARE * nominal.received_size, 8), pitch)

    # The products of every source step with every received one, over all the frames. A trial is
    # then a sum along a line through them, and its neighbours in shift are next to it.
    reach = int(half * scales[-1] / pitch) + shifts.size // 2 + 2
    places = (nominal.received_size - 1) / 2 + pitch * np.arange(-reach, reach + 1)
    sent = np.array([flattened(match.steps[which]) for match in matches], np.float32)
    seen = np.array([flattened(m.seen_steps(which, places, band)) for m in matches], np.float32)
    firsts = np.rint(np.outer(scales, joins - half + 0.5) / pitch).astype(int)
    firsts += reach - shifts.size // 2
    if firsts.min() < 0 or firsts.max() + shifts.size > places.size or len(sent.T) != joins.size:
        raise ValueError("a trial lies outside the received profile")
    scores = np.zeros((scales.size, shifts.size))
    _add_products(sent, seen, np.sqrt(2) / len(matches), firsts, scores)

    found: list[Axis] = []
    enough = max(MIN_PEAK, RIVAL_PEAK * scores.max())
    while len(found) < PEAKS and scores.max() >= enough:
        row, column = np.unravel_index(scores.argmax(), scores.shape)
        found.append(replace(nominal, scale=float(scales[row]), shift=float(shifts[column])))
        scores[max(row - 5, 0) : row + 6, max(column - 3, 0) : column + 4] = 0
    return found


@kernel
def _add_products(
    sent: Values, seen: Values, weight: float, firsts: NDArray[np.int64], scores: Values
) -> None:
    """One source step at a time, as the table of all the products is larger than a picture."""
    products = np.empty(seen.shape[1], np.float32)
    for step in range(sent.shape[1]):
        products[:] = 0
        for frame in range(len(sent)):
            for n in range(products.size):
                products[n] += sent[frame, step] * seen[frame, n]
        for scale in range(len(scores)):
            line = products[firsts[scale, step] :]
            for shift in range(scores.shape[1]):
                scores[scale, shift] += line[shift] * weight


def _about_zero(reach: float, step: float) -> Values:
    count = int(reach / step) + 1
    return step * np.arange(-count, count + 1.0)


def flattened(steps: Values) -> Values:
    """A profile's steps with unit energy, and with the largest tamed: a border must not decide."""
    steps = np.where(np.isnan(steps), 0, steps)
    roots: Values = np.sign(steps) * np.sqrt(np.abs(steps))
    return roots / max(float(np.linalg.norm(roots)), 1e-6)


def refine(
    matches: Sequence[Match], geometry: Geometry, free: Sequence[int] = ALL, steps: int = STEPS
) -> Geometry:
    """Slide to the nearest best fit, moving only the `free` ones of the geometry's values."""
    for _ in range(steps):
        information, pull = _normal_equations(matches, geometry)
        step = np.zeros(4)
        step[list(free)] = np.linalg.solve(information[np.ix_(free, free)], pull[list(free)])
        geometry = geometry.at(geometry.values + np.clip(step, -1, 1))
        if np.abs(step).max() < SETTLED:
            break
    return geometry


def uncertainty(matches: Sequence[Match], geometry: Geometry, free: Sequence[int] = ALL) -> Values:
    """The standard error of each free value, in pixels."""
    information, _ = _normal_equations(matches, geometry)
    errors: Values = np.sqrt(np.diag(np.linalg.inv(information[np.ix_(free, free)])))
    return errors


def scatter(matches: Sequence[Match], geometry: Geometry) -> Values:
    """How far apart the frames would put each value, in pixels: a standard deviation."""
    informations, pulls = zip(*(_normal_equations([m], geometry) for m in matches), strict=True)
    steps = np.linalg.solve(np.mean(informations, axis=0), np.transpose(pulls))
    deviations: Values = steps.std(axis=1, ddof=1)
    return deviations


def _normal_equations(matches: Sequence[Match], geometry: Geometry) -> tuple[Values, Values]:
    information, pull = np.eye(4) * 1e-3, np.zeros(4)
    for match in matches:
        match.look(geometry)
        for comparison in match.compare(geometry):
            errors, weights, gain = comparison.errors()
            weighted = comparison.slopes * (gain * weights)
            information += gain * weighted @ comparison.slopes.T
            pull += weighted @ np.where(weights > 0, errors, 0)
    return information, pull


def losses(matches: Sequence[Match], geometry: Geometry) -> Values:
    """How badly each value of each sample fits; NaN where it falls outside the picture."""
    parts = []
    for match in matches:
        match.look(geometry)
        parts += [np.log1p((c.errors()[0] / (3 * c.noise)) ** 2) for c in match.compare(geometry)]
    return np.concatenate(parts)


def is_better(loss: Values, other: Values) -> bool:
    """Whether `loss` is lower than `other` by more than chance, value for value."""
    gains = (other - loss)[~np.isnan(other - loss)]
    return bool(gains.sum() > SIGNIFICANT * np.linalg.norm(gains))
