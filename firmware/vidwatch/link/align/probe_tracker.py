"""Follows the delay frame by frame, from the probes of two ends that sample the same pixels.

A frame that does not fit its due one is held against the whole delay range. Each offset gathers
evidence whenever it fits better than the present one, and takes over when it has enough, so a
slip, a drift and a new delay are all one case.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import kernel, portable
from vidwatch.link.align.motion_search import remoteness
from vidwatch.link.align.ring import Header, Probes, Ring, Values
from vidwatch.link.align.scan import ScanTiming, due_frame
from vidwatch.link.align.states import Finding, Lock, find, is_locked
from vidwatch.link.stream.signature import PROBE_UNIT

GOOD_FIT = 6.0  # RMS probe error in luma levels; unrelated pictures give about 12
LARGEST_ERROR = 85  # probe units; a larger one says no more
CLEARLY = 0.15  # how much better one fit must be than another, as a share
FLOOR = 0.15  # keeps the share meaningful when a fit is near perfect
FADE = 0.03  # evidence lost with each frame that adds none
SLIP_EVIDENCE = 4.0  # one frame gives at most 1
LOCK_EVIDENCE = 6.0
NEAR = 6  # frames: as far as a synchroniser repeats or drops
BLANK = 0.95
UNMOVED = 1.0  # levels


class Fits(NamedTuple):
    """A frame's RMS probe error against each of a run of source frames; inf for a missing one."""

    first: int
    errors: Values


class Tracker(NamedTuple):
    """Its evidence is kept by how far a source frame lies from the due one."""

    lock: Lock
    timing: ScanTiming
    evidence: Values
    since: NDArray[np.int64]  # the frame at which each began to grow


@portable
def adopt(tracker: Tracker, offset: float) -> None:
    """Put another delay in use, or with NaN none."""
    lock = tracker.lock
    lock.has_delay, lock.offset = not np.isnan(offset), offset
    lock.changes += 1
    lock.slips += is_locked(lock) and lock.has_delay
    lock.against_earlier = lock.against_later = 0.0
    lock.has_rival = False
    tracker.evidence[:] = 0


@portable
def fit(source: Ring, probes: Probes, usable: Probes, first: int, count: int) -> Fits:
    return Fits(first, _fit(probes, usable, source.pictures, source.numbers, first, count))


@portable
def follow(
    tracker: Tracker, sent: Sequence[Header], frame: Header, fits: Fits, simultaneous: int
) -> None:
    """Weigh one frame's fits against the delay in use, and adopt a better one."""
    lock, seen, errors = tracker.lock, frame.symptoms, fits.errors
    # A converter can keep a frozen picture from ever being quite still.
    is_repeat = seen.still or (seen.calm and seen.motion < UNMOVED)
    lock.standing = lock.standing + 1 if is_repeat else 0
    if is_locked(lock) and lock.standing > NEAR:
        return  # a freeze fits ever longer delays, if the source stood still before it
    if not (seen.lost or seen.blank > BLANK or _least(errors, 0, errors.size) > GOOD_FIT):
        timing = tracker.timing
        due = due_frame(timing, lock.offset, frame.number) - fits.first if lock.has_delay else -1
        slack = int(timing.per > 1)  # across such a change, a guess may be half out
        is_tried = 0 <= due < errors.size
        is_near = is_tried and _least(errors, due - slack, due + slack + 1) <= GOOD_FIT
        if not (is_locked(lock) or is_near):
            adopt(tracker, 2 * _guess(timing, frame.number, fits, slack, simultaneous))
        elif is_tried and errors[due] < np.inf:
            _add_evidence(tracker, sent, frame.number, fits, due, is_repeat)
            rival = _rival(tracker.evidence, errors, due) if lock.has_rival else -1
            if rival >= 0:
                if is_locked(lock):
                    lock.slipped_at = tracker.since[(due - rival) % tracker.since.size]
                adopt(tracker, lock.offset + 2 * (due - rival))
            elif not is_locked(lock) and 0 < due < errors.size - 1:
                earlier, later, error = errors[due - 1], errors[due + 1], errors[due]
                lock.against_earlier = _against(lock.against_earlier, earlier, error, seen.still)
                lock.against_later = _against(lock.against_later, later, error, seen.still)
    if min(lock.against_earlier, lock.against_later) >= LOCK_EVIDENCE:
        find(lock, Finding.CONFIRMED)


@portable
def best_fit(due: int, fits: Fits) -> int:
    """Which source frame is shown: the due one, unless another fits clearly better."""
    errors, at = fits.errors, due - fits.first
    shown, near = at, _best(errors, at - NEAR, at + NEAR + 1)
    for rival in (near, _best(errors, 0, errors.size)):
        margin = CLEARLY if abs(rival - at) <= NEAR else 4 * CLEARLY
        is_plausible = abs(rival - at) <= NEAR or errors[rival] <= GOOD_FIT
        if is_plausible and _advantage(errors[shown], errors[rival]) > margin:
            shown = rival
    return fits.first + shown


@kernel
def least_error(
    source: tuple[Any, ...], probes: Probes, usable: Probes, first: int, count: int
) -> float:
    return _least(fit(Ring(*source), probes, usable, first, count).errors, 0, count)


@portable
def _guess(timing: ScanTiming, number: int, fits: Fits, slack: int, simultaneous: int) -> float:
    """In frames: the likeliest of the offsets that fit about as well as any."""
    limit = _least(fits.errors, 0, fits.errors.size) * (1 + CLEARLY)
    guess, nearest = 0.0, np.inf
    for candidate in range(fits.errors.size):
        offset = number * timing.sent / timing.per - fits.first - candidate
        distance = remoteness(offset + slack, simultaneous)
        if fits.errors[candidate] <= limit and distance < nearest:
            guess, nearest = offset, distance
    return guess


@portable
def _against(evidence: float, neighbours_error: float, error: float, is_repeat: bool) -> float:
    advantage = _advantage(neighbours_error, error) if neighbours_error < np.inf else 0.0
    is_clear = advantage > CLEARLY or (advantage < -CLEARLY and not is_repeat)
    return max(0.0, evidence + advantage) if is_clear else evidence


@portable
def _best(errors: Values, first: int, stop: int) -> int:
    best = max(0, first)
    for candidate in range(best + 1, min(stop, errors.size)):
        best = candidate if errors[candidate] < errors[best] else best
    return best


@portable
def _least(errors: Values, first: int, stop: int) -> float:
    return float(errors[_best(errors, first, stop)])


@portable
def _advantage(error: float, rival_error: float) -> float:
    return max(-1.0, min(1.0, (error - rival_error) / (min(error, rival_error) + FLOOR)))


@kernel
def _fit(
    probes: Probes, usable: Probes, ring: Probes, numbers: NDArray[np.int64], first: int, count: int
) -> Values:
    errors = np.full(count, np.inf)
    used = max(1, int(np.count_nonzero(usable)))
    slot = first % numbers.size
    for candidate in range(count):
        if first + candidate >= 0 and numbers[slot] == first + candidate:
            for picture in range(ring.shape[1]):
                other, total = ring[slot, picture], np.int32(0)
                for probe in range(probes.size):
                    up = np.uint8(probes[probe] - other[probe])
                    down = np.uint8(other[probe] - probes[probe])
                    size = np.int16(min(up, down, np.uint8(LARGEST_ERROR)) & usable[probe])
                    total = np.int32(total + np.int16(size * size))
                errors[candidate] = min(errors[candidate], PROBE_UNIT * np.sqrt(total / used))
        slot = slot + 1 if slot + 1 < numbers.size else 0
    return errors


@portable
def _add_evidence(
    tracker: Tracker, sent: Sequence[Header], number: int, fits: Fits, due: int, is_repeat: bool
) -> None:
    errors, evidence, has_rival = fits.errors, tracker.evidence, False
    for candidate in range(errors.size):
        slot = (due - candidate) % evidence.size
        gain = -1.0 if errors[candidate] > GOOD_FIT else _advantage(errors[due], errors[candidate])
        # A picture that the link itself repeated is no evidence for the offset that it fits.
        better = (fits.first + (candidate if gain > 0 else due)) % evidence.size
        if abs(gain) <= CLEARLY or (is_repeat and not sent[better].symptoms.still):
            gain = -FADE
        if evidence[slot] == 0:
            tracker.since[slot] = number
        evidence[slot] = max(0.0, evidence[slot] + gain)
        has_rival |= evidence[slot] > 0
    tracker.lock.has_rival = has_rival


@portable
def _rival(evidence: Values, errors: Values, due: int) -> int:
    """Who takes over, or -1: the best fit in the running, and of a loop's delays the nearest."""
    rival, most = -1, 0.0
    for candidate in range(errors.size):
        most = max(most, evidence[(due - candidate) % evidence.size])
    for distance in range(1, errors.size if most >= SLIP_EVIDENCE else 0):
        for candidate in (due - distance, due + distance):
            if not 0 <= candidate < errors.size:
                continue
            is_running = evidence[(due - candidate) % evidence.size] >= 0.7 * most
            if is_running and (rival < 0 or _advantage(errors[rival], errors[candidate]) > CLEARLY):
                rival = candidate
    return rival
