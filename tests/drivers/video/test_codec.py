from dataclasses import replace
from fractions import Fraction
from itertools import islice

import numpy as np
import pytest

from tests.support.packet_loss import lose_packets
from vidwatch.config.sources import video_mode
from vidwatch_drivers.capture.pattern import programme
from vidwatch_drivers.video.codec import through_codec

both_codecs = pytest.mark.parametrize("codec", ["h264", "mpeg2"])


def clip(mode="128x96p25", count=30, **changes):
    return list(islice(programme(replace(video_mode(mode), **changes)), count))


def errors(sent, received):
    pairs = zip(sent, received, strict=True)
    return np.array([np.mean((a.luma / 2 ** (a.format.depth - 8) - b.luma) ** 2) for a, b in pairs])


@both_codecs
@pytest.mark.parametrize(("mode", "depth"), [("127x95p10", 8), ("128x96i59.94", 10)])
def test_each_frame_comes_back_in_its_place(codec, mode, depth):
    sent = [replace(frame, number=frame.number + 100) for frame in clip(mode, depth=depth)]
    received = list(through_codec(sent, codec, b_frames=2))
    assert [frame.number for frame in received] == list(range(100, 130))
    assert received[0].format == replace(sent[0].format, depth=8)
    assert 0 < errors(sent, received).max() < 100


@both_codecs
def test_rate_and_quality_take_effect(codec):
    sent = clip()
    for better, worse in (({"kbps": 900}, {"kbps": 60}), ({"quality": 3}, {"quality": 30})):
        good, bad = (errors(sent, through_codec(sent, codec, **o)).mean() for o in (better, worse))
        assert bad > 3 * good


@both_codecs
def test_lost_packets_spoil_the_picture_until_the_next_key_frame(codec):
    sent, sizes, lose = clip(), set(), lose_packets(range(12, 15), 0.5)

    def damage(number, packets):
        sizes.update((len(packet), packet[0]) for packet in packets)
        return lose(number, packets)

    clean = through_codec(sent, codec, gop=10)
    change = errors(list(clean), through_codec(sent, codec, gop=10, damage=damage))
    assert not change[:11].any() and change[14:20].min() > 20 and not change[20:].any()
    assert sizes == {(188, 0x47)}


@both_codecs
@pytest.mark.parametrize("lost", [range(5, 10), range(25, 30)])
def test_a_picture_that_is_wholly_lost_is_a_repeat(codec, lost):
    received = list(through_codec(clip(), codec, gop=10, damage=lose_packets(lost, 1)))
    assert len(received) == 30
    assert not errors([received[lost[0] - 1]] * 5, received[lost[0] : lost.stop]).any()


@both_codecs
@pytest.mark.parametrize("damage", [None, lose_packets((), 0)])
def test_it_streams_with_a_short_delay(codec, damage):
    endless = programme(video_mode("64x48p25"))
    assert len(list(islice(through_codec(endless, codec, damage=damage), 20))) == 20
    assert next(endless).number <= 25


@both_codecs
def test_a_frame_rate_that_no_standard_has_is_kept(codec):
    sent = clip(rate=Fraction(4430, 183))
    received = list(through_codec(iter(sent), codec))
    assert [(f.format, f.time_s) for f in received] == [(f.format, f.time_s) for f in sent]
