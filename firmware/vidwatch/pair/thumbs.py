"""Small copies of pictures, to tell which frame of one leg a frame of the other shows."""

import math

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import kernel
from vidwatch.picture.analyser import AnalysedFrame
from vidwatch.picture.cells import CELL_PIXELS

MOST_VALUES = 3600
STEPS = 4  # to a luma level
# Squared steps. Coding noise stays under the first; the second keeps local damage from counting
# for more than motion elsewhere.
NOISE, MOST = 6**2, 20**2

Thumb = NDArray[np.int16]
HELD_FRAMES = 2  # a picture may be repeated so often and still mark a moment


class ThumbMaker:
    def __init__(self, watched: NDArray[np.bool_]) -> None:
        """`watched` marks the 8x8 cells that count."""
        self._side = side = max(2, math.ceil(math.sqrt(watched.size / MOST_VALUES)))
        self._side = side = min(side, *watched.shape)
        self._shape = watched.shape[0] // side, watched.shape[1] // side
        self._watched = watched
        self.size = math.prod(self._shape)

    def of(self, frame: AnalysedFrame) -> Thumb | None:
        """None for a picture that marks no moment."""
        is_useless = frame.symptoms.empty or frame.symptoms.still_for > HELD_FRAMES
        return None if is_useless else self.thumb(frame.picture.cells.sums)

    def thumb(self, cell_sums: NDArray[np.int32]) -> Thumb:
        side, (rows, columns) = self._side, self._shape
        cells = (cell_sums * self._watched)[: rows * side, : columns * side]
        bands = cells.reshape(rows, side, -1).sum(1, dtype=np.int32)
        sums = sum(bands[:, offset::side] for offset in range(side))
        return np.ravel(sums * STEPS // (CELL_PIXELS * side**2)).astype(np.int16)


def distances(thumb: Thumb, others: Thumb, rows: NDArray[np.int64]) -> NDArray[np.float64]:
    """From a thumb to these rows of `others`, as a mean in squared levels."""
    if others.shape[1:] != thumb.shape or not ((rows >= 0) & (rows < len(others))).all():
        raise ValueError(f"{others.shape} does not hold these thumbs of {thumb.shape}")
    return _distances(thumb, others, rows) / (thumb.size * STEPS**2)


@kernel
def _distances(thumb: Thumb, others: Thumb, rows: NDArray[np.int64]) -> NDArray[np.int64]:
    totals = np.empty(rows.size, np.int64)
    for n in range(rows.size):
        other, total = others[rows[n]], np.int32(0)
        for x in range(thumb.size):
            step = np.int32(np.int32(thumb[x]) - np.int32(other[x]))
            square = min(max(np.int32(step * step), np.int32(NOISE)), np.int32(MOST))
            total = np.int32(total + square)
        totals[n] = total - NOISE * thumb.size
    return totals
