"""The states of a link's lock, and all that moves it from one to another.

The probes give the delay exactly and at once, but only where both ends sample the same pixels.
Until calibration has seen to that, the standard's motion features have the last word: on a pan,
the probes would take a shifted picture for a late one.
"""

import enum


# Both are looked up many times a frame, and the hash of a plain Enum is a call to Python.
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
UNLOCKED = frozenset({_S.SEARCHING, _S.NO_MATCH})
FOLLOWING_PROBES = UNLOCKED | {_S.LOCKED}
FIXED = frozenset({_S.GIVEN, _S.GIVEN_NO_MATCH})
UNMATCHED = frozenset({_S.NO_MATCH, _S.GIVEN_NO_MATCH})
