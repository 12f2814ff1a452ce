"""What a link does with the two fields of a frame: keeps them, merges them or exchanges them."""

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import lean_kernel, portable
from vidwatch.link.align.match import FrameMatch, fits_well
from vidwatch.link.align.ring import (
    FIRST_FIELD,
    SECOND_FIELD,
    Features,
    Probes,
    Ring,
    features_of,
    holds,
    pictures_of,
)
from vidwatch.link.align.scan import ScanTiming
from vidwatch.link.stream.frames import QUANTISER_POWER
from vidwatch.link.stream.signature import PROBE_UNIT

WRAPS = 12.0  # levels; a larger difference may have wrapped round
TELLING = 0.15  # of the source's field difference, beyond the quantiser's power, to say anything
REMEMBER_S = 2.0
LEAST_KEPT = 0.5  # of the source's field difference, on a link that keeps both fields
SWAPPED = 0.5
LEANING = 0.08  # fitted: more than coding gives a picture that is like both fields


class FieldTrend:
    """A record."""

    was_swapped: bool
    # Over the recent frames whose fields differed: how much of that was kept, and their number.
    kept: float
    frames: float
    is_telling: bool  # the latest frame
    # The last picture, its source frame, and how like the second field it is.
    last: int = -1
    last_shown: int = -1
    last_lateness: float
    wrongness: float


@portable
def is_deinterlaced(fields: FieldTrend) -> bool:
    return fields.frames >= 2 and abs(fields.kept) < LEAST_KEPT * fields.frames


@portable
def is_whole(fields: FieldTrend) -> bool:
    """Whether the latest frame can be taken to have the source's own lines."""
    return not is_deinterlaced(fields) and (fields.frames >= 2 or not fields.is_telling)


@portable
def weigh_fields(
    fields: FieldTrend, timing: ScanTiming, received: Features, shown: Features, match: FrameMatch
) -> None:
    fields.is_telling = False
    if not (shown.header.has_fields and received.header.has_fields and timing.frame_for_frame):
        return
    shared, power, _ = _products(received.fields, shown.fields)
    fields.is_telling = power > QUANTISER_POWER + TELLING
    if fields.is_telling and fits_well(match) and not received.symptoms.still:
        fading = 1 - 1 / (REMEMBER_S * timing.fps)
        fields.kept = fading * fields.kept + min(1.0, abs(shared) / (power - QUANTISER_POWER))
        fields.frames = fading * fields.frames + 1


@portable
def field_order(
    fields: FieldTrend, timing: ScanTiming, source: Ring, received: Features, match: FrameMatch
) -> float:
    """1 if the received fields are plainly in the wrong order, -1 if in the right one."""
    if timing.shows_fields and (timing.sent, timing.per) == (1, 2) and not timing.is_interlaced:
        return _order_of_pictures(fields, source, received, match)
    if not (received.header.has_fields and timing.is_interlaced and fits_well(match)):
        return 0.0
    shown = features_of(source, match.shown)
    has_neighbours = holds(source, match.shown - 1) and holds(source, match.shown + 1)
    if timing.frame_for_frame:
        if not shown.header.has_fields:
            return 0.0
        shared, power, seen = _products(received.fields, shown.fields)
        wrongness = -2 * shared / (power + seen + TELLING)
    elif timing.per == 1 and not timing.was_interlaced and has_neighbours:
        before, after = features_of(source, match.shown - 1), features_of(source, match.shown + 1)
        second = _less(_less(received.probes, received.fields), received.fields)
        wrongness = _leaning(second, before.probes, after.probes)
    else:
        return 0.0
    fields.was_swapped |= wrongness > SWAPPED
    return wrongness


@portable
def _order_of_pictures(
    fields: FieldTrend, source: Ring, received: Features, match: FrameMatch
) -> float:
    """A deinterlacer has made a picture of each field. Each two have one order."""
    sent, number = pictures_of(source, match.shown), received.header.number
    lateness = _leaning(received.probes, sent[SECOND_FIELD], sent[FIRST_FIELD])
    lateness, before = lateness if fits_well(match) else 0.0, fields.last_lateness
    is_second = fields.last == number - 1 and fields.last_shown == match.shown
    fields.last, fields.last_shown, fields.last_lateness = number, match.shown, lateness
    if not is_second:
        wrongness, fields.wrongness = fields.wrongness, 0.0
        return wrongness
    # Each picture must lean its own way: a repeated or a woven one says nothing.
    is_told = before * lateness < 0 and min(abs(before), abs(lateness)) > LEANING
    fields.wrongness = min(max(before - lateness, -1.0), 1.0) if is_told else 0.0
    return fields.wrongness


@portable
def _leaning(probes: Probes, one: Probes, other: Probes) -> float:
    """1 if they are plainly like the one picture, and -1 if like the other."""
    from_one, from_other = _less(probes, one), _less(probes, other)
    near, far = _products(from_one, from_one)[1], _products(from_other, from_other)[1]
    return (far - near) / (far + near + 4 * TELLING)


@portable
def _less(probes: Probes, others: Probes) -> Probes:
    difference = np.empty(probes.size, np.uint8)
    for n in range(probes.size):
        difference[n] = probes[n] - others[n]
    return difference


@lean_kernel
def _products(one: NDArray[np.uint8], other: NDArray[np.uint8]) -> tuple[float, float, float]:
    """The means of their product, of the other's square and of the one's."""
    shared = power = own = 0.0
    for n in range(one.size):
        a = max(-WRAPS, min(WRAPS, PROBE_UNIT * np.int8(one[n])))
        b = max(-WRAPS, min(WRAPS, PROBE_UNIT * np.int8(other[n])))
        shared, power, own = shared + a * b, power + b * b, own + a * a
    return shared / one.size, power / one.size, own / one.size
