"""The recent features of one end, sorted by frame number however they arrived (J.240 5.5)."""

import numpy as np
from numpy.typing import NDArray

from vidwatch.link.stream.features import FrameFeatures
from vidwatch.picture.colour import TILES

WOVEN, FIRST_FIELD, SECOND_FIELD = range(3)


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
        self._frames: list[FrameFeatures | None] = [None] * capacity

    def add(self, frame: FrameFeatures) -> None:
        if self.put(frame.number, frame.tiles, frame.motion):
            slot = frame.number % self.capacity
            self._frames[slot], self.still[slot] = frame, frame.symptoms.still
            self.probes[slot] = frame.probes
            if frame.fields is not None:
                self.probes[slot, FIRST_FIELD] += frame.fields
                self.probes[slot, SECOND_FIELD] -= frame.fields

    def put(self, number: int, tiles: NDArray[np.float64], motion: NDArray[np.float64]) -> bool:
        """Only what a search by motion reads. False if it is too old to keep."""
        if number <= self.newest - self.capacity:
            return False
        slot, self.newest = number % self.capacity, max(self.newest, number)
        self.numbers[slot], self._tiles[slot], self._motion[slot] = number, tiles, motion
        return True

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
