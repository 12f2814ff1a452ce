"""The VQM's colour features: the mean Cb and Cr of each block over a second.

Chroma is read where the capture device left it. It is never unpacked, enlarged or registered: a
map says which sample lies under each luma pixel.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from vidwatch.features.kernel import kernel
from vidwatch.features.vqm_grid import Grid
from vidwatch.features.vqm_strips import block_means, strip_starts
from vidwatch.frame import Plane, VideoFormat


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
        width = int(self._columns.max()) + 1 - self._first
        self._sums = np.zeros((2, self._starts.size - 1, width), np.uint32)

    def clear(self) -> None:
        self._sums.fill(0)

    def add(self, cb: Plane, cr: Plane) -> None:
        if not cb.shape == cr.shape == self.shape:
            raise ValueError(f"need chroma of {self.shape}: {cb.shape}, {cr.shape}")
        if cb.strides != cr.strides or min(cb.strides) <= 0 or cb.strides[0] % cb.itemsize:
            cb, cr = np.ascontiguousarray(cb), np.ascontiguousarray(cr)  # no device does this
        pitch, step = (stride // cb.itemsize for stride in cb.strides)
        span = (cb.shape[0] - 1) * pitch + (cb.shape[1] - 1) * step + 1
        blue, red = (
            as_strided(plane, (span,), (cb.itemsize,), writeable=False) for plane in (cb, cr)
        )
        offsets = self._rows * pitch + self._first * step
        _sum_strips(blue, red, offsets, step, self._starts, self._sums)

    def means(self, frames: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Cb and Cr by (shift, row, column), on the 8-bit scale and about 0."""
        unit = frames << (self.where.format.depth - 8)
        cb, cr = (
            (block_means(sums.take(self._columns - self._first, axis=1), self._grid) / unit - 128)
            * self.where.gain
            for sums in self._sums
        )
        return cb, cr


def _subsampled(indices: NDArray[np.int64], luma_size: int, size: int) -> NDArray[np.int64]:
    return np.clip(indices // max(1, round(luma_size / size)), 0, size - 1)


@kernel
def _sum_strips(
    cb: Plane,
    cr: Plane,
    offsets: NDArray[np.int64],
    step: int,
    starts: NDArray[np.int64],
    sums: NDArray[np.uint32],
) -> None:
    for strip in range(starts.size - 1):
        for y in range(starts[strip], starts[strip + 1]):
            _add_line(sums[0, strip], cb[offsets[y] :], step)
            _add_line(sums[1, strip], cr[offsets[y] :], step)


@kernel
def _add_line(sums: NDArray[np.uint32], line: Plane, step: int) -> None:
    # Planar, NV12 and packed 4:2:2. A step that is known when compiling lets the loop vectorise.
    if step == 1:
        for x in range(sums.size):
            sums[x] += line[x]
    elif step == 2:
        for x in range(sums.size):
            sums[x] += line[np.uint64(2 * x)]
    elif step == 4:
        for x in range(sums.size):
            sums[x] += line[np.uint64(4 * x)]
    else:
        for x in range(sums.size):
            sums[x] += line[step * x]
