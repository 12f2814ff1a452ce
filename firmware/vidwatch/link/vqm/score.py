"""The score of NTIA's Fast Low Bandwidth VQM (ITU-T J.249 annex C): 0 is perfect, 1 the worst."""

import math
import statistics
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from vidwatch.kernels.compile import kernel
from vidwatch.link.vqm.blocks import (
    BlockErrors,
    Layer,
    Values,
    block_errors,
    crush,
    macroblock_layer,
    rank,
    running_parameters,
)
from vidwatch.link.vqm.extractor import BlockFeatures
from vidwatch.link.vqm.grid import SHIFTS, Grid, second_frames
from vidwatch.link.vqm.wire import ATI_STEP

MIN_SECONDS = 4
WINDOW_SECONDS = 10
LONGEST_CLIP_SECONDS = 15

WEIGHTS = {
    "hv_loss": 0.38317338378290,
    "hv_gain": 0.37313218013131,
    "si_loss": 0.58033514546526,
    "si_gain": 0.95845512360511,
    "color_comb": 1.07581708014998,
    "noise": 0.17693274495002,
    "error": 0.02535903906351,
}
_BURSTS = 0.02  # of the weighted error parameter
_VISIBLE = 0.05


NOISE_FLOOR = 23.5 * ATI_STEP
ERROR_FLOOR = 56.5 * ATI_STEP
SPIKE_WIDTH = 7


class VqmSecond(NamedTuple):
    """The same second at both ends, the source as decoded. An ati is None where it is unknown."""

    source: BlockFeatures
    received: BlockFeatures
    source_ati: Sequence[float | None]
    received_ati: Sequence[float | None]


@dataclass(frozen=True, slots=True)
class VqmScore:
    vqm: float
    parameters: dict[str, float]  # weighted
    shift: tuple[int, int]  # down and right

    @property
    def cause(self) -> str:
        """The one or two things most wrong, such as "blur and blocking"; empty if nothing shows."""
        p = self.parameters
        # Coding and transmission errors both add edges, but only errors add them in bursts.
        new_edges = "errors" if p["error"] > max(_BURSTS, p["noise"] / 3) else "blocking"
        sizes = {
            "blur": p["si_loss"] + p["hv_loss"],
            new_edges: p["si_gain"] + p["hv_gain"] + p["error"],
            "colour": p["color_comb"],
            "noise": p["noise"],
        }
        worst = sorted(sizes, key=lambda cause: -sizes[cause])[:2]
        enough = max(_VISIBLE, 0.6 * sizes[worst[0]])
        return " and ".join(cause for cause in worst if sizes[cause] >= enough)


class VqmWindow:
    """Scores the latest seconds as one clip. Seconds that were skipped are closed up."""

    def __init__(self, fps: float, seconds: int = WINDOW_SECONDS) -> None:
        self._frames = second_frames(fps)
        self._latest: tuple[Grid, BlockErrors] | None = None
        self._si_gains: deque[Values] = deque(maxlen=seconds)
        self._layers: deque[Layer] = deque(maxlen=seconds - 1)
        self._ati: deque[Values] = deque(maxlen=seconds)

    def add(
        self,
        source: BlockFeatures,
        received: BlockFeatures,
        source_ati: Sequence[float | None],
        received_ati: Sequence[float | None],
    ) -> VqmScore | None:
        self.take(VqmSecond(source, received, source_ati, received_ati))
        return self.score()

    def take(self, second: VqmSecond) -> None:
        grid = second.source.grid
        if grid != second.received.grid:
            raise ValueError(f"the two ends' grids differ: {grid}, {second.received.grid}")
        errors = block_errors(second.source, second.received)
        if self._latest is not None:
            # Blocks of different grids make no macroblock, so a new grid's first second is doubled.
            before = self._latest[1] if self._latest[0] == grid else errors
            self._layers.append(macroblock_layer(before, errors))
        self._latest = (grid, errors)
        self._si_gains.append(errors.si_gain)
        ati = np.array([second.source_ati, second.received_ati], float)
        self._ati.append(ati[:, ~np.isnan(ati).any(axis=0)])

    def score(self) -> VqmScore | None:
        seconds = len(self._si_gains)
        if seconds < MIN_SECONDS:
            return None
        source_ati, received_ati = np.concatenate(self._ati, axis=1)
        motion = running_motion(source_ati, received_ati, self._frames, 2 * seconds)
        if motion is None:
            return None
        blocks = running_parameters(list(self._si_gains), list(self._layers))

        # The shift is the one whose score, running in half seconds, has the lowest mean.
        halves = np.arange(2 * seconds)
        before, after = np.maximum(halves - 1, 0) // 2, halves // 2
        running = {name: (x[before] + x[after]) / 2 for name, x in blocks.items()}
        running |= {name: x[:, None].repeat(len(SHIFTS), axis=1) for name, x in motion.items()}
        weighted = {name: WEIGHTS[name] * x for name, x in running.items()}
        scores = crush(np.sum(list(weighted.values()), axis=0), 1, 0.5)
        best = int(scores.mean(axis=0).argmin())
        parameters = {name: float(x[-1, best]) for name, x in weighted.items()}
        return VqmScore(float(scores[-1, best]), parameters, SHIFTS[best])


class ClipScorer:
    """A file of any length, in fixed memory: one clip up to 15 s, else the mean of 10 s windows.

    Seconds left over at the end are scored with those before them, and count by their number.
    """

    def __init__(self, fps: float) -> None:
        self._whole = VqmWindow(fps, LONGEST_CLIP_SECONDS)
        self._window = VqmWindow(fps)
        self._seconds = 0
        self._scores: list[tuple[VqmScore | None, int]] = []

    def take(self, second: VqmSecond) -> None:
        self._seconds += 1
        if self._seconds <= LONGEST_CLIP_SECONDS:
            self._whole.take(second)
        self._window.take(second)
        if self._seconds % WINDOW_SECONDS == 0:
            self._scores.append((self._window.score(), WINDOW_SECONDS))

    def score(self) -> VqmScore | None:
        if self._seconds <= LONGEST_CLIP_SECONDS:
            return self._whole.score()
        windows = [*self._scores, (self._window.score(), self._seconds % WINDOW_SECONDS)]
        scores = [score for score, seconds in windows if score for _ in range(seconds)]
        if not scores:
            return None
        return VqmScore(
            statistics.fmean(score.vqm for score in scores),
            {name: statistics.fmean(s.parameters[name] for s in scores) for name in WEIGHTS},
            statistics.mode(score.shift for score in scores),
        )


def running_motion(
    source: Values, received: Values, frames: int, points: int
) -> dict[str, Values] | None:
    """noise and error at each half second, before their weights, from two aligned ati series.

    `frames` is the length of a second. None if the series are too short for the search.
    """
    reach = math.floor(0.4 * frames)
    length = source.size - 2 * reach
    if length < 1:
        return None
    received = np.where(received > 1022.5 * ATI_STEP, 220, received)[reach : reach + length]
    lagged = sliding_window_view(source, length)
    noise = _excess(received, lagged, NOISE_FLOOR)
    error = _excess(_widened(received), _widened(lagged), ERROR_FLOOR)

    halves_left = np.clip(points - 2 - np.arange(points), 0, 2 * (length - 1) // frames)
    counts = np.ceil(length - halves_left * frames / 2).astype(int)
    return {
        "noise": _least_bands(noise, counts, 0.25, 0.5),
        "error": _least_bands(error, counts, 0.9, 1),
    }


def _excess(received: Values, source: Values, floor: float) -> Values:
    ratio = np.maximum(received, floor) / np.maximum(source, floor)
    excess: Values = np.maximum(ratio - 1, 0).astype(np.float32)
    return excess


def _widened(series: Values) -> Values:
    wide = series.copy()
    for step in range(1, SPIKE_WIDTH // 2 + 1):
        np.maximum(wide[..., step:], series[..., :-step], out=wide[..., step:])
        np.maximum(wide[..., :-step], series[..., step:], out=wide[..., :-step])
    return wide


def _least_bands(by_lag: Values, counts: NDArray[np.int64], low: float, high: float) -> Values:
    """For each count of values, the mean of those between two ranks, at the best lag."""
    bands = np.array([(n, rank(n, low), rank(n, high)) for n in counts.tolist()], np.int64)
    least = np.full(len(bands), np.inf)
    _add_bands(np.ascontiguousarray(by_lag), np.argsort(by_lag, axis=1), bands, least)
    return least


@kernel
def _add_bands(
    by_lag: Values, order: NDArray[np.int64], bands: NDArray[np.int64], least: Values
) -> None:
    for lag in range(by_lag.shape[0]):
        for band in range(bands.shape[0]):
            count, first, last = bands[band]
            total, place = 0.0, count
            for n in order[lag, ::-1]:  # from the greatest down
                place -= n < count
                if place < first or by_lag[lag, n] == 0:
                    break
                total += by_lag[lag, n] * ((n < count) & (place <= last))
            least[band] = min(least[band], total / (last - first + 1))
