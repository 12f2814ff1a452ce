"""PSNR from two ends' J.240 coefficients (5.5)."""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import lean_kernel, portable

MAX_PSNR_DB = 100.0


@lean_kernel
def coefficients_mse(
    source: NDArray[np.float64],
    received: NDArray[np.float64],
    step: float,
    levels: int,
    padding_gain: float,
) -> float:
    """Equation 5 less the quantiser's own noise.

    Only the source's coefficients were quantised. One frame's result may be below zero; the mean
    of many is then still unbiased.
    """
    power = peak = 0.0
    for n in range(source.size):
        error = (received[n] - source[n]) / step
        error -= levels * np.rint(error / levels)
        power, peak = power + error * error, max(peak, abs(error))
    if peak <= 0.5:  # both ends would have sent the same bits
        return 0.0
    return (power / source.size - 1 / 12) * step**2 * padding_gain


@portable
def psnr_db(mse: float) -> float:
    """Equation 6."""
    return min(MAX_PSNR_DB, 10 * math.log10(255**2 / mse)) if mse > 0 else MAX_PSNR_DB


class PsnrMeter:
    """The mean of the frames' squared errors, over the latest frames and over all of them."""

    def __init__(self, window: int) -> None:
        self._window = window
        self._recent: deque[tuple[int, float]] = deque()
        self._recent_sum = self._older_sum = 0.0
        self._older = 0

    def add(self, number: int, mse: float | None) -> None:
        recent = self._recent
        while recent and recent[0][0] <= number - self._window:
            _, oldest = recent.popleft()
            self._recent_sum = self._recent_sum - oldest if recent else 0.0
            self._older_sum, self._older = self._older_sum + oldest, self._older + 1
        if mse is not None:
            recent.append((number, mse))
            self._recent_sum += mse

    def forget_since(self, number: int) -> None:
        """For frames that turn out to have been compared with the wrong source frames."""
        while self._recent and self._recent[-1][0] >= number:
            self._recent_sum -= self._recent.pop()[1]

    @property
    def recent_db(self) -> float | None:
        return psnr_db(self._recent_sum / len(self._recent)) if self._recent else None

    @property
    def overall_db(self) -> float | None:
        frames = self._older + len(self._recent)
        return psnr_db((self._older_sum + self._recent_sum) / frames) if frames else None
