"""The coding grid and BLK, the share of its edges that are visible (Ong et al., 2.4).

The paper takes the period to be 8. Here the spectrum of the steps gives period and phase, so a
shifted or rescaled picture needs no setting. Steps that chance would put on the grid are left out.
"""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from vidwatch.config.detectors import BlockySettings
from vidwatch.frame import VideoFormat
from vidwatch.kernels.compile import kernel
from vidwatch.kernels.fourier import Complex, real_spectrum, turns_for
from vidwatch.picture.steps import Steps
from vidwatch.value import value

MIN_PERIOD = 3.4
MAX_PERIOD = 66.0
MIN_LINES = 5  # fewer are no grid
FAINT = 0.025  # of the edges: not worth a second look
FLAT_WEIGHT = 0.25  # of an edge where the picture is too flat for one to show
PAIRED = 0.7  # of the steps: more than this are undone by the next only in a drawn pattern
PAIR_STEP = 5  # levels; smaller steps match by chance
THIRDS = (("top", "middle", "bottom"), ("left", "centre", "right"))


LONGEST_GOP_S = 3.0
LINGERING = 0.15  # of the extra steps
USUAL_STEPS = 0.25  # of a blocky picture's, where the programme's own have not been seen
MOST_USUAL_STEPS = 0.5  # more than this were the beginning of the run


@value
class CodingGrid:
    period: float
    first: float
    visible: float  # the share of its edges, beyond chance


class GridFinder:
    """The grid lines that cross one set of sampled lines."""

    def __init__(self, steps: Steps) -> None:
        self.steps = steps
        # Twice the length, so that interpolation finds the spectrum's peak.
        self._profile = np.zeros(1 << (2 * steps.counts.size - 1).bit_length(), np.float64)
        self._turns = turns_for(self._profile.size)

    def find(self, luma: NDArray[np.uint8], threshold: int) -> CodingGrid:
        steps = self.steps
        steps.measure(luma, threshold)
        return CodingGrid(*_fit(steps.counts, steps.watched, self._profile, self._turns))


@value
class BlockCount:
    percent: float  # BLK
    steps: float  # for each pixel, on the grid or off it


class Blockiness:
    def __init__(self, format: VideoFormat, watched: NDArray[np.bool_], threshold: int) -> None:
        def finder(*, down: bool, field: bool = False) -> GridFinder:
            return GridFinder(Steps((format.height, format.width), watched, down=down, field=field))

        self._threshold = threshold
        self._across, self._down = finder(down=False), finder(down=True)
        self._down_a_field = finder(down=True, field=True) if format.interlaced else None
        self._grids = (CodingGrid(0, 0, 0), CodingGrid(0, 0, 0))

    def measure(self, luma: NDArray[np.uint8]) -> BlockCount:
        across, rows = self._across.find(luma, self._threshold), self._across.steps
        visible, possible = across.visible, rows.busy + FLAT_WEIGHT * (1 - rows.busy)
        if visible >= FAINT * possible:
            down = self._down.find(luma, self._threshold)
            if self._down_a_field and down.visible < across.visible / 2:
                field = self._down_a_field.find(luma, self._threshold)
                if field.visible > down.visible:
                    down = CodingGrid(2 * field.period, 2 * field.first, field.visible)
            self._grids = (across, down)
            # Equation 3, but blocks have edges both ways, where a fence or a blind has not.
            visible = min((across.visible + down.visible) / 2, 2 * visible, 2 * down.visible)
            if _paired_share(rows.marks) > PAIRED:
                visible = 0.0
        return BlockCount(100 * min(1.0, visible / possible), rows.found / rows.size / possible)

    def describe(self) -> str:
        """The size and the place of the blocks, after `measure` has found some."""
        across, down = self._grids
        size = f"{across.period:.3g}x{down.period:.3g}"
        marks, places = self._across.steps.marks, self._across.steps.places
        length = self._across.steps.counts.size
        lines = np.arange(across.first, length - 1, across.period).round().astype(np.intp)
        seen = marks[:, lines] != 0
        names = [
            _thirds(seen.mean(axis=1), places, THIRDS[0]),
            _thirds(seen.mean(axis=0), lines / length, THIRDS[1]),
        ]
        return f"{', '.join(filter(None, names)) or 'whole picture'}, blocks of {size}"


def _thirds(seen: NDArray[np.float64], places: NDArray[np.float64], names: tuple[str, ...]) -> str:
    """The thirds that hold most of the steps; nothing if all three do."""
    third = (places * 3).astype(np.intp)
    means = np.bincount(third, seen, 3) / np.maximum(1, np.bincount(third, minlength=3))
    chosen = [name for name, mean in zip(names, means, strict=True) if mean >= 0.4 * means.max()]
    return " and ".join(chosen) if len(chosen) < 3 else ""


@kernel
def _strongest_wave(
    profile: NDArray[np.float64], length: int, turns: Complex
) -> tuple[float, float]:
    """Its period, and where its first crest is. It is the grid or a harmonic of the grid."""
    spectrum = np.empty(profile.size // 2 + 1, np.complex128)
    real_spectrum(profile, turns, spectrum)
    best, most = 0, 0.0
    for n in range(int(profile.size / MAX_PERIOD) + 1, int(profile.size / MIN_PERIOD)):
        power = spectrum[n].real ** 2 + spectrum[n].imag ** 2
        if power > most:
            best, most = n, power
    if best == 0:
        return 0.0, 0.0
    below, peak, above = abs(spectrum[best - 1]), abs(spectrum[best]), abs(spectrum[best + 1])
    bend = 2 * peak - below - above
    offset = min(0.5, max(-0.5, (above - below) / (2 * bend))) if bend > 0 else 0.0
    period = profile.size / (best + offset)
    turn, wave, total = cmath.exp(2j * math.pi / period), 1 + 0j, 0j
    for n in range(length):
        total += profile[n] * wave
        wave *= turn
    return period, cmath.phase(total) / (2 * math.pi) % 1 * period


@kernel
def _fit(
    counts: NDArray[np.int32],
    watched: NDArray[np.int32],
    profile: NDArray[np.float64],
    turns: Complex,
) -> tuple[float, float, float]:
    """Of the grids that take every mth crest of the strongest wave, the plainest."""
    chance = counts.sum() / max(1, watched.sum())
    for n in range(counts.size):
        profile[n] = counts[n] - chance * watched[n]
    wave, crest = _strongest_wave(profile, counts.size, turns)
    if wave == 0:
        return 0.0, 0.0, 0.0
    crests = max(0, math.floor((counts.size - 2 - crest) / wave) + 1)
    excess, edges = np.zeros(crests), np.zeros(crests)
    for n in range(crests):
        place = crest + n * wave
        nearest = int(place + 0.5)
        excess[n], edges[n] = profile[nearest], watched[nearest]
        if abs(place - nearest) > 0.25:  # a rescaled edge falls on either pixel
            excess[n] += profile[nearest + 1 if place > nearest else nearest - 1]
    best, grid = 0.0, (0.0, 0.0, 0.0)
    for every in range(1, min(int(MAX_PERIOD / wave), crests // MIN_LINES) + 1):
        for first in range(every):
            total = squares = size = 0.0
            for n in range(first, crests, every):
                total += excess[n]
                squares += excess[n] ** 2
                size += edges[n]
            # A few long edges in the picture will fall on some grid or other.
            shared_out = total > 0 and total**2 >= MIN_LINES * squares
            if shared_out and size > 0 and total / math.sqrt(size) > best:
                best = total / math.sqrt(size)
                grid = (every * wave, crest + first * wave, total / size / (1 - chance))
    return grid


@kernel
def _paired_share(marks: NDArray[np.int8]) -> float:
    """The share of the steps that are the exact opposite of a neighbour, as at a window's sides."""
    steps = paired = 0
    for line in range(0, marks.shape[0], 4):
        previous, counted = 0, False
        for mark in marks[line]:
            if mark == 0:
                continue
            step = int(mark)
            undoes = abs(step) >= PAIR_STEP and abs(step + previous) <= 1 + abs(step) // 8
            steps += 1
            paired += undoes * (1 if counted else 2)
            previous, counted = step, undoes
    return paired / max(1, steps)


@value
class Blocking:
    percent: float
    where: str  # empty unless the picture is blocky


class BlockingTracker:
    """Whether a picture is blocky.

    BLK is plain in an I-frame. The frames predicted from it carry its edges off the grid, where
    they are just as visible. So a run begins with BLK, and lasts while the extra steps do.
    """

    def __init__(
        self, watched: NDArray[np.bool_], format: VideoFormat, settings: BlockySettings
    ) -> None:
        self._blockiness = Blockiness(format, watched, settings.threshold)
        self._limit = settings.percent
        self._longest_gop = round(LONGEST_GOP_S * format.fps)
        self._usual_steps: float | None = None
        self._least_steps = 0.0
        self._frames_left = 0
        self._where = ""

    def update(self, luma: NDArray[np.uint8] | None) -> Blocking:
        """A frame that is not looked at is not blocky."""
        self._frames_left -= 1
        if luma is None:
            return Blocking(0.0, "")
        count = self._blockiness.measure(luma)
        percent, steps = count.percent, count.steps
        if percent > self._limit:
            usual = USUAL_STEPS * steps if self._usual_steps is None else self._usual_steps
            usual = min(usual, MOST_USUAL_STEPS * steps)
            self._least_steps = usual + LINGERING * (steps - usual)
            self._frames_left = self._longest_gop
            self._where = self._where or self._blockiness.describe()
        elif self._frames_left <= 0:
            self._where, self._usual_steps = "", steps
        elif steps < self._least_steps:
            self._where = ""
        return Blocking(percent, self._where)
