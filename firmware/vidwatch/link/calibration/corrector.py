"""Brings a received picture back to the source's place, size, fields and levels.

Luma is interpolated as NTIA's software does it, by a parabola through the nearest sample and its
two neighbours: down the columns, then along the rows.
"""

from dataclasses import replace
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from vidwatch.frame import Frame, VideoFormat
from vidwatch.link.calibration.correction import Correction, Positions
from vidwatch.link.calibration.resampling import (
    CHUNK,
    FINE_DEPTH,
    LEVELLED_DEPTH,
    WEIGHT_ONE,
    WORKING_DEPTH,
    Ints,
    Shorts,
    move,
    move_and_level,
    resample,
)
from vidwatch.picture.unpack import ChromaMap, Picture, Sweep, Unpacker, sweep_alone
from vidwatch.region import Region

_FULL_CHROMA_GAIN = 255 / 224


class Corrector:
    """Source pixels outside `covered` never arrived. They repeat the nearest that did. Those in
    `intact` were not blanked either.

    A picture that is interpolated or re-levelled has 10 bits, so that rounding adds little noise.
    """

    def __init__(self, source: VideoFormat, received: VideoFormat, correction: Correction) -> None:
        self.covered: Region = correction.covered(source, received)
        self.intact = self.covered & (correction.unblanked or self.covered)
        self._shape = (received.height, received.width)
        rows = correction.rows(source, received).places()
        columns = correction.columns(source, received).places()
        self._places, self._field_swap = (rows, columns), correction.field_swap
        self._first_column = round(columns[0])
        self._early_field = -1 if correction.early_field is None else correction.early_field

        self._moves_only = _is_a_move(rows) and _is_a_move(columns)
        self._copies = self._moves_only and (correction.gain, correction.offset) == (1, 0)
        # Earlier frames are kept at 8 bits only.
        depth = 8 if correction.reframed else received.depth
        self._reads_fine = depth > 8
        self.format = replace(source, depth=depth if self._copies else FINE_DEPTH)
        self.is_identity = (
            self._copies
            and self._shape == (source.height, source.width)
            and (round(rows[0]), self._first_column) == (0, 0)
            and not correction.reframed
        )

        self._levels = _levels(correction, depth)
        chroma_gain = _FULL_CHROMA_GAIN ** (source.full_range - received.full_range)
        self.chroma = ChromaMap(received, _rounded(rows), _rounded(columns), chroma_gain)
        self._unpacker = (
            None if self.is_identity else Unpacker(replace(self.format, rate=received.rate))
        )

    @property
    def size(self) -> int:
        """The bytes that it takes at its first picture."""
        return self._unpacker.size if self._unpacker else 0

    @cached_property
    def _down(self) -> tuple[Ints, Shorts]:
        """The taps wait for the first picture, as a corrector may be asked only for its size."""
        rows, weights = _row_taps(self._places[0], self._shape[0], self._field_swap)
        return rows, _fixed(weights)

    @cached_property
    def _along(self) -> tuple[Ints, Shorts]:
        return _column_taps(self._places[1], self._shape[1])

    def correct(self, picture: Picture, sweep: Sweep = sweep_alone) -> Picture:
        """`sweep` is used only if it makes a new picture."""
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
        rows, _ = self._down
        if self._copies:
            move(even, odd, rows, self._first_column, fine)
            if fine is not luma:
                move(picture.luma, picture.luma, rows, self._first_column, luma)
        elif self._moves_only:
            move_and_level(even, odd, rows, self._first_column, self._levels, fine, luma)
        else:
            resample(even, odd, self._down, self._along, self._levels, fine, luma)
        return self._unpacker.finish(picture, self.chroma, sweep)


def _rounded(places: Positions) -> NDArray[np.int64]:
    return np.array(np.floor(places + 0.5), np.int64)


def _is_a_move(places: Positions) -> bool:
    return bool(np.abs(places - round(places[0]) - np.arange(places.size)).max() < 1e-6)


def _parabola(
    places: Positions, size: int | NDArray[np.int64]
) -> tuple[NDArray[np.int64], Positions]:
    """The nearest samples, and by (tap, place) the weights of the one before and after."""
    places = np.clip(places, 0, size - 1)
    nearest = _rounded(places)
    t = places - nearest
    return nearest, np.array([t * (t - 1) / 2, t * (t + 1) / 2])


def _row_taps(places: Positions, height: int, field_swap: int | None) -> tuple[Ints, Positions]:
    """By (source row, tap) the received rows to read, and by (tap, source row) their weights."""
    step, first = 1, np.zeros(places.size, np.int64)
    if field_swap is not None and not _is_a_move(places):
        step, first = 2, (np.arange(places.size) + field_swap) % 2
    lines = (height - first + step - 1) // step
    nearest, weights = _parabola((places - first) / step, lines)
    taps = np.clip(nearest + np.arange(-1, 2)[:, None], 0, lines - 1) * step + first
    return np.ascontiguousarray(taps.T, np.int32), weights


def _fixed(weights: Positions) -> Shorts:
    return np.ascontiguousarray(np.rint(weights * WEIGHT_ONE), np.int16)


def _column_taps(places: Positions, width: int) -> tuple[Ints, Shorts]:
    """Each chunk's first source column and the received one nearest it, and every weight."""
    nearest, weights = _parabola(places, width)
    columns = np.arange(places.size)
    begins_run = np.diff(nearest, prepend=nearest[0]) != 1
    into_run = columns - np.maximum.accumulate(columns * begins_run)
    starts = np.flatnonzero(into_run % CHUNK == 0)
    chunks = np.stack([starts, nearest[starts]], axis=1).astype(np.int32)
    return chunks, _fixed(np.pad(weights, ((0, 0), (0, CHUNK))))


def _levels(correction: Correction, depth: int) -> Shorts:
    gain = correction.gain
    weight = min(WEIGHT_ONE / 2 ** (WORKING_DEPTH - LEVELLED_DEPTH) / gain, 2**15 - 1)
    half_step = 2 ** (LEVELLED_DEPTH - FINE_DEPTH - 1)
    bias = half_step - correction.offset * 2 ** (LEVELLED_DEPTH - 8) / gain
    return np.rint([2 ** (WORKING_DEPTH - depth), weight, bias]).astype(np.int16)


def warm_up() -> None:
    """Compile every kernel of registration."""
    for depth, kind in ((8, np.uint8), (10, np.uint16)):
        format = VideoFormat(16, 16, Fraction(1), depth)
        frame = Frame(format, np.zeros((16, 16), kind), None, None, 0, 0.0)
        for correction in (Correction(shift_x=1), Correction(gain=0.9), Correction(scale_x=0.9)):
            Corrector(format, format, correction).correct(Unpacker(format).unpack(frame))
