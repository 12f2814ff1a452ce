"""Memory for pictures, used again so that it costs no allocation and no page faults."""

import math
import weakref
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

CACHE_LINE = 64  # bytes; a vector that lies across two is slower to load and store
ROOMIEST = 1.25  # times the size that is wanted; a crop changes it a little


class BufferPool:
    """For any thread. A buffer comes back by itself, once nothing has a view of it."""

    def __init__(self, spare: int) -> None:
        self._spare: deque[NDArray[np.uint8]] = deque(maxlen=spare)

    def take(self, shape: tuple[int, ...], kind: DTypeLike = np.uint8) -> NDArray[Any]:
        """It holds whatever it last did."""
        count = math.prod(shape)
        memory = self._memory(count * np.dtype(kind).itemsize)
        # Through a memoryview, so that views keep this array alive and not only its memory.
        lent = np.frombuffer(memory.data, kind, count)
        weakref.finalize(lent, self._spare.append, memory).atexit = False
        return lent.reshape(shape)

    def _memory(self, size: int) -> NDArray[np.uint8]:
        for _ in range(len(self._spare)):
            try:
                memory = self._spare.pop()
            except IndexError:  # another thread has taken it
                break
            if size <= memory.size <= ROOMIEST * size:
                return memory
            self._spare.appendleft(memory)
        # The kernel supplies its pages as they are first written, so over several frames.
        memory = np.empty(size + CACHE_LINE, np.uint8)
        return memory[-memory.ctypes.data % CACHE_LINE :][:size]


# What a link lets go of at a new stream, crop or correction, it takes again at the next frame.
PLANES = BufferPool(spare=6)
