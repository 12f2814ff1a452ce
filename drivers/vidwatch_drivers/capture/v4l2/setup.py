"""From a closed device to one that streams."""

import contextlib
import errno
from ctypes import c_int
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

from vidwatch.errors import InputError
from vidwatch.frame import VideoFormat
from vidwatch.ports import NoSignal
from vidwatch_drivers.capture.v4l2 import api, edid, formats
from vidwatch_drivers.capture.v4l2.bridge import Bridge, bridge_before, find_bridges
from vidwatch_drivers.capture.v4l2.buffers import Buffers
from vidwatch_drivers.capture.v4l2.fields import scan_of
from vidwatch_drivers.capture.v4l2.intake import Intake, Way
from vidwatch_drivers.capture.v4l2.lanes import lanes_of
from vidwatch_drivers.capture.v4l2.layouts import LAYOUTS, is_full_range
from vidwatch_drivers.capture.v4l2.node import Identity, Node, System
from vidwatch_drivers.capture.v4l2.receiver import Timings, VideoReceiver

UNCLAIMED_RATE = Fraction(25)  # until it is measured


@dataclass(frozen=True, slots=True)
class CaptureOptions:
    device: Path | int  # a video node, or which HDMI bridge
    connector: int | None = None
    mode: VideoFormat | None = None  # for devices that do not detect their own
    pixel_format: str | None = None
    lanes: int | None = None
    edid: Path | None = None
    keep_edid: bool = False
    buffers: Way | None = None


def video_node(device: Path | int, system: System) -> Path:
    if isinstance(device, Path):
        return device
    bridges = find_bridges(system)
    if device >= len(bridges):
        raise NoSignal(
            f"no device: HDMI bridge {device} was not found; check its ribbon cable, the "
            "tc358743 overlay in config.txt, and that the user has the group video"
        )
    return bridges[device].video


class Device:
    """An open capture node and its receiver. Making one changes nothing on the device."""

    def __init__(self, path: Path, system: System, stack: contextlib.ExitStack) -> None:
        self.node = stack.enter_context(Node(path, system))
        self.identity = Identity(self.node)
        if self.identity.buffer_type is None:
            raise NoSignal(f"{path} is not a video capture device; `vidwatch devices` lists those")
        self.buffer_type = self.identity.buffer_type
        self.bridge: Bridge | None = None if self.identity.on_usb else bridge_before(path, system)
        self.connector = (self.node.ask(api.VIDIOC_G_INPUT, c_int()) or c_int()).value
        self.pipeline = self.bridge if self.identity.needs_pipeline else None
        if self.pipeline:
            self.receiver = VideoReceiver(
                stack.enter_context(Node(self.pipeline.subdevice, system)), 0
            )
        else:
            self.receiver = VideoReceiver(self.node, self.connector)

    def select(self, connector: int) -> None:
        if connector != self.connector:
            if self.node.ask(api.VIDIOC_S_INPUT, c_int(connector)) is None:
                raise NoSignal(f"no device: {self.node.path} has no connector {connector}")
            self.connector, self.receiver = connector, VideoReceiver(self.node, connector)


class Setup:
    """Brings a device to the brink of streaming. `stack` undoes as much as was done."""

    def __init__(self, device: Device, options: CaptureOptions, stack: contextlib.ExitStack):
        self._device, self._options, self._node = device, options, device.node
        # Find out now if it is in use: setting a bridge's format would halt the other's stream.
        Buffers(device.node, device.buffer_type).request(0)
        self._lanes = device.bridge and lanes_of(device.bridge, device.node.system, options.lanes)
        if options.connector is not None:
            device.select(options.connector)
        self._load_edid()
        self.timings = device.receiver.detect()
        if self.timings:
            if self._lanes:
                self._lanes.refuse_excess(self.timings)
            device.receiver.adopt(self.timings)
        standard = device.receiver.adopt_standard()
        self.buffer_format, rate = self._agree_format(self.timings)
        self.format = self._video_format(rate, analogue_525=bool(standard & api.STD_525_60))
        self.intake = Intake(device.node, self.buffer_format, options.buffers, stack)

    def start(self) -> None:
        try:
            self.intake.buffers.start()
        except OSError as error:
            # The Pi 5's driver says EINVAL where others say EPIPE.
            if error.errno == errno.EPIPE or (error.errno == errno.EINVAL and self._device.bridge):
                raise NoSignal(
                    f"the media pipeline to {self._node.path} refuses to start: its links, sizes "
                    "or colourspaces disagree (`media-ctl -p` shows them)"
                ) from None
            if error.errno == errno.ENOSPC:
                raise NoSignal(
                    f"the USB bus has no room for {self.format}; use another port or a lower mode"
                ) from None
            raise

    def _load_edid(self) -> None:
        options, lanes, receiver = self._options, self._lanes, self._device.receiver
        if options.edid:
            receiver.load_edid(_read_edid(options.edid))
        elif not options.keep_edid and (lanes or receiver.edid() == b""):
            count = min(options.lanes or 4, lanes.count if lanes else 4)
            receiver.load_edid(edid.bridge_edid(count))

    def _agree_format(self, timings: Timings | None) -> tuple[formats.BufferFormat, Fraction]:
        node, kind, mode = self._node, self._device.buffer_type, self._options.mode
        now = formats.current_format(node, kind)
        size, in_fields = (now.width, now.height), now.field == api.FIELD_ALTERNATE
        if source := timings or mode:
            size = source.width, source.height // (2 if in_fields else 1)
        if self._device.pipeline:
            self._device.pipeline.set_up(node.system, *size)
        wanted = formats.BufferFormat("UYVY", *size, now.field if in_fields else api.FIELD_ANY)
        asked_rate = None
        if self._device.bridge:
            wanted = replace(wanted, field=api.FIELD_NONE, colorspace=api.COLORSPACE_SMPTE170M)
        else:
            chosen = self._options.pixel_format
            usable = [chosen] if chosen else list(LAYOUTS)
            offered = formats.offered_codes(node, kind)
            if mode and not timings:
                size = formats.nearest_size(node, kind, wanted, [c for c in usable if c in offered])
            code, asked_rate = formats.best_code(
                node, offered, usable, size, mode.rate if mode else None
            )
            wanted = replace(wanted, code=code, width=size[0], height=size[1])
        granted = formats.set_format(node, kind, wanted)
        if granted.code not in LAYOUTS:
            raise NoSignal(f"unsupported mode: the pixel format {granted.code} cannot be read")
        rate = timings.rate if timings else formats.agree_rate(node, kind, asked_rate)
        return granted, rate or asked_rate or UNCLAIMED_RATE

    def _video_format(self, rate: Fraction, *, analogue_525: bool) -> VideoFormat:
        granted = self.buffer_format
        try:
            return VideoFormat(
                granted.width,
                granted.height * (2 if granted.field == api.FIELD_ALTERNATE else 1),
                rate,
                LAYOUTS[granted.code].depth,
                is_full_range(granted),
                scan_of(granted.field, analogue_525=analogue_525),
            )
        except InputError as error:
            raise NoSignal(f"unsupported mode: {error}") from None


def _read_edid(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(edid.BLOCK * edid.MAX_BLOCKS + 1)
    except OSError as error:
        raise NoSignal(f"the EDID {path} cannot be read: {error.strerror}") from None
    if not edid.is_edid(data):
        raise NoSignal(f"{path} is not a binary EDID of 1 to 8 blocks with right checksums")
    return data
