"""ATIS-0100017 clause 7 over several frames: the part of the picture that is worth measuring."""

from collections.abc import Iterator, Sequence

import numpy as np

from vidwatch.link.calibration.match import Geometry, Match
from vidwatch.link.calibration.sample import profiles
from vidwatch.link.vqm.grid import made_even
from vidwatch.picture.borders import (
    BLACK,
    DISPLAYED_BORDER,
    Borders,
    Means,
    borders_of,
    dark_borders,
    find_borders,
    has_overscan,
    inside,
    least_borders,
)
from vidwatch.region import Region

SAFETY_MARGIN = (1, 5, 1, 5)  # 7.1.2
RAMP = (2, 4, 2, 4)  # beside an edge that the link has blanked
MAX_BLANKED = 1 / 8  # of a side; a link that blanks more has a fault, which must stay in view


class Edges:
    """The edges of the frames at both ends. Regions are in the source's pixels."""

    def __init__(self, matches: Sequence[Match], geometry: Geometry) -> None:
        self._samples = [match.sample for match in matches]
        self._axes = geometry[:2]
        height, width = (axis.source_size for axis in self._axes)
        self._size, self._sides = (width, height), np.array([height, width] * 2)
        (top, bottom), (left, right) = (axis.covered() for axis in self._axes)
        self._lost = borders_of(Region(top, left, bottom, right), width, height)
        whole = [np.arange(axis.received_size + 1) for axis in self._axes]
        self._means = [
            [
                np.interp(axis.places(), np.arange(line.size), line)
                for axis, line in zip(self._axes, profiles(match.luma, *whole), strict=True)
            ]
            for match in matches
        ]

    def valid_region(self, gain: float, offset: float) -> Region:
        """What holds picture at both ends, in at least one of the frames."""
        start = np.maximum(self._source_borders(), self._lost)
        found = np.min([find_borders(*means, start) for means in self._seen(gain, offset)], axis=0)
        borders: Borders = np.where(found - start > MAX_BLANKED * self._sides, start, found)
        if has_overscan(*self._size):
            return made_even(inside(borders + np.array(SAFETY_MARGIN), *self._size))
        return inside(borders, *self._size)

    def unblanked(self, gain: float, offset: float) -> Region | None:
        """All but the edges where the source has picture and the link has put black."""
        sent = np.min([sample.dark_borders for sample in self._samples], axis=0)
        seen = np.min([dark_borders(*means, BLACK) for means in self._seen(gain, offset)], axis=0)
        newly_black = seen - np.maximum(sent, self._lost)
        blanked = (newly_black > 0) & (newly_black <= MAX_BLANKED * self._sides)
        # A scaler mixes the picture's edge with the border that it puts round it.
        bordered = [
            axis.scale != 1 and 1 < axis.places()[end] < axis.received_size - 2
            for end in (0, -1)
            for axis in self._axes
        ]
        borders = np.where(blanked, seen + RAMP, np.where(bordered, RAMP, 0))
        return inside(borders, *self._size) if borders.any() else None

    def _source_borders(self) -> Borders:
        borders: Borders = np.min([sample.borders for sample in self._samples], axis=0)
        if not has_overscan(*self._size):
            return borders
        # Bars come in pairs. Black that is far wider than that opposite belongs to the scene.
        allowance = (DISPLAYED_BORDER * self._sides).astype(int)
        borders = np.minimum(borders, np.roll(borders, 2) + allowance)
        least = least_borders(*self._size)
        left, most = (self._sides - b - np.roll(b, 2) for b in (borders, least))
        borders = np.where(2 * left < most, least, borders)
        return borders_of(made_even(inside(borders, *self._size)), *self._size)

    def _seen(self, gain: float, offset: float) -> Iterator[tuple[Means, Means]]:
        """Each frame's row and column means. Black may have come before the gain or after."""
        for both in self._means:
            rows, columns = (np.minimum(means, (means - offset) / gain) for means in both)
            yield rows, columns
