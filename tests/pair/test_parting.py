"""Legs that part over much of the picture at once, which leaves no boundary to judge by."""

from dataclasses import replace
from functools import cache
from itertools import islice

import numpy as np
import pytest

from tests.support.pairs import SMALL, coded, frozen, play, same, sound_legs, source, spoilt
from vidwatch_drivers.capture.pattern import programme

CUT, HEALED, END = 24, 40, 48


@cache
def other_programme():
    """Darker too, as another scene would be."""
    frames = islice(programme(SMALL, seed=8), END)
    return [replace(frame, luma=16 + frame.luma // 2) for frame in frames]


@cache
def legs_with_a_cut():
    sent = [*source()[:CUT], *other_programme()[CUT:]]
    return coded(sent, gop=12), coded(sent, gop=15, b_frames=2)


def snow(frame, _):
    noise = np.random.default_rng(frame.number).integers(16, 236, frame.luma.shape, np.uint8)
    return replace(frame, luma=noise)


def monochrome(frame, _):
    return replace(frame, cb=np.full_like(frame.cb, 128), cr=np.full_like(frame.cr, 128))


def green(frame, _):
    return replace(frame, cb=np.zeros_like(frame.cb), cr=np.zeros_like(frame.cr))


def without_cb(frame, _):
    return replace(frame, cb=np.zeros_like(frame.cb))


def wrong_programme(frame, _):
    return other_programme()[frame.number]


def assert_only_it_is_blamed_and_kept_off_the_output(leg, bad, good, live=False):
    played = play(*((bad, good) if leg == "a" else (good, bad)), live=live)
    assert played.failures == [(leg, CUT, HEALED - 1)]
    sure = CUT + 2 * live  # at first, a box cannot rule out a cut that the other leg lost
    assert all(same(played.output[n], good[n]) for n in range(sure, HEALED))
    for n in range(CUT, sure):
        left, whole = (np.abs(x[n].luma - good[n].luma.astype(int)) for x in (played.output, bad))
        assert left.sum() <= 0.1 * whole.sum()


@pytest.mark.parametrize(("leg", "live"), [("a", True), ("b", False)])
@pytest.mark.parametrize("change", [snow, monochrome, green, without_cb, wrong_programme])
def test_the_leg_whose_whole_picture_changes_is_blamed(change, leg, live):
    one, good = (frames[:END] for frames in sound_legs())
    bad = spoilt(one, CUT, HEALED - 1, change)
    assert_only_it_is_blamed_and_kept_off_the_output(leg, bad, good, live)


@pytest.mark.parametrize(("leg", "rows_received"), [("a", 0), ("b", 32)])
def test_the_leg_that_conceals_a_lost_cut_is_blamed(leg, rows_received):
    one, good = legs_with_a_cut()
    error = source()[CUT].luma.astype(int) - one[CUT].luma
    error[:rows_received] = 0

    def concealed(frame, _):
        return replace(frame, luma=np.clip(frame.luma + error, 0, 255).astype(np.uint8))

    bad = spoilt(one, CUT, HEALED - 1, concealed)
    if not rows_received:
        assert_only_it_is_blamed_and_kept_off_the_output(leg, bad, good)
        return
    # The blocks lean the other way here, so the pair is unsure, and mixes the legs.
    played = play(good, bad)
    assert played.failures == [(leg, CUT, HEALED - 1)]
    assert not any(same(played.output[n], bad[n]) for n in range(CUT, HEALED))


def test_a_leg_that_loses_the_colour_of_a_pale_programme_is_blamed():
    def pale(frame):
        cb, cr = (128 + (plane.astype(int) - 128) // 5 for plane in (frame.cb, frame.cr))
        return replace(frame, cb=cb.astype(np.uint8), cr=cr.astype(np.uint8))

    one, good = (list(map(pale, frames[:END])) for frames in sound_legs())
    assert play(good, spoilt(one, CUT, HEALED - 1, monochrome)).failures == [("b", CUT, HEALED - 1)]


@pytest.mark.parametrize("level", [0, 200], ids=["green", "a strong cast"])
def test_the_good_leg_of_a_pale_programme_is_not_blamed_for_the_others_colour(level):
    def pale(frame):
        cb, cr = (128 + (plane.astype(int) - 128) // 5 for plane in (frame.cb, frame.cr))
        return replace(frame, cb=cb.astype(np.uint8), cr=cr.astype(np.uint8))

    def tinted(frame, _):
        return replace(frame, cb=np.full_like(frame.cb, level), cr=np.full_like(frame.cr, level))

    one, good = (list(map(pale, frames[:END])) for frames in sound_legs())
    assert play(good, spoilt(one, CUT, HEALED - 1, tinted)).failures == [("b", CUT, HEALED - 1)]


def test_a_leg_that_freezes_at_a_cut_is_blamed():
    one, good = legs_with_a_cut()
    bad = spoilt(one, CUT, HEALED - 1, frozen)
    assert_only_it_is_blamed_and_kept_off_the_output("a", bad, good)


def test_a_cut_is_no_failure_while_the_delay_is_being_found():
    a, b = legs_with_a_cut()
    assert play(a[CUT - 8 :], b[CUT - 2 :], live=True).failures == []
