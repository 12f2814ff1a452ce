from fractions import Fraction

import numpy as np
import pytest
from PIL import Image, ImageFilter

from tests.support.calibration import scene
from tests.support.vqm import PlainEnd, golden_cases, golden_pairs, measure, plain_score, score_clip
from vidwatch.frame import Frame, VideoFormat
from vidwatch.link.vqm.grid import vqm_grid
from vidwatch.link.vqm.score import VqmWindow

FORMAT = VideoFormat(192, 160, Fraction(10))


def blur(n, y, cb):
    return np.array(Image.fromarray(y).filter(ImageFilter.GaussianBlur(3))), cb


def blocking(n, y, cb):
    means = y.reshape(20, 8, 24, 8).mean(axis=(1, 3)).astype(np.uint8)
    return means.repeat(8, axis=0).repeat(8, axis=1), cb


def colour(n, y, cb):
    return y, 255 - cb


def noise(n, y, cb):
    return (y + np.random.default_rng(n).integers(-22, 23, y.shape)).astype(np.uint8), cb


def errors(n, y, cb):
    y = y.copy()
    y[32:96, 16:150] = 235 if n % 25 in (11, 12) else y[32:96, 16:150]
    return y, cb


def moved(n, y, cb):
    return np.roll(y, (1, -1), axis=(0, 1)), cb


def nothing(n, y, cb):
    return y, cb


def pairs(impair, frames=60, format=FORMAT):
    for n, y in enumerate(scene(192, 160, frames, pan=(0, 0))):
        cb, cr = y[::2, ::2] // 4 + 97, y[::-2, ::2] // 8 + 112
        yield Frame(format, y, cb, cr, n, 0.0), Frame(format, *impair(n, y, cb), cr, n, 0.0)


@pytest.mark.parametrize("impair", [blur, blocking, colour, noise, errors, moved])
def test_the_score_equals_the_plain_equations(impair):
    twins = [PlainEnd(FORMAT, vqm_grid(FORMAT), received) for received in (False, True)]
    for pair in pairs(impair):
        for twin, frame in zip(twins, pair, strict=True):
            twin.add(frame)
    vqm, parameters, shift = plain_score(*twins, FORMAT.fps)
    score = score_clip(measure(pairs(impair), FORMAT), FORMAT.fps)
    assert score.vqm == pytest.approx(vqm, abs=0.002)
    assert score.parameters == pytest.approx(parameters, abs=0.002)
    assert score.shift == shift


@pytest.mark.parametrize("impair", [blur, blocking, colour, noise, errors])
def test_the_cause_is_named(impair):
    assert score_clip(measure(pairs(impair), FORMAT), FORMAT.fps).cause.startswith(impair.__name__)


@pytest.mark.parametrize("rate", [Fraction(1), Fraction(24000, 1001), Fraction(60000, 1001)])
def test_a_perfect_link_scores_nothing_from_its_fourth_second(rate):
    format = VideoFormat(192, 160, rate)
    seconds = measure(pairs(nothing, 4 * round(rate), format), format)
    assert score_clip(seconds[:3], format.fps) is None
    score = score_clip(seconds, format.fps)
    assert (score.vqm, score.cause) == (pytest.approx(0, abs=0.01), "")


def test_the_window_forgets_and_a_long_file_is_the_mean_of_windows():
    bad, good = (measure(pairs(impair, 100), FORMAT) for impair in (blur, nothing))
    window = VqmWindow(FORMAT.fps)
    scores = [window.add(*second) for second in bad + good]
    assert scores[9] == score_clip(bad, FORMAT.fps)
    assert scores[14] == score_clip(bad[5:] + good[:5], FORMAT.fps)
    assert scores[19] == score_clip(good, FORMAT.fps)
    mean = (scores[9].vqm + scores[19].vqm) / 2
    assert score_clip(bad + good, FORMAT.fps).vqm == pytest.approx(mean)


def test_a_new_grid_does_not_interrupt_the_score():
    before = measure(pairs(blur), FORMAT)
    after = measure(pairs(blur), FORMAT, vqm_grid(FORMAT, max_blocks=16))
    window = VqmWindow(FORMAT.fps)
    scores = [window.add(*second) for second in before + after]
    assert [score.vqm for score in scores[6:]] == pytest.approx([scores[5].vqm] * 6, abs=0.1)


def test_there_is_no_score_without_motion_features():
    seconds = [s._replace(source_ati=[None] * 10) for s in measure(pairs(blur), FORMAT)]
    assert score_clip(seconds, FORMAT.fps) is None


@pytest.mark.slow
@pytest.mark.parametrize("number", range(10))
def test_the_score_equals_that_of_ntias_software(number):
    case = list(golden_cases().values())[number]
    format, frames = golden_pairs(case)
    score = score_clip(measure(frames, format), format.fps)
    assert score.vqm == pytest.approx(case["vqm"], abs=0.0005)
    assert score.parameters == pytest.approx(case["parameters"], abs=0.0005)
    assert score.shift == (case["shift"]["dy"], case["shift"]["dx"])
