"""How likely it is that a frame has errors that coding does not explain.

One small network gives the odds of each probe that looks wrong. A second weighs those, their past
and the frame as a whole. No verdict feeds back into them, so a false one cannot hold itself.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from importlib import resources
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import kernel
from vidwatch.kernels.network import Floats, Network, Packed, run_network
from vidwatch.link.align.scan import ScanConversion
from vidwatch.link.judge import parameters as p
from vidwatch.link.judge.beliefs import BELIEF_FIGURES, Beliefs, belief_figures, new_beliefs
from vidwatch.link.judge.figures import FIGURES, Past, frame_figures, new_past
from vidwatch.link.judge.logos import LogoWatch, Patches, Trial, warm
from vidwatch.link.judge.noise import (
    CLUES,
    FPS,
    LAST,
    OUTLIER,
    RATIO,
    SUSPECTS,
    Noise,
    find_suspects,
    learn_noise,
    new_noise,
    weigh_noise,
)
from vidwatch.link.judge.reading import ERRORS, MOST_READINGS, Grid, ProbeReading, Probes, Readings
from vidwatch.picture.cells import runs_in

PLACES = ("top", "middle", "bottom"), ("left", "centre", "right")


class Damage(NamedTuple):
    odds: float  # their natural logarithm
    share: float  # of the probes
    where: str
    has_logo: bool
    detail: float  # the picture's mean variance within a cell
    trial: Trial  # of what may be a logo


class Examined(NamedTuple):
    """What the networks were shown of a frame. The next one overwrites the arrays."""

    places: NDArray[np.int64]  # of the probes that look worst
    clues: Floats  # a row for each
    figures: Floats
    ratios: Grid


@functools.cache
def shipped_network(name: str) -> Network:
    path = resources.files("vidwatch.link.judge") / f"data/{name}.json"
    return Network.parse(path.read_text())


class DamageMeter:
    """One kernel judges a batch. It stops only for a frame in which there may be a logo."""

    def __init__(self, grid: tuple[int, int], scan: ScanConversion) -> None:
        self.scan, fps = scan, scan.received.fps
        self.logos, self._readings = LogoWatch(grid, fps), Readings(grid)
        self._noise, self._past = new_noise(grid, scan), new_past(fps)
        self._beliefs = new_beliefs(grid, fps)
        suspects, inputs = min(SUSPECTS, grid[0] * grid[1]), BELIEF_FIGURES + FIGURES
        self._networks = (
            shipped_network("probe").packed(CLUES),
            shipped_network("frame").packed(inputs),
        )
        self._room = (
            np.zeros(suspects, np.int64),
            np.zeros((suspects, CLUES), np.float32),
            np.zeros(suspects, np.float32),
            np.zeros((1, inputs), np.float32),
        )
        self._found = np.zeros((MOST_READINGS, 4))
        self._ratios, self._chances = np.zeros((2, MOST_READINGS, *grid))
        self._latest = 0  # the frame of the batch that was last given out

    @property
    def examined(self) -> Examined:
        """Of a batch's last frame."""
        (places, clues, _, inputs), count = self._room, int(self._found[self._latest, 3])
        figures = inputs[0, BELIEF_FIGURES:]
        return Examined(places[:count], clues[:count], figures, self._ratios[self._latest])

    def measure(self, batch: Sequence[ProbeReading]) -> Iterator[Damage]:
        """Of at most MOST_READINGS frames. `logos` is as of the one that was last given out."""
        self._readings.fill(batch)
        logos, stop = self.logos, self._judge(0, len(batch), is_weighed=False)
        for n, now in enumerate(batch):
            logos.see(now)
            has_logo = False
            if n == stop:
                has_logo = self._withhold_logo(n, now)
                stop = self._judge(n, len(batch), is_weighed=True)
            self._latest = n
            odds, outlying, detail, _ = self._found[n].tolist()
            if outlying:
                odds = max(odds, _gross_odds(now, self._ratios[n]))
            logos.is_damaged = odds > 0
            where = self._where() if odds > 0 else ""
            yield Damage(odds, outlying, where, has_logo, detail, logos.trial)

    def outlying_runs(self) -> list[Patches]:
        """The probes of the latest frame that are plainly wrong, unless most are."""
        wrong = (self._ratios[self._latest] > OUTLIER) | (self._chances[self._latest] > 0.5)
        runs = runs_in(wrong) if wrong.mean() < 0.5 else []
        return [(row, first, row, stop - 1) for row, first, stop in runs]

    def _judge(self, first: int, stop: int, is_weighed: bool) -> int:
        readings, logos = self._readings, self.logos
        return _judge(
            (first, stop),
            (is_weighed, logos.has_suspect),
            (readings.grids, readings.probes, readings.frames),
            (self._noise, logos.heat, self._past, self._beliefs),
            self._networks,
            self._room,
            (self._found, self._ratios, self._chances),
        )

    def _withhold_logo(self, n: int, now: ProbeReading) -> bool:
        has_logo = self.logos.withhold(now, self._noise[0])
        if self.logos.is_withholding:
            self._readings.frames["mse"][n] = math.nan
        if self.logos.trial is Trial.ACQUITTED:
            self._beliefs = new_beliefs(now.errors.shape, self.scan.received.fps)
        return has_logo

    def _where(self) -> str:
        ratios = self._ratios[self._latest]
        marked = np.argwhere(ratios > OUTLIER)
        if 2 * len(marked) > ratios.size:
            return "whole picture"
        middle = (
            marked.mean(axis=0)
            if marked.size
            else np.unravel_index(self._chances[self._latest].argmax(), ratios.shape)
        )
        return " ".join(
            names[int(3 * (at + 0.5) / side)]
            for names, at, side in zip(PLACES, middle, ratios.shape, strict=True)
        )


def _gross_odds(now: ProbeReading, ratios: Grid) -> float:
    """Such errors need no network, which may never have seen a picture like this one."""
    of_gross = ratios[np.abs(now.errors) > p.GROSS_ERROR]
    for odds, probes, ratio, core in p.GROSS:
        if now.core < core and np.count_nonzero(of_gross > ratio) >= probes:
            return odds
    return -math.inf


@kernel
def _judge(
    span: tuple[int, int],
    flags: tuple[bool, bool],
    readings: tuple[Grid, Probes, NDArray[np.void]],
    memory: tuple[Noise, Grid, Past, Beliefs],
    networks: tuple[Packed, Packed],
    room: tuple[NDArray[np.int64], Floats, Floats, Floats],
    results: tuple[NDArray[np.float64], Grid, Grid],
) -> int:
    """Say where it stopped. That frame is weighed, and waits for the watch on logos."""
    (first, stop), (is_weighed, has_suspect) = span, flags
    (noise, heat, past, beliefs), (of_probes, of_frame) = memory, networks
    (places, clues, odds, inputs), (found, ratios, chances) = room, results
    planes, link, _ = noise
    for n in range(first, stop):
        grids, probes, now = readings[0][n], readings[1][n], readings[2][n]
        if n > first or not is_weighed:
            weigh_noise(noise, grids, probes, now)
            if warm(heat, planes[RATIO], link[FPS]) or has_suspect:
                return n
        frame_figures(past, noise, grids, probes, now, inputs[0, BELIEF_FIGURES:])
        count = find_suspects(noise, grids, now, places, clues)
        run_network(of_probes, clues[:count], odds)
        suspects, errors = (places[:count], odds), grids[ERRORS]
        belief_figures(
            beliefs, suspects, errors, planes[LAST], planes[RATIO], chances[n], inputs[0]
        )
        run_network(of_frame, inputs, odds)
        found[n, 0], found[n, 1] = odds[0], past[0][0].outlying
        found[n, 2], found[n, 3] = past[0][0].detail, count
        for y, x in np.ndindex(errors.shape):
            ratios[n, y, x] = planes[RATIO, y, x]
        learn_noise(noise, grids, probes, now)
    return stop
