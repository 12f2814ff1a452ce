"""A freeze that the link caused: the received picture stands while the source moves on."""

from vidwatch.events import EventType
from vidwatch.link.align.lock import FrameMatch
from vidwatch.link.judge.comparison import Comparison
from vidwatch.picture.motion import TI2
from vidwatch.tracking import RunTracker

CODING_MOTION = 3.0  # levels by which a codec may change a frozen picture
PLAIN_MOTION = 6.0  # a source that moves so much more would have moved a working link
MOVED_FRAMES = 3
DRIFT_RATIO, DRIFT = 1.5, 0.4  # of the probes' error, as the source leaves the picture behind


class LinkFreeze(RunTracker):
    def __init__(self, max_repeats: int) -> None:
        super().__init__()
        self._max_repeats = max_repeats
        self._moved = 0  # frames of the run in which the source plainly did
        # Runs of frames, up to the latest.
        self._source_still = self._unexplained = self._exact = 0

    def update(self, frame: Comparison, match: FrameMatch) -> bool:
        """Whether this frame is a repeat that the source did not send."""
        assert frame.received is not None
        seen, sent = frame.symptoms, match.source.symptoms
        has_moved = sent.motion > PLAIN_MOTION + 2 * seen.motion
        is_left_behind = seen.motion < CODING_MOTION and (has_moved or self._moved >= MOVED_FRAMES)
        is_repeat = not seen.empty and (seen.still or is_left_behind)
        is_exact = is_repeat and not frame.received.motion[:, TI2].any()
        was_sent = self._source_still > self._max_repeats
        self._source_still = self._source_still + 1 if sent.still else 0
        self._unexplained = self._unexplained + 1 if is_repeat and not sent.still else 0
        self._exact = self._exact + 1 if is_exact and not (was_sent and sent.still) else 0
        if not is_repeat:
            self.close()
            return False
        has_drifted = frame.registered and match.due_error > DRIFT_RATIO * match.error + DRIFT
        self._moved += has_moved or has_drifted
        if not self._moved:
            return False
        if self.run is None:
            # A quiet picture stood still before the source showed that it should not have.
            self.extend(frame.number + 1 - max(1, self._exact or self._unexplained))
        run = self.extend(frame.number)
        if self._moved >= MOVED_FRAMES and run.length > self._max_repeats:
            run.type = EventType.FREEZE
        return True

    def close(self) -> None:
        self._moved = self._unexplained = self._exact = 0
        super().close()
