"""The delay between two legs, found by matching pictures and followed as it changes (J.188 5.2.1).

Both legs' frames are numbered in slots of one clock. At each slot, the newest picture of either
leg is compared with the other's recent ones, which gives a cost for every delay. The cheapest
route through those costs, with a charge for each change, is the delay's history (Viterbi).
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import kernel, lean_kernel
from vidwatch.kernels.vectors import LANES, cast, load, prefetch, total, zeros
from vidwatch.pair.legs import LegLook
from vidwatch.picture.cells import CELL_PIXELS

MOST_VALUES = 3600
AHEAD = 1024  # values of a thumb that are fetched early; the older ones have left the cache
STEPS = 4  # to a luma level
# Steps. Coding noise stays under the first; the second keeps local damage from counting
# for more than motion elsewhere.
NOISE, MOST = 6, 20

Thumb = NDArray[np.int16]
HELD_FRAMES = 2  # a picture may be repeated so often and still mark a moment


CHANGE_COST = 6.0
LOCK_LEAD = 3.0
STEADY_SLOTS = 4
DOUBT = 0.7  # a rival that gains this much in a frame may be about to win
FLOOR = 0.01  # distances are in squared levels; costs are their logarithms
MATCH = 9.0
UNRELATED = 14.0
# Once locked, only a picture nearly as close as usual counts as a match. A damaged leg often looks
# more like a neighbouring frame than like its own, and that is no change of delay.
CEILING_TIMES, CEILING_LEAST = 8.0, 0.4
# Nor does one that fits no better than so many others. In a quiet scene, every frame from before a
# leg was damaged fits better than the right one. Fitted on the tuning clips.
CROWD = 3
UNSEEN_COST = 1e-3  # so that what cannot be checked never gains
HINT_BONUS = 0.5


class ThumbMaker:
    def __init__(self, watched: NDArray[np.bool_]) -> None:
        """`watched` marks the 8x8 cells that count."""
        self._side = side = max(2, math.ceil(math.sqrt(watched.size / MOST_VALUES)))
        self._side = side = min(side, *watched.shape)
        self._shape = watched.shape[0] // side, watched.shape[1] // side
        self._watched = watched.astype(np.uint8)
        self.size = math.prod(self._shape)

    def of(self, look: LegLook) -> Thumb | None:
        """None for a picture that marks no moment."""
        is_useless = look.symptoms.empty or look.symptoms.still_for > HELD_FRAMES
        return None if is_useless else self.thumb(look.cell_sums)

    def thumb(self, cell_sums: NDArray[np.int32]) -> Thumb:
        if cell_sums.shape != self._watched.shape:
            raise ValueError(f"need cells of {self._watched.shape}, not {cell_sums.shape}")
        thumb = np.empty(self._shape, np.int16)
        _shrink(cell_sums, self._watched, self._side, thumb)
        return thumb.ravel()


@kernel
def _shrink(cells: NDArray[np.int32], watched: NDArray[np.uint8], side: int, out: Thumb) -> None:
    band = np.empty(cells.shape[1], np.int32)
    for row in range(out.shape[0]):
        band[:] = 0
        for y in range(row * side, (row + 1) * side):
            for x in range(band.size):
                band[x] += cells[y, x] * watched[y, x]
        for column in range(out.shape[1]):
            level = 0
            for x in range(np.uint64(column * side), np.uint64((column + 1) * side)):
                level += band[x]
            out[row, column] = level * STEPS // (CELL_PIXELS * side * side)


@lean_kernel
def thumb_distance(one: Thumb, other: Thumb) -> float:
    """Between two thumbs of one size, as a mean in squared levels."""
    in_vectors, squares = one.size - one.size % LANES, zeros(np.int32)
    for x in range(0, in_vectors, LANES):
        prefetch(one, x + AHEAD)
        prefetch(other, x + AHEAD)
        a, b = load(one, x), load(other, x)
        steps = min(max(max(a, b) - min(a, b), NOISE), MOST)
        squares += cast(steps * steps, np.int32)
    sum_of_squares = total(squares)
    for x in range(in_vectors, one.size):
        sum_of_squares += min(max(abs(one[x] - other[x]), NOISE), MOST) ** 2
    return float((sum_of_squares - NOISE**2 * one.size) / (one.size * STEPS**2))


@lean_kernel
def _distances(
    thumbs: Thumb, slots: NDArray[np.int64], slot: int, found: NDArray[np.float64]
) -> None:
    """By delay: from the later leg's picture in this slot to the other's; NaN if unknown."""
    size, reach = slots.shape[1], found.size // 2
    for n in range(found.size):
        delay = n - reach if n <= reach else found.size - n  # oldest first, as they lie in memory
        a, b = slot - max(delay, 0), slot + min(delay, 0)
        is_known = slots[0, a % size] == a and slots[1, b % size] == b
        found[reach + delay] = (
            thumb_distance(thumbs[0, a % size], thumbs[1, b % size]) if is_known else np.nan
        )


@dataclass(slots=True)
class Stretch:
    """From slot `since` on, B's slot n shows A's slot n - delay."""

    delay: int
    since: int
    before: "Stretch | None" = None

    def __iter__(self) -> Iterator["Stretch"]:
        """This one and those before it, newest first."""
        stretch: Stretch | None = self
        while stretch:
            yield stretch
            stretch = stretch.before

    def at(self, slot: int) -> "Stretch":
        return next(each for each in self if each.since <= slot or each.before is None)


class DelayTracker:
    def __init__(self, reach: int, spare: int, thumb_size: int) -> None:
        """Delays go to `reach` either way. A leg may be `spare` slots ahead of `advance`."""
        self.locked = False
        self.route = Stretch(0, 0)
        self._reach = reach
        self._delays = np.arange(-reach, reach + 1)
        size = reach + spare + 1
        self._thumbs = np.zeros((2, size, thumb_size), np.int16)
        self._slots = np.full((2, size), -1 - reach)
        self._timecodes: list[list[str | None]] = [[None] * size for _ in range(2)]
        self._hint: int | None = None
        self._costs = np.abs(self._delays) * (0.1 / reach)
        self._since = np.zeros(len(self._delays), np.int64)
        self._before = np.full(len(self._delays), None, object)
        self._usual = MATCH
        self._steady = 0
        self._outdone: deque[int] = deque(maxlen=spare)

    def add(self, leg: int, slot: int, thumb: Thumb | None, timecode: str | None = None) -> None:
        """A still or blank picture has no thumb: it matches many frames, or none."""
        size = self._slots.shape[1]
        if thumb is not None:
            self._thumbs[leg, slot % size], self._slots[leg, slot % size] = thumb, slot
        self._timecodes[leg][slot % size] = timecode
        if timecode and not self.locked and timecode in self._timecodes[1 - leg]:
            later_by = (slot - self._timecodes[1 - leg].index(timecode)) % size
            self._hint = later_by if leg else -later_by

    def advance(self, slot: int) -> None:
        _distances(self._thumbs, self._slots, slot, distance := np.empty(self._delays.size))
        seen = ~np.isnan(distance)
        if seen.any():
            self._extend(slot, distance, seen)
        ranks = self._costs
        if not self.locked and self._hint is not None:
            ranks = ranks - HINT_BONUS * (self._delays == self._hint)
        best = int(ranks.argmin())
        if not self.locked and self._since[best] <= abs(best - self._reach) + STEADY_SLOTS:
            # It could not have been checked sooner. What matched before was the late leg's lead-in.
            self._since[best], self._before[best] = 0, None
        delay, since = best - self._reach, int(self._since[best])
        if (delay, since) != (self.route.delay, self.route.since):
            self.route, self._steady = Stretch(delay, since, self._before[best]), 0
        if seen[best]:
            self._settle(best, float(distance[best]), seen)

    def doubts(self, slot: int) -> bool:
        """Whether another delay fitted better at this recent slot."""
        return self.locked and slot in self._outdone

    def alike(self, slot_a: int, slot_b: int) -> bool:
        """Whether two recent frames show the same picture, as far as is known."""
        a, b = (slot % self._slots.shape[1] for slot in (slot_a, slot_b))
        if (self._slots[0, a], self._slots[1, b]) != (slot_a, slot_b):
            return True
        distance = thumb_distance(self._thumbs[0, a], self._thumbs[1, b])
        return bool(distance < 3 * self._usual + 10 * FLOOR)

    def forget(self, slot: int) -> None:
        self.route.at(slot).before = None

    def _extend(self, slot: int, distance: NDArray[np.float64], seen: NDArray[np.bool_]) -> None:
        current = self.route.delay + self._reach
        ceiling = min(CEILING_TIMES * self._usual + CEILING_LEAST, UNRELATED)
        if np.count_nonzero(seen) > CROWD:
            ceiling = min(ceiling, float(np.partition(distance[seen], CROWD)[CROWD]))
        costs = np.log(np.minimum(distance, ceiling) + FLOOR)
        if not seen[current]:
            # A frozen leg matches the other's past better and better, and must not win by that.
            best = costs[seen].min()
            costs[current] = (best if self.locked else max(best, np.log(MATCH))) - UNSEEN_COST
        costs[np.isnan(costs)] = costs[current] + UNSEEN_COST
        if costs[current] > costs.min() + DOUBT:
            self._outdone.append(slot)
        limit = self._costs[current] + CHANGE_COST
        beaten = self._costs > limit + UNSEEN_COST / 2  # in a tie, the change is the earlier one
        self._costs[beaten], self._since[beaten] = limit, slot
        self._before[beaten] = np.array([self.route, None], object)[:1]
        self._costs += costs
        self._costs -= self._costs.min()

    def _settle(self, best: int, distance: float, seen: NDArray[np.bool_]) -> None:
        distance = min(distance, CEILING_TIMES * self._usual + CEILING_LEAST)
        self._usual += (0.2 if distance < self._usual else 0.01) * (distance - self._usual)
        self._steady += 1
        if not self.locked and self._steady >= STEADY_SLOTS and distance < MATCH:
            rivals = np.delete(self._costs, best)[np.delete(seen, best)]
            self.locked = rivals.size > 1 and bool(rivals.min() > LOCK_LEAD)
