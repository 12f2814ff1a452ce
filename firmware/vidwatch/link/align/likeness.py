"""Whether two pictures could be the same one, however the link has moved or re-levelled it."""

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import kernel

GAINS = 0.6, 1.6  # as far as calibration goes
MAX_OFFSET = 40


def unlikeness(source: NDArray[np.float64], received: NDArray[np.float64]) -> NDArray[np.float64]:
    """Of one picture's tile means to each row of `source`. Above 1, they are different pictures.

    Received tiles that are NaN are left out.
    """
    if received.shape != source.shape[1:]:
        raise ValueError(f"cannot compare tiles of {received.shape} with {source.shape}")
    known = ~np.isnan(received)
    return distances(np.ascontiguousarray(source[:, known]), received[known])


@kernel
def distances(source: NDArray[np.float64], received: NDArray[np.float64]) -> NDArray[np.float64]:
    """`unlikeness`, of tiles that are all known."""
    tiles, found = received.size, np.empty(source.shape[0])
    received_mean = received.sum() / tiles
    for n in range(found.size):
        source_mean = source[n].sum() / tiles
        power = shared = seen_power = 0.0
        for tile in range(tiles):
            sent, seen = source[n, tile] - source_mean, received[tile] - received_mean
            power, shared = power + sent * sent / tiles, shared + sent * seen / tiles
            seen_power += seen * seen / tiles
        gain = min(max(shared / (power + 1), GAINS[0]), GAINS[1])
        residual = np.sqrt(abs(seen_power - 2 * gain * shared + gain * gain * power))
        # A shift brings other picture into each tile, and black into those at the edge.
        allowed = 3 + 0.25 * gain * np.sqrt(power) + 0.04 * received_mean
        level = abs(received_mean - source_mean) / (MAX_OFFSET + 0.3 * source_mean)
        found[n] = np.maximum(residual / allowed, level)  # NaN for a missing frame
    return found
