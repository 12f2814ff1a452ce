"""From a device's or a decoder's samples to ours."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vidwatch.errors import InputError


def to_floats(samples: NDArray[Any]) -> NDArray[np.float32]:
    """Whole numbers are scaled by a power of two, so data in place of sound stays intact."""
    floats = samples.astype(np.float32, order="C")
    if samples.dtype.kind != "f":
        floats /= 2 ** (8 * samples.itemsize - 1)
    return floats - np.float32(1) if samples.dtype.kind == "u" else floats


def chosen(samples: NDArray[Any], channels: Sequence[int]) -> NDArray[Any]:
    """`channels` count from 1."""
    if max(channels) > len(samples):
        raise InputError(f"there is no channel {max(channels)}; the sound has {len(samples)}")
    return samples[[number - 1 for number in channels]]
