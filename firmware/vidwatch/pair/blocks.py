"""Two legs compared in 16x16 blocks, field by field (J.188 appendix II)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vidwatch.buffers import CACHE_LINE
from vidwatch.frame import Frame, Plane, VideoFormat
from vidwatch.kernels.compile import kernel, lean_kernel
from vidwatch.kernels.vectors import (
    LANES,
    cast,
    load,
    pair_sums,
    prefetch,
    squared_gaps,
    store,
    zeros,
)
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
    features, error = np.full((2, 4, *shape), 128, np.float32), np.empty(shape, np.float32)
    _measure_luma(luma_a, luma_b, features, error)
    for leg, frame in enumerate((a, b)):
        for feature, plane in ((CB, frame.cb), (CR, frame.cr)):
            if plane is not None:
                _mean_chroma(plane, format, features[leg, feature])
    return BlockSums(features, error)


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
    if plane.strides[1] != plane.itemsize:
        raise ValueError(f"need a contiguous plane, not strides of {plane.strides}")
    fields = out.shape[0]
    rows = min(round(BLOCK * plane.shape[0] / format.height), plane.shape[0] // fields)
    columns = min(round(BLOCK * plane.shape[1] / format.width), plane.shape[1])
    _block_means(plane, rows, columns, rows * columns << (format.depth - 8), out)


@kernel
def _measure_luma(a: Luma, b: Luma, features: Floats, error: Floats) -> None:
    fields, rows, columns = error.shape
    height = a.shape[0] // fields
    sums, area = np.empty((5, columns), np.int32), np.float32(BLOCK**2)
    for row in range(rows):
        for field in range(fields):
            _sum_luma(a, b, min(row * BLOCK, height - BLOCK) * fields + field, fields, sums)
            for leg in range(2):
                means = features[leg, MEAN, field, row]
                deviations = features[leg, DEVIATION, field, row]
                for n in range(columns):
                    means[n] = mean = np.float32(sums[leg, n]) / area
                    variance = np.float32(sums[2 + leg, n]) / area - mean * mean
                    deviations[n] = np.sqrt(max(variance, np.float32(0)))
            for n in range(columns):
                error[field, row, n] = np.float32(sums[4, n]) / area


@kernel
def _sum_luma(a: Luma, b: Luma, top: int, step: int, sums: NDArray[np.int32]) -> None:
    """For one row of blocks: each leg's sum, each one's squares, and the squared differences."""
    width = a.shape[1]
    in_vectors = width - width % LANES
    for x in range(0, in_vectors, LANES):
        _fetch_next(a, top, step, BLOCK, x)
        _fetch_next(b, top, step, BLOCK, x)
        one = two = zeros(np.int16)
        squares_one = squares_two = apart = pair_sums(zeros(np.int32))
        for y in range(top, top + BLOCK * step, step):
            p, q = load(a, (y, x)), load(b, (y, x))
            one, two = one + cast(p, np.int16), two + cast(q, np.int16)
            squares_one += squared_gaps(p, zeros(np.uint8))
            squares_two += squared_gaps(q, zeros(np.uint8))
            apart += squared_gaps(p, q)
        wide = cast(pair_sums(one), np.int32), cast(pair_sums(two), np.int32)
        for kind, pairs in enumerate((*wide, squares_one, squares_two, apart)):
            store(sums, (kind, x // BLOCK), pair_sums(pair_sums(pair_sums(pairs))))
    for column in range(in_vectors // BLOCK, sums.shape[1]):
        left = min(column * BLOCK, width - BLOCK)
        s = t = ss = tt = dd = 0
        for y in range(top, top + BLOCK * step, step):
            for x in range(left, left + BLOCK):
                u, v = int(np.int64(a[y, np.uint64(x)])), int(np.int64(b[y, np.uint64(x)]))
                s, t, ss, tt, dd = s + u, t + v, ss + u * u, tt + v * v, dd + (u - v) * (u - v)
        for kind, total in enumerate((s, t, ss, tt, dd)):
            sums[kind, column] = total


@kernel
def _block_means(plane: Plane, block_rows: int, block_columns: int, unit: int, out: Floats) -> None:
    fields, rows, columns = out.shape
    height, width = plane.shape[0] // fields, plane.shape[1]
    in_vectors = width - width % LANES
    sums = np.empty(width, np.uint16)  # sixteen samples of 12 bits fit
    eights = np.empty(width // 8, np.uint32)  # a block of subsampled chroma is so wide
    in_eights = min(columns, in_vectors // 8) if block_columns == 8 else 0
    for row in range(rows):
        for field in range(fields):
            top = min(row * block_rows, height - block_rows) * fields + field
            for x in range(0, in_vectors, LANES):
                _fetch_next(plane, top, fields, block_rows, x)
                down = zeros(np.uint16)
                for y in range(top, top + block_rows * fields, fields):
                    down += cast(load(plane, (y, x)), np.uint16)
                store(sums, x, down)
                store(eights, x // 8, pair_sums(pair_sums(pair_sums(cast(down, np.uint32)))))
            for x in range(in_vectors, width):
                sums[x] = plane[top : top + block_rows * fields : fields, x].sum()
            for column in range(in_eights):
                out[field, row, column] = np.float32(eights[column]) / np.float32(unit)
            for column in range(in_eights, columns):
                left = min(column * block_columns, width - block_columns)
                total = np.uint32(0)
                for x in range(block_columns):
                    total = np.uint32(total + sums[np.uint64(left + x)])
                out[field, row, column] = np.float32(total) / np.float32(unit)


@lean_kernel
def _fetch_next(plane: Plane, top: int, fields: int, rows: int, x: int) -> None:
    """One vector's share of the next row of blocks, in the order of memory, which is fastest."""
    field = top & (fields - 1)
    first = top - field + (fields + field) * rows
    for ahead in range(rows * x, rows * (x + LANES), CACHE_LINE // plane.itemsize):
        prefetch(plane, (first, ahead))
