"""Owns a link's delay, and pairs each received frame with its source frame."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vidwatch.link.align import motion_search
from vidwatch.link.align.likeness import unlikeness
from vidwatch.link.align.probe_tracker import GOOD_FIT, NEAR, ProbeTracker, best_fit, probe_errors
from vidwatch.link.align.ring import FeatureRing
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
from vidwatch.picture.unpack import TI10_LAG
from vidwatch.timeline import TimeMap

SEARCH_EVERY_S = 0.5
SEARCH_AFTER_S = 2.0  # without a good fit, on a link that is locked and calibrated
UNLOCK_AFTER_S = 1.0  # without the source frame that is due
OVERRULE = 0.15  # by how much the motion features must prefer another offset
CLEAN_FIT, CLEAN_PEAK, CLEAN_S = 2.0, 7.0, 1.0
SURELY_ALIKE = 3.5
UNLIKE_SEARCHES, COMMON_S = 4, 3.0


@dataclass(slots=True)
class FrameMatch:
    source: FrameFeatures  # the frame that is due
    shown: FrameFeatures  # the one that the received frame is most like
    errors: NDArray[np.float64]  # of each probe against `shown`; 0 where it is not usable
    error: float  # their RMS
    due_error: float  # and the same against `source`
    alike: bool  # it resembles a source frame near the due one, calibrated or not
    fits_well: bool | None  # None if it is another picture

    @property
    def is_near(self) -> bool:
        return abs(self.shown.number - self.source.number) <= NEAR


class DelayLock:
    """Nothing else writes `state` or `time_map`."""

    def __init__(
        self, source: FeatureRing, fps: float, early: int, reach: int, by_fields: bool
    ) -> None:
        """The delays span `reach` frames, of which `early` are video ahead of its features."""
        self.state = LockState.SEARCHING
        self.time_map: TimeMap | None = None
        self.slips = 0
        self.slipped_at = -(2**62)  # the first received frame of the last slip
        self.is_still = False  # by the last search, too still to tell the delay
        self.field_delay: int | None = None  # -1, 0 or 1 fields more than the map's offset
        self._source, self._probes = source, ProbeTracker(source)
        self._fps, self._by_fields, self._early, self._reach = fps, by_fields, early, reach
        self._search_every = max(1, round(SEARCH_EVERY_S * fps))
        self._received = FeatureRing(round(motion_search.WINDOW_S * fps), source.probes.shape[1])
        self._frames = 0
        self._unlike = 0  # searches that found nothing alike, less those that did
        self._is_fitting = False  # by calibrated probes, so that no search is needed
        # Runs of frames, up to the latest.
        self._unfit = self._clean = self._missing = self._repeats = self._sound = 0

    @property
    def is_locked(self) -> bool:
        return self.state not in UNLOCKED

    @property
    def has_no_match(self) -> bool:
        return self.state in UNMATCHED

    @property
    def is_clean(self) -> bool:
        """Whether the probes agree so well that the link can have moved or re-levelled nothing."""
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
        """The source frame may be still on its way, so a search that fails proves nothing."""
        self._find(Finding.ALIKE)
        self._unlike = 0

    def unlock(self) -> None:
        self._find(Finding.LOST)
        self._adopt(None)
        self._clean = self._unlike = 0

    def wants_later_frames(self, received: FrameFeatures, usable: NDArray[np.uint8]) -> bool:
        """Whether the source frame that is due, or one that may fit better, is still to come."""
        seen, source = received.symptoms, self._source
        if not (self.is_locked or seen.lost or seen.empty):
            return True  # the source frame may be the last that the range allows
        if self.time_map is None:
            return False
        due = self.time_map.due(received.number)
        if source.get(due) is None:
            return source.newest < due + self._fps / 2
        if source.newest >= due + NEAR or seen.still or seen.lost:
            return False
        return bool(self._probes.fit(received, range(due, due + 1), usable)[0] > CLEAN_FIT)

    def observe(self, received: FrameFeatures, simultaneous: int) -> None:
        """Take a frame as it is captured. The motion features need not wait for its partner."""
        if self.state in FIXED:
            return
        self._remember(received)
        self._frames += 1
        is_sure = self._is_fitting and self.is_locked and self.state is not LockState.DOUBTING
        if not is_sure and self._frames % self._search_every == 0:
            self._search(received.number, simultaneous)

    def align(
        self,
        received: FrameFeatures,
        usable: NDArray[np.uint8],
        simultaneous: int,
        calibrated: bool,
    ) -> FrameMatch | None:
        """`simultaneous` is the offset that no delay would give; `usable` is 255 or 0 a probe."""
        candidates = range(self._source.newest - self._reach, self._source.newest + 1)
        errors = self._probes.fit(received, candidates, usable)
        if calibrated or self.is_clean:
            self._find(Finding.REGISTERED)
        if self.state in FOLLOWING_PROBES:
            self._follow(received, candidates, errors, simultaneous)

        due = self.time_map.due(received.number) if self.time_map else None
        source = self._source.get(due) if due is not None and due in candidates else None
        match = self._match(received, source, candidates, errors, usable) if source else None
        self._missing = 0 if match else self._missing + 1
        is_lost = self._missing > UNLOCK_AFTER_S * self._fps and due is not None
        if is_lost and self.state not in FIXED:
            self.unlock()
        self._is_fitting = calibrated and self._unfit < SEARCH_AFTER_S * self._fps
        return match

    def _find(self, finding: Finding) -> None:
        self.state = TRANSITIONS[self.state].get(finding, self.state)

    def _adopt(self, time_map: TimeMap | None) -> None:
        self.slips += self.is_locked and time_map != self.time_map
        self.time_map = time_map
        self._probes.forget()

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
        usable: NDArray[np.uint8],
    ) -> FrameMatch:
        fit = best_fit(source.number, candidates, fits)
        shown = self._source.get(fit.shown) or source
        errors = np.where(usable, probe_errors(shown, received), 0)
        self._unfit = 0 if fit.due_error <= GOOD_FIT else self._unfit + 1
        if not self.is_clean or fit.error > GOOD_FIT:
            is_clean = fit.error <= CLEAN_FIT and np.abs(errors).max() <= CLEAN_PEAK
            self._clean = self._clean + (not received.symptoms.empty) if is_clean else 0
        alike = is_close = fit.error <= SURELY_ALIKE
        if not alike:
            near = self._source.tiles(range(source.number - NEAR, source.number + NEAR + 1))
            alike = bool((unlikeness(near, received.tiles) <= 1).any())
        fits_well = is_close if alike and not received.symptoms.lost else None
        return FrameMatch(source, shown, errors, fit.error, fit.due_error, alike, fits_well)

    def _remember(self, received: FrameFeatures) -> None:
        """A freeze or a loss would swamp the correlation, so its frames are left out."""
        self._repeats = self._repeats + 1 if received.symptoms.still else 0
        is_faulty = received.symptoms.lost or self._repeats > NEAR
        self._sound = 0 if is_faulty else self._sound + 1
        if self._sound <= TI10_LAG:
            received = dataclasses.replace(received, motion=np.full_like(received.motion, np.nan))
        self._received.add(received)

    def _search(self, number: int, simultaneous: int) -> None:
        source, oldest = self._source, self._source.newest - self._reach + self._early
        offsets = range(number - source.newest - self._early, number - oldest + 1)
        found = motion_search.search(source, self._received, offsets, self._fps, simultaneous)
        self.is_still = found.still
        # The longest and the shortest delay each need some seconds of common video to show.
        patience = UNLIKE_SEARCHES + self._early // self._search_every
        is_all_searched = source.get(oldest - round(COMMON_S * self._fps)) is not None
        self._unlike = min(max(0, self._unlike + (-1 if found.alike else 1)), patience)
        if self._unlike == patience and is_all_searched:
            self._find(Finding.UNLIKE)
        elif not self._unlike:
            self._find(Finding.ALIKE)
        if found.best is None:
            return
        offset = self.time_map.offset_frames if self.time_map else None
        lead = np.inf if offset is None else found.deviation(offset) - found.deviation(found.best)
        has_just_slipped = number - self.slipped_at < self._received.capacity
        if self.is_locked:
            is_doubting = self.state is LockState.DOUBTING
            is_overruled = lead > OVERRULE and (is_doubting or not has_just_slipped)
        else:
            is_overruled = lead > OVERRULE or not self.is_clean
        if offset == found.best:
            self._find(Finding.CONFIRMED)
        elif is_overruled:
            self._adopt(TimeMap.of_frames(found.best))
            self._find(Finding.OVERRULED)
            self._clean = 0
        if self._by_fields:
            ends = source, self._received
            self.field_delay = motion_search.field_delay(*ends, found.best, self._fps)
