"""Searches the whole delay range with the features that need no calibration."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vidwatch.link.align.correlation import DELTA_THRESHOLD, register
from vidwatch.link.align.likeness import unlikeness
from vidwatch.link.align.ring import FeatureRing
from vidwatch.picture.motion import YMEAN

WINDOW_S = 5.0  # ATIS-0100017, clause 5
LEAST_S = 2.0
LEAST_FRAMES = 8  # fewer agree by chance, however slow the video
LIKENESS_FRAMES = 8
# Among hundreds of offsets, an unrelated series passes the standard's tests by chance.
MAX_DEVIATION, MAX_EARLY_DEVIATION, EARLY_S = 0.8, 0.4, 3.5


@dataclass(frozen=True, slots=True)
class Delays:
    """Received frame n shows source frame n - offset."""

    still: bool
    alike: bool  # at some offset the pictures resemble each other
    best: int | None = None
    _longest: int = 0
    _curve: NDArray[np.float64] | None = None

    def deviation(self, offset: int) -> float:
        """The standard's S: 0 for a perfect fit, 1.4 for none."""
        index = self._longest - offset
        if self._curve is None or not 0 <= index < self._curve.size:
            return np.inf
        return float(self._curve[index])


def search(
    source: FeatureRing, received: FeatureRing, offsets: range, fps: float, prefer: int
) -> Delays:
    """Of offsets that fit alike, as a loop's do, the one nearest to `prefer` is the best."""
    window = range(received.newest + 1 - round(WINDOW_S * fps), received.newest + 1)
    reach = range(window.start - offsets[-1], window.stop - offsets[0])
    series = _by_frame(source.motion(reach)), _by_frame(received.motion(window))
    found = register(*series, max(LEAST_FRAMES, round(LEAST_S * fps)), round(fps))
    alike = _alike(source.tiles(reach), received.tiles(window))
    if found.curve is None:
        return Delays(found.still, bool(alike.any()))
    curve = np.where(alike, found.curve, np.inf)
    is_early = np.count_nonzero(~np.isnan(series[1][:, YMEAN])) < EARLY_S * fps
    if curve.min() > (MAX_EARLY_DEVIATION if is_early else MAX_DEVIATION):
        return Delays(found.still, bool(alike.any()))
    apart = round(fps)
    minima = [
        offsets[-1] - index
        for index in np.flatnonzero(curve <= curve.min() + DELTA_THRESHOLD).tolist()
        if curve[index] == curve[max(0, index - apart) : index + apart].min()
    ]
    best = min(minima, key=lambda offset: remoteness(offset, prefer))
    return Delays(False, True, best, offsets[-1], curve)


def remoteness(offset: int, simultaneous: int) -> int:
    """Video that comes before its features delays every alarm, so it is the last choice."""
    return offset - simultaneous if offset >= simultaneous else 20 * (simultaneous - offset)


def field_delay(source: FeatureRing, received: FeatureRing, offset: int, fps: float) -> int | None:
    """-1, 0 or 1: the fields by which interlaced video is later than `offset` frames (5.4)."""
    window = range(received.newest + 1 - round(WINDOW_S * fps), received.newest + 1)
    sent = source.motion(range(window.start - offset - 2, window.stop - offset + 2))
    series = sent.reshape(-1, 3), received.motion(window).reshape(-1, 3)
    curve = register(*series, round(2 * LEAST_S * fps), round(2 * fps)).curve
    return None if curve is None else 1 - int(curve[3:6].argmin())


def _by_frame(fields: NDArray[np.float64]) -> NDArray[np.float64]:
    frames = np.sqrt((fields**2).mean(axis=1))
    frames[:, YMEAN] = fields[:, :, YMEAN].mean(axis=1)
    return np.asarray(frames)


def _alike(source: NDArray[np.float64], received: NDArray[np.float64]) -> NDArray[np.bool_]:
    """For each offset, whether most of a few received frames resemble their source frames."""
    known = np.flatnonzero(~np.isnan(received[:, 0]))
    shifts = len(source) - len(received) + 1
    if not known.size:
        return np.zeros(shifts, bool)
    picked = known[np.linspace(0, known.size - 1, LIKENESS_FRAMES).astype(int)]
    distances = np.array([unlikeness(source[n : n + shifts], received[n]) for n in picked])
    return np.asarray((distances <= 1).sum(axis=0) > 2 * (distances > 1).sum(axis=0))
