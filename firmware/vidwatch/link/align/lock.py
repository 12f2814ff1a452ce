"""Owns a link's delay, and pairs each received frame with its source frame."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from vidwatch.link.align import motion_search
from vidwatch.link.align.match import FrameMatch, Visible, match_frame
from vidwatch.link.align.probe_tracker import GOOD_FIT, NEAR, ProbeTracker, best_fit
from vidwatch.link.align.ring import FeatureRing
from vidwatch.link.align.scan import ScanConversion
from vidwatch.link.align.states import (
    FIXED,
    FOLLOWING_PROBES,
    TRANSITIONS,
    UNLOCKED,
    UNMATCHED,
    Finding,
    LockState,
)
from vidwatch.link.stream.features import FrameFeatures
from vidwatch.picture.motion import TI2, TI10
from vidwatch.picture.unpack import TI10_LAG
from vidwatch.timeline import TimeMap

SEARCH_EVERY_S = 0.5
SEARCH_AFTER_S = 2.0  # without a good fit, on a link that is locked and calibrated
UNLOCK_AFTER_S = 1.0  # without the source frame that is due
OVERRULE = 0.15  # by how much the motion features must prefer another offset
CLOSE_FIT = 2.0  # RMS probe error; no other delay need be tried, or waited for
CLEAN_FIT, CLEAN_PEAK, CLEAN_S = 1.4, 3.0, 1.0  # without the worst few probes
UNLIKE_SEARCHES, COMMON_S = 4, 3.0
PHASE_GAIN = 0.1  # how fast the map follows a converter's cadence


class DelayLock:
    """Nothing else writes `state` or `time_map`."""

    def __init__(self, source: FeatureRing, scan: ScanConversion, early: int, reach: int) -> None:
        """The delays span `reach` source frames, of which `early` are video ahead of features."""
        self.state = LockState.SEARCHING
        self.time_map: TimeMap | None = None
        self.changes = 0  # of the delay; the map also follows a converter's phase
        self.slips = 0
        self.slipped_at = -(2**62)  # the first received frame of the last slip
        self.is_still = False  # by the last search, too still to tell the delay
        self.field_delay: int | None = None  # -1, 0 or 1 fields more than the map's offset
        self._source, self._probes, self._scan = source, ProbeTracker(source, scan.rate), scan
        self._fps, self._early, self._reach = scan.received.fps, early, reach
        self._search_every = max(1, round(SEARCH_EVERY_S * self._fps))
        self._received = FeatureRing(round(motion_search.WINDOW_S * scan.sent.fps))  # in its time
        self._frames = 0
        self._unlike = 0  # searches that found nothing alike, less those that did
        self._is_fitting = False  # by calibrated probes, so that no search is needed
        # Runs of frames, up to the latest.
        self._unfit = self._clean = self._missing = self._repeats = self._sound = self._blank = 0

    @property
    def is_locked(self) -> bool:
        return self.state not in UNLOCKED

    @property
    def has_no_match(self) -> bool:
        return self.state in UNMATCHED

    @property
    def is_clean(self) -> bool:
        """Whether the probes have agreed so well that the link can have moved nothing."""
        return self._clean >= CLEAN_S * self._fps

    @property
    def is_unlike(self) -> bool:
        """Whether the recent searches found nothing sent that resembles what arrives."""
        return self._unlike >= UNLIKE_SEARCHES

    def assume(self, time_map: TimeMap, state: LockState) -> None:
        """Start from what an earlier pass over the same files has found."""
        self.time_map, self.state = time_map, state

    def step(self, frames: int) -> None:
        """A new correction takes its pictures so many frames later."""
        self.time_map = self.time_map and self.time_map.later(frames)

    def doubt(self) -> None:
        self._find(Finding.DAMAGED)

    def end_doubt(self) -> None:
        self._find(Finding.SETTLED)

    def excuse(self) -> None:
        """A search that has failed proves nothing: its frames were late, blank or reshaped."""
        self._find(Finding.ALIKE)
        self._unlike = 0

    def unlock(self) -> None:
        self._find(Finding.LOST)
        self._adopt(None)
        self._clean = self._unlike = 0

    def start_again(self) -> None:
        """Frames were lost uncounted, so those before them would vouch for the old delay."""
        self.unlock()
        self._received, self._sound = FeatureRing(self._received.capacity), 0

    def wants_later_frames(self, received: FrameFeatures, visible: Visible) -> bool:
        """Whether the source frame that is due, or one that may fit better, is still to come."""
        seen, source = received.symptoms, self._source
        if not (self.is_locked or seen.lost or seen.empty):
            return True  # the source frame may be the last that the range allows
        if self.time_map is None:
            return False
        due = self.time_map.due(received.number)
        if source.get(due) is None:
            return source.newest < due + self._scan.sent.fps / 2
        if source.newest >= due + NEAR or seen.still or seen.lost:
            return False
        if source.newest == due and not self._scan.frame_for_frame:
            return True
        return bool(
            self._probes.fit(received.probes, range(due, due + 1), visible.probes) > CLOSE_FIT
        )

    def least_error(self, probes: NDArray[np.uint8], usable: NDArray[np.uint8]) -> float:
        """Against any source frame in the delay range."""
        return float(self._probes.fit(probes, self._whole_range(), usable).min())

    def observe(self, received: FrameFeatures, visible: Visible, simultaneous: int) -> None:
        """Take a frame as it is captured. The motion features need not wait for its partner."""
        if self.state in FIXED:
            return
        self._remember(received, visible)
        self._frames += 1
        is_sure = self._is_fitting and self.is_locked and self.state is not LockState.DOUBTING
        if not is_sure and self._frames % self._search_every == 0:
            self._search(received.number, simultaneous)

    def align(
        self, received: FrameFeatures, visible: Visible, simultaneous: int, calibrated: bool
    ) -> FrameMatch | None:
        """`simultaneous` is the offset that no delay would give."""
        candidates, errors = self._fit(received, visible)
        if calibrated or self.is_clean:
            self._find(Finding.REGISTERED)
        if self.state in FOLLOWING_PROBES:
            self._follow(received, candidates, errors, simultaneous)

        due = self.time_map.due(received.number) if self.time_map else None
        source = self._source.get(due) if due is not None and due in candidates else None
        match = self._match(received, source, candidates, errors, visible) if source else None
        if self.has_no_match and match and match.error <= CLOSE_FIT and not received.symptoms.empty:
            self.excuse()  # the programme is back, though its delay is not yet certain
        self._missing = 0 if match else self._missing + 1
        is_lost = self._missing > UNLOCK_AFTER_S * self._fps and due is not None
        if is_lost and self.state not in FIXED:
            self.unlock()
        self._is_fitting = calibrated and self._unfit < SEARCH_AFTER_S * self._fps
        return match

    def _find(self, finding: Finding) -> None:
        self.state = TRANSITIONS[self.state].get(finding, self.state)

    def _adopt(self, time_map: TimeMap | None) -> None:
        self.changes += 1
        self.slips += self.is_locked and time_map is not None
        self.time_map = time_map
        self._probes.forget()

    def _whole_range(self) -> range:
        return range(self._source.newest - self._reach, self._source.newest + 1)

    def _fit(self, received: FrameFeatures, visible: Visible) -> tuple[range, NDArray[np.float64]]:
        """Only the frames near the due one are tried, for as long as that one fits."""
        whole = self._whole_range()
        if (
            self.is_locked
            and self.time_map
            and (due := self.time_map.due(received.number)) in whole
        ):
            near = range(due - NEAR, due + NEAR + 1)
            errors = self._probes.fit(received.probes, near, visible.probes)
            if (
                min(errors[NEAR - 1 : NEAR + 2].tolist()) <= CLOSE_FIT
                and not self._probes.has_rival
            ):
                return near, errors
        return whole, self._probes.fit(received.probes, whole, visible.probes)

    def _follow(
        self,
        received: FrameFeatures,
        candidates: range,
        errors: NDArray[np.float64],
        simultaneous: int,
    ) -> None:
        lock = self.time_map, self.is_locked
        if better := self._probes.follow(received, candidates, errors, *lock, simultaneous):
            self.slipped_at = better.since if self.is_locked else self.slipped_at
            self._adopt(better.time_map)
        elif self._probes.is_confirmed:
            self._find(Finding.CONFIRMED)

    def _match(
        self,
        received: FrameFeatures,
        source: FrameFeatures,
        candidates: range,
        fits: NDArray[np.float64],
        visible: Visible,
    ) -> FrameMatch:
        scan, fit = self._scan, best_fit(source.number, candidates, fits)
        if scan.ratio[1] > 1 and abs(fit.shown - source.number) <= 1 and self.time_map:
            # A converter shows the nearer of two frames, or its neighbour: either is due.
            source, fit = self._source.get(fit.shown) or source, replace(fit, due_error=fit.error)
            if fit.error <= GOOD_FIT and not received.symptoms.still:
                behind = self.time_map.position(received.number) - fit.shown
                self.time_map = self.time_map.later(PHASE_GAIN * behind)
        may_blend = scan.shows_fields or not scan.is_even
        match = match_frame(self._source, received, source, fit, visible, may_blend)
        self._unfit = 0 if min(fit.due_error, match.error) <= GOOD_FIT else self._unfit + 1
        if not self.is_clean:
            is_clean = match.core <= CLEAN_FIT and match.peak <= CLEAN_PEAK
            self._clean = self._clean + (not received.symptoms.empty) if is_clean else 0
        return match

    def _remember(self, received: FrameFeatures, visible: Visible) -> None:
        """A freeze or a loss would swamp the correlation, so its frames are left out."""
        self._repeats = self._repeats + 1 if received.symptoms.still else 0
        is_faulty = received.symptoms.lost or self._repeats > NEAR
        self._blank = self._blank + 1 if received.symptoms.lost or received.symptoms.empty else 0
        if self._blank > UNLOCK_AFTER_S * self._fps:
            self.excuse()
        self._sound = 0 if is_faulty else self._sound + 1
        motion, ring, (sent, per) = received.motion, self._received, self._scan.ratio
        if self._sound <= TI10_LAG:
            motion = np.full_like(motion, np.nan)
        slot = received.number * sent // per
        if sent != per:
            # In the source's time: frames that fall together add up, and one may fill several.
            motion = motion.copy()
            motion[:, TI10] = np.nan
            if ring.newest == slot:
                motion[:, TI2] = np.hypot(
                    motion[:, TI2], ring.motion(range(slot, slot + 1))[0, 0, TI2]
                )
        tiles = visible.telling(received.tiles) if visible.is_partial else received.tiles
        for each in range(min(slot, (received.number - 1) * sent // per + 1), slot + 1):
            ring.put(each, tiles, motion)

    def _search(self, number: int, simultaneous: int) -> None:
        source, oldest = self._source, self._source.newest - self._reach + self._early
        now, fps, rate = self._received.newest, self._scan.sent.fps, self._scan.rate
        offsets = range(now - source.newest - self._early, now - oldest + 1)
        found = motion_search.search(source, self._received, offsets, fps, simultaneous)
        self.is_still = found.still or self._repeats > NEAR  # repeats are left out of the search
        # The longest and the shortest delay each need some seconds of common video to show.
        patience = UNLIKE_SEARCHES + int(self._early / rate) // self._search_every
        is_all_searched = source.get(oldest - round(COMMON_S * fps)) is not None
        self._unlike = min(max(0, self._unlike + (-1 if found.alike else 1)), patience)
        if self._unlike == patience and is_all_searched:
            self._find(Finding.UNLIKE)
        elif not self._unlike:
            self._find(Finding.ALIKE)
        if found.best is None:
            return
        offset = self.time_map.offset_frames if self.time_map else None
        lead = np.inf if offset is None else found.deviation(offset) - found.deviation(found.best)
        has_just_slipped = (number - self.slipped_at) * rate < self._received.capacity
        if self.is_locked:
            is_doubting = self.state is LockState.DOUBTING
            is_overruled = lead > OVERRULE and (is_doubting or not has_just_slipped)
        else:
            is_overruled = lead > OVERRULE or not self.is_clean
        # Across a conversion, the motion features can be a frame out.
        slack = 0 if self._scan.frame_for_frame and not self._scan.shows_fields else 1
        if offset is not None and abs(offset - found.best) <= slack:
            self._find(Finding.CONFIRMED)
        elif is_overruled:
            self._adopt(TimeMap.of_frames(found.best, rate))
            self._find(Finding.OVERRULED)
            self._clean = 0
        if (
            self._scan.frame_for_frame
            and self._scan.sent.interlaced
            and self._scan.received.interlaced
        ):
            self.field_delay = motion_search.field_delay(source, self._received, found.best, fps)
