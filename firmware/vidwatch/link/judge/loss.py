"""Picture loss that the link caused: blank where the source was not."""

import numpy as np

from vidwatch.events import EventType
from vidwatch.link.align.lock import FrameMatch
from vidwatch.link.align.probe_tracker import probe_errors
from vidwatch.link.judge.comparison import Comparison
from vidwatch.tracking import RunTracker

MORE_BLANK, SAME_BLANK = 0.15, 0.03  # of the picture
TILE_DIFFERENCE = 6.0  # levels; a tile's own quantiser gives up to 2
RELEVELLED_DIFFERENCE = 40.0
PROBE_DIFFERENCE = 12.0
INTACT_PROBE, INTACT_SHARE = 3.0, 0.4
BRIDGE_S = 2.0  # while the source is blank too, nothing shows whether the link is back
UNREGISTERED_FRAMES = 3  # the delay may be a frame out at a cut to black


class LinkLoss(RunTracker):
    def __init__(self, fps: float) -> None:
        super().__init__()
        self._bridge = round(BRIDGE_S * fps)
        self._least_blank = 1.0  # of the run's frames

    def update(self, frame: Comparison, match: FrameMatch) -> bool:
        """Whether this frame is lost."""
        seen = frame.symptoms
        if not self._is_lost(frame, match):
            is_hidden = seen.empty or seen.lost or seen.blank >= self._least_blank - SAME_BLANK
            self.close_after(self._bridge if is_hidden else 0, frame.number)
            return False
        self._least_blank = min(seen.blank, self._least_blank if self.run else 1.0)
        run = self.extend(frame.number)
        if frame.registered or run.length >= UNREGISTERED_FRAMES:
            run.type, run.detail = EventType.PICTURE_LOSS, run.detail or seen.where
        return True

    def _is_lost(self, frame: Comparison, match: FrameMatch) -> bool:
        assert frame.received is not None
        seen, sent = frame.symptoms, match.source.symptoms
        is_blanker = seen.blank - sent.blank >= MORE_BLANK
        if not (seen.empty or seen.lost or is_blanker):
            return False
        if seen.still and not (seen.empty or self.run):
            return False  # a frozen picture may be blanker than a source that has moved on
        difference = np.abs(frame.received.tiles - match.source.tiles).max()
        if not frame.registered:
            if seen.empty and difference > RELEVELLED_DIFFERENCE:
                return True
            shows_something = np.ptp(match.source.tiles) > 2 * TILE_DIFFERENCE
            is_blank = seen.empty or (seen.lost and not sent.lost)
            return bool(is_blank and is_blanker and shows_something)
        if seen.empty:
            is_nearby = match.is_near and match.shown.symptoms.empty and match.error < INTACT_PROBE
            if is_nearby and not (sent.empty or self.run):
                return False  # a cut to black, one repeated frame late
            has_ink = np.abs(probe_errors(match.source, frame.received)).max() > PROBE_DIFFERENCE
            return bool(difference > TILE_DIFFERENCE or (not sent.empty and (has_ink or self.run)))
        if seen.lost:
            return bool(difference > TILE_DIFFERENCE and (is_blanker or self.run))
        if self.run:
            return bool(difference > TILE_DIFFERENCE)
        is_altered = np.abs(frame.received.tiles - match.shown.tiles).max() > 2 * TILE_DIFFERENCE
        # A slate is mostly flat too, but none of it is the source's picture.
        is_partly_intact = np.mean(np.abs(match.errors) < INTACT_PROBE) > INTACT_SHARE
        return bool(is_altered and is_partly_intact)
