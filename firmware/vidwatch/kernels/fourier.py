"""The spectrum of a real series, for kernels, which cannot call numpy's."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import kernel

Complex = NDArray[np.complex128]


@cache
def turns_for(size: int) -> Complex:
    """Entries n to 2n - 1 are half a turn in n steps, for each power of two below `size`."""
    steps = (np.arange(1 << power) / (1 << power) for power in range(size.bit_length() - 1))
    return np.asarray(np.exp(-1j * np.pi * np.concatenate([[0], *steps])))


@kernel
def real_spectrum(series: NDArray[np.float64], turns: Complex, spectrum: Complex) -> None:
    """As `numpy.fft.rfft`, for a length that is a power of two. Neighbours go in as one number."""
    half, mirrored = series.size // 2, 0
    pairs = np.empty(half, np.complex128)
    for n in range(half):
        pairs[mirrored] = complex(series[2 * n], series[2 * n + 1])
        bit = half >> 1
        while mirrored & bit:
            mirrored, bit = mirrored ^ bit, bit >> 1
        mirrored |= bit
    span = 1
    while span < half:
        for first in range(0, half, 2 * span):
            for n in range(span):
                low, high = np.uint64(first + n), np.uint64(first + span + n)
                turned = pairs[high] * turns[np.uint64(span + n)]
                pairs[low], pairs[high] = pairs[low] + turned, pairs[low] - turned
        span *= 2
    spectrum[0], spectrum[half] = pairs[0].real + pairs[0].imag, pairs[0].real - pairs[0].imag
    for n in range(1, half):
        one, other = pairs[n], pairs[half - n].conjugate()
        spectrum[n] = (one + other - 1j * turns[half + n] * (one - other)) * 0.5
