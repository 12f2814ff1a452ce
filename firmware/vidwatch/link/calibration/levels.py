"""ATIS-0100017 clause 8: gain and offset, once the geometry and the valid region are known."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from vidwatch.link.calibration.match import Geometry, Match, Values
from vidwatch.link.calibration.sample import box_means
from vidwatch.region import Region

EPSILON = 1.0  # J.244's, for block means that were quantised
MIN_SPAN = 10
MIN_BLOCKS = 12
CODING_BIAS = 0.1  # levels by which a coder may move a whole range of levels, and so tilt the line
USUAL_DRIFT = 1.0
MAD_TO_SIGMA = 1.48
MAX_GAIN_UNCERTAINTY = 0.025
GAINS = (0.5, 2.0)
MAX_OFFSET = 100
GAIN_DEAD_BAND = 0.009
OFFSET_DEAD_BAND = 0.75
_THINNING = 4  # clipping and texture are looked for in every fourth pixel of every fourth line


def gain_and_offset(
    matches: Sequence[Match], geometry: Geometry, valid: Region
) -> tuple[float, float] | None:
    """None if the blocks' levels are too much alike, or lie on no line."""
    blocks = np.concatenate([_blocks(match, geometry, valid) for match in matches], axis=1)
    # Black and white may have been clipped to the legal range. They count if the others agree.
    sent, seen, _, at_limit = blocks
    trusted = at_limit == 0
    if _spans(sent[trusted]):
        gain, offset, _ = fit_line(sent[trusted], seen[trusted])
        blocks = blocks[:, trusted | (np.abs(seen - gain * sent - offset) < 2 * EPSILON)]
    sent, seen, texture, _ = blocks
    if not _spans(sent):
        return None

    # The frames may all show one scene, so they count as one in judging what the line is worth.
    gain, offset, weights = fit_line(sent, seen)
    errors = seen - gain * sent - offset
    noise = (MAD_TO_SIGMA * np.median(np.abs(errors))) ** 2 * len(matches) / sent.size
    seen = seen - _drift(sent, texture, errors, weights, noise) * texture
    gain, offset, weights = fit_line(sent, seen)
    spread = np.average((sent - np.average(sent, weights=weights)) ** 2, weights=weights)
    uncertainty = np.sqrt((noise + CODING_BIAS**2) / spread)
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


def _drift(sent: Values, texture: Values, errors: Values, weights: Values, noise: float) -> float:
    """The levels by which a coder has lifted fine detail, as rounding in its predictions does.

    Left in, it tilts the line wherever detail goes with darkness, as with trees under a sky.
    """
    unexplained = texture - np.polyval(np.polyfit(sent, texture, 1, w=np.sqrt(weights)), sent)
    variance = np.average(unexplained**2, weights=weights) + noise / USUAL_DRIFT**2 + 1e-6
    return float(np.average(unexplained * errors, weights=weights) / variance)


def _spans(levels: Values) -> bool:
    return levels.size >= MIN_BLOCKS and bool(np.ptp(levels) >= MIN_SPAN)


def _blocks(match: Match, geometry: Geometry, valid: Region) -> Values:
    """For each usable block: its two means, its texture (0 to 1), and 1 if much is at 16 or 235."""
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
    thin, beside = (
        match.luma[::_THINNING, n:][:, : match.luma.shape[1] - 1 : _THINNING].copy() for n in (0, 1)
    )

    def mean(chosen: NDArray[np.bool_] | NDArray[np.uint8]) -> Values:
        return box_means(chosen.view(np.uint8), -(-rows // _THINNING), -(-columns // _THINNING))

    sent = match.sample.block_means.reshape(is_valid.shape)
    seen = box_means(match.luma, rows, columns)
    usable = is_valid & (mean((thin < 2) | (thin > 253)) < 0.1) & (sent >= 2) & (sent <= 253)
    at_limit = mean(((thin >= 15) & (thin <= 17)) | ((thin >= 234) & (thin <= 236))) > 0.2
    steps = mean(np.maximum(thin, beside) - np.minimum(thin, beside))
    return np.array([sent, seen, steps / (steps + 1), at_limit])[:, usable]
