"""A leg's SNR and PSNR against the unseen source, from the two legs alone (J.188 appendix III)."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vidwatch.pair.blocks import DEVIATION, MEAN, BlockSums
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
    features, error = blocks.features[:, : DEVIATION + 1], blocks.error
    if not watched.all():
        features, error = features[..., watched], error[:, watched]
    means, deviations = (features[:, kind].reshape(2, -1) for kind in (MEAN, DEVIATION))
    apart = float(error.mean() - (means[0] - means[1]).mean() ** 2)
    # Coders that are given the same block often make the same of it, noise and all.
    detailed = deviations[0] > DETAILED
    shared = float((detailed & (error.ravel() == 0)).sum() / max(1, detailed.sum()))
    if apart <= 1e-4 or shared > MOST_SHARED:
        return None
    variance = float((deviations**2).mean() + means.var(1).mean())
    return PairReading(slot, variance, apart / (1 - shared))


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
