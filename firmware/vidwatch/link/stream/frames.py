"""The quantisers of per-frame features, and a batch of frames as bytes."""

import functools
import math
import re
import struct
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from vidwatch.errors import WireError
from vidwatch.kernels import bits
from vidwatch.link.stream.features import FrameFeatures, Plan
from vidwatch.link.stream.plan import LAYOUT as PLAN
from vidwatch.link.stream.plan import decode_plan, encode_plan
from vidwatch.link.vqm.wire import ati_index, ati_value
from vidwatch.picture.analyser import Symptoms
from vidwatch.picture.colour import TILES

TIMING = struct.Struct(">BI4s")  # frames, then the first one's capture time in ms and timecode
HEADER_BYTES = PLAN.size + TIMING.size
NO_TIMECODE = b"\xff" * 4
TIMECODE = re.compile(r"(\d\d):(\d\d):(\d\d)([:;])(\d\d)")

# Has coefficients, has ati, ati; then the symptoms' seven flags, motion, blank and blockiness.
SCALAR_BITS = (1, 1, 10, 1, 1, 1, 1, 1, 1, 1, 6, 5, 6)
MOTION_BITS, TILE_BITS, PROBE_BITS = 12, 6, 5
UNKNOWN_MOTION, UNKNOWN_BLOCKINESS = 2**MOTION_BITS - 1, 63
MOTION_STEPS = np.array([210, 210, 255]) / (UNKNOWN_MOTION - 1)  # NTIA's ranges
TILE_STEP = 255 / (2**TILE_BITS - 1)
PROBE_SHIFT = 8 - PROBE_BITS
DITHER_STRIDE, DITHER_PERIOD = 157, 256


def coefficient_step(coefficient_bits: int) -> float:
    """J.240 5.3, but wrapping round in place of clipping: only differences are ever taken."""
    return 2.0 ** (10 - coefficient_bits)


def frame_bits(fields: int, probes: int) -> int:
    """The size of one frame's features, J.240's coefficients apart."""
    return int(_widths(fields, probes).sum())


def encode_frames(frames: Sequence[FrameFeatures]) -> bytes:
    """Consecutive frames of one plan."""
    first, plan = frames[0], frames[0].plan
    motion = np.array([frame.motion / MOTION_STEPS for frame in frames]).reshape(len(frames), -1)
    table = np.hstack(
        (
            [_scalars(frame) for frame in frames],
            np.where(np.isnan(motion), UNKNOWN_MOTION, np.minimum(motion, UNKNOWN_MOTION - 1)),
            np.array([frame.tiles for frame in frames]) / TILE_STEP,
            np.array([frame.probes for frame in frames]) / 2**PROBE_SHIFT,
        )
    )
    step = coefficient_step(plan.coefficient_bits)
    measured = [
        frame.coefficients / step + _dither(frame.number, frame.coefficients.size)
        for frame in frames
        if frame.coefficients is not None
    ]
    coefficients = np.reshape(measured, (-1, 1))
    time_ms = round(first.time_s * 1000) % 2**32
    return b"".join(
        (
            encode_plan(plan),
            TIMING.pack(len(frames), time_ms, _encode_timecode(first.timecode)),
            bits.pack(np.rint(table).astype(np.int64), _frame_widths(plan)),
            bits.pack(np.rint(coefficients).astype(np.int64), _coefficient_width(plan)),
        )
    )


def decode_frames(data: bytes, first_number: int) -> list[FrameFeatures]:
    if len(data) < HEADER_BYTES:
        raise WireError("a batch of features is cut short")
    plan = decode_plan(data[: PLAN.size])
    count, time_ms, timecode = TIMING.unpack_from(data, PLAN.size)
    if count == 0:
        raise WireError("a batch of features is empty")
    end = HEADER_BYTES + bits.packed_size(_frame_widths(plan), count)
    table = bits.unpack(data[HEADER_BYTES:end], _frame_widths(plan), count)
    blocks = plan.blocks.count if plan.blocks else 0
    scalars = table[:, : len(SCALAR_BITS)].tolist()
    measured = sum(row[0] for row in scalars)
    if measured and not blocks:
        raise WireError("a batch has coefficients that its plan lacks")
    indices = bits.unpack(data[end:], _coefficient_width(plan), measured * blocks)
    rows, step = iter(indices.reshape(measured, blocks)), coefficient_step(plan.coefficient_bits)

    probes_at = table.shape[1] - plan.probes
    codes = table[:, len(SCALAR_BITS) : probes_at - TILES].reshape(count, -1, 3)
    motion = np.where(codes == UNKNOWN_MOTION, np.nan, codes * MOTION_STEPS)
    tiles = table[:, probes_at - TILES : probes_at] * TILE_STEP
    probes = (table[:, probes_at:] << PROBE_SHIFT).astype(np.uint8)
    return [
        FrameFeatures(
            plan=plan,
            number=first_number + n,
            sequence=first_number + n,
            time_s=time_ms / 1000 + n / plan.format.fps,
            timecode=None if n else _decode_timecode(timecode),
            symptoms=_symptoms(seen),
            motion=motion[n],
            tiles=tiles[n],
            probes=probes[n],
            coefficients=(
                (next(rows) - _dither(first_number + n, blocks)) * step
                if has_coefficients
                else None
            ),
            ati=ati_value(ati) if has_ati else None,
        )
        for n, (has_coefficients, has_ati, ati, *seen) in enumerate(scalars)
    ]


def _dither(number: int, count: int) -> NDArray[np.float64]:
    """Added before rounding and taken off after, so that flat pictures get the usual noise."""
    return _dither_cycles(count)[number % DITHER_PERIOD :][:count]


@functools.lru_cache(maxsize=8)
def _dither_cycles(count: int) -> NDArray[np.float64]:
    return np.arange(count + DITHER_PERIOD) * DITHER_STRIDE % DITHER_PERIOD / DITHER_PERIOD


@functools.lru_cache(maxsize=64)
def _widths(fields: int, probes: int) -> NDArray[np.uint8]:
    arrays = [MOTION_BITS] * 3 * fields + [TILE_BITS] * TILES + [PROBE_BITS] * probes
    return np.array([*SCALAR_BITS, *arrays], np.uint8)


def _frame_widths(plan: Plan) -> NDArray[np.uint8]:
    return _widths(1 + plan.format.interlaced, plan.probes)


def _coefficient_width(plan: Plan) -> NDArray[np.uint8]:
    return np.array([plan.coefficient_bits], np.uint8)


def _scalars(frame: FrameFeatures) -> tuple[float, ...]:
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
        min(63, 8 * math.log2(1 + seen.motion)),
        31 * seen.blank,
        UNKNOWN_BLOCKINESS if seen.blockiness is None else seen.blockiness / 2,
    )


def _symptoms(codes: list[int]) -> Symptoms:
    still, lost, empty, blocky, calm, drifted, faded_in = map(bool, codes[:7])
    motion, blank = 2 ** (codes[7] / 8) - 1, codes[8] / 31
    blockiness = None if codes[9] == UNKNOWN_BLOCKINESS else 2.0 * codes[9]
    return Symptoms(
        motion, still, blank, lost, blockiness, blocky, empty, False, calm, drifted, faded_in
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
