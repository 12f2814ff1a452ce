"""The sound's own map from one end's time to the other's, and how far it can be trusted."""

import math
import statistics
from collections import deque

import numpy as np
from numpy.typing import NDArray

from vidwatch.audio import parameters as p
from vidwatch.link.side_channel import CLOCK_WRAPS_S
from vidwatch.link.sound.search import FoundDelay

LAGS = 6  # either way, that each step is tried at
MEMORY = 0.7  # of the profile of lags, a step
MOVE = 1.05  # so much better must another lag fit


class SoundDelay:
    def __init__(self) -> None:
        self.offset = 0
        self.is_found = False  # ever, in this stream
        self._matched_s = -math.inf  # when it was last seen to be right
        self.usual_match = 0.0
        self._gap_s, self._interrupted_s = 0.0, -math.inf
        self._unmatched = 0
        self._proposed = math.inf  # by the last search
        self._profile = np.zeros(2 * LAGS + 1)

    def slack_s(self, now_s: float) -> float:
        """How wrong it may be by now. Infinite if it is lost."""
        return self._gap_s + p.DRIFT * (now_s - self._matched_s)

    def adopt(self, found: FoundDelay) -> None:
        """It is not trusted until a step has matched at it. A weak one must be found twice."""
        proposed, self._proposed = self._proposed, found.offset
        if found.match < p.SURE_MATCH and abs(found.offset - proposed) > 2 * LAGS:
            return
        if abs(found.offset - self.offset) > LAGS:
            self._profile[:], self._matched_s = 0, -math.inf
            self.offset = found.offset
        self.is_found |= found.is_unique

    def assume(self, offset: int, now_s: float) -> None:
        self.offset, self.is_found, self._matched_s = offset, True, now_s

    def confirm(self, profile: NDArray[np.floating], now_s: float) -> None:
        """A step has matched, so well at each lag. This follows the drift of the clocks."""
        self._unmatched, self._gap_s = 0, 0.0
        self._matched_s = now_s if self.is_found else -math.inf
        self._profile = MEMORY * self._profile + profile
        if self._profile.max() > MOVE * self._profile[LAGS]:
            move = int(self._profile.argmax()) - LAGS
            self.offset += move
            self._profile = self._profile[(np.arange(profile.size) + move).clip(0, 2 * LAGS)]

    def weigh(self, match: float) -> None:
        self.usual_match += (1 - MEMORY) * (match - self.usual_match)

    def contradict(self) -> None:
        """Both ends have sound in a step, and it is not the same."""
        self._unmatched += 1
        if self._unmatched >= p.LOST_AFTER_STEPS:
            self._matched_s = -math.inf

    def is_unsettled(self, now_s: float) -> bool:
        """After a gap of a box's own, sound that does not match may only have been misplaced."""
        return self.is_found and self._gap_s > 0 and now_s - self._interrupted_s < p.RESETTLES_S

    def interrupt(self, now_s: float) -> None:
        """One end has missed some sound, and placed what follows by its timestamps."""
        self._gap_s, self._interrupted_s = p.GAP_SLACK_S, now_s


class PictureDelay:
    """The picture's delay between the same two clocks, from the capture times of its frames."""

    def __init__(self) -> None:
        self._frames: deque[tuple[float, float]] = deque()

    def add(self, sent_s: float, received_s: float) -> None:
        """A frame may be told of more than once."""
        if self._frames and received_s <= self._frames[-1][0]:
            return
        self._frames.append((received_s, received_s - sent_s))
        while received_s - self._frames[0][0] > p.PICTURE_DELAY_S:
            self._frames.popleft()

    @property
    def times_s(self) -> list[float]:
        """When the frames that it is taken from were received."""
        return [received_s for received_s, _ in self._frames]

    def beyond(self, delay_s: float, now_s: float) -> float:
        """How much longer it is than this delay; NaN if no frame has been matched of late."""
        if not self._frames or abs(now_s - self._frames[-1][0]) > p.LIP_SYNC_S:
            return math.nan
        errors = (math.remainder(each - delay_s, CLOCK_WRAPS_S) for _, each in self._frames)
        return sum(errors) / len(self._frames)


class ClockGap:
    """The part of the sound's delay that is only the two ends' clocks.

    A de-jitter buffer or a pipe's backlog moves it for picture and sound alike. Their delays are
    not measured at the same moment, so the move between those would pass for an error of lip sync.
    """

    def __init__(self) -> None:
        self._gaps: deque[tuple[float, float]] = deque()
        self._jumped_s = -math.inf

    def add(self, gap_s: float, now_s: float) -> None:
        gaps = self._gaps
        while gaps and not 0 < now_s - gaps[0][0] < p.LIP_SYNC_S + p.PICTURE_DELAY_S:
            gaps.popleft()
        while gaps and gaps[-1][0] >= now_s:
            gaps.pop()
        recent = (each for at_s, each in gaps if now_s - at_s <= p.PICTURE_DELAY_S)
        if abs(gap_s - next(recent, gap_s)) > p.CLOCK_JUMP_S:
            self._jumped_s = now_s
        gaps.append((now_s, gap_s))

    def moved_since(self, times_s: list[float]) -> float:
        """On average. NaN if it has jumped, since the picture meets a jump at another moment."""
        if not times_s or times_s[0] <= self._jumped_s:
            return math.nan
        known_s, gaps_s = zip(*self._gaps, strict=True)
        return float(gaps_s[-1] - np.interp(sum(times_s) / len(times_s), known_s, gaps_s))


class LipSync:
    """The median of recent readings.

    When a stream's de-jitter buffer moves, its picture and its sound meet the move a little apart.
    """

    def __init__(self) -> None:
        self._readings: deque[tuple[float, float]] = deque()
        self._median_ms = math.inf

    def steadied(self, reading_ms: float, now_s: float) -> float:
        if math.isnan(reading_ms):
            return math.nan
        readings = self._readings
        if abs(reading_ms - self._median_ms) > p.LIP_SYNC_STEP_MS:
            readings.clear()
        readings.append((now_s, reading_ms))
        while now_s - readings[0][0] > p.LIP_SYNC_MEDIAN_S:
            readings.popleft()
        self._median_ms = statistics.median(each for _, each in readings)
        return self._median_ms
