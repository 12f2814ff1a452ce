from dataclasses import replace

import numpy as np
import pytest

from tests.support import pictures
from tests.support.faults import Codec, Freeze, Injection, Loss
from tests.support.scenes import analysis, drawn, found, moving, symptoms

LUMAS = [frame.luma.astype(float) for frame in moving()]
PARTS = ["whole", "top", "bottom", "left", "right"]


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize("colour", ["black", 0, 28, "blue", "green", "grey"])
@pytest.mark.parametrize("first", [0, 20])
def test_a_loss_is_one_event_with_its_exact_span(part, colour, first):
    events = found(moving(40), Loss(first, 33, part=part, colour=colour))
    assert events == [("picture_loss", first, 33)]


@pytest.mark.parametrize("part", ["whole", "bottom", "left"])
@pytest.mark.parametrize("noise", [0, 2, 6])
@pytest.mark.parametrize("codec", [[], [Codec("mpeg2", b_frames=2)], [Codec("h264")]], ids=str)
def test_every_frame_of_a_noisy_or_coded_loss_is_lost(part, noise, codec):
    seen = symptoms(moving(40), Loss(16, 33, part=part, noise=noise), *codec)
    assert [n for n, frame in enumerate(seen) if frame.lost] == list(range(16, 34))


@pytest.mark.parametrize(
    ("format", "code"),
    [({}, 16), ({}, 28), ({"full_range": True}, 0), ({"depth": 10}, 64), ({"depth": 10}, 112)],
)
def test_black_follows_depth_and_range(format, code):
    frames = [replace(f, luma=np.full_like(f.luma, code), cb=None) for f in moving(10, **format)]
    (event,) = analysis(frames, picture_loss={"any_colour": False}).events
    assert (event.type, event.detail) == ("picture_loss", "whole picture, black")


def test_the_thresholds_are_settings():
    def lost(fault, **settings):
        return ("picture_loss", 20, 29) in found(moving(40), fault, picture_loss=settings)

    assert not lost(Loss(20, 29, colour=50), any_colour=False)
    assert lost(Loss(20, 29, colour=50), any_colour=False, black_level=0.2)
    assert not lost(Loss(20, 29, part="top"), min_share=0.6)
    assert lost(Loss(20, 29, part="top", share=0.2), min_share=0.2)
    assert not lost(Loss(20, 29), threshold=200)


def test_the_event_says_where_and_what_colour():
    (event,) = analysis(moving(), Loss(20, 29, part="right", colour="blue")).events
    assert event.detail == "right 50 %, blue"


def test_a_single_black_frame_is_an_event():
    assert found(moving(), Loss(20, 20), Loss(23, 24)) == [
        ("picture_loss", 20, 20),
        ("picture_loss", 23, 24),
    ]


def test_a_freeze_that_goes_black_is_two_events_that_do_not_overlap():
    events = found(moving(), Freeze(10, 39), Loss(25, 39))
    assert events == [("freeze", 10, 24), ("picture_loss", 25, 39)]


def test_a_loss_that_spreads_is_one_event():
    events = found(moving(), Loss(10, 39, part="bottom"), Loss(20, 29))
    assert events == [("picture_loss", 10, 39)]


def boxed(luma, rows=0, columns=0):
    inner = luma[rows : len(luma) - rows, columns : luma.shape[1] - columns]
    return np.pad(inner, ((rows,) * 2, (columns,) * 2), constant_values=16)


@pytest.mark.parametrize("bars", [(24, 0), (52, 0), (0, 40), (0, 106), (50, 84)])
@pytest.mark.parametrize("first", [0, 20])
def test_bars_are_no_loss_even_when_they_come_at_once(bars, first):
    frames = drawn(boxed(luma, *bars) if n >= first else luma for n, luma in enumerate(LUMAS))
    assert found(frames) == []
    assert found(frames, Loss(40, 49)) == [("picture_loss", 40, 49)]


@pytest.mark.parametrize("part", PARTS[1:])
def test_half_of_a_letterboxed_picture_can_be_lost(part):
    frames = drawn(boxed(luma, 24) for luma in LUMAS)
    assert found(frames, Loss(20, 39, part=part)) == [("picture_loss", 20, 39)]


def faded(gains):
    return drawn(16 + gain * (LUMAS[n % 60] - 16) for n, gain in enumerate(gains))


@pytest.mark.parametrize("frames", [4, 12, 50])
@pytest.mark.parametrize("codec", [[], [Codec("h264")]], ids=str)
def test_a_fade_through_black_is_no_event(frames, codec):
    down = np.linspace(1, 0, frames + 1)
    assert found(faded([*[1] * 10, *down, *[0] * 25, *down[::-1], *[1] * 10]), *codec) == []


def test_a_clip_may_begin_with_a_fade_from_black():
    assert found(faded([*[0] * 10, *np.linspace(0, 1, 13), *[1] * 10])) == []


def test_a_fade_that_stays_black_is_a_loss_from_its_foot():
    gains = [*np.linspace(1, 0, 11), *[0] * 70]
    assert found(faded(gains)) == [("picture_loss", 10, 80)]


@pytest.mark.parametrize("first", [0, 20])
def test_a_night_scene_is_no_loss_but_can_be_lost(first):
    frames = faded([1] * first + [0.08] * 40)
    assert found(frames) == []
    assert found(frames, Loss(30, 35)) == [("picture_loss", 30, 35)]


@pytest.mark.parametrize("first", [0, 20])
@pytest.mark.parametrize("down", [0, 70])
def test_titles_on_black_are_no_loss(first, down):
    title = pictures.slate(moving()[0], "The End of the Line", "black").luma
    crawl = drawn(np.roll(title, (down, n), (0, 1)) for n in range(20))
    assert found([*moving()[:first], *crawl]) == []


def test_a_logo_that_outlives_the_picture_does_not_hide_the_loss():
    logo = pictures.slate(moving()[0], "TV", "black").luma > 128
    frames = drawn(np.where(logo, 235, f.luma) for f in Injection(moving(), [Loss(20, 39)]))
    assert found(frames) == [("picture_loss", 20, 39)]


def test_blank_counts_the_bars():
    assert symptoms(drawn([boxed(LUMAS[0], 24)]))[0].blank == pytest.approx(0.25, abs=0.01)
