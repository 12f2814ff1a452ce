"""A picture's signature: one probe for each patch of a grid, and the means of a few large tiles.

A probe is J.240's idea applied to cell means: their sum with pseudo-random signs. Coding noise
nearly cancels within a cell, and the misplaced picture of a concealed packet loss does not, so a
probe that disagrees says where a picture is damaged. The signs never change, so the probes also
tell which source frame a received frame shows. The tiles survive a shift or a change of level.
"""

import math

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels import pseudo_noise
from vidwatch.kernels.compile import kernel
from vidwatch.picture.cells import CELL, CELL_PIXELS, Cells
from vidwatch.picture.colour import TILE_COLUMNS, TILE_ROWS, TILES
from vidwatch.region import Region

SEED = 5

PROBE_UNIT = 1.5 / 8  # luma levels; a probe is one byte of these, and wraps round
WRAP = 256 * PROBE_UNIT

# A patch's texture: its mean variance within a cell, the mean square change of its pixels, and the
# shares of its cells that reach the limits of the legal range.
DETAIL, MOTION, AT_BLACK, AT_WHITE = range(4)
BLACKS, WHITES = (14, 20), (231, 238)  # what coding and a corrected offset make of each


def probe_grid(width: int, height: int, most: int) -> tuple[int, int]:
    """Rows and columns of at most `most` patches. They are wide, as lost slices are."""
    cell_rows, cell_columns = height // CELL, width // CELL
    rows = round(math.sqrt(2 * most * cell_rows / cell_columns))
    rows = max(1, min(rows, most, cell_rows // 2))
    return rows, max(1, min(most // rows, cell_columns // 2))


class Signer:
    def __init__(self, width: int, height: int, grid: tuple[int, int]) -> None:
        self.grid = grid
        self._shape = cell_rows, cell_columns = height // CELL, width // CELL
        if not (1 <= grid[0] <= cell_rows and 1 <= grid[1] <= cell_columns):
            raise ValueError(f"{grid} patches do not fit a picture of {width}x{height}")
        signs = pseudo_noise.signs(SEED, cell_rows * cell_columns)
        self._signs = signs.reshape(self._shape).astype(np.int8)
        self._line = np.zeros(cell_columns, np.int32)
        self._ones = np.ones_like(self._signs)
        self._patches = _edges(cell_rows, grid[0]), _edges(cell_columns, grid[1])
        self._tiles = _edges(cell_rows, TILE_ROWS), _edges(cell_columns, TILE_COLUMNS)
        self._patch_cells = _areas(*self._patches)
        self._probe_scale = 1 / (CELL_PIXELS * PROBE_UNIT * np.sqrt(self._patch_cells))
        self._tile_scale = 1 / (CELL_PIXELS * np.maximum(_areas(*self._tiles), 1))

    def sign(self, sums: NDArray[np.int32]) -> tuple[NDArray[np.float64], NDArray[np.uint8]]:
        """The tiles and the probes."""
        if sums.shape != self._shape:
            raise ValueError(f"need {self._shape} cells, not {sums.shape}")
        tiles, probes = np.empty(TILES), np.empty(self._probe_scale.size, np.uint8)
        of_tiles = self._ones, *self._tiles, self._tile_scale, tiles
        of_probes = self._signs, *self._patches, self._probe_scale, probes
        _sign(sums, self._line, *of_tiles, *of_probes)
        return tiles, probes

    def probes(self, sums: NDArray[np.int32]) -> NDArray[np.uint8]:
        return self.sign(sums)[1]

    def levels(self, sums: NDArray[np.int32]) -> NDArray[np.float64]:
        """The probes in luma levels, with no wrapping round."""
        totals = self._add(sums, self._signs, self._patches)
        return np.asarray(totals * self._probe_scale * PROBE_UNIT)

    def means(self, values: NDArray[np.int32]) -> NDArray[np.float64]:
        """Of each patch's cells."""
        return np.asarray(self._add(values, self._ones, self._patches) / self._patch_cells)

    def texture(self, cells: Cells) -> NDArray[np.float64]:
        """By DETAIL, MOTION, AT_BLACK or AT_WHITE, and then by patch."""
        if cells.sums.shape != self._shape:
            raise ValueError(f"need {self._shape} cells, not {cells.sums.shape}")
        texture = np.empty((4, self._probe_scale.size))
        _texture(cells.sums, cells.squares, cells.change, *self._patches, texture)
        return texture

    def tile_shares(self, cells: NDArray[np.bool_]) -> NDArray[np.float64]:
        return self.sign(CELL_PIXELS * cells.astype(np.int32))[0]

    def patches(self, top: int, left: int, bottom: int, right: int) -> Region:
        """The pixels of these rows and columns of patches, both ends included."""
        rows, columns = (CELL * edges for edges in self._patches)
        return Region(
            int(rows[top]),
            int(columns[left]),
            int(rows[bottom + 1]) - 1,
            int(columns[right + 1]) - 1,
        )

    def wholly_within(self, cells: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Which patches hold only cells that are true."""
        return np.asarray(self._add((~cells).astype(np.int32), self._ones, self._patches) == 0)

    def cells_in(self, region: Region) -> NDArray[np.bool_]:
        inside = np.zeros(self._shape, bool)
        rows = slice(-(-region.top // CELL), (region.bottom + 1) // CELL)
        inside[rows, -(-region.left // CELL) : (region.right + 1) // CELL] = True
        return inside

    def _add(
        self,
        values: NDArray[np.int32],
        weights: NDArray[np.int8],
        edges: tuple[NDArray[np.int64], NDArray[np.int64]],
    ) -> NDArray[np.int64]:
        if values.shape != self._shape:
            raise ValueError(f"need {self._shape} cells, not {values.shape}")
        rows, columns = edges
        totals = np.empty((rows.size - 1) * (columns.size - 1), np.int64)
        _add_patches(values, weights, rows, columns, self._line, totals)
        return totals


def _edges(cells: int, parts: int) -> NDArray[np.int64]:
    return np.arange(parts + 1) * cells // parts


def _areas(rows: NDArray[np.int64], columns: NDArray[np.int64]) -> NDArray[np.int64]:
    return np.outer(np.diff(rows), np.diff(columns)).reshape(-1)


@kernel
def _sign(
    sums: NDArray[np.int32],
    line: NDArray[np.int32],
    ones: NDArray[np.int8],
    tile_rows: NDArray[np.int64],
    tile_columns: NDArray[np.int64],
    tile_scale: NDArray[np.float64],
    tiles: NDArray[np.float64],
    signs: NDArray[np.int8],
    rows: NDArray[np.int64],
    columns: NDArray[np.int64],
    scale: NDArray[np.float64],
    probes: NDArray[np.uint8],
) -> None:
    totals = np.empty(max(tiles.size, probes.size), np.int64)
    _add_patches(sums, ones, tile_rows, tile_columns, line, totals)
    for n in range(tiles.size):
        tiles[n] = totals[n] * tile_scale[n]
    _add_patches(sums, signs, rows, columns, line, totals)
    for n in range(probes.size):
        probes[n] = int(np.rint(totals[n] * scale[n])) & 0xFF


@kernel
def _texture(
    sums: NDArray[np.int32],
    squares: NDArray[np.int32],
    change: NDArray[np.int32],
    rows: NDArray[np.int64],
    columns: NDArray[np.int64],
    texture: NDArray[np.float64],
) -> None:
    lines = np.empty((4, sums.shape[1]), np.int64)
    powers, changes, blacks, whites = lines[DETAIL], lines[MOTION], lines[AT_BLACK], lines[AT_WHITE]
    for row in range(rows.size - 1):
        lines[:] = 0
        for y in range(rows[row], rows[row + 1]):
            for x in range(powers.size):
                level = sums[y, x]
                power = np.int32(CELL_PIXELS * squares[y, x] - level * level)
                powers[x] += power
                changes[x] += change[y, x]
                # A cell reaches a limit that is within one deviation of its mean.
                above = np.int32(max(level - CELL_PIXELS * BLACKS[1], 0))
                below = np.int32(max(CELL_PIXELS * WHITES[0] - level, 0))
                blacks[x] += (level >= CELL_PIXELS * BLACKS[0]) & (np.int32(above * above) <= power)
                whites[x] += (level <= CELL_PIXELS * WHITES[1]) & (np.int32(below * below) <= power)
        for column in range(columns.size - 1):
            cells = (rows[row + 1] - rows[row]) * (columns[column + 1] - columns[column])
            for kind, unit in enumerate((CELL_PIXELS**2, CELL_PIXELS, 1, 1)):
                total = 0
                for x in range(np.uint64(columns[column]), np.uint64(columns[column + 1])):
                    total += lines[kind, x]
                texture[kind, row * (columns.size - 1) + column] = total / (unit * cells)


@kernel
def _add_patches(
    values: NDArray[np.int32],
    weights: NDArray[np.int8],
    rows: NDArray[np.int64],
    columns: NDArray[np.int64],
    line: NDArray[np.int32],
    totals: NDArray[np.int64],
) -> None:
    across = columns.size - 1
    for patch_row in range(rows.size - 1):
        for y in range(rows[patch_row], rows[patch_row + 1]):
            for x in range(line.size):
                line[x] += values[y, x] * weights[y, x]
        for patch in range(across):
            total = 0
            for x in range(np.uint64(columns[patch]), np.uint64(columns[patch + 1])):
                total += line[x]
                line[x] = 0
            totals[patch_row * across + patch] = total
