"""Frames of any layout, unpacked once into planes that the extractors can read quickly."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import NDArray

from vidwatch.buffers import PLANES
from vidwatch.frame import Frame, Plane, VideoFormat
from vidwatch.kernels.compile import any_layout, kernel, unnamed
from vidwatch.kernels.copying import copy_rows
from vidwatch.picture.cells import Cells, CellTask, Luma, sum_cells

TI10_LAG = 5  # ATIS-0100017 5.2.2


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


@dataclass(slots=True)
class Picture:
    """An unpacked frame, valid until its unpacker is given the next one."""

    format: VideoFormat
    number: int
    luma: NDArray[np.uint8]  # on the 8-bit scale
    fine: Plane  # with all of `format.depth` bits; `luma` itself at 8
    cb: Plane | None
    cr: Plane | None
    cells: Cells
    past: tuple[NDArray[np.uint8], ...]  # newest first, and never across a gap

    def earlier(self, lag: int) -> NDArray[np.uint8] | None:
        return self.past[lag - 1] if 1 <= lag <= len(self.past) else None


@dataclass(slots=True)
class CorrectedPicture(Picture):
    """`cb` and `cr` are still the received picture's, and `chroma` says how to read them."""

    chroma: ChromaMap


# Does the task, which fills the picture's luma and cells. It may take sums of its own meanwhile.
Sweep = Callable[[Picture, CellTask], None]


def sweep_alone(picture: Picture, task: CellTask) -> None:
    sum_cells(unnamed(task), 0, picture.format.height)


class Unpacker:
    """Keeps as many frames as TI10 and the VQM's motion feature look back."""

    def __init__(self, format: VideoFormat, past: int = 0) -> None:
        """`past` keeps more."""
        self.format = format
        self._reach = max(TI10_LAG, math.ceil(format.rate / 5), past)
        self._ring: list[Luma] = []  # taken at the first frame, when its forerunner has gone
        self._deep: Plane | None = None
        self._cells = Cells(format.width, format.height)
        self._known = 0
        self._next_number: int | None = None

    def unpack(self, frame: Frame, sweep: Sweep = sweep_alone) -> Picture:
        luma, fine = self.claim()
        if frame.luma.shape != fine.shape or frame.luma.dtype != fine.dtype:
            raise ValueError(f"luma of {frame.luma.shape} {frame.luma.dtype} is not {self.format}")
        step = frame.luma.strides[1] / fine.itemsize  # 2 in UYVY
        if fine is luma and step in (1, 2):
            return self._measure(cast(Luma, frame.luma), frame, None, sweep)
        if step == 2:
            copy_rows(any_layout(frame.luma), 0, len(fine), fine, 0, 0)
        else:
            np.copyto(fine, frame.luma)
        if fine is not luma:
            _narrow(fine.reshape(-1), self.format.depth - 8, luma.reshape(-1))
        return self._measure(luma, frame, None, sweep)

    def claim(self) -> tuple[NDArray[np.uint8], Plane]:
        """The next picture's `luma` and `fine`, for a caller that fills them and calls `finish`."""
        if not self._ring:
            shape = self.format.height, self.format.width
            self._ring = list(PLANES.take((self._reach + 1, *shape)))  # one block has huge pages
            self._deep = PLANES.take(shape, np.uint16) if self.format.depth > 8 else None
        luma = self._ring[-1]
        return luma, luma if self._deep is None else self._deep

    @property
    def size(self) -> int:
        """The bytes that it takes at its first frame."""
        return (self._reach + 1 + 2 * (self.format.depth > 8)) * self.format.whole.area

    def finish(self, received: Picture, chroma: ChromaMap, sweep: Sweep) -> Picture:
        """The claimed planes now hold this picture, corrected."""
        return self._measure(self._ring[-1], received, chroma, sweep)

    def _measure(
        self, source: Luma, of: Frame | Picture, chroma: ChromaMap | None, sweep: Sweep
    ) -> Picture:
        """The claimed plane becomes the newest. It stands in for any that a gap has taken."""
        number = of.number
        known = min(self._known + 1, self._reach) if number == self._next_number else 0
        self._known, self._next_number = known, number + 1
        ring = self._ring
        ring.insert(0, luma := ring.pop())
        fine = luma if self._deep is None else self._deep
        parts = self.format, number, luma, fine, of.cb, of.cr, self._cells
        past = tuple(ring[1 : known + 1])
        picture = CorrectedPicture(*parts, past, chroma) if chroma else Picture(*parts, past)
        sweep(picture, self._cells.task(source, luma, ring[1 if known else 0]))
        return picture


@kernel
def _narrow(fine: Plane, extra_bits: int, luma: NDArray[np.uint8]) -> None:
    shift = np.uint32(extra_bits & 7)
    half = np.uint32(1 << shift >> 1)
    for n in range(luma.size):
        luma[n] = min(np.uint16(np.uint32(fine[n] + half) >> shift), np.uint16(255))
