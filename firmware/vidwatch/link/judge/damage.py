"""How likely it is that a frame has errors that coding does not explain.

One small network gives the odds of each probe that looks wrong. A second weighs those, their past
and the frame as a whole. No verdict feeds back into them, so a false one cannot hold itself.
"""

import functools
import math
from collections.abc import Sequence
from importlib import resources
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import portable
from vidwatch.kernels.network import Floats, Network, Packed, run_network
from vidwatch.kernels.records import Records
from vidwatch.link.align.ring import Probes
from vidwatch.link.align.scan import ScanConversion
from vidwatch.link.judge import parameters as p
from vidwatch.link.judge.beliefs import BELIEF_FIGURES, Beliefs, belief_figures, new_beliefs
from vidwatch.link.judge.figures import FIGURES, Past, frame_figures, new_past
from vidwatch.link.judge.logos import ACQUITTED, Logos, LogoWatch, Patches, see, warm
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
from vidwatch.link.judge.reading import ERRORS, MOST_READINGS, Grid, ProbeReading, WholeFrame
from vidwatch.picture.cells import runs_in

PLACES = ("top", "middle", "bottom"), ("left", "centre", "right")


class Damage(NamedTuple):
    odds: float  # their natural logarithm
    share: float  # of the probes
    detail: float  # the picture's mean variance within a cell
    suspects: int  # the probes that look worst, whose places and clues are in the meter


class Meter(NamedTuple):
    # A reading for each frame of the batch.
    grids: Grid
    probes: Probes
    wholes: Sequence[WholeFrame]
    # What it has learnt of the link, and its networks.
    noise: Noise
    past: Past
    beliefs: Beliefs
    logos: Sequence[Logos]
    heat: Grid
    of_probes: Packed
    of_frame: Packed
    # What the networks were shown of the latest frame, and what the first made of it.
    places: NDArray[np.int64]
    clues: Floats
    inputs: Floats
    odds: Floats
    # By frame of the batch.
    ratios: Grid
    chances: Grid


@functools.cache
def shipped_network(name: str) -> Network:
    path = resources.files("vidwatch.link.judge") / f"data/{name}.json"
    return Network.parse(path.read_text())


class DamageMeter:
    """For each frame: `weigh_damage`, then `withhold_logo` if that asks, then `judge_damage`."""

    def __init__(self, grid: tuple[int, int], scan: ScanConversion) -> None:
        self.scan, fps = scan, scan.received.fps
        self.logos, self._wholes = LogoWatch(grid, fps), Records(WholeFrame, MOST_READINGS)
        suspects, inputs = min(SUSPECTS, grid[0] * grid[1]), BELIEF_FIGURES + FIGURES
        self.meter = Meter(
            grids=np.zeros((MOST_READINGS, 4, *grid)),
            probes=np.zeros((MOST_READINGS, 4, *grid), np.uint8),
            wholes=self._wholes.array,
            noise=new_noise(grid, scan),
            past=new_past(fps),
            beliefs=new_beliefs(grid, fps),
            logos=self.logos.records.array,
            heat=self.logos.heat,
            of_probes=shipped_network("probe").packed(CLUES),
            of_frame=shipped_network("frame").packed(inputs),
            places=np.zeros(suspects, np.int64),
            clues=np.zeros((suspects, CLUES), np.float32),
            inputs=np.zeros((1, inputs), np.float32),
            odds=np.zeros(suspects, np.float32),
            ratios=np.zeros((MOST_READINGS, *grid)),
            chances=np.zeros((MOST_READINGS, *grid)),
        )

    def reading(self, n: int) -> ProbeReading:
        return ProbeReading(self.meter.grids[n], self.meter.probes[n], self._wholes.each[n])

    def withhold_logo(self, n: int) -> None:
        logos, reading = self.logos, self.reading(n)
        logos.withhold(reading, self.meter.noise[0])
        if logos.now.is_withholding:
            reading.whole.mse = math.nan
        if logos.now.trial == ACQUITTED:
            fresh = new_beliefs(logos.heat.shape, self.scan.received.fps)
            self.meter = self.meter._replace(beliefs=fresh)

    def outlying_runs(self, n: int) -> list[Patches]:
        """The probes of a frame that are plainly wrong, unless most are."""
        wrong = (self.meter.ratios[n] > OUTLIER) | (self.meter.chances[n] > 0.5)
        runs = runs_in(wrong) if wrong.mean() < 0.5 else []
        return [(row, first, row, stop - 1) for row, first, stop in runs]

    def where(self, n: int) -> str:
        ratios = self.meter.ratios[n]
        marked = np.argwhere(ratios > OUTLIER)
        if 2 * len(marked) > ratios.size:
            return "whole picture"
        middle = (
            marked.mean(axis=0)
            if marked.size
            else np.unravel_index(self.meter.chances[n].argmax(), ratios.shape)
        )
        return " ".join(
            names[int(3 * (at + 0.5) / side)]
            for names, at, side in zip(PLACES, middle, ratios.shape, strict=True)
        )


@portable
def weigh_damage(meter: Meter, n: int) -> bool:
    """Whether there may be a logo."""
    now, (planes, link, _) = meter.wholes[n], meter.noise
    see(meter.logos[0], now)
    weigh_noise(meter.noise, meter.grids[n], meter.probes[n], now)
    return warm(meter.heat, planes[RATIO], link[FPS]) or meter.logos[0].has_suspect


@portable
def judge_damage(meter: Meter, n: int) -> Damage:
    grids, probes, now = meter.grids[n], meter.probes[n], meter.wholes[n]
    noise, inputs = meter.noise, meter.inputs
    errors, ratios, last = grids[ERRORS], noise[0][RATIO], noise[0][LAST]
    frame_figures(meter.past, noise, grids, probes, now, inputs[0, BELIEF_FIGURES:])
    count = find_suspects(noise, grids, now, meter.places, meter.clues)
    run_network(meter.of_probes, meter.clues[:count], meter.odds)
    suspects = meter.places[:count], meter.odds
    belief_figures(meter.beliefs, suspects, errors, last, ratios, meter.chances[n], inputs[0])
    run_network(meter.of_frame, inputs, meter.odds)
    odds: float = np.float64(meter.odds[0])
    past = meter.past[0][0]
    if past.outlying:
        odds = max(odds, _gross_odds(errors, ratios, now.core))
    meter.logos[0].is_damaged = odds > 0
    for y, x in np.ndindex(errors.shape):
        meter.ratios[n, y, x] = ratios[y, x]
    learn_noise(noise, grids, probes, now)
    return Damage(odds, past.outlying, past.detail, count)


@portable
def _gross_odds(errors: Grid, ratios: Grid, core: float) -> float:
    """Such errors need no network, which may never have seen a picture like this one."""
    for odds, least_probes, least_ratio, most_core in p.GROSS:
        probes = 0
        for y, x in np.ndindex(errors.shape):
            probes += bool(abs(errors[y, x]) > p.GROSS_ERROR and ratios[y, x] > least_ratio)
        if core < most_core and probes >= least_probes:
            return odds
    return -math.inf
