"""The recent features of one end, sorted by frame number however they arrived (J.240 5.5)."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import lean_kernel
from vidwatch.link.stream.features import FrameFeatures
from vidwatch.link.stream.frames import Batch, Codes, restore_arrays
from vidwatch.link.stream.supplement import restore_supplement
from vidwatch.picture.colour import TILES, is_discoloured

WOVEN, FIRST_FIELD, SECOND_FIELD = range(3)
_NO_SUPPLEMENT = np.zeros((0, 0), np.int64)


class FeatureRing:
    """A ring: frame n lives in slot n modulo the capacity, until a newer one takes its place."""

    def __init__(self, capacity: int, probes: int = 0, interlaced: bool = False) -> None:
        self.capacity = capacity
        self.newest = -1
        self.numbers = np.full(capacity, -1, np.int64)
        # Of the woven frame, and of each field if it has them.
        self.probes = np.zeros((capacity, 3 if interlaced else 1, probes), np.uint8)
        self.still = np.zeros(capacity, np.bool_)
        self._tiles = np.zeros((capacity, TILES))
        self._motion = np.zeros((capacity, 2, 3))
        self._colour = np.zeros((capacity, 2, TILES))
        self._fields = np.zeros((capacity, probes * interlaced), np.uint8)
        self._frames: list[FrameFeatures | None] = [None] * capacity

    def add(self, batch: Batch) -> None:
        """Its codes are restored straight into the ring, of which each frame then has views."""
        plan, numbers, supplement = batch.plan, batch.numbers, batch.supplement
        has_fields, is_full_range = plan.format.interlaced, plan.format.full_range
        if (3 if has_fields else 1, plan.probes) != self.probes.shape[1:]:
            raise ValueError("a batch has other probes than its ring")
        self.newest = max(self.newest, numbers[-1])
        kept = max(0, self.newest + 1 - self.capacity - numbers.start)
        if kept >= len(numbers):
            return
        tables = batch.codes, _NO_SUPPLEMENT if supplement is None else supplement
        arrays = self._motion, self._tiles, self.probes, self._colour, self._fields
        _restore(tables, numbers.start, kept, self.numbers, arrays)
        for n in range(kept, len(numbers)):
            slot, seen = numbers[n] % self.capacity, batch.symptoms[n]
            colour = None if supplement is None else self._colour[slot]
            if colour is not None and is_discoloured(colour, is_full_range):
                seen = replace(seen, discoloured=True)
            self.still[slot] = seen.still
            self._frames[slot] = FrameFeatures(
                plan,
                numbers[n],
                numbers[n],
                batch.time_of(n),
                None if n else batch.timecode,
                seen,
                self._motion[slot, : 1 + has_fields],
                self._tiles[slot],
                self.probes[slot, WOVEN],
                batch.coefficients[n],
                batch.ati[n],
                colour,
                self._fields[slot] if has_fields and supplement is not None else None,
            )

    def put(self, number: int, tiles: NDArray[np.float64], motion: NDArray[np.float64]) -> None:
        """Only what a search by motion reads."""
        if number > self.newest - self.capacity:
            slot, self.newest = number % self.capacity, max(self.newest, number)
            self.numbers[slot], self._tiles[slot], self._motion[slot] = number, tiles, motion

    def get(self, number: int) -> FrameFeatures | None:
        frame = self._frames[number % self.capacity]
        return frame if frame is not None and frame.number == number else None

    def motion(self, numbers: range) -> NDArray[np.float64]:
        """Frames x 2 fields x 3 features, NaN where a frame is missing."""
        return self._gather(self._motion, numbers)

    def tiles(self, numbers: range) -> NDArray[np.float64]:
        return self._gather(self._tiles, numbers)

    def _gather(self, ring: NDArray[np.float64], numbers: range) -> NDArray[np.float64]:
        wanted = np.arange(numbers.start, numbers.stop)
        slots = wanted % self.capacity
        values = ring[slots]
        values[(self.numbers[slots] != wanted) | (wanted < 0)] = np.nan
        return values


@lean_kernel
def _restore(
    tables: tuple[Codes, Codes],
    first: int,
    kept: int,
    numbers: NDArray[np.int64],
    arrays: tuple[NDArray[Any], ...],
) -> None:
    (codes, supplement), (motion, tiles, probes, colour, fields) = tables, arrays
    for n in range(kept, len(codes)):
        slot = (first + n) % numbers.size
        numbers[slot] = first + n
        restore_arrays(codes[n], motion[slot], tiles[slot], probes[slot, WOVEN])
        if len(supplement):
            restore_supplement(supplement[n], colour[slot], fields[slot])
        for at in range(fields.shape[1]):
            woven, half = probes[slot, WOVEN, at], fields[slot, at] if len(supplement) else 0
            probes[slot, FIRST_FIELD, at] = woven + half
            probes[slot, SECOND_FIELD, at] = woven - half
