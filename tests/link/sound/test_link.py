"""Both ends of a link's sound, through the real packets."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import sounds
from tests.support.sounds import (
    SURROUND,
    blocks,
    delayed,
    gains,
    link_between,
    music,
    run_link,
    sine,
    spoilt,
    steps_of,
)
from vidwatch.audio.analyser import level_db
from vidwatch.audio.filters import PHASORS
from vidwatch.config.sound import SoundSettings
from vidwatch.errors import WireError
from vidwatch.link.sound.overlap import Tape, overlap
from vidwatch.link.sound.wire import SoundSender, decode_steps
from vidwatch.link.stream.packet import Packet


@functools.cache
def sent():
    return steps_of(blocks(music(12)))


@functools.cache
def received():
    return sounds.coded(music(12), "mp2", 128)


def over_link(samples, delay_s=0.3, **options):
    return run_link(sent(), steps_of(blocks(samples, start_s=delay_s)), **options)


@pytest.mark.parametrize(
    ("change", "seconds", "type", "detail", "within_s"),
    [
        (gains(0, 0), 2, "silence", "all channels", 1),
        (gains(0, 1), 5, "silence", "left", 1),
        (gains(0, 0), 0.02, "audio_dropout", "a hole in all channels", 1),
        (sounds.swap, 5, "audio_channels", "left and right are swapped", 5),
        (gains(1, -1), 5, "audio_channels", "one of left and right is inverted", 5),
        (sounds.mono, 5, "audio_channels", "left and right have become mono", 5),
        (lambda _: music(5, 1), 5, "audio_mismatch", "other sound on all channels", 5),
        (gains(0.1, 0.1), 5, "audio_level", "-20 dB on all channels", 5),
    ],
)
def test_a_fault_is_one_event_of_its_own_type(change, seconds, type, detail, within_s):
    run = over_link(spoilt(received(), 4, 4 + seconds, change))
    (event,) = run.events
    assert (event.type, event.origin, event.detail) == (type, "link", detail)
    assert (event.start_s, event.end_s) == pytest.approx((4.3, 4.3 + seconds), abs=0.3)
    assert run.raised_s[event.opened_s] < 4.3 + within_s


@pytest.mark.parametrize(
    "plant",
    [
        "volume=-0.5",
        "allpass=f=200:t=q:w=0.5,allpass=f=200:t=q:w=0.5",
        "acompressor=threshold=0.05:ratio=6:attack=5:release=100:makeup=2",
    ],
)
def test_processing_is_no_fault_and_the_features_take_under_6_kbps(plant):
    run = over_link(sounds.filtered(received(), plant), delay_s=2.5)
    assert run.events == [] and run.kbps < 6
    assert run.rows[-1].slack_s < 0.005


def test_a_gain_that_was_always_there_may_be_a_processors_for_a_while(monkeypatch):
    loud = steps_of(blocks(4 * music(12)))
    assert run_link(loud, sent()).events == []
    assert over_link(received() / 10).kinds == [("audio_level", "link")]
    monkeypatch.setattr("vidwatch.audio.parameters.NEW_LINK_S", 5)
    assert run_link(loud, sent()).kinds == [("audio_level", "link")]


def test_what_was_sent_that_way_is_not_the_links():
    samples = spoilt(spoilt(music(12), 2, 4.5, gains(0, 0)), 6, 11, sounds.mono)
    assert link_between(samples, delayed(samples, 0.5)).events == []
    strict = SoundSettings(silence_s=2)
    assert link_between(samples, samples, settings=strict).kinds == [("silence", "source")]


def test_a_swap_on_mono_and_a_delay_on_tone_are_unknown():
    mono = music(8)[[0, 0]]
    assert link_between(mono, sounds.swap(mono)).events == []
    run = link_between(sine(-18, 6), sine(-18, 6, degrees=70), frames=[(t, t) for t in range(6)])
    assert run.events == [] and all(np.isnan(row.lip_sync_ms) for row in run.rows)


def test_a_short_hole_is_found_though_its_edges_click_in_deep_bass():
    samples = music(6) / 4 + sine(-8, 6, hz=50, degrees=90)
    holed = spoilt(samples, 4.009, 4.029, gains(0, 0))
    assert link_between(samples, holed).kinds == [("audio_dropout", "link")]
    assert link_between(holed, holed).events == []


def test_a_shallow_dip_is_a_hole_unless_the_link_has_a_processor():
    dipped = spoilt(received(), 4, 4.04, gains(0.13, 0.13))
    assert over_link(dipped).kinds == [("audio_dropout", "link")]
    assert over_link(dipped * (1.5 + np.sin(np.arange(dipped.shape[1]) / 48000) / 2)).events == []


def test_the_programmes_own_short_gap_is_no_hole_behind_a_processor():
    gapped = spoilt(music(12), 4, 4.007, gains(0, 0))
    riding = gapped * (1.5 + np.sin(np.arange(gapped.shape[1]) / 48000) / 2)
    attacked = spoilt(riding, 4.007, 4.01, gains(0.5, 0.5))
    assert link_between(gapped, delayed(attacked, 0.5)).events == []


def test_mono_does_not_pass_for_a_processor_and_hide_a_change_of_level():
    samples = 2 * music(12)
    side = samples[:1] * np.linspace(0, 4, samples.shape[1]).clip(0, 2) * [[0.5], [-0.5]]
    samples = samples[1:] / 2 + side
    faulty = spoilt(spoilt(samples, 1.5, 6, sounds.mono), 8, 12, gains(0.28, 0.28))
    assert link_between(samples, faulty).kinds[-1] == ("audio_level", "link")


def test_the_third_dropout_in_a_minute_is_an_alarm():
    samples = received()
    for start_s in (4, 6, 8):
        samples = spoilt(samples, start_s, start_s + 0.05, gains(0, 0))
    assert [event.minor for event in over_link(samples).events] == [True, True, False]


@pytest.mark.parametrize(
    ("early_ms", "found"), [(30, []), (60, [True]), (-150, [True]), (-1900, [False])]
)
def test_lip_sync_is_the_pictures_delay_less_the_sounds(early_ms, found):
    frames = [(time_s, time_s * 1.0001 + 1) for time_s in np.arange(0, 14, 0.04)]
    run = over_link(sounds.drifted(received(), 100), 1 - early_ms / 1000, frames=frames)
    assert [row.lip_sync_ms for row in run.rows[50:100]] == pytest.approx([early_ms] * 50, abs=2)
    assert [(e.type, e.minor) for e in run.events] == [("lip_sync", minor) for minor in found]


def test_lip_sync_ignores_a_passing_move_of_a_clock_and_follows_a_slip_at_once():
    frames = [(t, t + 0.3 + 0.01 * (6 < t < 7.5) + 0.04 * (t > 9)) for t in np.arange(0, 14, 0.04)]
    found = [row.lip_sync_ms for row in over_link(received(), frames=frames).rows]
    assert found[50:88] == pytest.approx([0] * 38, abs=1)
    assert found[108:115] == pytest.approx([40] * 7, abs=2)


@pytest.mark.parametrize(
    ("moved", "is_known"),
    [(lambda t: 0.02 * t, True), (lambda t: 0.2 * max(0, int(2 * t) - 9), False)],
    ids=["a de-jitter buffer grows", "a pipe backs up"],
)
def test_a_move_of_the_boxs_own_clock_is_no_error_of_lip_sync(moved, is_known):
    frames = [(t, t + 0.3 + moved(t)) for t in np.arange(0, 14, 0.04)]
    steps = steps_of(blocks(received(), start_s=0.3))
    steps = [replace(step, time_s=step.time_s + moved(step.time_s - 0.3)) for step in steps]
    run = run_link(sent(), steps, frames)
    expected = [0 if is_known else np.nan] * 40
    found = [row.lip_sync_ms for row in run.rows[60:100]]
    assert found == pytest.approx(expected, abs=2, nan_ok=True) and run.events == []


def test_what_either_box_fails_to_capture_is_no_dropout():
    whole = list(blocks(music(12)))
    with_gap = steps_of([*whole[:100], replace(whole[110], discontinuity=True), *whole[111:]])
    for run in (run_link(sent(), with_gap), run_link(with_gap, sent())):
        assert run.events == [] and run.rows[-1].slack_s < 0.005


def test_sound_that_is_misplaced_after_each_of_the_boxs_gaps_is_not_other_sound():
    whole = [
        replace(sound, time_s=sound.time_s + 0.3 * max(0, n // 25 - 3), discontinuity=n % 25 == 0)
        for n, sound in enumerate(blocks(music(12)))
    ]
    whole[:100] = list(blocks(music(12)))[:100]
    assert run_link(steps_of(blocks(music(16))), steps_of(whole)).events == []


def test_surround_is_compared_by_channel_or_else_as_its_downmix():
    six = np.vstack([music(8, seed) for seed in range(3)]) / 2
    ends = (
        steps_of(blocks(each, mask=SURROUND))
        for each in (six, spoilt(six, 4, 6, gains(1, 1, 0, 1, 1, 1)))
    )
    assert [(e.type, e.detail) for e in run_link(*ends).events] == [("silence", "centre")]
    downmix = six[:2] + 0.707 * (six[2] + six[4:])
    assert run_link(steps_of(blocks(six, mask=SURROUND)), steps_of(blocks(downmix))).events == []


@functools.cache
def packet():
    sender = SoundSender(7)
    return next(each for step in sent() for each in sender.add(step))


def test_a_packet_holds_the_levels_and_the_time():
    steps = decode_steps(Packet.decode(packet()))
    assert [(each.number, each.time_s, each.channels) for each in steps] == [(0, 0, 2), (1, 0.1, 2)]
    levels = level_db(sent()[1].power.reshape(2, 10, 10).mean(axis=2))
    assert steps[1].level_db == pytest.approx(levels, abs=0.25)


@given(st.integers(0, 120), st.binary(max_size=4), st.integers(0, 120))
def test_a_damaged_packet_is_read_or_refused(at, junk, length):
    data = (packet()[:at] + junk + packet()[at + len(junk) :])[:length]
    try:
        steps = decode_steps(Packet.decode(data))
    except WireError:
        return
    assert all(each.signs.shape == (len(each.level_db), 100) for each in steps)


def test_the_correlation_equals_its_plain_formula():
    ends = Tape(2), Tape(2)
    for step in decode_steps(Packet.decode(packet())):
        ends[0].add(step)
    for step in sent()[:3]:
        ends[1].add(step)
    both = overlap(*ends, 0, range(5, 15), 2)
    turning = PHASORS[both.phases]
    plain = [
        [
            (signs[:, None] * turning[lane][both.positions[:, None] + np.arange(5)]).mean(axis=0)
            for lane, signs in enumerate(routed)
        ]
        for routed in (both.signs, both.signs[::-1])
    ]
    found = both.correlations(np.array([1, 0]))
    assert found == pytest.approx(np.pi / 2 * np.array(plain), abs=1e-5)
    assert np.abs(found[0, :, 2]) == pytest.approx([1, 1], abs=0.1)


def test_the_edge_of_a_sudden_sound_is_no_hole_when_the_delay_is_a_little_out():
    samples = spoilt(music(6), 3.9, 4.009, gains(0.02, 0.02))
    assert link_between(samples, spoilt(samples, 4.009, 4.0105, gains(0.02, 0.02))).events == []
