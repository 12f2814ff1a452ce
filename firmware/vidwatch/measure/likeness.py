"""Whether two pictures could be the same one, however the link has moved or re-levelled it."""

import numpy as np
from numpy.typing import NDArray

GAINS = 0.6, 1.6  # as far as calibration goes
MAX_OFFSET = 40


def unlikeness(source: NDArray[np.float64], received: NDArray[np.float64]) -> NDArray[np.float64]:
    """Compares tile means along the last axis. Above 1, the pictures are different ones."""
    source_mean, received_mean = source.mean(axis=-1), received.mean(axis=-1)
    sent, seen = source - source_mean[..., None], received - received_mean[..., None]
    power = (sent * sent).mean(axis=-1)
    gain = np.clip((sent * seen).mean(axis=-1) / (power + 1), *GAINS)
    residual = np.sqrt(((seen - gain[..., None] * sent) ** 2).mean(axis=-1))
    # A shift brings other picture into each tile, and black into those at the edge.
    allowed = 3 + 0.25 * gain * np.sqrt(power) + 0.04 * received_mean
    level = np.abs(received_mean - source_mean) / (MAX_OFFSET + 0.3 * source_mean)
    return np.asarray(np.maximum(residual / allowed, level))
