from dataclasses import replace

import numpy as np
import pytest

from tests.support.pairs import black, coded, frozen, play, psnr, sound_legs, source, spoilt
from tests.support.pictures import at_depth
from vidwatch.pair.delay import DelayTracker


@pytest.mark.parametrize("delay", [-50, -7, 1, 50])
def test_the_delay_is_found_either_way_and_its_spare_frames_are_no_failure(delay):
    a, b = sound_legs()
    first = max(delay, 0)
    a, b = a[first:], b[max(-delay, 0) :]
    played = play(a, b)
    assert (played.delays, played.failures) == ([delay], [])
    assert psnr(played.output, source()[first:]) > psnr(a, source()[first:])


@pytest.mark.parametrize("lead_in", [black, lambda frame, _: sound_legs()[1][0]])
def test_what_a_late_leg_shows_first_is_no_failure(lead_in):
    a, b = sound_legs()
    played = play(a, [*spoilt(b, 0, 19, lead_in)[:20], *b[:60]])
    assert (played.delays, played.failures) == ([20], [])


@pytest.mark.parametrize("live", [False, True])
def test_slips_are_followed(live):
    a, b = sound_legs()
    played = play(a, [*b[:25], b[24], *b[25:50], *b[53:]], live=live)
    assert played.delays == [0, 1, -2]
    assert played.failures == []
    assert min(psnr([x], [y]) for x, y in zip(played.output, source(), strict=True)) > 33


def test_a_stall_is_a_failure_and_then_a_longer_delay():
    a, b = sound_legs()
    played = play(a, [*b[:30], *[b[29]] * 15, *b[30:65]])
    assert (played.delays, played.failures) == ([0, 15], [("b", 30, 44)])


def test_a_timecode_is_only_a_hint():
    a, b = ([replace(f, timecode=f"10:00:{n // 25:02}:{n % 25:02}") for n, f in enumerate(leg)]
            for leg in (sound_legs()[0][6:], sound_legs()[1]))  # fmt: skip
    assert play(a, b, live=True).delays == [6]


def test_a_timecode_decides_when_the_pictures_cannot():
    tracker = DelayTracker(reach=10, spare=1, thumb_size=4)
    for slot in range(8):
        tracker.add(0, slot, None, f"10:00:00:{slot + 3:02}")
        tracker.add(1, slot, None, f"10:00:00:{slot:02}")
        tracker.advance(slot)
    assert (tracker.route.delay, tracker.locked) == (3, False)


def test_stills_alone_leave_the_delay_unknown():
    still = spoilt(source(20), 1, 19, frozen)
    played = play(still, still)
    assert (played.delays, played.failures, len(played.output)) == ([], [], 20)


@pytest.mark.parametrize("codec", ["mpeg2", "h264"])
def test_averaging_a_shifted_leg_gains_in_luma_and_chroma(codec):
    sent = source(30)
    a, b = coded(sent, codec), coded(sent, codec, shift=(4, 4))
    played = play(a, b, shift_b=(4, 4))
    assert played.failures == []
    assert psnr(played.output, sent) > psnr(a, sent) + 0.8
    assert psnr(played.output, sent, "cb") > psnr(a, sent, "cb") + 0.3


@pytest.mark.parametrize("poor_leg", [0, 1])
def test_a_poor_leg_does_not_spoil_a_good_one(poor_leg):
    sent = source(30)
    legs = [coded(sent, "h264", quality=18)] * 2
    legs[poor_leg] = coded(sent, "h264", quality=34, gop=15)
    played = play(*legs)
    assert played.failures == []
    assert psnr(played.output, sent) > psnr(legs[1 - poor_leg], sent) - 0.1


def test_the_output_has_the_depth_and_chroma_of_leg_a():
    a, b = (leg[:20] for leg in sound_legs())
    deep = [at_depth(replace(f, cb=f.cb.repeat(2, 0), cr=f.cr.repeat(2, 0)), 10) for f in a]
    played = play(deep, b)
    assert played.failures == []
    assert {(f.format.depth, f.cb.shape) for f in played.output} == {(10, (192, 160))}
    assert psnr([at_depth(f, 8) for f in played.output], source(20)) > psnr(a, source(20)) - 0.5


def test_damage_in_a_quiet_scene_is_no_change_of_delay():
    """Every frame from before the damage fits the sound leg better than its partner does."""
    chance, tracker = np.random.default_rng(0), DelayTracker(30, 1, 400)
    quiet = chance.integers(200, 800, 400)
    for slot in range(90):
        picture = quiet + chance.integers(-3, 4, 400) if slot > 20 else chance.permutation(quiet)
        damage = 100 * (np.arange(400) < 40) * (60 <= slot < 85)
        for leg, thumb in enumerate((picture, picture + damage)):
            tracker.add(leg, slot, thumb.astype(np.int16))
        tracker.advance(slot)
    assert tracker.locked
    assert [each.delay for each in tracker.route] == [0]
