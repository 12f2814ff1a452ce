"""Uncoded video in a container, as a capture card's feeder sends it. It needs no decoding."""

from typing import Any

import av
import numpy as np

from vidwatch.frame import Plane
from vidwatch_drivers.video.presenter import Shown


class PacketLayout:
    """Where the planes lie in a packet, learnt from one that went through the decoder."""

    def __init__(self, packet: "av.Packet[Any]", shown: Shown) -> None:
        self._size, self._format, self._source = packet.size, shown.format, shown.source
        unit = packet.time_base  # not a Fraction in every PyAV
        self._unit = (unit.numerator, unit.denominator) if unit else None
        self._places = [
            (plane.shape, plane.dtype, plane.ctypes.data - packet.buffer_ptr, plane.strides)
            for plane in shown.planes
            if plane is not None
        ]

    @classmethod
    def of(cls, packet: "av.Packet[Any]", shown: Shown) -> "PacketLayout | None":
        """None unless the picture was shown where it lay."""
        whole = np.frombuffer(memoryview(packet), np.uint8)
        planes = (plane for plane in shown.planes if plane is not None)
        if shown.damaged or not all(np.may_share_memory(plane, whole) for plane in planes):
            return None
        return cls(packet, shown)

    def show(self, packet: "av.Packet[Any]") -> Shown | None:
        """None for one that is not like the first."""
        pts, unit = packet.pts, self._unit
        if packet.size != self._size or packet.is_corrupt or pts is None or unit is None:
            return None
        data = memoryview(packet)
        planes: list[Plane] = [
            np.ndarray(shape, kind, data, offset, strides)
            for shape, kind, offset, strides in self._places
        ]
        luma, cb, cr = planes if len(planes) > 1 else (planes[0], None, None)
        pts_s = pts * unit[0] / unit[1]
        return Shown(self._format, (luma, cb, cr), pts_s, False, self._source)
