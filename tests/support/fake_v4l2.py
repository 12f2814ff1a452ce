"""A kernel with V4L2 devices, faked at the system calls, on a clock that only waiting moves.

It is strict where real drivers are: about the order of calls, busy queues, mapped buffers and the
CPU's cache.
"""

import errno
import fnmatch
import itertools
import os
import select
from collections import deque
from pathlib import Path

import numpy as np

from vidwatch_drivers.capture.reopening import ReopeningSource
from vidwatch_drivers.capture.v4l2 import api
from vidwatch_drivers.capture.v4l2.feed import V4l2Capture
from vidwatch_drivers.capture.v4l2.node import System, in_natural_order
from vidwatch_drivers.capture.v4l2.setup import CaptureOptions

REQUESTS = {
    number: name.removeprefix("VIDIOC_").removeprefix("MEDIA_IOC_").lower()
    for name, number in vars(api).items()
    if name.startswith(("VIDIOC_", "MEDIA_IOC_", "DMA_"))
}
VIDEO0 = Path("/dev/video0")


def refuse(code):
    raise OSError(code, os.strerror(code))


class FakeKernel(System):
    has_coherent_dma = False

    def __init__(self, nodes=None):
        self.nodes = {Path(path): node for path, node in (nodes or {}).items()}
        self.files = {}
        self.now_s = 1000.0
        self.descriptors = {}
        self.opened_s = []
        self._numbers = itertools.count(1)
        self.calls = []

    def source(self, device=VIDEO0, **options):
        capture = V4l2Capture(CaptureOptions(device, **options), self)
        return ReopeningSource("input", capture.open, clock=self)

    def open(self, path):
        self.opened_s.append(self.now_s)
        node = self.nodes.get(path) or refuse(errno.ENOENT)
        if node.forbidden:
            refuse(errno.EACCES)
        return self.install(node)

    def install(self, node):
        node.kernel = self
        self.descriptors[descriptor := next(self._numbers)] = node
        return descriptor

    def close(self, descriptor):
        del self.descriptors[descriptor]

    def ioctl(self, descriptor, request, argument):
        assert request >> 16 & 0x3FFF == len(bytes(argument)), "the wrong struct for this request"
        node, self.caller = self.descriptors[descriptor], descriptor
        if node not in self.nodes.values() and not isinstance(node, DmaBuffer):
            refuse(errno.ENODEV)
        self.calls.append(name := REQUESTS[request])
        if name in node.failures:
            refuse(node.failures[name])
        getattr(node, name, lambda _: refuse(errno.ENOTTY))(argument)

    def map(self, descriptor, offset, length):
        mapped = self.descriptors[descriptor].maps[offset] = FakeMapping(length)
        return mapped

    def poll(self, wanted, timeout_s):
        end_s = self.now_s + timeout_s
        while True:
            ready = {fd: self._events(fd) & (mask | select.POLLERR) for fd, mask in wanted.items()}
            if any(ready.values()) or self.now_s >= end_s:
                return {fd: events for fd, events in ready.items() if events}
            self.now_s = min(end_s, *(self.descriptors[fd].next_s() for fd in wanted))

    def _events(self, descriptor):
        node = self.descriptors[descriptor]
        return node.poll() if node in self.nodes.values() else select.POLLERR

    def find(self, pattern):
        paths = (path for path in (*self.nodes, *self.files) if fnmatch.fnmatch(path, pattern))
        return sorted(paths, key=in_natural_order)

    def device_number(self, path):
        nodes = list(self.nodes.values())
        return os.makedev(81, nodes.index(self.nodes[path])) if path in self.nodes else 0

    def read_bytes(self, path):
        return self.files[path]

    def monotonic(self):
        return self.now_s

    def sleep(self, seconds):
        self.now_s += seconds


class FakeMapping:
    def __init__(self, length):
        self.bytes, self.closed = np.zeros(length, np.uint8), False

    def close(self):
        self.bytes[:], self.closed = 0, True


class FakeNode:
    """Each ioctl is a method. `failures` maps a method's name to the errno that it gives."""

    forbidden = False

    def __init__(self):
        self.failures = {}

    def poll(self):
        return 0

    def next_s(self):
        return float("inf")


class Heap(FakeNode):
    """A DMA heap with `room` for so many buffers."""

    def __init__(self, contiguous=True, room=99, forbidden=False):
        super().__init__()
        self.contiguous, self.room, self.forbidden = contiguous, room, forbidden

    def dma_heap_ioctl_alloc(self, request):
        assert request.fd_flags == os.O_RDWR | os.O_CLOEXEC and not request.fd
        if (
            sum(vars(node).get("heap") is self for node in self.kernel.descriptors.values())
            >= self.room
        ):
            refuse(errno.ENOMEM)
        request.fd = self.kernel.install(DmaBuffer(self, request.len))


class DmaBuffer(FakeNode):
    """The device writes to `memory`. The CPU sees what was there at the last sync."""

    def __init__(self, heap, length):
        super().__init__()
        self.heap, self.memory, self.maps = heap, np.zeros(length, np.uint8), {}
        self.being_read = False

    def dma_buf_ioctl_sync(self, request):
        edge = api.DMA_BUF_SYNC_END if self.being_read else api.DMA_BUF_SYNC_START
        assert request.flags == edge | api.DMA_BUF_SYNC_READ
        self.being_read = not self.being_read
        if self.being_read:
            self.maps[0].bytes[:] = self.memory


class Hdmi(FakeNode):
    """An HDMI receiver. `mode` is width, height, frame rate and interlace, or an errno."""

    def __init__(self, mode=(64, 48, 50, False), edid=b"", progressive_only=True):
        super().__init__()
        self.mode, self.edid, self.progressive_only = mode, edid, progressive_only
        self.adopted = (32, 32, 60, False)
        self.powered = True
        self.edid_writes = self.events = 0
        self.halted = False

    def change(self, mode):
        """The driver's poll has seen the signal go or differ, so it halts the stream."""
        self.mode, self.halted = mode, True
        self.events += 1

    def query_dv_timings(self, timings):
        if not self.edid or not self.powered:
            refuse(errno.ENOLINK)
        if isinstance(self.mode, int):
            refuse(self.mode)
        bt = timings.bt
        bt.width, bt.height, rate, bt.interlaced = self.mode
        bt.hsync, bt.vsync, bt.il_vsync = 40, 5, 6 * bt.interlaced
        bt.pixelclock = (bt.width + 40) * (bt.height + 5 + bt.il_vsync) * rate
        if (bt.interlaced and self.progressive_only) or bt.width > 1920:
            refuse(errno.ERANGE)

    def s_dv_timings(self, timings):
        assert (timings.bt.width, timings.bt.height) == self.mode[:2]
        self.adopted = self.mode

    def g_ctrl(self, control):
        assert control.id == api.CID_DV_RX_POWER_PRESENT
        control.value = self.powered

    def g_edid(self, request):
        for index in range(128 * request.blocks):
            request.edid[index] = self.edid[index]
        request.blocks = len(self.edid) // 128

    def s_edid(self, request):
        self.edid = bytes(request.edid[: 128 * request.blocks])
        self.edid_writes += 1

    def subscribe_event(self, subscription):
        assert (subscription.type, subscription.id) == (api.EVENT_SOURCE_CHANGE, 0)
        self.events = 0

    def dqevent(self, event):
        if not self.events:
            refuse(errno.ENOENT)
        self.events -= 1

    def poll(self):
        return select.POLLPRI if self.events else 0


class Video(FakeNode):
    """A video node. `fill(sequence)` gives a buffer's bytes for each plane; None drops the frame.

    `codes` maps each pixel format to its rates. With `hdmi`, that receiver answers on this node.
    With `frame_sizes` it is as uvcvideo is: it has rates only for those, and grants the nearest.
    """

    def __init__(self, width=64, height=48, codes=None, *, hdmi=None, **changes):
        super().__init__()
        self.width, self.height, self.hdmi = width, height, hdmi
        self.codes = codes or {"UYVY": [25]}
        self.code = next(iter(self.codes))
        self.rate = max(self.codes[self.code], default=25)
        self.true_rate = self.strides = self.sizes = self.owner = self.frame_sizes = None
        self.most_buffers, self.needs_contiguous, self.imported = 4, True, {}
        self.caps = api.CAP_VIDEO_CAPTURE
        self.driver, self.card, self.bus = b"uvcvideo", b"USB Video", b"usb-1"
        self.field, self.quantization, self.colorspace, self.offset = api.FIELD_NONE, 0, 0, 0
        self.status = self.input = self.standard = 0
        self.inputs = [b"Input"]
        self.fill = lambda sequence: [bytes([sequence % 256]) * size for size in self.plane_sizes]
        self.alter = lambda buffer: None
        self.streaming, self.count, self.maps, self.sent = False, 0, {}, []
        self.queued, self.done = deque(), deque()
        vars(self).update(changes)

    def __getattr__(self, name):
        return getattr(self.hdmi, name)

    @property
    def source(self):
        return vars(self).get("bridge", self.hdmi)

    @property
    def multiplanar(self):
        return self.caps & (api.CAP_VIDEO_CAPTURE_MPLANE | api.CAP_VIDEO_OUTPUT_MPLANE)

    @property
    def is_output(self):
        return self.caps & (api.CAP_VIDEO_OUTPUT | api.CAP_VIDEO_OUTPUT_MPLANE)

    @property
    def plane_sizes(self):
        return self.sizes or [2 * self.width * self.height]

    def querycap(self, found):
        found.driver, found.card, found.bus_info = self.driver, self.card, self.bus
        found.device_caps = self.caps | api.CAP_STREAMING
        found.capabilities = found.device_caps | api.CAP_VIDEO_CAPTURE | api.CAP_DEVICE_CAPS

    def enuminput(self, found):
        if found.index >= len(self.inputs):
            refuse(errno.EINVAL)
        found.name, found.status = self.inputs[found.index], self.status
        found.capabilities = api.IN_CAP_STD if self.standard else 0

    def g_input(self, index):
        index.value = self.input

    def s_input(self, index):
        self.input = index.value if index.value < len(self.inputs) else refuse(errno.EINVAL)

    def g_std(self, standard):
        standard.value = 0xFF

    def querystd(self, standard):
        standard.value = self.standard

    def s_std(self, standard):
        assert standard.value == self.standard

    def enum_fmt(self, found):
        if found.index >= len(self.codes):
            refuse(errno.EINVAL)
        found.pixelformat = api.fourcc(list(self.codes)[found.index])

    def enum_frameintervals(self, found):
        rates = self.codes[api.fourcc_name(found.pixel_format)]
        is_listed = not self.frame_sizes or (found.width, found.height) in self.frame_sizes
        if found.index >= len(rates) or not is_listed:
            refuse(errno.EINVAL)
        found.discrete.numerator, found.discrete.denominator = 1, rates[found.index]

    def s_parm(self, parameters):
        interval = parameters.parm.capture.timeperframe
        asked = interval.denominator / interval.numerator
        self.rate = min(self.codes[self.code] or [asked], key=lambda rate: abs(rate - asked))

    def g_parm(self, parameters):
        interval = parameters.parm.capture.timeperframe
        interval.numerator, interval.denominator = 1, round(self.rate)

    def g_fmt(self, format):
        if self.hdmi:
            self.width, self.height, self.rate, interlaced = self.hdmi.adopted
            self.field = api.FIELD_ALTERNATE if interlaced else api.FIELD_NONE
            self.height //= 1 + interlaced
        pixels = format.fmt.pix_mp if self.multiplanar else format.fmt.pix
        pixels.width, pixels.height, pixels.field = self.width, self.height, self.field
        pixels.pixelformat, pixels.quantization = api.fourcc(self.code), self.quantization
        if self.multiplanar:
            pixels.num_planes = len(self.plane_sizes)
        planes = pixels.plane_fmt if self.multiplanar else [pixels]
        strides = self.strides or [2 * self.width]
        for plane, stride, size in zip(planes, strides, self.plane_sizes, strict=False):
            plane.bytesperline, plane.sizeimage = stride, size

    def s_fmt(self, format):
        if self.count:
            refuse(errno.EBUSY)
        pixels = format.fmt.pix_mp if self.multiplanar else format.fmt.pix
        if (code := api.fourcc_name(pixels.pixelformat)) in self.codes:
            self.code = code
        if self.frame_sizes:
            area = pixels.width * pixels.height
            pixels.width, pixels.height = min(
                self.frame_sizes, key=lambda size: abs(size[0] * size[1] - area)
            )
        if not self.sizes:
            self.width, self.height, self.colorspace = (
                pixels.width,
                pixels.height,
                pixels.colorspace,
            )
        if self.is_output:
            self.field = pixels.field
        self.g_fmt(format)

    def reqbufs(self, request):
        in_use = self.owner in self.kernel.descriptors and self.owner != self.kernel.caller
        if in_use or self.streaming or not all(each.closed for each in self.maps.values()):
            refuse(errno.EBUSY)
        self.count = request.count = min(request.count, self.most_buffers)
        self.memory, self.imported = request.memory, {}
        self.queued.clear()
        self.owner = self.kernel.caller if self.count else None

    def querybuf(self, buffer):
        for number, (plane, size) in enumerate(self._planes(buffer)):
            plane.length = size + self.offset
            setattr(
                plane.m, "mem_offset" if self.multiplanar else "offset", 8 * buffer.index + number
            )

    def qbuf(self, buffer):
        assert buffer.index < self.count and buffer.index not in self.queued
        assert buffer.memory == self.memory
        for number, (plane, size) in enumerate(self._planes(buffer)):
            if self.memory == api.MEMORY_DMABUF:
                imported = self.kernel.descriptors[plane.m.fd]
                assert not imported.being_read and len(imported.memory) >= size
                if self.needs_contiguous and not imported.heap.contiguous:
                    refuse(errno.EFAULT)
                self.imported[8 * buffer.index + number] = plane.m.fd
        self.queued.append(buffer.index)
        if self.is_output:
            used = self._planes(buffer)[0][0].bytesused
            self.sent.append((buffer.field, self.maps[8 * buffer.index].bytes[:used].tobytes()))

    def streamon(self, _):
        self.streaming, self.started_s, self.sequence = True, self.kernel.now_s, 0
        if self.source:
            self.source.halted = False

    def streamoff(self, _):
        if self.owner == self.kernel.caller:
            self.streaming = False
            self.queued.clear()
            self.done.clear()

    def next_s(self):
        if not self.streaming:
            return float("inf")
        fields = 2 if self.field == api.FIELD_ALTERNATE else 1
        return self.started_s + (self.sequence + 1) / (self.true_rate or self.rate) / fields

    def poll(self):
        while (time_s := self.next_s()) <= self.kernel.now_s:
            if (
                self.queued
                and not (self.source and self.source.halted)
                and (data := [] if self.is_output else self.fill(self.sequence)) is not None
            ):
                self.done.append((self.queued.popleft(), self.sequence, time_s, data))
            self.sequence += 1
        ready = select.POLLIN | select.POLLOUT if self.done else 0
        return ready | (self.hdmi.poll() if self.hdmi else 0)

    def dqbuf(self, buffer):
        if not self.done:
            refuse(errno.EAGAIN)
        buffer.index, buffer.sequence, time_s, data = self.done.popleft()
        buffer.field, buffer.flags = self.field, api.BUF_FLAG_TIMESTAMP_MONOTONIC
        buffer.timestamp.tv_sec, buffer.timestamp.tv_usec = divmod(round(1e6 * time_s), 10**6)
        if self.field == api.FIELD_ALTERNATE:
            buffer.sequence, second = divmod(buffer.sequence, 2)
            buffer.field = api.FIELD_BOTTOM if second else api.FIELD_TOP
        for number, ((plane, _), filled) in enumerate(
            zip(self._planes(buffer), data, strict=False)
        ):
            plane.bytesused = self.offset + len(filled)
            plane.data_offset = self.offset
            if (key := 8 * buffer.index + number) in self.imported:
                plane.m.fd = self.imported[key]
                memory = self.kernel.descriptors[plane.m.fd].memory
            else:
                memory = self.maps[key].bytes
            memory[self.offset : plane.bytesused] = np.frombuffer(filled, np.uint8)
        self.alter(buffer)

    def _planes(self, buffer):
        if not self.multiplanar:
            return [(buffer, self.plane_sizes[0])]
        assert buffer.length >= len(self.plane_sizes)
        buffer.length = len(self.plane_sizes)
        return [(buffer.m.planes[index], size) for index, size in enumerate(self.plane_sizes)]
