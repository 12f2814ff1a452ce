"""The vector operations against numpy, at the extremes of each type too."""

import numba
import numpy as np
import pytest

from vidwatch.kernels import vectors as v
from vidwatch.kernels.compile import any_layout


@numba.njit
def _of_bytes(a, b, out):
    one, two = v.load(a, 0), v.load_every_other(b, 1)
    v.store(out, (0, 0), one - two)
    v.store(out, (1, 0), max(one, two))
    v.store(out, (2, 0), v.cast(one, np.int16) - 300 >> 2)
    v.store(out, (3, 0), v.squared_gaps(one, two))
    v.store(out, (3, v.LANES // 2), v.pair_sums(v.cast(one, np.int32)))
    v.store(out, (4, 0), min(v.scaled(v.cast(one, np.int16) * -128, 32767), -100))
    v.prefetch(a, 1 << 40)
    return v.total(v.cast(one, np.int32) + v.zeros(np.int32))


@pytest.mark.parametrize("seed", range(4))
def test_operations_equal_numpy(seed):
    extremes = np.uint8([0, 1, 127, 128, 200, 255])
    a, b = np.random.default_rng(seed).choice(extremes, (2, 2 * v.LANES + 1))
    one, two, out = a[: v.LANES].astype(int), b[1::2].astype(int), np.zeros((5, v.LANES), np.int32)
    assert _of_bytes(a, b, out) == one.sum()
    pairs = np.concatenate([(one - two) ** 2, one]).reshape(-1, 2).sum(axis=1)
    expected = (one - two) % 256, np.maximum(one, two), (one - 300) // 4, pairs
    assert np.array_equal(out, [*expected, np.minimum(one * -128 * 32767 >> 16, -100)])


def test_every_layout_is_one_type():
    packed = np.zeros((6, 20), np.uint8)
    planes = packed, packed[:, 1::2], packed[::-1], np.broadcast_to(packed[0], packed.shape)
    assert len({numba.typeof(any_layout(plane)) for plane in planes}) == 1
