"""ITU-T J.240's coefficients: one spread-spectrum transform coefficient for each block of luma.

Spreading, transforming and picking one coefficient are all linear, so they fold into one weight
a pixel and no transform runs on the frame path. Mid-grey is subtracted first, which makes the
padding of 5.2 count for nothing. Coefficients are scaled so that the mean square of their error
is the picture's mean squared error, on the 8-bit scale (I-9).
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from vidwatch.frame import MAX_HEIGHT, MAX_WIDTH, Plane
from vidwatch.kernels import pseudo_noise
from vidwatch.kernels.compile import kernel, lean_kernel, no_plane
from vidwatch.kernels.vectors import LANES, cast, load, store, zeros
from vidwatch.link.masks import disjoint
from vidwatch.region import Region

BAND = 8  # rows whose pixels in one column go to the same scattered block
PHASES = 2 * MAX_WIDTH  # places where a row's sequence may start
SEQUENCES = 65521  # a prime, so no loop or group of pictures keeps step with it
SEQUENCE_STRIDE = 7919
# Each run of chips is there with both signs, or an error in level would count for too much.
CHIPS = np.outer([1, -1, 1], pseudo_noise.signs(1, PHASES // 2)).astype(np.int16).reshape(-1)
DRAWS = pseudo_noise.words(2, SEQUENCES + MAX_HEIGHT + BAND)
FIRST_SEED, SECOND_SEED = 3, 4


@dataclass(frozen=True)
class BlockLayout:
    """How a region is cut into blocks. Two ends can be compared only if theirs are equal."""

    region: Region
    scattered: int = 0  # this many scattered blocks, or else the rectangles below
    width: int = 0
    height: int = 0
    equation: int = 2
    masks: tuple[Region, ...] = ()  # their pixels count for nothing

    @property
    def grid(self) -> tuple[int, int]:
        return -(-self.region.height // self.height), -(-self.region.width // self.width)

    @property
    def count(self) -> int:
        return self.scattered or math.prod(self.grid)

    @cached_property
    def padding_gain(self) -> float:
        """Padding and masks have no error, so they would dilute the mean."""
        summed = self.region.area if self.scattered else self.count * self.width * self.height
        masked = sum(part.area for part in disjoint(self.masks, self.region)) if self.masks else 0
        return summed / max(1, self.region.area - masked)


class Extractor(Protocol):
    blocks: BlockLayout

    def coefficients(self, luma: Plane, depth: int, sequence: int) -> NDArray[np.float64]: ...


def make_extractor(blocks: BlockLayout) -> Extractor:
    return ScatteredExtractor(blocks) if blocks.scattered else RectangleExtractor(blocks)


class ScatterTask(NamedTuple):
    luma: Plane
    ends: tuple[int, ...]  # of the rows, and of the columns
    grey: int
    blocks: int
    chips: NDArray[np.int16]
    draws: NDArray[np.uint32]
    columns: NDArray[np.int32]


NO_SCATTER = {  # by the size of a sample
    size: ScatterTask(no_plane(f"u{size}"), (0, 0, 0, 0), 0, 1, CHIPS, DRAWS, np.zeros(0, np.int32))
    for size in (1, 2)
}


class ScatteredExtractor:
    """Equation 2 with k0 = 0, on blocks that are drawn from all over the picture.

    Each block then has the same error as the whole, so a coefficient is never wasted on a part
    that the codec left alone. Blocks and sequences change with `sequence`, so that a still
    picture does not repeat one sampling error.
    """

    def __init__(self, blocks: BlockLayout) -> None:
        self.blocks = blocks
        region = blocks.region
        self._columns = np.zeros(region.width + blocks.scattered, np.int32)
        self._ends = region.top, region.bottom + 1, region.left, region.right + 1
        self._root_area = math.sqrt(region.area / blocks.scattered)
        self._masked = [
            (part.top - region.top, part.left - region.left, part.height, part.width)
            for part in disjoint(blocks.masks, region)
        ]

    def coefficients(self, luma: Plane, depth: int, sequence: int) -> NDArray[np.float64]:
        scatter(task := self.task(luma, depth, sequence), 0, len(luma))
        return self.result(task)

    def task(self, luma: Plane, depth: int, sequence: int) -> ScatterTask:
        _check(luma, self.blocks.region)
        draws, grey = DRAWS[sequence * SEQUENCE_STRIDE % SEQUENCES :], 1 << (depth - 1)
        count = self.blocks.scattered
        return ScatterTask(luma, self._ends, grey, count, CHIPS, draws, self._columns)

    def result(self, done: ScatterTask) -> NDArray[np.float64]:
        for edges in self._masked:
            _take_out(done, edges)
        sums = np.empty(done.blocks)
        _deal(self._columns, 1 / (self._root_area * (done.grey >> 7)), sums)
        return sums


class RectangleExtractor:
    """Equation 2 or 4 on rectangular blocks with fixed sequences, as in appendix I."""

    def __init__(self, blocks: BlockLayout) -> None:
        self.blocks = blocks
        size = blocks.width * blocks.height
        weights = pseudo_noise.signs(FIRST_SEED, blocks.count * size).astype(np.int16)
        self._scale = 1 / math.sqrt(size)
        if blocks.equation == 4:  # with n0 = 0
            second = pseudo_noise.signs(SECOND_SEED, weights.size).astype(np.int16)
            weights *= _walsh_hadamard(second, size)
            self._scale = 1 / size
        tiled = weights.reshape(*blocks.grid, blocks.height, blocks.width).swapaxes(1, 2)
        self._weights = np.ascontiguousarray(tiled).reshape(blocks.grid[0] * blocks.height, -1)
        for part in disjoint(blocks.masks, blocks.region):
            top, left = part.top - blocks.region.top, part.left - blocks.region.left
            self._weights[top : top + part.height, left : left + part.width] = 0

    def coefficients(self, luma: Plane, depth: int, sequence: int) -> NDArray[np.float64]:
        blocks, region = self.blocks, self.blocks.region
        _check(luma, region)
        sums, columns = np.zeros(blocks.grid, np.int64), np.zeros(region.width, np.int64)
        rows = luma[region.top : region.bottom + 1]
        _weigh(rows, region.left, 1 << (depth - 1), self._weights, columns, sums)
        return np.asarray(sums.reshape(-1) * (self._scale / 2.0 ** (depth - 8)), np.float64)


def _check(luma: Plane, region: Region) -> None:
    height, width = luma.shape
    if not (
        0 <= region.top <= region.bottom < min(height, MAX_HEIGHT)
        and 0 <= region.left <= region.right < min(width, MAX_WIDTH)
        and luma.strides[1] == luma.itemsize
    ):
        raise ValueError(f"{region} is not inside a picture of {width}x{height}")


def _walsh_hadamard(values: NDArray[np.int16], size: int) -> NDArray[np.int16]:
    """The unscaled transform of each run of `size` values."""
    for stage in range(size.bit_length() - 1):
        pairs = values.reshape(-1, 2, 1 << stage)
        values = np.stack((pairs[:, 0] + pairs[:, 1], pairs[:, 0] - pairs[:, 1]), axis=1)
    return values.reshape(-1)


@lean_kernel
def scatter(task: ScatterTask, first_row: int, stop_row: int) -> None:
    """Each band that these rows complete is added to `columns`, at a place of its own."""
    luma, (origin, end_row, left, end), grey, blocks, chips, draws, columns = task
    height, width = end_row - origin, end - left
    for top in range(max(0, first_row - origin) // BAND * BAND, height, BAND):
        place, stop = (draws[top] >> 16) % blocks, min(top + BAND, height)
        if not first_row < origin + stop <= stop_row:
            return
        in_vectors = width - width % LANES if stop == top + BAND else 0
        for x in range(0, in_vectors, LANES):
            total = zeros(np.int16)  # eight samples of 12 bits fit
            for line in range(BAND):
                samples = cast(load(luma, (origin + top + line, left + x)), np.int16) - grey
                total += samples * load(chips, (draws[np.uint64(top + line)] & PHASES - 1) + x)
            store(columns, place + x, load(columns, place + x) + cast(total, np.int32))
        for y in range(top, stop):
            phase = draws[y] & PHASES - 1
            for x in range(in_vectors, width):
                columns[place + x] += (luma[origin + y, left + x] - grey) * chips[phase + x]


@lean_kernel
def _deal(columns: NDArray[np.int32], scale: float, sums: NDArray[np.float64]) -> None:
    """The columns go to the blocks in turn, and are left empty."""
    sums[:] = 0
    for first in range(0, columns.size, sums.size):
        for block in range(min(sums.size, columns.size - first)):
            sums[block] += columns[first + block]
            columns[first + block] = 0
    for block in range(sums.size):
        sums[block] *= scale


@lean_kernel
def _take_out(task: ScatterTask, edges: tuple[int, ...]) -> None:
    """Subtract what `scatter` has added for a rectangle."""
    luma, (origin, _, left, _), grey, count, chips, draws, columns = task
    top, first, height, width = edges
    for y in range(top, top + height):
        place, phase = (draws[y - y % BAND] >> 16) % count, draws[y] & PHASES - 1
        sums, signs, line = (
            columns[place + first :],
            chips[phase + first :],
            luma[origin + y, left + first :],
        )
        for x in range(width):
            sums[x] -= np.int32((np.int16(line[x]) - np.int16(grey)) * signs[x])


@kernel
def _weigh(
    rows: Plane,
    left: int,
    grey: int,
    weights: NDArray[np.int16],
    columns: NDArray[np.int64],
    sums: NDArray[np.int64],
) -> None:
    block_height, block_width = weights.shape[0] // sums.shape[0], weights.shape[1] // sums.shape[1]
    for band in range(sums.shape[0]):
        for y in range(band * block_height, min((band + 1) * block_height, rows.shape[0])):
            for x in range(columns.size):
                columns[x] += np.int32((rows[y, np.uint64(left + x)] - grey) * weights[y, x])
        for block in range(sums.shape[1]):
            for x in range(block * block_width, min((block + 1) * block_width, columns.size)):
                sums[band, block] += columns[x]
                columns[x] = 0
