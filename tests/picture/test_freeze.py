from dataclasses import replace

import numpy as np
import pytest

from tests.support import pictures
from tests.support.faults import Codec, Freeze, Injection, Loss, Noise, Wrong
from tests.support.scenes import analysis, drawn, found, moving, symptoms
from vidwatch.cli.analyze import analyze
from vidwatch.config.detectors import DetectorSettings
from vidwatch.frame import Scan

PICTURE = moving()[0].luma.astype(float)
CODECS = [
    Codec("mpeg2", quality=3, b_frames=2),
    Codec("mpeg2", quality=8),
    Codec("h264", quality=23, b_frames=2),
    Codec("h264", quality=30),
]


@pytest.mark.parametrize("noise", [0, 1, 2, 4, 8])
@pytest.mark.parametrize("format", [{}, {"depth": 10}, {"width": 175, "height": 143}], ids=str)
def test_a_freeze_has_its_exact_span_under_fresh_noise(noise, format):
    assert found(moving(**format), Freeze(20, 44, noise=noise)) == [("freeze", 20, 44)]


@pytest.mark.parametrize("codec", CODECS, ids=repr)
@pytest.mark.parametrize("scan", [Scan.PROGRESSIVE, Scan.TOP_FIRST])
def test_a_freeze_that_is_coded_afterwards_is_still_in_every_frame(codec, scan):
    seen = symptoms(moving(scan=scan), Freeze(14, 52), codec)
    assert [n for n, frame in enumerate(seen) if frame.still] == list(range(14, 53))


@pytest.mark.parametrize("codec", CODECS, ids=repr)
def test_a_coded_picture_that_never_moved_is_one_freeze(codec):
    (event,) = found(drawn([PICTURE]) * 160, codec)
    assert (event[:2], event[2] >= 150) == (("freeze", 1), True)


def test_five_repeats_are_counted_and_six_are_an_event():
    result = analysis(moving(), Freeze(10, 14), Freeze(30, 35))
    assert [(e.first_frame, e.last_frame) for e in result.events] == [(30, 35)]
    assert result.brief == 1


def test_one_new_picture_parts_two_freezes():
    events = found(moving(), Freeze(10, 19), Freeze(21, 30))
    assert events == [("freeze", 10, 19), ("freeze", 21, 30)]


def test_a_cartoon_has_only_its_long_hold_and_its_black():
    drawings = moving()[::3]
    cartoon = [frame for n, frame in enumerate(drawings) for _ in range(38 if n == 5 else 3)]
    end = len(cartoon)
    events = found(cartoon + cartoon[:1] * 150, Loss(end, end + 149))
    assert events == [("freeze", 16, 52), ("picture_loss", end, end + 149)]


def test_ten_seconds_of_one_picture_under_noise_of_one_level():
    assert found(drawn([PICTURE]) * 250, Noise(1)) == [("freeze", 1, 249)]


def test_still_bars_after_motion_are_a_freeze():
    assert found(moving() * 5, Wrong(50, 299, "bars")) == [("freeze", 51, 299)]


@pytest.mark.parametrize("codec", CODECS, ids=repr)
def test_a_cut_to_a_coded_slate_is_a_freeze(codec):
    assert found(moving(), Wrong(20, 49, "slate"), codec) == [("freeze", 21, 49)]


def test_a_coarsely_coded_title_card_stays_one_freeze():
    card = pictures.slate(moving()[0], "END", "black")
    (event,) = found([*moving()[:20], *[card] * 260], Codec("h264", quality=32))
    assert (event[:2], event[2] >= 270) == (("freeze", 21), True)


def test_a_cut_from_action_to_a_quiet_shot_is_no_freeze():
    quiet = [PICTURE[::-1].copy() for _ in range(30)]
    for number, luma in enumerate(quiet):
        luma[80:112, 144:176] += 3 * (number % 2)
    assert found([*moving()[:20], *drawn(quiet)]) == []


def with_a_dot(frames, top=20, left=260):
    """A dot of 4x4 pixels goes to and fro."""
    for frame in frames:
        luma = frame.luma.copy()
        luma[top : top + 4, left + frame.number * 4 % 24 :][:, :4] = 235
        yield replace(frame, luma=luma)


@pytest.mark.parametrize("noise", [0, 3])
def test_a_small_moving_part_is_no_freeze_unless_it_is_masked(noise):
    frames = list(with_a_dot(Injection(moving(), [Freeze(20, 44, noise=noise)])))
    assert found(frames) == []
    assert found(frames, masks=[{"left": 0.8, "bottom": 0.15}]) == [("freeze", 20, 44)]


@pytest.mark.parametrize("levels_a_frame", [0.05, 0.1, 0.3])
def test_a_slow_drift_adds_up(levels_a_frame):
    dither = np.random.default_rng(0).random(PICTURE.shape)
    assert found(drawn(PICTURE + dither + levels_a_frame * n for n in range(100))) == []


@pytest.mark.parametrize("after_motion", [False, True])
def test_a_slow_pan_is_no_freeze(after_motion):
    def panned(pixels):
        whole, part = divmod(pixels, 1)
        return sum(w * np.roll(PICTURE, int(whole) + n, 1) for n, w in enumerate((1 - part, part)))

    pan = drawn(panned(0.05 * n) for n in range(100))
    assert found([*moving()[: 20 * after_motion], *pan]) == []


def test_a_camera_pointed_at_a_screen():
    screen = list(Injection(moving(width=160, height=96), [Freeze(15, 29), Loss(40, 49)]))
    views = [room.luma.astype(float) for room in reversed(moving())]
    for view, shown in zip(views, screen, strict=True):
        view[45:141, 83:243] = 0.7 * shown.luma + 30
    region = {"left": 0.27, "top": 0.25, "right": 0.75, "bottom": 0.72}
    events = found(drawn(views), Noise(5), region=region)
    assert events == [("freeze", 15, 29), ("picture_loss", 40, 49)]


def test_frames_that_the_box_missed_do_not_split_a_freeze_or_make_one():
    frames = [f for f in Injection(moving(), [Freeze(20, 44)]) if f.number % 7 != 2]
    (event,) = analyze(frames, DetectorSettings()).events
    assert (event.first_frame, event.last_frame) == (20, 43)


def test_the_thresholds_are_settings():
    assert found(moving(), Freeze(20, 44), freeze={"max_repeats": 25}) == []
    assert found(moving(), Freeze(20, 44, noise=20)) == []
    assert found(moving(), Freeze(20, 44, noise=20), noise=24) == [("freeze", 20, 44)]
    assert found(moving(), Freeze(20, 44, noise=2), noise=0, freeze={"threshold": 0}) == []
