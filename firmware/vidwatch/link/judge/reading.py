"""All that damage is judged from, for one frame. It holds nothing of the frames before."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidwatch.link.align.match import FrameMatch
from vidwatch.link.align.ring import WOVEN
from vidwatch.link.align.scan import ScanConversion
from vidwatch.link.judge.parameters import WRAPPING_MOTION
from vidwatch.link.stream.features import FrameFeatures
from vidwatch.link.stream.signature import DETAIL, MOTION
from vidwatch.picture.analyser import Symptoms
from vidwatch.picture.motion import TI2

Grid = NDArray[np.float64]  # a value for each probe, by row and column
Probes = NDArray[np.uint8]  # likewise, as they are sent


class ProbeReading(NamedTuple):
    """Levels are luma on the 8-bit scale, and powers are their squares."""

    errors: Grid
    usable: Probes  # 255 or 0
    sent: Probes
    sent_fields: Probes | None  # of the difference between the source's fields
    lost_fields: Probes | None  # the same, where a converter has had to make up lines
    detail: Grid  # the received patch's variance within a cell
    motion: Grid  # and the power of its pixels' change
    error: float  # the RMS of `errors`
    core: float  # the same without the worst few
    due_error: float  # against the frame that is due, which may not be the one that is shown
    is_alike: bool
    mse: float | None
    seen: Symptoms
    shown: Symptoms
    seen_change: float  # TI2
    shown_change: float
    slack: Grid | None = None  # the error that a converter's clipping of colours may have left


def read_probes(
    scan: ScanConversion,
    match: FrameMatch,
    received: FrameFeatures,
    usable: NDArray[np.uint8],
    texture: NDArray[np.float64],
    mse: float | None,
) -> ProbeReading:
    shown, grid = match.shown, received.plan.probe_grid
    lost = None
    if scan.by_first_field:
        lost = received.fields
    elif scan.shows_fields or match.picture != WOVEN:
        lost = shown.fields
    return ProbeReading(
        errors=match.errors.reshape(grid),
        usable=usable.reshape(grid),
        sent=shown.probes.reshape(grid),
        sent_fields=None if shown.fields is None else shown.fields.reshape(grid),
        lost_fields=None if lost is None else lost.reshape(grid),
        detail=texture[DETAIL].reshape(grid),
        motion=texture[MOTION].reshape(grid),
        error=match.error,
        core=match.core,
        due_error=match.due_error,
        is_alike=match.alike,
        mse=mse,
        seen=received.symptoms,
        shown=shown.symptoms,
        seen_change=_change(received),
        shown_change=_change(shown),
        slack=None if match.slack is None else match.slack.reshape(grid),
    )


def without_blends(reading: ProbeReading) -> ProbeReading:
    """Probes wrap round, so the mix of two that are far apart cannot be worked out."""
    is_slow = reading.motion < WRAPPING_MOTION
    return reading._replace(errors=reading.errors * is_slow, usable=reading.usable * is_slow)


def _change(features: FrameFeatures) -> float:
    """The mean of the fields, of which there are one or two."""
    return (features.motion.item(0, TI2) + features.motion.item(-1, TI2)) / 2
