"""One sound with no reference."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.sounds import RATE, blocks, gains, music, recorded, sine, spoilt, steps_of
from vidwatch.audio import filters
from vidwatch.audio.analyser import SoundAnalyser
from vidwatch.audio.data import SYNC_WORDS
from vidwatch.config.sound import SoundSettings
from vidwatch.errors import InputError
from vidwatch.sound import Sound


def events(samples, **settings):
    found = recorded(samples, SoundSettings(**settings)).result().events
    return [(e.type, round(e.start_s, 1), round(e.end_s, 1), e.detail) for e in found]


def dolby_e(seconds, depth=1):
    words = np.random.default_rng(0).integers(0, 2**24, (2, seconds * RATE))
    words[:, ::1920], words[0, 1::1920] = SYNC_WORDS[depth][:, None], 28 << 8
    return ((words ^ 2**23) - 2**23).astype(np.float32) / 2**23


def test_the_filters_equal_their_plain_formulas():
    samples = music(1)[:1, :4800]
    expected = samples[0].tolist()
    for b0, b1, b2, a1, a2 in filters.k_weighting(RATE):
        x, expected = [0, 0, *expected], [0, 0]
        for n in range(2, len(x)):
            ahead = b0 * x[n] + b1 * x[n - 1] + b2 * x[n - 2]
            expected.append(ahead - a1 * expected[-1] - a2 * expected[-2])
        expected = expected[2:]
    weighted, *_ = filters.ChannelFilters(1, RATE).run(samples.copy())
    assert weighted[0] == pytest.approx(expected, abs=1e-6)
    phases = [np.convolve(samples[0], taps)[:4800] for taps in filters.OVERSAMPLING]
    peak = np.abs([*phases, samples[0]]).max()
    assert filters.TruePeakMeter(1).peaks(samples) == pytest.approx([peak], rel=1e-5)


def test_a_programme_and_its_pauses_are_no_fault():
    assert events(spoilt(music(20), 2, 16, gains(0, 0))) == []


@pytest.mark.parametrize(("factors", "detail"), [((0, 0), "all channels"), ((1, 0), "right")])
def test_a_long_silence_names_its_channels(factors, detail):
    assert events(spoilt(music(20), 2, 18, gains(*factors))) == [("silence", 2, 18, detail)]


def test_a_pair_out_of_phase():
    samples = spoilt(music(12)[[0, 0]], 2, 9, gains(1, -1))
    assert events(samples) == [("audio_channels", 2, 9, "left and right are out of phase")]


def test_limits_are_held_only_if_they_are_set():
    loud = 2 * music(6)
    assert events(loud) == events(music(12), loudness="r128") == []
    assert "the limit is -22" in events(loud, loudness="a85")[0][3]
    assert "true peak" in events(loud, loudness={"max_true_peak_dbtp": -12})[0][3]


@pytest.mark.parametrize(
    ("samples", "named"),
    [
        (lambda: sine(-18, 3), ("tone", "1000 Hz at -18 dBFS")),
        *[(lambda depth=depth: dolby_e(3, depth), ("data", "Dolby E")) for depth in range(3)],
    ],
)
def test_tone_and_data_are_named_and_are_no_fault(samples, named):
    result = recorded(np.hstack((music(2), samples()))).result()
    assert [(each.kind, each.detail) for each in result.content] == [named]
    assert not result.events


@pytest.mark.parametrize("gap_s", [0.35, -0.25])
@pytest.mark.parametrize("mark", ["discontinuity", "follows_lack"])
def test_steps_keep_pace_with_time_across_a_gap_or_an_overlap(mark, gap_s):
    first, *rest = blocks(music(2), start_s=1 + gap_s)
    steps = steps_of([*blocks(music(1)), replace(first, **{mark: True}), *rest])
    assert [step.time_s for step in steps] == pytest.approx([s.number / 10 for s in steps])
    assert all(step.captured for step in steps) == (mark == "follows_lack")


def test_samples_that_are_no_numbers_do_not_spoil_what_follows():
    samples = spoilt(music(2), 0.5, 0.6, lambda part: part + np.array([[np.nan], [np.inf]]))
    assert np.isfinite(SoundAnalyser().add(Sound(samples, RATE, 0))[-1].block_power).all()


@pytest.mark.parametrize(
    ("channels", "rate", "words"), [(9, RATE, "9 channels"), (2, 4000, "4000")]
)
def test_a_format_past_the_limits_is_refused(channels, rate, words):
    with pytest.raises(InputError, match=words):
        Sound(np.zeros((channels, 10), np.float32), rate, 0)
