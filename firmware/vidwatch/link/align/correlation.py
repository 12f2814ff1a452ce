"""Temporal registration from TI2, TI10 and Ymean (ATIS-0100017 5.3 and 5.4).

These features survive shifts, rescaling and changes of level, so they align a link that is not
yet calibrated.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import kernel

# Table 2, in the order TI2, TI10, Ymean.
STILL_THRESHOLDS = (0.15, 0.15, 0.25)
WIDTHS = (3, 3, 4)
CORRELATION_VALID = 0.25
CORRELATION_INVALID = 1.40
DELTA_THRESHOLD = 0.04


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
