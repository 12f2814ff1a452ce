"""Follows the delay frame by frame, from the probes of two ends that sample the same pixels.

Every received frame is held against every source frame in the delay range. Each offset gathers
evidence whenever it fits better than the present one, and takes over when it has enough, so a
slip, a drift and a new delay are all one case.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import kernel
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


@dataclass(slots=True)
class ProbeFit:
    shown: int  # the source frame that the received one is most like
    error: float  # the RMS probe error against that frame
    due_error: float  # and against the frame that the delay makes due


class BetterDelay(NamedTuple):
    time_map: TimeMap
    since: int  # the first received frame that it fitted better


class ProbeTracker:
    def __init__(self, source: FeatureRing) -> None:
        self._source = source
        self._standing = 0  # received frames in a row that were still
        self._evidence = np.zeros(source.capacity)  # for each offset, modulo the capacity
        self._since = np.zeros(source.capacity, np.int64)  # the frame at which it began to grow
        self._sides = [0.0, 0.0]  # evidence against the two neighbouring offsets

    @property
    def is_confirmed(self) -> bool:
        """Whether the delay in use has shown itself better than both its neighbours."""
        return min(self._sides) >= LOCK_EVIDENCE

    def forget(self) -> None:
        """Another delay is in use."""
        self._evidence[:] = 0
        self._sides = [0.0, 0.0]

    def fit(
        self, received: FrameFeatures, candidates: range, usable: NDArray[np.uint8]
    ) -> NDArray[np.float64]:
        """The RMS error of the `usable` probes against each candidate; inf for a missing one."""
        source = self._source
        if not received.probes.shape == usable.shape == source.probes.shape[1:]:
            raise ValueError("the two ends have different probes")
        span = candidates.start, len(candidates)
        return _fit(received.probes, usable, source.probes, source.numbers, *span)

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
        self._standing = self._standing + 1 if seen.still else 0
        if is_locked and self._standing > NEAR:
            return None  # a freeze fits ever longer delays, if the source stood still before it
        if seen.lost or seen.blank > BLANK or errors.min() > GOOD_FIT:
            return None
        first_offset = number - candidates.start
        due = time_map.due(number) - candidates.start if time_map else -1
        if not is_locked and not (0 <= due < errors.size and errors[due] <= GOOD_FIT):
            fitting = first_offset - np.flatnonzero(errors <= errors.min() * (1 + CLEARLY))
            guess = min(fitting.tolist(), key=lambda offset: remoteness(offset, simultaneous))
            return BetterDelay(TimeMap.of_frames(guess), number)
        if not 0 <= due < errors.size or np.isinf(errors[due]):
            return None
        repeats, tallies = (seen.still, self._source.still), (self._evidence, self._since)
        rival = _weigh(errors, due, number, candidates.start, *repeats, *tallies)
        if rival >= 0:
            offset = first_offset - rival
            since = int(self._since[offset % self._source.capacity])
            return BetterDelay(TimeMap.of_frames(offset), since)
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
    due = shown = due_frame - candidates.start
    first = max(0, due - NEAR)
    for rival in (first + int(errors[first : due + NEAR + 1].argmin()), int(errors.argmin())):
        margin = CLEARLY if abs(rival - due) <= NEAR else 4 * CLEARLY
        is_plausible = abs(rival - due) <= NEAR or errors[rival] <= GOOD_FIT
        if is_plausible and _advantage(errors[shown], errors[rival]) > margin:
            shown = rival
    return ProbeFit(candidates.start + shown, float(errors[shown]), float(errors[due]))


def probe_errors(source: FrameFeatures, received: FrameFeatures) -> NDArray[np.float64]:
    """In luma levels. Probes wrap round, so a huge error reads as a random large one."""
    return (received.probes - source.probes).view(np.int8).astype(np.float64) * PROBE_UNIT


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
            other, total = ring[slot], np.int32(0)
            for probe in range(probes.size):
                up = np.uint8(probes[probe] - other[probe])
                down = np.uint8(other[probe] - probes[probe])
                size = np.int16(min(up, down, np.uint8(LARGEST_ERROR)) & usable[probe])
                total = np.int32(total + np.int16(size * size))
            errors[candidate] = PROBE_UNIT * np.sqrt(total / used)
        slot = slot + 1 if slot + 1 < numbers.size else 0
    return errors


@kernel
def _weigh(
    errors: NDArray[np.float64],
    due: int,
    number: int,
    first: int,
    is_repeat: bool,
    repeats: NDArray[np.bool_],
    evidence: NDArray[np.float64],
    since: NDArray[np.int64],
) -> int:
    """Add one frame's evidence; return the candidate that should take over, or -1."""
    size, most = evidence.size, 0.0
    for candidate in range(errors.size):
        slot = (number - first - candidate) % size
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
                is_running = evidence[(number - first - candidate) % size] >= 0.7 * most
                if is_running and (
                    rival < 0 or _advantage(errors[rival], errors[candidate]) > CLEARLY
                ):
                    rival = candidate
    return rival


def warm_up() -> None:
    evidence, flags = np.zeros(1), np.zeros(1, np.bool_)
    _weigh(evidence, 0, 0, 0, False, flags, evidence, np.zeros(1, np.int64))
