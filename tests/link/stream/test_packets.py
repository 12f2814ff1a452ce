"""Feature packets: what survives the quantisers, what is refused, and the released layout."""

from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.links import decode_frames
from vidwatch.config.monitoring import SideChannelSettings
from vidwatch.errors import WireError
from vidwatch.frame import Scan, VideoFormat
from vidwatch.kernels import bits
from vidwatch.link.planning import make_plan
from vidwatch.link.stream.features import FrameFeatures
from vidwatch.link.stream.frames import encode_frames
from vidwatch.link.stream.packet import Packet, PacketKind
from vidwatch.link.stream.plan import decode_plan, encode_plan
from vidwatch.picture.analyser import Symptoms
from vidwatch.region import Region

FIXTURE = Path(__file__).parents[2] / "fixtures" / "frames-v1.bin"
FORMAT = VideoFormat(720, 480, Fraction(30000, 1001), 10, scan=Scan.BOTTOM_FIRST)
FIRST = 2**40 + 7
SYMPTOMS = Symptoms(still=True, blocky=True, faded_in=True, motion=15.0, blank=1.0)


def batch(plan):
    frame = FrameFeatures(
        plan=plan,
        number=FIRST,
        sequence=FIRST,
        time_s=12.5,
        timecode="10:00:59;29",
        symptoms=SYMPTOMS,
        motion=np.array([[3.0, np.nan, 120.0], [4.0, np.nan, 121.0]]),
        tiles=np.linspace(0, 255, 12),
        probes=(np.arange(plan.probes) * 37).astype(np.uint8),
        coefficients=np.linspace(-700, 700, plan.blocks.count),
        ati=20.0,
    )
    return [frame, replace(frame, number=FIRST + 1, coefficients=None, ati=None)]


def assert_decodes_to_the_batch(data):
    packet = Packet.decode(data)
    first, second = decode_frames(packet.body, packet.number)
    sent = batch(first.plan)[0]
    assert (packet.kind, packet.stream) == (PacketKind.FRAMES, 99)
    assert (first.plan.format, first.plan.crop) == (FORMAT, Region(10, 14, 473, 705))
    assert (first.number, first.time_s, first.timecode) == (FIRST, 12.5, "10:00:59;29")
    assert first.symptoms == SYMPTOMS
    assert first.motion == pytest.approx(sent.motion, abs=0.04, nan_ok=True)
    assert first.tiles == pytest.approx(sent.tiles, abs=2.03)
    assert first.ati == pytest.approx(20, abs=0.11)
    assert np.abs((first.probes - sent.probes).view(np.int8)).max() <= 4
    assert np.abs((first.coefficients - sent.coefficients + 512) % 1024 - 512).max() <= 0.5
    assert (second.number, second.coefficients, second.ati) == (FIRST + 1, None, None)


def encoded():
    plan = make_plan(FORMAT, SideChannelSettings(), Region(10, 14, 473, 705))
    return Packet(PacketKind.FRAMES, 99, FIRST, encode_frames(batch(plan))).encode()


def test_features_come_back_within_half_a_step():
    assert_decodes_to_the_batch(encoded())


def test_a_packet_of_version_1_is_still_read():
    assert_decodes_to_the_batch(FIXTURE.read_bytes())


def test_another_version_is_named():
    with pytest.raises(WireError, match="version 2; ours are 1"):
        Packet.decode(b"\2" + encoded()[1:])


@pytest.mark.parametrize("length", [0, 5, 12, 40, 60, -1])
def test_a_cut_packet_is_refused(length):
    with pytest.raises(WireError):
        decode_frames(Packet.decode(encoded()[:length]).body, 0)


@pytest.mark.parametrize(
    "change",
    [{"crop": Region(0, 0, 480, 100)}, {"probe_grid": (61, 1)}, {"sample_every": 1}],
    ids=str,
)
def test_a_plan_that_does_not_fit_its_picture_is_refused(change):
    plan = replace(make_plan(FORMAT, SideChannelSettings(), None), **change)
    with pytest.raises(WireError, match="cannot be used"):
        decode_plan(encode_plan(plan))


@given(st.lists(st.tuples(st.integers(1, 16), st.integers(-(2**20), 2**20)), min_size=1))
def test_bits_are_packed_end_to_end(fields):
    widths, values = np.array([w for w, _ in fields], np.uint8), np.array([[v for _, v in fields]])
    text = "".join(format(value % 2**width, f"0{width}b") for width, value in fields)
    text += "0" * (-len(text) % 8)
    packed = bits.pack(values, widths)
    assert packed == int(text, 2).to_bytes(len(text) // 8)
    assert bits.unpack(packed, widths, 1).tolist() == [[v % 2**w for w, v in fields]]
