"""Which cells show nothing but one flat level, with or without noise."""

import math

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import lean_kernel
from vidwatch.picture.cells import CELL_PIXELS, Cells
from vidwatch.value import value

SAMPLES = 2000  # cells that vote for the level
LEVEL_TOLERANCE = 2.5  # what a codec leaves on a flat picture, in levels
PEAKED = 0.6  # of the cells near a flat level are at it; a sky or a wall shades off


@value
class Flat:
    level: float  # the commonest flat level
    sigma: float  # the noise on it
    tolerance: float  # how far a blank cell's mean may be from the level
    share: float  # of the watched cells that are blank
    mean: float  # of all the watched cells' means
    variance: float  # likewise
    span: float  # from the darkest of them to the brightest


class Flatness:
    """After `measure`, `blank` marks the blank cells, which `rows` and `columns` count."""

    def __init__(self, watched: NDArray[np.bool_], max_sigma: float) -> None:
        self._watched = watched.astype(np.uint8)
        places = np.flatnonzero(watched)
        self._count = places.size
        # The golden ratio spreads the samples evenly, in step with no pattern.
        spread = np.arange(SAMPLES) * 0.6180339887 % 1 * places.size
        self._samples = places[np.unique(spread.astype(np.intp))]
        self._max_power = round((1 + 1.25 * max_sigma) ** 2 * CELL_PIXELS**2)
        self._votes = np.zeros((3, 256), np.int64)
        self.blank = np.zeros(watched.shape, np.uint8)
        self.rows = np.zeros(watched.shape[0], np.int32)
        self.columns = np.zeros(watched.shape[1], np.int32)

    def measure(self, cells: Cells) -> Flat:
        if cells.sums.shape != self.blank.shape:
            raise ValueError(f"need cells of {self.blank.shape}, not {cells.sums.shape}")
        voting = self._samples, self._max_power, self._votes
        marks = self.blank, self.rows, self.columns
        return Flat(*_measure(cells.sums, cells.squares, self._watched, self._count, voting, marks))

    def inked(self, cells: Cells, level: float, rms: float) -> int:
        """How many of the watched cells are further than `rms` from being flat at `level`."""
        if cells.sums.shape != self.blank.shape:
            raise ValueError(f"need cells of {self.blank.shape}, not {cells.sums.shape}")
        limit = round(rms**2 * CELL_PIXELS)
        sums, squares = cells.sums.ravel(), cells.squares.ravel()
        return _count_inked(sums, squares, self._watched.ravel(), round(level), limit)


@lean_kernel
def _measure(
    sums: NDArray[np.int32],
    squares: NDArray[np.int32],
    watched: NDArray[np.uint8],
    count: int,
    voting: tuple[NDArray[np.intp], int, NDArray[np.int64]],
    marks: tuple[NDArray[np.uint8], NDArray[np.int32], NDArray[np.int32]],
) -> tuple[float, float, float, float, float, float, float]:
    level, sigma, peaked, mean, variance, span = _vote(sums, squares, *voting)
    tolerance, most_sigma = (LEVEL_TOLERANCE + sigma / 2, 2 + 2 * sigma) if peaked else (0.5, 0.5)
    low = math.ceil((level - tolerance) * CELL_PIXELS)
    high = math.floor((level + tolerance) * CELL_PIXELS)
    blank = _mark(sums, squares, watched, low, high, round((most_sigma * CELL_PIXELS) ** 2), *marks)
    return level, sigma, tolerance, blank / count, mean, variance, span


@lean_kernel
def _count_inked(
    sums: NDArray[np.int32],
    squares: NDArray[np.int32],
    watched: NDArray[np.uint8],
    level: int,
    limit: int,
) -> int:
    twice, most = np.int32(2 * level), np.int32(limit - CELL_PIXELS * level * level)
    count = np.int32(0)
    for n in range(sums.size):
        count = np.int32(count + (np.int32(squares[n] - twice * sums[n]) > most) * watched[n])
    return int(count)


@lean_kernel
def _vote(
    sums: NDArray[np.int32],
    squares: NDArray[np.int32],
    samples: NDArray[np.intp],
    max_power: int,
    votes: NDArray[np.int64],
) -> tuple[float, float, bool, float, float, float]:
    votes[:] = 0
    counts, totals, sigmas = votes[0], votes[1], votes[2]
    first = second = brightest = 0
    darkest = 255 * CELL_PIXELS
    for place in samples:
        total = int(sums.flat[place])
        darkest, brightest = min(darkest, total), max(brightest, total)
        first += total
        second += total * total
        power = CELL_PIXELS * int(squares.flat[place]) - total * total
        if power <= max_power:
            level = (total + CELL_PIXELS // 2) // CELL_PIXELS
            counts[level] += 1
            totals[level] += total
            sigmas[level] += int(math.sqrt(power))
    best = most = 0
    for level in range(256):
        score = counts[level] + counts[max(0, level - 1) : level + 2].sum()
        if score > most:
            best, most = level, score
    low, high = max(0, best - 1), best + 2
    at = counts[low:high].sum()
    scale = max(1, at) * CELL_PIXELS
    peaked = at >= PEAKED * counts[max(0, best - 3) : best + 4].sum()
    pixels = max(1, samples.size) * CELL_PIXELS
    variance = (second * samples.size - first * first) / (pixels * pixels)
    flat_level, sigma = totals[low:high].sum() / scale, sigmas[low:high].sum() / scale
    return flat_level, sigma, peaked, first / pixels, variance, (brightest - darkest) / CELL_PIXELS


@lean_kernel
def _mark(
    sums: NDArray[np.int32],
    squares: NDArray[np.int32],
    watched: NDArray[np.uint8],
    low: int,
    high: int,
    max_power: int,
    blank: NDArray[np.uint8],
    rows: NDArray[np.int32],
    columns: NDArray[np.int32],
) -> int:
    least, most, quiet = np.int32(low), np.int32(high), np.int32(max_power)
    columns[:] = 0
    for y in range(sums.shape[0]):
        count = np.int32(0)
        for x in range(sums.shape[1]):
            total = sums[y, x]
            power = np.int32(np.int32(CELL_PIXELS * squares[y, x]) - np.int32(total * total))
            flat = np.uint8((total >= least) & (total <= most) & (power <= quiet)) & watched[y, x]
            blank[y, x] = flat
            columns[x] += flat
            count = np.int32(count + flat)
        rows[y] = count
    return int(rows.sum())
