"""The features of NTIA's Fast Low Bandwidth VQM (ITU-T J.249 annex C).

The frame path only adds each picture to a sum and measures its motion. The second's sum is then
handed over whole, to be filtered on another thread.
"""

import math
import weakref
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from vidwatch.features.kernel import kernel
from vidwatch.features.picture import Picture, Unpacker
from vidwatch.features.registration import RegisteredPicture
from vidwatch.features.vqm_chroma import ChromaMap, ChromaSums
from vidwatch.features.vqm_edges import edge_features
from vidwatch.features.vqm_grid import Grid, motion_lag, second_frames
from vidwatch.features.vqm_strips import UNSHIFTED
from vidwatch.frame import Frame, VideoFormat

BUFFERS = 3  # one being filled, and two seconds' grace for the thread that filters


@dataclass(frozen=True, slots=True)
class BlockFeatures:
    """One second. Arrays are by (row, column) for a source, (shift, row, column) if received."""

    grid: Grid
    si: NDArray[np.float64]
    hv: NDArray[np.float64]
    y: NDArray[np.float64]
    cb: NDArray[np.float64]
    cr: NDArray[np.float64]


class _Sums:
    def __init__(self, shape: tuple[int, int]) -> None:
        self.luma = np.zeros(shape, np.uint16)  # holds 257 frames
        self.chroma: ChromaSums | None = None
        self.borrower: weakref.ref[PendingSecond] | None = None

    @property
    def free(self) -> bool:
        return self.borrower is None or self.borrower() is None


class PendingSecond:
    """A whole second's sums. They go back to the extractor when filtered or dropped."""

    def __init__(self, grid: Grid, frames: int, received: bool, sums: _Sums) -> None:
        self._grid, self._frames, self._received, self._sums = grid, frames, received, sums
        self._features: BlockFeatures | None = None
        sums.borrower = weakref.ref(self)

    def features(self) -> BlockFeatures:
        """Takes milliseconds, mostly without the GIL. Any one thread may call it."""
        if self._features is None:
            si, hv, y = edge_features(self._sums.luma, self._frames, self._grid)
            chroma = self._sums.chroma
            cb, cr = chroma.means(self._frames) if chroma else (np.zeros_like(y),) * 2
            shifts = slice(None) if self._received else UNSHIFTED
            self._features = BlockFeatures(self._grid, *(f[shifts] for f in (si, hv, y, cb, cr)))
            self._sums.borrower = None
        return self._features


class VqmExtractor:
    def __init__(self, format: VideoFormat, grid: Grid, *, received: bool) -> None:
        if not grid.fits(format):
            raise ValueError(f"{grid} does not fit in {format}")
        self.grid = grid
        self._shape = (format.height, format.width)
        self._received = received
        self._frames, self._lag = second_frames(format.fps), motion_lag(format.fps)
        self._plain_chroma = ChromaMap.plain(format)
        self._area = grid.region.inset(-grid.reach - 1, -grid.reach - 1)
        self._buffers = [_Sums((self._area.height, self._area.width)) for _ in range(BUFFERS)]
        self._filling: _Sums | None = None
        self._expected = (0, 0)  # frame number and position

    def add(self, picture: Picture, position: int) -> tuple[float | None, PendingSecond | None]:
        """Take the frame at `position` in its second, from 0; return its ati, and the second.

        There is no ati until 0.2 s after a gap, and no second unless every frame of it came.
        """
        if picture.luma.shape != self._shape:
            raise ValueError(f"need a picture of {self._shape}: {picture.luma.shape}")
        if position == 0:
            self._filling = next((sums for sums in self._buffers if sums.free), None)
        elif (picture.number, position) != self._expected:
            self._filling = None
        self._expected = (picture.number + 1, position + 1)

        if self._filling and not self._add_chroma(self._filling, picture, first=position == 0):
            self._filling = None
        sums, earlier = self._filling, picture.earlier(self._lag)
        squares = _add_luma(
            picture.luma,
            picture.luma if earlier is None else earlier,
            (self._area.top, self._area.left, self._area.height, self._area.width),
            self.grid.reach + 1,
            sums.luma if sums else _NO_SUM,
            position == 0,
        )
        ati = None if earlier is None else math.sqrt(squares / self.grid.region.area)
        if sums is None or position < self._frames - 1:
            return ati, None
        self._filling = None
        return ati, PendingSecond(self.grid, self._frames, self._received, sums)

    def _add_chroma(self, sums: _Sums, picture: Picture, *, first: bool) -> bool:
        """False if the chroma is not laid out as it was when the second began."""
        if picture.cb is None or picture.cr is None:
            if first:
                sums.chroma = None
            return sums.chroma is None
        where = picture.chroma if isinstance(picture, RegisteredPicture) else self._plain_chroma
        chroma = sums.chroma
        if chroma is None or chroma.where is not where or chroma.shape != picture.cb.shape:
            if not first:
                return False
            chroma = sums.chroma = ChromaSums(self.grid, where, picture.cb.shape)
        elif first:
            chroma.clear()
        chroma.add(picture.cb, picture.cr)
        return True


_NO_SUM = np.zeros((0, 0), np.uint16)


@kernel
def _add_luma(
    luma: NDArray[np.uint8],
    earlier: NDArray[np.uint8],
    area: tuple[int, int, int, int],
    margin: int,
    total: NDArray[np.uint16],
    first: bool,
) -> int:
    """Add the area to `total`, unless that is empty; sum the squared change inside the margin."""
    top, left, height, width = area
    squares = 0
    for y in range(height):
        if total.size:
            line, sums = luma[top + y, left:], total[y]
            keep = np.uint16(0 if first else 0xFFFF)
            for x in range(width):
                sums[x] = (sums[x] & keep) + line[x]
        if margin <= y < height - margin:
            now, before = luma[top + y, left + margin :], earlier[top + y, left + margin :]
            in_row = np.int32(0)
            for x in range(width - 2 * margin):
                change = np.int32(np.int32(now[x]) - np.int32(before[x]))
                in_row = np.int32(in_row + change * change)
            squares += int(in_row)
    return squares


def warm_up() -> None:
    """Compile every kernel of the VQM."""
    for depth, kind in ((8, np.uint8), (10, np.uint16)):
        format = VideoFormat(96, 96, Fraction(1), depth)
        plane = np.zeros((96, 96), kind)
        picture = Unpacker(format).unpack(Frame(format, plane, plane, plane, 0, 0.0))
        _, second = VqmExtractor(format, Grid(3, 3, 3, 3, 2), received=True).add(picture, 0)
        assert second is not None
        second.features()
