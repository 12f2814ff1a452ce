"""How well one source sample matches one received picture, at a supposed shift and scale.

ATIS-0100017 6.3 compares random pixels and two profiles, and so does this. Each of the three has
its own gain and its own noise, so that neither new levels nor a damaged frame can pull the fit.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import kernel
from vidwatch.link.calibration.correction import Axis
from vidwatch.link.calibration.sample import Luma, Sample, box_means

Values = NDArray[np.floating[Any]]

PIXEL_NOISE = 1.0  # the least that is assumed, in levels
PROFILE_NOISE = 0.2
PLACE_NOISE = 0.25  # pixels: blur makes an edge disagree as if it were this far out
FREEDOM = 3  # of the Student's t distribution that errors are taken to have


class Geometry(NamedTuple):
    rows: Axis
    columns: Axis
    field_swap: int | None = None  # as in Correction

    @property
    def values(self) -> Values:
        """In pixels: shift down, stretch at the bottom edge, shift right, stretch at the right."""
        return np.array([[a.shift, a.scale * a.source_size / 2] for a in self[:2]]).reshape(-1)

    def at(self, values: Values) -> "Geometry":
        rows, columns = (
            Axis(axis.source_size, axis.received_size, 2 * stretch / axis.source_size, shift)
            for axis, (shift, stretch) in zip(self[:2], values.reshape(2, 2).tolist(), strict=True)
        )
        return Geometry(rows, columns, self.field_swap)


class SampleComparison(NamedTuple):
    """Source values, the received ones (NaN if lost), and how they vary with a Geometry's."""

    sent: Values
    seen: Values
    slopes: Values
    noise: float

    def errors(self) -> tuple[Values, Values, float]:
        """Each value's error and weight, and the gain from received to sent."""
        errors, weights = np.empty((2, self.sent.size))
        steepness = self.slopes[0] ** 2 + self.slopes[2] ** 2
        gain = _regress(self.sent, self.seen, steepness, self.noise, errors, weights)
        return errors, weights, gain


class Match:
    def __init__(self, sample: Sample, luma: Luma, geometry: Geometry) -> None:
        self.sample, self.luma = sample, luma
        layout = sample.layout
        self._pixels = sample.pixels.astype(float)
        rows, columns = layout.positions(sample.seed)
        self._parities = rows % 2
        self._positions = rows.astype(float), columns.astype(float)
        self.edges = [edges - 0.5 for edges in layout.edges(layout.band)]
        self.steps = np.diff(sample.row_profile), np.diff(sample.column_profile)
        self._sums: list[Values] = []
        self._window = np.full(4, np.inf)
        self.look(geometry)

    def look(self, geometry: Geometry) -> None:
        """Take the received profiles over the area that the source's cover at this geometry."""
        rows, columns = (
            np.rint(axis.place(edges[[0, -1]]) + 0.5).astype(int)
            for axis, edges in zip(geometry[:2], self.edges, strict=True)
        )
        window = np.concatenate([rows, columns])
        if np.abs(window - self._window).max() > 1:
            self._window = window
            every_row, every_column = (np.arange(size + 1) for size in self.luma.shape)
            means = (
                box_means(self.luma, every_row, columns),
                box_means(self.luma, rows, every_column),
            )
            self._sums = [np.concatenate([[0], np.cumsum(line)]) for line in means]

    def seen_steps(self, which: int, places: Values, width: float) -> Values:
        """The mean of `width` received rows (0) or columns (1) after each place, less before."""
        sums = self._sums[which]
        at = places + np.array([-width, 0, width]).reshape(3, *[1] * places.ndim)
        before, here, after = np.interp(at + 0.5, np.arange(sums.size), sums, np.nan, np.nan)
        steps: Values = (after - 2 * here + before) / width
        return steps

    def compare(self, geometry: Geometry) -> list[SampleComparison]:
        """The pixels, the row profile and the column profile."""
        return [
            self._compare_pixels(geometry),
            *(self._compare_profile(geometry, n) for n in (0, 1)),
        ]

    def _compare_pixels(self, geometry: Geometry) -> SampleComparison:
        rows, columns = self._positions
        seen, slopes = np.empty(rows.size), np.empty((4, rows.size))
        swap = geometry.field_swap
        fields = np.full(rows.size, -1) if swap is None else self._parities ^ swap
        places = geometry.rows.place(rows), geometry.columns.place(columns)
        _read(self.luma, *places, fields, seen, slopes)
        slopes[1] = slopes[0] * _from_centre(rows, geometry.rows)
        slopes[3] = slopes[2] * _from_centre(columns, geometry.columns)
        return SampleComparison(self._pixels, seen, slopes, PIXEL_NOISE)

    def _compare_profile(self, geometry: Geometry, which: int) -> SampleComparison:
        axis, joins = geometry[:2][which], self.edges[which][1:-1]
        places = axis.place(joins) + np.array([[-0.5], [0], [0.5]])
        before, seen, after = self.seen_steps(which, places, self.sample.layout.band * axis.scale)
        slopes = np.zeros((4, joins.size))
        slopes[2 * which] = np.where(np.isnan(after - before), 0, after - before)
        slopes[2 * which + 1] = slopes[2 * which] * _from_centre(joins, axis)
        return SampleComparison(self.steps[which], seen, slopes, PROFILE_NOISE)


def _from_centre(positions: Values, axis: Axis) -> Values:
    return (2 * positions + 1) / axis.source_size - 1


@kernel
def _read(
    luma: Luma,
    rows: Values,
    columns: Values,
    fields: NDArray[np.int64],
    seen: Values,
    slopes: Values,
) -> None:
    # A slope spans two pixels, so it shares no noise with the value, which would bias the fit.
    for n in range(rows.size):
        y, x, field = rows[n], columns[n], fields[n]
        if 3 <= y < luma.shape[0] - 4 and 1 <= x < luma.shape[1] - 2:
            seen[n] = _between(luma, y, x, field)
            slopes[0, n] = (_between(luma, y + 1, x, field) - _between(luma, y - 1, x, field)) / 2
            slopes[2, n] = (_between(luma, y, x + 1, field) - _between(luma, y, x - 1, field)) / 2
        else:
            seen[n], slopes[0, n], slopes[2, n] = np.nan, 0, 0


@kernel
def _between(luma: Luma, y: float, x: float, field: int) -> float:
    """Bilinear, from the rows of one parity or, if `field` is -1, from all."""
    top, step = (int(y), 1) if field < 0 else (int((y - field) / 2) * 2 + field, 2)
    left = int(x)
    down, along = (y - top) / step, x - left
    upper = (1 - along) * luma[top, left] + along * luma[top, left + 1]
    lower = (1 - along) * luma[top + step, left] + along * luma[top + step, left + 1]
    return float((1 - down) * upper + down * lower)


@kernel
def _regress(
    sent: Values, seen: Values, steepness: Values, noise: float, errors: Values, weights: Values
) -> float:
    """Fit a line by reweighted least squares, finding the noise's variance on the way."""
    for n in range(sent.size):
        weights[n] = 0.0 if np.isnan(seen[n]) else 1.0
    gain, variance = 0.0, np.inf
    for _ in range(4):
        total = x = y = xx = xy = 1e-9
        for n in range(sent.size):
            if weights[n]:
                total += weights[n]
                x, y = x + weights[n] * seen[n], y + weights[n] * sent[n]
                xx, xy = xx + weights[n] * seen[n] ** 2, xy + weights[n] * seen[n] * sent[n]
        gain = max(xy - x * y / total, 0.0) / (xx - x * x / total + 1e-4 * total)
        offset, squares = (y - gain * x) / total, 0.0
        for n in range(sent.size):
            errors[n] = sent[n] - gain * seen[n] - offset
            if weights[n]:
                squares += weights[n] * errors[n] ** 2
        variance = max(squares / total, noise**2)
        for n in range(sent.size):
            if weights[n]:
                expected = variance + steepness[n] * (PLACE_NOISE * gain) ** 2
                weights[n] = (FREEDOM + 1) / (FREEDOM * expected + errors[n] ** 2)
    return gain
