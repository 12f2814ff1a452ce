"""Each of a pair's kernels against the same sums in plain numpy."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest

from vidwatch.frame import Frame, Scan, VideoFormat
from vidwatch.pair import difference, patches
from vidwatch.pair.blocks import (
    DEVIATION,
    MEAN,
    BlockSums,
    block_shape,
    boundary_steps,
    compare_blocks,
)
from vidwatch.pair.delay import MOST, NOISE, STEPS, ThumbMaker, thumb_distance
from vidwatch.pair.pixels import average_into, conformed, frame_like, planes, shift_into
from vidwatch.pair.quality import DETAILED, reading_of
from vidwatch.pair.weights import BANDS, noise_energies

RANDOM = np.random.default_rng(0)


def noise(*shape, depth=8):
    return RANDOM.integers(0, 1 << depth, shape, np.uint8 if depth == 8 else np.uint16)


def frame(width, height, chroma=(2, 2), **format):
    format = VideoFormat(width, height, Fraction(25), **format)
    shape = -(-height // chroma[0]), -(-width // chroma[1])
    cb, cr = noise(2, *shape, depth=format.depth)
    return Frame(format, noise(height, width, depth=format.depth), cb, cr, 0, 0.0)


def plain_block(plane, fields, place, side):
    field, row, column = place
    lines = plane[field::fields][: len(plane) // fields]
    top, left = min(row * side, len(lines) - side), min(column * side, plane.shape[1] - side)
    return lines[top : top + side, left : left + side].astype(float)


@pytest.mark.parametrize("scan", [Scan.PROGRESSIVE, Scan.TOP_FIRST])
@pytest.mark.parametrize("size", [(16, 16), (75, 53), (96, 64)])
def test_block_features_equal_the_plain_formulas(size, scan):
    a, b = frame(*size, scan=scan), frame(*size, scan=scan)
    blocks, shape = compare_blocks(a, b, a.luma, b.luma), block_shape(a.format)
    for place in np.ndindex(shape):
        one, two = (plain_block(each.luma, shape[0], place, 16) for each in (a, b))
        cb, cr = (plain_block(plane, shape[0], place, 8).mean() for plane in (b.cb, b.cr))
        assert blocks.error[place] == pytest.approx(((one - two) ** 2).mean())
        assert blocks.features[1, :, *place] == pytest.approx([two.mean(), two.std(), cb, cr], 1e-4)


def test_the_boundary_rule_sums_steps_between_normal_and_corrupted_blocks():
    features = np.zeros((2, 1, 1, 3, 4), np.float32)
    features[0, 0, 0, 1, 1:3] = 10, 30
    features[1, 0, 0] = np.arange(4)
    corrupted = features[0, 0] > 0
    assert boundary_steps(features, corrupted).ravel().tolist() == [3 * 10 + 3 * 30, 2]


@pytest.mark.parametrize("depth", [8, 12])
@pytest.mark.parametrize("weight", [0, 0.25, 0.5, 1])
def test_the_average_is_rounded_without_bias(depth, weight):
    a, b = frame(33, 17, depth=depth), frame(33, 17, depth=depth)
    average_into(a, b, weight, out := frame_like(a))
    for one, two, mixed in zip(planes(a), planes(b), planes(out), strict=True):
        assert np.array_equal(mixed, np.round(weight * one + (1.0 - weight) * two))


@pytest.mark.parametrize("depth", [8, 10])
@pytest.mark.parametrize("shift", [(0, 0), (4, 0), (-6, 3), (64, -64)])
def test_the_shift_wraps_round_on_a_packed_padded_layout(shift, depth):
    uyvy = noise(20, 100, depth=depth)[:, :80]
    format = VideoFormat(40, 20, Fraction(25), depth)
    packed = Frame(format, uyvy[:, 1::2], uyvy[:, ::4], uyvy[:, 2::4], 0, 0.0)
    shift_into(packed, shift, out := frame_like(packed))
    assert np.array_equal(out.luma, np.roll(packed.luma, shift, (1, 0)))
    assert np.array_equal(out.cr, np.roll(packed.cr, (shift[0] // 2, shift[1]), (1, 0)))


LAYOUTS = {
    "uyvy": lambda raw: (raw[:, 1:280:2], raw[:, :280:4], raw[:, 2:280:4]),
    "nv12": lambda raw: (raw[:, :140], raw[:11, 140:280:2], raw[:11, 141:280:2]),
    "planar, bottom up": lambda raw: (raw[::-1, :140], raw[:11, 140:210], raw[11:, 210:280]),
    "three in turn": lambda raw: (raw[:, ::3], raw[:, 1::3], raw[:, 2::3]),
    "monochrome": lambda raw: (raw[:, :140], None, None),
}


@pytest.mark.parametrize("depth", [8, 10])
@pytest.mark.parametrize("shift", [(0, 0), (0, 2), (4, 0), (-6, -4)])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_is_copied_whole(layout, shift, depth):
    format = VideoFormat(140, 22, Fraction(25), depth)
    sent = Frame(format, *LAYOUTS[layout](noise(22, 420, depth=depth)), 0, 0.0)
    shift_into(sent, shift, out := frame_like(sent))
    for plane, moved in zip(planes(sent), planes(out), strict=True):
        by = shift[0] * plane.shape[1] // 140, shift[1] * plane.shape[0] // 22
        assert np.array_equal(moved, np.roll(plane, by, (1, 0)))


def test_an_odd_shift_is_undone_exactly():
    sent = frame(35, 19)
    shift_into(sent, (3, 5), moved := frame_like(sent))
    shift_into(moved, (-3, -5), back := frame_like(sent))
    assert all(map(np.array_equal, planes(sent), planes(back)))


def test_black_and_white_survive_a_change_of_range_and_depth():
    full = frame(16, 16, chroma=(1, 1), full_range=True)
    full.luma[0, :2], full.cb[:] = (0, 255), 128
    limited = conformed(full, frame(16, 16, depth=10))
    assert limited.luma[0, :2].tolist() == [64, 940]
    assert np.array_equal(limited.cb, np.full((8, 8), 512))


def test_thumbs_and_their_distances_equal_the_plain_formulas():
    pictures = 100 + noise(3, 48, 400) // 4
    maker = ThumbMaker(np.ones((6, 50), bool))
    sums = pictures.reshape(3, 6, 8, 50, 8).sum((2, 4), dtype=np.int32)
    thumbs = np.array([maker.thumb(each) for each in sums])
    means = pictures.reshape(3, 3, 16, 25, 16).mean((2, 4)).reshape(3, -1)
    assert np.array_equal(thumbs, np.floor(STEPS * means))
    squares = np.clip((thumbs - thumbs[0].astype(int)) ** 2, NOISE**2, MOST**2)
    plain = (squares - NOISE**2).mean(1) / STEPS**2
    assert [thumb_distance(thumbs[0], each) for each in thumbs] == pytest.approx(plain)


def some_blocks():
    random = np.random.default_rng(0)
    features = (random.random((2, 4, 2, 5, 7)) * 9).astype(np.float32)
    error = (40 * random.integers(0, 4, (2, 5, 7))).astype(np.float32)
    return BlockSums(features, error), random.random((5, 7)) < 0.8


def test_the_energy_of_a_difference_equals_the_plain_formula():
    blocks, watched = some_blocks()
    energy, excess = np.empty((2, *blocks.error.shape), np.float32)
    difference._weigh(blocks.features, blocks.error, watched, energy, excess)
    flat = np.delete((blocks.features[0] - blocks.features[1]) ** 2, DEVIATION, 0).sum(0)
    assert energy == pytest.approx((blocks.error + difference.FLAT_WEIGHT * flat) * watched, 1e-4)
    assert excess == pytest.approx(energy / (4 + blocks.features[:, DEVIATION].min(0)))


def test_a_reading_of_quality_equals_the_plain_formula():
    blocks, watched = some_blocks()
    means, deviations = (blocks.features[:, kind][..., watched] for kind in (MEAN, DEVIATION))
    error = blocks.error[:, watched]
    apart = error.mean() - (means[0] - means[1]).mean() ** 2
    shared = (error[deviations[0] > DETAILED] == 0).mean()
    reading = reading_of(blocks, watched, 0)
    assert reading.variance == pytest.approx((deviations**2).mean() + means.var((1, 2)).mean())
    assert reading.error == pytest.approx(apart / (1 - shared))


def test_noise_energies_equal_the_plain_formulas():
    rows, columns = 8 * BANDS, 40
    a, b, a_before, b_before = noise(4, rows + 4, columns + 5)
    found = noise_energies((a, b), (a_before, b_before), (4, 2))
    signals = (a, a_before), (b, b_before), (a - b.astype(int), a_before - b_before.astype(int))
    for energies, (now, before) in zip(found, signals, strict=True):
        others = [now[:, n:] for n in (1, 2, 4)] + [now[n:] for n in (1, 2, 4)] + [before]
        steps = [(x[:rows, :columns] - now[:rows, :columns].astype(int)) ** 2 for x in others]
        on_grids = steps[0][:, 7::8], steps[3][7::8], steps[0][:, 3::8], steps[3][5::8]
        assert energies == pytest.approx([each.mean() for each in (*steps, *on_grids)], 1e-5)


def plain_window(plane, fields, place, margin):
    field, top, left = place
    padded = np.pad(plane[field::fields], 64, "edge").astype(int)
    return padded[64 + top - margin : 80 + top + margin, 64 + left - margin : 80 + left + margin]


@pytest.mark.parametrize("fields", [1, 2])
def test_patches_and_motion_equal_the_plain_search(fields):
    now, previous = noise(2, 64, 48)
    places = np.array([(0, 0, 0), (fields - 1, 16, 16), (0, 28, 44), (0, -4, -4)])
    cut, motion = np.empty((4, patches.SIDE, patches.SIDE), np.int16), np.zeros((4, 3), np.int64)
    patches._cut(now, places, fields, cut)
    patches._find_motion(now, previous, places, fields, motion)
    for place, patch, found in zip(places, cut, motion, strict=True):
        assert np.array_equal(patch, plain_window(now, fields, place, patches.MARGIN))

        def mismatch(move, place=place):
            moved = plain_window(previous, fields, np.add(place, (0, *move)), 0)
            return (
                np.abs(plain_window(now, fields, place, 0) - moved).sum() + 2 * np.abs(move).sum()
            )

        y, x = min(product(range(-12, 13, 3), repeat=2), key=mismatch)
        near = [m for m in product((y - 1, y, y + 1), (x - 1, x, x + 1)) if np.abs(m).max() <= 12]
        assert mismatch(found[1:]) == min(map(mismatch, near))


def test_patch_sums_equal_the_plain_formulas():
    side, inside = patches.SIDE, slice(patches.MARGIN, -patches.MARGIN)
    cut = RANDOM.integers(-255, 256, (3, 6, 2, side, side), np.int16)
    steps = np.empty((2, 2, 2, side - 1), np.int32)
    patches._sum_steps(cut[0, 0], steps)
    wide = cut.astype(int)
    for direction, patch in enumerate((wide[0, 0], wide[0, 0].swapaxes(1, 2))):
        plain = np.diff(patch[..., inside], axis=1)
        assert np.array_equal(steps[:, 0, direction], (plain**2).sum(-1))
        assert np.array_equal(steps[:, 1, direction], np.abs(plain).sum(-1))
    sums = np.empty((3, 2, len(patches.CHANGES) + 3, 4), np.int32)
    patches._sum_changes(cut, patches.CHANGES, sums)
    changes = [wide[:, after] - wide[:, before] for before, after in patches.CHANGES]
    for kind, change in enumerate([*changes, wide[:, 1], wide[:, 2], wide[:, 3]]):
        block = change[..., inside, inside]
        squares, whole = (block**2).sum((2, 3)), (change**2).sum((2, 3))
        plain = block.sum((2, 3)), squares, whole - squares, (block == 0).sum((2, 3))
        assert np.array_equal(sums[:, :, kind], np.stack(plain, -1))


def test_patch_energies_favour_neither_leg():
    a, b = list(noise(4, 48, 48)), list(noise(4, 48, 48))
    places = np.array([(0, 16, 16), (0, 32, 0)])
    one, other = (patches.patch_energies(legs, places, 1) for legs in ((a, b), (b, a)))
    assert np.array_equal(one, other[[1, 0, 2]])
