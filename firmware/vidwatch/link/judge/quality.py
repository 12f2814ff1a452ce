"""Limits on PSNR and VQM, with hysteresis."""

from vidwatch.config.monitoring import QualitySettings
from vidwatch.events import EventType
from vidwatch.link.stream.psnr import psnr_db
from vidwatch.link.vqm.score import VqmScore
from vidwatch.tracking import RunTracker

PSNR_HYSTERESIS_DB = 1.0
VQM_HYSTERESIS = 0.9
RAISE_S, CLEAR_S = 1.5, 1.0  # of poor frames, and of good ones
STALE_S = 5.0  # with no measurement


class QualityLimits(RunTracker):
    """A poor frame adds to a balance and a good one takes from it, so I-frames end nothing."""

    def __init__(self, settings: QualitySettings, fps: float) -> None:
        super().__init__()
        self._settings, self._fps = settings, fps
        self._balance = 0.0
        self._measured = 0
        self._vqm_detail = ""

    def update(self, number: int, mse: float | None) -> None:
        """`mse` is None for a frame that was not measured, or that has another fault."""
        limit = self._settings.min_psnr_db
        if mse is None or limit is None:
            if self._vqm_detail:
                self._raise(number, self._vqm_detail)
            else:
                self.close_after(round((CLEAR_S if limit is None else STALE_S) * self._fps), number)
            return
        frames, self._measured = min(number - self._measured, 4), number
        measured_db = psnr_db(mse)
        if measured_db < limit + (PSNR_HYSTERESIS_DB if self.event else 0):
            self.extend(number)
            self._balance = min(self._balance + frames / self._fps, RAISE_S)
            if self._balance >= RAISE_S:
                self._raise(number, f"PSNR {measured_db:.1f} dB, under {limit:g}")
        elif self._vqm_detail:
            self._raise(number, self._vqm_detail)
        else:
            self._balance -= frames / self._fps
            if self._balance <= (RAISE_S - CLEAR_S if self.event else 0):
                self.close()

    def update_vqm(self, score: VqmScore | None) -> None:
        """`score` is None if there is none, or if its window holds another fault."""
        limit = self._settings.max_vqm
        if score and limit and score.vqm > limit * (VQM_HYSTERESIS if self._vqm_detail else 1):
            self._vqm_detail = f"VQM {score.vqm:.2f}, over {limit:g}: {score.cause}"
        else:
            self._vqm_detail = ""

    def close(self) -> None:
        self._balance = 0.0
        super().close()

    def _raise(self, number: int, detail: str) -> None:
        run = self.extend(number)
        run.type, run.detail = EventType.QUALITY, run.detail or detail
