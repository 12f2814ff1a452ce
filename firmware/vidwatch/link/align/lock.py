"""Owns a link's delay. The aligner moves it by the probes, and this by the motion features."""

from typing import Any

import numpy as np

from vidwatch.kernels.records import Records
from vidwatch.link.align import aligner, motion_search, states
from vidwatch.link.align.aligner import CLOSE_FIT, UNLOCK_AFTER_S
from vidwatch.link.align.match import Visible
from vidwatch.link.align.probe_tracker import NEAR, Tracker, adopt, least_error
from vidwatch.link.align.ring import FeatureRing, Probes, SourceRing
from vidwatch.link.align.scan import ScanConversion
from vidwatch.link.align.states import FIXED, UNMATCHED, Finding, Lock, LockState, find
from vidwatch.link.stream.features import FrameFeatures
from vidwatch.picture.motion import TI2, TI10
from vidwatch.picture.unpack import TI10_LAG
from vidwatch.timeline import TimeMap

SEARCH_EVERY_S = 0.5
OVERRULE = 0.15  # by how much the motion features must prefer another offset
UNLIKE_SEARCHES, COMMON_S = 4, 3.0


class DelayLock:
    def __init__(self, source: SourceRing, scan: ScanConversion, early: int, reach: int) -> None:
        """The delays span `reach` source frames, of which `early` are video ahead of features."""
        self.is_still = False  # by the last search, too still to tell the delay
        self.field_delay: int | None = None  # -1, 0 or 1 fields more than the map's offset
        lock, timing = Records(Lock), scan.timing()
        evidence = np.zeros(source.capacity), np.zeros(source.capacity, np.int64)
        self.arrays: tuple[Any, ...] = lock.array, timing.array, *evidence
        self._lock, self._tracker = lock.first, Tracker(lock.first, timing.first, *evidence)
        self._lock.reach = reach
        self._time_map = TimeMap(0, scan.rate)
        self._source, self._scan = source, scan
        self._fps, self._early, self._reach = scan.received.fps, early, reach
        self._search_every = max(1, round(SEARCH_EVERY_S * self._fps))
        self._received = FeatureRing(round(motion_search.WINDOW_S * scan.sent.fps))  # in its time
        self._frames = 0
        self._repeats = self._sound = self._blank = 0  # runs of frames, up to the latest

    @property
    def time_map(self) -> TimeMap | None:
        if not self._lock.has_delay:
            return None
        if self._lock.offset != self._time_map.offset:
            self._time_map = TimeMap(self._lock.offset, self._scan.rate)
        return self._time_map

    @property
    def changes(self) -> int:
        return self._lock.changes

    @property
    def slips(self) -> int:
        return self._lock.slips

    @property
    def slipped_at(self) -> int:
        return self._lock.slipped_at

    @property
    def is_locked(self) -> bool:
        return states.is_locked(self._lock)

    @property
    def has_no_match(self) -> bool:
        return self._lock.state in UNMATCHED

    @property
    def is_clean(self) -> bool:
        return aligner.is_clean(self._lock, self._tracker.timing)

    @property
    def is_unlike(self) -> bool:
        """Whether the recent searches found nothing sent that resembles what arrives."""
        return self._lock.unlike >= UNLIKE_SEARCHES

    def assume(self, time_map: TimeMap, state: LockState) -> None:
        """Start from what an earlier pass over the same files has found."""
        self._lock.has_delay, self._lock.offset, self._lock.state = True, time_map.offset, state

    def step(self, frames: int) -> None:
        """A new correction takes its pictures so many frames later."""
        self._lock.offset += 2 * frames

    def doubt(self) -> None:
        find(self._lock, Finding.DAMAGED)

    def end_doubt(self) -> None:
        if self._lock.state == LockState.DOUBTING:
            find(self._lock, Finding.SETTLED)

    def excuse(self) -> None:
        states.excuse(self._lock)

    def start_again(self) -> None:
        """Frames were lost uncounted, so those before them would vouch for the old delay."""
        aligner.unlock(self._tracker)
        self._received, self._sound = FeatureRing(self._received.capacity), 0

    def wants_later_frames(self, received: FrameFeatures, visible: Visible) -> bool:
        """Whether the source frame that is due, or one that may fit better, is still to come."""
        seen, source = received.symptoms, self._source
        if not (self.is_locked or seen.lost or seen.empty):
            return True  # the source frame may be the last that the range allows
        if (time_map := self.time_map) is None:
            return False
        due = time_map.due(received.number)
        if source.plan(due) is None:
            return source.newest < due + self._scan.sent.fps / 2
        if source.newest >= due + NEAR or seen.still or seen.lost:
            return False
        if source.newest == due and not self._scan.frame_for_frame:
            return True
        return least_error(source.arrays, received.probes, visible.probes, due, 1) > CLOSE_FIT

    def least_error(self, probes: Probes, usable: Probes) -> float:
        """Against any source frame in the delay range."""
        oldest = self._source.newest - self._reach
        return least_error(self._source.arrays, probes, usable, oldest, self._reach + 1)

    def observe(self, received: FrameFeatures, visible: Visible, simultaneous: int) -> None:
        """Take a frame as it is captured. The motion features need not wait for its partner."""
        lock = self._lock
        if lock.state in FIXED:
            return
        self._remember(received, visible)
        self._frames += 1
        if self._frames % self._search_every:
            return
        if not (lock.is_fitting and self.is_locked) or lock.state == LockState.DOUBTING:
            self._search(received.number, simultaneous)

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
        lock = self._lock
        source, oldest = self._source, self._source.newest - self._reach + self._early
        now, fps, rate = self._received.newest, self._scan.sent.fps, self._scan.rate
        offsets = range(now - source.newest - self._early, now - oldest + 1)
        found = motion_search.search(source, self._received, offsets, fps, simultaneous)
        self.is_still = found.still or self._repeats > NEAR  # repeats are left out of the search
        # The longest and the shortest delay each need some seconds of common video to show.
        patience = UNLIKE_SEARCHES + int(self._early / rate) // self._search_every
        is_all_searched = source.plan(oldest - round(COMMON_S * fps)) is not None
        lock.unlike = min(max(0, lock.unlike + (-1 if found.alike else 1)), patience)
        if lock.unlike == patience and is_all_searched:
            find(lock, Finding.UNLIKE)
        elif not lock.unlike:
            find(lock, Finding.ALIKE)
        if found.best is None:
            return
        offset = self.time_map.offset_frames if self.time_map else None
        lead = np.inf if offset is None else found.deviation(offset) - found.deviation(found.best)
        has_just_slipped = (number - self.slipped_at) * rate < self._received.capacity
        if self.is_locked:
            is_doubting = lock.state == LockState.DOUBTING
            is_overruled = lead > OVERRULE and (is_doubting or not has_just_slipped)
        else:
            is_overruled = lead > OVERRULE or not self.is_clean
        # Across a conversion, the motion features can be a frame out.
        slack = 0 if self._scan.frame_for_frame and not self._scan.shows_fields else 1
        if offset is not None and abs(offset - found.best) <= slack:
            find(lock, Finding.CONFIRMED)
        elif is_overruled:
            adopt(self._tracker, 2 * found.best)
            find(lock, Finding.OVERRULED)
            lock.clean = 0
        if (
            self._scan.frame_for_frame
            and self._scan.sent.interlaced
            and self._scan.received.interlaced
        ):
            self.field_delay = motion_search.field_delay(source, self._received, found.best, fps)
