"""What `compare` reports, with the true answers known by construction."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from tests.support import pictures
from tests.support.faults import (
    Codec,
    Delay,
    Freeze,
    Injection,
    Loss,
    Mosaic,
    Noise,
    Slip,
    Wrong,
    frames_of,
)
from tests.support.links import SMALL, clip, compared
from vidwatch.config.monitoring import SideChannelSettings
from vidwatch.errors import InputError
from vidwatch.frame import Scan, VideoFormat
from vidwatch.link.stream.psnr import psnr_db


def spans(events):
    return [(str(e.type), str(e.origin), e.first_frame, e.last_frame) for e in events]


def true_psnr(source, received):
    pairs = zip(source, received, strict=True)
    scale = 2 ** (source[0].format.depth - 8)
    mse = np.mean([np.mean(((a.luma.astype(float) - b.luma) / scale) ** 2) for a, b in pairs])
    return 10 * np.log10(255**2 / mse)


@pytest.mark.parametrize("block", [None, "8x8"])
@pytest.mark.parametrize("sigma", [0.75, 8])
@pytest.mark.parametrize("content", ["moving", "still", "grey", "10-bit"])
def test_psnr_is_right_from_30_to_50_db(content, sigma, block):
    source = {
        "moving": clip(250),
        "still": clip(250)[:1] * 250,
        "grey": [pictures.flat(clip(250)[0], 128)] * 250,
        "10-bit": [pictures.at_depth(frame, 10) for frame in clip(250)],
    }[content]
    source = list(Injection(source, []))
    received = list(Injection(source, [Noise(sigma)]))
    settings = SideChannelSettings(psnr_block=block)
    result = compared(source, received, calibrate=False, side_channel=settings)
    assert result.psnr_db == pytest.approx(true_psnr(source, received), abs=0.09)


def test_an_error_in_level_alone_is_measured_without_bias():
    source = list(Injection(clip(25, replace(SMALL, width=1280, height=720)) * 4, []))
    brighter = [replace(frame, luma=frame.luma + 3) for frame in source]
    assert compared(source, brighter, calibrate=False).psnr_db == pytest.approx(38.59, abs=0.15)


def test_psnr_takes_in_the_faulty_frames():
    received = list(Injection(clip(250), [Codec(), Loss(100, 120), Freeze(150, 190)]))
    result = compared(clip(250), received, calibrate=False)
    assert result.psnr_db == pytest.approx(true_psnr(clip(250), received), abs=0.3)


@pytest.mark.parametrize("delay", [1, 7, 50, -20])
def test_a_delay_is_reported_and_changes_no_score(delay):
    result = compared(clip(250), Injection(clip(250), [Delay(delay, black=True)]))
    assert (result.calibration.delay_frames, result.psnr_db, result.events) == (delay, 100, [])
    assert result.vqm.vqm < 0.01


@pytest.mark.parametrize(
    "fault",
    [
        Freeze(130, 154),
        Freeze(130, 135),
        Freeze(130, 134),
        Freeze(130, 154, noise=2),
        Loss(130, 154),
        Loss(130, 132, colour="blue"),
        Loss(130, 154, part="bottom"),
        Mosaic(130, 154, size=16),
        Wrong(130, 174),
        Wrong(130, 174, "bars"),
        Wrong(130, 174, "slate"),
        Wrong(0, 60),
        Freeze(1, 249),
        Loss(50, 249),
    ],
    ids=repr,
)
def test_one_link_fault_is_one_event_with_its_exact_span(fault):
    delay = 12 if fault.first == 130 else 0
    feed = Injection(clip(250), [Delay(delay), Codec("mpeg2"), fault])
    assert spans(compared(clip(250), feed).events) == spans(feed.events)


@pytest.mark.parametrize("fault", [Freeze(130, 154), Loss(130, 154), Wrong(130, 174)], ids=repr)
def test_the_low_rate_setting_still_finds_whole_picture_faults(fault):
    feed = Injection(clip(250), [Delay(12), Codec("mpeg2"), fault])
    result = compared(clip(250), feed, side_channel=SideChannelSettings(kbps=16))
    assert spans(result.events) == spans(feed.events)


@pytest.mark.parametrize("fault", [Freeze(130, 154), Loss(130, 154)], ids=repr)
def test_a_fault_that_was_sent_has_origin_source(fault):
    source = list(Injection(clip(250), [fault]))
    result = compared(source, Injection(source, [Delay(12), Codec("mpeg2")]))
    assert spans(result.events) == [(fault.type, "source", 142, 166)]


def test_a_cartoons_holds_are_no_freeze_and_its_long_hold_and_black_are_the_sources():
    cartoon = [clip(400)[n - n % 3] for n in range(400)]
    source = list(Injection(cartoon, [Freeze(100, 137), Loss(200, 349)]))
    result = compared(source, Injection(source, [Delay(5), Codec()]))
    assert spans(result.events) == [
        ("freeze", "source", 105, 142),
        ("picture_loss", "source", 205, 354),
    ]


def test_a_link_that_stays_frozen_when_a_sent_still_ends_is_blamed_from_then():
    source = list(Injection(clip(250), [Freeze(130, 159)]))
    result = compared(source, Injection(source, [Freeze(140, 199)]))
    assert spans(result.events) == [("freeze", "source", 130, 159), ("freeze", "link", 160, 199)]


def test_a_frozen_picture_with_a_bare_wall_is_no_loss_when_the_source_moves_on():
    source = list(clip(250))
    source[100:135] = [
        pictures.overlaid(frame, pictures.flat(frame, 200), "left", 0.4)
        for frame in source[100:135]
    ]
    result = compared(source, Injection(source, [Codec(), Freeze(130, 170)]))
    assert [span for span in spans(result.events) if "link" in span] == [
        ("freeze", "link", 130, 170)
    ]


def test_half_a_picture_lost_through_a_fade_to_black_is_one_event():
    source = list(clip(250))
    for n in range(135, 156):
        faded = 16 + (source[n].luma - 16.0) * (max(0, abs(n - 145) - 2) / 9) ** 2
        source[n] = replace(source[n], luma=faded.round().astype(np.uint8))
    feed = Injection(source, [Codec(), Loss(120, 175, part="right")])
    found = spans(compared(source, feed).events)
    assert [span for span in found if "link" in span] == spans(feed.events)


def test_the_delay_holds_through_a_freeze_that_begins_on_a_still():
    source = list(Injection(clip(250), [Freeze(100, 129)]))
    received = list(Injection(source, [Freeze(120, 249), Codec("mpeg2")]))
    errors = [
        np.mean((a.luma - b.luma.astype(float)) ** 2) for a, b in zip(source, received, strict=True)
    ]
    assert compared(source, received).psnr_db == pytest.approx(psnr_db(np.mean(errors)), abs=0.5)


@pytest.mark.parametrize("depths", [(8, 10), (10, 8)])
def test_the_vqm_is_the_same_whatever_each_ends_depth(depths):
    ends = clip(150), list(Injection(clip(150), [Codec("mpeg2")]))
    deeper = (
        [pictures.at_depth(f, depth) for f in end] for end, depth in zip(ends, depths, strict=True)
    )
    assert compared(*deeper).vqm.vqm == pytest.approx(compared(*ends).vqm.vqm, abs=0.005)


def test_a_freeze_that_loses_no_frames_lengthens_the_delay():
    feed = Injection(clip(250), [Slip(150, 30), Codec()])
    assert spans(compared(clip(250), feed).events) == spans(feed.events)


def test_a_delayed_still_is_measured_though_its_delay_cannot_be_told():
    still = list(Injection(clip(250)[:1] * 100, []))
    result = compared(still, Injection(still, [Delay(12, black=True), Noise(2)]))
    assert (result.calibration.delay_frames, result.calibration.gain) == (None, None)
    assert result.psnr_db == pytest.approx(42, abs=0.2)
    assert {event.origin for event in result.events} == {"source"}


def test_half_of_25_pictures_a_second_is_judder_and_keeps_its_delay():
    halved = Injection([clip(250)[n - n % 2] for n in range(250)], [Delay(4), Codec()])
    result = compared(clip(250), halved)
    assert (result.calibration.delay_frames, [e.type for e in result.events]) == (4, ["judder"])


def test_another_programme_throughout_is_one_mismatch_with_nothing_measured():
    result = compared(clip(250), clip(250, seed=5))
    assert spans(result.events) == [("mismatch", "link", 0, 249)]
    assert (result.psnr_db, result.calibration.delay_frames) == (None, None)


@pytest.mark.parametrize("codec", ["mpeg2", "h264"])
def test_lost_packets_are_corruption_from_the_first_damaged_frame_to_the_last(codec):
    lossy = Codec(codec, gop=25, lose=(104, 180), share=0.3)
    result = compared(clip(250), Injection(clip(250), [lossy]))
    flagged = {number for _, _, number in frames_of(result.events)}
    assert {(event.type, event.origin) for event in result.events} == {("corruption", "link")}
    assert len(flagged & set(lossy.visible)) >= 0.9 * len(lossy.visible) > 0
    assert len(flagged - lossy.damage.keys()) <= 1


@pytest.mark.parametrize(("sigma", "events"), [(7, []), (16, [("quality", "link", 100, 199)])])
def test_quality_is_an_event_only_under_an_ordinary_encodes_psnr(sigma, events):
    noisy = list(Injection(clip(250), [Noise(sigma)]))
    received = [*clip(250)[:100], *noisy[100:200], *clip(250)[200:]]
    assert spans(compared(clip(250), received).events) == events


def test_blur_is_poor_quality_and_not_corruption():
    soft = [pictures.resized(pictures.resized(frame, 32, 20), 320, 192) for frame in clip(250)]
    received = [*clip(250)[:100], *soft[100:200], *clip(250)[200:]]
    assert {event.type for event in compared(clip(250), received).events} == {"quality"}


def test_a_large_shift_is_the_calibration_warning_and_nothing_else():
    format = replace(SMALL, width=640, height=400)
    result = compared(clip(150, format), (pictures.rolled(f, 18) for f in clip(150, format)))
    assert spans(result.events) == [("calibration", "link", 0, 149)]
    assert (result.calibration.shift_x, result.psnr_db) == (18, 100)


@pytest.mark.parametrize(
    ("format", "kbps", "most"),
    [
        (VideoFormat(720, 576, Fraction(25), scan=Scan.TOP_FIRST), None, 128),
        (VideoFormat(720, 480, Fraction(30000, 1001), scan=Scan.BOTTOM_FIRST), 16, 16),
        pytest.param(VideoFormat(1920, 1080, Fraction(50)), None, 256, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_the_side_channel_keeps_to_its_budget_and_carries_the_vqm(format, kbps, most):
    source = list(Injection(clip(25, format) * round(format.fps / 2.5), []))
    result = compared(source, source, calibrate=False, side_channel=SideChannelSettings(kbps=kbps))
    assert 0.85 * most < result.side_channel_kbps <= most
    assert result.vqm.vqm < 0.01


def test_a_change_of_format_names_the_frame():
    wider = replace(clip(1, replace(SMALL, width=640))[0], number=9)
    with pytest.raises(InputError, match=r"received video changes from 320x192p25 .* at frame 9"):
        compared(clip(250)[:20], [*clip(250)[:9], wider])


@pytest.mark.parametrize("shift", [0, 4])
def test_a_delay_that_grows_before_calibration_ends_hides_none_of_the_start(shift):
    feed = Injection(clip(250), [Slip(60, 100)])
    result = compared(clip(250), (pictures.rolled(frame, shift) for frame in feed))
    assert spans(result.events) == spans(feed.events)


def test_a_short_source_is_aligned_though_the_recording_runs_on():
    source = clip(250)[:110]
    black = [pictures.flat(source[0], 16)]
    moved = [pictures.rolled(frame, 4) for frame in source]
    result = compared(source, Injection(black * 7 + moved + black * 50, []))
    assert (result.calibration.delay_frames, result.calibration.shift_x) == (7, 4)
    assert (result.psnr_db, result.events) == (100, [])


def test_a_field_that_was_sent_before_the_recording_began_is_no_error():
    format = replace(SMALL, scan=Scan.TOP_FIRST)
    source = list(Injection(clip(150, format), []))
    received = [replace(frame, luma=frame.luma.copy()) for frame in source[:-1]]
    for frame, following in zip(received, source[1:], strict=True):
        frame.luma[::2] = following.luma[::2]
    result = compared(source, received)
    assert (result.calibration.reframed, result.psnr_db) == (True, 100)


def test_without_calibration_another_size_is_reported_as_the_scale_that_was_assumed():
    halved = [pictures.resized(frame, 160, 96) for frame in clip(250)[:10]]
    found = compared(clip(250)[:10], halved, calibrate=False).calibration
    assert (found.scale_x, found.scale_y) == (0.5, 0.5)


def test_the_note_says_why_the_low_rate_setting_has_no_psnr():
    source = clip(150, replace(SMALL, width=640, height=400))
    result = compared(source, source, calibrate=False, side_channel=SideChannelSettings(kbps=16))
    assert result.psnr_db is None
    assert "no room for PSNR" in result.note


@pytest.mark.parametrize(
    ("source", "received", "words"),
    [
        (lambda: clip(250)[:1] * 100, lambda f: pictures.rolled(f, 4), "cannot tell yet"),
        (lambda: clip(250)[:20], lambda f: pictures.rolled(f, 4), "cannot tell yet"),
        (lambda: clip(250), lambda f: clip(250, seed=5)[f.number], "within 15 s"),
    ],
    ids=["still", "short", "another programme"],
)
def test_the_note_says_why_nothing_is_measured(source, received, words):
    result = compared(Injection(source(), []), Injection(list(map(received, source())), []))
    assert result.psnr_db is None
    assert words in result.note
