"""A Pi's media graph with a TC358743 on it, for the fake kernel."""

import errno
import math
import os
import random
from pathlib import Path

import pytest

from tests.support.fake_v4l2 import FakeKernel, FakeNode, Hdmi, Video, refuse
from vidwatch_drivers.capture.v4l2 import api

FIXED = api.MEDIA_LNK_FL_ENABLED | api.MEDIA_LNK_FL_IMMUTABLE


class Pads(FakeNode):
    def __init__(self):
        super().__init__()
        self.formats = {}

    def subdev_s_fmt(self, request):
        assert request.which == api.SUBDEV_FORMAT_ACTIVE
        f = request.format
        self.formats[request.pad] = (f.width, f.height, f.code, f.field, f.colorspace)


class BridgeNode(Hdmi, Pads):
    def subdev_s_fmt(self, request):
        request.format.width, request.format.height = self.adopted[:2]  # the timings fix the size
        super().subdev_s_fmt(request)


class Graph(FakeNode):
    """`entities` maps an id to a name and a node; `links` maps (id, pad, id, pad) to flags."""

    def __init__(self, entities, links):
        super().__init__()
        self.entities, self.links = entities, links

    def enum_entities(self, found):
        assert found.id & api.MEDIA_ENT_ID_FLAG_NEXT
        later = [each for each in self.entities if each > found.id ^ api.MEDIA_ENT_ID_FLAG_NEXT]
        found.id = min(later) if later else refuse(errno.EINVAL)
        name, node = self.entities[found.id]
        found.name, found.pads = name.encode(), 8
        found.links = sum(link[0] == found.id for link in self.links)
        found.type = api.MEDIA_ENT_F_IO_V4L if isinstance(node, Video) else 0x20000
        path = next(path for path, each in self.kernel.nodes.items() if each is node)
        number = self.kernel.device_number(path)
        found.dev.major, found.dev.minor = os.major(number), os.minor(number)

    def enum_links(self, request):
        for index, key in enumerate(link for link in self.links if link[0] == request.entity):
            link = request.links[index]
            link.source.entity, link.source.index, link.sink.entity, link.sink.index = key
            link.flags = self.links[key]

    def setup_link(self, link):
        key = link.source.entity, link.source.index, link.sink.entity, link.sink.index
        if self.links[key] & api.MEDIA_LNK_FL_IMMUTABLE:
            refuse(errno.EINVAL)
        self.links[key] = link.flags


class Csi(Video):
    """A CSI-2 receiver with so many `lanes` wired, each at `link_hz`."""

    lanes, link_hz = 2, 486_000_000

    def streamon(self, kind):
        width, height, rate, _ = self.source.adopted
        if math.ceil(width * height * rate * 16 / (2 * self.link_hz)) > self.lanes:
            pytest.fail("STREAMON with too few lanes: a Pi 5 oopses, and a Pi 4 streams junk")
        super().streamon(kind)


class Frontend(Csi):
    """rp1-cfe: it streams only if the link and every format on the way agree."""

    def streamon(self, kind):
        format = (
            self.width,
            self.height,
            api.MEDIA_BUS_FMT_UYVY8_1X16,
            api.FIELD_NONE,
            self.colorspace,
        )
        pads = self.bridge.formats.get(0), self.csi2.formats.get(0), self.csi2.formats.get(4)
        enabled = [link for link, flags in self.graph.links.items() if flags]
        if (1, 4, 18, 0) not in enabled or pads != (format,) * 3 or self.code != "UYVY":
            refuse(errno.EINVAL)
        self.rate = self.bridge.adopted[2]
        super().streamon(kind)
        # It starts the bridge only once every linked node streams, and reports no error.
        self.bridge.halted = len(enabled) > 2


def _overlay(kernel, address, lanes, link_hz):
    endpoint = Path(f"/sys/bus/i2c/devices/{address}/of_node/port/endpoint")
    kernel.files[endpoint / "data-lanes"] = bytes(4 * lanes)
    kernel.files[endpoint / "link-frequencies"] = link_hz.to_bytes(8)


def pi5(address="4-000f", seed=0, lanes=None, link_hz=Csi.link_hz):
    """Returns the kernel, the bridge and the video node. The seed shuffles the node numbers."""
    bridge, csi2, processor = BridgeNode(), Pads(), Pads()
    platform = {"driver": b"rp1-cfe", "bus": b"platform:csi"}
    caps = api.CAP_VIDEO_CAPTURE | api.CAP_IO_MC
    video = Frontend(
        codes={"YUYV": [], "UYVY": []}, caps=caps, bridge=bridge, csi2=csi2, **platform
    )
    others = [Video(caps=caps, **platform) for _ in range(2)]
    video.graph = Graph(
        {
            1: ("csi2", csi2),
            10: ("pisp-fe", processor),
            16: (f"tc358743 {address}", bridge),
            18: ("rp1-cfe-csi2_ch0", video),
            26: ("rp1-cfe-csi2_ch2", others[0]),
            34: ("rp1-cfe-fe_image0", others[1]),
        },
        {
            (16, 0, 1, 0): FIXED,
            (1, 6, 26, 0): 0,
            (1, 4, 10, 0): api.MEDIA_LNK_FL_ENABLED,  # as a camera program leaves it
            (1, 4, 18, 0): 0,
            (10, 2, 34, 0): api.MEDIA_LNK_FL_ENABLED,
        },
    )
    nodes = {}
    for stem, group in {
        "video": [video, *others],
        "v4l-subdev": [bridge, csi2, processor],
        "media": [video.graph, Graph({}, {})],
    }.items():
        numbers = random.Random(f"{stem}{seed}").sample(range(20), len(group))
        nodes |= {f"/dev/{stem}{n}": node for n, node in zip(numbers, group, strict=True)}
    kernel = FakeKernel(nodes)
    if lanes:
        video.lanes, video.link_hz = lanes, link_hz
        _overlay(kernel, address, lanes, link_hz)
    return kernel, bridge, video


def pi4(lanes=2):
    """Every request goes to the video node; the bridge's own node takes none.

    The overlay may claim any `lanes`, but the connector has two.
    """
    bridge, subdevice = Hdmi(), FakeNode()
    video = Csi(codes={"RGB3": [], "UYVY": []}, hdmi=bridge, driver=b"unicam", bus=b"platform:csi")
    graph = Graph(
        {1: ("tc358743 10-000f", subdevice), 3: ("unicam-image", video)}, {(1, 0, 3, 0): FIXED}
    )
    nodes = {"/dev/video0": video, "/dev/v4l-subdev0": subdevice, "/dev/media3": graph}
    kernel = FakeKernel(nodes)
    _overlay(kernel, "10-000f", lanes, Csi.link_hz)
    connector = Path("/sys/class/video4linux/video0/device/of_node/brcm,num-data-lanes")
    kernel.files[connector] = (2).to_bytes(4)
    return kernel, bridge, video
