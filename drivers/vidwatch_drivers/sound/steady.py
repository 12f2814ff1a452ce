"""Times for a pipe's pictures that the sound beside them can share.

A writer sends in bursts, so the time of arrival would put its jitter into the lip sync. Any move of
the clock shows there too, as sound and picture meet it up to a second apart.
"""

import math
from collections import deque

MEMORY_S = 3.0  # longer than a writer's bursts are apart
LATEST_S = 1.0  # a picture that is later than this has come after a pause of the writer's
SLEW = 300e-6  # more than two clocks drift apart, and 0.3 ms of lip sync
FAR_S = 0.1  # more than a busy writer's promptest picture varies; so far out, the clock is set
SETTLES_S = 1.0  # of pictures after that, in which a backlog is still being read
TICK_S = 1e-4  # the least between two pictures


class SteadyClock:
    """A picture's time is when it would have come, had it been as prompt as any of late."""

    def __init__(self) -> None:
        self._lags: deque[tuple[float, float]] = deque()  # when, and by how much; they only rise
        self._lag_s = math.inf
        self._pts_s = self._time_s = self._set_s = -math.inf

    def time_of(self, pts_s: float, arrived_s: float) -> float:
        if pts_s <= self._pts_s:
            self._lags.clear()
            self._lag_s = math.inf
        least_s = self._least_lag(arrived_s - pts_s, arrived_s)
        if abs(least_s - self._lag_s) > FAR_S:
            self._set_s = pts_s
        if pts_s - self._set_s <= SETTLES_S:
            self._lag_s = least_s
        else:
            most_s = SLEW * (pts_s - self._pts_s)
            self._lag_s += min(most_s, max(-most_s, least_s - self._lag_s))
        self._pts_s, self._time_s = pts_s, max(pts_s + self._lag_s, self._time_s + TICK_S)
        return self._time_s

    def _least_lag(self, lag_s: float, arrived_s: float) -> float:
        lags = self._lags
        while lags and lags[-1][1] >= lag_s:
            lags.pop()
        lags.append((arrived_s, lag_s))
        while arrived_s - lags[0][0] > MEMORY_S or lag_s - lags[0][1] > LATEST_S:
            lags.popleft()
        return lags[0][1]
