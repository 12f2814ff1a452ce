"""Memory for pictures, used again so that a frame takes no allocation and no page faults."""

import sys

import numpy as np
from numpy.typing import NDArray

MOST_KEPT = 8  # more than a pipe's queue holds


class BufferPool:
    """A buffer comes back by itself, once nothing has a view of it."""

    def __init__(self) -> None:
        self._buffers = [np.empty(0, np.uint8)]
        self._unused = self._holders(0)

    def take(self, size: int) -> NDArray[np.uint8]:
        buffers = self._buffers
        free = next((n for n in range(len(buffers)) if self._holders(n) == self._unused), None)
        if free is not None and buffers[free].size == size:
            return buffers[free]
        new = np.empty(size, np.uint8)
        if free is not None:
            buffers[free] = new
        elif len(buffers) < MOST_KEPT:
            buffers.append(new)
        return new

    def _holders(self, index: int) -> int:
        return sys.getrefcount(self._buffers[index])
