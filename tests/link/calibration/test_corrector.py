from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.calibration import Link, frames_of, interlaced, reframed, scene
from tests.support.vqm import End
from vidwatch.frame import Frame, Scan, VideoFormat
from vidwatch.link.calibration.correction import Correction
from vidwatch.link.calibration.corrector import Corrector
from vidwatch.link.vqm.grid import vqm_grid
from vidwatch.picture.unpack import Unpacker
from vidwatch.region import Region

FORMAT = VideoFormat(160, 128, Fraction(2))


def registered(lumas, source, received, correction):
    unpacker, corrector = Unpacker(received), Corrector(source, received, correction)
    return (corrector.correct(unpacker.unpack(frame)) for frame in frames_of(lumas, received))


def plain_resample(plane, size, scale, shift):
    """Down the columns, by the parabola through the three nearest samples."""
    last = len(plane) - 1
    places = np.clip((np.arange(size) - (size - 1) / 2) * scale + shift + last / 2, 0, last)
    nearest = np.floor(places + 0.5).astype(int)
    a, b, c = (plane[np.clip(nearest + n, 0, last)] for n in (-1, 0, 1))
    t = (places - nearest)[:, None]
    return b + t * (c - a) / 2 + t * t * (a + c - 2 * b) / 2


sides = st.integers(16, 90)
shifts = st.integers(-120, 120) | st.floats(-9, 9).map(lambda x: round(x, 2) + 0.001)
scales = st.just(1.0) | st.floats(0.2, 4).map(lambda x: round(x, 2) + 0.00013)
levels = st.just((1, 0)) | st.tuples(st.floats(0.51, 2), st.floats(-100, 100))


@given(
    st.tuples(sides, sides, sides, sides),
    st.tuples(shifts, shifts, scales, scales),
    levels,
    st.sampled_from([8, 10, 12]),
)
def test_registration_equals_the_plain_formula(sizes, geometry, levels, depth):
    source = VideoFormat(*sizes[:2], Fraction(25))
    received = VideoFormat(*sizes[2:], Fraction(25), depth)
    c = Correction(*geometry, *levels)
    luma = np.random.default_rng(0).choice([0, 77, 2**depth // 2, 2**depth - 1], sizes[:1:-1])
    [picture] = registered(
        [luma.astype(np.uint8 if depth == 8 else np.uint16)], source, received, c
    )
    tall = plain_resample(luma / 2 ** (depth - 8), source.height, c.scale_y, c.shift_y)
    expected = (plain_resample(tall.T, source.width, c.scale_x, c.shift_x).T - c.offset) / c.gain
    fine = picture.fine / 2 ** (picture.format.depth - 8)
    assert np.abs(fine - expected.clip(0, 255.75)).max() < 0.3
    assert np.abs(picture.luma - expected.clip(0, 255)).max() < 0.7


def test_the_identity_returns_the_picture_itself():
    picture = Unpacker(FORMAT).unpack(next(frames_of(scene(160, 128, 1), FORMAT)))
    assert Corrector(FORMAT, FORMAT, Correction()).correct(picture) is picture


@pytest.mark.parametrize(
    ("link", "covered", "most_error"),
    [
        (Link(shift=(7, -3)), Region(3, 0, 127, 152), 0),
        (Link(gain=0.8, offset=9), Region(0, 0, 127, 159), 0.4),
        (Link(shift=(-4, 2), scale=(1.05, 0.95), gain=1.05), Region(0, 8, 127, 159), 0.8),
        (Link(size=1.5), Region(0, 0, 127, 159), 0.5),
    ],
)
def test_a_link_is_undone(link, covered, most_error):
    [luma], received, truth = scene(160, 128, 1), link.format(FORMAT), link.truth(FORMAT)
    [picture] = registered([link.carry(luma, FORMAT)], FORMAT, received, truth)
    assert truth.covered(FORMAT, received) == covered
    error = (picture.fine / 2 ** (picture.format.depth - 8) - luma)[covered.inset(2, 2).slices]
    assert np.sqrt(np.mean(error**2)) <= most_error
    assert abs(error.mean()) < 0.05


@pytest.mark.parametrize("depth", [8, 10])
def test_reframing_is_undone_exactly_a_frame_later(depth):
    format = replace(FORMAT, scan=Scan.TOP_FIRST, depth=depth)
    sent = list(interlaced(scene(160, 128, 8)))
    arrived = [x if depth == 8 else x.astype(np.uint16) * 4 for x in reframed(sent)]
    pictures = registered(arrived, format, format, Correction(shift_y=1, early_field=0))
    next(pictures)
    for luma, picture in zip(sent[:-1], pictures, strict=True):
        assert (picture.luma[:-1] == luma[:-1]).all()


def test_fields_that_were_rescaled_apart_are_kept_apart():
    format = replace(FORMAT, scan=Scan.TOP_FIRST)
    [luma], link = (
        interlaced(scene(160, 128, 2, pan=(9, 0))),
        Link((0, 3), (1, 1.06), by_field=True),
    )
    correction = replace(link.truth(format), field_swap=1)
    [picture] = registered([link.carry(luma, format)], format, format, correction)
    assert np.abs(picture.fine / 4 - luma)[10:-10].mean() < 1


def test_the_vqm_reads_chroma_through_the_correction():
    link, deep = Link(shift=(6, -4), scale=(1.05, 1.05)), replace(FORMAT, depth=10)
    grid = vqm_grid(FORMAT, Region(10, 10, 117, 149))
    source = End(FORMAT, grid, received=True)
    received = End(deep, grid, True, Corrector(FORMAT, deep, link.truth(FORMAT)))
    for n, luma in enumerate(scene(160, 128, 2)):
        source.add(Frame(FORMAT, luma, luma, luma, n, 0.0))
        moved = link.carry(luma, FORMAT).astype(np.uint16) * 4
        received.add(Frame(deep, moved, moved, moved, n, 0.0))
    assert received.seconds[0][0].cb == pytest.approx(source.seconds[0][0].cb, abs=0.3)
