"""Which memory a device captures into, and whether a frame is read there or copied out first."""

import contextlib
from collections.abc import Iterator
from typing import Literal

from vidwatch.ports import NoSignal
from vidwatch_drivers.capture.v4l2.buffers import Buffers
from vidwatch_drivers.capture.v4l2.formats import BufferFormat
from vidwatch_drivers.capture.v4l2.heap import HeapBuffers, heaps
from vidwatch_drivers.capture.v4l2.layouts import LAYOUTS, Memory, Unpack
from vidwatch_drivers.capture.v4l2.node import Identity, Node
from vidwatch_drivers.capture.v4l2.structs import v4l2_buffer
from vidwatch_drivers.video.planes import Planes

Way = Literal["heap", "mapped", "copied"]

BUFFERS = 8
FEWEST_TO_HOLD_ONE = 4  # with fewer, the driver could run dry while we work on one


class Intake:
    """Making one queues the buffers, and `stack` frees them. No `way` means the quickest."""

    def __init__(
        self, node: Node, format: BufferFormat, way: Way | None, stack: contextlib.ExitStack
    ) -> None:
        layout = LAYOUTS[format.code]
        self._copy = Memory(format)
        self._unpack_copy = layout.unpacker(self._copy)
        self._held: v4l2_buffer | None = None
        self.buffers, name, is_cached, count = _queued(node, way, stack)
        self._in_place: list[tuple[Memory, Unpack]] = []
        if is_cached and layout.only_views and count >= FEWEST_TO_HOLD_ONE:
            memories = (Memory(format, self.buffers.mapped(index)) for index in range(count))
            self._in_place = [(memory, layout.unpacker(memory)) for memory in memories]
        self.description = f"{count} {name}, {'read in place' if self._in_place else 'copied'}"

    def unpack(self, buffer: v4l2_buffer) -> Planes | None:
        """None if it is short or damaged. The planes hold until `release`; `buffer` may not."""
        spans = self.buffers.filled(buffer)
        if self._in_place and not any(span.start for span in spans):
            memory, unpack = self._in_place[buffer.index]
            memory.used, self._held = [len(span) for span in spans], buffer
        else:
            memory, unpack = self._copy, self._unpack_copy
            memory.used = self.buffers.copy_out(buffer, memory.data)
            self.buffers.give(buffer)
        return unpack() if memory.is_whole else None

    def release(self) -> None:
        held, self._held = self._held, None
        if held:
            self.buffers.give(held)


def _queued(
    node: Node, way: Way | None, stack: contextlib.ExitStack
) -> tuple[Buffers, str, bool, int]:
    """The first buffers that the driver accepts, their name, if they are cached, and how many."""
    refusal = "this kernel has none"
    for buffers, name, is_cached in _choices(node, way):
        with contextlib.ExitStack() as attempt:
            attempt.callback(buffers.close)
            try:
                granted = buffers.allocate(BUFFERS)
                for buffer in granted:
                    buffers.give(buffer)
            except OSError as error:
                if not isinstance(buffers, HeapBuffers):
                    raise
                refusal = f"{name}: {error.strerror}"
                continue
            stack.enter_context(attempt.pop_all())
            return buffers, name, is_cached, len(granted)
    raise NoSignal(f"no DMA heap serves {node.path} ({refusal}); take out `buffers: heap`")


def _choices(node: Node, way: Way | None) -> Iterator[tuple[Buffers, str, bool]]:
    identity = Identity(node)
    assert identity.buffer_type is not None
    # The kernel fills a USB device's buffers with the CPU, and a PC's DMA keeps the cache right.
    is_cached = way == "mapped" or (not way and (identity.on_usb or node.system.has_coherent_dma))
    if way == "heap" or not (way or is_cached):
        for heap in heaps(node.system):
            yield HeapBuffers(node, identity.buffer_type, heap), f"from the heap {heap.name}", True
    if way != "heap":
        yield Buffers(node, identity.buffer_type), "of the driver's", is_cached
