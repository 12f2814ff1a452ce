"""From blocks of any length to steps of 0.1 s, each with all that is taken from its samples.

Steps keep pace with time. What this box failed to capture becomes steps that say so, and thus a
link's delay outlasts an overrun. What the signal failed to bring becomes silence.
"""

import copy
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vidwatch.audio.data import PCM, DataFinder
from vidwatch.audio.filters import (
    BAND_RATE,
    PHASORS,
    STEP_S,
    ChannelFilters,
    Floats,
    Samples,
    TruePeakMeter,
)
from vidwatch.audio.parameters import TONE_IN_BAND, TONE_PURITY
from vidwatch.sound import Sound, speakers, stereo_pairs

BLOCK_S, BLOCK_MS, BLOCKS = 0.01, 10, 10  # levels are compared in blocks; so many make a step
LOUDEST = 32.0  # a float file can hold anything; this is 30 dB over full scale
MOST_MISSING_STEPS = 20  # that are made for one gap; the numbers of the others are skipped
MOST_OVERLAP_S = 2.0  # that is cut from sound which comes after its time has been accounted for
K_OFFSET_DB = -0.691  # BS.1770: undoes the weighting's gain at 1 kHz
FLOOR_DB = -120.0


def level_db(power: NDArray[Any]) -> Floats:
    """K-weighted mean squares as dBFS, in which a 1 kHz sine reads as its peak."""
    return np.asarray(np.maximum(10 * np.log10(2.0 * power + 1e-20) + K_OFFSET_DB, FLOOR_DB), float)


@dataclass(frozen=True, slots=True)
class SoundStep:
    """Lanes 0 and 1 are always stereo: mono twice over, or a downmix that the channels follow."""

    number: int
    time_s: float
    captured: bool
    rate: int
    channels: int
    mask: int
    block_power: Samples  # by channel and block: the K-weighted mean square
    power: Samples  # by lane and ms: the same, less the bass
    band_power: Floats  # by lane
    phases: NDArray[np.uint8]  # by lane, of the band
    true_peak: float  # of the programme's channels, with full scale at 1
    correlation: tuple[float, ...]  # of each pair, K-weighted
    data: tuple[int, ...]  # by channel: PCM, or a type of data
    tone_hz: float  # 0 unless the first pair is a pure tone


class SoundAnalyser:
    def __init__(self) -> None:
        self._number = 0
        self._start_s: float | None = None  # of the step that is being filled
        self._is_whole, self._is_live = True, False
        self._is_joined = True  # the next samples follow on, whatever their time
        self._begin(48000, 2, 0)

    @property
    def end_s(self) -> float | None:
        """Of all that it has been given."""
        pending_s = self._pending.shape[1] / self._format[0]
        return None if self._start_s is None else self._start_s + pending_s

    def add(self, sound: Sound) -> list[SoundStep]:
        format, samples, time_s = (
            (sound.rate, sound.channels, sound.mask),
            sound.samples,
            sound.time_s,
        )
        steps = self.lack(time_s) if sound.follows_lack and self._start_s is not None else []
        if self._start_s is None:
            self._begin(*format)
        elif sound.discontinuity or format != self._format or not self._is_live:
            steps += self.miss(time_s)
            self._begin(*format)
            lost = round(max(0.0, time_s - self._start_s) * sound.rate)
            self._pending, self._is_whole = np.zeros((sound.channels, lost), np.float32), False
            self._is_joined = False
        self._is_live = True
        if not self._is_joined and 0 < (early_s := (self.end_s or 0) - time_s) < MOST_OVERLAP_S:
            samples, time_s = samples[:, round(early_s * sound.rate) :], time_s + early_s
        self._is_joined = samples.size > 0
        return steps + self._extend(samples, time_s)

    def lack(self, until_s: float) -> list[SoundStep]:
        """The signal has brought no sound up to this time."""
        if self._start_s is None:
            self._start_s = until_s
        rate, channels, _ = self._format
        steps, self._is_joined, self._is_live = [], False, True
        while (count := round((until_s - (end_s := self.end_s or 0)) * rate)) > 0:
            steps += self._extend(np.zeros((channels, min(count, rate)), np.float32), end_s)
        return steps

    def miss(self, until_s: float) -> list[SoundStep]:
        """Nothing has been captured up to this time."""
        start_s = until_s if self._start_s is None else self._start_s
        count = max(0, math.floor((until_s - start_s) / STEP_S))
        self._start_s = start_s + count * STEP_S
        if not count:
            return []
        self._begin(*self._format)
        blank = self._step(np.zeros((self._format[1], self._step_samples()), np.float32), start_s)
        self._number += count
        return [
            replace(blank, number=blank.number + n, time_s=start_s + n * STEP_S, captured=False)
            for n in range(max(0, count - MOST_MISSING_STEPS), count)
        ]

    def unfinished_peak(self) -> float:
        """The true peak of what is too little for a step, as at the end of a file."""
        steps = copy.deepcopy(self).lack((self.end_s or 0) + STEP_S)
        return max((step.true_peak for step in steps), default=0.0)

    def _extend(self, samples: Samples, time_s: float) -> list[SoundStep]:
        rate, steps = self._format[0], []
        self._start_s = time_s - self._pending.shape[1] / rate
        self._pending = np.concatenate((self._pending, samples), axis=1, dtype=np.float32)
        while self._pending.shape[1] >= (count := self._step_samples()):
            samples, self._pending = self._pending[:, :count], self._pending[:, count:]
            steps.append(self._step(samples, self._start_s))
            self._start_s += count / rate
            self._number, self._is_whole = self._number + 1, True
        return steps

    def _begin(self, rate: int, channels: int, mask: int) -> None:
        self._format, self._is_live = (rate, channels, mask), False
        self._pending = np.zeros((channels, 0), np.float32)
        self._mix = np.array([each.mix for each in speakers(channels, mask)], np.float32).T
        self._filters = ChannelFilters(2 if channels <= 2 else 2 + channels, rate)
        self._peaks, self._data = TruePeakMeter(channels), DataFinder(channels)

    def _step_samples(self) -> int:
        rate = self._format[0]
        return (self._number + 1) * rate // 10 - self._number * rate // 10

    def _step(self, samples: Samples, time_s: float) -> SoundStep:
        rate, channels, mask = self._format
        samples = np.ascontiguousarray(samples)
        if not np.abs(samples).max() <= LOUDEST:
            samples = np.nan_to_num(samples).clip(-LOUDEST, LOUDEST)
        data = self._data.types(samples)
        lanes = samples
        if channels != 2:
            mixed = np.einsum("lc,cn->ln", self._mix, samples)
            lanes = mixed if channels == 1 else np.concatenate((mixed, samples))
        weighted, power, band_power, phases = self._filters.run(lanes)
        own, peaks = weighted[-channels:], self._peaks.peaks(samples).tolist()
        heard = zip(peaks, speakers(channels, mask), data, strict=True)
        return SoundStep(
            self._number,
            time_s,
            self._is_whole,
            rate,
            channels,
            mask,
            _block_power(own),
            power,
            band_power,
            phases,
            max(
                (peak for peak, at, type in heard if type == PCM and (mask or at.weight)), default=0
            ),
            tuple(_correlation(own[left : left + 2]) for left in stereo_pairs(channels, mask)),
            data,
            _tone_hz(power, band_power, phases),
        )


def _block_power(weighted: Samples) -> Samples:
    edges = np.arange(BLOCKS + 1) * weighted.shape[1] // BLOCKS
    sums = np.add.reduceat(np.square(weighted), edges[:-1], axis=1)
    return np.asarray(sums / np.diff(edges), np.float32)


def _correlation(pair: Samples) -> float:
    (left, both), (_, right) = np.einsum("an,bn->ab", pair, pair).tolist()
    return float(both / math.sqrt(left * right + 1e-20))


def _tone_hz(power: Samples, band_power: Floats, phases: NDArray[np.uint8]) -> float:
    """A tone's phase turns at a steady rate, both from sample to sample and over 10 ms."""
    lane = int(band_power[1] > band_power[0])
    if band_power[lane] < TONE_IN_BAND * power[lane].sum() / power.shape[1]:
        return 0.0
    turning, far = PHASORS[phases[lane]], round(BLOCK_S * BAND_RATE)
    if abs(np.vdot(turning[:-far], turning[far:])) < TONE_PURITY * (turning.size - far):
        return 0.0
    turn = complex(np.vdot(turning[:-1], turning[1:]))
    is_pure = abs(turn) >= TONE_PURITY * turning.size
    return abs(math.atan2(turn.imag, turn.real)) / math.tau * BAND_RATE if is_pure else 0.0
