"""Limits on PSNR and VQM, with hysteresis."""

import math

from vidwatch.config.monitoring import MIN_PSNR_DB, QualitySettings
from vidwatch.events import EventType
from vidwatch.link.judge import parameters as p
from vidwatch.link.judge.row import Row
from vidwatch.link.stream.psnr import psnr_db
from vidwatch.tracking import RunTracker


class QualityLimits(RunTracker):
    """A poor frame adds to a balance and a good one takes from it, so I-frames end nothing."""

    def __init__(self, settings: QualitySettings, fps: float) -> None:
        super().__init__()
        self._settings, self._fps = settings, fps
        self._balance = 0.0
        self._measured = 0
        self._vqm_detail = ""

    def update(self, row: Row, last_fault: int) -> None:
        """What another fault has spoilt does not count."""
        number, limit = row.number, self._settings.min_psnr_db if row.is_even else None
        self._weigh_vqm(row if last_fault < row.vqm_from and not row.has_logo else None)
        if row.mse is None or limit is None or last_fault == number or not row.is_due:
            if self._vqm_detail:
                self._raise(number, self._vqm_detail)
            else:
                self.close_after(
                    round((p.GOOD_S if limit is None else p.STALE_S) * self._fps), number
                )
            return
        frames, self._measured = min(number - self._measured, 4), number
        measured_db, weight = psnr_db(row.mse), 1.0
        if limit == MIN_PSNR_DB:  # any other limit is the user's own, and is kept to the letter
            limit -= _hidden_db(row, row.mse)
            weight = min(max((limit - measured_db) / p.PLAINLY_POOR_DB, p.LEAST_WEIGHT), 1.0)
        if measured_db < limit + (p.PSNR_HYSTERESIS_DB if self.event else 0):
            self.extend(number)
            weight = 1.0 if self.event else weight
            self._balance = min(self._balance + weight * frames / self._fps, p.POOR_S)
            if self._balance >= p.POOR_S:
                self._raise(number, f"PSNR {measured_db:.1f} dB, under {round(limit, 1):g}")
        elif self._vqm_detail:
            self._raise(number, self._vqm_detail)
        else:
            self._balance -= frames / self._fps
            if self._balance <= (p.POOR_S - p.GOOD_S if self.event else 0):
                self.close()

    def is_measured(self, row: Row) -> bool:
        """Whether poor quality would have been seen."""
        if self._settings.max_vqm is not None and row.vqm is None and row.vqm_from >= 0:
            return False
        return row.registered

    def close(self) -> None:
        self._balance, self._vqm_detail = 0.0, ""
        super().close()

    def _weigh_vqm(self, row: Row | None) -> None:
        limit = self._settings.max_vqm
        share = p.VQM_HYSTERESIS if self._vqm_detail else 1
        if row and row.vqm is not None and limit and row.vqm > limit * share:
            self._vqm_detail = f"VQM {row.vqm:.2f}, over {limit:g}: {row.vqm_cause}"
        else:
            self._vqm_detail = ""

    def _raise(self, number: int, detail: str) -> None:
        run = self.extend(number)
        run.type, run.detail = EventType.QUALITY, run.detail or detail


def _hidden_db(row: Row, mse: float) -> float:
    """At a constant rate a coder's error grows with the picture's detail, which also hides it."""
    if row.detail <= p.BUSY_DETAIL or row.error**2 < p.CODING_SHARE * mse:
        return 0.0
    return min(10 * math.log10(row.detail / p.BUSY_DETAIL), p.MOST_HIDDEN_DB)
