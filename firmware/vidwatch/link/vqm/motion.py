"""The VQM's two parameters of motion: how much more the picture changes than its source."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from vidwatch.link.vqm.blocks import Values, rank
from vidwatch.link.vqm.wire import ATI_STEP

NOISE_FLOOR = 23.5 * ATI_STEP
ERROR_FLOOR = 56.5 * ATI_STEP
SPIKE_WIDTH = 7


def running_motion(
    source: Values, received: Values, frames: int, points: int
) -> dict[str, Values] | None:
    """noise and error at each half second, before their weights, from two aligned ati series.

    `frames` is the length of a second. None if the series are too short for the search.
    """
    reach = math.floor(0.4 * frames)
    length = source.size - 2 * reach
    if length < 1:
        return None
    received = np.where(received > 1022.5 * ATI_STEP, 220, received)[reach : reach + length]
    lagged = sliding_window_view(source, length)
    noise = _excess(received, lagged, NOISE_FLOOR)
    error = _excess(_widened(received), _widened(lagged), ERROR_FLOOR)

    halves_left = np.clip(points - 2 - np.arange(points), 0, 2 * (length - 1) // frames)
    counts = np.ceil(length - halves_left * frames / 2).astype(int)
    return {
        "noise": np.array([_least_band(noise[:, :count], 0.25, 0.5) for count in counts]),
        "error": np.array([_least_band(error[:, :count], 0.9, 1) for count in counts]),
    }


def _excess(received: Values, source: Values, floor: float) -> Values:
    ratio = np.maximum(received, floor) / np.maximum(source, floor)
    excess: Values = np.maximum(ratio - 1, 0).astype(np.float32)
    return excess


def _widened(series: Values) -> Values:
    wide = series.copy()
    for step in range(1, SPIKE_WIDTH // 2 + 1):
        np.maximum(wide[..., step:], series[..., :-step], out=wide[..., step:])
        np.maximum(wide[..., :-step], series[..., step:], out=wide[..., :-step])
    return wide


def _least_band(by_lag: Values, low: float, high: float) -> float:
    """The mean of the values between two ranks, at the lag where it is least."""
    count = by_lag.shape[1]
    band = np.sort(by_lag, axis=1)[:, rank(count, low) : rank(count, high) + 1]
    return float(band.mean(axis=1).min())
