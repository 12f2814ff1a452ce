"""What a batch of frames has beyond the first release's features.

That is colour, fields, masks, and whether the sender's own stream had lost packets.
It is a packet of its own, sent just before its batch, so that an older box can ignore it.
"""

import functools
import struct
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from vidwatch.errors import WireError
from vidwatch.kernels import bits
from vidwatch.kernels.compile import lean_kernel
from vidwatch.link.masks import MASK_UNIT, MAX_SENT_MASKS
from vidwatch.link.stream.features import FrameFeatures, Plan
from vidwatch.link.stream.frames import PROBE_BITS, PROBE_SHIFT, Batch, Codes
from vidwatch.picture.colour import TILES, Colour
from vidwatch.region import Region

HEADER = struct.Struct(">BB")  # frames, and masks
REFUSES_MASKS = 255
COLOUR_BITS, COLOUR_STEP = 7, 2.0
DAMAGED = 2 * TILES  # its column, between the colours and the fields
_HALF = 2 ** (COLOUR_BITS - 1)


def frame_bits(interlaced: bool, probes: int) -> int:
    return int(_widths(interlaced * probes).sum())


def encode_supplement(frames: Sequence[FrameFeatures]) -> bytes:
    plan = frames[0].plan
    table = np.empty((len(frames), _plan_widths(plan).size), np.int64)
    for n, frame in enumerate(frames):
        if frame.colour is None or frame.colour.shape != (2, TILES):
            raise ValueError("a supplement needs each frame's colour")
        _quantise_colour(frame.colour, table[n])
        table[n, DAMAGED] = frame.symptoms.damaged
    if plan.format.interlaced:
        fields = np.array([frame.fields for frame in frames])
        table[:, DAMAGED + 1 :] = np.rint(fields / 2**PROBE_SHIFT)
    masks = plan.masks or ()
    edges = (edge // MASK_UNIT for m in masks for edge in (m.top, m.left, m.bottom, m.right))
    header = HEADER.pack(len(frames), REFUSES_MASKS if plan.masks is None else len(masks))
    return header + bytes(edges) + bits.pack(table, _plan_widths(plan))


def add_supplement(batch: Batch, data: bytes) -> None:
    if len(data) < HEADER.size or data[0] != len(batch.numbers):
        raise WireError("a supplement does not belong to its batch of features")
    is_refused = data[1] == REFUSES_MASKS
    end = HEADER.size + (0 if is_refused else 4 * data[1])
    table = bits.unpack(data[end:], _plan_widths(batch.plan), len(batch.numbers))
    batch.plan = _supplemented(batch.plan, None if is_refused else data[HEADER.size : end])
    batch.supplement = table


@lean_kernel
def _quantise_colour(colour: Colour, row: Codes) -> None:
    for n in range(colour.size):
        row[n] = round(max(0, min(colour.flat[n] / COLOUR_STEP + _HALF, 2 * _HALF - 1)))


@lean_kernel
def restore_supplement(row: Codes, colour: Colour, fields: NDArray[np.uint8]) -> None:
    for n in range(colour.size):
        colour.flat[n] = (row[n] - _HALF) * COLOUR_STEP
    for n in range(row.size - DAMAGED - 1):
        fields[n] = row[DAMAGED + 1 + n] << PROBE_SHIFT


@functools.lru_cache(maxsize=64)
def _supplemented(plan: Plan, edges: bytes | None) -> Plan:
    if edges is None:
        return replace(plan, supplemented=True)
    masks = tuple(
        Region(top, left, bottom + MASK_UNIT - 1, right + MASK_UNIT - 1) & plan.format.whole
        for top, left, bottom, right in (
            MASK_UNIT * np.frombuffer(edges, np.uint8).astype(int).reshape(-1, 4)
        ).tolist()
    )
    if len(masks) > MAX_SENT_MASKS or not all(mask.area for mask in masks):
        raise WireError(f"the sender's masks cannot be used with its {plan.format} picture")
    return replace(plan, supplemented=True).masked(masks)


def _plan_widths(plan: Plan) -> NDArray[np.uint8]:
    return _widths(plan.format.interlaced * plan.probes)


@functools.lru_cache(maxsize=64)
def _widths(field_probes: int) -> NDArray[np.uint8]:
    return np.array([COLOUR_BITS] * 2 * TILES + [1] + [PROBE_BITS] * field_probes, np.uint8)
