"""The registrar's pixel work, in 16-bit integers so that a vector holds as many as it can.

Between the passes a sample has 14 bits, 6 of them after the point. A parabola through a sample and
its neighbours is then the sample, plus a weighted difference from each neighbour.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from vidwatch.features.kernel import kernel
from vidwatch.frame import Plane

Ints = NDArray[np.int32]
Shorts = NDArray[np.int16]
Luma = NDArray[np.uint8]

WORKING_DEPTH = 14
WEIGHT_ONE = 2**16  # a weight is less than a half, either way
LEVELLED_DEPTH = 12
FINE_DEPTH = 10
CHUNK = 16  # pixels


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
        _level(line, levels[0], levels[1], levels[2], fine[y], luma[y])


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
    """`along` holds each chunk's first column out and in, and weights with a chunk to spare."""
    (rows, row_weights), (chunks, column_weights) = down, along
    left_weights, right_weights = column_weights[0], column_weights[1]
    width, unit = even.shape[1], levels[0]
    padded, out = np.zeros(width + 2 + CHUNK, np.int16), np.empty(luma.shape[1] + CHUNK, np.int16)
    line = padded[1:]
    for y in range(luma.shape[0]):
        plane = odd if y % 2 else even
        above, middle, below = plane[rows[y, 0]], plane[rows[y, 1]], plane[rows[y, 2]]
        upper_weight, lower_weight = row_weights[0, y], row_weights[1, y]
        for x in range(width):
            here = np.int16(middle[x] * unit)
            up, under = np.int16(above[x] * unit - here), np.int16(below[x] * unit - here)
            line[x] = here + _weighted(up, upper_weight) + _weighted(under, lower_weight)
        padded[0], line[width] = line[0], line[width - 1]
        for n in range(chunks.shape[0]):
            _blend_chunk(out, left_weights, right_weights, chunks[n, 0], padded, chunks[n, 1])
        _level(out, np.int16(1), levels[1], levels[2], fine[y], luma[y])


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
    line: NDArray[Any], unit: np.int16, weight: np.int16, bias: np.int16, fine: Plane, luma: Luma
) -> None:
    # The bias holds half of a step of `fine`, and 6 more make half of a step of `luma`.
    for x in range(luma.size):
        value = max(np.int16(_weighted(np.int16(line[x] * unit), weight) + bias), np.int16(0))
        fine[x] = min(np.int16(value >> 2), np.int16(1023))
        luma[x] = min(np.int16(np.int16(value + 6) >> 4), np.int16(255))


@kernel
def _weighted(value: np.int16, weight: np.int16) -> np.int16:
    return np.int16(np.int32(np.int32(value) * np.int32(weight)) >> 16)


def _typed_blend_chunk(
    _: Any, out: Any, left_weights: Any, right_weights: Any, at: Any, padded: Any, start: Any
) -> tuple[Any, Any]:
    """out[at + n] = the parabola about padded[start + n + 1], for n up to CHUNK, as one vector.

    Rescaling reads a row in runs of consecutive samples, and steps or repeats between runs. The
    runs are too short for LLVM to vectorise a loop over them, so the vector is spelt out. What a
    chunk writes past the end of its run is overwritten by the next.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        shorts, ints = (ir.VectorType(ir.IntType(bits), CHUNK) for bits in (16, 32))

        def address(array: int, index: int, further: int = 0) -> Any:
            data = context.make_array(signature.args[array])(context, builder, values[array]).data
            sample = builder.gep(builder.gep(data, [values[index]]), [ir.IntType(32)(further)])
            return builder.bitcast(sample, shorts.as_pointer())

        left, here, right = (builder.load(address(4, 5, n), align=2) for n in range(3))
        total = here
        for neighbour, weights in ((left, 1), (right, 2)):
            difference = builder.sext(builder.sub(neighbour, here), ints)
            weight = builder.sext(builder.load(address(weights, 3), align=2), ints)
            high_half = builder.ashr(builder.mul(difference, weight), ints([16] * CHUNK))
            total = builder.add(total, builder.trunc(high_half, shorts))
        builder.store(total, address(0, 3), align=2)

    return types.none(out, left_weights, right_weights, at, padded, start), generate


_blend_chunk = intrinsic(_typed_blend_chunk)
