"""Memory for pictures, used again so that it costs no allocation and no page faults."""

import math
import threading
import weakref
from concurrent.futures import Executor, Future
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

CACHE_LINE = 64  # bytes; a vector that lies across two is slower to load and store
# Frames for which work waits for its memory, in case the background is busy: about a second, or
# only a few if the link is not fully watched meanwhile.
PATIENT, HURRIED = 25, 3


class _Block:
    def __init__(self, size: int) -> None:
        memory = np.empty(size + CACHE_LINE, np.uint8)
        self.memory = memory[-memory.ctypes.data % CACHE_LINE :][:size]
        self.loans: dict[int, tuple[int, weakref.ref[NDArray[Any]]]] = {}  # by their start

    def gaps(self) -> list[tuple[int, int]]:
        """The size and the start of each run that is not lent."""
        found, at = [], 0
        for start, (size, lent) in sorted(self.loans.items()):
            if lent() is None:
                del self.loans[start]
            else:
                found.append((start - at, at))
                at = start + size
        return [*found, (self.memory.size - at, at)]


class BufferPool:
    """For any thread. A buffer comes back by itself, once nothing has a view of it.

    Buffers are cut from its blocks, so what one format lets go of serves any other that fits.
    """

    def __init__(self, spare: int) -> None:
        """Whenever it grows, it lets go of all but so many unused blocks."""
        self._spare, self._lock = spare, threading.Lock()
        self._blocks: list[_Block] = []
        self._growths = 0

    def take(self, shape: tuple[int, ...], kind: DTypeLike = np.uint8) -> NDArray[Any]:
        """It holds whatever it last did."""
        count = math.prod(shape)
        size = _whole_lines(count * np.dtype(kind).itemsize)
        with self._lock:
            block, start = self._tightest(size) or (self._add(_Block(size)), 0)
            # Through a memoryview, so that views keep this array alive and not only its memory.
            lent = np.frombuffer(block.memory.data, kind, count, start)
            block.loans[start] = size, weakref.ref(lent)
        return lent.reshape(shape)

    def has_room(self, size: int) -> bool:
        with self._lock:
            return self._tightest(_whole_lines(size)) is not None

    def stock(self, size: int) -> None:
        """Have so many bytes ready. The kernel supplies pages only as they are first written."""
        growths = self._growths
        if not self.has_room(size):
            block = _Block(_whole_lines(size))
            block.memory.fill(0)
            with self._lock:
                if growths == self._growths:  # else whoever wanted it may have stopped waiting
                    self._add(block)

    def _tightest(self, size: int) -> tuple[_Block, int] | None:
        found, least = None, math.inf
        for block in self._blocks:
            for room, start in block.gaps():
                if room == size:
                    return block, start
                if size < room < least:
                    found, least = (block, start), room
        return found

    def _add(self, new: _Block) -> _Block:
        unused = [block for block in self._blocks if not block.loans]
        for block in unused[: max(0, len(unused) - self._spare)]:
            self._blocks.remove(block)
        self._blocks.append(new)
        self._growths += 1
        return new


def _whole_lines(size: int) -> int:
    return max(1, -(-size // CACHE_LINE)) * CACHE_LINE


# Every plane of every input, link and pair.
PLANES = BufferPool(spare=3)


class Stocking:
    """Has the background make more planes ready, so that the frame path need not."""

    def __init__(self, background: Executor) -> None:
        self._background, self._refusals = background, 0
        self._job: Future[None] | None = None

    def is_ready(self, size: int, patience: int = PATIENT) -> bool:
        """Whether to take so many bytes now. If not, ask again with the next frame."""
        if not PLANES.has_room(size) and self._refusals < patience:
            if self._job is None or self._job.done():
                self._job = self._background.submit(PLANES.stock, size)
            if not self._job.done():
                self._refusals += 1
                return False
        if self._job:
            self._job.cancel()
        self._job, self._refusals = None, 0
        return True
