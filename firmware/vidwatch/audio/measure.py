"""One row of plain numbers for each step of one sound. NaN is unknown."""

import math
from typing import NamedTuple

from vidwatch.audio.analyser import FLOOR_DB, SoundStep, level_db
from vidwatch.audio.loudness import LoudnessMeter

INTEGRATE_EVERY = 10  # steps


class SoundRow(NamedTuple):
    time_s: float
    captured: bool
    mask: int  # of the channels
    level_db: tuple[float, ...]  # by channel: its loudest 10 ms
    data: tuple[int, ...]  # by channel: PCM, or a type of data
    correlation: tuple[float, ...]  # by pair
    tone_hz: float
    true_peak_dbtp: float
    loudness_lufs: float  # integrated, once its whole window has been heard


class SoundMeter:
    def __init__(self, window_s: float | None) -> None:
        self.loudness = LoudnessMeter(window_s)
        self._integrated = math.nan

    def measure(self, step: SoundStep) -> SoundRow:
        self.loudness.add(step)
        if self.loudness.is_full and step.number % INTEGRATE_EVERY == 0:
            lufs = self.loudness.integrated_lufs
            self._integrated = math.nan if lufs is None else lufs
        return SoundRow(
            step.time_s,
            step.captured,
            step.mask,
            tuple(level_db(step.block_power.max(axis=1)).tolist()),
            step.data,
            step.correlation,
            step.tone_hz,
            20 * math.log10(step.true_peak) if step.true_peak else FLOOR_DB,
            self._integrated,
        )
