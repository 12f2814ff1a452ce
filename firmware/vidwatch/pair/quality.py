"""A leg's SNR and PSNR against the unseen source, from the two legs alone (J.188 appendix III)."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import lean_kernel
from vidwatch.pair.blocks import DEVIATION, MEAN, BlockSums, Floats
from vidwatch.pair.table import Table

PEAK = 255
DETAILED = 2.0  # a block's deviation, above which no coder passes it without noise
MOST_SHARED = 0.9


@dataclass(frozen=True, slots=True)
class PairReading:
    """Luma of one frame, on the 8-bit scale."""

    slot: int  # leg A's
    variance: float  # of a leg
    error: float  # the variance of the legs' difference


@dataclass(frozen=True, slots=True)
class Quality:
    snr_db: float
    psnr_db: float


def reading_of(blocks: BlockSums, watched: NDArray[np.bool_], slot: int) -> PairReading | None:
    """None if the legs are the same, which says nothing of their noise."""
    if watched.shape != blocks.error.shape[1:]:
        raise ValueError(f"need {blocks.error.shape[1:]} blocks, not {watched.shape}")
    variance, apart, shared = _figures(blocks.features, blocks.error, watched)
    if apart <= 1e-4 or shared > MOST_SHARED:
        return None
    return PairReading(slot, variance, apart / (1 - shared))


@lean_kernel
def _figures(
    features: Floats, error: Floats, watched: NDArray[np.bool_]
) -> tuple[float, float, float]:
    """A leg's variance, that of the difference, and the share of detailed blocks that are equal.

    Coders that are given the same block often make the same of it, noise and all.
    """
    level_a = level_b = power = errors = 0.0
    count = detailed = shared = 0
    for field, row, column in np.ndindex(error.shape):
        if watched[row, column]:
            block = features[:, :, field, row, column]
            a, b = np.float64(block[0, MEAN]), np.float64(block[1, MEAN])
            level_a, level_b, count = level_a + a, level_b + b, count + 1
            power += a * a + b * b + float(block[0, DEVIATION] ** 2 + block[1, DEVIATION] ** 2)
            errors += float(error[field, row, column])
            detailed += block[0, DEVIATION] > DETAILED
            shared += block[0, DEVIATION] > DETAILED and error[field, row, column] == 0
    level_a, level_b = level_a / count, level_b / count
    variance = (power / count - level_a**2 - level_b**2) / 2
    return variance, errors / count - (level_a - level_b) ** 2, shared / max(1, detailed)


def ratio_db(variance: float, error: float) -> float:
    return 10 * math.log10(max(variance, 1e-3) / error)


class QualityMeter:
    """Over the last `window` readings, or all of them."""

    def __init__(self, table: Table, window: int | None = None) -> None:
        self._table = table
        self._window = window
        self._recent: deque[NDArray[np.float64]] = deque()
        self._sums = np.zeros(3)  # count, variance, noise

    def add(self, reading: PairReading) -> None:
        snr_db = self._table.snr_db(ratio_db(reading.variance, reading.error))
        noise = max(reading.variance, 1e-3) / 10 ** (snr_db / 10)
        values = np.array([1, reading.variance, noise])
        self._sums += values
        if self._window is not None:
            self._recent.append(values)
            if len(self._recent) > self._window:
                self._sums -= self._recent.popleft()

    @property
    def quality(self) -> Quality | None:
        count, variance, noise = self._sums
        if not count or noise <= 0:
            return None
        return Quality(ratio_db(variance, noise), min(ratio_db(PEAK**2 * count, noise), 100.0))
