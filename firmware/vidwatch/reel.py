"""The last few seconds of something, which one thread adds to and any other may read."""

import math
from collections import deque
from typing import Generic, TypeVar

Item = TypeVar("Item")


class Reel(Generic[Item]):
    def __init__(self, kept_s: float, most_bytes: float = math.inf) -> None:
        self._kept_s, self._most_bytes = kept_s, most_bytes
        self._entries: deque[tuple[float, Item, int]] = deque()
        self._bytes = 0

    def add(self, time_s: float, item: Item, size: int = 0) -> None:
        entries = self._entries
        entries.append((time_s, item, size))
        self._bytes += size
        while entries and (time_s - entries[0][0] > self._kept_s or self._bytes > self._most_bytes):
            self._bytes -= entries.popleft()[2]

    def between(self, after_s: float, until_s: float) -> list[tuple[float, Item]]:
        entries = self._entries.copy()  # in one step, so that the writer may go on
        return [(time_s, item) for time_s, item, _ in entries if after_s < time_s <= until_s]

    def nearest(self, time_s: float, within_s: float) -> Item | None:
        near = self.between(time_s - within_s, time_s + within_s)
        return min(near, key=lambda entry: abs(entry[0] - time_s))[1] if near else None
