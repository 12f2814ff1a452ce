"""The de-jitter buffer: the map from a live stream's timestamps to this box's clock.

The map is one offset. It follows the latest that pictures have lately come, so it takes up the
network's jitter, the encoder's buffer and the drift between the two clocks alike. It moves too
slowly to look like a lost frame, and steps only where the timestamps do.
"""

import math
from collections import deque
from typing import NamedTuple

from vidwatch_drivers.transport.pes import Pes

MARGIN_S = 0.15  # beyond the latest arrival; it is also the time for decoding
MEMORY_S = 30
LONGEST_JITTER_S = 1.0  # a longer stall is no reason to hold every frame longer
RISE, FALL = 0.02, 0.01  # seconds a second
DEAD_BAND_S = 0.1
JUMP_FRAMES = 5.5
SAME_BASE_S = 0.25  # after an outage, frames come no earlier or later than before by more
LATE_S, LATE_FOR_S = 0.5, 2.0  # a sender that has paused, and has not caught up
EARLY_S, EARLY_FOR_S = 1.5, 5.0  # one that has caught up after all; a burst's wait ends sooner
# Sound that is further than this from its picture has another time base. A decoder's buffer holds
# 1 s at most (ISO/IEC 13818-1, 2.4.2), and the network may add as much again.
SOUND_APART_S = 2.5
WAITING_SOUND = 512  # packets


class Playout:
    def __init__(self) -> None:
        self._offset_s: float | None = None
        self._due_pts_s = self.due_s = 0.0  # of the next frame, if it follows on
        self._late_since_s: float | None = None
        self._early_for_s = 0.0
        # For each recent second, the least and the most of arrival time less timestamp.
        self._lags: deque[tuple[int, float, float]] = deque(maxlen=MEMORY_S)

    @property
    def is_overfull(self) -> bool:
        """Every frame waits so long that the offset would take minutes to come down."""
        return self._early_for_s > EARLY_FOR_S

    def time_of(self, pts_s: float) -> float | None:
        """When anything with this timestamp is to be played, once a frame has been placed."""
        return None if self._offset_s is None else pts_s + self._offset_s

    def place(
        self, pts_s: float | None, period_s: float, arrived_s: float, *, follows_loss: bool = False
    ) -> tuple[float, bool]:
        """The next frame's time, and whether the timestamps have jumped.

        After a loss of this box's own, a frame may be late only because it lay in the socket.
        """
        pts_s = self._due_pts_s if pts_s is None else pts_s
        lag_s, is_first = arrived_s - pts_s, self._offset_s is None
        jumps = not is_first and self._has_jumped(pts_s, period_s, arrived_s, follows_loss)
        if self._offset_s is None or jumps:
            follows_on = jumps and arrived_s < self.due_s + DEAD_BAND_S
            self._offset_s = (self.due_s if follows_on else arrived_s + MARGIN_S) - pts_s
            self._lags.clear()
        self._early_for_s = self._early_for_s + period_s if self._is_early(lag_s) else 0.0
        if lag_s < self._offset_s + LATE_S:
            self._late_since_s = None
        elif self._late_since_s is None:
            self._late_since_s = arrived_s
        if lag_s < self._offset_s + LONGEST_JITTER_S:
            self._remember(lag_s, arrived_s)
        short_s = max(most_s for _, _, most_s in self._lags) + MARGIN_S - self._offset_s
        if short_s > 0:
            self._offset_s += min(short_s, RISE * period_s)
        elif short_s < -DEAD_BAND_S:
            self._offset_s -= FALL * period_s
        time_s = max(pts_s + self._offset_s, -math.inf if is_first else self.due_s - 0.9 * period_s)
        self._due_pts_s, self.due_s = pts_s + period_s, time_s + period_s
        return time_s, jumps

    def _has_jumped(self, pts_s: float, period_s: float, arrived_s: float, may_lag: bool) -> bool:
        assert self._offset_s is not None
        step_s, lag_s = pts_s - self._due_pts_s, arrived_s - pts_s
        if abs(step_s) <= JUMP_FRAMES * period_s:
            return self._late_since_s is not None and arrived_s - self._late_since_s > LATE_FOR_S
        if self._early_for_s and self._is_early(lag_s):
            return True  # a backlog was dropped, and waiting it out would look like an outage
        least_s = min(least_s for _, least_s, _ in self._lags)
        most_s = math.inf if may_lag else self._offset_s
        return step_s < 0 or not least_s - SAME_BASE_S < lag_s < most_s + SAME_BASE_S

    def _is_early(self, lag_s: float) -> bool:
        return self._offset_s is not None and lag_s < self._offset_s - EARLY_S

    def _remember(self, lag_s: float, arrived_s: float) -> None:
        second, least_s, most_s = int(arrived_s), lag_s, lag_s
        if self._lags and self._lags[-1][0] == second:
            _, least_s, most_s = self._lags.pop()
        self._lags.append((second, min(least_s, lag_s), max(most_s, lag_s)))


class TimedSound(NamedTuple):
    pes: Pes
    time_s: float | None  # on the frames' clock; None if it has no timestamp, and follows on
    is_fresh: bool  # it does not follow on, and the stream is not at fault


class SoundQueue:
    """Sound waits until it is due, so it is timed by the same offset as the picture beside it.

    What no picture gives a time to is dropped.
    """

    def __init__(self, playout: Playout) -> None:
        self._playout = playout
        self._waiting: deque[tuple[Pes, bool]] = deque(maxlen=WAITING_SOUND)
        self._breaks = True  # before the next that comes
        self._has_dropped = False

    def add(self, pes: Pes) -> None:
        self._has_dropped |= len(self._waiting) == WAITING_SOUND
        self._waiting.append((pes, self._breaks))
        self._breaks = False

    def start_afresh(self) -> None:
        self._breaks = True

    def take(self, now_s: float) -> list[TimedSound]:
        due = []
        while self._waiting:
            pes, breaks = self._waiting[0]
            time_s = None if pes.pts_s is None else self._playout.time_of(pes.pts_s)
            # In a backlog it is far from when it came, but still beside its picture.
            near_s = pes.arrived_s, self._playout.due_s
            fits = time_s is not None and any(abs(time_s - at_s) < SOUND_APART_S for at_s in near_s)
            if (fits and (time_s or 0) <= now_s) or (pes.pts_s is None and not self._has_dropped):
                due.append(TimedSound(pes, time_s, breaks or self._has_dropped))
                self._has_dropped = False
            elif fits or now_s - pes.arrived_s < SOUND_APART_S:
                break
            else:
                self._has_dropped = True
            self._waiting.popleft()
        return due
