"""ATIS-0100017 clauses 7 and 8, once the geometry is known: valid region, gain and offset."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from vidwatch.features.calibration import box_means, profiles
from vidwatch.features.valid_region import (
    DISPLAYED_BORDER,
    borders_of,
    find_borders,
    has_overscan,
    inside,
    least_borders,
)
from vidwatch.features.vqm_grid import made_even
from vidwatch.measure.calibration_match import Geometry, Match, Values
from vidwatch.region import Region

SAFETY_MARGIN = (1, 5, 1, 5)  # 7.1.2
MAX_BLANKED = 1 / 8  # of a side; a link that blanks more has a fault, which must stay in view

EPSILON = 1.0  # J.244's, for block means that were quantised
MIN_SPAN = 10
MIN_BLOCKS = 12
MAX_GAIN_UNCERTAINTY = 0.01
GAINS = (0.5, 2.0)
MAX_OFFSET = 100
GAIN_DEAD_BAND = 0.008
OFFSET_DEAD_BAND = 0.75
_THINNING = 4  # clipping is looked for in every fourth pixel of every fourth line


def valid_region(
    matches: Sequence[Match], geometry: Geometry, gain: float = 1, offset: float = 0
) -> Region:
    """In the source's pixels: what holds picture at both ends in at least one of the frames."""
    height, width = geometry.rows.source_size, geometry.columns.source_size
    sizes = np.array([height, width] * 2)
    least = least_borders(width, height)
    source = np.min([match.sample.borders for match in matches], axis=0)
    if has_overscan(width, height):
        # Bars come in pairs. Black that is far wider than that opposite belongs to the scene.
        source = np.minimum(source, np.roll(source, 2) + (DISPLAYED_BORDER * sizes).astype(int))
        source = np.where(
            source + np.roll(source, 2) > (sizes - least - np.roll(least, 2)) / 2, least, source
        )
        source = borders_of(made_even(inside(source, width, height)), width, height)

    (top, bottom), (left, right) = geometry.rows.covered(), geometry.columns.covered()
    start = np.maximum(source, borders_of(Region(top, left, bottom, right), width, height))
    found = []
    for match in matches:
        whole = (np.arange(size + 1) for size in match.luma.shape)
        rows, columns = (
            np.interp(axis.places(), np.arange(line.size), np.minimum(line, (line - offset) / gain))
            for axis, line in zip(geometry[:2], profiles(match.luma, *whole), strict=True)
        )
        found.append(find_borders(rows, columns, start))
    received = np.min(found, axis=0)
    received = np.where(received - start > MAX_BLANKED * sizes, start, received)
    if has_overscan(width, height):
        return made_even(inside(received + SAFETY_MARGIN, width, height))
    return inside(received, width, height)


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
    spread = np.average((sent - centre) ** 2, weights=weights) * sent.size / len(matches)
    uncertainty = np.sqrt(noise / spread)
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
    return levels.size >= MIN_BLOCKS and np.ptp(levels) >= MIN_SPAN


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
