"""The recent features of one end, sorted by frame number however they arrived (J.240 5.5)."""

import numpy as np
from numpy.typing import NDArray

from vidwatch.link.stream.features import FrameFeatures
from vidwatch.link.stream.signature import TILES


class FeatureRing:
    """A ring: frame n lives in slot n modulo the capacity, until a newer one takes its place."""

    def __init__(self, capacity: int, probes: int) -> None:
        self.capacity = capacity
        self.newest = -1
        self.numbers = np.full(capacity, -1, np.int64)
        self.probes = np.zeros((capacity, probes), np.uint8)
        self.still = np.zeros(capacity, np.bool_)
        self._tiles = np.zeros((capacity, TILES))
        self._motion = np.zeros((capacity, 2, 3))
        self._frames: list[FrameFeatures | None] = [None] * capacity

    def add(self, frame: FrameFeatures) -> None:
        if frame.number > self.newest - self.capacity:
            slot = frame.number % self.capacity
            self.newest = max(self.newest, frame.number)
            self.numbers[slot], self._frames[slot] = frame.number, frame
            self.probes[slot], self._tiles[slot] = frame.probes, frame.tiles
            self._motion[slot], self.still[slot] = frame.motion, frame.symptoms.still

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
