"""The VQM's colour features: the mean Cb and Cr of each block over a second.

Chroma is read where the capture device left it. It is never unpacked, enlarged or registered: a
map says which sample lies under each luma pixel.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vidwatch.features.kernel import flattened, kernel
from vidwatch.features.vectors import LANES, cast, load, load_every_other, prefetch, store
from vidwatch.features.vqm_grid import BLOCK, Grid
from vidwatch.features.vqm_strips import block_means, strip_starts
from vidwatch.frame import Plane, VideoFormat

_NARROW_LINES = 16  # of 12-bit samples, in a 16-bit sum


@dataclass(frozen=True, slots=True)
class ChromaMap:
    """For each row and column of the luma that is measured, that of a picture in `format`."""

    format: VideoFormat
    rows: NDArray[np.int64]
    columns: NDArray[np.int64]
    gain: float = 1.0  # undoes a change between full and limited range

    @classmethod
    def plain(cls, format: VideoFormat) -> "ChromaMap":
        return cls(format, np.arange(format.height), np.arange(format.width))


class ChromaSums:
    """The sums of one second, for chroma planes of one shape."""

    def __init__(self, grid: Grid, where: ChromaMap, shape: tuple[int, ...]) -> None:
        self.where, self.shape = where, shape
        self._grid = grid
        self._starts = strip_starts(grid.rows)
        rows, columns = grid.region.inset(-1, -1).slices
        self._rows = _subsampled(where.rows[rows], where.format.height, shape[0])
        self._columns = _subsampled(where.columns[columns], where.format.width, shape[1])
        self._first = int(self._columns.min())
        self._width = int(self._columns.max()) + 1 - self._first
        # Cb and Cr side by side, or alternating if that is how they come.
        self._sums = np.zeros((self._starts.size - 1, 2 * self._width), np.uint32)
        self._narrow = np.zeros(2 * self._width, np.uint16)
        self._alternating = 0  # 1 if Cb comes first, -1 if Cr does
        self._empty = True

    def clear(self) -> None:
        self._sums.fill(0)
        self._empty = True

    def add(self, cb: Plane, cr: Plane) -> None:
        if not cb.shape == cr.shape == self.shape:
            raise ValueError(f"need chroma of {self.shape}: {cb.shape}, {cr.shape}")
        alternating = _alternation(cb, cr)
        if self._empty:
            self._alternating, self._empty = alternating, False
        if alternating and alternating == self._alternating:
            self._add(cb if alternating > 0 else cr, 2, 0)
        elif self._alternating:  # the layout has changed in mid second
            self._add(np.stack((cb, cr)[:: self._alternating], axis=2)[:, :, 0], 2, 0)
        else:
            self._add(cb, 1, 0)
            self._add(cr, 1, self._width)

    def _add(self, plane: Plane, planes: int, at: int) -> None:
        """With `planes` 2, the samples halfway between this plane's are summed too."""
        samples, pitch, step = flattened(plane, planes)
        offsets = self._rows * pitch + self._first * planes * step
        narrow = self._narrow[: self._width * planes]
        _sum_strips(samples, offsets, step, self._starts, narrow, self._sums, at)

    def means(self, frames: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Cb and Cr by (shift, row, column), on the 8-bit scale and about 0."""
        unit = frames << (self.where.format.depth - 8)
        columns = self._columns - self._first
        both = (columns, columns + self._width)
        if self._alternating:
            both = (2 * columns, 2 * columns + 1)
        starts = strip_starts(self._grid.columns)[:-1]
        pieces = (
            np.add.reduceat(self._sums.take(which, axis=1), starts, axis=1, dtype=np.uint32)
            for which in both[:: self._alternating or 1]
        )
        cb, cr = ((block_means(p / unit, self._grid) - 128) * self.where.gain for p in pieces)
        return cb, cr


def _subsampled(indices: NDArray[np.int64], luma_size: int, size: int) -> NDArray[np.int64]:
    return np.clip(indices // max(1, round(luma_size / size)), 0, size - 1)


def _alternation(cb: Plane, cr: Plane) -> int:
    """1 if each Cr sample lies halfway to the next Cb, as in UYVY or NV12; -1 if the reverse."""
    pitch, step = cb.strides
    if cb.strides != cr.strides or min(pitch, step) <= 0 or (pitch | step // 2) % cb.itemsize:
        return 0
    apart = 2 * (cr.ctypes.data - cb.ctypes.data)
    return (apart == step) - (apart == -step)


@kernel
def _sum_strips(
    samples: Plane,
    offsets: NDArray[np.int64],
    step: int,
    starts: NDArray[np.int64],
    narrow: NDArray[np.uint16],
    sums: NDArray[np.uint32],
    at: int,
) -> None:
    # The last sample is left to the plain loop, as a vector of every other one reads beyond it.
    in_vectors = (narrow.size - 1) // LANES * LANES if step <= 2 else 0
    most_lines = _NARROW_LINES if samples.itemsize > 1 else BLOCK
    for strip in range(starts.size - 1):
        for first in range(starts[strip], starts[strip + 1], most_lines):
            y, stop = first, min(first + most_lines, starts[strip + 1])
            while y < stop:
                times = 2 if y + 1 < stop and offsets[y + 1] == offsets[y] else 1  # as in 4:2:0
                line, ahead = offsets[y], offsets[min(y + 2, offsets.size - 1)]
                for x in range(0, in_vectors, LANES):
                    prefetch(samples, ahead + step * x)
                    if step == 1:
                        values = load(samples, line + x)
                    else:
                        values = load_every_other(samples, line + 2 * x)
                    store(narrow, x, load(narrow, x) + cast(values, np.uint16) * times)
                for x in range(in_vectors, narrow.size):
                    narrow[x] += samples[line + step * x] * times
                y += times
            for x in range(narrow.size):
                sums[strip, np.uint64(at + x)] += narrow[x]
                narrow[x] = 0
