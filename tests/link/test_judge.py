"""What a healthy plant does that once passed for a fault."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from tests.support import conversions
from tests.support.links import SMALL, LiveLink, clip, compared
from vidwatch.config.detectors import DetectorSettings
from vidwatch.config.monitoring import LinkSettings, QualitySettings, SideChannelSettings
from vidwatch.frame import Scan
from vidwatch.kernels.network import run_network
from vidwatch.link.align.scan import ScanConversion
from vidwatch.link.conversion.matrix import OVERRULING_FRAMES, Matrix, MatrixFinder, MatrixHint
from vidwatch.link.judge.damage import shipped_network
from vidwatch.link.judge.decision import LinkJudge
from vidwatch.link.judge.quality import QualityLimits
from vidwatch.link.judge.row import Row
from vidwatch.link.planning import make_plan
from vidwatch.link.restorer import Restorer
from vidwatch.link.stream.signature import WRAP, Signer
from vidwatch.picture.analyser import Symptoms
from vidwatch.picture.cells import CELL, CELL_PIXELS
from vidwatch.work import InlineExecutor


@pytest.mark.parametrize("name", ["probe", "frame"])
def test_the_networks_kernel_equals_the_plain_formula(name):
    network = shipped_network(name)
    inputs = np.random.default_rng(0).normal(0, 2, (5, len(network.layers[0][0]))).astype("f4")
    outputs = np.zeros(len(inputs), "f4")
    run_network(network.packed(inputs.shape[1]), inputs, outputs)
    assert outputs == pytest.approx(network(inputs), abs=1e-3)
    with pytest.raises(ValueError, match="need rows"):
        network.packed(inputs.shape[1] + 1)


@pytest.mark.parametrize(
    ("bursts", "found"),
    [({50: 3}, []), ({50: 9, 150: 3}, [50, 150]), ({50: 9, 150: 3, 350: 3}, [50, 150])],
    ids=["alone", "after plain damage", "not for ever"],
)
def test_middling_odds_are_damage_only_on_a_link_that_has_just_had_some(bursts, found):
    judge, events = LinkJudge(SMALL, DetectorSettings(), LinkSettings()), []
    moving = Symptoms(motion=20)
    for number in range(400):
        odds = bursts.get(number - number % 5, -8)
        events += judge.update(Row(number, moving, moving, True, True, damage=odds))
    assert [event.first_frame for event in events + judge.finish()] == found


@pytest.mark.parametrize(("mse", "open_then"), [(20, []), (200, ["quality"])])
def test_damage_is_not_ruled_out_while_the_picture_may_yet_be_called_poor(mse, open_then):
    judge, moving = LinkJudge(SMALL, DetectorSettings(), LinkSettings()), Symptoms(motion=20)
    for number in range(200):
        odds = 9 if number < 40 else -8
        judge.update(Row(number, moving, moving, True, True, damage=odds, mse=mse))
        if "corruption" in judge.absent:
            break
    assert 40 < number < 150
    assert [event.type for event in judge.open] == open_then


def test_a_converter_that_blends_fast_motion_raises_nothing():
    def with_a_bar(frame):
        luma, left = frame.luma.copy(), 14 * frame.number % 280
        luma[60:130, left : left + 40] = 235
        return replace(frame, luma=luma)

    source = list(map(with_a_bar, clip(200)))
    assert compared(source, conversions.blended(source, Fraction(30000, 1001))).events == []


class Colours:
    """Scenes for a matrix finder, which has settled on an unchanged matrix."""

    def __init__(self):
        self.signer, self.chance = Signer(320, 192, (12, 20)), np.random.default_rng(0)
        self.finder = MatrixFinder(SMALL, self.signer)
        self.plain = self.signer.levels(np.full((192 // CELL, 320 // CELL), 3 * CELL_PIXELS, "i4"))
        self.varied = self.chance.normal(0, 3, self.plain.size)
        self.show(self.varied, 0, 10)

    def show(self, hint, slope, frames):
        for _ in range(frames):
            errors = slope * hint + self.chance.normal(0, 0.5, hint.size)
            errors = (errors + WRAP / 2) % WRAP - WRAP / 2
            self.finder.open = True
            left = self.finder.explain(errors, MatrixHint(hint, 0 * hint), Matrix.SAME)
        return left


def test_an_offset_in_a_scene_of_one_colour_is_no_new_matrix():
    link = Colours()
    link.show(link.plain, 1, 2 * OVERRULING_FRAMES)
    assert link.finder.matrix is Matrix.SAME


def test_a_new_matrix_must_outlast_a_group_of_pictures_and_the_old_one_need_not():
    link, found = Colours(), []
    for slope, frames in ((1, 25), (1, OVERRULING_FRAMES), (0, 10)):
        link.show(link.varied, slope, frames)
        found.append(link.finder.matrix)
    assert found == [Matrix.SAME, Matrix.TO_601, Matrix.SAME]


def test_a_matrix_explains_errors_that_have_wrapped_round():
    link = Colours()
    assert np.abs(link.show(4 * link.varied, 1, 1)).max() < 3


def test_fields_are_not_paired_anew_while_the_probes_fit():
    frames = clip(120, replace(SMALL, scan=Scan.TOP_FIRST))
    comparator = LiveLink().run(frames, frames).receiver.receivers["main"].comparator
    found = replace(comparator.restorer.nominal, early_field=1, delay_step=1)
    assert comparator._believed(found).early_field is None


@pytest.mark.parametrize(
    ("limit", "detail", "error", "is_poor"),
    [(27, 100, 3, True), (27, 900, 3, False), (27, 900, 1.7, True), (26.5, 900, 3, True)],
    ids=["plain picture", "busy picture", "noise", "the user's limit"],
)
def test_only_the_default_limit_on_psnr_allows_for_detail(limit, detail, error, is_poor):
    limits = QualityLimits(QualitySettings(min_psnr_db=limit), 25)
    for number in range(1, 75):
        limits.update(Row(number, Symptoms(), mse=200, error=error, detail=detail), -1)
    assert (limits.event is not None) == is_poor


@pytest.mark.parametrize(
    ("limit", "psnr_db", "after_s"), [(27, 22, 1.5), (27, 25.5, 3), (27, 26.9, 6), (28, 27.9, 1.5)]
)
def test_the_default_limit_waits_longer_for_a_picture_that_is_only_just_poor(
    limit, psnr_db, after_s
):
    limits, number = QualityLimits(QualitySettings(min_psnr_db=limit), 25), 0
    while limits.event is None and number < 250:
        number += 1
        limits.update(Row(number, Symptoms(), mse=255**2 / 10 ** (psnr_db / 10)), -1)
    assert number / 25 == pytest.approx(after_s, abs=0.1)


@pytest.mark.parametrize(("blank", "found"), [(0.0, ["corruption"]), (0.8, [])])
def test_one_frame_with_a_wrecked_part_is_damage_though_its_tiles_are_unlike(blank, found):
    """Probes that agree on a flat picture do not show that it is the one that was sent."""
    judge, events = LinkJudge(SMALL, DetectorSettings(), LinkSettings()), []
    moving = Symptoms(motion=20, blank=blank)
    wrecked = {"error": 5, "intact": 0.87, "unlikeness": 2, "mean_tile": 10, "after_cut": True}
    for number in range(100):
        row = Row(number, moving, moving, True, True, damage=-8)
        events += judge.update(row._replace(damage=8, **wrecked) if number == 50 else row)
    assert [str(event.type) for event in events + judge.finish()] == found


@pytest.mark.parametrize(("gain", "kept"), [(1.0, Matrix.TO_601), (0.88, Matrix.SAME)])
def test_a_matrix_that_was_found_under_the_wrong_levels_is_looked_for_again(gain, kept):
    plan, scan = make_plan(SMALL, SideChannelSettings(), None), ScanConversion.between(SMALL, SMALL)
    restorer = Restorer(plan, scan, DetectorSettings(), InlineExecutor())
    restorer.use_matrix(Matrix.TO_601)
    restorer.reconsider_matrix(replace(restorer.nominal, shift_x=4, gain=gain))
    assert restorer.matrix is kept
