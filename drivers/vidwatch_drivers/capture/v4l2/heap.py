"""Capture buffers from a DMA heap, which the CPU reads through its cache.

A Pi's own capture buffers are uncached, and one read of them takes about half a frame period.
"""

import contextlib
import os
from pathlib import Path

from vidwatch_drivers.capture.v4l2 import api
from vidwatch_drivers.capture.v4l2.buffers import Buffers
from vidwatch_drivers.capture.v4l2.mapping import Mapping
from vidwatch_drivers.capture.v4l2.node import Node, System
from vidwatch_drivers.capture.v4l2.structs import (
    dma_buf_sync,
    dma_heap_allocation_data,
    v4l2_buffer,
    v4l2_plane,
)

# Raspberry Pi OS's choice for the board; the contiguous heap under each of its names; and
# scattered pages, which a receiver with no IOMMU refuses when they are queued.
HEAPS = ("vidbuf_cached", "linux,cma", "default_cma_region", "reserved", "system")


def heaps(system: System) -> list[Path]:
    present = {path.name: path for path in system.find("/dev/dma_heap/*")}
    return [present[name] for name in HEAPS if name in present]


class HeapBuffers(Buffers):
    """The driver does not keep the cache right for these, so each read lies between two syncs."""

    memory = api.MEMORY_DMABUF

    def __init__(self, node: Node, buffer_type: int, heap: Path) -> None:
        super().__init__(node, buffer_type)
        self._heap, self._system = heap, node.system
        self._descriptors: dict[int, list[int]] = {}
        self._being_read: set[int] = set()

    def take(self) -> v4l2_buffer | None:
        if buffer := super().take():
            self._sync(buffer, api.DMA_BUF_SYNC_START)
            self._being_read.add(buffer.index)
        return buffer

    def give(self, buffer: v4l2_buffer) -> None:
        if buffer.index in self._being_read:
            self._being_read.remove(buffer.index)
            self._sync(buffer, api.DMA_BUF_SYNC_END)
        super().give(buffer)

    def close(self) -> None:
        super().close()
        while self._descriptors:
            for descriptor in self._descriptors.popitem()[1]:
                with contextlib.suppress(OSError):
                    self._system.close(descriptor)

    def _map(self, index: int, plane: v4l2_buffer | v4l2_plane) -> Mapping:
        wanted = dma_heap_allocation_data(len=plane.length, fd_flags=os.O_RDWR | os.O_CLOEXEC)
        with Node(self._heap, self._system) as heap:
            plane.m.fd = heap.call(api.DMA_HEAP_IOCTL_ALLOC, wanted).fd
        self._descriptors.setdefault(index, []).append(wanted.fd)
        return self._system.map(wanted.fd, 0, plane.length)

    def _sync(self, buffer: v4l2_buffer, edge: int) -> None:
        for descriptor in self._descriptors[buffer.index]:
            request = dma_buf_sync(edge | api.DMA_BUF_SYNC_READ)
            self._system.ioctl(descriptor, api.DMA_BUF_IOCTL_SYNC, request)
