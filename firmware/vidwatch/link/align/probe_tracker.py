"""Follows the delay frame by frame, from the probes of two ends that sample the same pixels.

A frame that does not fit its due one is held against the whole delay range. Each offset gathers
evidence whenever it fits better than the present one, and takes over when it has enough, so a
slip, a drift and a new delay are all one case.
"""

from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import kernel, lean_kernel
from vidwatch.link.align.motion_search import remoteness
from vidwatch.link.align.ring import FeatureRing
from vidwatch.link.stream.features import FrameFeatures
from vidwatch.link.stream.signature import PROBE_UNIT
from vidwatch.timeline import TimeMap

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


@dataclass(slots=True)
class ProbeFit:
    shown: int  # the source frame that the received one is most like
    error: float  # the RMS probe error against that frame
    due_error: float  # and against the frame that the delay makes due


class BetterDelay(NamedTuple):
    time_map: TimeMap
    since: int  # the first received frame that it fitted better


class ProbeTracker:
    """Its evidence is kept by how far a source frame lies from the due one."""

    def __init__(self, source: FeatureRing, rate: Fraction) -> None:
        self.has_rival = False  # some other delay has evidence for it
        self._source, self._rate = source, rate
        self._slack = int(rate.denominator > 1)  # across such a change, a guess may be half out
        self._standing = 0  # received frames in a row that were still
        self._evidence = np.zeros(source.capacity)
        self._since = np.zeros(source.capacity, np.int64)  # the frame at which it began to grow
        self._sides = [0.0, 0.0]  # evidence against the two neighbouring offsets

    @property
    def is_confirmed(self) -> bool:
        """Whether the delay in use has shown itself better than both its neighbours."""
        return min(self._sides) >= LOCK_EVIDENCE

    def forget(self) -> None:
        """Another delay is in use."""
        self._evidence[:] = 0
        self._sides, self.has_rival = [0.0, 0.0], False

    def fit(
        self, probes: NDArray[np.uint8], candidates: range, usable: NDArray[np.uint8]
    ) -> NDArray[np.float64]:
        """The RMS error of the `usable` probes against each candidate; inf for a missing one."""
        source = self._source
        if not probes.shape == usable.shape == source.probes.shape[2:]:
            raise ValueError("the two ends have different probes")
        span = candidates.start, len(candidates)
        return _fit(probes, usable, source.probes, source.numbers, *span)

    def follow(
        self,
        received: FrameFeatures,
        candidates: range,
        errors: NDArray[np.float64],
        time_map: TimeMap | None,
        is_locked: bool,
        simultaneous: int,
    ) -> BetterDelay | None:
        """Weigh one frame's fits against the delay in use."""
        seen, number = received.symptoms, received.number
        # A converter can keep a frozen picture from ever being quite still.
        is_repeat = seen.still or (seen.calm and seen.motion < UNMOVED)
        self._standing = self._standing + 1 if is_repeat else 0
        if is_locked and self._standing > NEAR:
            return None  # a freeze fits ever longer delays, if the source stood still before it
        if seen.lost or seen.blank > BLANK or (least := _least(errors, 0, errors.size)) > GOOD_FIT:
            return None
        due, slack = time_map.due(number) - candidates.start if time_map else -1, self._slack
        if not is_locked and not (
            0 <= due < errors.size and _least(errors, due - slack, due + slack + 1) <= GOOD_FIT
        ):
            first_offset = float(number * self._rate) - candidates.start
            fitting = first_offset - np.flatnonzero(errors <= least * (1 + CLEARLY))
            guess = min(
                fitting.tolist(), key=lambda offset: remoteness(offset + slack, simultaneous)
            )
            return BetterDelay(TimeMap.of_frames(guess, self._rate), number)
        if time_map is None or not 0 <= due < errors.size or errors[due] == np.inf:
            return None
        repeats, tallies = (is_repeat, self._source.still), (self._evidence, self._since)
        rival, most = _weigh(errors, due, number, candidates.start, *repeats, *tallies)
        self.has_rival = most > 0
        if rival >= 0:
            since = int(self._since[(due - rival) % self._source.capacity])
            return BetterDelay(time_map.later(due - rival), since)
        if not is_locked and 0 < due < errors.size - 1:
            self._confirm(errors[due - 1 : due + 2], seen.still)
        return None

    def _confirm(self, errors: NDArray[np.float64], is_repeat: bool) -> None:
        for side, error in enumerate((errors[0], errors[2])):
            advantage = _advantage(error, errors[1]) if np.isfinite(error) else 0
            if advantage > CLEARLY or (advantage < -CLEARLY and not is_repeat):
                self._sides[side] = max(0, self._sides[side] + advantage)


def best_fit(due_frame: int, candidates: range, errors: NDArray[np.float64]) -> ProbeFit:
    """Which source frame is shown: the due one, unless another fits clearly better."""
    shown, error, due_error = _best(errors, due_frame - candidates.start)
    return ProbeFit(candidates.start + shown, error, due_error)


@kernel
def _best(errors: NDArray[np.float64], due: int) -> tuple[int, float, float]:
    shown, first = due, max(0, due - NEAR)
    for rival in (first + int(errors[first : due + NEAR + 1].argmin()), int(errors.argmin())):
        margin = CLEARLY if abs(rival - due) <= NEAR else 4 * CLEARLY
        is_plausible = abs(rival - due) <= NEAR or errors[rival] <= GOOD_FIT
        if is_plausible and _advantage(errors[shown], errors[rival]) > margin:
            shown = rival
    return shown, errors[shown], errors[due]


@kernel
def _least(errors: NDArray[np.float64], first: int, stop: int) -> float:
    return float(errors[max(0, first) : stop].min())


@kernel
def _advantage(error: float, rival_error: float) -> float:
    return max(-1.0, min(1.0, (error - rival_error) / (min(error, rival_error) + FLOOR)))


@kernel
def _fit(
    probes: NDArray[np.uint8],
    usable: NDArray[np.uint8],
    ring: NDArray[np.uint8],
    numbers: NDArray[np.int64],
    first: int,
    count: int,
) -> NDArray[np.float64]:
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


@lean_kernel
def _weigh(
    errors: NDArray[np.float64],
    due: int,
    number: int,
    first: int,
    is_repeat: bool,
    repeats: NDArray[np.bool_],
    evidence: NDArray[np.float64],
    since: NDArray[np.int64],
) -> tuple[int, float]:
    """Add one frame's evidence. Returns who should take over, or -1, and the most evidence."""
    size, most = evidence.size, 0.0
    for candidate in range(errors.size):
        slot = (due - candidate) % size
        gain = -1.0 if errors[candidate] > GOOD_FIT else _advantage(errors[due], errors[candidate])
        # A picture that the link itself repeated is no evidence for the offset that it fits.
        better = first + (candidate if gain > 0 else due)
        if abs(gain) <= CLEARLY or (is_repeat and not repeats[better % size]):
            gain = -FADE
        if evidence[slot] == 0:
            since[slot] = number
        evidence[slot] = max(0.0, evidence[slot] + gain)
        most = max(most, evidence[slot])
    rival = -1
    if most >= SLIP_EVIDENCE:
        # The best fit of those in the running; of a loop's equal delays, the nearest.
        for distance in range(1, errors.size):
            for candidate in (due - distance, due + distance):
                if not 0 <= candidate < errors.size:
                    continue
                is_running = evidence[(due - candidate) % size] >= 0.7 * most
                if is_running and (
                    rival < 0 or _advantage(errors[rival], errors[candidate]) > CLEARLY
                ):
                    rival = candidate
    return rival, most


def warm_up() -> None:
    evidence, flags = np.zeros(1), np.zeros(1, np.bool_)
    _best(evidence, 0)
    _least(evidence, 0, 1)
    _advantage(0.0, 0.0)
    _weigh(evidence, 0, 0, 0, False, flags, evidence, np.zeros(1, np.int64))
