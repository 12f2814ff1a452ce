"""ATIS-0100017 clause 9: geometry, then the valid region, then levels; and the median of scenes.

Every step may answer "cannot tell yet". A wrong correction would raise false alarms until the next
calibration, while a late one costs only a few seconds.
"""

import statistics
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from vidwatch.features.calibration import Layout, Sample, take_sample
from vidwatch.features.correction import Axis, Correction
from vidwatch.frame import VideoFormat
from vidwatch.measure.calibration_fields import Sighting, fit_fields
from vidwatch.measure.calibration_levels import gain_and_offset
from vidwatch.measure.calibration_match import Geometry, Match
from vidwatch.measure.calibration_region import Edges
from vidwatch.measure.calibration_search import (
    SHIFTS,
    SIGNIFICANT,
    flattened,
    is_better,
    losses,
    refine,
    search,
    uncertainty,
)
from vidwatch.region import Region

__all__ = ["MAX_SIGHTINGS", "Sighting", "calibrate", "combine", "warm_up"]

MIN_SIGHTINGS = 2
MAX_SIGHTINGS = 10  # older ones are not looked at
MIN_SIDE = 48
MIN_BANDS = 16

MIN_CONTRAST = 2.0  # standard deviation of a frame's pixels
MIN_CHANGE = 1.0  # levels, in some band or block, or else the picture is a still
MIN_PIXEL_MATCH = 0.6  # correlations
MIN_PROFILE_MATCH = 0.35

SCALE_TOLERANCE = 0.002  # 6.4
DEAD_STRETCH = (0.4, 0.7)  # pixels at the edge; a scaler keeps sizes even, so its least is 1


def calibrate(
    sightings: Sequence[Sighting], source: VideoFormat, received: VideoFormat
) -> Correction | None:
    """What the link does, from frames a second or more apart, oldest first; None if unsure."""
    sightings = _usable(sightings, source, received)
    if not _can_tell([s.sample for s in sightings]):
        return None
    guess = Correction.nominal(source, received)
    nominal = Geometry(guess.rows(source, received), guess.columns(source, received))
    fit = fit_fields if source.interlaced or received.interlaced else _fit_frames
    if (found := fit(sightings, nominal)) is None:
        return None
    matches, rough, pairing = found
    matches, rough = _consensus([m for m in matches if _is_alike(m, rough)], rough)
    if 2 * len(matches) < len(sightings) or not _can_tell([m.sample for m in matches]):
        return None
    geometry = _settled(matches, rough)
    if geometry is None:
        return None
    edges = Edges(matches, geometry)
    levels = gain_and_offset(matches, geometry, edges.valid_region(1, 0))
    if levels is None:
        return None

    rows, columns, swap = geometry
    moved_lines = float(rows.places()[0])
    if rows.scale == 1:
        swap = round(moved_lines) % 2
    return Correction(
        shift_x=round(columns.shift, 2),
        shift_y=round(rows.shift, 2),
        scale_x=columns.scale,
        scale_y=rows.scale,
        gain=levels[0],
        offset=levels[1],
        valid_region=edges.valid_region(*levels),
        unblanked=edges.unblanked(*levels),
        early_field=pairing.early ^ (swap or 0) if pairing else None,
        delay_step=pairing.delay_step if pairing else 0,
        field_swap=None if rows.scale == 1 else swap,
    )


def combine(results: Sequence[Correction]) -> Correction:
    """The median of each figure over scenes, oldest first, and all that was valid in any of them.

    Of an even number the oldest is left out, as a mean of two would undo the dead bands.
    """
    newest = results[-1]
    alike = [
        r
        for r in results
        if (r.early_field, r.field_swap) == (newest.early_field, newest.field_swap)
    ]
    odd = alike[1 - len(alike) % 2 :]
    return replace(
        newest,
        shift_x=statistics.median(r.shift_x for r in odd),
        shift_y=statistics.median(r.shift_y for r in odd),
        scale_x=statistics.median(r.scale_x for r in odd),
        scale_y=statistics.median(r.scale_y for r in odd),
        gain=statistics.median(r.gain for r in odd),
        offset=statistics.median(r.offset for r in odd),
        valid_region=_union([r.valid_region for r in alike]),
        # A dark scene cannot show that an edge was blanked, so one that does is believed.
        unblanked=_union([r.unblanked for r in alike]),
    )


def _union(known: Sequence[Region | None]) -> Region | None:
    regions = [region for region in known if region]
    if not regions:
        return None
    return Region(
        min(r.top for r in regions),
        min(r.left for r in regions),
        max(r.bottom for r in regions),
        max(r.right for r in regions),
    )


def _usable(
    sightings: Sequence[Sighting], source: VideoFormat, received: VideoFormat
) -> list[Sighting]:
    """The newest that have these formats, one layout, and a picture at both ends."""
    if (
        not sightings
        or min(source.width, source.height, received.width, received.height) < MIN_SIDE
    ):
        return []
    layout, shape = sightings[-1].sample.layout, (received.height, received.width)
    if (layout.width, layout.height) != (source.width, source.height):
        return []
    usable = [
        s
        for s in sightings
        if s.sample.layout == layout
        and all(luma is None or luma.shape == shape for luma in s[1:])
        and min(s.sample.pixels.std(), s.luma[::16, ::16].std()) >= MIN_CONTRAST
    ]
    return usable[-MAX_SIGHTINGS:] if min(layout.shape(layout.band)) >= MIN_BANDS else []


def _can_tell(samples: Sequence[Sample]) -> bool:
    """Not from a still: one picture may mislead, however often it is seen (6.4)."""
    means = [np.concatenate([s.row_profile, s.column_profile, s.block_means]) for s in samples]
    return len(means) >= MIN_SIGHTINGS and np.ptp(means, axis=0).max() > MIN_CHANGE


def _fit_frames(
    sightings: Sequence[Sighting], nominal: Geometry
) -> tuple[list[Match], Geometry, None] | None:
    matches = [Match(s.sample, s.luma, nominal) for s in sightings]
    fit = search(matches, nominal)
    return (matches, fit.geometry, None) if fit else None


def _is_alike(match: Match, geometry: Geometry) -> bool:
    match.look(geometry)
    pixels, *profiles = match.compare(geometry)
    arrived = ~np.isnan(pixels.seen)
    if 2 * arrived.sum() < arrived.size:
        return False
    sent, seen = (x[arrived] - x[arrived].mean() for x in (pixels.sent, pixels.seen))
    return bool(
        sent @ seen > MIN_PIXEL_MATCH * np.linalg.norm(sent) * np.linalg.norm(seen)
    ) and all(flattened(p.sent) @ flattened(p.seen) > MIN_PROFILE_MATCH for p in profiles)


def _consensus(matches: Sequence[Match], geometry: Geometry) -> tuple[list[Match], Geometry]:
    """Keep the majority that agree on the shift. In a pan, a late frame looks like a moved one."""
    if not matches:
        return [], geometry
    own = [refine([match], geometry, SHIFTS) for match in matches]
    shifts = np.array([fit.values[list(SHIFTS)] for fit in own])
    doubts = np.array([uncertainty([m], fit, SHIFTS) for m, fit in zip(matches, own, strict=True)])
    middle = np.median(shifts, axis=0)
    agrees = (np.abs(shifts - middle) < 0.4 + SIGNIFICANT * doubts).all(axis=1)
    unmoved = (np.abs(shifts) < 0.25).all(axis=1)
    if 2 * agrees.sum() <= agrees.size or (np.abs(middle).max() > 0.5 and unmoved[~agrees].any()):
        return [], geometry
    kept = [matches[n] for n in np.flatnonzero(agrees)]
    values = geometry.values
    values[list(SHIFTS)] = middle
    return kept, refine(kept, geometry.at(values))


def _settled(matches: Sequence[Match], geometry: Geometry) -> Geometry | None:
    """With its dead bands applied; None unless the frames pin all four values down."""
    least = losses(matches, geometry)
    for move in 2 * np.concatenate([np.eye(4)[list(SHIFTS)], -np.eye(4)[list(SHIFTS)]]):
        if not is_better(least, losses(matches, geometry.at(geometry.values + move))):
            return None
    free, axes = list(SHIFTS), []
    doubts = SIGNIFICANT * uncertainty(matches, geometry).reshape(2, 2)
    for n, (axis, (shift_doubt, stretch_doubt)) in enumerate(
        zip(geometry[:2], doubts, strict=True)
    ):
        half = axis.source_size / 2
        tolerance = max(DEAD_STRETCH[0], SCALE_TOLERANCE * half)
        if shift_doubt > 1 or stretch_doubt > tolerance:
            return None
        usual = min(1.0, axis.received_size / axis.source_size, key=lambda s: abs(s - axis.scale))
        if abs(usual - axis.scale) * half < min(tolerance, DEAD_STRETCH[1] + stretch_doubt):
            axes.append(replace(axis, scale=usual))
        else:
            axes.append(axis)
            free.append(2 * n + 1)
    fit = refine(matches, Geometry(axes[0], axes[1], geometry.field_swap), free)
    rows, columns = (
        _snapped(axis, fitted, is_usual=2 * n + 1 not in free)
        for n, (axis, fitted) in enumerate(zip(axes, fit[:2], strict=True))
    )
    return Geometry(rows, columns, geometry.field_swap)


def _snapped(axis: Axis, fitted: Axis, *, is_usual: bool) -> Axis:
    """A picture that keeps its size moves by whole pixels, so that it need not be interpolated."""
    if not is_usual:
        return replace(fitted, scale=round(fitted.scale, 5))
    if axis.scale == 1:
        odd_half = (axis.received_size - axis.source_size) / 2 % 1
        return replace(axis, shift=round(fitted.shift - odd_half) + odd_half)
    return replace(axis, shift=0.0 if abs(fitted.shift) < 0.1 else fitted.shift)


def warm_up() -> None:
    """Compile every kernel of calibration."""
    format = VideoFormat(MIN_SIDE, MIN_SIDE, Fraction(25))
    luma = np.zeros((MIN_SIDE, MIN_SIDE), np.uint8)
    sample = take_sample(luma, Layout(MIN_SIDE, MIN_SIDE, 1, 10, 16), 0)
    geometry = Geometry(Correction().rows(format, format), Correction().columns(format, format))
    losses([Match(sample, luma, geometry)], geometry)
