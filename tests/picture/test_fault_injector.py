"""The injector is the yardstick for every detector, so its own truth is checked on the pixels."""

from fractions import Fraction
from itertools import islice

import numpy as np
import pytest

from tests.support.faults import (
    Codec,
    Delay,
    Freeze,
    Injection,
    Loss,
    Mosaic,
    Slip,
    Starved,
    Wrong,
    ong_counts,
)
from vidwatch.events import Event, EventType, Origin
from vidwatch.frame import VideoFormat
from vidwatch_drivers.capture.pattern import programme

CLIP = list(islice(programme(VideoFormat(320, 192, Fraction(25))), 40))


def same(a, b):
    return np.array_equal(a.luma, b.luma)


@pytest.mark.parametrize(
    "fault",
    [
        Freeze(10, 19),
        Freeze(10, 19, noise=3),
        Loss(10, 19, part="left", colour="blue"),
        Mosaic(10, 19, size=10.5, shift=3),
        Starved(10, 19, scale=1.5, shift=3),
        Wrong(10, 19),
        Wrong(10, 19, "bars"),
        Wrong(10, 19, "slate"),
    ],
    ids=repr,
)
def test_a_fault_changes_exactly_the_frames_of_its_event(fault):
    feed = Injection(CLIP, [fault])
    frames = list(feed)
    assert [(f.number, f.format) for f in frames] == [(f.number, f.format) for f in CLIP]
    assert [n for n in range(40) if not same(frames[n], CLIP[n])] == list(range(10, 20))
    assert feed.events == [Event(fault.type, Origin.LINK, 10, 19)]
    assert all(map(same, frames, Injection(CLIP, [fault])))


def test_delays_and_slips_move_the_frames():
    frames = list(Injection(CLIP, [Delay(4), Slip(10, 2), Slip(20, -3)]))
    shown = [next((f.number for f in CLIP if same(f, frame)), None) for frame in frames]
    assert shown == [None] * 4 + [*range(6), 5, 5, *range(6, 14), *range(17, 40)]


def test_packet_loss_shows_until_the_next_i_frame():
    codec = Codec("mpeg2", gop=12, lose=[14], share=0.3)
    feed = Injection(CLIP, [codec])
    assert len(list(feed)) == 40
    assert list(codec.damage) == list(range(14, 24))
    assert feed.events == [Event(EventType.CORRUPTION, Origin.LINK, 14, 23)]


def test_a_wrong_type_is_both_a_miss_and_a_false_flag():
    truth = [Event(EventType.FREEZE, Origin.LINK, 10, 19)]
    found = [
        Event(EventType.FREEZE, Origin.LINK, 8, 16),
        Event(EventType.BLOCKY, Origin.LINK, 17, 19),
    ]
    assert ong_counts(truth, found) == (10, 7, 5)
