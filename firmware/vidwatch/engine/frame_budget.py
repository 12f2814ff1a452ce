"""Times each stage of a frame, and sheds work when frames would overrun."""

import enum
from collections.abc import Callable

import numpy as np

from vidwatch.config.monitoring import BudgetSettings

SETTLE_S = 0.5  # between one shedding and the next
RESTORE_S, LONGEST_RESTORE_S = 10.0, 320.0
RESTORE_BELOW = 0.85  # of the budget
OVERLOAD_AFTER_S = 10.0
SMOOTHING, SLOW_SMOOTHING = 0.05, 0.01  # the means by which work is shed, and restored
REMEMBERED_FRAMES = 10_000
VQM_TURN_S = 5  # on for so long, then off; a score needs 4 s


class Shed(enum.IntEnum):
    """Work in the order that it is given up. Each level includes those before it."""

    NOTHING = 0
    CALIBRATION = 1
    VQM = 2
    BLOCKINESS = 3
    PSNR = 4

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(work.name.lower() for work in Shed if Shed.NOTHING < work <= self)

    # Both go by the source's frame numbers, so two ends that shed keep the same frames.
    def keeps_vqm(self, second: int) -> bool:
        return self < Shed.VQM or second // VQM_TURN_S % (2 if self < Shed.PSNR else 4) == 0

    def keeps_psnr(self, number: int) -> bool:
        return self < Shed.PSNR or number % 4 == 0


class Stopwatch:
    """Charges the time since the last lap to a stage."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._started_s = self._lap_s = 0.0
        self._spent_s: dict[str, float] = {}
        self._frames = 0

    def start(self) -> None:
        self._started_s = self._lap_s = self._clock()
        self._frames += 1

    def lap(self, stage: str) -> None:
        before_s, self._lap_s = self._lap_s, self._clock()
        self._spent_s[stage] = self._spent_s.get(stage, 0.0) + self._lap_s - before_s

    @property
    def frame_s(self) -> float:
        return self._lap_s - self._started_s

    def take_means_ms(self) -> dict[str, float]:
        """Each stage's mean time a frame since the last call."""
        means = {stage: 1000 * spent / self._frames for stage, spent in self._spent_s.items()}
        self._spent_s, self._frames = {}, 0
        return means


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
