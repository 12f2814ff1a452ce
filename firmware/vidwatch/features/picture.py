"""Frames of any layout, unpacked once into planes that the extractors can read quickly."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from vidwatch.features.cells import Cells
from vidwatch.features.kernel import kernel
from vidwatch.frame import Frame, Plane, VideoFormat

TI10_LAG = 5  # ATIS-0100017 5.2.2


@dataclass(frozen=True, slots=True)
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


class Unpacker:
    """Keeps as many frames as TI10 and the VQM's motion feature look back."""

    def __init__(self, format: VideoFormat) -> None:
        self.format = format
        shape = (format.height, format.width)
        self._reach = max(TI10_LAG, math.ceil(format.rate / 5))
        # Filled now, so that the frame path takes no page faults.
        self._ring = [np.full(shape, 0, np.uint8) for _ in range(self._reach + 1)]
        self._deep = np.full(shape, 0, np.uint16) if format.depth > 8 else None
        self._cells = Cells(format.width, format.height)
        self._known = 0
        self._next_number: int | None = None

    def unpack(self, frame: Frame) -> Picture:
        luma, fine = self.claim()
        if frame.luma.shape != fine.shape or frame.luma.dtype != fine.dtype:
            raise ValueError(f"luma of {frame.luma.shape} {frame.luma.dtype} is not {self.format}")
        _copy(frame.luma, fine)
        if fine is not luma:
            _narrow(fine.reshape(-1), self.format.depth - 8, luma.reshape(-1))
        return self.finish(frame.number, frame.cb, frame.cr)

    def claim(self) -> tuple[NDArray[np.uint8], Plane]:
        """The next picture's `luma` and `fine`, for a caller that fills them and calls `finish`."""
        luma = self._ring[-1]
        return luma, luma if self._deep is None else self._deep

    def finish(self, number: int, cb: Plane | None, cr: Plane | None) -> Picture:
        luma, fine = self.claim()
        self._known = min(self._known + 1, self._reach) if number == self._next_number else 0
        self._next_number = number + 1
        past = tuple(self._ring[: self._known])
        self._ring.insert(0, self._ring.pop())
        self._cells.measure(luma, past[0] if past else luma)
        return Picture(self.format, number, luma, fine, cb, cr, self._cells, past)


def _copy(plane: Plane, out: Plane) -> None:
    row_bytes, sample_bytes = plane.strides
    size = plane.itemsize
    if sample_bytes == 2 * size and row_bytes > 0 and row_bytes % size == 0:
        # Packed 4:2:2. A step that is known when compiling lets the loop vectorise.
        pitch = row_bytes // size
        span = (plane.shape[0] - 1) * pitch + 2 * plane.shape[1] - 1
        _copy_every_other(as_strided(plane, (span,), (size,), writeable=False), pitch, out)
    else:
        np.copyto(out, plane)


@kernel
def _copy_every_other(packed: Plane, pitch: int, out: Plane) -> None:
    for y in range(out.shape[0]):
        line, row = packed[y * pitch :], out[y]
        for x in range(row.size):
            row[x] = line[np.uint64(2 * x)]


@kernel
def _narrow(fine: Plane, extra_bits: int, luma: NDArray[np.uint8]) -> None:
    shift = np.uint32(extra_bits & 7)
    half = np.uint32(1 << shift >> 1)
    for n in range(luma.size):
        luma[n] = min(np.uint16(np.uint32(fine[n] + half) >> shift), np.uint16(255))
