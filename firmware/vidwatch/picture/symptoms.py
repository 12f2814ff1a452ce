"""What one frame shows of a fault, decided at once from it and the frames before."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from vidwatch.config.detectors import DetectorSettings
from vidwatch.frame import Frame, VideoFormat
from vidwatch.picture.blockiness import BlockingTracker
from vidwatch.picture.freeze import StillnessTracker
from vidwatch.picture.loss import LossTracker
from vidwatch.picture.unpack import Picture, Unpacker
from vidwatch.picture.watched import watched_cells


@dataclass(frozen=True, slots=True)
class Symptoms:
    motion: float = 0.0  # levels by which the most changed small area differs, noise apart
    still: bool = False  # shows the same picture as the frames before, blank or not
    blank: float = 0.0  # the share of the picture that is flat, bars included
    lost: bool = False
    blockiness: float = 0.0  # BLK in per cent
    blocky: bool = False
    where: str = ""  # of a loss, else of the blocks
    empty: bool = False  # nothing but blank, though perhaps after a fade and so not `lost`
    # Hindsight, with which events get their true spans:
    still_for: int = 0  # frames, this one included; it may begin above 1
    lost_for: int = 0  # likewise
    calm: bool = False  # if the stillness resumes, this was only a codec's pulse
    drifted: bool = False  # the stillness until now was slow motion
    faded_in: bool = False  # the blank of a few frames ago began a fade


class Examiner:
    """Takes one input's pictures in order. `watched` marks the 8x8 cells that it looks at."""

    def __init__(self, format: VideoFormat, settings: DetectorSettings) -> None:
        self.watched = watched_cells(format, settings)
        self._stillness = StillnessTracker(self.watched, format.fps, settings)
        self._loss = LossTracker(self.watched, format, settings)
        self._blocking = BlockingTracker(self.watched, format, settings.blocky)

    def examine(self, picture: Picture, blockiness: bool = True) -> Symptoms:
        """Without `blockiness`, which is the dearest part, the picture is not blocky."""
        loss = self._loss.update(picture)
        stillness = self._stillness.update(picture.cells, loss.contrast)
        blocking = self._blocking.update(picture.luma if blockiness and not loss.empty else None)
        return Symptoms(
            motion=stillness.motion,
            still=stillness.held > 0,
            blank=loss.blank,
            lost=loss.lasted > 0,
            blockiness=blocking.percent,
            blocky=bool(blocking.where),
            where=loss.where or blocking.where,
            empty=loss.empty,
            still_for=stillness.held,
            lost_for=loss.lasted,
            calm=stillness.calm,
            drifted=stillness.drifted,
            faded_in=loss.faded_in,
        )


def warm_up() -> None:
    """Compile every kernel that an examiner uses, on a mosaic that goes half, then all, black."""
    format = VideoFormat(128, 128, Fraction(25))
    blocks = np.random.default_rng(0).integers(100, 140, (16, 16), np.uint8)
    luma = blocks.repeat(8, axis=0).repeat(8, axis=1)
    unpacker, examiner = Unpacker(format), Examiner(format, DetectorSettings())
    for number, rows_left in enumerate((128, 64, 0)):
        luma[rows_left:] = 16
        examiner.examine(unpacker.unpack(Frame(format, luma, None, None, number, 0.0)))


@dataclass(slots=True)
class Look:
    """What the no-reference detectors made of a frame: enough to tell a fault's origin."""

    still: bool
    lost: bool
    empty: bool
    blocky: bool
    calm: bool
    drifted: bool
    faded_in: bool
    motion: float  # luma levels, where the picture changed most
    blank: float  # a share of the picture
    blockiness: float | None  # BLK in per cent; None while it is shed
