"""Whether the picture, or a band of it, is lost (Ong et al., 2.3).

As in the paper, loss is a sudden change to blank. Programmes go blank too, but by a fade; and
their blank parts come in pairs (bars), or have no straight edge (night, titles).
"""

import math
from collections import deque
from itertools import islice, pairwise

import numpy as np
from numpy.typing import NDArray

from vidwatch.config.detectors import DetectorSettings
from vidwatch.frame import VideoFormat
from vidwatch.picture.bands import Band, BandFinder
from vidwatch.picture.cells import CELL, CELL_PIXELS
from vidwatch.picture.flatness import Flat, Flatness
from vidwatch.picture.unpack import Picture
from vidwatch.value import value

EMPTY_SPREAD = 1.5  # levels: what a codec's ghost of the last picture may leave
INK = 12  # levels from blank at which a cell shows something, such as a letter
INK_SHARE = 0.0005
FADE_WINDOW_S = 0.2
FADE_IN_FRAMES = 4  # how long after a loss its end may turn out to be a fade
SUDDEN = 0.55  # of all the change in the window, made in one frame
WHITE = 0.85  # a band this bright is paper or sky
ONSET_FRAMES = 4  # to look back, to tell whether a band went at once
OVERLAID_SHARE = 0.9  # blank but for a logo or a clock


@value
class Loss:
    blank: float
    contrast: float  # from the darkest cell to the brightest
    empty: bool  # nothing but blank, lost or not
    lasted: int  # for how many frames the picture has been lost, this one included
    faded_in: bool  # the blank that has just ended was the start of a fade
    where: str


class LossTracker:
    def __init__(
        self, watched: NDArray[np.bool_], format: VideoFormat, settings: DetectorSettings
    ) -> None:
        self._settings = settings.picture_loss
        self._watched, self._count = watched, int(watched.sum())
        self._flatness = Flatness(watched, settings.noise)
        self._bands = BandFinder(watched, self._settings.min_share)
        black, span = (0, 255) if format.full_range else (16, 219)
        self._black = black + self._settings.black_level * span
        self._white = black + WHITE * span
        self._fade_frames = round(self._settings.fade_s * format.fps)
        window = max(FADE_IN_FRAMES + 1, round(FADE_WINDOW_S * format.fps))
        self._history: deque[Flat] = deque(maxlen=window + 1)
        self._past_sums = deque(np.full(watched.shape, 0, np.int32) for _ in range(ONSET_FRAMES))
        self._lasted = self._empty_for = 0
        self._since_empty = FADE_IN_FRAMES + 1
        self.band: Band | None = None
        self._overlaid = False
        self._where = ""

    def update(self, picture: Picture) -> Loss:
        sums = picture.cells.sums
        flat = self._flatness.measure(picture.cells)
        self._history.append(flat)
        counts = self._settings.any_colour or flat.level <= self._black
        empty = counts and self._is_empty(picture, flat)
        self._empty_for = self._empty_for + 1 if empty else 0
        self._since_empty = 0 if empty else self._since_empty + 1

        band, overlaid = None, False
        if empty:
            lost = self._lasted > 0 or self._came_suddenly(flat) or self._is_dead_air()
        elif counts and (self._lasted or self._has_spread(flat)):
            overlaid = self._is_overlaid(sums, flat)
            band = None if overlaid else self._lost_band(sums, flat)
            lost = overlaid or band is not None
        else:
            lost = False
        if lost and not self._lasted:
            self._where = f"{band or 'whole picture'}, {self._colour(picture, flat)}"
        self.band, self._overlaid = band, overlaid
        self._lasted = max(self._lasted + 1, self._empty_for) if lost else 0
        self._past_sums.rotate()
        self._past_sums[0][:] = sums
        blank = 1.0 if empty else flat.share
        faded_in = self._since_empty == FADE_IN_FRAMES and self._is_fading_in()
        where = self._where if lost else ""
        return Loss(blank, flat.span, empty, self._lasted, faded_in, where)

    def _is_empty(self, picture: Picture, flat: Flat) -> bool:
        if flat.variance > EMPTY_SPREAD**2 + (flat.sigma / 4) ** 2:
            return False
        inked = self._flatness.inked(picture.cells, flat.level, math.hypot(INK, 2 * flat.sigma))
        return inked <= INK_SHARE * self._count

    def _has_spread(self, flat: Flat) -> bool:
        """Whether a large part is blank, and enough of that is new for a closer look."""
        least = 0.75 * self._settings.min_share
        return flat.share >= least and (
            len(self._history) == 1
            or any(
                flat.share - past.share > least / 4 or abs(flat.level - past.level) > flat.tolerance
                for past in islice(reversed(self._history), 1, 3)
            )
        )

    def _is_dead_air(self) -> bool:
        return self._empty_for > self._fade_frames

    def _came_suddenly(self, flat: Flat) -> bool:
        if len(self._history) == 1:
            return True
        if self._empty_for > 1:
            return False
        distances = [_distance(past, flat.level) for past in reversed(self._history)]
        return self._is_sudden(distances, max(distances))

    def _is_fading_in(self) -> bool:
        recent = list(self._history)[-FADE_IN_FRAMES - 1 :]
        distances = [_distance(past, recent[0].level) for past in recent]
        return not self._is_sudden(distances, max(distances))

    def _is_overlaid(self, sums: NDArray[np.int32], flat: Flat) -> bool:
        """Whether the picture went from under a logo, which unlike a title was there before."""
        if flat.share < OVERLAID_SHARE:
            return False
        if self._overlaid:
            return True
        if len(self._history) == 1 or self._history[-2].share >= OVERLAID_SHARE:
            return False
        inked = self._watched & (np.abs(sums - flat.level * CELL_PIXELS) > INK * CELL_PIXELS)
        return self._came_suddenly(flat) and _likeness(sums[inked], self._past_sums[0][inked]) > 0.8

    def _lost_band(self, sums: NDArray[np.int32], flat: Flat) -> Band | None:
        band = self._bands.find(self._flatness, sums, flat)
        if band is None or flat.level > self._white:
            return None
        if self.band is not None and band.continues(self.band):
            return self.band
        plain = band.anchored and band.share >= 0.3 and band.edge >= 0.65 and band.rest >= 0.55
        if len(self._history) == 1 or self._lasted:
            return band if plain else None
        before = self._picture_before(band, flat) if band.edge >= 0.2 else None
        if before is None:
            return None
        rest = self._watched > self._flatness.blank
        goes_on = band.rest >= (0.25 if band.anchored else 0.55)
        goes_on = goes_on and _likeness(sums[rest], before[rest]) > 0.5
        return band if goes_on or (plain and flat.level <= self._black) else None

    def _picture_before(self, band: Band, flat: Flat) -> NDArray[np.int32] | None:
        """The cells from just before the band went, if it went at once."""
        watched = self._watched[band.cells]
        distances = [0.0]
        for sums in islice(self._past_sums, len(self._history) - 1):
            steps = np.abs(sums[band.cells][watched] / CELL_PIXELS - flat.level)
            if len(distances) == 2 and np.mean(steps > flat.tolerance) < 0.25:
                return None
            distances.append(float(np.maximum(steps - flat.tolerance, 0).mean()))
        for age in range(min(2, len(distances) - 1)):  # a codec may leave a ghost for one frame
            if self._is_sudden(distances[age : age + 2], max(distances)):
                return self._past_sums[age]
        return None

    def _is_sudden(self, distances: list[float], whole_way: float) -> bool:
        """Whether one step makes most of the way to blank. The list starts nearest to it."""
        step = max(further - nearer for nearer, further in pairwise(distances))
        return step >= max(self._settings.threshold, SUDDEN * whole_way)

    def _colour(self, picture: Picture, flat: Flat) -> str:
        if picture.cb is not None and picture.cr is not None:
            blank = self._flatness.blank
            rows, columns = np.nonzero(blank if blank.any() else self._watched)
            cell = np.array([rows[rows.size // 2], columns[rows.size // 2]])
            y, x = ((cell + 0.5) * CELL * picture.cb.shape // picture.luma.shape).astype(int)
            extra_bits = picture.format.depth - 8
            cb, cr = ((int(plane[y, x]) >> extra_bits) - 128 for plane in (picture.cb, picture.cr))
            if max(abs(cb), abs(cr)) > 24:
                return "blue" if cb > abs(cr) else "green" if max(cb, cr) < 0 else "a flat colour"
        if flat.level <= self._black:
            return "black"
        return "white" if flat.level > self._white else "grey"


def _distance(picture: Flat, level: float) -> float:
    """How far a picture is from being blank at a level, as the RMS over its cells."""
    return math.sqrt(picture.variance + (picture.mean - level) ** 2)


def _likeness(now: NDArray[np.int32], before: NDArray[np.int32]) -> float:
    """The correlation of two pictures' cells; 0 if either is flat."""
    if now.size < 2:
        return 0.0
    a, b = now - now.mean(), before - before.mean()
    return float(a @ b) / (math.sqrt(float(a @ a) * float(b @ b)) or math.inf)
