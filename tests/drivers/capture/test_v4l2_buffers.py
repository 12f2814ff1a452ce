"""Which memory is captured into, and when a frame is read where it lies."""

import errno
import os
from pathlib import Path

import numpy as np
import pytest

from tests.support.fake_v4l2 import VIDEO0, FakeKernel, Heap, Video
from vidwatch.ports import NoSignal
from vidwatch_drivers.capture.reopening import ReopeningSource
from vidwatch_drivers.capture.v4l2 import api
from vidwatch_drivers.capture.v4l2.feed import V4l2Capture
from vidwatch_drivers.capture.v4l2.mapping import Mapping
from vidwatch_drivers.capture.v4l2.setup import CaptureOptions

CSI = {"bus": b"platform:csi"}
CMA = "4 from the heap linux,cma, read in place"
MAPPED, COPIED = "4 of the driver's, read in place", "4 of the driver's, copied"
TWO_PLANES = {"codes": {"NM12": [25]}, "sizes": [3072, 1536], "strides": [64, 64]}
TWO_PLANES |= {"caps": api.CAP_VIDEO_CAPTURE_MPLANE}


def capturing(video, heaps, way=None):
    kernel = FakeKernel({VIDEO0: video} | {f"/dev/dma_heap/{n}": h for n, h in heaps.items()})
    capture = V4l2Capture(CaptureOptions(VIDEO0, buffers=way), kernel)
    return kernel, capture, ReopeningSource("input", capture.open, clock=kernel)


def lies_in_a_mapping(frame, kernel):
    maps = [each for node in kernel.descriptors.values() for each in node.maps.values()]
    return any(np.shares_memory(frame.luma, each.bytes) for each in maps)


@pytest.mark.parametrize(
    ("device", "heaps", "way", "expected"),
    [
        (CSI, {"system": {}, "linux,cma": {}}, None, CMA),
        (CSI | TWO_PLANES, {"linux,cma": {}}, None, CMA),
        (CSI, {"vidbuf_cached": {"forbidden": True}, "linux,cma": {}}, None, CMA),
        (CSI, {"linux,cma": {"room": 2}, "system": {"contiguous": False}}, None, COPIED),
        (
            CSI | {"needs_contiguous": False},
            {"linux,cma": {"room": 2}, "system": {"contiguous": False}},
            None,
            "4 from the heap system, read in place",
        ),
        (CSI, {}, None, COPIED),
        (CSI, {"secure": {}}, None, COPIED),
        (CSI, {"linux,cma": {}}, "copied", COPIED),
        (CSI, {"linux,cma": {}}, "mapped", MAPPED),
        ({}, {"linux,cma": {}}, None, MAPPED),
        ({}, {"linux,cma": {}}, "heap", CMA),
        ({"most_buffers": 2}, {}, None, "2 of the driver's, copied"),
    ],
)
def test_the_quickest_memory_that_works_gives_every_frame_and_is_freed(
    device, heaps, way, expected
):
    heaps = {name: Heap(**settings) for name, settings in heaps.items()}
    kernel, capture, source = capturing(video := Video(**device), heaps, way)
    for number in range(10):
        frame = source.read(1)
        assert {frame.number, frame.luma.min(), frame.luma.max(), frame.cr.max()} == {number}
        assert lies_in_a_mapping(frame, kernel) == expected.endswith("in place")
        # The driver must not have a buffer that is still being read.
        assert len(video.queued) == video.count - expected.endswith("in place")
    assert capture.buffers == expected
    source.close()
    assert not kernel.descriptors and video.count == 0


def test_on_a_pc_the_drivers_own_buffers_are_cached():
    kernel, capture, source = capturing(Video(**CSI), {"system": Heap()})
    kernel.has_coherent_dma = True
    source.read(1)
    assert capture.buffers == MAPPED


def test_a_layout_that_shifts_its_samples_never_writes_to_a_heap_buffer():
    video = Video(codes={"Y210": [25]}, sizes=[64 * 48 * 4], strides=[64 * 4], **CSI)
    kernel, capture, source = capturing(video, {"linux,cma": Heap()})
    source.read(1)
    frame = source.read(1)
    assert frame.luma[0, 0] == 0x0101 >> 6 and not lies_in_a_mapping(frame, kernel)
    assert capture.buffers == "4 from the heap linux,cma, copied"


@pytest.mark.parametrize(
    ("heaps", "why"), [({}, "this kernel has none"), ({"system": Heap(False)}, "Bad address")]
)
def test_a_heap_that_was_asked_for_is_not_silently_done_without(heaps, why):
    kernel, _, source = capturing(Video(**CSI), heaps, "heap")
    with pytest.raises(NoSignal, match=f"no DMA heap serves /dev/video0 .*{why}"):
        source.read(1)
    assert not kernel.descriptors


def test_a_view_that_outlives_its_mapping_reads_zeros_and_pins_nothing(tmp_path):
    descriptor = os.open(tmp_path / "a-capture-buffer", os.O_RDWR | os.O_CREAT)
    os.write(descriptor, b"\7" * 5000)
    mapping = Mapping(descriptor, 0, 5000)
    os.close(descriptor)
    view = mapping.bytes[1::2]
    assert set(view) == {7} and "a-capture-buffer" in Path("/proc/self/maps").read_text()
    mapping.close()
    del mapping
    assert set(view) == {0} and "a-capture-buffer" not in Path("/proc/self/maps").read_text()


def test_a_refused_mapping_says_why():
    with pytest.raises(OSError) as refusal:
        Mapping(-1, 0, 100)
    assert refusal.value.errno == errno.EBADF
