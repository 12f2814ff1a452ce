"""The cases of EBU Tech 3341 and 3342, with their tolerances."""

import re
import subprocess

import numpy as np
import pytest

from tests.support import sounds
from tests.support.sounds import RATE, SURROUND, blocks, music, recorded, sine, steps_of
from vidwatch.audio.filters import k_weighting
from vidwatch.audio.loudness import LoudnessMeter


def tones(*parts):
    return np.hstack([sine(dbfs, seconds) for dbfs, seconds in parts])


def readings(samples, name, from_s=0.0):
    meter, found = LoudnessMeter(), []
    for step in steps_of(blocks(samples, size=RATE)):
        meter.add(step)
        found += [getattr(meter, name)] if step.time_s >= from_s - 0.101 else []
    return found


def metered(samples, window_s=None, **format):
    meter = LoudnessMeter(window_s)
    for step in steps_of(blocks(samples, size=RATE, **format)):
        meter.add(step)
    return meter


def test_the_weighting_at_48_khz_is_the_standards():
    head = [1.53512485958697, -2.69169618940638, 1.19839281085285]
    head += [-1.69065929318241, 0.73248077421585]
    low_cut = [1, -2, 1, -1.99004745483398, 0.99007225036621]
    assert k_weighting(48000) == pytest.approx(np.array([head, low_cut]), abs=1e-8)


@pytest.mark.parametrize(
    ("dbfs", "rate"), [(-23, 48000), (-33, 48000), (-23, 32000), (-23, 44100), (-23, 96000)]
)
def test_a_steady_tone_reads_as_its_level(dbfs, rate):
    meter = metered(sine(dbfs, 20 if rate == RATE else 4, rate=rate), rate=rate)
    found = meter.momentary_lufs, meter.short_term_lufs, meter.integrated_lufs
    assert found == pytest.approx([dbfs] * 3, abs=0.1)


@pytest.mark.parametrize(
    "parts",
    [
        [(-36, 10), (-23, 60), (-36, 10)],
        [(-72, 10), (-36, 10), (-23, 60), (-36, 10), (-72, 10)],
        [(-26, 20), (-20, 20.1), (-26, 20)],
    ],
)
def test_the_gates_of_integrated_loudness(parts):
    assert metered(tones(*parts)).integrated_lufs == pytest.approx(-23, abs=0.1)


def test_surrounds_weigh_more_and_the_lfe_not_at_all():
    channels = np.vstack([sine(dbfs, 4, channels=1) for dbfs in (-28, -28, -24, -10, -30, -30)])
    assert metered(channels, mask=SURROUND).integrated_lufs == pytest.approx(-23, abs=0.1)


@pytest.mark.parametrize(
    ("name", "parts", "from_s"),
    [
        ("short_term_lufs", [(-20, 1.34), (-30, 1.66)] * 5, 3),
        ("momentary_lufs", [(-20, 0.18), (-30, 0.22)] * 25, 1),
    ],
)
def test_the_windows_have_their_lengths(name, parts, from_s):
    found = readings(tones(*parts), name, from_s)
    assert len(found) > 80 and found == pytest.approx([-23] * len(found), abs=0.1)


@pytest.mark.parametrize(
    ("amplitude", "period", "degrees", "dbtp"),
    [(0.5, 4, 0, -6), (0.5, 4, 45, -6), (0.5, 6, 60, -6), (0.5, 8, 67.5, -6), (1.41, 4, 45, 3)],
)
def test_true_peak(amplitude, period, degrees, dbtp):
    wave = amplitude * sine(0, 1, RATE / period, degrees=degrees)
    ramp = np.arange(RATE) / 480
    found = metered(wave * np.minimum(1, np.minimum(ramp, ramp[::-1]))).true_peak_dbtp
    assert dbtp - 0.4 <= found <= dbtp + 0.2


@pytest.mark.parametrize(
    ("levels", "range_lu"),
    [([-20, -30], 10), ([-20, -15], 5), ([-40, -20], 20), ([-50, -35, -20, -35, -50], 15)],
)
def test_loudness_range(levels, range_lu):
    meter = metered(tones(*((dbfs, 20) for dbfs in levels)))
    assert meter.range_lu == pytest.approx(range_lu, abs=1)


def test_a_window_forgets_and_silence_has_no_loudness():
    assert metered(tones((-10, 3), (-30, 6)), 4).integrated_lufs == pytest.approx(-30, abs=0.1)
    meter = metered(np.zeros((2, RATE)))
    assert (meter.integrated_lufs, meter.range_lu, meter.true_peak_dbtp) == (None, None, None)


def test_integrated_loudness_is_ffmpegs(tmp_path):
    wave = tmp_path / "music.wav"
    sounds.ffmpeg(*sounds.raw(2), "-i", "-", wave, input=sounds.interleaved(music(12)))
    command = ["ffmpeg", "-nostdin", "-i", wave, "-af", "ebur128", "-f", "null", "-"]
    log = subprocess.run(command, capture_output=True, text=True).stderr
    theirs = float(re.findall(r"I:\s*(-[\d.]+)", log)[-1])
    assert recorded(music(12)).result().loudness_lufs == pytest.approx(theirs, abs=0.1)
    assert theirs == pytest.approx(-23, abs=1)


def test_a_peak_in_a_files_last_moment_counts():
    samples = tones((-23, 1), (-3, 0.05))
    assert recorded(samples).result().true_peak_dbtp == pytest.approx(-3, abs=0.1)
