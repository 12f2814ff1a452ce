"""All that damage is judged from, for each frame of a batch.

Levels are luma on the 8-bit scale, and powers are their squares.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import portable
from vidwatch.kernels.records import or_zero
from vidwatch.link.align.match import is_alike
from vidwatch.link.align.ring import WOVEN, Features, Probes, Values, features_of
from vidwatch.link.judge.comparison import Comparison, Context
from vidwatch.link.judge.parameters import WRAPPING_MOTION
from vidwatch.link.stream.signature import DETAIL, MOTION
from vidwatch.picture.motion import TI2

Grid = NDArray[np.float64]  # a value for each probe, by row and column

MOST_READINGS = 8  # in a batch
# A reading's grids: each probe's error; the received patch's variance within a cell, and the power
# of its pixels' change; and the error that a converter may have left.
ERRORS, DETAILS, MOTIONS, SLACK = range(4)
# Its probes: 255 for each that is usable; the source's; those of the difference between its fields;
# and the same, where a converter has had to make up lines. A plane that it lacks is all 0.
USABLE, SENT, SENT_FIELDS, LOST_FIELDS = range(4)


class WholeFrame:
    """A record."""

    error: float  # the RMS of the probes' errors
    core: float  # the same without the worst few
    due_error: float  # against the frame that is due, which may not be the one that is shown
    mse: float  # NaN without one
    seen_change: float  # TI2
    shown_change: float
    seen_motion: float
    shown_motion: float
    blockier: float
    has_lost_fields: bool
    is_telling: bool  # of the link's noise
    is_flagged: bool  # as damaged, by its stream or decoder


class ProbeReading(NamedTuple):
    grids: Grid
    probes: Probes
    whole: WholeFrame


@portable
def read_probes(
    context: Context,
    frame: Features,
    texture: Values,
    found: Comparison,
    is_blending: bool,
    to: ProbeReading,
) -> None:
    timing, match, (grids, probes, whole) = context.tracker.timing, found.match, to
    shown, seen = features_of(context.source, match.shown), frame.symptoms
    lost, sent = frame if timing.by_first_field else shown, shown.symptoms
    is_one_field = timing.by_first_field or timing.shows_fields or match.picture != WOVEN
    has_fields, has_lost = shown.header.has_fields, is_one_field and lost.header.has_fields
    for y in range(grids.shape[1]):
        for x in range(grids.shape[2]):
            n = y * grids.shape[2] + x
            # Probes wrap round, so the mix of two that are far apart cannot be worked out.
            is_sound = not is_blending or texture[MOTION, n] < WRAPPING_MOTION
            grids[ERRORS, y, x], grids[SLACK, y, x] = context.errors[n] * is_sound, context.slack[n]
            grids[DETAILS, y, x], grids[MOTIONS, y, x] = texture[DETAIL, n], texture[MOTION, n]
            probes[USABLE, y, x] = context.sight.usable[n] * is_sound
            probes[SENT, y, x] = shown.probes[n]
            probes[SENT_FIELDS, y, x] = shown.fields[n] * has_fields
            probes[LOST_FIELDS, y, x] = lost.fields[n] * has_lost
    whole.error, whole.core, whole.due_error = match.error, match.core, match.due_error
    whole.seen_change, whole.shown_change = _change(frame.motion), _change(shown.motion)
    whole.mse, whole.seen_motion, whole.shown_motion = found.mse, seen.motion, sent.motion
    whole.blockier = or_zero(seen.blockiness) - or_zero(sent.blockiness)
    whole.has_lost_fields, whole.is_flagged = has_lost, seen.damaged
    whole.is_telling = is_alike(match) and not (seen.lost or seen.empty)


@portable
def _change(motion: Values) -> float:
    return float(motion[0, TI2] + motion[1, TI2]) / 2
