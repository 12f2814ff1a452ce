"""Two stations on a simulated clock: locking, following, and how soon faults are reported."""

import itertools
import random
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from tests.support import pictures
from tests.support.faults import Codec, Delay, Freeze, Injection, Loss, Noise, Slip, Wrong
from tests.support.links import SMALL, LiveLink, clip, monitor
from vidwatch.config.monitoring import LinkSettings
from vidwatch.link.side_channel import Lateness

FPS = 25


def live(steps, frames=250, source=None, **options):
    source = source or clip(frames)
    return LiveLink(**options).run(source, Injection(source, steps))


def delay_of(status):
    return status.calibration.delay_frames


@pytest.mark.parametrize("delay", [0, 1, 7, 50, -45, 370])
def test_locks_on_the_exact_delay_within_five_seconds_of_common_video(delay):
    link = live([Delay(delay), Noise(2)], frames=max(0, delay) + 200)
    assert link.first(lambda status: status.locked) <= abs(delay) + 5 * FPS
    assert delay_of(link.status) == delay
    assert link.status.psnr_db == pytest.approx(42, abs=0.5)
    assert link.raised() == {}


def test_a_looping_clip_locks_on_its_shortest_delay():
    loop = clip(250)[:75] * 4
    link = LiveLink().run(loop, loop[65:])
    assert link.status.locked
    assert delay_of(link.status) == 10


@pytest.mark.parametrize("slip", [1, -1, 3, -4])
def test_follows_a_slip_within_half_a_second_and_raises_nothing(slip):
    link = live([Delay(10), Slip(170, slip), Codec(quality=26)])
    assert link.first(lambda status: delay_of(status) == 10 + slip) <= 170 + max(0, slip) + FPS / 2
    assert link.status.slips == 1
    assert link.status.psnr_db > 30
    assert link.raised() == {}


def test_follows_a_delay_that_jumps_by_seconds():
    link = live([Delay(80), Slip(230, -70)], frames=330)
    assert delay_of(link.status) == 10
    assert link.raised() == {}


def test_follows_the_drift_between_59_94_and_60_frames_a_second():
    source = clip(500, replace(SMALL, rate=Fraction(60)))
    slower = replace(SMALL, rate=Fraction(60000, 1001))
    received = Injection(source, [Delay(30), Slip(400, -1)])
    link = LiveLink().run(source, (replace(frame, format=slower) for frame in received))
    assert (link.status.locked, link.status.slips, link.raised()) == (True, 1, {})


def test_a_frame_rate_that_no_converter_makes_says_what_is_not_measured():
    halved = [replace(frame, format=replace(SMALL, rate=Fraction(2))) for frame in clip(250)]
    link = LiveLink().run(clip(250)[:50], halved)
    assert not link.status.locked
    assert "frame rates so far apart" in link.status.note


@pytest.mark.parametrize("delay", [0, 12])
@pytest.mark.parametrize("kbps", [None, 16])
@pytest.mark.parametrize("fault", [Freeze(180, 219), Loss(180, 219), Loss(180, 219, part="left")])
def test_a_link_fault_is_reported_within_half_a_second_and_the_lock_holds(fault, kbps, delay):
    link = live([Delay(delay), fault], sender=monitor("tx", kbps=kbps))
    assert link.raised().keys() == {(fault.type, "link")}
    assert link.raised()[fault.type, "link"] < 180 + FPS / 2
    assert all(report.links["main"].locked for report in link.reports[170:])
    (ended,) = link.reports[-1].faults
    assert ended.end_s - ended.start_s == pytest.approx(40 / FPS, abs=0.01)


def test_a_still_that_was_sent_is_the_sources_and_holds_the_lock():
    source = list(Injection(clip(300), [Freeze(170, 260)]))
    link = live([Delay(12), Codec()], source=source)
    assert link.raised().keys() == {("freeze", "source")}
    assert all(report.links["main"].locked for report in link.reports[170:])


def test_a_still_from_the_start_cannot_lock_but_is_known_to_be_sent():
    link = live([Noise(1)], source=[clip(250)[0]] * 200)
    assert not link.status.locked
    assert "cannot tell yet" in link.status.note
    assert link.status.psnr_db == pytest.approx(48, abs=2)
    assert {(fault.type, fault.origin) for fault in link.reports[-1].faults} == {
        ("freeze", "source")
    }


@pytest.mark.parametrize("picture", ["programme", "bars"])
def test_a_link_that_can_never_lock_is_a_mismatch_once_the_range_is_searched(picture):
    link = live([Wrong(0, 999, picture)], frames=520)
    assert 15 * FPS < link.raised()["mismatch", "link"] < 21 * FPS
    assert [fault.type for fault in link.reports[-1].faults if not fault.end_s] == ["mismatch"]


def lasting(link):
    return [(f.type, f.origin, f.start_s) for f in link.reports[-1].faults if not f.end_s]


def test_a_guessed_delay_hides_no_freeze():
    link = LiveLink().run(clip(250)[:100] * 2, [clip(250)[20]] * 200)
    assert [fault[0] for fault in lasting(link)] == ["freeze"]


@pytest.mark.parametrize("origin", ["unknown", "source"])
def test_black_after_a_slate_that_could_not_lock_is_one_fault(origin):
    slate = [clip(250)[0]] * 200
    black = list(Injection(slate, [Loss(30, 199)]))
    link = LiveLink().run(black if origin == "source" else slate, black)
    assert lasting(link) == [("picture_loss", origin, pytest.approx(31 / FPS))]


@pytest.mark.parametrize("drift", [-1e-4, 0, 1e-4])
def test_jitter_and_drift_never_pass_for_a_queue_which_would_clear_a_mismatch(drift):
    lateness, chance = Lateness(2.5), random.Random(0)
    for made_s in np.arange(0, 3600, 0.12):
        now_s = made_s * (1 + drift) + chance.uniform(0, 0.04)
        lateness.add(made_s, now_s)
        assert not lateness.is_queued(now_s)


def test_a_moved_and_relevelled_link_locks_calibrates_and_raises_nothing():
    def changed(frame):
        luma = np.clip(frame.luma * 0.92 + 6.5, 0, 255).astype(np.uint8)
        return pictures.rolled(replace(frame, luma=luma), 6)

    link = LiveLink().run(clip(400), map(changed, Injection(clip(400), [Delay(9)])))
    found = link.status.calibration
    assert (found.delay_frames, found.shift_x, found.shift_y) == (9, 6, 6)
    assert (found.gain, found.offset) == (pytest.approx(0.92, abs=0.02), pytest.approx(6, abs=2))
    assert link.status.psnr_db > 45
    assert link.raised() == {}


def test_a_link_that_begins_to_move_a_panning_picture_is_calibrated_again():
    scene = np.hstack([clip(1, seed=seed)[0].luma for seed in range(4)])

    def panned(frame):
        luma = scene[:, 2 * frame.number :][:, : SMALL.width].copy()
        luma[:48] = frame.luma[72:120]  # on a bare pan, a shift and a slip are the same thing
        return replace(frame, luma=luma)

    pan = [panned(frame) for frame in clip(450)]
    moved = [replace(frame, luma=np.roll(frame.luma, 2, axis=1)) for frame in pan[220:]]
    link = LiveLink().run(pan, pan[:220] + moved)
    assert (delay_of(link.status), link.status.calibration.shift_x) == (0, 2)
    assert lasting(link) == []


def test_video_that_comes_long_before_its_features_is_calibrated():
    sent = clip(500) * 2
    link = LiveLink(settings=LinkSettings(min_delay_s=-7, max_delay_s=1)).run(sent, sent[150:650])
    assert (delay_of(link.status), link.status.calibration.shift_x) == (-150, 0)


@pytest.mark.parametrize(("end", "words"), [("sender", "the sender"), ("receiver", "this box")])
def test_the_note_names_the_end_that_has_no_time_to_calibrate(end, words):
    slow = monitor(end, clock=itertools.count().__next__)
    assert f"{words} is overloaded" in live([], **{end: slow}).status.note


def test_late_repeated_and_reordered_packets_change_nothing():
    held, chance = [], random.Random(0)

    def shuffling(packets, place):
        held.extend(packets * 2)
        chance.shuffle(held)
        return [held.pop() for _ in range(len(held))] if place % 8 == 0 else []

    tidy, untidy = (live([Delay(20), Noise(3)], network=network) for network in (None, shuffling))
    assert untidy.status.psnr_db == pytest.approx(tidy.status.psnr_db, abs=0.1)
    assert untidy.raised() == {}


def test_without_features_nothing_is_locked_or_measured_and_a_fault_has_no_origin():
    def cut(packets, place):
        return [] if 150 <= place < 330 else packets

    link = live([Delay(5), Loss(260, 300)], frames=450, network=cut)
    blind = link.reports[320].links["main"]
    assert (blind.locked, blind.psnr_db, blind.vqm) == (False, None, None)
    assert link.raised().keys() == {("picture_loss", "unknown")}
    assert (link.status.locked, delay_of(link.status)) == (True, 5)


def test_a_restarted_sender_is_locked_on_again():
    source, received = iter(clip(400)), iter(Injection(clip(400), [Delay(5)]))
    link = LiveLink().run(itertools.islice(source, 200), received)
    link.sender = monitor("tx", stream_id=77)
    link.run(source, received)
    assert (link.status.locked, delay_of(link.status), link.raised()) == (True, 5, {})


@pytest.mark.parametrize("end", [0, 1])
@pytest.mark.parametrize("gap", [20, 100])
def test_a_capture_that_stalls_at_either_end_blames_no_link(end, gap):
    ends = [list(clip(500)), list(Injection(clip(500), [Delay(15)]))]
    ends[end][180 : 180 + gap] = [None] * gap
    link = LiveLink().run(*ends)
    assert (link.status.locked, delay_of(link.status), link.raised()) == (True, 15, {})
