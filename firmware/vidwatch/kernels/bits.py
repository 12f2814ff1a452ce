"""Numbers of any width up to 16 bits, packed end to end, high bits first."""

import functools

import numpy as np
from numpy.typing import NDArray

from vidwatch.errors import WireError
from vidwatch.kernels.compile import lean_kernel


def packed_size(widths: NDArray[np.uint8], rows: int) -> int:
    return (_row_bits(widths.tobytes()) * rows + 7) // 8


@functools.lru_cache(maxsize=64)
def _row_bits(widths: bytes) -> int:
    return sum(widths)


def pack(table: NDArray[np.int64], widths: NDArray[np.uint8]) -> bytes:
    """Each column keeps its width's low bits. Zeros fill the last byte."""
    if table.ndim != 2 or table.shape[1] != widths.size:
        raise ValueError(f"need {widths.size} columns, not {table.shape}")
    octets = np.zeros(packed_size(widths, len(table)), np.uint8)
    _pack(table, widths, octets)
    return octets.tobytes()


def unpack(data: bytes, widths: NDArray[np.uint8], rows: int) -> NDArray[np.int64]:
    if len(data) != packed_size(widths, rows):
        raise WireError(f"found {len(data)} bytes of features, not {packed_size(widths, rows)}")
    table = np.empty((rows, widths.size), np.int64)
    _unpack(np.frombuffer(data, np.uint8), widths, table)
    return table


@lean_kernel
def _pack(table: NDArray[np.int64], widths: NDArray[np.uint8], octets: NDArray[np.uint8]) -> None:
    held = bits = at = 0
    for row in range(table.shape[0]):
        for column in range(widths.size):
            width = int(widths[column])
            held = (held & 0xFF) << width | table[row, column] & ((1 << width) - 1)
            bits += width
            while bits >= 8:
                bits -= 8
                octets[at] = held >> bits & 0xFF
                at += 1
    if bits:
        octets[at] = held << (8 - bits) & 0xFF


@lean_kernel
def _unpack(octets: NDArray[np.uint8], widths: NDArray[np.uint8], table: NDArray[np.int64]) -> None:
    held = bits = at = 0
    for row in range(table.shape[0]):
        for column in range(widths.size):
            width = int(widths[column])
            while bits < width:
                held = (held & 0xFFFF) << 8 | int(octets[at])
                bits, at = bits + 8, at + 1
            bits -= width
            table[row, column] = held >> bits & ((1 << width) - 1)
