"""Pseudo-random numbers that are the same on every box and in every release.

They are part of the wire format, which is why numpy's generators, free to change, are not used.
"""

import numpy as np
from numpy.typing import NDArray


def words(seed: int, count: int) -> NDArray[np.uint32]:
    """The high halves of SplitMix64's first `count` outputs."""
    state = np.arange(1, count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    state += np.uint64(seed)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray((state ^ (state >> np.uint64(31))) >> np.uint64(32), np.uint32)


def signs(seed: int, count: int) -> NDArray[np.int8]:
    """A PN sequence of +1 and -1: the bits of `words`, lowest first."""
    octets = words(seed, -(-count // 32)).astype("<u4").view(np.uint8)
    bits = np.unpackbits(octets, count=count, bitorder="little")
    return (1 - 2 * bits.astype(np.int8)).astype(np.int8)
