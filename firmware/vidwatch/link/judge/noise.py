"""The error that coding is expected to leave in each probe, and the clues that follow from it.

A probe's noise is what it and its neighbours have lately shown, what the whole frame shows, and
more where the source has just changed or has much detail. An outlier teaches nothing, so damage
does not become normal and no probe is excused for having been wrong from the start.
"""

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import kernel
from vidwatch.link.align.ring import Probes
from vidwatch.link.align.scan import ScanConversion
from vidwatch.link.judge.reading import (
    DETAILS,
    ERRORS,
    LOST_FIELDS,
    MOTIONS,
    SENT,
    SENT_FIELDS,
    SLACK,
    USABLE,
    Grid,
    WholeFrame,
)
from vidwatch.link.stream.signature import PROBE_UNIT

# These define the networks' inputs, so a change to any of them needs a new fit. They stand here
# because the kernels' cache would miss a change in another file. Powers are levels squared.
FLOOR = 0.35  # the quantiser's 0.19, and a little
LOCAL_WEIGHT, FRAME_WEIGHT = 0.8, 0.3
HALF_CHANGE = 60.0  # a patch with so much has half of the link's allowance for change
TEXTURE, MOST_TEXTURE = 900.0, 4.0  # and with so much detail, all of that for detail; or more
BLENDED, INTERPOLATED = 0.02, 0.002  # shares of the change of a patch's pixels
RINGING = 0.002  # of the variance of a caption, whose edges a scaler or a sharpener moves
WOVEN_OR_NOT = 0.5  # of the power of the difference between a patch's fields
MOST_NOISE = 10.0  # of each learnt part; a coder that leaves more has wrecked the picture
OUTLIER, HUGE = 14.0, 100.0  # squared errors over their noise
FAST_S, SLOW_S = 0.3, 2.0  # the two memories
SUSPECTS = 24  # probes of a frame that are looked at closely
CLUES = 36  # of each
PEERS = 12  # classes of probes, by their motion and their detail

# What is kept of each probe.
(
    NEARBY,  # the power that it and its neighbours have lately shown
    OWN,  # and it alone, over longer
    LAST,  # its error in the frame before
    DRIFT,  # the recent mean of its error, which noise does not have
    MARK,  # 1 if it has just been an outlier, fading to 0
    LAST_MOTION,
    LAST_DETAIL,
    RATIO,  # this frame's squared error over its noise; 0 if it is not judged
    STEP,  # of the source's probe
    CHANGE,  # the power of that, and of the step between its fields
    MADE_UP,  # the power that a converter adds
    TAUGHT,  # the power that this frame teaches
    LAST_SENT,
    PLANES,
) = range(14)
# And of the link: its allowances, its probes' power over the two memories, and what it is.
FOR_CHANGE, FOR_DETAIL, FAST_POWER, SLOW_POWER, FRAMES, FPS, IS_EVEN, PATCH_SIZE = range(8)

Noise = tuple[Grid, NDArray[np.float64], Grid]  # the planes, the link, and room to count in


def new_noise(grid: tuple[int, int], scan: ScanConversion) -> Noise:
    """For each frame: `weigh_noise`, then `find_suspects`, then `learn_noise`."""
    patch_size = np.log(scan.sent.width * scan.sent.height / (grid[0] * grid[1]) / 1500)
    link = np.array([1.0, 0.5, 0.3, 0.3, 0, scan.received.fps, scan.is_even, patch_size])
    return np.zeros((PLANES, *grid)), link, np.zeros((3, max(PEERS, SUSPECTS, grid[0])))


@kernel
def weigh_noise(noise: Noise, grids: Grid, probes: Probes, now: WholeFrame) -> None:
    planes, link, _ = noise
    of_motion = INTERPOLATED * now.has_lost_fields if link[IS_EVEN] else BLENDED
    _follow_source(grids, probes, of_motion, link[FRAMES] == 0, planes)
    _weigh(grids[ERRORS], probes[USABLE], grids[DETAILS], now.core, link, planes)


@kernel
def find_suspects(
    noise: Noise,
    grids: Grid,
    now: WholeFrame,
    places: NDArray[np.int64],
    clues: NDArray[np.float32],
) -> int:
    """Fill in the probes that look worst, as flat indices, and a row of clues for each."""
    planes, link, sums = noise
    count = _choose(planes, sums[0], places)
    frame = now.core**2, -1.0 if np.isnan(now.mse) else max(0.0, now.mse), link[PATCH_SIZE]
    errors, detail, motion = grids[ERRORS], grids[DETAILS], grids[MOTIONS]
    _describe(places[:count], errors, detail, motion, frame, link, planes, sums, clues)
    return count


@kernel
def learn_noise(noise: Noise, grids: Grid, probes: Probes, now: WholeFrame) -> None:
    planes, link, _ = noise
    link[FRAMES] += 1
    fast = min(0.5, max(1 / (FAST_S * link[FPS]), 1 / link[FRAMES]))
    slow = min(0.5, max(1 / (SLOW_S * link[FPS]), 1 / link[FRAMES]))
    if now.is_telling:
        _learn(grids[ERRORS], probes[USABLE], grids[DETAILS], fast, slow, link, planes)
    _remember(grids[ERRORS], grids[DETAILS], grids[MOTIONS], fast, planes)


@kernel
def _around(values: Grid, y: int, x: int) -> float:
    """A mean of one patch, counted twice, and its four neighbours."""
    last_y, last_x = values.shape[0] - 1, values.shape[1] - 1
    upright = values[max(y - 1, 0), x] + values[min(y + 1, last_y), x]
    level = values[y, max(x - 1, 0)] + values[y, min(x + 1, last_x)]
    return float(2 * values[y, x] + upright + level) / 6


@kernel
def _shares(changes: Grid, detail: Grid, y: int, x: int) -> tuple[float, float]:
    changed = _around(changes, y, x)
    return changed / (changed + HALF_CHANGE), min(detail[y, x] / TEXTURE, MOST_TEXTURE)


@kernel
def _follow_source(
    grids: Grid, probes: Probes, of_motion: float, is_first: bool, planes: Grid
) -> None:
    sent, fields, lost = probes[SENT], probes[SENT_FIELDS], probes[LOST_FIELDS]
    for y in range(sent.shape[0]):
        for x in range(sent.shape[1]):
            before = sent[y, x] if is_first else np.uint8(planes[LAST_SENT, y, x])
            step = PROBE_UNIT * np.int8(sent[y, x] - before)
            planes[STEP, y, x], planes[LAST_SENT, y, x] = step, sent[y, x]
            planes[CHANGE, y, x] = step**2 + 2 * (PROBE_UNIT * np.int8(fields[y, x])) ** 2
            planes[MADE_UP, y, x] = (
                of_motion * grids[MOTIONS, y, x]
                + WOVEN_OR_NOT * (PROBE_UNIT * np.int8(lost[y, x])) ** 2
                + RINGING * max(0.0, grids[DETAILS, y, x] - TEXTURE)
                + grids[SLACK, y, x] ** 2
            )


@kernel
def _weigh(
    errors: Grid, usable: Probes, detail: Grid, core: float, link: Grid, planes: Grid
) -> None:
    # Damage all over the picture must not pass for the frame's own noise.
    frame, changes = min(core * core, 3 * link[FAST_POWER] + 1, MOST_NOISE), planes[CHANGE]
    for y in range(errors.shape[0]):
        for x in range(errors.shape[1]):
            moving, detailed = _shares(changes, detail, y, x)
            noise = FLOOR + LOCAL_WEIGHT * planes[NEARBY, y, x] + FRAME_WEIGHT * frame
            noise += link[FOR_CHANGE] * moving + link[FOR_DETAIL] * detailed + planes[MADE_UP, y, x]
            planes[RATIO, y, x] = errors[y, x] ** 2 / noise if usable[y, x] else 0.0


@kernel
def _choose(planes: Grid, doubts: Grid, places: NDArray[np.int64]) -> int:
    """Fill `places`, the worst first, and say how many there are."""
    ratios, marks, count = planes[RATIO].ravel(), planes[MARK].ravel(), 0
    for place in range(ratios.size):
        doubt = ratios[place] * (1 + 2 * marks[place])
        if doubt > (doubts[count - 1] if count == places.size else 0):
            count = min(count + 1, places.size)
            rank = count - 1
            while rank and doubts[rank - 1] < doubt:
                doubts[rank], places[rank] = doubts[rank - 1], places[rank - 1]
                rank -= 1
            doubts[rank], places[rank] = doubt, place
    return count


@kernel
def _peer(motion: float, detail: float) -> int:
    return 3 * (int(motion > 1) + int(motion > 15) + int(motion > 150)) + (
        int(detail > 15) + int(detail > 150)
    )


@kernel
def _describe(
    places: NDArray[np.int64],
    errors: Grid,
    detail: Grid,
    motion: Grid,
    frame: tuple[float, float, float],
    link: Grid,
    planes: Grid,
    sums: Grid,
    clues: NDArray[np.float32],
) -> None:
    """Most clues are logarithms of powers, so that the network can take any ratio of them."""
    (rows, columns), (core, mse, patch_size) = errors.shape, frame
    ratios, last, marks, changes = planes[RATIO], planes[LAST], planes[MARK], planes[CHANGE]
    # A coder treats like patches alike, and lost packets pick theirs by place.
    sums[:] = 0
    sizes, counts, in_row = sums[0], sums[1], sums[2, :rows]
    renewed = moved = 0.0
    for y in range(rows):
        for x in range(columns):
            if ratios[y, x]:
                peer = _peer(motion[y, x], detail[y, x])
                sizes[peer] += min(abs(errors[y, x]), 6.0)
                counts[peer] += 1
                renewed += min(abs(errors[y, x] - last[y, x]), 3.0)
                in_row[y] += min(ratios[y, x], OUTLIER) / columns
            moved += np.sqrt(motion[y, x]) / errors.size
    used, in_all = max(1.0, counts.sum()), in_row.mean()
    typical = sizes.sum() / used
    for n in range(places.size):
        y, x = places[n] // columns, places[n] % columns
        error, before, peer = errors[y, x], last[y, x], _peer(motion[y, x], detail[y, x])
        left, right = ratios[y, x - 1] if x else 0.0, ratios[y, x + 1] if x + 1 < columns else 0.0
        up, down = ratios[y - 1, x] if y else 0.0, ratios[y + 1, x] if y + 1 < rows else 0.0
        peers = (sizes[peer] - min(abs(error), 6.0) + 2 * typical) / (counts[peer] + 1)
        powers = (
            error**2,
            min(ratios[y, x], HUGE),
            before**2,
            (error - before) ** 2,
            planes[DRIFT, y, x] ** 2,
            (error + 2 * planes[DRIFT, y, x]) ** 2,
            planes[NEARBY, y, x],
            planes[OWN, y, x],
            peers**2,
            0.2 + min(max(left, right), HUGE),
            0.2 + min(left, right, HUGE),
            0.2 + min(max(up, down), HUGE),
            0.2 + min(up, down, HUGE),
            in_row[y],
            changes[y, x],
            _around(changes, y, x),
            (planes[STEP, y, x] + error - before) ** 2,  # the received probe's own step
            planes[MADE_UP, y, x],
            detail[y, x] + 1,
            _around(detail, y, x) + 1,
            motion[y, x],
            planes[LAST_MOTION, y, x],
            _around(motion, y, x),
            in_all,
            core,
            typical**2,
            (renewed / used) ** 2,
            moved**2,
            link[FAST_POWER],
            link[SLOW_POWER],
        )
        for at in range(len(powers)):
            clues[n, at] = np.log(powers[at] + 0.05)
        others = (
            np.log((mse if mse >= 0 else 12 * core) + 0.05),  # about what coding gives
            np.tanh(2 * np.log((detail[y, x] + 2) / (planes[LAST_DETAIL, y, x] + 2))),
            marks[y, x],
            _around(marks, y, x),
            1.0 if mse >= 0 else 0.0,
            patch_size,
        )
        for at in range(len(others)):
            clues[n, len(powers) + at] = others[at]


@kernel
def _learn(
    errors: Grid, usable: Probes, detail: Grid, fast: float, slow: float, link: Grid, planes: Grid
) -> None:
    nearby, ratios, changes = planes[NEARBY], planes[RATIO], planes[CHANGE]
    powers = planes[TAUGHT]
    for y in range(errors.shape[0]):
        for x in range(errors.shape[1]):
            is_fair = (ratios[y, x] or not errors[y, x]) and ratios[y, x] <= OUTLIER
            powers[y, x] = errors[y, x] ** 2 if is_fair else nearby[y, x]
    by_change = change_weight = by_detail = detail_weight = total = used = 0.0
    for y in range(errors.shape[0]):
        for x in range(errors.shape[1]):
            if usable[y, x]:
                learnt = nearby[y, x] + fast * (_around(powers, y, x) - nearby[y, x])
                nearby[y, x] = min(learnt, MOST_NOISE)
                planes[OWN, y, x] += slow * (min(powers[y, x], MOST_NOISE) - planes[OWN, y, x])
                moving, detailed = _shares(changes, detail, y, x)
                beyond = powers[y, x] - FLOOR
                by_change += (beyond - link[FOR_CHANGE] * moving) * moving
                by_detail += (
                    beyond - link[FOR_CHANGE] * moving - link[FOR_DETAIL] * detailed
                ) * detailed
                change_weight += moving * moving
                detail_weight += detailed * detailed
                total, used = total + powers[y, x], used + 1
    for_change = link[FOR_CHANGE] + slow * by_change / (change_weight + 2)
    for_detail = link[FOR_DETAIL] + slow * by_detail / (detail_weight + 2)
    link[FOR_CHANGE] = min(max(0.2, for_change), MOST_NOISE)
    link[FOR_DETAIL] = min(max(0.1, for_detail), MOST_NOISE)
    power = min(total / max(1.0, used), MOST_NOISE)
    link[FAST_POWER] += fast * (power - link[FAST_POWER])
    link[SLOW_POWER] += slow * (power - link[SLOW_POWER])


@kernel
def _remember(errors: Grid, detail: Grid, motion: Grid, fast: float, planes: Grid) -> None:
    for y in range(errors.shape[0]):
        for x in range(errors.shape[1]):
            outlying = min(1.0, planes[RATIO, y, x] / OUTLIER - 0.2)
            planes[MARK, y, x] = max(planes[MARK, y, x] * (1 - fast), outlying)
            planes[DRIFT, y, x] += min(0.5, 2 * fast) * (errors[y, x] - planes[DRIFT, y, x])
            planes[LAST, y, x] = errors[y, x]
            planes[LAST_MOTION, y, x], planes[LAST_DETAIL, y, x] = motion[y, x], detail[y, x]
