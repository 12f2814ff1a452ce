"""A received picture that is wrong but neither frozen nor blank: mismatch, corruption or blocks.

One fault often shows all three in turn, so they share a run, and its frames vote on the type.
"""

from collections import Counter

import numpy as np

from vidwatch.events import EventType
from vidwatch.link.align.lock import FrameMatch
from vidwatch.link.align.probe_tracker import GOOD_FIT
from vidwatch.link.judge.comparison import Comparison
from vidwatch.link.judge.damage import SCRAMBLED, DamageFinder
from vidwatch.link.stream.psnr import psnr_db
from vidwatch.picture.motion import TI2
from vidwatch.tracking import FaultRun, RunTracker

MISMATCH, CORRUPTION, BLOCKY = EventType.MISMATCH, EventType.CORRUPTION, EventType.BLOCKY
SURE_GAP_S = 0.1  # sound frames end a run after so long, or later where less is measured
GAPS_S = {MISMATCH: 0.4, CORRUPTION: SURE_GAP_S, BLOCKY: 0.6}
LEAST_FRAMES = {MISMATCH: 6, CORRUPTION: 1, BLOCKY: 5}  # for an event
DARK_GAP_S = 3.0  # two programmes cannot be told apart while both are black

OTHER_TILES = 4.0  # levels, on average
CUT = 8.0  # TI2
SMEAR_S = 1.5  # a lost reference frame wrecks the whole picture, but not for longer
CERTAIN_DAMAGE = 3.0  # summed over a run's frames; less is only counted

# An ordinary encode may show a faint grid. A fault shows more, costs more, or comes suddenly.
ORDINARY_PSNR_DB = 30.0
SUDDEN, GOOD_PSNR_DB = 3.0, 36.0  # times the MSE of the last second, unless it is still good
PLAIN_BLOCKS = 2.0  # times the limit
MENDED = 0.3  # of the blocky frames' MSE


class LinkBreakup(RunTracker):
    def __init__(self, fps: float, blocky_percent: float) -> None:
        super().__init__()
        self._fps, self._blocky_percent = fps, blocky_percent
        self._finder = DamageFinder(fps)
        self._votes: Counter[EventType] = Counter()
        self._strength = self._blocky_mse = self._usual_mse = 0.0

    @property
    def leader(self) -> EventType | None:
        return self._votes.most_common(1)[0][0] if self.run else None

    def update(self, frame: Comparison, match: FrameMatch | None) -> bool:
        """Whether this frame is wrong. Without a match, it is like nothing that was sent."""
        kind = self._classify(frame, match) if match else MISMATCH
        if kind is None:
            if frame.mse and frame.symptoms.blank < 0.9:
                step = 1 / self._fps if self._usual_mse else 1
                self._usual_mse += step * (max(frame.mse, 0.1) - self._usual_mse)
            if leader := self.leader:
                gap_s = GAPS_S[leader]
                if leader is MISMATCH and frame.symptoms.blank > 0.9:
                    gap_s = DARK_GAP_S
                elif frame.registered and frame.mse is not None:
                    gap_s = SURE_GAP_S
                self.close_after(round(gap_s * self._fps), frame.number)
            return False
        self._votes[kind] += 1
        self._name(self.extend(frame.number), frame)
        return True

    def close(self) -> None:
        if self.run and self.run.type is None and self._strength >= CERTAIN_DAMAGE:
            self.run.type = CORRUPTION  # too short to be anything else
        self._votes.clear()
        self._strength = self._blocky_mse = 0.0
        super().close()

    def _classify(self, frame: Comparison, match: FrameMatch) -> EventType | None:
        if not frame.registered:
            if not match.alike or (frame.no_match and match.error > GOOD_FIT):
                return MISMATCH
            return BLOCKY if self._is_blocky(frame, match) else None
        strength = self._finder.find(match, frame.mse, frame.detail)
        self._strength += strength
        if self._is_mismatch(frame, match, is_damaged=strength > 0):
            return MISMATCH
        is_sliced = strength >= 1 and self.run is None and self._finder.is_in_slices
        is_corrupt = is_sliced or (strength and self.leader is CORRUPTION)
        if not is_corrupt and self._is_blocky(frame, match):
            self._blocky_mse += ((frame.mse or 0) - self._blocky_mse) / (1 + self._votes[BLOCKY])
            return BLOCKY
        return CORRUPTION if strength else None

    def _is_mismatch(self, frame: Comparison, match: FrameMatch, is_damaged: bool) -> bool:
        assert frame.received is not None
        if self.leader is MISMATCH:
            return match.error > GOOD_FIT or (is_damaged and not match.alike)
        if match.error <= SCRAMBLED and (match.alike or not is_damaged):
            return False
        if match.alike and np.abs(frame.received.tiles - match.shown.tiles).mean() < OTHER_TILES:
            return False
        # Another picture comes with a cut. Damage grows out of the picture that was there.
        if self.run is None or self.run.length == 1:
            return not frame.received.motion[:, TI2].max() < CUT
        if self.run.length > SMEAR_S * self._fps and not match.alike:
            self._votes = Counter({MISMATCH: self._votes.total()})
            return True
        return False

    def _is_blocky(self, frame: Comparison, match: FrameMatch) -> bool:
        seen, sent = frame.symptoms, match.source.symptoms
        if sent.blockiness is None or seen.blockiness is None:
            return False
        if self.leader is BLOCKY:
            if frame.mse is not None and frame.mse < MENDED * self._blocky_mse:
                return False
            is_worse = not sent.blocky or seen.blockiness > sent.blockiness + self._blocky_percent
            return seen.blocky and is_worse
        if not seen.blocky:
            return False
        mse = frame.mse or 0.0
        is_sudden = mse > SUDDEN * self._usual_mse > 0
        is_poor = psnr_db(mse) < (GOOD_PSNR_DB if is_sudden else ORDINARY_PSNR_DB)
        share = 0.7 if is_poor and not sent.blocky else PLAIN_BLOCKS
        return seen.blockiness - sent.blockiness > share * self._blocky_percent

    def _name(self, run: FaultRun, frame: Comparison) -> None:
        kind, votes = self._votes.most_common(1)[0]
        is_certain = kind is not CORRUPTION or self._strength >= CERTAIN_DAMAGE
        if kind is not run.type and is_certain and votes >= LEAST_FRAMES[kind]:
            details = {CORRUPTION: self._finder.where, BLOCKY: frame.symptoms.where}
            run.type, run.detail = kind, details.get(kind, "")
