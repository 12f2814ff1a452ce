"""Sums taken while a frame is unpacked are those taken afterwards."""

from fractions import Fraction

import numpy as np
import pytest

from vidwatch.config.detectors import DetectorSettings
from vidwatch.config.monitoring import SideChannelSettings
from vidwatch.frame import Frame, Scan, VideoFormat
from vidwatch.link import extraction
from vidwatch.link.sender import Sender
from vidwatch.picture.analyser import Analyser
from vidwatch.picture.unpack import sweep_alone
from vidwatch.region import Region
from vidwatch.work import InlineExecutor, Shed


def packets(format, crop, in_one_pass):
    analyser, noise = Analyser(format, DetectorSettings()), np.random.default_rng(0)
    sender = Sender(format, SideChannelSettings(kbps=256), 0, InlineExecutor())
    sender.crop_to(crop, [Region(40, 50, 70, 90)])

    def sweep(*parts):
        return sender.sweep(Shed.NOTHING, *parts) if in_one_pass else sweep_alone(*parts)

    kind = np.uint8 if format.depth == 8 else np.uint16
    for number in range(15):
        uyvy = noise.integers(0, 2**format.depth, (format.height, 2 * format.width), kind)
        frame = Frame(format, uyvy[:, 1::2], uyvy[:, ::4], uyvy[:, 2::4], number, number / 7)
        sender.add(analyser.analyse(frame, sweep=sweep))
    sender.flush()
    return sender.take_packets()


@pytest.mark.parametrize("crop", [None, Region(5, 3, 124, 170)])
@pytest.mark.parametrize(
    "format",
    [
        VideoFormat(192, 144, Fraction(7), scan=Scan.TOP_FIRST),
        VideoFormat(202, 133, Fraction(7)),
        VideoFormat(178, 130, Fraction(7), 10, scan=Scan.BOTTOM_FIRST),
    ],
    ids=str,
)
def test_the_packets_are_the_same_and_the_pixels_are_gone_through_once(format, crop, monkeypatch):
    apart, passes, take_sums = packets(format, crop, False), [], extraction.take_sums
    monkeypatch.setattr(
        extraction, "take_sums", lambda *a, **k: passes.append(k["cells"]) or take_sums(*a, **k)
    )
    assert packets(format, crop, True) == apart
    assert [cells.luma.size for cells in passes] == [format.whole.area] * 15
