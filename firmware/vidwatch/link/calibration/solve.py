"""ATIS-0100017 clause 9: geometry, then the valid region, then levels; and the median of scenes.

Every step may answer "cannot tell yet". A wrong correction would raise false alarms until the next
calibration, while a late one costs only a few seconds.
"""

import statistics
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from vidwatch.frame import VideoFormat
from vidwatch.link.calibration.correction import Correction
from vidwatch.link.calibration.fields import SampledFrame, fit_fields
from vidwatch.link.calibration.levels import gain_and_offset
from vidwatch.link.calibration.match import Geometry, Match
from vidwatch.link.calibration.plausibility import agreeing, settled
from vidwatch.link.calibration.region import Edges
from vidwatch.link.calibration.sample import Sample, SampleLayout, take_sample
from vidwatch.link.calibration.search import losses, search
from vidwatch.region import Region

__all__ = ["MAX_SIGHTINGS", "SampledFrame", "calibrate", "combine", "warm_up"]

MIN_SIGHTINGS = 2
MAX_SIGHTINGS = 10  # older ones are not looked at
MIN_SIDE = 48
MIN_BANDS = 16

MIN_CONTRAST = 2.0  # standard deviation of a frame's pixels
MIN_CHANGE = 1.0  # levels, in some band or block, or else the picture is a still


def calibrate(
    sampled: Sequence[SampledFrame],
    source: VideoFormat,
    received: VideoFormat,
    guess: Correction | None = None,
) -> Correction | None:
    """What the link does, from frames a second or more apart, oldest first; None if unsure."""
    sampled = _usable(sampled, source, received)
    if not _can_tell([s.sample for s in sampled]):
        return None
    guess = guess or Correction.nominal(source, received)
    nominal = Geometry(guess.rows(source, received), guess.columns(source, received))
    fit = fit_fields if source.interlaced or received.interlaced else _fit_frames
    if (found := fit(sampled, nominal)) is None:
        return None
    matches, rough, pairing = found
    matches, rough = agreeing(matches, rough)
    if 2 * len(matches) < len(sampled) or not _can_tell([m.sample for m in matches]):
        return None
    geometry = settled(matches, rough)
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
    sampled: Sequence[SampledFrame], source: VideoFormat, received: VideoFormat
) -> list[SampledFrame]:
    """The newest that have these formats, one layout, and a picture at both ends."""
    if not sampled or min(source.width, source.height, received.width, received.height) < MIN_SIDE:
        return []
    layout, shape = sampled[-1].sample.layout, (received.height, received.width)
    if (layout.width, layout.height) != (source.width, source.height):
        return []
    usable = [
        s
        for s in sampled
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
    sampled: Sequence[SampledFrame], nominal: Geometry
) -> tuple[list[Match], Geometry, None] | None:
    matches = [Match(s.sample, s.luma, nominal) for s in sampled]
    fit = search(matches, nominal)
    return (matches, fit.geometry, None) if fit else None


def warm_up() -> None:
    """Compile every kernel of calibration."""
    format = VideoFormat(MIN_SIDE, MIN_SIDE, Fraction(25))
    luma = np.zeros((MIN_SIDE, MIN_SIDE), np.uint8)
    sample = take_sample(luma, SampleLayout(MIN_SIDE, MIN_SIDE, 1, 10, 16), 0)
    geometry = Geometry(Correction().rows(format, format), Correction().columns(format, format))
    losses(matches := [Match(sample, luma, geometry)], geometry)
    search(matches, geometry)
