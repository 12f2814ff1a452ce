"""The quantisers of per-frame features, and a batch of frames as bytes."""

import functools
import math
import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vidwatch.errors import WireError
from vidwatch.kernels import bits
from vidwatch.kernels.compile import lean_kernel
from vidwatch.link.stream.features import FrameFeatures, Plan
from vidwatch.link.stream.plan import LAYOUT as PLAN
from vidwatch.link.stream.plan import decode_plan, encode_plan
from vidwatch.link.vqm.wire import ATI_STEP, ati_index
from vidwatch.picture.colour import TILES

Codes = NDArray[np.int64]

TIMING = struct.Struct(">BI4s")  # frames, then the first one's capture time in ms and timecode
HEADER_BYTES = PLAN.size + TIMING.size
NO_TIMECODE = b"\xff" * 4
TIMECODE = re.compile(r"(\d\d):(\d\d):(\d\d)([:;])(\d\d)")

# Has coefficients, has ati, ati; then the symptoms' seven flags, motion, blank and blockiness.
SCALAR_BITS = (1, 1, 10, 1, 1, 1, 1, 1, 1, 1, 6, 5, 6)
SCALARS = len(SCALAR_BITS)
DEAD_AIR = slice(3, 6)  # the flags for still, lost and empty
MOTION_BITS, TILE_BITS, PROBE_BITS = 12, 6, 5
UNKNOWN_MOTION, UNKNOWN_BLOCKINESS = 2**MOTION_BITS - 1, 63
MOTION_STEPS = np.array([210, 210, 255]) / (UNKNOWN_MOTION - 1)  # NTIA's ranges
MOTION_LEVELS = np.array([2 ** (code / 8) - 1 for code in range(64)])
TILE_STEP = 255 / (2**TILE_BITS - 1)
PROBE_SHIFT = 8 - PROBE_BITS
QUANTISER_POWER = 0.19  # levels squared, that rounding adds to each of the source's probes
DITHER_STRIDE, DITHER_PERIOD = 157, 256


@dataclass(slots=True)
class Batch:
    """Consecutive frames as they came. They are checked, and a ring restores them."""

    plan: Plan
    numbers: range
    time_s: float  # of the first
    timecode: str | None
    codes: Codes  # a row for each frame
    indices: Codes  # of the coefficients, of those frames that have any
    supplement: Codes | None = None  # a row for each frame

    def time_of(self, n: int) -> float:
        return self.time_s + n / self.plan.format.fps


def coefficient_step(coefficient_bits: int) -> float:
    """J.240 5.3, but wrapping round in place of clipping: only differences are ever taken."""
    return 2.0 ** (10 - coefficient_bits)


def frame_bits(fields: int, probes: int) -> int:
    """The size of one frame's features, J.240's coefficients apart."""
    return int(_widths(fields, probes).sum())


def encode_frames(frames: Sequence[FrameFeatures]) -> bytes:
    """Consecutive frames of one plan."""
    first, plan = frames[0], frames[0].plan
    widths, step = _frame_widths(plan), coefficient_step(plan.coefficient_bits)
    table = np.empty((len(frames), widths.size), np.int64)
    blocks = sum(frame.coefficients.size for frame in frames if frame.coefficients is not None)
    indices, at = np.empty((blocks, 1), np.int64), 0
    for n, frame in enumerate(frames):
        if frame.motion.size + frame.tiles.size + frame.probes.size != widths.size - SCALARS:
            raise ValueError("a frame's features are not those of its batch's plan")
        table[n, :SCALARS] = _scalars(frame)
        _quantise_arrays(frame.motion, frame.tiles, frame.probes, table[n])
        if frame.coefficients is not None:
            _quantise_coefficients(frame.coefficients, step, frame.number, indices[at:])
            at += frame.coefficients.size
    time_ms = round(first.time_s * 1000) % 2**32
    return b"".join(
        (
            encode_plan(plan),
            TIMING.pack(len(frames), time_ms, _encode_timecode(first.timecode)),
            bits.pack(table, widths),
            bits.pack(indices, _coefficient_width(plan.coefficient_bits)),
        )
    )


def decode_batch(data: bytes, first_number: int) -> Batch:
    if len(data) < HEADER_BYTES:
        raise WireError("a batch of features is cut short")
    plan = decode_plan(data[: PLAN.size])
    count, time_ms, timecode = TIMING.unpack_from(data, PLAN.size)
    if count == 0:
        raise WireError("a batch of features is empty")
    end = HEADER_BYTES + bits.packed_size(_frame_widths(plan), count)
    table = bits.unpack(data[HEADER_BYTES:end], _frame_widths(plan), count)
    blocks = plan.blocks.count if plan.blocks else 0
    measured = sum(table[:, 0].tolist())
    if measured and not blocks:
        raise WireError("a batch has coefficients that its plan lacks")
    indices = bits.unpack(data[end:], _coefficient_width(plan.coefficient_bits), measured * blocks)
    numbers = range(first_number, first_number + count)
    return Batch(plan, numbers, time_ms / 1000, _decode_timecode(timecode), table, indices)


@lean_kernel
def _quantise_arrays(
    motion: NDArray[np.float64], tiles: NDArray[np.float64], probes: NDArray[np.uint8], row: Codes
) -> None:
    at = SCALARS
    for n in range(motion.size):
        steps = motion[n // 3, n % 3] / MOTION_STEPS[n % 3]
        row[at + n] = UNKNOWN_MOTION if np.isnan(steps) else round(min(steps, UNKNOWN_MOTION - 1))
    at += motion.size
    for n in range(tiles.size):
        row[at + n] = round(tiles[n] / TILE_STEP)
    at += tiles.size
    for n in range(probes.size):
        row[at + n] = round(probes[n] / 2**PROBE_SHIFT)


@lean_kernel
def restore_scalars(row: Codes, header: Any) -> None:
    """Into a record that has `ati` and `symptoms`."""
    header.ati, seen = row[2] * ATI_STEP if row[1] else math.nan, header.symptoms
    seen.still, seen.lost, seen.empty, seen.blocky = row[3], row[4], row[5], row[6]
    seen.calm, seen.drifted, seen.faded_in = row[7], row[8], row[9]
    seen.motion, seen.blank = MOTION_LEVELS[row[10]], row[11] / 31
    seen.blockiness = math.nan if row[12] == UNKNOWN_BLOCKINESS else 2.0 * row[12]


@lean_kernel
def restore_arrays(
    row: Codes, motion: NDArray[np.float64], tiles: NDArray[np.float64], probes: NDArray[np.uint8]
) -> None:
    """A frame that has no fields gives its motion to both."""
    tiles_at = row.size - TILES - probes.size
    for n in range(motion.size):
        code = row[SCALARS + n % (tiles_at - SCALARS)]
        motion[n // 3, n % 3] = (np.nan if code == UNKNOWN_MOTION else code) * MOTION_STEPS[n % 3]
    for n in range(TILES):
        tiles[n] = row[tiles_at + n] * TILE_STEP
    for n in range(probes.size):
        probes[n] = row[tiles_at + TILES + n] << PROBE_SHIFT


@lean_kernel
def _quantise_coefficients(
    coefficients: NDArray[np.float64], step: float, number: int, indices: Codes
) -> None:
    for n in range(coefficients.size):
        indices[n, 0] = round(coefficients[n] / step + _dither(number + n))


@lean_kernel
def restore_coefficients(
    indices: Codes, step: float, number: int, coefficients: NDArray[np.float64]
) -> None:
    for n in range(len(indices)):
        coefficients[n] = (indices[n, 0] - _dither(number + n)) * step


@lean_kernel
def _dither(place: int) -> float:
    """Added before rounding and taken off after, so that flat pictures get the usual noise."""
    return place * DITHER_STRIDE % DITHER_PERIOD / DITHER_PERIOD


@functools.lru_cache(maxsize=64)
def _widths(fields: int, probes: int) -> NDArray[np.uint8]:
    arrays = [MOTION_BITS] * 3 * fields + [TILE_BITS] * TILES + [PROBE_BITS] * probes
    return np.array([*SCALAR_BITS, *arrays], np.uint8)


def _frame_widths(plan: Plan) -> NDArray[np.uint8]:
    return _widths(1 + plan.format.interlaced, plan.probes)


@functools.cache
def _coefficient_width(coefficient_bits: int) -> NDArray[np.uint8]:
    return np.array([coefficient_bits], np.uint8)


def _scalars(frame: FrameFeatures) -> tuple[int, ...]:
    seen = frame.symptoms
    return (
        frame.coefficients is not None,
        frame.ati is not None,
        ati_index(frame.ati or 0),
        seen.still,
        seen.lost,
        seen.empty,
        seen.blocky,
        seen.calm,
        seen.drifted,
        seen.faded_in,
        round(min(63, 8 * math.log2(1 + seen.motion))),
        round(31 * seen.blank),
        UNKNOWN_BLOCKINESS if seen.blockiness is None else round(seen.blockiness / 2),
    )


def _encode_timecode(timecode: str | None) -> bytes:
    if not (match := TIMECODE.fullmatch(timecode or "")):
        return NO_TIMECODE
    hours, minutes, seconds, mark, frames = match.groups()
    return bytes((int(hours), int(minutes), int(seconds), int(frames) | (mark == ";") << 7))


def _decode_timecode(data: bytes) -> str | None:
    if data == NO_TIMECODE:
        return None
    hours, minutes, seconds, frames = data
    return f"{hours:02}:{minutes:02}:{seconds:02}{';' if frames >> 7 else ':'}{frames & 127:02}"
