"""Brings a received picture back to the source's place, size, fields and levels.

Luma is interpolated as NTIA's software does it, by a parabola through the nearest sample and its
two neighbours: down the columns, then along the rows. It is all done in integers.
"""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from vidwatch.features.correction import Correction, Positions
from vidwatch.features.kernel import kernel
from vidwatch.features.picture import Picture, Unpacker
from vidwatch.features.vqm_chroma import ChromaMap
from vidwatch.frame import Frame, Plane, VideoFormat
from vidwatch.region import Region

Ints = NDArray[np.int32]

DEPTH = 10  # of a picture that was interpolated or re-levelled, so that rounding adds little noise
_TOP = 2**DEPTH - 1
_BITS = 14  # after the point, in a weight
_FULL_CHROMA_GAIN = 255 / 224


@dataclass(frozen=True, slots=True)
class RegisteredPicture(Picture):
    """`cb` and `cr` are still the received picture's, and `chroma` says how to read them."""

    chroma: ChromaMap


class Registrar:
    """Source pixels outside `covered` never arrived. They repeat the nearest that did."""

    def __init__(self, source: VideoFormat, received: VideoFormat, correction: Correction) -> None:
        self.covered: Region = correction.covered(source, received)
        self._shape = (received.height, received.width)
        rows = correction.rows(source, received).places()
        columns = correction.columns(source, received).places()
        self._rows, row_weights = _row_taps(rows, received.height, correction.field_swap)
        nearest, column_weights = _parabola(columns, received.width)
        self._columns = nearest.astype(np.uint16)
        self._first_column = round(columns[0])
        self._early_field = -1 if correction.early_field is None else correction.early_field

        self._moves_only = _is_a_move(rows) and _is_a_move(columns)
        self._copies = self._moves_only and (correction.gain, correction.offset) == (1, 0)
        # Earlier frames are kept at 8 bits only.
        depth = 8 if correction.reframed else received.depth
        self._reads_fine = depth > 8
        self.format = replace(source, depth=depth if self._copies else DEPTH)
        self.is_identity = (
            self._copies
            and self._shape == (source.height, source.width)
            and (round(rows[0]), self._first_column) == (0, 0)
            and not correction.reframed
        )

        to_depth = 2.0 ** (DEPTH - depth)
        self._row_weights = _fixed(row_weights.T * to_depth)
        self._column_weights = _fixed(column_weights / correction.gain)
        self._weight = round(to_depth / correction.gain * 2**_BITS)
        self._bias = round(
            (0.5 - correction.offset * 2 ** (DEPTH - 8) / correction.gain) * 2**_BITS
        )
        chroma_gain = _FULL_CHROMA_GAIN ** (source.full_range - received.full_range)
        self._chroma = ChromaMap(received, _rounded(rows), _rounded(columns), chroma_gain)
        self._unpacker = None if self.is_identity else Unpacker(self.format)

    def register(self, picture: Picture) -> Picture:
        if picture.luma.shape != self._shape:
            raise ValueError(f"need a picture of {self._shape}: {picture.luma.shape}")
        if self._unpacker is None:
            return picture
        now = picture.fine if self._reads_fine else picture.luma
        before = picture.earlier(1) if self._early_field >= 0 else None
        even, odd = (
            before if parity == self._early_field and before is not None else now
            for parity in (0, 1)
        )
        luma, fine = self._unpacker.claim()
        if self._copies:
            _move(even, odd, self._rows, self._first_column, fine)
            if fine is not luma:
                _move(picture.luma, picture.luma, self._rows, self._first_column, luma)
        elif self._moves_only:
            levels = (self._weight, self._bias)
            _move_and_level(even, odd, self._rows, self._first_column, levels, fine, luma)
        else:
            down, along = (self._rows, self._row_weights), (self._columns, self._column_weights)
            _resample(even, odd, down, along, self._bias, fine, luma)
        new = self._unpacker.finish(picture.number, picture.cb, picture.cr)
        return RegisteredPicture(
            new.format, new.number, luma, fine, new.cb, new.cr, new.cells, new.past, self._chroma
        )


def _rounded(places: Positions) -> NDArray[np.int64]:
    return np.floor(places + 0.5).astype(np.int64)


def _is_a_move(places: Positions) -> bool:
    return bool(np.abs(places - round(places[0]) - np.arange(places.size)).max() < 1e-6)


def _parabola(
    places: Positions, size: int | NDArray[np.int64]
) -> tuple[NDArray[np.int64], Positions]:
    """The nearest samples, and by (tap, place) the weights of them and their neighbours."""
    places = np.clip(places, 0, size - 1)
    nearest = _rounded(places)
    t = places - nearest
    return nearest, np.array([t * (t - 1) / 2, 1 - t * t, t * (t + 1) / 2])


def _row_taps(places: Positions, height: int, field_swap: int | None) -> tuple[Ints, Positions]:
    """By (source row, tap) the received rows to read, and by (tap, source row) their weights."""
    step, first = 1, np.zeros(places.size, np.int64)
    if field_swap is not None and not _is_a_move(places):
        step, first = 2, (np.arange(places.size) + field_swap) % 2
    lines = (height - first + step - 1) // step
    nearest, weights = _parabola((places - first) / step, lines)
    taps = np.clip(nearest + np.arange(-1, 2)[:, None], 0, lines - 1) * step + first
    return np.ascontiguousarray(taps.T, np.int32), weights


def _fixed(weights: Positions) -> Ints:
    return np.ascontiguousarray(np.rint(weights * 2**_BITS), np.int32)


@kernel
def _move(even: Plane, odd: Plane, rows: Ints, first_column: int, out: Plane) -> None:
    for y in range(out.shape[0]):
        _move_line((odd if y % 2 else even)[rows[y, 1]], first_column, out[y])


@kernel
def _move_line(line: Plane, first: int, out: Plane) -> None:
    start = min(max(-first, 0), out.size)
    stop = max(min(line.size - first, out.size), start)
    out[:start], out[stop:] = line[0], line[-1]
    inside, moved = line[start + first :], out[start:]
    for x in range(stop - start):
        moved[x] = inside[x]


@kernel
def _move_and_level(
    even: Plane,
    odd: Plane,
    rows: Ints,
    first_column: int,
    levels: tuple[int, int],
    fine: Plane,
    luma: NDArray[np.uint8],
) -> None:
    weight, bias = np.int32(levels[0]), np.int32(levels[1])
    line = np.empty(luma.shape[1], even.dtype)
    for y in range(luma.shape[0]):
        _move_line((odd if y % 2 else even)[rows[y, 1]], first_column, line)
        deep, narrow = fine[y], luma[y]
        for x in range(line.size):
            value = _limited(np.int32(weight * np.int32(line[x]) + bias))
            deep[x], narrow[x] = value, _narrowed(value)


@kernel
def _resample(
    even: Plane,
    odd: Plane,
    down: tuple[Ints, Ints],
    along: tuple[NDArray[np.uint16], Ints],
    bias: int,
    fine: Plane,
    luma: NDArray[np.uint8],
) -> None:
    (rows, row_weights), (columns, column_weights) = down, along
    left, middle, right = column_weights[0], column_weights[1], column_weights[2]
    width = even.shape[1]
    padded = np.empty(width + 2, np.int32)
    line, triples, picked = padded[1:], np.empty(width, np.int32), np.empty(columns.size, np.int32)
    for y in range(luma.shape[0]):
        plane = odd if y % 2 else even
        above, level, below = plane[rows[y, 0]], plane[rows[y, 1]], plane[rows[y, 2]]
        a, b, c = row_weights[y, 0], row_weights[y, 1], row_weights[y, 2]
        for x in range(width):
            total = a * np.int32(above[x]) + b * np.int32(level[x]) + c * np.int32(below[x])
            line[x] = _limited(np.int32(total + 2 ** (_BITS - 1)))
        padded[0], padded[-1] = padded[1], padded[-2]
        # Picking samples is the one step that does not vectorise, so each pick fetches three.
        for x in range(width):
            triples[x] = padded[x] | padded[x + 1] << DEPTH | padded[x + 2] << 2 * DEPTH
        for x in range(columns.size):
            picked[x] = triples[columns[x]]
        deep, narrow = fine[y], luma[y]
        for x in range(columns.size):
            three = np.uint32(picked[x])
            total = (
                left[x] * np.int32(three & _TOP)
                + middle[x] * np.int32(three >> DEPTH & _TOP)
                + right[x] * np.int32(three >> 2 * DEPTH)
            )
            value = _limited(np.int32(total + np.int32(bias)))
            deep[x], narrow[x] = value, _narrowed(value)


@kernel
def _limited(total: np.int32) -> np.int32:
    return min(max(np.int32(total >> _BITS), np.int32(0)), np.int32(_TOP))


@kernel
def _narrowed(value: np.int32) -> np.int32:
    return min(np.int32(np.int32(value + 2) >> 2), np.int32(255))


def warm_up() -> None:
    """Compile every kernel of registration."""
    for depth, kind in ((8, np.uint8), (10, np.uint16)):
        format = VideoFormat(16, 16, Fraction(1), depth)
        frame = Frame(format, np.zeros((16, 16), kind), None, None, 0, 0.0)
        for correction in (Correction(shift_x=1), Correction(gain=0.9), Correction(scale_x=0.9)):
            Registrar(format, format, correction).register(Unpacker(format).unpack(frame))
