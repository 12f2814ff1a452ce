"""All the work that sees every sample. Filters are designed for the rate, so nothing is resampled.

The band's filter and its phases are part of the wire format: both ends of a link must agree.
"""

import math

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import kernel

Floats = NDArray[np.float64]
Samples = NDArray[np.float32]

STEP_S = 0.1
STEP_MS = 100
BAND_RATE = 8000
BAND_SAMPLES = 800  # in a step
LEVEL_HZ = 200  # the level of 10 ms of anything lower depends on its phase, which links may turn
BAND_HZ = 500, 2500  # what every codec keeps
TURN = 255  # a phase is 1 to 255, in 255ths of a turn; 0 is no signal
PHASORS = np.append(0, np.exp(2j * np.pi * (np.arange(TURN) + 0.5) / TURN)).astype(np.complex64)

_NO_SIGNAL = 1e-7  # under the last bit of 24
_KEEP_NORMAL = 1e-25  # a filter that rings down into denormal numbers is a hundred times slower
_REACH = 15
_ODD = np.arange(1, _REACH + 1, 2)
HILBERT = 2 / (np.pi * _ODD) * (0.54 + 0.46 * np.cos(np.pi * _ODD / (_REACH + 1)))

# BS.1770-5, annex 2: two of the four phases. The others are these reversed.
_OUTER = [14, 90, -161, 272, -487, 1125, 7964, -838, 390, -218, 122, -68]
_INNER = [-239, 240, -424, 730, -1364, 3810, 6388, -1641, 832, -477, 271, -155]
OVERSAMPLING = (np.array([_OUTER, _INNER, _INNER[::-1], _OUTER[::-1]]) / 8192).astype(np.float32)
_PEAK_TAPS = 12


def _biquad(rate: int, hz: float, q: float, high: float, middle: float, low: float) -> list[float]:
    """b0, b1, b2, a1, a2 for (high s^2 + middle s / q + low) / (s^2 + s / q + 1)."""
    k = math.tan(math.pi * hz / rate)
    b = high + middle * k / q + low * k * k, 2 * (low * k * k - high)
    rest = high - middle * k / q + low * k * k, 2 * (k * k - 1), 1 - k / q + k * k
    return [each / (1 + k / q + k * k) for each in (*b, *rest)]


def k_weighting(rate: int) -> Floats:
    """BS.1770 gives coefficients for 48 kHz alone. These analogue filters reproduce them."""
    shelf = 10 ** (3.999843853973347 / 20)
    head = _biquad(rate, 1681.974450955533, 0.7071752369554196, shelf, shelf**0.4996667741545416, 1)
    low_cut = _biquad(rate, 38.13547087602444, 0.5003270373238773, 1.004994898714688, 0, 0)
    return np.array([head, low_cut])


def band_pass(rate: int) -> Floats:
    low_hz, high_hz = BAND_HZ
    low_passes = [_biquad(rate, high_hz, q, 0, 0, 1) for q in (0.5412, 1.3066)]
    high_passes = [_biquad(rate, hz, 0.7071, 1, 0, 0) for hz in (LEVEL_HZ, low_hz)]
    return np.array([*high_passes, *low_passes])


class ChannelFilters:
    """The filters of some channels, which are given one step of samples at a time."""

    def __init__(self, channels: int, rate: int) -> None:
        self._stages = np.vstack((k_weighting(rate), band_pass(rate)))
        self._state = np.zeros((channels, len(self._stages), 2))
        self._band = np.zeros((channels, 2 * _REACH + BAND_SAMPLES))

    def run(self, samples: Samples) -> tuple[Samples, Samples, Floats, NDArray[np.uint8]]:
        """K-weighted samples; their power in each ms, less the bass; the band's; its phases."""
        channels, count = samples.shape
        if channels != len(self._state) or count < BAND_SAMPLES:
            raise ValueError(f"need a step of {len(self._state)} channels, not {samples.shape}")
        weighted, power = np.empty_like(samples), np.empty((channels, STEP_MS), np.float32)
        band_power, phases = np.empty(channels), np.empty((channels, BAND_SAMPLES), np.uint8)
        _filter(samples, self._stages, self._state, weighted, power, self._band)
        _phases(self._band, HILBERT, phases, band_power)
        return weighted, power, band_power, phases


class TruePeakMeter:
    def __init__(self, channels: int) -> None:
        self._tail = np.zeros((channels, _PEAK_TAPS - 1), np.float32)

    def peaks(self, samples: Samples) -> Samples:
        """Each channel's greatest magnitude, at four times the rate."""
        joined = np.concatenate((self._tail, samples), axis=1)
        self._tail = joined[:, 1 - _PEAK_TAPS :]
        peaks = np.empty(samples.shape, np.float32)
        _oversample(joined, OVERSAMPLING, peaks)
        return np.asarray(peaks.max(axis=1))


@kernel
def _stage(value: float, stages: Floats, state: Floats, at: int) -> float:
    value += _KEEP_NORMAL
    out: float = stages[at, 0] * value + state[at, 0]
    state[at, 0] = stages[at, 1] * value - stages[at, 3] * out + state[at, 1]
    state[at, 1] = stages[at, 2] * value - stages[at, 4] * out
    return out


@kernel
def _filter(
    samples: Samples,
    stages: Floats,
    states: Floats,
    weighted: Samples,
    power: Samples,
    band: Floats,
) -> None:
    channels, count = samples.shape
    passed = np.empty(count)
    for channel in range(channels):
        state = states[channel]
        for ms in range(STEP_MS):
            first, end, total = ms * count // STEP_MS, (ms + 1) * count // STEP_MS, 0.0
            for n in range(first, end):
                value = _stage(_stage(samples[channel, n], stages, state, 0), stages, state, 1)
                weighted[channel, n] = value
                value = _stage(value, stages, state, 2)
                total += value * value
                value = _stage(_stage(value, stages, state, 3), stages, state, 4)
                passed[n] = _stage(value, stages, state, 5)
            power[channel, ms] = total / (end - first) + _KEEP_NORMAL
        band[channel, : 2 * _REACH] = band[channel, BAND_SAMPLES:]
        for n in range(BAND_SAMPLES):
            whole, part = divmod(n * count, BAND_SAMPLES)
            rise = passed[min(whole + 1, count - 1)] - passed[whole]
            band[channel, 2 * _REACH + n] = passed[whole] + rise * part / BAND_SAMPLES


@kernel
def _phases(band: Floats, hilbert: Floats, phases: NDArray[np.uint8], power: Floats) -> None:
    for channel in range(band.shape[0]):
        row, total = band[channel], 0.0
        for n in range(BAND_SAMPLES):
            real, imaginary = row[n + _REACH], 0.0
            for tap in range(hilbert.size):
                away = 2 * tap + 1
                imaginary += hilbert[tap] * (row[n + _REACH - away] - row[n + _REACH + away])
            total += real * real
            if abs(real) + abs(imaginary) < _NO_SIGNAL:
                phases[channel, n] = 0
            else:
                turns = math.atan2(imaginary, real) / math.tau + 1
                phases[channel, n] = 1 + int(turns * TURN) % TURN
        power[channel] = total / BAND_SAMPLES


@kernel
def _oversample(joined: Samples, taps: Samples, peaks: Samples) -> None:
    for channel in range(peaks.shape[0]):
        row, out = joined[channel], peaks[channel]
        for n in range(out.size):
            peak = abs(row[n + _PEAK_TAPS - 1])
            for phase in range(4):
                total = np.float32(0)
                for tap in range(_PEAK_TAPS):
                    total += taps[phase, tap] * row[n + tap]
                peak = max(peak, abs(total))
            out[n] = peak
