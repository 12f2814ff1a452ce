from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from tests.support.packet_loss import lose_packets
from tests.support.pairs import (
    SMALL,
    black,
    coded,
    frozen,
    play,
    psnr,
    same,
    sound_legs,
    source,
    spoilt,
)
from tests.support.pictures import overlaid, rolled
from vidwatch.frame import Scan
from vidwatch.pair.evidence import EvidenceFinder
from vidwatch.picture.analyser import Symptoms
from vidwatch_drivers.capture.pattern import programme


def with_fault(leg, first, last, change):
    legs = list(sound_legs())
    legs["ab".index(leg)] = spoilt(legs["ab".index(leg)], first, last, change)
    return legs


def torn(part):
    return lambda frame, _: overlaid(frame, rolled(frame, 9), part, 0.25)


def visibly_damaged(frames, sound):
    pairs = enumerate(zip(frames, sound, strict=True))
    return [n for n, (x, y) in pairs if (np.abs(x.luma - y.luma.astype(int)) > 20).sum() > 300]


@pytest.mark.parametrize("live", [pytest.param(False, marks=pytest.mark.slow), True])
@pytest.mark.parametrize(("codec", "leg"), [("mpeg2", "a"), ("h264", "b")])
def test_lost_packets_are_blamed_on_their_leg_and_kept_off_the_output(codec, leg, live):
    good, sound = coded(source(), codec, gop=15), coded(source(), codec, gop=12)
    bad = coded(source(), codec, gop=12, damage=lose_packets([24, 48], 0.2, seed=1))
    played = play(*((bad, good) if leg == "a" else (good, bad)), live=live)
    damaged = visibly_damaged(bad, sound)
    assert len(damaged) > 10
    assert [played.blamed(n) for n in damaged] == [{leg}] * len(damaged)
    assert all(same(played.output[n], good[n]) for n in damaged)
    assert not any(played.blamed(n) for n in (*range(22), *range(62, 80)))


@pytest.mark.parametrize("leg", "ab")
@pytest.mark.parametrize(("change", "cause"), [(frozen, "frozen"), (black, "blank")])
def test_a_fault_with_no_boundary_is_found(leg, change, cause):
    legs = with_fault(leg, 30, 49, change)
    played = play(*legs)
    assert played.failures == [(leg, 30, 49)]
    assert played.outcome.failures[0].event.detail == cause
    assert played.delays == [0]
    assert all(same(played.output[n], legs[leg == "a"][n]) for n in range(30, 50))


def test_both_legs_fail_at_once():
    a, b = sound_legs()
    played = play(spoilt(a, 20, 44, torn("top")), spoilt(b, 32, 59, torn("bottom")))
    assert [played.blamed(n) for n in (10, 25, 38, 52, 70)] == [
        set(),
        {"a"},
        {"a", "b"},
        {"b"},
        set(),
    ]


def test_the_blame_moves_from_one_leg_to_the_other():
    a, b = sound_legs()
    played = play(spoilt(a, 20, 34, black), spoilt(b, 35, 54, frozen))
    assert played.failures == [("a", 20, 34), ("b", 35, 54)]


def test_one_field_alone_may_be_damaged():
    def one_field(frame, _):
        luma = frame.luma.copy()
        luma[65:128:2, 64:192] = luma[1:64:2, 128:256]
        return replace(frame, luma=luma)

    sent = source(40, scan=Scan.TOP_FIRST)
    a, b = coded(sent, gop=12), coded(sent, gop=15)
    assert play(a, spoilt(b, 20, 27, one_field)).failures == [("b", 20, 27)]


def test_it_cannot_tell_between_two_programmes():
    played = play(source(40), list(islice(programme(SMALL, seed=8), 40)))
    assert played.failures == [(None, 0, 39)]
    assert played.delays == []


@pytest.mark.parametrize("still", [False, True])
def test_a_slip_speaks_against_a_leg_only_once_the_delay_is_known(still):
    locked, guessed = (
        EvidenceFinder().of_one(0, Symptoms(still=still), other_is_silent=False, aligned=aligned)
        for aligned in (True, False)
    )
    assert locked.side != 0
    assert guessed.side == 0


def test_a_leg_that_ends_early_has_failed():
    a, b = sound_legs()
    played = play(a, b[:50])
    assert played.failures == [("b", 50, 79)]
    assert all(same(played.output[n], a[n]) for n in range(50, 80))


def test_frames_count_in_leg_a_even_if_it_is_the_shorter():
    a, b = sound_legs()
    played = play(a[:50], b)
    assert (len(played.output), played.failures, played.outcome.a_ended_early) == (50, [], True)


def test_damage_to_a_still_picture_is_not_the_other_legs_freeze():
    sent = spoilt(source(), 20, 79, frozen)
    a, b = coded(sent, gop=12), coded(sent, gop=15)
    played = play(a, spoilt(b, 45, 64, torn("bottom")))
    assert all(played.blamed(n) == {"b"} for n in range(50, 65))  # at first it is a toss-up
    assert play(spoilt(a, 45, 64, black), b).failures == [("a", 45, 64)]


@pytest.mark.parametrize(
    ("codec", "quality"), [("mpeg2", 24), pytest.param("h264", 40, marks=pytest.mark.slow)]
)
def test_what_was_sent_is_no_failure_even_at_a_low_bit_rate(codec, quality):
    def faded(frame, before):
        luma = 16 + (frame.luma - 16.0) * (69 - frame.number) / 10
        return replace(frame, luma=luma.astype(np.uint8))

    sent = spoilt(spoilt(spoilt(source(), 15, 29, frozen), 40, 49, black), 60, 69, faded)
    legs = (coded(sent, codec, gop=gop, quality=quality, b_frames=2) for gop in (12, 15))
    assert play(*legs).failures == []


def test_a_picture_repeated_briefly_is_counted_and_switched_round():
    a, b = with_fault("b", 30, 32, frozen)
    played = play(a, b)
    assert (played.failures, played.outcome.brief_faults) == ([], 1)
    assert psnr(played.output[30:33], source()[30:33]) >= psnr(a[30:33], source()[30:33])
