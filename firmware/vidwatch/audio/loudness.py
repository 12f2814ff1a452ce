"""Loudness by ITU-R BS.1770, and its range by EBU Tech 3342. None means too little sound."""

import math
from array import array
from collections import deque

import numpy as np

from vidwatch.audio.analyser import K_OFFSET_DB, SoundStep
from vidwatch.audio.data import PCM
from vidwatch.audio.filters import STEP_S, Floats
from vidwatch.sound import speakers

MOMENTARY_STEPS, SHORT_TERM_STEPS = 4, 30
ABSOLUTE_GATE = 10 ** ((-70 - K_OFFSET_DB) / 10)
INTEGRATED_GATE_LU, RANGE_GATE_LU = 10, 20
RANGE_PERCENTILES = 10, 95


class LoudnessMeter:
    """Integrated loudness, range and true peak are over the last `window_s`, or else all."""

    def __init__(self, window_s: float | None = None) -> None:
        self._most = None if window_s is None else round(window_s / STEP_S)
        self._recent: deque[float] = deque(maxlen=SHORT_TERM_STEPS)
        self._momentary, self._short_term, self._peaks = array("d"), array("d"), array("d")

    def add(self, step: SoundStep) -> None:
        if not step.captured:
            self._recent.clear()
            return
        powers = [sum(each) / len(each) for each in step.block_power.tolist()]
        channels = zip(powers, speakers(step.channels, step.mask), step.data, strict=True)
        self._recent.append(sum(power * at.weight for power, at, data in channels if data == PCM))
        self._momentary.append(self._mean(MOMENTARY_STEPS))
        self._short_term.append(self._mean(SHORT_TERM_STEPS))
        self._peaks.append(step.true_peak)
        if self._most and len(self._peaks) > self._most:
            del self._momentary[0], self._short_term[0], self._peaks[0]

    @property
    def is_full(self) -> bool:
        return len(self._peaks) == self._most

    @property
    def momentary_lufs(self) -> float | None:
        return _lufs(self._mean(MOMENTARY_STEPS))

    @property
    def short_term_lufs(self) -> float | None:
        return _lufs(self._mean(SHORT_TERM_STEPS))

    @property
    def integrated_lufs(self) -> float | None:
        blocks = _gated(np.array(self._momentary), INTEGRATED_GATE_LU)
        return _lufs(blocks.mean()) if blocks.size else None

    @property
    def range_lu(self) -> float | None:
        blocks = _gated(np.array(self._short_term), RANGE_GATE_LU)
        if not blocks.size:
            return None
        low, high = np.percentile(blocks, RANGE_PERCENTILES, method="nearest")
        return 10 * math.log10(high / low)

    @property
    def true_peak_dbtp(self) -> float | None:
        peak = np.array(self._peaks).max(initial=0)
        return 20 * math.log10(peak) if peak else None

    def _mean(self, steps: int) -> float:
        return sum(list(self._recent)[-steps:]) / steps if len(self._recent) >= steps else 0.0


def _lufs(power: float) -> float | None:
    return K_OFFSET_DB + 10 * math.log10(power) if power > ABSOLUTE_GATE else None


def _gated(blocks: Floats, relative_lu: float) -> Floats:
    blocks = blocks[blocks > ABSOLUTE_GATE]
    return blocks[blocks > blocks.mean() * 10 ** (-relative_lu / 10)] if blocks.size else blocks
