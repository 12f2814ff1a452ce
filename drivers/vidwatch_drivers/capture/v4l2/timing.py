"""Frame numbers and the true frame rate, from a device's sequence numbers and timestamps."""

from fractions import Fraction

import numpy as np

from vidwatch_drivers.video.rates import STANDARD_RATES

FIRST_WINDOW_S, WINDOW_S = 0.5, 4.0
LONGEST_WINDOW_S = 60.0
AGREEING_WINDOWS = 3
CLOCK_ERROR = 2.5e-4  # of source and box together; 59.94 is 1e-3 from 60
STEADY_FRAMES = 16


class FrameCounter:
    """Numbers frames from 0, leaving a gap for each one lost.

    A sequence number misses what a USB device drops inside itself. So a late timestamp counts too,
    but only when it lands on the beat of a run that was steady: jitter must not pass for loss.
    """

    def __init__(self) -> None:
        self._last: tuple[int, float] | None = None
        self._number = 0
        self._steady = 0

    def count(self, sequence: int, stamp_s: float, fps: float) -> int:
        if self._last is not None:
            periods = (stamp_s - self._last[1]) * fps
            step = (sequence - self._last[0]) % (1 << 32)
            if not 1 <= step <= 2 * periods + STEADY_FRAMES:  # this driver does not count
                step = 1
            on_beat = abs(periods - round(periods)) < 0.1
            missed = round(periods) - step if on_beat and self._steady >= STEADY_FRAMES else 0
            self._steady = self._steady + 1 if on_beat and round(periods) == step else 0
            self._number += step + max(0, missed)
        self._last = sequence, stamp_s
        return self._number


class RateMeter:
    """Drivers round 59.94 to 60, and grabbers claim rates that they do not deliver.

    A new rate restarts measurement downstream, so it must be a standard one and beyond doubt. The
    first verdict comes as soon as the timestamps allow; a later one needs several in a row.
    """

    def __init__(self, claimed: Fraction) -> None:
        self.rate = claimed
        self._settled = False
        self._verdicts: list[Fraction | None] = []
        self.restart()

    def restart(self) -> None:
        self._numbers: list[int] = []
        self._stamps: list[float] = []
        self._window_s = WINDOW_S if self._settled else FIRST_WINDOW_S

    def add(self, number: int, stamp_s: float) -> None:
        self._numbers.append(number)
        self._stamps.append(stamp_s)
        span_s = stamp_s - self._stamps[0]
        if not 0 <= span_s < LONGEST_WINDOW_S or len(self._stamps) > 1 << 14:
            self.restart()
        elif span_s >= self._window_s and len(self._stamps) >= STEADY_FRAMES:
            self._judge(span_s)

    def _judge(self, span_s: float) -> None:
        (period_s, _), covariance = np.polyfit(
            np.subtract(self._numbers, self._numbers[0]),
            np.subtract(self._stamps, self._stamps[0]),
            1,
            cov=True,
        )
        doubt = CLOCK_ERROR + 6 * np.sqrt(covariance[0, 0]) / period_s
        possible = [rate for rate in STANDARD_RATES if abs(float(rate) * period_s - 1) <= doubt]
        if len(possible) > 1:
            self._window_s = 2 * span_s
            return
        verdict = possible[0] if possible else None
        self._verdicts = [*self._verdicts, verdict][-AGREEING_WINDOWS:]
        if verdict and (not self._settled or self._verdicts == [verdict] * AGREEING_WINDOWS):
            self.rate, self._settled = verdict, True
        self.restart()
