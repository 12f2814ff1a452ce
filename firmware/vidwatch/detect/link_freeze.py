"""A freeze that the link caused: the received picture stands while the source moves on."""

from vidwatch.detect.comparison import Comparison
from vidwatch.detect.spell import Tracker
from vidwatch.events import EventType
from vidwatch.measure.aligner import Pairing

CODING_MOTION = 3.0  # levels by which a codec may change a frozen picture
PLAIN_MOTION = 6.0  # a source that moves so much more would have moved a working link
MOVED_FRAMES = 3
DRIFT = 1.0  # levels of mean probe error


class LinkFreeze(Tracker):
    def __init__(self, max_repeats: int) -> None:
        super().__init__()
        self._max_repeats = max_repeats
        self._source_still = self._moved = 0

    def update(self, frame: Comparison, pairing: Pairing) -> bool:
        """Whether this frame is a repeat that the source did not send."""
        seen, sent = frame.symptoms, pairing.source.look
        has_moved = sent.motion > PLAIN_MOTION + 2 * seen.motion
        self._source_still = self._source_still + 1 if sent.still else 0
        is_left_behind = seen.motion < CODING_MOTION and (has_moved or self._moved >= MOVED_FRAMES)
        if seen.empty or not (seen.still or is_left_behind):
            self.close()
            return False
        has_drifted = frame.registered and pairing.due_error > pairing.error + DRIFT
        if not self._moved and not has_drifted and self._source_still > self._max_repeats:
            self.close()  # it was sent that way so far
            return False
        spell = self.extend(frame.number)
        self._moved += has_moved or has_drifted
        if self._moved >= MOVED_FRAMES and spell.length > self._max_repeats:
            spell.type = EventType.FREEZE
        return self._moved > 0

    def close(self) -> None:
        if not self._moved:
            self.spell = None
        self._moved = 0
        super().close()
