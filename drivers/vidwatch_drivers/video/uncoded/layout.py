"""Showing a picture where it lies."""

from typing import Any

import av
import numpy as np
from numpy.typing import NDArray

from vidwatch.frame import Plane
from vidwatch_drivers.video.presenter import Shown


class PacketLayout:
    """Where the planes lie in a packet, learnt from one that went through the decoder."""

    def __init__(self, packet: "av.Packet[Any]", shown: Shown) -> None:
        self.size, self._format, self._source = packet.size, shown.format, shown.source
        # The time base is not a Fraction in every PyAV.
        self._seconds, self._ticks = packet.time_base.numerator, packet.time_base.denominator
        self._luma, *self._chroma = (
            (plane.shape, plane.dtype, plane.ctypes.data - packet.buffer_ptr, plane.strides)
            for plane in shown.planes
            if plane is not None
        )

    @classmethod
    def of(cls, packet: "av.Packet[Any]", shown: Shown) -> "PacketLayout | None":
        """None unless the picture was shown where it lay."""
        whole = np.frombuffer(memoryview(packet), np.uint8)
        planes = (plane for plane in shown.planes if plane is not None)
        if shown.damaged or not all(np.may_share_memory(plane, whole) for plane in planes):
            return None
        return cls(packet, shown) if packet.time_base else None

    def show_packet(self, packet: "av.Packet[Any]") -> Shown | None:
        """None for one that is not like the first."""
        if packet.size != self.size or packet.is_corrupt or (pts := packet.pts) is None:
            return None
        return self.show(memoryview(packet), pts)

    def show(self, data: memoryview | NDArray[np.uint8], pts: int) -> Shown:
        shape, kind, offset, strides = self._luma
        luma: Plane = np.ndarray(shape, kind, data, offset, strides)
        cb: Plane | None = None
        cr: Plane | None = None
        if self._chroma:
            (shape, kind, cb_offset, cb_strides), (_, _, cr_offset, cr_strides) = self._chroma
            cb = np.ndarray(shape, kind, data, cb_offset, cb_strides)
            cr = np.ndarray(shape, kind, data, cr_offset, cr_strides)
        pts_s = pts * self._seconds / self._ticks
        return Shown(self._format, (luma, cb, cr), pts_s, False, self._source)
