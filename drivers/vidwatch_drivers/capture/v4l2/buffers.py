"""A node's mapped buffers. Single- and multi-planar ones look alike from outside."""

import contextlib
from ctypes import c_int
from typing import Any

from vidwatch_drivers.capture.v4l2 import api
from vidwatch_drivers.capture.v4l2.mapping import Bytes, Mapping
from vidwatch_drivers.capture.v4l2.node import Node, is_multiplanar
from vidwatch_drivers.capture.v4l2.structs import (
    MAX_PLANES,
    v4l2_buffer,
    v4l2_plane,
    v4l2_requestbuffers,
)


class Buffers:
    """In the driver's own memory. Closing is safe at any stage of setting up."""

    memory = api.MEMORY_MMAP

    def __init__(self, node: Node, buffer_type: int) -> None:
        self._node, self._type = node, buffer_type
        self._multiplanar = is_multiplanar(buffer_type)
        self._maps: list[list[Mapping]] = []

    def request(self, count: int) -> int:
        """Asking for none frees them, and fails with EBUSY if another program is streaming."""
        wanted = v4l2_requestbuffers(count=count, type=self._type, memory=self.memory)
        return int(self._node.call(api.VIDIOC_REQBUFS, wanted).count)

    def allocate(self, count: int) -> list[v4l2_buffer]:
        buffers = []
        for index in range(self.request(count)):
            buffers.append(buffer := self._node.call(api.VIDIOC_QUERYBUF, self._blank(index)))
            self._maps.append([])
            for plane in self._planes(buffer):
                self._maps[-1].append(self._map(index, plane))
        return buffers

    def start(self) -> None:
        self._node.call(api.VIDIOC_STREAMON, c_int(self._type))

    def take(self) -> v4l2_buffer | None:
        try:
            return self._node.call(api.VIDIOC_DQBUF, self._blank(0))
        except BlockingIOError:
            return None

    def give(self, buffer: v4l2_buffer) -> None:
        """The kernel writes to `buffer`, so read what is wanted of it first."""
        self._node.call(api.VIDIOC_QBUF, buffer)

    def mapped(self, index: int) -> list[Bytes]:
        return [mapping.bytes for mapping in self._maps[index]]

    def filled(self, buffer: v4l2_buffer) -> list[range]:
        """Where each plane's data lies."""
        return [
            range(plane.data_offset if self._multiplanar else 0, plane.bytesused)
            for plane in self._planes(buffer)
        ]

    def copy_out(self, buffer: v4l2_buffer, copies: list[Bytes]) -> list[int]:
        """One bulk copy a plane, since mapped memory may be uncached. Returns the bytes copied."""
        counts = []
        planes = zip(self.filled(buffer), self.mapped(buffer.index), copies, strict=False)
        for span, mapped, copy in planes:
            data = mapped[span.start : span.stop][: len(copy)]
            copy[: len(data)] = data
            counts.append(len(data))
        return counts

    def copy_in(self, buffer: v4l2_buffer, data: Bytes) -> None:
        mapped = self.mapped(buffer.index)[0]
        count = self._planes(buffer)[0].bytesused = min(len(data), len(mapped))
        mapped[:count] = data[:count]

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._node.call(api.VIDIOC_STREAMOFF, c_int(self._type))
        while self._maps:
            for mapped in self._maps.pop():
                mapped.close()
        with contextlib.suppress(OSError):
            self.request(0)

    def _map(self, index: int, plane: v4l2_buffer | v4l2_plane) -> Mapping:
        offset = plane.m.mem_offset if self._multiplanar else plane.m.offset
        return self._node.system.map(self._node.descriptor, offset, plane.length)

    def _blank(self, index: int) -> v4l2_buffer:
        buffer = v4l2_buffer(index=index, type=self._type, memory=self.memory)
        if self._multiplanar:
            buffer.m.planes, buffer.length = (v4l2_plane * MAX_PLANES)(), MAX_PLANES
        return buffer

    def _planes(self, buffer: v4l2_buffer) -> list[Any]:
        if self._multiplanar:
            return [buffer.m.planes[index] for index in range(buffer.length)]
        return [buffer]
