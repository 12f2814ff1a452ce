"""The kernels under the no-reference detectors, against plain numpy."""

from dataclasses import astuple
from fractions import Fraction

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from vidwatch.frame import VideoFormat
from vidwatch.picture import blockiness, flatness, steps
from vidwatch.picture.cells import Cells, sum_cells
from vidwatch.picture.freeze import Areas

SHAPES = [(16, 16), (23, 41), (143, 175), (24, 4096)]


def blocks_and_noise(shape, seed):
    random = np.random.default_rng(seed)
    y, x = np.indices(shape)
    luma = random.choice([60, 60, 61, 66, 90, 250], shape)[y // 8, x // 8]
    noise = random.integers(-5, 6, shape) * (random.random(shape) < 0.1)
    return (luma + noise).astype(np.uint8)


def some_cells(shape):
    watched = np.random.default_rng(0).random((shape[0] // 8, shape[1] // 8)) < 0.8
    watched[0, 0] = True
    return watched


def cells_of(luma, previous):
    cells = Cells(luma.shape[1], luma.shape[0])
    sum_cells(cells.task(luma, luma, previous), 0, len(luma))
    return cells


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("extreme", [False, True])
def test_areas(shape, extreme):
    lumas = [
        np.full(shape, 255 * n, np.uint8) if extreme else blocks_and_noise(shape, n) for n in (0, 1)
    ]
    watched = some_cells(shape) | extreme
    areas, means, sums = Areas(watched), [], []
    for luma in lumas:
        cells = cells_of(luma, lumas[0])
        pooled, change = areas.measure(cells)
        sums.append(pooled)
        even = np.pad(cells.sums * watched, [(0, side % 2) for side in watched.shape])
        means.append(even.reshape(len(even) // 2, 2, -1, 2).sum(axis=(1, 3)) / 256)
    power = cells.change[watched] / 64
    assert astuple(change) == pytest.approx((power.max(), power.mean(), (power > 0).mean()))

    shift, moved, count = areas.shift(sums[1], sums[0]), means[1] - means[0], watched.sum() / 4
    rows, columns = (round(0.08 * side) for side in moved.shape)
    inner = moved[rows : len(moved) - rows, columns : moved.shape[1] - columns]
    variance = max(0, (moved**2).sum() / count - (moved.sum() / count) ** 2)
    assert astuple(shift) == pytest.approx((abs(moved).max(), abs(inner).max(), variance**0.5))


@pytest.mark.parametrize("shape", SHAPES)
def test_flatness(shape):
    luma, watched = blocks_and_noise(shape, 1), some_cells(shape)
    pixels = luma[: 8 * len(watched), : 8 * watched.shape[1]].astype(float)
    pixels = pixels.reshape(len(watched), 8, -1, 8)
    means, sigmas = pixels.mean(axis=(1, 3)), pixels.std(axis=(1, 3))
    votes = np.bincount((means[watched] + 0.5).astype(int), minlength=256)
    commonest = np.convolve(votes, [1, 2, 1], "same").argmax()
    at = watched & (abs((means + 0.5).astype(int) - commonest) <= 1)

    measurer, cells = flatness.Flatness(watched, 8), cells_of(luma, luma)
    flat = measurer.measure(cells)
    assert (flat.level, flat.sigma) == pytest.approx(
        (means[at].mean(), sigmas[at].mean()), abs=0.02
    )
    assert (flat.mean, flat.variance) == pytest.approx(
        (means[watched].mean(), means[watched].var())
    )
    assert flat.span == np.ptp(means[watched])
    blank = watched & (abs(means - flat.level) <= flat.tolerance) & (sigmas <= 2 + 2 * flat.sigma)
    assert np.array_equal(measurer.blank, blank)
    assert flat.share == blank.sum() / watched.sum()
    assert np.array_equal(measurer.rows, blank.sum(axis=1))
    assert np.array_equal(measurer.columns, blank.sum(axis=0))
    inked = watched & (((pixels - 61) ** 2).mean(axis=(1, 3)) > 12**2)
    assert measurer.inked(cells, 61, 12) == inked.sum()


def plain_marks(lines, threshold):
    windows = sliding_window_view(lines.astype(int), 8, axis=1)
    gradients = abs(np.diff(windows))
    before, step, after = (gradients[..., n] for n in (2, 3, 4))
    rise = windows[..., 5] - windows[..., 2]
    sharp = (step >= threshold) & (
        step > steps.SHARP * gradients[..., [0, 1, 2, 4, 5, 6]].mean(axis=2)
    )
    ripple = np.minimum(gradients[..., 1] + gradients[..., 5], step // steps.RINGING)
    rough = (gradients[..., [0, 1, 5, 6]].sum(axis=2) - ripple) / 4
    wide = (abs(rise) > threshold) & (abs(rise) >= step) & (abs(rise) > steps.WIDE * rough)
    seen = (sharp | wide) & (step >= before) & (step > after) & (abs(rise) <= steps.MAX_STEP)
    busy = np.maximum(step, abs(windows[..., 7] - windows[..., 0])) >= threshold
    return np.pad(rise * seen, ((0, 0), (4, 3))), busy.mean()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("down", "field"), [(False, False), (True, False), (True, True)])
def test_steps(shape, down, field):
    luma = blocks_and_noise(shape, 2)
    found = steps.Steps(shape, some_cells(shape) | True, down=down, field=field)
    found.measure(luma, 5)
    lines = luma[: shape[0] // 2 * 2 : 2] if field else luma
    lines = (lines.T if down else lines)[(found.places * shape[down]).astype(int)]
    marks, busy = plain_marks(lines, 5)
    assert np.array_equal(found.marks, marks)
    assert np.array_equal(found.counts, (marks != 0).sum(axis=0))
    assert found.found == np.count_nonzero(marks)
    if found.size > 2000:
        assert found.busy == pytest.approx(busy, abs=0.1)


@pytest.mark.parametrize(("period", "shift"), [(8, 0), (8, 5), (12.5, 3)])
def test_blk_is_the_share_of_the_grid_that_is_visible(period, shift):
    """Equation 3 on the true grid, for blocks so varied that none of the picture is flat."""
    y, x = (np.indices((400, 640)) + period - shift) // period
    luma = np.random.default_rng(0).integers(90, 170, (60, 90), np.uint8)[
        y.astype(int), x.astype(int)
    ]
    finder = blockiness.GridFinder(
        steps.Steps(luma.shape, np.ones((50, 80), bool), down=False, field=False)
    )
    grid = finder.find(luma, 5)
    on_grid = np.flatnonzero(np.diff(x[0])) + 1
    visible = (plain_marks(luma, 5)[0][:, on_grid[1:-1]] != 0).mean()
    assert grid.period == pytest.approx(period, abs=0.01)
    assert (grid.first - shift + 1) % period == pytest.approx(1, abs=0.6)
    assert grid.visible == pytest.approx(visible, rel=0.1)


def test_no_unchecked_size_reaches_a_kernel():
    watched, luma = np.ones((4, 4), bool), np.zeros((16, 16), np.uint8)
    areas, cells = Areas(watched), cells_of(luma, luma)
    for call in (
        lambda: areas.measure(cells),
        lambda: areas.shift(cells.sums[0], cells.sums[0]),
        lambda: flatness.Flatness(watched, 8).measure(cells),
        lambda: flatness.Flatness(watched, 8).inked(cells, 16, 12),
        lambda: blockiness.Blockiness(VideoFormat(32, 32, Fraction(25)), watched, 5).measure(luma),
    ):
        with pytest.raises(ValueError, match="need"):
            call()
