"""Pairs each received frame with its source frame.

The probes give the delay exactly and at once, but only where both ends sample the same pixels.
Until calibration has seen to that, the standard's motion features have the last word: on a pan,
the probes would take a shifted picture for a late one.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vidwatch.link.align import motion_search
from vidwatch.link.align.likeness import unlikeness
from vidwatch.link.align.probe_tracker import GOOD_FIT, NEAR, ProbeTracker, probe_errors
from vidwatch.link.align.ring import FeatureRing
from vidwatch.link.stream.features import FrameFeatures
from vidwatch.picture.unpack import TI10_LAG

SEARCH_EVERY_S = 0.5
SEARCH_AFTER_S = 2.0  # without a good fit, on a link that is locked and calibrated
UNLOCK_AFTER_S = 1.0  # without the source frame that is due
OVERRULE = 0.15  # by how much the motion features must prefer another offset
CLEAN_FIT, CLEAN_PEAK, CLEAN_S = 2.0, 7.0, 1.0
SURELY_ALIKE = 3.5
STRANGER_SEARCHES, COMMON_S = 4, 3.0


@dataclass(slots=True)
class FrameMatch:
    source: FrameFeatures  # the frame that is due
    shown: FrameFeatures  # the one that the received frame is most like
    errors: NDArray[np.float64]  # of each probe against `shown`; 0 where it is not usable
    error: float  # their RMS
    due_error: float  # and the same against `source`
    alike: bool  # it resembles a source frame near the due one, calibrated or not

    @property
    def is_near(self) -> bool:
        return abs(self.shown.number - self.source.number) <= NEAR


class DelayLock:
    def __init__(
        self, fps: float, early_s: float, late_s: float, probes: int, by_fields: bool
    ) -> None:
        """The video may come up to `early_s` before its features, or `late_s` after them."""
        self._fps, self._by_fields = fps, by_fields
        self._early, self._range = round(early_s * fps), round((early_s + late_s) * fps)
        self._search_every = max(1, round(SEARCH_EVERY_S * fps))
        window = round(motion_search.WINDOW_S * fps)
        self.source = FeatureRing(self._range + window + round(5 * fps), probes)
        self.follower = ProbeTracker(self.source)
        self.still = False
        self.stranger = False  # nothing in the whole delay range resembles what arrives
        self.field_delay: int | None = None  # -1, 0 or 1 fields more than the offset
        self.fits_well: bool | None = None  # of the latest frame; None if it is another picture
        self.fixed = False  # the delay is given, and is not to be followed
        self.doubting = False  # the correction may no longer hold, so the probes may mislead
        self._received = FeatureRing(window, probes)
        self._by_motion = self._calibrated = False
        self._unlike = 0
        self._frames = self._unfit = self._clean = self._missing = self._repeats = self._sound = 0

    @property
    def is_clean(self) -> bool:
        """Whether the probes agree so well that the link can have moved or re-levelled nothing."""
        return self._clean >= CLEAN_S * self._fps

    @property
    def is_unlike(self) -> bool:
        """Whether the recent searches found nothing sent that resembles what arrives."""
        return self._unlike >= STRANGER_SEARCHES

    def wants_later_frames(self, received: FrameFeatures, usable: NDArray[np.uint8]) -> bool:
        """Whether the source frame that is due, or one that may fit better, is still to come."""
        assert self.follower.offset is not None
        due = received.number - self.follower.offset
        if self.source.get(due) is None:
            return self.source.newest < due + self._fps / 2
        if self.source.newest >= due + NEAR or received.look.still or received.look.lost:
            return False
        return bool(self.follower.fit(received, range(due, due + 1), usable)[0] > CLEAN_FIT)

    def observe(self, received: FrameFeatures, simultaneous: int) -> None:
        """Take a frame as it is captured. The motion features need not wait for its partner."""
        if self.fixed:
            return
        self._remember(received)
        self._frames += 1
        is_fit = self._calibrated and self._unfit < SEARCH_AFTER_S * self._fps
        is_sure = is_fit and self.follower.locked and not self.doubting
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
        follower, newest = self.follower, self.source.newest
        candidates = range(newest - self._range, newest + 1)
        errors = follower.fit(received, candidates, usable)
        self._by_motion &= not (calibrated or self.is_clean)
        self._calibrated = calibrated
        if not (self.fixed or self._by_motion or self.doubting):
            follower.follow(received, candidates, errors, simultaneous)

        due = None if follower.offset is None else received.number - follower.offset
        source = self.source.get(due) if due is not None and due in candidates else None
        if source is None:
            self.fits_well = None
            self._missing += 1
            if self._missing > UNLOCK_AFTER_S * self._fps and not self.fixed and due is not None:
                self.unlock()
            return None
        self._missing = 0
        return self._pair(received, source, candidates, errors, usable)

    def excuse(self) -> None:
        """The source frame may be still on its way, so a search that fails proves nothing."""
        self.stranger, self._unlike = False, 0

    def unlock(self) -> None:
        self.follower.adopt(None, locked=False)
        self._by_motion = self.stranger = False
        self._clean = self._unlike = 0

    def _pair(
        self,
        received: FrameFeatures,
        source: FrameFeatures,
        candidates: range,
        fits: NDArray[np.float64],
        usable: NDArray[np.uint8],
    ) -> FrameMatch:
        fit = self.follower.best(received, candidates, fits)
        shown = self.source.get(fit.shown) or source
        errors = np.where(usable, probe_errors(shown, received), 0)
        self._unfit = 0 if fit.due_error <= GOOD_FIT else self._unfit + 1
        if not self.is_clean or fit.error > GOOD_FIT:
            is_clean = fit.error <= CLEAN_FIT and np.abs(errors).max() <= CLEAN_PEAK
            self._clean = self._clean + (not received.look.empty) if is_clean else 0
        alike = fits_well = fit.error <= SURELY_ALIKE
        if not alike:
            near = self.source.tiles(range(source.number - NEAR, source.number + NEAR + 1))
            alike = bool((unlikeness(near, received.tiles) <= 1).any())
        self.fits_well = fits_well if alike and not received.look.lost else None
        return FrameMatch(source, shown, errors, fit.error, fit.due_error, alike)

    def _remember(self, received: FrameFeatures) -> None:
        """A freeze or a loss would swamp the correlation, so its frames are left out."""
        self._repeats = self._repeats + 1 if received.look.still else 0
        is_faulty = received.look.lost or self._repeats > NEAR
        self._sound = 0 if is_faulty else self._sound + 1
        if self._sound <= TI10_LAG:
            received = dataclasses.replace(received, motion=np.full_like(received.motion, np.nan))
        self._received.add(received)

    def _search(self, number: int, simultaneous: int) -> None:
        follower, oldest = self.follower, self.source.newest - self._range + self._early
        offsets = range(number - self.source.newest - self._early, number - oldest + 1)
        found = motion_search.search(self.source, self._received, offsets, self._fps, simultaneous)
        self.still = found.still
        # The longest and the shortest delay each need some seconds of common video to show.
        patience = STRANGER_SEARCHES + self._early // self._search_every
        is_all_searched = self.source.get(oldest - round(COMMON_S * self._fps)) is not None
        self._unlike = min(max(0, self._unlike + (-1 if found.alike else 1)), patience)
        is_new_stranger = self._unlike == patience and is_all_searched
        self.stranger = is_new_stranger or (self.stranger and self._unlike > 0)
        if found.best is None:
            return
        offset = follower.offset
        lead = np.inf if offset is None else found.deviation(offset) - found.deviation(found.best)
        has_just_slipped = number - follower.slipped_at < self._received.capacity
        if follower.locked:
            is_overruled = lead > OVERRULE and (self.doubting or not has_just_slipped)
        else:
            is_overruled = lead > OVERRULE or not self.is_clean
        if offset == found.best:
            follower.locked = True
        elif is_overruled:
            follower.adopt(found.best, locked=True)
            self._by_motion, self._clean = True, 0
        if self._by_fields:
            ends = self.source, self._received
            self.field_delay = motion_search.field_delay(*ends, found.best, self._fps)
