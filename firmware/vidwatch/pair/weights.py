"""How much of each leg goes into the average.

J.188 I.1 takes the legs to be equally noisy. When they are not, a plain average is worse than the
better leg, so a small network estimates the best weight from sums over the whole picture.

Quantising removes detail and adds steps on the coder's grid, so the legs' detail at a few
distances, in space and in time, is set against that of their difference.
"""

import functools
import math
from importlib import resources

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import kernel
from vidwatch.kernels.network import Network
from vidwatch.pair.blocks import Floats, Luma

MEMORY_S = 1.0
# An error towards the better leg loses a little of the gain; one towards the worse, many dB.
BOLDNESS = 1.2
SMALL = 0.02
# Steps across by 1, 2 and 4; down by 1, 2 and 4; since the previous picture.
KINDS = 7
AS_B_SEES_IT = [*range(KINDS), KINDS + 2, KINDS + 3, KINDS, KINDS + 1]
OFF_GRID = [0, 3, 0, 3]  # the kinds that the steps on the grids are set against


GRID = 8
BANDS = 12  # of GRID lines each, spread over the picture
REACH = 4


@functools.cache
def weight_network() -> Network:
    return Network.parse((resources.files("vidwatch.pair") / "data/weight.json").read_text())


def weight_clues(now: Floats, lately: Floats) -> Floats:
    """From `noise_energies` of this frame and their recent mean: a row from each leg's side."""
    both = np.stack([now, lately], -3)
    clues = _clues(np.stack([both, both[..., [1, 0, 2], :][..., AS_B_SEES_IT]], -4))
    return clues.reshape(*clues.shape[:-2], -1).astype(np.float32)


def _clues(energies: Floats) -> Floats:
    own, other, apart = np.moveaxis(energies + SMALL, -2, 0)
    scale = apart[..., : KINDS - 1].mean(-1, keepdims=True)
    excess = (own - other) / apart
    parts = [
        np.arcsinh(2 * excess[..., :KINDS]),
        np.arcsinh(2 * (excess[..., KINDS:] - excess[..., OFF_GRID])),
        np.log(apart / scale),
        np.log((own + other)[..., :KINDS] / scale),
        np.log(scale),
        np.log(own[..., KINDS:-2] / own[..., OFF_GRID[:2]]),
        np.log(other[..., -2:] / other[..., OFF_GRID[:2]]),
    ]
    return np.concatenate(parts, -1)


class Weigher:
    def __init__(self, fps: float) -> None:
        self._memory = max(1.0, MEMORY_S * fps)
        self._count = 0
        self._lately = np.zeros((3, len(AS_B_SEES_IT)), np.float32)

    def weight(self, energies: Floats) -> float:
        """Leg A's share, from 0 to 1."""
        self._count += 1
        self._lately += (energies - self._lately) / min(self._count, self._memory)
        a, b = weight_network()(weight_clues(energies, self._lately))
        return min(max(0.5 + BOLDNESS * math.tanh((a - b) / 2) / 2, 0.0), 1.0)


def noise_energies(
    now: tuple[Luma, Luma], previous: tuple[Luma, Luma], shift_b: tuple[int, int]
) -> Floats:
    """Mean squared steps for A, B and A - B (first axis).

    Along the second axis: the KINDS; then steps by 1 across and down on A's grid, and on B's.
    """
    height, width = now[0].shape
    if (
        any(plane.shape != (height, width) for plane in (*now, *previous))
        or min(height, width) < 16
    ):
        raise ValueError("need four planes of one size, at least 16x16")
    bands = (height - REACH) // GRID
    tops = np.unique(np.linspace(0, bands - 1, BANDS).astype(np.int64)) * GRID
    lines = np.zeros((3, KINDS, GRID), np.int64)
    columns = np.zeros((3, (width - REACH) // GRID * GRID), np.int32)
    _sum_steps(*now, *previous, tops, lines, columns)
    count = len(tops) * columns.shape[1]
    by_column = columns.reshape(3, -1, GRID).sum(1) / count
    on_grid = [
        steps[:, (-1 - shift) % GRID]
        for x, y in ((0, 0), shift_b)
        for steps, shift in ((by_column, x), (lines[:, 3] / count, y))
    ]
    return np.column_stack([lines.mean(-1) / count, *on_grid]).astype(np.float32)


@kernel
def _sum_steps(
    a: Luma,
    b: Luma,
    a_before: Luma,
    b_before: Luma,
    tops: NDArray[np.int64],
    lines: NDArray[np.int64],
    columns: NDArray[np.int32],
) -> None:
    for top in tops:
        for phase in range(GRID):
            y = top + phase
            one, two = a[y], b[y]
            for kind in range(KINDS):
                if kind < 3:
                    one_next, two_next = one[1 << kind :], two[1 << kind :]
                elif kind < 6:
                    one_next, two_next = a[y + (1 << kind - 3)], b[y + (1 << kind - 3)]
                else:
                    one_next, two_next = a_before[y], b_before[y]
                pp = qq = dd = np.int32(0)  # 4096 x 510 x 510 fits
                for x in range(columns.shape[1]):
                    p = np.int32(np.int32(one_next[x]) - np.int32(one[x]))
                    q = np.int32(np.int32(two_next[x]) - np.int32(two[x]))
                    d = np.int32(p - q)
                    pp, qq, dd = np.int32(pp + p * p), np.int32(qq + q * q), np.int32(dd + d * d)
                lines[0, kind, phase] += pp
                lines[1, kind, phase] += qq
                lines[2, kind, phase] += dd
            for x in range(columns.shape[1]):
                p = np.int32(np.int32(one[x + 1]) - np.int32(one[x]))
                q = np.int32(np.int32(two[x + 1]) - np.int32(two[x]))
                d = np.int32(p - q)
                columns[0, x] += np.int32(p * p)
                columns[1, x] += np.int32(q * q)
                columns[2, x] += np.int32(d * d)
