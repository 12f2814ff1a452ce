"""The corrector's pixel work, in 16-bit integers so that a vector holds as many as it can.

Between the passes a sample has 14 bits, 6 of them after the point. A parabola through a sample and
its neighbours is then the sample, plus a weighted difference from each neighbour.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from vidwatch.frame import Plane
from vidwatch.kernels.compile import kernel
from vidwatch.kernels.vectors import SHORT_LANES, cast, load_short, prefetch, scaled, store

Ints = NDArray[np.int32]
Shorts = NDArray[np.int16]
Luma = NDArray[np.uint8]

WORKING_DEPTH = 14
WEIGHT_ONE = 2**16  # a weight is less than a half, either way
LEVELLED_DEPTH = 12
FINE_DEPTH = 10
CHUNK = SHORT_LANES  # pixels; no picture is narrower


@kernel
def move(even: Plane, odd: Plane, rows: Ints, first_column: int, out: Plane) -> None:
    """`rows[y]` holds the rows above, at and below the one wanted, in the plane of y's parity."""
    for y in range(out.shape[0]):
        _move_line((odd if y % 2 else even)[rows[y, 1]], first_column, out[y])


@kernel
def move_and_level(
    even: Plane,
    odd: Plane,
    rows: Ints,
    first_column: int,
    levels: Shorts,
    fine: Plane,
    luma: Luma,
) -> None:
    """`levels` holds the factor to the working depth, then the weight and bias that re-level."""
    line = np.empty(luma.shape[1], even.dtype)
    for y in range(luma.shape[0]):
        _move_line((odd if y % 2 else even)[rows[y, 1]], first_column, line)
        _level(line, levels[0], levels[1], levels[2], y, fine, luma)


@kernel
def resample(
    even: Plane,
    odd: Plane,
    down: tuple[Ints, Shorts],
    along: tuple[Ints, Shorts],
    levels: Shorts,
    fine: Plane,
    luma: Luma,
) -> None:
    """`along` holds each chunk's first column out and in, and weights with a chunk to spare.

    Rescaling reads a row in runs of consecutive samples, and steps or repeats between runs. What a
    chunk writes past the end of its run is overwritten by the next.
    """
    (rows, row_weights), (chunks, weights) = down, along
    width, unit = even.shape[1], levels[0]
    line, out = np.zeros(width + 2 + CHUNK, np.int16), np.empty(luma.shape[1] + CHUNK, np.int16)
    for y in range(luma.shape[0]):
        plane = odd if y % 2 else even
        above, middle, below = rows[y, 0], rows[y, 1], rows[y, 2]
        upper_weight, lower_weight = row_weights[0, y], row_weights[1, y]
        for start in range(0, width, CHUNK):
            x = min(start, width - CHUNK)
            prefetch(plane, (below + 2, x))
            here = cast(load_short(plane, (middle, x)), np.int16) * unit
            up = cast(load_short(plane, (above, x)), np.int16) * unit - here
            under = cast(load_short(plane, (below, x)), np.int16) * unit - here
            store(line, x + 1, here + scaled(up, upper_weight) + scaled(under, lower_weight))
        line[0], line[width + 1] = line[1], line[width]
        for n in range(chunks.shape[0]):
            x, at = chunks[n, 0], chunks[n, 1]
            prefetch(fine, (y + 1, x))
            prefetch(luma, (y + 1, x))
            here = load_short(line, at + 1)
            left = scaled(load_short(line, at) - here, load_short(weights, (0, x)))
            right = scaled(load_short(line, at + 2) - here, load_short(weights, (1, x)))
            store(out, x, here + left + right)
        _level(out, np.int16(1), levels[1], levels[2], y, fine, luma)


@kernel
def _move_line(line: Plane, first: int, out: Plane) -> None:
    start = min(max(-first, 0), out.size)
    stop = max(min(line.size - first, out.size), start)
    for x in range(start):
        out[x] = line[0]
    for x in range(stop, out.size):
        out[x] = line[-1]
    inside, moved = line[start + first :], out[start:]
    for x in range(stop - start):
        moved[x] = inside[x]


@kernel
def _level(
    line: NDArray[Any],
    unit: np.int16,
    weight: np.int16,
    bias: np.int16,
    y: int,
    fine: Plane,
    luma: Luma,
) -> None:
    # The bias holds half of a step of `fine`, and 6 more make half of a step of `luma`.
    for start in range(0, luma.shape[1], CHUNK):
        x = min(start, luma.shape[1] - CHUNK)
        value = max(scaled(cast(load_short(line, x), np.int16) * unit, weight) + bias, 0)
        store(fine, (y, x), min(value >> 2, 1023))
        store(luma, (y, x), min(value + 6 >> 4, 255))
