"""Pairs a received frame with its source frame, and moves the lock by what that shows."""

import numpy as np

from vidwatch.kernels.compile import portable
from vidwatch.link.align.match import FrameMatch, Sight, match_frame
from vidwatch.link.align.probe_tracker import (
    GOOD_FIT,
    NEAR,
    Fits,
    Tracker,
    adopt,
    best_fit,
    fit,
    follow,
)
from vidwatch.link.align.ring import Features, Probes, Ring, Values, holds
from vidwatch.link.align.scan import ScanTiming, due_frame, position
from vidwatch.link.align.states import (
    FIXED,
    FOLLOWING_PROBES,
    UNMATCHED,
    Finding,
    Lock,
    excuse,
    find,
    is_locked,
)

SEARCH_AFTER_S = 2.0  # without a good fit, on a link that is locked and calibrated
UNLOCK_AFTER_S = 1.0  # without the source frame that is due
CLOSE_FIT = 2.0  # RMS probe error; no other delay need be tried, or waited for
CLEAN_FIT, CLEAN_PEAK, CLEAN_S = 1.4, 3.0, 1.0  # without the worst few probes
PHASE_GAIN = 0.1  # how fast the delay follows a converter's cadence


@portable
def is_clean(lock: Lock, timing: ScanTiming) -> bool:
    """Whether the probes have agreed so well that the link can have moved nothing."""
    return lock.clean >= CLEAN_S * timing.fps


@portable
def unlock(tracker: Tracker) -> None:
    find(tracker.lock, Finding.LOST)
    adopt(tracker, np.nan)
    tracker.lock.clean = tracker.lock.unlike = 0


@portable
def align(
    tracker: Tracker,
    source: Ring,
    frame: Features,
    sight: Sight,
    simultaneous: int,
    is_calibrated: bool,
    match: FrameMatch,
    errors: Values,
) -> None:
    """Fill `match`, and the `errors` of its probes. No delay would give `simultaneous`."""
    lock, timing, number = tracker.lock, tracker.timing, frame.header.number
    fits = _fit_near_or_far(tracker, source, number, frame.probes, sight.usable)
    if is_calibrated or is_clean(lock, timing):
        find(lock, Finding.REGISTERED)
    if lock.state in FOLLOWING_PROBES:
        follow(tracker, source.headers, frame.header, fits, simultaneous)

    due = due_frame(timing, lock.offset, number) if lock.has_delay else -1
    match.exists = 0 <= due - fits.first < fits.errors.size and holds(source, due)
    if match.exists:
        _choose(tracker, frame, due, fits, match)
        match_frame(source, frame, sight, timing.shows_fields or not timing.is_even, match, errors)
        _note_fit(lock, timing, match, frame.symptoms.empty)
    lock.missing = 0 if match.exists else lock.missing + 1
    if lock.missing > UNLOCK_AFTER_S * timing.fps and lock.has_delay and lock.state not in FIXED:
        unlock(tracker)
    lock.is_fitting = is_calibrated and lock.unfit < SEARCH_AFTER_S * timing.fps


@portable
def _fit_near_or_far(
    tracker: Tracker, source: Ring, number: int, probes: Probes, usable: Probes
) -> Fits:
    """Only the frames near the due one are tried, for as long as that one fits."""
    lock, oldest = tracker.lock, source.newest - tracker.lock.reach
    if is_locked(lock) and lock.has_delay and not lock.has_rival:
        due = due_frame(tracker.timing, lock.offset, number)
        if oldest <= due <= source.newest:
            near = fit(source, probes, usable, due - NEAR, 2 * NEAR + 1)
            if min(near.errors[NEAR - 1], near.errors[NEAR], near.errors[NEAR + 1]) <= CLOSE_FIT:
                return near
    return fit(source, probes, usable, oldest, lock.reach + 1)


@portable
def _choose(tracker: Tracker, frame: Features, due: int, fits: Fits, match: FrameMatch) -> None:
    lock, timing, shown = tracker.lock, tracker.timing, best_fit(due, fits)
    is_either_due = timing.per > 1 and abs(shown - due) <= 1
    # A converter shows the nearer of two frames, or its neighbour.
    match.due, match.shown = shown if is_either_due else due, shown
    match.due_error = fits.errors[match.due - fits.first]
    if is_either_due and match.due_error <= GOOD_FIT and not frame.symptoms.still:
        behind = position(timing, lock.offset, frame.header.number) - shown
        lock.offset += 2 * (PHASE_GAIN * behind)


@portable
def _note_fit(lock: Lock, timing: ScanTiming, match: FrameMatch, is_empty: bool) -> None:
    lock.unfit = 0 if min(match.due_error, match.error) <= GOOD_FIT else lock.unfit + 1
    if not is_clean(lock, timing):
        fits_cleanly = match.core <= CLEAN_FIT and match.peak <= CLEAN_PEAK
        lock.clean = lock.clean + (not is_empty) if fits_cleanly else 0
    if lock.state in UNMATCHED and match.error <= CLOSE_FIT and not is_empty:
        excuse(lock)  # the programme is back, though its delay is not yet certain
