"""Two legs compared in 16x16 blocks, field by field (J.188 appendix II)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vidwatch.frame import Frame, Plane, VideoFormat
from vidwatch.kernels.compile import kernel
from vidwatch.picture.cells import CELL

BLOCK = 16
MEAN, DEVIATION, CB, CR = range(4)

Luma = NDArray[np.uint8]
Floats = NDArray[np.float32]


@dataclass(frozen=True, slots=True)
class BlockSums:
    """Values on the 8-bit scale. The last three axes are field, block row and block column."""

    features: Floats  # for each leg: MEAN, DEVIATION, CB, CR
    error: Floats  # the mean squared difference of the legs' luma


def field_count(format: VideoFormat) -> int:
    return 2 if format.interlaced and format.height >= 2 * BLOCK else 1


def block_shape(format: VideoFormat) -> tuple[int, int, int]:
    """A last row or column that would stick out is moved back inside, so no pixel is missed."""
    fields = field_count(format)
    return fields, -(-(format.height // fields) // BLOCK), -(-format.width // BLOCK)


def watched_blocks(cells: NDArray[np.bool_], format: VideoFormat) -> NDArray[np.bool_]:
    """The blocks that lie wholly in watched 8x8 cells; failing any, all."""
    fields, rows, columns = block_shape(format)
    for axis, (count, side) in enumerate(((rows, BLOCK * fields), (columns, BLOCK))):
        span = side // CELL
        starts = np.minimum(np.arange(count) * span, cells.shape[axis] - span)
        cells = np.logical_and.reduce([cells.take(starts + step, axis) for step in range(span)])
    return cells if cells.any() else ~cells


def compare_blocks(a: Frame, b: Frame, luma_a: Luma, luma_b: Luma) -> BlockSums:
    """`luma_a` and `luma_b` are the frames' luma at 8 bits. All planes are contiguous."""
    format = a.format
    if not luma_a.shape == luma_b.shape == (format.height, format.width):
        raise ValueError(f"need two planes of {format}: {luma_a.shape}, {luma_b.shape}")
    shape = block_shape(format)
    sums = np.empty((5, *shape), np.int32)
    _sum_luma(luma_a, luma_b, sums)
    means = sums.astype(np.float32) / BLOCK**2
    features = np.full((2, 4, *shape), 128, np.float32)
    features[:, MEAN] = means[:2]
    features[:, DEVIATION] = np.sqrt(np.maximum(means[2:4] - means[:2] ** 2, 0))
    for leg, frame in enumerate((a, b)):
        for feature, plane in ((CB, frame.cb), (CR, frame.cr)):
            if plane is not None:
                _mean_chroma(plane, format, features[leg, feature])
    return BlockSums(features, means[4])


def boundary_steps(features: Floats, corrupted: NDArray[np.bool_]) -> Floats:
    """II.2's D for each leg, feature and field: steps summed where normal meets corrupted."""
    down = corrupted[:, 1:] != corrupted[:, :-1]
    across = corrupted[:, :, 1:] != corrupted[:, :, :-1]
    steps: Floats = np.zeros(features.shape[:3], np.float32)
    for field in range(corrupted.shape[0]):
        one = features[:, :, field]
        for boundary, (rows, columns) in ((down, (1, 0)), (across, (0, 1))):
            y, x = np.nonzero(boundary[field])
            steps[:, :, field] += np.abs(one[..., y + rows, x + columns] - one[..., y, x]).sum(-1)
    return steps


def _mean_chroma(plane: Plane, format: VideoFormat, out: Floats) -> None:
    fields = out.shape[0]
    rows = min(round(BLOCK * plane.shape[0] / format.height), plane.shape[0] // fields)
    columns = min(round(BLOCK * plane.shape[1] / format.width), plane.shape[1])
    _sum_chroma(plane, rows, columns, out)
    out /= rows * columns << (format.depth - 8)


@kernel
def _sum_luma(a: Luma, b: Luma, sums: NDArray[np.int32]) -> None:
    _, fields, rows, columns = sums.shape
    height, width = a.shape[0] // fields, a.shape[1]
    # Down the columns first, which vectorises.
    lines = np.empty((5, width), np.int32)
    sum_a, sum_b, square_a, square_b, error = lines[0], lines[1], lines[2], lines[3], lines[4]
    for field in range(fields):
        for row in range(rows):
            lines[:] = 0
            top = min(row * BLOCK, height - BLOCK)
            for y in range(top, top + BLOCK, 4):
                one, two = a[y * fields + field :], b[y * fields + field :]
                for x in range(width):
                    s = t = ss = tt = dd = np.int32(0)
                    for line in range(4):
                        p = np.int32(one[np.uint64(line * fields), x])
                        q = np.int32(two[np.uint64(line * fields), x])
                        d = np.int32(p - q)
                        s, t = np.int32(s + p), np.int32(t + q)
                        ss, tt = np.int32(ss + p * p), np.int32(tt + q * q)
                        dd = np.int32(dd + d * d)
                    sum_a[x] += s
                    sum_b[x] += t
                    square_a[x] += ss
                    square_b[x] += tt
                    error[x] += dd
            for kind in range(5):
                for column in range(columns):
                    part = lines[kind, min(column * BLOCK, width - BLOCK) :]
                    total = np.int32(0)
                    for x in range(BLOCK):
                        total = np.int32(total + part[x])
                    sums[kind, field, row, column] = total


@kernel
def _sum_chroma(plane: Plane, block_rows: int, block_columns: int, out: Floats) -> None:
    fields, rows, columns = out.shape
    height, width = plane.shape[0] // fields, plane.shape[1]
    sums = np.empty(width, np.int32)
    for field in range(fields):
        for row in range(rows):
            sums[:] = 0
            top = min(row * block_rows, height - block_rows)
            for y in range(top, top + block_rows):
                line = plane[y * fields + field]
                for x in range(width):
                    sums[x] += np.int32(line[x])
            for column in range(columns):
                left = min(column * block_columns, width - block_columns)
                total = 0
                for x in range(left, left + block_columns):
                    total += sums[np.uint64(x)]
                out[field, row, column] = total
