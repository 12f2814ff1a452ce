"""Unpacking, and the sums that are taken from every picture, against plain numpy."""

from fractions import Fraction

import numpy as np
import pytest

from vidwatch.frame import Frame, Scan, VideoFormat
from vidwatch.kernels import pseudo_noise
from vidwatch.link.stream import signature
from vidwatch.picture.motion import MotionMeter, sum_motion
from vidwatch.picture.unpack import Unpacker

SIZES = [(16, 16), (53, 37), (848, 480)]


def planes(format, count):
    shape, kind = (count, format.height, format.width), np.uint8 if format.depth == 8 else np.uint16
    return np.random.default_rng(0).integers(0, 2**format.depth, shape).astype(kind)


def last_picture(format, lumas, numbers=None):
    unpacker = Unpacker(format)
    for number, luma in zip(numbers or range(len(lumas)), lumas, strict=True):
        picture = unpacker.unpack(Frame(format, luma, None, None, number, 0.0))
    return picture


def motion_features(picture, region):
    meter = MotionMeter(picture.format, region)
    for first in range(0, picture.format.height, 16):
        sum_motion(meter.task(picture), first, first + 16)
    return meter.features(picture)


def by_cell(values):
    rows, columns = (side // 8 for side in values.shape)
    return values[: rows * 8, : columns * 8].reshape(rows, 8, columns, 8).sum(axis=(1, 3))


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("depth", [8, 10, 12])
@pytest.mark.parametrize("step", [1, 2, 3])
def test_any_layout_unpacks_to_the_same_planes_and_cells(size, depth, step):
    format = VideoFormat(*size, Fraction(25), depth)
    lumas = planes(format, 2)
    packed = np.full((2, format.height, format.width * step + 32), 77, lumas.dtype)
    views = packed[:, :, step - 1 : format.width * step : step]
    views[:] = lumas
    picture = last_picture(format, views)
    before, now = np.minimum(np.floor(lumas / 2 ** (depth - 8) + 0.5), 255)
    assert np.array_equal(picture.fine, lumas[1])
    assert np.array_equal(picture.luma, now)
    assert np.array_equal(picture.cells.sums, by_cell(now))
    assert np.array_equal(picture.cells.squares, by_cell(now**2))
    assert np.array_equal(picture.cells.change, by_cell((now - before) ** 2))


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("scan", Scan)
def test_motion_features_equal_equations_1_to_7(size, scan):
    format = VideoFormat(*size, Fraction(25), scan=scan)
    lumas, region = planes(format, 7), format.whole.inset(3, 2)
    rows = np.arange(region.top, region.bottom + 1)
    parities = {Scan.PROGRESSIVE: [(0, 1)], Scan.TOP_FIRST: [0, 1], Scan.BOTTOM_FIRST: [1, 0]}
    plain = []
    for parity in parities[scan]:
        field = lumas[:, rows[np.isin(rows % 2, parity)], region.slices[1]].astype(float)
        changes = [np.sqrt(np.mean((field[6] - field[6 - lag]) ** 2)) for lag in (1, 5)]
        plain.append([*changes, field[6].mean()])
    assert motion_features(last_picture(format, lumas), region) == pytest.approx(np.array(plain))


def test_no_difference_is_taken_across_lost_frames():
    format = VideoFormat(16, 16, Fraction(25))
    picture = last_picture(format, planes(format, 7), [0, 1, 2, 3, 4, 5, 7])
    assert picture.earlier(1) is None
    assert np.isnan(motion_features(picture, format.whole)[0, :2]).all()


@pytest.mark.parametrize("size", SIZES[1:])
def test_probes_are_signed_sums_of_cell_means(size):
    format = VideoFormat(*size, Fraction(25))
    sums = last_picture(format, planes(format, 1)).cells.sums
    rows, columns = grid = signature.probe_grid(*size, 300)
    spread = sums / 64 * pseudo_noise.signs(signature.SEED, sums.size).reshape(sums.shape)
    down, across = (np.arange(n + 1) * side // n for n, side in zip(grid, sums.shape, strict=True))
    patches = [
        spread[down[y] : down[y + 1], across[x] : across[x + 1]]
        for y, x in np.ndindex(rows, columns)
    ]
    plain = np.array([patch.sum() / np.sqrt(patch.size) for patch in patches])
    errors = signature.Signer(*size, grid).probes(sums) - plain / signature.PROBE_UNIT
    assert np.abs((errors + 128) % 256 - 128).max() <= 0.5 + 1e-9
