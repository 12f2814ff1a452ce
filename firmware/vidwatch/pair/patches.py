"""A close look at a few blocks in which two legs differ, to tell which leg is damaged.

A decoder hides a lost block with a moved copy of an earlier picture. The block's mean and
deviation then look right, but its edges do not join their neighbours, it has none of the fresh
detail that the other leg received, and its motion does not continue the leg's own past.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import kernel
from vidwatch.pair.blocks import BLOCK, Floats, Luma

MARGIN = 3  # pixels round a block that are cut out with it
SIDE = BLOCK + 2 * MARGIN
REACH = 12  # of the motion search
LEAST_HEALED, HEALED_TIMES = 25, 3  # a block's mean squared difference, and its fall
MOSTLY_HEALED = 0.7  # fitted; damage that only moves leaves some blocks, and those mislead
# The times of a leg's pictures; then PREVIOUS moved by the leg's own motion, and by the other's.
OLDER, PREVIOUS, NOW, NEXT, OWN_MOTION, OTHER_MOTION = range(6)
CHANGES = np.array(
    [
        (OLDER, PREVIOUS),
        (PREVIOUS, NOW),
        (NOW, NEXT),
        (PREVIOUS, NEXT),
        (OWN_MOTION, NOW),
        (OTHER_MOTION, NOW),
    ]
)

Places = NDArray[np.int64]  # a row for each block: field, top in the field's lines, left
Patches = NDArray[np.int16]
Sums = NDArray[np.int32]


def patch_energies(legs: Sequence[Sequence[Luma]], places: Places, fields: int) -> Floats:
    """Mean squares that describe each block: for A, B and A - B, by block, by kind.

    `legs` holds each leg's luma at the times OLDER, PREVIOUS, NOW and NEXT.
    """
    if len({plane.shape for planes in legs for plane in planes}) != 1:
        raise ValueError("need planes of one size")
    if legs[0][0].shape[0] < fields or not ((places[:, 0] >= 0) & (places[:, 0] < fields)).all():
        raise ValueError("a block lies in a field that the picture does not have")
    patches = np.empty((3, 6, len(places), SIDE, SIDE), np.int16)
    motion = np.zeros((3, len(places), 3), np.int64)
    for leg, planes in enumerate(legs):
        _find_motion(planes[NOW], planes[PREVIOUS], places, fields, motion[leg])
    motion[2] = motion[0] - motion[1]
    for leg, planes in enumerate(legs):
        for time, plane in enumerate(planes):
            _cut(plane, places, fields, patches[leg, time])
        for time, mover in ((OWN_MOTION, leg), (OTHER_MOTION, 1 - leg)):
            _cut(planes[PREVIOUS], places + motion[mover], fields, patches[leg, time])
    np.subtract(patches[0], patches[1], out=patches[2])
    speed = (motion**2).sum(-1, keepdims=True)
    return np.concatenate([_spatial(patches), _temporal(patches), speed], -1, dtype=np.float32)


def healing(legs: Sequence[Sequence[Luma]], places: Places, fields: int) -> float:
    """Above 0 if leg A is about to heal, and below if B is. About 2 when that is plain.

    Where the legs differ now and agree in the next picture, that picture is the true one. It
    follows from the sound leg's by motion alone, while the damaged leg has to jump to it.
    """

    def blocks(plane: Luma, at: Places) -> Floats:
        patches = np.empty((len(at), SIDE, SIDE), np.int16)
        _cut(plane, at, fields, patches)
        return patches[:, MARGIN:-MARGIN, MARGIN:-MARGIN].astype(np.float32)

    def power(errors: Floats) -> Floats:
        return np.asarray((errors * errors).mean((1, 2)))

    now, then = (
        power(blocks(legs[0][t], places) - blocks(legs[1][t], places)) for t in (NOW, NEXT)
    )
    weights = np.maximum(1 - HEALED_TIMES * then / (now + 1e-3), 0) * (now > LEAST_HEALED)
    if weights.mean() <= MOSTLY_HEALED:
        return 0.0
    jumps, motion = [], np.zeros_like(places)
    for planes in legs:
        _find_motion(planes[NOW], planes[NEXT], places, fields, motion)
        jumps.append(power(blocks(planes[NOW], places) - blocks(planes[NEXT], places + motion)))
    # At a cut both legs jump, and their difference says little.
    leans = np.clip((jumps[0] - jumps[1]) / (now + np.minimum(*jumps) / 2 + 1), -1, 1)
    return float(weights @ leans / np.sqrt(1 + weights.sum()))


def _spatial(patches: Patches) -> Floats:
    """Steps across the block's edges and its inner grid, against those beside them."""
    count = patches.shape[2]
    now = np.ascontiguousarray(patches[:, NOW])
    # Texture cancels in what is new since the last picture, and leaves a seam plain to see.
    sums = np.empty((2, 3 * count, 2, 2, SIDE - 1), np.int32)
    for picture, out in zip((now, now - patches[:, OWN_MOTION]), sums, strict=True):
        _sum_steps(picture.reshape(-1, SIDE, SIDE), out)
    means = sums.reshape(2, 3, count, 2, 2, -1) / np.float32(BLOCK)
    # Signal, block, measure, direction, line. A seam is even, and a natural edge is not.
    steps = np.stack([means[0, :, :, 0], means[0, :, :, 1] ** 2, means[1, :, :, 0]], 2)
    first, last = MARGIN - 1, MARGIN - 1 + BLOCK
    # Of two opposite edges, the one at which the legs part more comes first.
    swapped = steps[2:, :, :1, :, last] > steps[2:, :, :1, :, first]
    steps = np.where(swapped[..., None], steps[..., ::-1], steps)
    kinds = [steps[..., first], steps[..., last], steps[..., first + 8]]
    kinds += [(steps[..., at - 1] + steps[..., at + 1]) / 2 for at in (first, last, first + 4)]
    kinds.append((steps[..., first + 4] + steps[..., last - 4]) / 2)
    return np.stack(kinds, -1, dtype=np.float32).reshape(3, count, -1)


def _temporal(patches: Patches) -> Floats:
    """How each signal changes, in the block and in the ring round it, and how much it varies."""
    sums = np.empty((3, patches.shape[2], len(CHANGES) + 3, 4), np.int32)
    _sum_changes(patches, CHANGES, sums)
    total, squares, ring, equal = np.moveaxis(sums / np.float32(BLOCK**2), -1, 0)
    changes = len(CHANGES)
    power, ring = squares[..., :changes], ring[..., changes - 2 : changes]
    for moved in (power[2, :, -2:], ring[2]):
        moved.sort(-1)  # the difference has no motion of its own, and must not favour a leg
    spread = np.maximum(squares - total**2, 0)[..., changes:]
    kinds = [power, ring, spread, total[..., 1:3] ** 2, 64 * equal[..., 1:2]]
    return np.concatenate(kinds, -1, dtype=np.float32)


@kernel
def _sum_steps(patches: Patches, out: Sums) -> None:
    """For each patch: squared and absolute steps, down and across, into each next line."""
    out[:] = 0
    for n in range(patches.shape[0]):
        patch = patches[n]
        for line in range(SIDE - 1):
            for x in range(MARGIN, MARGIN + BLOCK):
                down = np.int32(patch[line + 1, x] - patch[line, x])
                across = np.int32(patch[x, line + 1] - patch[x, line])
                out[n, 0, 0, line] += down * down
                out[n, 0, 1, line] += across * across
                out[n, 1, 0, line] += abs(down)
                out[n, 1, 1, line] += abs(across)


@kernel
def _sum_changes(patches: Patches, changes: NDArray[np.int64], out: Sums) -> None:
    """For each change, then for PREVIOUS, NOW and NEXT themselves: the block's sum, its sum of
    squares, the ring's sum of squares, and the block's count of zeros."""
    nothing = np.zeros((SIDE, SIDE), np.int16)
    for signal in range(3):
        for n in range(patches.shape[2]):
            for kind in range(out.shape[2]):
                before, after = nothing, patches[signal, max(kind - len(changes), 0) + PREVIOUS, n]
                if kind < len(changes):
                    before = patches[signal, changes[kind, 0], n]
                    after = patches[signal, changes[kind, 1], n]
                whole = total = squares = zeros = np.int32(0)
                one, two = before.reshape(-1), after.reshape(-1)
                for at in range(SIDE * SIDE):
                    step = np.int32(two[at] - one[at])
                    whole = np.int32(whole + step * step)
                for y in range(MARGIN, MARGIN + BLOCK):
                    for x in range(MARGIN, MARGIN + BLOCK):
                        step = np.int32(after[y, x] - before[y, x])
                        total, squares = np.int32(total + step), np.int32(squares + step * step)
                        zeros = np.int32(zeros + (step == 0))
                out[signal, n, kind] = total, squares, np.int32(whole - squares), zeros


@kernel
def _window(plane: Luma, field: int, fields: int, top: int, left: int, out: Luma) -> None:
    """Beyond the picture, its edge is repeated."""
    height, width = plane.shape[0] // fields, plane.shape[1]
    inside = left >= 0 and left + out.shape[1] <= width
    for y in range(out.shape[0]):
        line, row = plane[min(max(top + y, 0), height - 1) * fields + field], out[y]
        if inside:
            for x in range(row.size):
                row[x] = line[np.uint64(left + x)]
        else:
            for x in range(row.size):
                row[x] = line[min(max(left + x, 0), width - 1)]


@kernel
def _cut(plane: Luma, places: Places, fields: int, out: Patches) -> None:
    patch = np.empty((SIDE, SIDE), np.uint8)
    for n in range(places.shape[0]):
        _window(plane, places[n, 0], fields, places[n, 1] - MARGIN, places[n, 2] - MARGIN, patch)
        for y in range(SIDE):
            for x in range(SIDE):
                out[n, y, x] = patch[y, x]


@kernel
def _mismatch(block: Luma, area: Luma, down: int, across: int) -> np.int32:
    """The sum of absolute differences, and a little for distance, so that a tie goes to rest."""
    total = np.int32(0)
    for y in range(BLOCK):
        line = area[np.uint64(REACH + down + y), REACH + across :]
        for x in range(BLOCK):
            total = np.int32(total + abs(np.int32(np.int32(block[y, x]) - np.int32(line[x]))))
    return np.int32(total + 2 * (abs(down) + abs(across)))


@kernel
def _find_motion(now: Luma, previous: Luma, places: Places, fields: int, out: Places) -> None:
    """Every third position within reach, then the eight round the best of those."""
    block = np.empty((BLOCK, BLOCK), np.uint8)
    area = np.empty((BLOCK + 2 * REACH, BLOCK + 2 * REACH), np.uint8)
    for n in range(places.shape[0]):
        field, top, left = places[n, 0], places[n, 1], places[n, 2]
        _window(now, field, fields, top, left, block)
        _window(previous, field, fields, top - REACH, left - REACH, area)
        least, down, across = np.int32(1 << 30), 0, 0
        for reach, step in ((REACH, 3), (1, 1)):
            ys = range(max(down - reach, -REACH), min(down + reach, REACH) + 1, step)
            xs = range(max(across - reach, -REACH), min(across + reach, REACH) + 1, step)
            for y in ys:
                for x in xs:
                    mismatch = _mismatch(block, area, y, x)
                    if mismatch < least:
                        least, down, across = mismatch, y, x
        out[n, 1], out[n, 2] = down, across
