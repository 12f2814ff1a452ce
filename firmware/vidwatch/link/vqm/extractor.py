"""The features of NTIA's Fast Low Bandwidth VQM (ITU-T J.249 annex C).

The frame path only adds each picture to a sum and measures its motion. The second's sum is then
handed over whole, to be filtered on another thread.
"""

import math
import weakref
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidwatch.buffers import PLANES
from vidwatch.frame import VideoFormat
from vidwatch.kernels.compile import lean_kernel, no_plane
from vidwatch.kernels.vectors import LANES, cast, load, prefetch, store
from vidwatch.link.masks import disjoint
from vidwatch.link.vqm.chroma import ChromaSums, ChromaTask
from vidwatch.link.vqm.edges import edge_features
from vidwatch.link.vqm.grid import UNSHIFTED, Grid, motion_lag, second_frames
from vidwatch.picture.motion import NO_CHANGE, ChangeTask, sum_change
from vidwatch.picture.unpack import ChromaMap, CorrectedPicture, Picture
from vidwatch.region import Region

BUFFERS = 3  # one being filled, and two seconds' grace for the thread that filters
MOST_PICTURES = 257  # that a sum of 16 bits holds
GROUP = 5  # frames added at once, which spares the sum four trips to memory and back


@dataclass(frozen=True, slots=True)
class BlockFeatures:
    """One second. Arrays are by (row, column) for a source, (shift, row, column) if received."""

    grid: Grid
    si: NDArray[np.float64]
    hv: NDArray[np.float64]
    y: NDArray[np.float64]
    cb: NDArray[np.float64]
    cr: NDArray[np.float64]


class LumaTask(NamedTuple):
    lumas: tuple[NDArray[np.uint8], ...]  # GROUP of them, of which the first `taken` are added
    taken: int
    top: int
    left: int
    is_first: bool
    total: NDArray[np.uint16]


NO_LUMAS = LumaTask((no_plane(),) * GROUP, 0, 0, 0, False, no_plane(np.uint16))


class VqmTasks(NamedTuple):
    lumas: LumaTask = NO_LUMAS
    change: ChangeTask = NO_CHANGE
    chroma: ChromaTask | None = None
    ends_second: bool = False


class _Sums:
    def __init__(self, shape: tuple[int, int]) -> None:
        self.luma = PLANES.take(shape, np.uint16)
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
    def __init__(
        self,
        format: VideoFormat,
        grid: Grid,
        received_fps: float | None = None,
        masks: tuple[Region, ...] = (),
    ) -> None:
        """A receiver gives the rate of its own pictures, which are in the source's `format`."""
        if not grid.fits(format):
            raise ValueError(f"{grid} does not fit in {format}")
        self.grid = grid
        self._shape = (format.height, format.width)
        self._received = received_fps is not None
        self._frames, self._lag = second_frames(format.fps), motion_lag(received_fps or format.fps)
        self._slack = int(abs((received_fps or format.fps) / format.fps - 1) > 0.01)  # a cadence
        self._plain_chroma = ChromaMap.plain(format)
        self._region, self._masked = grid.region, disjoint(masks, grid.region)
        self._pixels = grid.region.area
        self._area = grid.region.inset(-grid.reach - 1, -grid.reach - 1)
        self._buffers: list[_Sums] = []
        self._filling: _Sums | None = None
        self._count = 0  # of the pictures in it
        self._last = (-1, -1)  # picture, and the source frame that it showed

    def tasks(self, picture: Picture, before: int, shown: int, after: int) -> VqmTasks:
        """For a picture that shows a source frame. Its luma need not have been filled yet.

        `before` and `after` are the source frames that its neighbours show.
        """
        if picture.luma.shape != self._shape:
            raise ValueError(f"need a picture of {self._shape}: {picture.luma.shape}")
        second = shown // self._frames
        if is_first := before // self._frames != second:
            self._filling, self._count = self._free_sums(), 0
        elif (
            picture.number != self._last[0] + 1
            or abs(before - self._last[1]) > self._slack
            or self._count >= MOST_PICTURES
        ):
            self._filling = None
        self._last, self._count = (picture.number, shown), self._count + 1

        chroma, lumas, is_last = None, NO_LUMAS, after // self._frames != second
        if self._filling and not self._suits_chroma(self._filling, picture, first=is_first):
            self._filling = None
        if (sums := self._filling) and sums.chroma:
            assert picture.cb is not None and picture.cr is not None
            chroma = sums.chroma.task(picture.cb, picture.cr)
        if sums and (is_last or self._count % GROUP == 0):
            lumas = self._group(sums, picture, self._count - 1)
        earlier = picture.earlier(self._lag)
        change = (
            NO_CHANGE if earlier is None else ChangeTask.of(picture.luma, earlier, self._region)
        )
        return VqmTasks(lumas, change, chroma, is_last)

    def result(self, done: VqmTasks, change: int) -> tuple[float | None, PendingSecond | None]:
        """The picture's ati, and the second that it ends. `change` is what its task added up to.

        There is no ati until 0.2 s after a gap, and no second unless every picture of it came.
        """
        ati = second = None
        if done.change is not NO_CHANGE:
            luma, earlier, _ = done.change
            for part in self._masked:
                change -= sum_change(ChangeTask.of(luma, earlier, part), 0, len(luma))
            ati = math.sqrt(change / self._pixels)
        if done.ends_second and (sums := self._filling):
            self._filling, second = (
                None,
                PendingSecond(self.grid, self._count, self._received, sums),
            )
        return ati, second

    def _free_sums(self) -> _Sums | None:
        sums = next((each for each in self._buffers if each.free), None)
        if sums is None and len(self._buffers) < BUFFERS:
            self._buffers.append(sums := _Sums((self._area.height, self._area.width)))
        return sums

    def _group(self, sums: _Sums, picture: Picture, position: int) -> LumaTask:
        count = position % GROUP + 1
        if len(picture.past) < count - 1:
            self._filling = None  # the link's correction has changed
            return NO_LUMAS
        lumas = (picture.luma, *picture.past, *[picture.luma] * GROUP)[:GROUP]
        return LumaTask(lumas, count, self._area.top, self._area.left, position < GROUP, sums.luma)

    def _suits_chroma(self, sums: _Sums, picture: Picture, *, first: bool) -> bool:
        """False if the chroma is not laid out as it was when the second began."""
        if picture.cb is None or picture.cr is None:
            if first:
                sums.chroma = None
            return sums.chroma is None
        if self._plain_chroma.format.depth != picture.format.depth:  # the ends' may differ
            self._plain_chroma = ChromaMap.plain(picture.format)
        where = picture.chroma if isinstance(picture, CorrectedPicture) else self._plain_chroma
        chroma = sums.chroma
        if chroma is None or chroma.where is not where or chroma.shape != picture.cb.shape:
            if not first:
                return False
            sums.chroma = ChromaSums(self.grid, where, picture.cb.shape)
        elif first:
            chroma.clear()
        return True


@lean_kernel
def add_lumas(task: LumaTask, first_row: int, stop_row: int) -> None:
    lumas, count, top, left, is_first, total = task
    height, width = total.shape
    in_vectors = width - width % LANES
    keep = 0 if is_first else 0xFFFF
    for y in range(max(0, first_row - top), min(height, stop_row - top)):
        for x in range(0, in_vectors, LANES):
            prefetch(total, (y + 1, x))
            sums = load(total, (y, x)) & keep
            for n in range(GROUP):  # a constant, so that the loop is unrolled
                if n < count:
                    prefetch(lumas[n], (top + y + 1, left + x))
                    sums += cast(load(lumas[n], (top + y, left + x)), np.uint16)
            store(total, (y, x), sums)
        for x in range(in_vectors, width):
            total[y, x] &= keep
        for n in range(count):
            luma = lumas[n]
            for x in range(in_vectors, width):
                total[y, x] += luma[top + y, left + x]
