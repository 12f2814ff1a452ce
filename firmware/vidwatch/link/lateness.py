"""Whether features arrive as they are made, or have queued on a side channel that is too slow.

The two clocks have nothing in common, so lateness is counted from the quickest packet so far.
"""

import math

CLOCK_WRAPS_S = 2**32 / 1000  # on the wire
CLOCK_DRIFT = 500e-6
GAIN_S, GAIN_WITHIN_S = 0.1, 5.0  # packets that keep coming quicker are the end of a queue


class Lateness:
    def __init__(self, allowed_s: float) -> None:
        self._allowed_s = allowed_s
        self._latest: tuple[float, float] | None = None  # made, and arrived
        self._late_s = self._gained_s = 0.0
        self._queued_until_s = -math.inf

    def add(self, made_s: float, now_s: float) -> None:
        """Take the capture time of the newest frame, on its sender's clock."""
        if self._latest:
            elapsed_s = now_s - self._latest[1]
            self._late_s += elapsed_s - math.remainder(made_s - self._latest[0], CLOCK_WRAPS_S)
            # The allowance for drift is won back little by little, which is no queue.
            self._gained_s = max(0.0, self._gained_s - 2 * CLOCK_DRIFT * elapsed_s)
            if self._late_s < 0:
                self._gained_s, self._late_s = self._gained_s - self._late_s, 0.0
            elif self._late_s <= self._allowed_s:
                self._late_s = max(0.0, self._late_s - CLOCK_DRIFT * elapsed_s)
            if self._gained_s > GAIN_S:
                self._gained_s, self._queued_until_s = 0.0, now_s + GAIN_WITHIN_S
        self._latest = made_s, now_s

    @property
    def is_late(self) -> bool:
        return self._late_s > self._allowed_s

    def is_queued(self, now_s: float) -> bool:
        return self.is_late or now_s < self._queued_until_s
