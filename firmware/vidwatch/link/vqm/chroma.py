"""The VQM's colour features: the mean Cb and Cr of each block over a second.

Chroma is read where the capture device left it. It is never unpacked, enlarged or registered: a
map says which sample lies under each luma pixel.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidwatch.frame import Plane
from vidwatch.kernels.compile import any_layout, lean_kernel, no_plane
from vidwatch.kernels.vectors import LANES, cast, load, load_every_other, prefetch, store, zeros
from vidwatch.link.vqm.grid import BLOCK, Grid, block_means, strip_starts
from vidwatch.picture.unpack import ChromaMap

_NARROW_LINES = 16  # of 12-bit samples, in a 16-bit sum


class ChromaTask(NamedTuple):
    one: Plane
    other: Plane
    alternates: bool  # their samples lie by turns, and are summed so
    top: int  # the luma row at which the first strip begins
    rows: NDArray[np.int64]
    starts: NDArray[np.int64]
    left: int
    sums: NDArray[np.uint32]


def _no_chroma(size: int) -> ChromaTask:
    plane, lines = any_layout(np.zeros((2, 4), f"u{size}")), np.zeros(0, np.int64)
    return ChromaTask(plane, plane, False, 0, lines, lines, 0, no_plane(np.uint32))


NO_CHROMA = {size: _no_chroma(size) for size in (1, 2)}  # by the size of a sample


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
        self._alternating = 0  # 1 if Cb comes first, -1 if Cr does
        self._empty = True

    def clear(self) -> None:
        self._sums.fill(0)
        self._empty = True

    def task(self, cb: Plane, cr: Plane) -> ChromaTask:
        """To add one picture's."""
        if not cb.shape == cr.shape == self.shape:
            raise ValueError(f"need chroma of {self.shape}: {cb.shape}, {cr.shape}")
        if self._empty:
            self._alternating, self._empty = _alternation(cb, cr), False
        one, other = (cr, cb) if self._alternating < 0 else (cb, cr)
        planes = any_layout(one), any_layout(other), self._alternating != 0
        rest = self._grid.top - 1, self._rows, self._starts, self._first, self._sums
        return ChromaTask._make(planes + rest)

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
    step = cb.strides[1]
    apart = 2 * (cr.ctypes.data - cb.ctypes.data)
    return (apart == step) - (apart == -step)


@lean_kernel
def sum_chroma(task: ChromaTask, first_row: int, stop_row: int) -> None:
    """The strips that these rows of the luma complete."""
    one, other, alternates, top, rows, starts, left, sums = task
    first = np.searchsorted(starts[1:], first_row - top, "right")
    stop = np.searchsorted(starts[1:], stop_row - top, "right")
    planes = 2 if alternates else 1
    width = sums.shape[1] // 2 * planes
    for at in range(0, sums.shape[1] if stop > first else 0, max(1, width)):
        pair = other if at else one, other if at or alternates else one
        strips = starts[first : stop + 1]
        _sum_strips(*pair, planes, rows, strips, left, width, sums[first:stop], at)


@lean_kernel
def _sum_strips(
    one: Plane,
    other: Plane,
    planes: int,
    rows: NDArray[np.int64],
    starts: NDArray[np.int64],
    left: int,
    width: int,
    sums: NDArray[np.uint32],
    at: int,
) -> None:
    """With `planes` 2, the sums alternate between one plane and the other."""
    step = one.strides[1] // planes
    # Vectors need the samples evenly spaced in memory. Any other layout goes sample by sample.
    apart = np.int64(other.ctypes.data - one.ctypes.data)
    is_even = one.strides == other.strides and apart == step * (planes - 1)
    is_dense, is_packed = step == one.itemsize, step == 2 * one.itemsize
    # The last sample is left out, as a vector of every other one reads beyond it.
    in_vectors = (width - 1) // LANES * LANES if is_even and (is_dense or is_packed) else 0
    most_lines, shift = _NARROW_LINES if one.itemsize > 1 else BLOCK, planes - 1
    for strip in range(starts.size - 1):
        for first in range(starts[strip], starts[strip + 1], most_lines):
            lines = rows[first : min(first + most_lines, starts[strip + 1])]
            for x in range(0, in_vectors, LANES):
                column, total = left + (x >> shift), zeros(np.uint16)
                for row in lines:
                    prefetch(one, (row, column + 4 * LANES))
                    place = row, column
                    values = load(one, place) if is_dense else load_every_other(one, place)
                    total += cast(values, np.uint16)
                store(sums, (strip, at + x), load(sums, (strip, at + x)) + cast(total, np.uint32))
            for x in range(in_vectors, width):
                plane, column, rest = other if x & shift else one, left + (x >> shift), 0
                for row in lines:
                    rest += plane[np.uint64(row), np.uint64(column)]
                sums[strip, at + x] += rest
