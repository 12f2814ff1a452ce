"""Searches the whole delay range with TI2, TI10 and Ymean (ATIS-0100017 5.3 and 5.4).

These features survive shifts, rescaling and changes of level, so they align a link that is not
yet calibrated.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import kernel, portable
from vidwatch.link.align.likeness import unlikeness
from vidwatch.link.align.ring import FeatureRing
from vidwatch.picture.motion import YMEAN

WINDOW_S = 5.0  # ATIS-0100017, clause 5
LEAST_S = 2.0
LEAST_FRAMES = 8  # fewer agree by chance, however slow the video
LIKENESS_FRAMES = 8
# Among hundreds of offsets, an unrelated series passes the standard's tests by chance.
MAX_DEVIATION, MAX_EARLY_DEVIATION, EARLY_S = 0.8, 0.4, 3.5


# Table 2, in the order TI2, TI10, Ymean.
STILL_THRESHOLDS = (0.15, 0.15, 0.25)
WIDTHS = (3, 3, 4)
CORRELATION_VALID = 0.25
CORRELATION_INVALID = 1.40
DELTA_THRESHOLD = 0.04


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
    least = max(LEAST_FRAMES, round(LEAST_S * fps))
    found = register(*series, least, round(fps))
    is_still = found.still and all(np.isfinite(each[:, YMEAN]).sum() >= least for each in series)
    alike = _alike(source.tiles(reach), received.tiles(window))
    if found.curve is None:
        return Delays(is_still, bool(alike.any()))
    curve = np.where(alike, found.curve, np.inf)
    is_early = np.count_nonzero(~np.isnan(series[1][:, YMEAN])) < EARLY_S * fps
    if curve.min() > (MAX_EARLY_DEVIATION if is_early else MAX_DEVIATION):
        return Delays(is_still, bool(alike.any()))
    apart = round(fps)
    minima = [
        offsets[-1] - index
        for index in np.flatnonzero(curve <= curve.min() + DELTA_THRESHOLD).tolist()
        if curve[index] == curve[max(0, index - apart) : index + apart].min()
    ]
    best = min(minima, key=lambda offset: remoteness(offset, prefer))
    return Delays(False, True, best, offsets[-1], curve)


@portable
def remoteness(offset: float, simultaneous: int) -> float:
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
    known = np.flatnonzero(~np.isnan(received).all(axis=1))
    shifts = len(source) - len(received) + 1
    if not known.size:
        return np.zeros(shifts, bool)
    picked = known[np.linspace(0, known.size - 1, LIKENESS_FRAMES).astype(int)]
    distances = np.array([unlikeness(source[n : n + shifts], received[n]) for n in picked])
    return np.asarray((distances <= 1).sum(axis=0) > 2 * (distances > 1).sum(axis=0))


@dataclass(frozen=True, slots=True)
class Registration:
    still: bool
    curve: NDArray[np.float64] | None  # the valid features' mean S(d); None if none is valid


def register(
    source: NDArray[np.float64], received: NDArray[np.float64], min_pairs: int, reach: int
) -> Registration:
    """Slide the received series along the longer source series. Both are samples x 3.

    Index d of the curve lays received[0] on source[d]. NaN is a missing sample, and an offset with
    under `min_pairs` pairs has S = inf. The standard searches one second either way; we search
    further, so its width test looks within `reach` of the minimum, and a loop can still lock.
    """
    if source.shape[1:] != (3,) or received.shape[1:] != (3,) or len(received) > len(source):
        raise ValueError(f"cannot slide {received.shape} along {source.shape}")
    valid, still = [], True
    for feature, (threshold, width) in enumerate(zip(STILL_THRESHOLDS, WIDTHS, strict=True)):
        curve = correlate(source[:, feature], received[:, feature], min_pairs, threshold)
        best = int(curve.argmin())
        if np.isinf(curve[best]):
            continue
        still = False
        around = curve[max(0, best - reach) : best + reach + 1]
        near_best = np.flatnonzero(around < curve[best] + DELTA_THRESHOLD)
        is_sharp = near_best[-1] - near_best[0] + 1 <= width
        if curve[best] < CORRELATION_VALID or (curve[best] < CORRELATION_INVALID and is_sharp):
            valid.append(curve)
    return Registration(still, np.mean(valid, axis=0) if valid else None)


def correlate(
    source: NDArray[np.float64], received: NDArray[np.float64], min_pairs: int, threshold: float
) -> NDArray[np.float64]:
    """S(d) of equation 11, or inf where either series is too steady (equations 8 and 9)."""
    known = ~np.isnan(source)
    curve = np.full(max(0, source.size - received.size + 1), np.inf)
    sums = np.zeros((6, curve.size))
    series = np.where(known, source, 0.0), known.astype(float), np.array(received, float)
    _correlate(*series, max(3, min_pairs), threshold, sums, curve)
    return curve


@kernel
def _correlate(
    values: NDArray[np.float64],
    known: NDArray[np.float64],
    received: NDArray[np.float64],
    min_pairs: int,
    threshold: float,
    sums: NDArray[np.float64],
    curve: NDArray[np.float64],
) -> None:
    offsets = curve.size
    pairs, sum_s, sum_r, sum_ss, sum_rr, sum_sr = sums
    for t in range(received.size):
        r, weight, value = received[t], known[t:], values[t:]
        if not np.isnan(r):
            for d in range(offsets):
                pairs[d] += weight[d]
                sum_s[d] += value[d]
                sum_r[d] += weight[d] * r
                sum_ss[d] += value[d] * value[d]
                sum_rr[d] += weight[d] * r * r
                sum_sr[d] += value[d] * r
    for d in range(offsets):
        n = pairs[d]
        if n >= min_pairs:
            spread_s, spread_r = sum_ss[d] - sum_s[d] ** 2 / n, sum_rr[d] - sum_r[d] ** 2 / n
            if min(spread_s, spread_r) > threshold**2 * (n - 1):
                # The deviation of a difference of two unit series follows from their correlation.
                rho = (sum_sr[d] - sum_s[d] * sum_r[d] / n) / np.sqrt(spread_s * spread_r)
                curve[d] = np.sqrt(max(0.0, 2 - 2 * rho))
