"""How likely it is that a frame has errors that coding does not explain.

One small network gives the odds of each probe that looks wrong. A second weighs those, their past
and the frame as a whole. No verdict feeds back into them, so a false one cannot hold itself.
"""

import functools
import math
from importlib import resources
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.network import Network, NetworkRunner
from vidwatch.link.align.scan import ScanConversion
from vidwatch.link.judge import parameters as p
from vidwatch.link.judge.figures import Beliefs, FrameFigures
from vidwatch.link.judge.logos import LogoWatch, Patches, Trial
from vidwatch.link.judge.noise import OUTLIER, SUSPECTS, ProbeNoise
from vidwatch.link.judge.reading import ProbeReading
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
    """A frame as it is before either network has seen it. The next one overwrites the arrays."""

    places: NDArray[np.int64]  # of the probes that look worst
    clues: NDArray[np.float32]  # a row for each
    figures: tuple[float, ...]
    has_logo: bool


@functools.cache
def shipped_network(name: str) -> Network:
    path = resources.files("vidwatch.link.judge") / f"data/{name}.json"
    return Network.parse(path.read_text())


class DamageMeter:
    def __init__(self, grid: tuple[int, int], scan: ScanConversion) -> None:
        self.scan, fps = scan, scan.received.fps
        self.logos, self.noise = LogoWatch(grid, fps), ProbeNoise(grid, scan)
        self._figures, self._beliefs = FrameFigures(fps), Beliefs(grid, fps)
        self._of_probes = NetworkRunner(shipped_network("probe"), SUSPECTS)
        self._of_frame = NetworkRunner(shipped_network("frame"), 1)
        self._inputs = np.zeros((1, len(shipped_network("frame").layers[0][0])), np.float32)

    def measure(self, now: ProbeReading) -> Damage:
        noise, found = self.noise, self.examine(now)
        if self.logos.trial is Trial.ACQUITTED:
            self._beliefs.forget()
        of_probes = self._of_probes(found.clues)
        believed = self._beliefs.figures(
            found.places, of_probes, now.errors, noise.last_errors, noise.ratios
        )
        self._inputs[0] = believed + found.figures
        odds = float(self._of_frame(self._inputs)[0])
        if self._figures.outlying:
            odds = max(odds, _gross_odds(now, noise))
        noise.learn(now)
        self.logos.is_damaged = odds > 0
        where = self._where() if odds > 0 else ""
        figures = self._figures
        return Damage(
            odds, figures.outlying, where, found.has_logo, figures.detail, self.logos.trial
        )

    def examine(self, now: ProbeReading) -> Examined:
        noise = self.noise
        noise.weigh(now)
        has_logo = self.logos.withhold(now, noise)
        if self.logos.is_withholding:
            now = now._replace(mse=None)
        figures = self._figures.of(now, noise)
        return Examined(*noise.suspects(now), figures, has_logo)

    def outlying_runs(self) -> list[Patches]:
        """The probes of the latest frame that are plainly wrong, unless most are."""
        wrong = (self.noise.ratios > OUTLIER) | (self._beliefs.chances > 0.5)
        runs = runs_in(wrong) if wrong.mean() < 0.5 else []
        return [(row, first, row, stop - 1) for row, first, stop in runs]

    def _where(self) -> str:
        ratios = self.noise.ratios
        marked = np.argwhere(ratios > OUTLIER)
        if 2 * len(marked) > ratios.size:
            return "whole picture"
        middle = (
            marked.mean(axis=0)
            if marked.size
            else np.unravel_index(self._beliefs.chances.argmax(), ratios.shape)
        )
        return " ".join(
            names[int(3 * (at + 0.5) / side)]
            for names, at, side in zip(PLACES, middle, ratios.shape, strict=True)
        )


def _gross_odds(now: ProbeReading, noise: ProbeNoise) -> float:
    """Such errors need no network, which may never have seen a picture like this one."""
    ratios = noise.ratios[np.abs(now.errors) > p.GROSS_ERROR]
    for odds, probes, ratio, core in p.GROSS:
        if now.core < core and np.count_nonzero(ratios > ratio) >= probes:
            return odds
    return -math.inf
