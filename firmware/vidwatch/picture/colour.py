"""A picture's colour: the mean Cb and Cr of a few large tiles, from a lattice of samples."""

import numpy as np
from numpy.typing import NDArray

from vidwatch.frame import Plane
from vidwatch.kernels.compile import any_layout, lean_kernel
from vidwatch.picture.unpack import ChromaMap

TILE_ROWS, TILE_COLUMNS = 3, 4
TILES = TILE_ROWS * TILE_COLUMNS
SAMPLES = 12, 16  # rows and columns of a tile; their mean is within 0.3 levels of the whole tile's
# From grey. Limited-range video stays within 112, and no colour has both within a fifth of that.
BEYOND_ANY_COLOUR, BOTH_EXTREME = 122, 104

Colour = NDArray[np.float64]  # by (Cb or Cr, tile), about 0 and on the 8-bit scale


class ChromaLattice:
    """Reads chroma at `rows` by `columns` even places in the luma that is measured."""

    def __init__(
        self, where: ChromaMap, rows: NDArray[np.int64], columns: NDArray[np.int64]
    ) -> None:
        self.where = where
        self._places = where.rows[rows], where.columns[columns]
        self._shape: tuple[int, ...] = ()
        self._at = self._places

    def means(self, cb: Plane | None, cr: Plane | None, out: NDArray[np.float64]) -> None:
        """Fill `out`, which is by (Cb or Cr, row, column), with the means of equal blocks."""
        if cb is None or cr is None:
            out.fill(0)
            return
        format = self.where.format
        if cb.shape != self._shape:
            sides = zip(self._places, cb.shape, (format.height, format.width), strict=True)
            rows, columns = (np.clip(at * held // side, 0, held - 1) for at, held, side in sides)
            self._shape, self._at = cb.shape, (rows, columns)
        rows, columns = self._at
        if cr.shape != cb.shape or rows.size % out.shape[1] or columns.size % out.shape[2]:
            raise ValueError(f"cannot sample {cb.shape} and {cr.shape} into {out.shape}")
        levels = 2.0 ** (8 - format.depth), self.where.gain
        _block_means(any_layout(cb), any_layout(cr), rows, columns, *levels, out)


class ColourMeter:
    def __init__(self, where: ChromaMap) -> None:
        self.where = where
        counts = TILE_ROWS * SAMPLES[0], TILE_COLUMNS * SAMPLES[1]
        sides = where.rows.size, where.columns.size
        rows, columns = (
            (2 * np.arange(n) + 1) * side // (2 * n) for n, side in zip(counts, sides, strict=True)
        )
        self._lattice = ChromaLattice(where, rows, columns)

    def measure(self, cb: Plane | None, cr: Plane | None) -> Colour:
        colour = np.empty((2, TILE_ROWS, TILE_COLUMNS))
        self._lattice.means(cb, cr, colour)
        return colour.reshape(2, TILES)


@lean_kernel
def is_discoloured(colour: Colour, full_range: bool) -> bool:
    """Whether most of the picture's chroma has gone to an extreme that no real colour has."""
    extreme = 0
    for tile in range(colour.shape[1]):
        cb, cr = abs(colour[0, tile]), abs(colour[1, tile])
        is_illegal = max(cb, cr) >= BEYOND_ANY_COLOUR and not full_range
        extreme += is_illegal or min(cb, cr) >= BOTH_EXTREME + 8 * full_range
    return bool(2 * extreme > colour.shape[1])


@lean_kernel
def _block_means(
    cb: Plane,
    cr: Plane,
    rows: NDArray[np.int64],
    columns: NDArray[np.int64],
    unit: float,
    gain: float,
    out: NDArray[np.float64],
) -> None:
    down, across = rows.size // out.shape[1], columns.size // out.shape[2]
    for row in range(out.shape[1]):
        for column in range(out.shape[2]):
            blue = red = 0
            for y in rows[row * down : (row + 1) * down]:
                for n in range(column * across, (column + 1) * across):
                    blue += int(cb[y, columns[n]])
                    red += int(cr[y, columns[n]])
            out[0, row, column] = gain * (blue * unit / (down * across) - 128)
            out[1, row, column] = gain * (red * unit / (down * across) - 128)
