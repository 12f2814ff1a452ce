"""The VQM's non-linear quantisers, and a second of source features in 44 bits a block."""

import math
import struct

import numpy as np
from numpy.typing import NDArray

from vidwatch.errors import WireError
from vidwatch.frame import MAX_HEIGHT, MAX_WIDTH
from vidwatch.kernels import bits
from vidwatch.link.vqm.extractor import BlockFeatures
from vidwatch.link.vqm.grid import MIN_BLOCKS, REACHES, Grid

ATI_BITS = 10
ATI_STEP = 220 / 1023
BLOCK_BITS = 44

_GRID = struct.Struct(">HHBBB")
GRID_BYTES = _GRID.size


class Quantiser:
    """Decides midway between its codes, and for the lower one on a tie."""

    def __init__(self, codes: NDArray[np.float64]) -> None:
        self.codes = codes
        self.bits = (codes.size - 1).bit_length()
        self.levels = (codes[:-1] + codes[1:]) / 2

    def index(self, values: NDArray[np.float64]) -> NDArray[np.intp]:
        return np.searchsorted(self.levels, values, side="left")


def _hv_quantiser() -> Quantiser:
    below_one = 0.99291 ** np.arange(202, 0, -1)
    even = np.linspace(0.0991, below_one[0], 82, endpoint=False)
    return Quantiser(np.concatenate([even, below_one, 1.00709 ** np.arange(228)]))


def _chroma_quantiser() -> Quantiser:
    positive = np.concatenate([0.136 + 0.0216 * np.arange(1, 40), 1.0216 ** np.arange(217)])
    quantiser = Quantiser(np.concatenate([-positive[-2::-1], [0], positive]))
    quantiser.levels[254:256] = -0.1468, 0.1468  # a wider step for no colour at all
    return quantiser


SI = Quantiser(2.99 * 1.00728 ** np.arange(512))
HV = _hv_quantiser()
Y = Quantiser(np.arange(256.0))
CHROMA = _chroma_quantiser()
_QUANTISERS = (SI, HV, Y, CHROMA, CHROMA)
_WIDTHS = np.array([quantiser.bits for quantiser in _QUANTISERS], np.uint8)


def ati_index(ati: float) -> int:
    return min(math.ceil(ati / ATI_STEP - 0.5), 2**ATI_BITS - 1)


def encode_grid(grid: Grid) -> bytes:
    return _GRID.pack(grid.top, grid.left, grid.rows, grid.columns, grid.reach)


def decode_grid(data: bytes) -> Grid:
    if len(data) != GRID_BYTES:
        raise WireError(f"a VQM grid has {GRID_BYTES} bytes, not {len(data)}")
    grid = Grid(*_GRID.unpack(data))
    if (
        grid.reach not in REACHES
        or min(grid.rows, grid.columns) < MIN_BLOCKS
        or grid.region.bottom >= MAX_HEIGHT
        or grid.region.right >= MAX_WIDTH
    ):
        raise WireError(f"no picture has the VQM grid {grid}")
    return grid


def second_bytes(blocks: int) -> int:
    return GRID_BYTES + (blocks * BLOCK_BITS + 7) // 8


def encode_second(source: BlockFeatures) -> bytes:
    """The grid, then each block's si, hv, y, cb and cr, high bit first, row by row."""
    features = (source.si, source.hv, source.y, source.cb, source.cr)
    columns = [q.index(values.reshape(-1)) for q, values in zip(_QUANTISERS, features, strict=True)]
    return encode_grid(source.grid) + bits.pack(np.stack(columns, 1, dtype=np.int64), _WIDTHS)


def decode_second(data: bytes) -> BlockFeatures:
    grid = decode_grid(data[:GRID_BYTES])
    if len(data) != second_bytes(grid.blocks):
        raise WireError(
            f"{grid.blocks} VQM blocks take {second_bytes(grid.blocks)} bytes, not {len(data)}"
        )
    table = bits.unpack(data[GRID_BYTES:], _WIDTHS, grid.blocks)
    columns = table.T.reshape(-1, grid.rows, grid.columns)
    return BlockFeatures(
        grid, *(q.codes[each] for q, each in zip(_QUANTISERS, columns, strict=True))
    )
