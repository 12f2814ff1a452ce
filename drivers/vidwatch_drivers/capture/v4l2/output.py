"""Sending video to a V4L2 output device, such as an SDI card or v4l2loopback."""

import contextlib
import select
from pathlib import Path

import numpy as np

from vidwatch.frame import Frame, Scan, VideoFormat
from vidwatch.ports import NoSignal
from vidwatch_drivers.capture.v4l2 import api, formats
from vidwatch_drivers.capture.v4l2.buffers import Buffers
from vidwatch_drivers.capture.v4l2.layouts import LAYOUTS, Memory
from vidwatch_drivers.capture.v4l2.node import LINUX, Identity, Node, System, explain
from vidwatch_drivers.capture.v4l2.structs import v4l2_buffer
from vidwatch_drivers.video.planes import SD_LINES, at_depth, chroma_as

BUFFERS = 4
WAIT_S = 0.5
CODES = ("UYVY", "YUYV", "YVYU", "VYUY")
FIELDS = {
    Scan.PROGRESSIVE: api.FIELD_NONE,
    Scan.TOP_FIRST: api.FIELD_INTERLACED_TB,
    Scan.BOTTOM_FIRST: api.FIELD_INTERLACED_BT,
}


class V4l2Output:
    """Sends 8-bit 4:2:2. Making one opens nothing."""

    def __init__(self, path: Path, system: System = LINUX) -> None:
        self._path, self._system = path, system
        self._stream: _Stream | None = None
        self._open = contextlib.ExitStack()

    def write(self, frame: Frame) -> None:
        """Raises OSError, saying why, if the frame was not sent; a later call opens afresh."""
        try:
            if self._stream is None or self._stream.format != frame.format:
                self.close()
                node = self._open.enter_context(Node(self._path, self._system))
                self._stream = _Stream(node, frame.format, self._open)
            self._stream.send(frame)
        except (OSError, NoSignal) as error:
            self.close()
            reason = explain(self._path, error) if isinstance(error, OSError) else str(error)
            raise OSError(reason) from None

    def close(self) -> None:
        self._stream = None
        self._open.close()


class _Stream:
    def __init__(self, node: Node, format: VideoFormat, stack: contextlib.ExitStack) -> None:
        self.format, self._node = format, node
        buffer_type = Identity(node, output=True).buffer_type
        if buffer_type is None:
            raise NoSignal(f"{node.path} is not a video output device")
        self._memory = Memory(self._agree_format(buffer_type))
        self._planes = LAYOUTS[self._memory.format.code].unpacker(self._memory)()
        formats.agree_rate(node, buffer_type, format.rate)
        self._buffers = Buffers(node, buffer_type)
        stack.callback(self._buffers.close)
        self._unused = self._buffers.allocate(BUFFERS)
        self._started = False

    def send(self, frame: Frame) -> None:
        assert self._planes
        for target, plane in zip(
            self._planes, (frame.luma, *chroma_as(frame, (1, 2))), strict=True
        ):
            assert target is not None
            np.copyto(target, at_depth(plane, frame.format.depth, 8), casting="unsafe")
        buffer = self._unused.pop(0) if self._unused else self._returned()
        self._buffers.copy_in(buffer, self._memory.data[0])
        buffer.flags, buffer.field = 0, self._memory.format.field
        buffer.timestamp.tv_sec, buffer.timestamp.tv_usec = divmod(round(1e6 * frame.time_s), 10**6)
        self._buffers.give(buffer)
        if not self._started:
            self._buffers.start()
            self._started = True

    def _returned(self) -> v4l2_buffer:
        self._node.system.poll({self._node.descriptor: select.POLLOUT}, WAIT_S)
        if (buffer := self._buffers.take()) is None:
            raise NoSignal(f"{self._node.path} takes no more frames")
        return buffer

    def _agree_format(self, buffer_type: int) -> formats.BufferFormat:
        format, offered = self.format, formats.offered_codes(self._node, buffer_type)
        wanted = formats.BufferFormat(
            next((code for code in CODES if code in offered), CODES[0]),
            format.width,
            format.height,
            FIELDS[format.scan],
            api.COLORSPACE_SMPTE170M if format.height <= SD_LINES else api.COLORSPACE_REC709,
            api.QUANTIZATION_FULL_RANGE if format.full_range else api.QUANTIZATION_LIM_RANGE,
        )
        granted = formats.set_format(self._node, buffer_type, wanted)
        if (
            granted.code not in CODES
            or (granted.width, granted.height) != (format.width, format.height)
            or granted.field not in (api.FIELD_ANY, api.FIELD_INTERLACED, *FIELDS.values())
        ):
            raise NoSignal(
                f"{self._node.path} does not take {format} as 4:2:2 frames; "
                f"it is set to {granted.width}x{granted.height} {granted.code}"
            )
        return granted
