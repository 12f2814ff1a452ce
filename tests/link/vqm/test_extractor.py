from fractions import Fraction

import numpy as np
import pytest

from tests.support.vqm import PlainEnd
from vidwatch.frame import Frame, VideoFormat
from vidwatch.link.one_pass import Showing, take_sums
from vidwatch.link.vqm.extractor import BUFFERS, VqmExtractor
from vidwatch.link.vqm.grid import Grid, vqm_grid
from vidwatch.picture.unpack import Unpacker
from vidwatch.region import Region


def video(width, height, rate=25, depth=8):
    return VideoFormat(width, height, Fraction(rate), depth)


def planes(layout, format, random):
    height, width, top = format.height, format.width, 2**format.depth
    kind = np.uint8 if format.depth == 8 else np.uint16

    def noise(*shape):
        return random.integers(0, top, shape).astype(kind)

    half = (width + 1) // 2
    if layout in ("uyvy", "yvyu"):
        packed = noise(height, 2 * width + 8)[:, :-8]
        first, second = (packed[:, n::4] for n in ((0, 2) if layout == "uyvy" else (3, 1)))
        return packed[:, int(layout == "uyvy") :: 2], first, second
    chroma = {
        "420": lambda: noise(2, (height + 1) // 2, half),
        "422": lambda: noise(2, height, half),
        "444": lambda: noise(2, height, width),
        "nv12": lambda: noise(height // 2, half, 2).transpose(2, 0, 1),
        "triples": lambda: noise(height, width, 3).transpose(2, 0, 1)[1:],
        "upside down": lambda: noise(2, height, half)[:, ::-1],
        "mono": lambda: (None, None),
    }[layout]()
    # Whole 8-bit levels, so that the twin, which keeps every bit, sees the same luma.
    return noise(height, width) >> (format.depth - 8) << (format.depth - 8), *chroma


def feed(extractor, format, numbers, layouts=("420",), twin=None):
    unpacker, random, results = Unpacker(format), np.random.default_rng(1), []
    for n in numbers:
        frame = Frame(format, *planes(layouts[n % len(layouts)], format, random), n, 0.0)
        results.append(take_sums(unpacker.unpack(frame), Showing.in_step(n), vqm=extractor)[1:])
        if twin:
            twin.add(frame)
    return results


@pytest.mark.parametrize(
    ("format", "layouts"),
    [
        (video(128, 100, 3), ["uyvy"]),
        (video(128, 100, 3), ["yvyu"]),
        (video(128, 100, 3), ["uyvy", "422", "yvyu"]),
        (video(128, 100, 3), ["422", "uyvy"]),
        (video(101, 231, 3), ["420"]),
        (video(110, 410, 3), ["nv12"]),
        (video(97, 97, 3), ["mono"]),
        (video(98, 98, 3), ["triples"]),
        (video(98, 98, 3), ["upside down"]),
        (video(98, 98, 3, depth=10), ["uyvy"]),
        (video(98, 98, 3, depth=12), ["444"]),
    ],
)
def test_features_equal_the_plain_equations(format, layouts):
    grid = vqm_grid(format)
    twin = PlainEnd(format, grid, received=False)
    results = feed(VqmExtractor(format, grid, format.fps), format, range(6), layouts, twin)
    for (_, pending), expected in zip(results[2::3], twin.seconds, strict=True):
        found = pending.features()
        rounding = 0.3 if format.depth > 8 and layouts == ["uyvy"] else 0
        assert np.array([found.cb, found.cr]) == pytest.approx(expected[3:], abs=1e-9)
        assert found.y == pytest.approx(expected[2], abs=1e-6 + rounding)
        assert found.si == pytest.approx(expected[0], abs=1e-3 + rounding)
        assert found.hv == pytest.approx(expected[1], rel=0.01 + rounding)
    assert [ati for ati, _ in results[3:]] == pytest.approx(twin.ati[2:], abs=1e-9 + rounding)


def test_the_brightest_deepest_fastest_video_overflows_nothing():
    format = video(98, 98, 120, depth=12)
    white = np.full((98, 98), 4095, np.uint16)
    unpacker, extractor = Unpacker(format), VqmExtractor(format, vqm_grid(format))
    for n in range(120):
        picture = unpacker.unpack(Frame(format, white, white, white, n, 0.0))
        pending = take_sums(picture, Showing.in_step(n), vqm=extractor).second
    assert pending.features().y == pytest.approx(255)
    assert pending.features().cb == pytest.approx(4095 / 16 - 128)


def test_only_whole_seconds_are_given_and_no_ati_spans_a_gap():
    format = video(98, 98, 10)
    numbers = [n for n in range(3, 40) if n != 24]
    results = feed(VqmExtractor(format, vqm_grid(format)), format, numbers)
    by_number = dict(zip(numbers, results, strict=True))
    assert [n for n, (_, pending) in by_number.items() if pending] == [19, 39]
    assert [n for n, (ati, _) in by_number.items() if ati is None] == [3, 4, 25, 26]


def test_seconds_are_skipped_and_not_overwritten_while_the_filtering_is_behind():
    format = video(98, 98, 1)
    grid = vqm_grid(format)
    extractor, twin = VqmExtractor(format, grid, format.fps), PlainEnd(format, grid, True)
    held = [pending for _, pending in feed(extractor, format, range(BUFFERS + 2), twin=twin)]
    assert [pending is not None for pending in held] == [True] * BUFFERS + [False] * 2
    assert held[0].features().y == pytest.approx(twin.seconds[0][2])
    del held[1]
    assert [p is not None for _, p in feed(extractor, format, range(3))] == [True, True, False]


@pytest.mark.parametrize(
    ("size", "expected"),
    [
        ((720, 480), Grid(30, 30, 14, 22, 6)),
        ((720, 486), Grid(33, 30, 14, 22, 6)),
        ((720, 576), Grid(33, 30, 17, 22, 6)),
        ((1280, 720), Grid(15, 25, 23, 41, 6)),
        ((1920, 1080), Grid(15, 30, 35, 62, 6)),
        ((352, 288), Grid(9, 11, 9, 11, 4)),
        ((176, 144), Grid(12, 13, 4, 5, 2)),
        ((95, 400), None),
    ],
)
def test_default_grids(size, expected):
    assert vqm_grid(video(*size)) == expected


@pytest.mark.parametrize("max_blocks", [9, 10, 50, 221, 5000])
@pytest.mark.parametrize("valid", [None, Region(141, 7, 938, 1901), Region(-9, 0, 2000, 120)])
def test_a_grid_stays_inside_the_valid_region_and_its_allowance(valid, max_blocks):
    format = video(1920, 1080)
    grid, full = vqm_grid(format, valid, max_blocks), vqm_grid(format, valid)
    assert grid.fits(format)
    assert full.region.contains(grid.region)
    assert 0.85 * min(max_blocks, full.blocks) <= grid.blocks <= max_blocks
    assert valid is None or valid.contains(grid.region.inset(-7, -7))


def test_a_grid_that_would_read_outside_the_picture_is_refused():
    with pytest.raises(ValueError, match="does not fit"):
        VqmExtractor(video(98, 98), Grid(2, 4, 3, 3, 2), 25)
