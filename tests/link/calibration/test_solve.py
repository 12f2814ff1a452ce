from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from tests.support.calibration import (
    Link,
    errors,
    frames_of,
    interlaced,
    reframed,
    scene,
    sightings_of,
)
from vidwatch.frame import Scan, VideoFormat
from vidwatch.link.calibration.correction import Correction
from vidwatch.link.calibration.levels import fit_line
from vidwatch.link.calibration.search import _add_products
from vidwatch.link.calibration.solve import calibrate, combine
from vidwatch.region import Region
from vidwatch_drivers.video.codec import through_codec

CIF = VideoFormat(352, 288, Fraction(25))
SD = VideoFormat(720, 576, Fraction(25))
TOLERANCES = (0.3, 0.002, 0.01, 1)
EVERY = 3
SLOW = pytest.mark.slow


def programme(format=CIF, sampled=4, **options):
    return list(scene(format.width, format.height, EVERY * sampled, **options))


def calibrated(sent, arrived, format=CIF, received=None):
    return calibrate(sightings_of(sent, arrived, format, EVERY), format, received or format)


def through(link, sent, format=CIF):
    return [link.carry(luma, format) for luma in sent]


def noisy(lumas, sigma):
    random = np.random.default_rng(0)
    return [random.normal(x + 0.5, sigma).clip(0, 255).astype(np.uint8) for x in lumas]


def assert_close(found, truth):
    assert found is not None
    assert (np.array(errors(found, truth)) <= TOLERANCES).all(), found


@pytest.mark.parametrize(
    "link",
    [
        Link(shift=(20, -20)),
        Link(shift=(1, 0), offset=3),
        Link(shift=(-30, 25), scale=(1.1, 0.9), gain=0.65, offset=35),
        Link(scale=(0.994, 1), gain=1.3, offset=-20, limits=(16, 235)),
        Link(size=2 / 3),
        Link(size=1.5, shift=(6, -9), scale=(0.95, 1.03)),
    ],
)
def test_a_link_is_measured_through_a_codec(link):
    sent, received = programme(), link.format(CIF)
    coded = [f.luma for f in through_codec(frames_of(through(link, sent), received), quality=26)]
    assert_close(calibrated(sent, coded, CIF, received), link.truth(CIF))


@pytest.mark.parametrize("sigma", [0, 12])
def test_an_untouched_link_needs_no_correction_at_all(sigma):
    sent = programme()
    found = calibrated(sent, noisy(sent, sigma))
    assert replace(found, valid_region=None) == Correction()


def test_a_starved_coder_that_lags_behind_a_pan_is_not_a_shift():
    sent = programme(sampled=5)
    lags = np.repeat([0.9, 0.6, 1, 0.5, 0.8], EVERY)
    lagging = [
        (1 - lag) * x + lag * np.roll(x, 1, axis=1) for lag, x in zip(lags, sent, strict=True)
    ]
    assert calibrated(sent, noisy(lagging, 12)).shift_x == 0


def test_a_coder_that_lifts_fine_detail_does_not_tilt_the_gain():
    sent, random = programme(), np.random.default_rng(0)
    grain = random.integers(-12, 13, sent[0].shape)
    trees = np.indices(grain.shape)[0] > 144
    sent = [np.where(trees, x // 2 + 30 + grain, x // 2 + 110).astype(np.uint8) for x in sent]
    found = calibrated(sent, [np.rint(0.9 * x + trees).astype(np.uint8) for x in sent])
    assert (found.gain, found.offset) == (pytest.approx(0.9, abs=0.008), pytest.approx(0, abs=0.8))


def test_a_picture_cropped_to_704_is_not_rescaled():
    sent, narrow = programme(SD), replace(SD, width=704)
    found = calibrated(sent, [luma[:, 8:-8].copy() for luma in sent], SD, narrow)
    assert (found.shift_x, found.scale_x, found.scale_error(Correction.nominal(SD, narrow))) == (
        0,
        1,
        0,
    )


def stripes(n):
    return np.tile(next(scene(352, 64, 1, seed=n))[:1], (288, 1))


def grid(n):
    y, x = np.indices((288, 352))
    return (90 + 3 * n + 40 * (x % 12 < 5) + 40 * (y % 12 < 5)).astype(np.uint8)


@pytest.mark.parametrize(
    "draw",
    [
        lambda n: next(scene(352, 288, 1)),
        lambda n: np.full((288, 352), 16 + 9 * n, np.uint8),
        stripes,
        grid,
    ],
    ids=["still", "flat", "no rows", "periodic"],
)
def test_some_pictures_cannot_tell(draw):
    sent = [draw(n) for n in range(12)]
    assert calibrated(sent, noisy([np.roll(x, (4, 5), (0, 1)) for x in sent], 2)) is None


def test_another_programme_or_format_cannot_tell():
    sent, other = programme(), programme(seed=1)
    for luma in sent + other:
        luma[:40] = luma[-40:] = 16  # the same bars do not make it the same programme
    assert calibrated(sent, other) is None
    assert calibrated(sent, sent, CIF, SD) is None
    assert calibrate([], CIF, CIF) is None


@pytest.mark.parametrize("fault", ["black", "frozen", "a frame late", "half smashed"])
def test_two_bad_frames_in_six_change_nothing(fault):
    link, sent = Link(shift=(5, 2), gain=0.9, offset=4), programme(sampled=6)
    arrived = through(link, sent)
    for n in (7, 13):
        smashed = np.vstack([arrived[n][:144], 255 - arrived[0][144:]])
        bad = {"black": arrived[n] * 0 + 16, "frozen": arrived[0], "a frame late": arrived[n - 1]}
        arrived[n] = bad.get(fault, smashed)
    assert_close(calibrated(sent, arrived), link.truth(CIF))


def test_repeated_frames_in_a_pan_are_not_taken_for_a_shift():
    sent = programme(sampled=5)
    arrived = [sent[n - 1] if n in (1, 7, 13) else luma for n, luma in enumerate(sent)]
    found = calibrated(sent, arrived)
    assert found is None or (found.shift_x, found.shift_y) == (0, 0)


TOP_FIRST = replace(CIF, scan=Scan.TOP_FIRST)


def fields():
    return list(interlaced(programme(sampled=9)))


@pytest.mark.parametrize("lines", [pytest.param(0, marks=SLOW), 1, pytest.param(-3, marks=SLOW)])
def test_interlaced_video_may_move_any_number_of_lines(lines):
    sent = fields()
    found = calibrated(sent, noisy(through(Link(shift=(2, lines)), sent), 2), TOP_FIRST)
    assert replace(found, valid_region=None) == Correction(2, lines)


@pytest.mark.parametrize("delay", [0, pytest.param(1, marks=SLOW)])
def test_reframing_is_found_from_either_of_its_two_frames(delay):
    sent = fields()
    found = calibrated(
        sent[:-1], noisy(list(reframed(sent))[delay:][: len(sent) - 1], 2), TOP_FIRST
    )
    assert (found.shift_x, found.shift_y, found.early_field) == (0, 1, 0)
    assert found.delay_step == 1 - delay


@pytest.mark.parametrize(
    ("by_field", "lines", "swap"),
    [pytest.param(True, 0, 0, marks=SLOW), (True, 3, 1), pytest.param(False, 0, None, marks=SLOW)],
)
def test_the_way_that_fields_were_rescaled_is_found(by_field, lines, swap):
    sent, link = fields(), Link(shift=(0, lines), scale=(1, 1.04), by_field=by_field)
    found = calibrated(sent, through(link, sent), TOP_FIRST)
    assert_close(found, link.truth(CIF))
    assert (found.field_swap, found.reframed) == (swap, False)


def blanked(lumas, *parts):
    lumas = [luma.copy() for luma in lumas]
    for luma in lumas:
        for part in parts:
            luma[part] = 16
    return lumas


@pytest.mark.parametrize(
    ("format", "at_source", "on_link", "valid", "unblanked"),
    [
        (SD, [], [], Region(10, 24, 565, 695), None),
        (SD, [np.s_[:72], np.s_[-72:]], [], Region(76, 24, 499, 695), None),
        (SD, [], [np.s_[:, :8], np.s_[:, -8:]], Region(10, 24, 565, 695), Region(0, 12, 575, 707)),
        (SD, [], [np.s_[:, :40]], Region(10, 46, 565, 695), Region(0, 44, 575, 719)),
        (SD, [np.s_[:, :250]], [], Region(10, 52, 565, 695), None),  # a dark scene
        (SD, [], [np.s_[:100]], Region(10, 24, 565, 695), None),  # a fault
        (CIF, [], [], Region(0, 0, 287, 351), None),
        (CIF, [np.s_[:, :3]], [np.s_[-5:]], Region(0, 3, 282, 351), Region(0, 0, 280, 351)),
        (CIF, [np.s_[:40]], [], Region(11, 0, 287, 351), None),
    ],
)
def test_valid_regions(format, at_source, on_link, valid, unblanked):
    sent = blanked(programme(format, 3), *at_source)
    found = calibrated(sent, blanked(sent, *on_link), format)
    assert (found.valid_region, found.unblanked) == (valid, unblanked)


def test_outliers_do_not_tilt_the_line():
    sent = np.linspace(20, 230, 100)
    seen = np.where(np.arange(100) > 84, 16, 0.9 * sent + 7)
    assert fit_line(sent, seen)[:2] == pytest.approx((0.9, 7), abs=0.05)


def test_scenes_combine_by_the_median_and_keep_all_that_was_valid():
    results = [
        Correction(9, gain=1.2, valid_region=Region(8, 8, 99, 99)),
        Correction(3, gain=0.9, valid_region=Region(70, 2, 80, 99)),
        Correction(3, scale_x=1.04, valid_region=Region(8, 8, 99, 120)),
        Correction(4),
    ]
    assert combine(results) == Correction(3, valid_region=Region(8, 2, 99, 120))
    assert combine(results[:1]) == results[0]


def test_the_scores_of_shifts_and_scales_equal_the_plain_sums():
    random = np.random.default_rng(0)
    sent, seen = (random.normal(size=(3, size)).astype(np.float32) for size in (20, 50))
    firsts, scores = random.integers(0, 44, (4, 20)), np.zeros((4, 7))
    _add_products(sent, seen, 0.5, firsts, scores)
    places = np.arange(20)[:, None], firsts[..., None] + np.arange(7)
    assert scores == pytest.approx(0.5 * (sent.T @ seen)[places].sum(axis=1), abs=1e-4)
