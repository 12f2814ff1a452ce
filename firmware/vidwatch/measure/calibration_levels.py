"""ATIS-0100017 clause 8: gain and offset, once the geometry and the valid region are known."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from vidwatch.features.calibration import box_means
from vidwatch.measure.calibration_match import Geometry, Match, Values
from vidwatch.region import Region

EPSILON = 1.0  # J.244's, for block means that were quantised
MIN_SPAN = 10
MIN_BLOCKS = 12
CODING_BIAS = 0.1  # levels by which a coder may move a whole range of levels, and so tilt the line
MAX_GAIN_UNCERTAINTY = 0.015
GAINS = (0.5, 2.0)
MAX_OFFSET = 100
GAIN_DEAD_BAND = 0.008
OFFSET_DEAD_BAND = 0.75
_THINNING = 4  # clipping is looked for in every fourth pixel of every fourth line


def gain_and_offset(
    matches: Sequence[Match], geometry: Geometry, valid: Region
) -> tuple[float, float] | None:
    """None if the blocks' levels are too much alike, or lie on no line."""
    sent, seen, at_limit = np.concatenate([_blocks(m, geometry, valid) for m in matches], axis=1)
    # Black and white may have been clipped to the legal range. They count if the others agree.
    trusted = at_limit == 0
    if _spans(sent[trusted]):
        gain, offset, _ = fit_line(sent[trusted], seen[trusted])
        trusted |= np.abs(seen - gain * sent - offset) < 2 * EPSILON
        sent, seen = sent[trusted], seen[trusted]
    if not _spans(sent):
        return None
    gain, offset, weights = fit_line(sent, seen)

    # The frames may all show one scene, so they count as one in judging the gain.
    centre = np.average(sent, weights=weights)
    noise = np.average((seen - gain * sent - offset) ** 2, weights=weights)
    spread = np.average((sent - centre) ** 2, weights=weights)
    uncertainty = np.sqrt((noise * len(matches) / sent.size + CODING_BIAS**2) / spread)
    if uncertainty > MAX_GAIN_UNCERTAINTY or not GAINS[0] < gain < GAINS[1]:
        return None
    if abs(gain - 1) < max(GAIN_DEAD_BAND, 2 * uncertainty):
        gain, offset = 1.0, float(np.average(seen - sent, weights=weights))
        offset = 0.0 if abs(offset) < OFFSET_DEAD_BAND else offset
    return (round(gain, 4), round(offset, 2)) if abs(offset) <= MAX_OFFSET else None


def fit_line(sent: Values, seen: Values) -> tuple[float, float, Values]:
    """Gain, offset and the last weights of 8.2's iterated weighted least squares."""
    weights, gain, offset = np.ones(sent.size), np.inf, 0.0
    for _ in range(200):
        x, y = np.average(sent, weights=weights), np.average(seen, weights=weights)
        before = gain, offset
        gain = float((weights * (sent - x)) @ (seen - y) / (weights @ (sent - x) ** 2))
        offset = float(y - gain * x)
        weights = 1 / (np.abs(seen - gain * sent - offset) + EPSILON) ** 2
        if np.allclose(before, (gain, offset), rtol=0, atol=1e-4):
            break
    return gain, offset, weights


def _spans(levels: Values) -> bool:
    return levels.size >= MIN_BLOCKS and bool(np.ptp(levels) >= MIN_SPAN)


def _blocks(match: Match, geometry: Geometry, valid: Region) -> Values:
    """For each usable block: its mean at each end, and 1 if it is much at 16 or 235, else 0."""
    layout = match.sample.layout
    rows, columns = layout.edges(layout.block)
    is_valid = np.outer(
        (rows[:-1] >= valid.top) & (rows[1:] <= valid.bottom + 1),
        (columns[:-1] >= valid.left) & (columns[1:] <= valid.right + 1),
    )
    rows, columns = (
        np.rint(axis.place(edges - 0.5) + 0.5).astype(int)
        for axis, edges in zip(geometry[:2], (rows, columns), strict=True)
    )
    thin = match.luma[::_THINNING, ::_THINNING].copy()

    def share(chosen: NDArray[np.bool_]) -> Values:
        return box_means(chosen.view(np.uint8), -(-rows // _THINNING), -(-columns // _THINNING))

    sent = match.sample.block_means.reshape(is_valid.shape)
    seen = box_means(match.luma, rows, columns)
    usable = is_valid & (share((thin < 2) | (thin > 253)) < 0.1) & (sent >= 2) & (sent <= 253)
    at_limit = share(((thin >= 15) & (thin <= 17)) | ((thin >= 234) & (thin <= 236))) > 0.2
    return np.array([sent[usable], seen[usable], at_limit[usable]])
