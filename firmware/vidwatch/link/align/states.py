"""The states of a link's lock, and all that moves it from one to another.

The probes give the delay exactly and at once, but only where both ends sample the same pixels.
Until calibration has seen to that, the standard's motion features have the last word: on a pan,
the probes would take a shifted picture for a late one.
"""

import enum

import numpy as np

from vidwatch.kernels.compile import portable


class LockState(enum.IntEnum):
    SEARCHING = enum.auto()  # any delay that is in use is only a guess
    NO_MATCH = enum.auto()  # nothing in the whole delay range resembles what arrives
    BY_MOTION = enum.auto()  # locked, and the probes cannot be believed yet
    LOCKED = enum.auto()  # and the probes follow each slip
    DOUBTING = enum.auto()  # locked, but the correction may no longer hold, so probes may mislead
    GIVEN = enum.auto()  # `compare` knows the delay, and it is not to be followed
    GIVEN_NO_MATCH = enum.auto()  # likewise, of two files that have nothing in common


class Finding(enum.IntEnum):
    CONFIRMED = enum.auto()  # the guess is right, by the probes or by the motion features
    OVERRULED = enum.auto()  # the motion features prefer another delay
    REGISTERED = enum.auto()  # both ends sample the same pixels
    UNLIKE = enum.auto()  # the searches keep finding nothing alike
    ALIKE = enum.auto()  # they have found something, or their failure proves nothing
    DAMAGED = enum.auto()  # for so long that the link may have moved the picture
    SETTLED = enum.auto()  # the damage has ended, or the correction has been checked
    LOST = enum.auto()  # frame numbers no longer tell the delay


_S, _F = LockState, Finding

# A finding that a state does not list leaves it as it is.
TRANSITIONS: dict[LockState, dict[Finding, LockState]] = {
    _S.SEARCHING: {_F.CONFIRMED: _S.LOCKED, _F.OVERRULED: _S.BY_MOTION, _F.UNLIKE: _S.NO_MATCH},
    _S.NO_MATCH: {
        _F.CONFIRMED: _S.LOCKED,
        _F.OVERRULED: _S.BY_MOTION,
        _F.ALIKE: _S.SEARCHING,
        _F.LOST: _S.SEARCHING,
    },
    _S.BY_MOTION: {_F.REGISTERED: _S.LOCKED, _F.DAMAGED: _S.DOUBTING, _F.LOST: _S.SEARCHING},
    _S.LOCKED: {_F.OVERRULED: _S.BY_MOTION, _F.DAMAGED: _S.DOUBTING, _F.LOST: _S.SEARCHING},
    _S.DOUBTING: {_F.SETTLED: _S.LOCKED, _F.LOST: _S.SEARCHING},
    _S.GIVEN: {},
    _S.GIVEN_NO_MATCH: {},
}
UNLOCKED = _S.SEARCHING.value, _S.NO_MATCH.value
FOLLOWING_PROBES = *UNLOCKED, _S.LOCKED.value
FIXED = _S.GIVEN.value, _S.GIVEN_NO_MATCH.value
UNMATCHED = _S.NO_MATCH.value, _S.GIVEN_NO_MATCH.value


class Lock:
    """A record of a lock, and of the delay that it holds."""

    state: int = LockState.SEARCHING
    has_delay: bool
    offset: float  # in fields, as a TimeMap has it
    changes: int  # of the delay; the offset also follows a converter's phase
    slips: int
    slipped_at: int = -(2**62)  # the first received frame of the last slip
    unlike: int  # searches that found nothing alike, less those that did
    is_fitting: bool  # by calibrated probes, so that no search is needed
    has_rival: bool  # some other delay has evidence for it
    # The evidence against the two neighbouring offsets.
    against_earlier: float
    against_later: float
    # Runs of frames, up to the latest.
    unfit: int
    clean: int
    missing: int
    standing: int
    reach: int  # the source frames that the delays span


_NEXT = np.array([[TRANSITIONS[state].get(each, state) for each in Finding] for state in LockState])


@portable
def find(lock: Lock, finding: Finding) -> None:
    lock.state = int(_NEXT[lock.state - 1, finding.value - 1])


@portable
def is_locked(lock: Lock) -> bool:
    return lock.state not in UNLOCKED


@portable
def excuse(lock: Lock) -> None:
    """A search that has failed proves nothing: its frames were late, blank or reshaped."""
    find(lock, Finding.ALIKE)
    lock.unlike = 0
