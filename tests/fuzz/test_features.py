"""Feature packets, all the way through a receiving monitor and its kernels."""

import contextlib
import functools
from dataclasses import replace
from fractions import Fraction
from unittest import mock

import numpy as np
from hypothesis import assume, example, given
from hypothesis import strategies as st

from tests.fuzz.damage import EDGES, FEW, damaged_bytes, edited, edits
from tests.fuzz.uses import publish
from tests.support.links import LiveLink, clip, monitor
from vidwatch.box.exchange import Framing
from vidwatch.config.monitoring import BLOCK_SIDES, LinkSettings, SideChannelSettings
from vidwatch.errors import WireError
from vidwatch.events import State
from vidwatch.frame import MAX_HEIGHT, MAX_WIDTH, MIN_SIDE, Scan, VideoFormat
from vidwatch.link.calibration.sample import SampleLayout, take_sample
from vidwatch.link.calibration.solve import SampledFrame, calibrate
from vidwatch.link.calibration.wire import decode_sample, encode_sample
from vidwatch.link.planning import make_plan
from vidwatch.link.stream.features import Plan
from vidwatch.link.stream.j240 import BlockLayout
from vidwatch.link.stream.packet import Packet, PacketKind
from vidwatch.link.stream.plan import (
    MAX_PROBES,
    MAX_PROBES_A_SIDE,
    MAX_SCATTERED,
    decode_plan,
    encode_plan,
)
from vidwatch.region import Region
from vidwatch.status import BoxStatus

FORMAT = VideoFormat(160, 104, Fraction(5))
FRAMES = 40  # long enough to lock, calibrate and score the VQM


@functools.cache
def sound_packets():
    """For each frame, those that go with it."""
    sender = monitor("tx")
    return [sender.process(frame, frame.time_s) for frame in clip(FRAMES, FORMAT)]


def received(spoil):
    """The link's status after a run in which `spoil` makes packets of each one and its frame."""
    receiver = monitor("rx", link=LinkSettings())
    for frame, packets in zip(clip(FRAMES, FORMAT), sound_packets(), strict=True):
        for packet in (spoilt for sound in packets for spoilt in spoil(sound, frame.number)):
            with contextlib.suppress(WireError):
                receiver.receivers["main"].receive(packet, frame.time_s)
        receiver.process(frame, frame.time_s)
        report = receiver.report(frame.time_s)
    publish(BoxStatus("rx", State.OK, links=report.links))
    return report.links["main"]


def test_the_sound_packets_reach_every_measurement():
    status = received(lambda packet, _: [packet])
    assert status.locked
    assert None not in (status.psnr_db, status.vqm, status.calibration.gain)


@FEW
@given(st.sampled_from(PacketKind), edits(48) | edits(2000), st.integers(0, 20))
def test_a_sender_that_spoils_every_packet_of_a_kind_harms_nothing(kind, changes, first):
    def spoil(packet, number):
        return [edited(packet, changes) if packet[1] == kind and number >= first else packet]

    received(spoil)


@FEW
@given(st.data())
def test_one_bad_packet_does_no_lasting_harm(data):
    (sound, *_) = (p for p in sound_packets()[3] if p[1] == PacketKind.FRAMES)
    stray = data.draw(
        st.integers(0, 2**48 - 1).map(lambda n: replace(Packet.decode(sound), number=n).encode())
        | edits(12).map(lambda changes: edited(sound, changes))
        | damaged_bytes(sound)
    )
    assert received(lambda packet, _: [packet, stray] if packet == sound else [packet]).locked


@st.composite
def formats(draw):
    """Small, or else as long and thin as the limits allow."""
    sides = st.integers(MIN_SIDE, 200)
    thin = st.sampled_from([(MAX_WIDTH, MIN_SIDE), (MIN_SIDE + 1, MAX_HEIGHT)])
    size = draw(st.tuples(sides, sides) | thin)
    depth, scan = draw(st.sampled_from([8, 10, 12])), draw(st.sampled_from(Scan))
    return VideoFormat(*size, FORMAT.rate, depth, draw(st.booleans()), scan)


@st.composite
def plans(draw):
    """Any that the wire allows, which is more than this release would choose."""
    format = draw(formats())
    top, left = (draw(st.integers(0, side - MIN_SIDE)) for side in (format.height, format.width))
    bottom = draw(st.integers(top + MIN_SIDE, format.height)) - 1
    right = draw(st.integers(left + MIN_SIDE, format.width)) - 1
    crop = draw(st.sampled_from([None, Region(top, left, bottom, right)]))
    region, sides = st.just(crop or format.whole), st.sampled_from(BLOCK_SIDES)
    blocks = draw(
        st.builds(BlockLayout, region, st.integers(1, MAX_SCATTERED))
        | st.builds(BlockLayout, region, st.just(0), sides, sides, st.sampled_from([2, 4]))
        | st.none()
    )
    rows = draw(st.integers(1, min(format.height // 8, MAX_PROBES_A_SIDE)))
    grid = rows, draw(st.integers(1, min(format.width // 8, MAX_PROBES // rows, MAX_PROBES_A_SIDE)))
    bits, vqm_blocks = draw(st.integers(6, 15)), draw(st.sampled_from([65535, 0, 9, 10]))
    return Plan(format, crop, blocks, bits, grid, vqm_blocks, draw(st.sampled_from([5, 6, 65535])))


@given(
    st.builds(
        VideoFormat,
        st.integers(MIN_SIDE, MAX_WIDTH),
        st.integers(MIN_SIDE, MAX_HEIGHT),
        st.fractions(1, 120, max_denominator=1001),
        scan=st.sampled_from(Scan),
    ),
    st.none() | st.integers(16, 4000),
)
@example(VideoFormat(MAX_WIDTH, MIN_SIDE, Fraction(25)), 4000)
def test_any_format_and_budget_give_a_plan_that_the_wire_carries(format, kbps):
    plan = make_plan(format, SideChannelSettings(kbps=kbps), None)
    assert decode_plan(encode_plan(plan)) == replace(plan, supplemented=False, masks=None)


def rescaled(frame, format):
    def plane(samples, height, width):
        rows = np.arange(height) * samples.shape[0] // height
        chosen = samples[rows][:, np.arange(width) * samples.shape[1] // width]
        return chosen if format.depth == 8 else chosen.astype(np.uint16) << format.depth - 8

    chroma = (format.height + 1) // 2, (format.width + 1) // 2
    luma = plane(frame.luma, format.height, format.width)
    cb, cr = plane(frame.cb, *chroma), plane(frame.cr, *chroma)
    return replace(frame, format=format, luma=luma, cb=cb, cr=cr)


@FEW
@given(plans(), st.none() | formats())
def test_any_plan_can_be_followed_on_any_picture(plan, arriving):
    ends = (plan.format, arriving or plan.format)
    with mock.patch("vidwatch.link.sender.make_plan", return_value=plan):
        link = LiveLink().run(*([rescaled(f, end) for f in clip(FRAMES, FORMAT)] for end in ends))
    assert link.reports[-1].input.frames == FRAMES
    publish(BoxStatus("rx", State.OK, links=link.reports[-1].links))


@FEW
@given(
    st.lists(st.builds(Region, *[st.integers(-5, 170) | st.sampled_from(EDGES)] * 4), max_size=2)
)
@example([Region(0, 0, MIN_SIDE - 1, MIN_SIDE - 1)])
def test_any_crop_that_a_peer_asks_for_leaves_the_link_locked(crops):
    link = LiveLink()
    link.ask_for(Framing(frozenset(crops), frozenset(crops[1:])))
    with mock.patch.object(link, "ask_for"):
        assert link.run(*[clip(FRAMES, FORMAT)] * 2).status.locked


@FEW
@given(st.floats(-18, 18), st.floats(0, 1e-3) | st.floats(0, 78))
def test_any_range_of_delays_that_a_peer_sets_can_be_searched(least_s, span_s):
    assume(least_s < least_s + span_s <= 60)
    settings = LinkSettings(min_delay_s=least_s, max_delay_s=least_s + span_s)
    link = LiveLink(settings=settings).run(*[clip(FRAMES, FORMAT)] * 2)
    publish(BoxStatus("rx", State.OK, links=link.reports[-1].links))


@FEW
@given(
    st.integers(1, 9), st.integers(1, 90), st.integers(1, 3000), st.none() | formats(), edits(400)
)
def test_any_samples_give_a_correction_or_none(band, block, pixels, arriving, changes):
    arriving, layout = (
        arriving or FORMAT,
        SampleLayout(FORMAT.width, FORMAT.height, band, block, pixels),
    )
    assume(min(layout.shape(block)) > 0)
    sampled = []
    for frame in clip(FRAMES, FORMAT)[::10]:
        luma = rescaled(frame, replace(arriving, depth=8)).luma.copy()
        with contextlib.suppress(WireError):
            sample = edited(encode_sample(take_sample(frame.luma, layout, 0)), changes)
            sampled.append(SampledFrame(decode_sample(sample), luma, luma, luma))
    if found := calibrate(sampled, FORMAT, arriving):
        assert found.gain > 0
        assert found.valid_region is None or FORMAT.whole.contains(found.valid_region)
