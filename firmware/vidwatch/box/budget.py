"""Times each stage of a frame, and sheds work when frames would overrun."""

import numpy as np

from vidwatch.config.monitoring import BudgetSettings
from vidwatch.work import Shed

SETTLE_S = 0.5  # between one shedding and the next
RESTORE_S, LONGEST_RESTORE_S = 10.0, 320.0
RESTORE_BELOW = 0.85  # of the budget
OVERLOAD_AFTER_S = 10.0
SMOOTHING, SLOW_SMOOTHING = 0.05, 0.01  # the means by which work is shed, and restored
REMEMBERED_FRAMES = 10_000


class FrameBudget:
    def __init__(self, settings: BudgetSettings, fps: float) -> None:
        self.budget_s = settings.ms / 1000 if settings.ms else settings.share / fps
        self.shed = Shed.NOTHING
        self.mean_s = self._slow_mean_s = 0.0
        self._times_s = np.zeros(REMEMBERED_FRAMES, np.float32)
        self._frames = 0
        self._changed_s = self._strained_s = self._restored_s = -np.inf
        self._restore_after_s = RESTORE_S
        self._short_since_s: float | None = None

    def spend(self, frame_s: float, dropped: bool, now_s: float) -> None:
        """Take a frame's time, and whether frames were lost just before it."""
        self._times_s[self._frames % REMEMBERED_FRAMES] = frame_s
        self._frames += 1
        # One stall, however long, is no reason to shed.
        counted_s = min(frame_s, 3 * self.budget_s)
        self.mean_s += SMOOTHING * (counted_s - self.mean_s)
        self._slow_mean_s += SLOW_SMOOTHING * (counted_s - self._slow_mean_s)
        is_over = dropped or self.mean_s > self.budget_s
        if is_over or self._slow_mean_s > RESTORE_BELOW * self.budget_s:
            self._strained_s = now_s
        if is_over:
            self._shed_more(now_s)
        elif self.shed and now_s - max(self._strained_s, self._changed_s) >= self._restore_after_s:
            self.shed, self._changed_s, self._restored_s = Shed(self.shed - 1), now_s, now_s
        if not self.shed:
            self._short_since_s = None

    def overloaded_since(self) -> float | None:
        """When work began to be shed, if the box has been short of time for long."""
        since_s = self._short_since_s
        is_lasting = since_s is not None and self._strained_s - since_s >= OVERLOAD_AFTER_S
        return since_s if is_lasting else None

    def slowest_s(self) -> float:
        """The 99.9th percentile of the recent frames' times."""
        times_s = self._times_s[: max(1, self._frames)]
        rank = int(0.999 * (times_s.size - 1) + 0.5)
        return float(np.partition(times_s, rank)[rank])

    def _shed_more(self, now_s: float) -> None:
        if self._short_since_s is None:
            self._short_since_s = now_s
        if self.shed < Shed.PSNR and now_s - self._changed_s >= SETTLE_S:
            if self._changed_s == self._restored_s:
                # Work that did not fit when it came back waits longer the next time.
                too_soon = now_s - self._restored_s < RESTORE_S
                longer_s = min(2 * self._restore_after_s, LONGEST_RESTORE_S)
                self._restore_after_s = longer_s if too_soon else RESTORE_S
            self.shed, self._changed_s = Shed(self.shed + 1), now_s
