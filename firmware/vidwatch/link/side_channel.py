"""How a link's side channel performs: its bit rate, and whether packets queue on it."""

import math
from collections import deque

from vidwatch.link.stream.packet import FEATURE_OVERHEAD_BYTES

RATE_WINDOW_S, RATE_SETTLES_S = 10.0, 2.0
RESUMES_AFTER_S = 1.0
CLOCK_WRAPS_S = 2**32 / 1000  # on the wire
CLOCK_DRIFT = 500e-6
GAIN_S, GAIN_WITHIN_S = 0.1, 5.0  # packets that keep coming quicker are the end of a queue


class Lateness:
    """The two clocks have nothing in common, so lateness counts from the quickest packet so far."""

    def __init__(self, allowed_s: float) -> None:
        self._allowed_s = allowed_s
        self._latest: tuple[float, float] | None = None  # made, and arrived
        self.late_s = self._gained_s = 0.0
        self._queued_until_s = -math.inf

    def add(self, made_s: float, now_s: float) -> None:
        """Take the capture time of the newest frame, on its sender's clock."""
        if self._latest:
            elapsed_s = now_s - self._latest[1]
            self.late_s += elapsed_s - math.remainder(made_s - self._latest[0], CLOCK_WRAPS_S)
            # The allowance for drift is won back little by little, which is no queue.
            self._gained_s = max(0.0, self._gained_s - 2 * CLOCK_DRIFT * elapsed_s)
            if self.late_s < 0:
                self._gained_s, self.late_s = self._gained_s - self.late_s, 0.0
            elif self.late_s <= self._allowed_s:
                self.late_s = max(0.0, self.late_s - CLOCK_DRIFT * elapsed_s)
            if self._gained_s > GAIN_S:
                self._gained_s, self._queued_until_s = 0.0, now_s + GAIN_WITHIN_S
        self._latest = made_s, now_s

    @property
    def is_late(self) -> bool:
        return self.late_s > self._allowed_s

    def is_queued(self, now_s: float) -> bool:
        return self.is_late or now_s < self._queued_until_s


class BitRateMeter:
    def __init__(self) -> None:
        self._sizes: deque[tuple[float, int]] = deque()
        self._bytes = 0
        self._latest_s = self._steady_from_s = -math.inf

    def add(self, packet: bytes, now_s: float) -> None:
        if now_s - self._latest_s > RESUMES_AFTER_S:
            self._steady_from_s = now_s + RESUMES_AFTER_S  # a backlog comes first, all at once
            self._sizes.clear()
            self._bytes = 0
        self._latest_s = now_s
        if now_s >= self._steady_from_s:
            self._sizes.append((now_s, len(packet) + FEATURE_OVERHEAD_BYTES))
            self._bytes += self._sizes[-1][1]
        while self._sizes and self._sizes[0][0] < now_s - RATE_WINDOW_S:
            self._bytes -= self._sizes.popleft()[1]

    def kbps(self, now_s: float) -> float | None:
        span_s = min(RATE_WINDOW_S, now_s - self._steady_from_s)
        if span_s < RATE_SETTLES_S or not self._sizes or now_s - self._latest_s > RESUMES_AFTER_S:
            return None
        return self._bytes * 8 / 1000 / span_s
