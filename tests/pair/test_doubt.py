"""What goes on air while the judge is not sure which leg is damaged."""

import numpy as np
import pytest

from tests.support.pairs import same, sound_legs
from vidwatch.config.pairs import PairSettings
from vidwatch.pair.evidence import AGREEMENT, CERTAIN, LegEvidence
from vidwatch.pair.judge import Failed, LegVerdict, PairJudge
from vidwatch.pair.legs import Leg, Shot
from vidwatch.pair.patches import NEXT, NOW, healing
from vidwatch.pair.store import FrameStore, Timing
from vidwatch.pair.switch import LegSwitch
from vidwatch.picture.analyser import Symptoms


def verdicts(sides, look_ahead=3):
    """On a spell of damage that follows a sound frame."""
    judge = PairJudge(look_ahead)
    spell = [LegEvidence(CERTAIN, side, firm=True, fresh=n == 0) for n, side in enumerate(sides)]
    heard = [judge.hear(evidence) for evidence in (LegEvidence(AGREEMENT), *spell)]
    return [*filter(None, heard), *judge.finish()][1:]


def aired(verdict, *, aligned=True, average=True):
    frames, output = [leg[20] for leg in sound_legs()], []
    legs = tuple(Leg(Timing.live(25, 2), FrameStore().release) for _ in frames)
    switch = LegSwitch(legs, frames[0], PairSettings(a="a", b="b", average=average), output.append)
    switch.pair(*(Shot(20, frame, frame.luma, Symptoms()) for frame in frames), verdict, aligned)
    return *frames, *output


def test_with_nothing_to_go_by_the_legs_have_equal_shares():
    assert {(each.failed, each.share_a) for each in verdicts([0] * 8)} == {(Failed.UNKNOWN, 0.5)}


@pytest.mark.parametrize(("sign", "failed", "share_a"), [(1, Failed.A, 0), (-1, Failed.B, 1)])
def test_a_leg_goes_on_air_alone_only_as_the_evidence_adds_up(sign, failed, share_a):
    spell = verdicts([0.6 * sign] * 12)
    doubts = [abs(each.share_a - share_a) for each in spell]
    assert {each.failed for each in spell} == {failed}
    assert doubts == sorted(doubts, reverse=True)
    assert 0.1 < doubts[0] < 0.5
    assert doubts[-1] == 0


def test_plain_damage_is_off_air_from_its_first_frame():
    assert {each.share_a for each in verdicts([7, 0, 0, 0, 0, 0])} == {0}


def test_a_first_guess_that_is_wrong_never_puts_the_damaged_leg_alone_on_air():
    shares = [each.share_a for each in verdicts([-1.5, 0, 0, 0, 0, *[1.5] * 9])]
    assert 0.5 < max(shares) < 0.75
    assert shares[-1] == 0


@pytest.mark.parametrize("average", [True, False])
def test_the_output_mixes_the_legs_in_their_shares(average):
    a, b, output = aired(LegVerdict(Failed.A, share_a=0.25), average=average)
    assert np.abs(output.luma - (0.25 * a.luma + 0.75 * b.luma)).max() <= 0.5


def test_legs_that_are_not_in_step_are_not_mixed():
    a, _, output = aired(LegVerdict(Failed.UNKNOWN, share_a=0.5), aligned=False)
    assert same(output, a)


@pytest.mark.parametrize(("leg", "sign"), [(0, 1), (1, -1)])
def test_the_leg_that_jumps_to_agree_with_the_other_had_the_damage(leg, sign):
    legs = [[frame.luma for frame in frames[18:22]] for frames in sound_legs()]
    places = np.array([(0, y, x) for y in (48, 80, 112) for x in range(32, 288, 32)])
    assert healing(legs, places, 1) == 0
    legs[leg][NOW] = 255 - legs[leg][NOW]
    assert sign * healing(legs, places, 1) > 1
    legs[leg][NEXT] = 255 - legs[leg][NEXT]
    assert healing(legs, places, 1) == 0
