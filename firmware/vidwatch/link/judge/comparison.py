"""Holds a received frame against the source frame that it has been paired with."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import portable
from vidwatch.link.align.aligner import align, is_clean
from vidwatch.link.align.match import FrameMatch, Sight, fits_well, is_alike, weigh_errors
from vidwatch.link.align.probe_tracker import GOOD_FIT, Tracker
from vidwatch.link.align.ring import Features, Ring, Values, features_of, holds
from vidwatch.link.align.scan import due_frame, position
from vidwatch.link.align.states import UNMATCHED, is_locked
from vidwatch.link.conversion.clipping import Clipping, unclip
from vidwatch.link.conversion.fields import FieldTrend, field_order, is_whole, weigh_fields
from vidwatch.link.stream.psnr import coefficients_mse
from vidwatch.link.stream.signature import DETAIL

UNFIT_S = 1.5  # after so long, a wrong picture may be a link that has been moved or re-levelled
NEAR_GAP_S = 1.0  # within which a slip is put down to frames that a capture has missed
TRIAL_EVERY_S = 0.5  # of the aspects, while the picture fits badly
POOR_FIT, POORER = 1.8, 2.0  # RMS probe error, and times the usual
SPARSE_FIT, SPARSE = 1.2, 2.5  # likewise, of a picture with so little in it that most probes fit
# Fitted: the share of a patch's detail that is error if a converter is one pixel out of place.
MISPLACED_SHARE = 0.1


class Measured:
    """A record of what J.240 measures under one of the source's plans."""

    plan: int  # its key
    is_usable: bool  # both ends have those pixels
    is_scattered: bool
    blocks: int
    levels: int
    step: float
    padding_gain: float


class Situation:
    """A record of how a link stands."""

    # What its comparator says before a batch.
    simultaneous: int
    is_current: bool  # the batch was taken under the present correction
    is_corrected: bool  # or is trusted to need none
    finds_conversions: bool
    is_aspect_rough: bool  # it has changed, and has not been calibrated since
    gap_until: int = -1  # the received frame until which a gap in its capture is recent
    blocky_percent: float
    measured: Measured
    # What its frames have shown.
    was_locked: bool
    wants_calibration: bool
    unfit: int  # frames in a row
    usual_error: float = POOR_FIT / POORER
    tried_error: float = math.inf  # at the last trial of the aspects
    trial_due: int


class Comparison:
    """A record of what has been found of one frame."""

    match: FrameMatch
    due_s: float  # the source's capture times of its two frames
    shown_s: float
    is_moving: bool  # and fits well, so that it tells the delay
    is_realigned: bool  # so the frames before it were held against the wrong pictures
    slip: int  # source frames by which the delay has just been found to have grown
    was_locked: bool
    locked: bool  # else the match is only a guess, as between two stills
    due: int = -1  # the source frame, if the delay is sure
    is_slight: bool  # its misfit
    registered: bool  # both ends sample the same pixels, so the probes can be believed
    no_match: bool  # there is no lock, and no source frame resembles it
    excused: bool  # it cannot be compared, through no fault of the link
    near_gap: bool  # one end's capture has lately missed frames
    mse: float = math.nan
    field_order: float  # 1 if plainly wrong, -1 if plainly right


class Context(NamedTuple):
    """All that a frame is compared with."""

    situation: Situation
    tracker: Tracker
    source: Ring
    gaps: NDArray[np.int64]  # the first and the stop of each run that the source's capture missed
    sight: Sight
    clipping: Clipping
    overlap: Values
    fields: FieldTrend
    # Of each probe of the present frame.
    errors: Values  # against the source frame that it shows; 0 where it is not usable
    slack: Values  # what a converter's clipping of colours may have left


@portable
def pair_frame(context: Context, frame: Features, texture: Values, found: Comparison) -> None:
    situation, tracker, source = context.situation, context.tracker, context.source
    lock, timing, number = tracker.lock, tracker.timing, frame.header.number
    changes, had_delay, offset = lock.changes, lock.has_delay, lock.offset
    due = due_frame(timing, offset, number) if had_delay else -1
    context.clipping.spoils_psnr = False
    if holds(source, due):
        unclip(context.clipping, context.overlap, timing, frame, features_of(source, due), texture)
    sight, is_corrected = context.sight, situation.is_current and situation.is_corrected
    align(
        tracker,
        source,
        frame,
        sight,
        situation.simultaneous,
        is_corrected,
        found.match,
        context.errors,
    )
    context.slack[:] = 0
    found.is_realigned, found.was_locked = lock.changes != changes, situation.was_locked
    if found.is_realigned and had_delay and lock.has_delay:
        found.slip = round(position(timing, offset, number) - position(timing, lock.offset, number))


@portable
def weigh_again(context: Context, match: FrameMatch) -> None:
    """A matrix's share has been taken from the errors. A gap to the due one's is a freeze."""
    unexplained = match.due_error**2 - match.error**2
    weigh_errors(match, context.errors, context.sight.usable)
    match.due_error = math.sqrt(max(0.0, unexplained + match.error**2))


@portable
def is_trial_due(context: Context, frame: Features, found: Comparison) -> bool:
    """The first frame that fits badly is tried under every aspect before it is judged."""
    situation, match = context.situation, found.match
    number, fps = frame.header.number, context.tracker.timing.fps
    limit = max(POOR_FIT, POORER * situation.usual_error)
    found.is_slight = match.exists and match.core <= limit and match.error <= POORER * limit
    if found.is_slight:
        situation.usual_error += (match.core - situation.usual_error) / fps
        if match.error <= max(SPARSE_FIT, SPARSE * situation.usual_error):
            situation.trial_due = min(situation.trial_due, number + 3)
            return False
    # A trial that was spent on a poorly coded frame must not hide a change just after it.
    error = match.core if match.exists else GOOD_FIT
    is_due = number >= situation.trial_due or error > POORER * situation.tried_error
    if frame.symptoms.empty or not (is_due and situation.finds_conversions):
        return False
    situation.tried_error, situation.trial_due = error, number + round(TRIAL_EVERY_S * fps)
    return True


@portable
def compare_frame(context: Context, frame: Features, texture: Values, found: Comparison) -> None:
    situation, match, number = context.situation, found.match, frame.header.number
    lock, timing, seen = context.tracker.lock, context.tracker.timing, frame.symptoms
    found.locked = situation.was_locked = is_locked(lock)
    found.due = due_frame(timing, lock.offset, number) if found.locked and lock.has_delay else -1
    found.registered = situation.is_current and (situation.is_corrected or is_clean(lock, timing))
    found.no_match, found.near_gap = lock.state in UNMATCHED, number <= situation.gap_until
    if not match.exists:
        return
    due, shown = features_of(context.source, match.due), features_of(context.source, match.shown)
    found.due_s, found.shown_s = due.header.time_s, shown.header.time_s
    found.is_moving = fits_well(match) and not (seen.still or shown.symptoms.still)
    for n in range(context.slack.size if situation.is_aspect_rough else 0):
        context.slack[n] = math.sqrt(MISPLACED_SHARE * texture[DETAIL, n] + context.slack[n] ** 2)
    weigh_fields(context.fields, timing, frame, shown, match)
    has_same_lines = timing.has_psnr and is_whole(context.fields) and not match.blend
    is_disturbed = context.clipping.spoils_psnr or situation.is_aspect_rough
    if found.registered and has_same_lines and not is_disturbed:
        found.mse = _mse(situation.measured, due, frame)
    is_unfit = is_alike(match) and not fits_well(match) and not seen.lost
    situation.unfit = situation.unfit + 1 if is_unfit else 0
    situation.wants_calibration |= situation.unfit == round(UNFIT_S * timing.fps)
    # The sender's own capture had lost packets of the picture, or missed it.
    found.excused = (due.symptoms.damaged and not (seen.lost or seen.still)) or (
        match.core > POOR_FIT and _was_missed(context.gaps, match.due, 0)
    )
    found.near_gap |= _was_missed(context.gaps, match.due, round(NEAR_GAP_S * timing.sent_fps))
    found.field_order = field_order(context.fields, timing, context.source, frame, match)


@portable
def _mse(measured: Measured, source: Features, received: Features) -> float:
    """NaN if the two cannot be compared."""
    sent, seen, blocks = source.header, received.header, measured.blocks
    have_both = sent.has_coefficients and seen.has_coefficients and sent.blocks == seen.blocks
    is_in_step = seen.sequence == sent.sequence or not measured.is_scattered
    has_room = blocks <= min(source.coefficients.size, received.coefficients.size)
    if not (measured.is_usable and have_both and is_in_step and has_room):
        return math.nan
    ends = source.coefficients[:blocks], received.coefficients[:blocks]
    return coefficients_mse(*ends, measured.step, measured.levels, measured.padding_gain)


@portable
def _was_missed(gaps: NDArray[np.int64], number: int, within: int) -> bool:
    is_missed = False
    for n in range(len(gaps)):
        is_missed |= gaps[n, 0] - within <= number < gaps[n, 1] + within
    return is_missed
