from dataclasses import replace

import numpy as np
import pytest

from tests.support import pictures
from tests.support.faults import Codec, Freeze, Loss, Mosaic, Starved
from tests.support.scenes import analysis, drawn, found, moving, symptoms
from vidwatch.frame import Scan
from vidwatch.kernels.fourier import turns_for
from vidwatch.picture import blockiness

SD = {"width": 640, "height": 360}


@pytest.mark.parametrize(
    ("size", "shift"), [(4, 0), (8, 0), (8, 3), (16, 5), (5.33, 0), (10.7, 2), (21.3, 0), (32, 9)]
)
@pytest.mark.parametrize("scan", [Scan.PROGRESSIVE, Scan.TOP_FIRST])
def test_the_grid_is_found_whatever_its_size_and_place(size, shift, scan):
    (event,) = analysis(moving(20, scan=scan, **SD), Mosaic(5, 14, size=size, shift=shift)).events
    assert (event.type, event.first_frame, event.last_frame) == ("blocky", 5, 14)
    assert event.detail.startswith(f"whole picture, blocks of {size:g}x{size:g}, BLK")


@pytest.mark.parametrize("options", [{}, {"shift": 3}, {"scale": 1.5}, {"gop": 25}], ids=str)
@pytest.mark.parametrize("scan", [Scan.PROGRESSIVE, Scan.TOP_FIRST])
def test_starved_coding_is_blocky_between_its_i_frames_too(options, scan):
    soft = [pictures.resized(frame, 640, 384) for frame in moving(40)]
    soft = [replace(frame, format=replace(frame.format, scan=scan)) for frame in soft]
    seen = symptoms(soft, Starved(5, 34, **options))
    assert [n for n, frame in enumerate(seen) if frame.blocky] == list(range(5, 35))


@pytest.mark.parametrize("codec", [Codec("mpeg2", quality=8), Codec("h264", quality=32)], ids=repr)
def test_an_ordinary_encode_is_not_blocky(codec):
    assert not any(frame.blocky for frame in symptoms(moving(20, **SD), codec))


@pytest.mark.parametrize(
    ("part", "where"), [("bottom", "middle and bottom"), ("left", "left and centre")]
)
def test_the_event_says_where_the_blocks_are(part, where):
    (event,) = analysis(moving(20, **SD), Mosaic(5, 14, part=part)).events
    assert event.detail.startswith(f"{where}, ")


def patterns():
    random = np.random.default_rng(0)
    y, x = np.mgrid[:192, :320]
    for period in (8, 16):
        shades = random.uniform(0.5, 1, (192, 320))[y // period, x // period]
        for contrast in (30, 160):
            pane = (x % period < period * 0.6) & (y % period < period * 0.6)
            yield f"windows {period} {contrast}", 40 + contrast * shades * pane
            grout = (x % period == 0) | (y % period == 0)
            yield f"tiles {period} {contrast}", 40 + contrast * shades * ~grout
            yield f"chequers {period} {contrast}", 40 + contrast * ((x // period + y // period) % 2)
        yield f"fence {period}", 60 + 60 * shades[:1].repeat(192, 0)
    glyphs = (random.random((192, 320)) < 0.45) & (x % 8 < 6) & (y % 16 < 11)
    yield "text", 16 + 200 * glyphs
    yield "faint text", 100 + 30 * glyphs


@pytest.mark.parametrize("pattern", [pytest.param(luma, id=name) for name, luma in patterns()])
def test_a_drawn_pattern_is_not_blocky(pattern):
    assert symptoms(drawn([pattern]))[0].blockiness < 5


def test_a_mosaic_of_windows_is_blocky_though_its_blocks_often_alternate():
    y, x = np.mgrid[:192, :320]
    across, down = (x + 0.08 * y) / 7.1, (y + 0.03 * x) / 8.5
    lit = np.random.default_rng(0).random((50, 50))[down.astype(int), across.astype(int)] ** 2
    town = drawn([25 + 90 * lit * (across % 1 < 0.6) * (down % 1 < 0.6)])
    assert [symptoms(town, *steps)[0].blocky for steps in ([], [Mosaic(0, 0, size=16)])] == [
        False,
        True,
    ]


def test_blocks_under_a_mask_do_not_count():
    assert found(moving(), Mosaic(5, 14, part="top")) == [("blocky", 5, 14)]
    assert found(moving(), Mosaic(5, 14, part="top"), masks=[{"bottom": 0.5}]) == []


def test_a_freeze_on_a_blocky_picture_is_only_a_freeze():
    assert found(moving(), Mosaic(19, 19), Freeze(20, 44)) == [("freeze", 20, 44)]


@pytest.mark.parametrize("fault", [Freeze(20, 44), Loss(20, 44)], ids=repr)
def test_another_fault_does_not_split_a_blocky_spell(fault):
    assert found(moving(), Mosaic(5, 54), fault) == [("blocky", 5, 54), (fault.type, 20, 44)]


def test_a_blocky_spell_ends_where_its_picture_freezes_for_good():
    assert found(moving(), Mosaic(5, 19), Freeze(20, 44)) == [("blocky", 5, 19), ("freeze", 20, 44)]


def test_a_blocky_frame_or_two_are_only_counted():
    result = analysis(moving(), Mosaic(20, 21))
    assert (result.events, result.brief) == ([], 1)


def test_the_thresholds_are_settings():
    faint = drawn(110 + pictures.mosaic(frame, 8).luma / 10 for frame in moving(10))
    assert found(faint, blocky={"threshold": 16}) == []
    assert found(faint, blocky={"threshold": 1}) == [("blocky", 0, 9)]
    assert found(moving(), Mosaic(5, 14), blocky={"percent": 100}) == []


def test_a_wave_whose_first_crest_is_beyond_a_narrow_picture_is_no_grid():
    """As plain Python, in which a read past the end is an error."""
    counts, watched, profile = np.zeros(17, np.int32), np.ones(17, np.int32), np.zeros(64)
    counts[0] = 1
    assert blockiness._fit.py_func(counts, watched, profile, turns_for(64)) == (0, 0, 0)
