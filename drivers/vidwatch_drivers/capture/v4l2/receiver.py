"""The part of a device that faces the cable: its signal, its timings and its EDID."""

import errno
from ctypes import c_uint8, c_uint64
from dataclasses import dataclass, field
from fractions import Fraction

from vidwatch.ports import NoSignal
from vidwatch_drivers.capture.v4l2 import api
from vidwatch_drivers.capture.v4l2.edid import BLOCK
from vidwatch_drivers.capture.v4l2.node import ABSENT, Node
from vidwatch_drivers.capture.v4l2.structs import (
    v4l2_control,
    v4l2_dv_timings,
    v4l2_edid,
    v4l2_event,
    v4l2_event_subscription,
    v4l2_input,
)
from vidwatch_drivers.video.rates import tidy_rate

NO_CABLE = "no cable, or the source is switched off"
NO_PICTURE = "no signal: the source sends no picture"
NO_EDID = "no signal: no EDID is loaded, so the source sees no display; capturing loads one"
UNSTABLE = "unstable signal: the receiver cannot lock to it"


@dataclass(frozen=True, slots=True)
class Timings:
    """A detected mode. `height` and `rate` are a frame's."""

    width: int
    height: int
    interlaced: bool
    rate: Fraction = field(compare=False)  # a measured pixel clock wanders
    raw: v4l2_dv_timings = field(compare=False)

    def __str__(self) -> str:
        scan, pictures = ("i", 2 * self.rate) if self.interlaced else ("p", self.rate)
        return f"{self.width}x{self.height}{scan}{round(float(pictures), 2):g}"


class VideoReceiver:
    """`node` is the video node, with `port` its input; or a bridge's own node, with pad 0."""

    def __init__(self, node: Node, port: int) -> None:
        self.node, self._port = node, port

    def detect(self) -> Timings | None:
        """None if the device does not tell its timings. Raises NoSignal saying what is wrong."""
        raw = v4l2_dv_timings()
        try:
            self.node.call(api.VIDIOC_QUERY_DV_TIMINGS, raw)
        except OSError as error:
            if error.errno in ABSENT:
                self._check_status()
                return None
            if error.errno == errno.ENOLINK:
                raise NoSignal(self._why_no_link()) from None
            if error.errno == errno.ENOLCK:
                raise NoSignal(UNSTABLE) from None
            if error.errno == errno.ERANGE:
                raise NoSignal(_unsupported(_timings(raw))) from None
            raise
        return _timings(raw)

    def adopt(self, timings: Timings) -> None:
        """A driver never changes to new timings by itself."""
        try:
            self.node.call(api.VIDIOC_S_DV_TIMINGS, timings.raw)
        except OSError as error:
            if error.errno in (errno.ERANGE, errno.EINVAL):
                raise NoSignal(_unsupported(timings)) from None
            if error.errno not in ABSENT:
                raise

    def adopt_standard(self) -> int:
        """Follow an analogue input's television standard. Returns it, or 0 for other inputs."""
        if not self._input().capabilities & api.IN_CAP_STD:
            return 0
        standard = self.node.ask(api.VIDIOC_G_STD, c_uint64()) or c_uint64()
        sensed = self.node.ask(api.VIDIOC_QUERYSTD, c_uint64())
        if sensed and not sensed.value & standard.value:
            self.node.call(api.VIDIOC_S_STD, sensed)
            return sensed.value
        return standard.value

    def subscribe(self) -> bool:
        """Ask to be told of a lost signal or a new mode; False if this driver never tells."""
        wanted = v4l2_event_subscription(type=api.EVENT_SOURCE_CHANGE, id=self._port)
        return self.node.ask(api.VIDIOC_SUBSCRIBE_EVENT, wanted) is not None

    def has_changed(self) -> bool:
        try:
            self.node.call(api.VIDIOC_DQEVENT, v4l2_event())
        except FileNotFoundError:
            return False
        return True

    def edid(self) -> bytes | None:
        """Empty if none is loaded; None if the device takes none."""
        count = self.node.ask(api.VIDIOC_G_EDID, v4l2_edid(pad=self._port))
        if count is None or not count.blocks:
            return None if count is None else b""
        data = (c_uint8 * (BLOCK * count.blocks))()
        self.node.call(api.VIDIOC_G_EDID, v4l2_edid(pad=self._port, blocks=count.blocks, edid=data))
        return bytes(data)

    def load_edid(self, edid: bytes) -> None:
        """Only if it differs: writing drops hot-plug, which disturbs the feed being watched."""
        if self.edid() != edid:
            data = (c_uint8 * len(edid)).from_buffer_copy(edid)
            request = v4l2_edid(pad=self._port, blocks=len(edid) // BLOCK, edid=data)
            try:
                self.node.call(api.VIDIOC_S_EDID, request)
            except OSError as error:
                raise NoSignal(f"{self.node.path} refuses the EDID: {error.strerror}") from None

    def _input(self) -> v4l2_input:
        return self.node.ask(api.VIDIOC_ENUMINPUT, v4l2_input(index=self._port)) or v4l2_input()

    def _check_status(self) -> None:
        status = self._input().status
        if status & api.IN_ST_NO_POWER:
            raise NoSignal(NO_CABLE)
        if status & api.IN_ST_NO_SIGNAL:
            raise NoSignal(NO_PICTURE)
        if status & (api.IN_ST_NO_H_LOCK | api.IN_ST_NO_V_LOCK | api.IN_ST_NO_SYNC):
            raise NoSignal(UNSTABLE)

    def _why_no_link(self) -> str:
        power = self.node.ask(api.VIDIOC_G_CTRL, v4l2_control(id=api.CID_DV_RX_POWER_PRESENT))
        if power is not None and not power.value:
            return NO_CABLE
        return NO_EDID if self.edid() == b"" else NO_PICTURE


def _timings(raw: v4l2_dv_timings) -> Timings:
    bt = raw.bt
    columns = bt.width + bt.hfrontporch + bt.hsync + bt.hbackporch
    lines = bt.height + bt.vfrontporch + bt.vsync + bt.vbackporch
    if bt.interlaced:
        lines += bt.il_vfrontporch + bt.il_vsync + bt.il_vbackporch
    rate = Fraction(bt.pixelclock, columns * lines or 1)
    if bt.flags & api.DV_FL_REDUCED_FPS and bt.flags & api.DV_FL_CAN_REDUCE_FPS:
        rate *= Fraction(1000, 1001)
    return Timings(bt.width, bt.height, bool(bt.interlaced), tidy_rate(rate, 5e-3), raw)


def _unsupported(timings: Timings) -> str:
    if not timings.width:  # on an error, the kernel may hand back nothing
        return "unsupported mode: it is interlaced, or outside this receiver's range"
    if timings.interlaced:
        return f"unsupported mode: {timings}; this receiver takes no such interlaced input"
    return f"unsupported mode: {timings} is outside this receiver's range"
