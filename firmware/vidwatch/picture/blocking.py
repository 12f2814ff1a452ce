"""Whether a picture is blocky.

BLK is plain in an I-frame. The frames predicted from it carry its edges off the grid, where they
are just as visible. So a spell begins with BLK, and lasts while the picture has its extra steps.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidwatch.config.detectors import BlockySettings
from vidwatch.frame import VideoFormat
from vidwatch.picture.blockiness import Blockiness

LONGEST_GOP_S = 3.0
LINGERING = 0.15  # of the extra steps
USUAL_STEPS = 0.25  # of a blocky picture's, where the programme's own have not been seen
MOST_USUAL_STEPS = 0.5  # more than this were the beginning of the spell


class Blocking(NamedTuple):
    percent: float
    where: str  # empty unless the picture is blocky


class BlockingTracker:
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
        percent, steps = self._blockiness.measure(luma)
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
