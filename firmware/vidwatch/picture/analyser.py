"""What is done once to every frame of an input, whatever it is then used for."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from vidwatch.config.detectors import DetectorSettings
from vidwatch.frame import Frame, VideoFormat
from vidwatch.picture.blockiness import BlockingTracker
from vidwatch.picture.colour import Colour, ColourMeter, is_discoloured
from vidwatch.picture.freeze import StillnessTracker
from vidwatch.picture.loss import LossTracker
from vidwatch.picture.unpack import ChromaMap, Picture, Sweep, Unpacker, sweep_alone
from vidwatch.picture.watched import watched_cells
from vidwatch.region import Shares
from vidwatch.value import value
from vidwatch.work import Shed, Stopwatch


@value
class Symptoms:
    """What one frame shows of a fault, decided at once from it and the frames before."""

    motion: float = 0.0  # levels by which the most changed small area differs, noise apart
    still: bool = False  # shows the same picture as the frames before, blank or not
    blank: float = 0.0  # the share of the picture that is flat, bars included
    lost: bool = False
    blockiness: float | None = None  # BLK in per cent; None while it is shed
    blocky: bool = False
    empty: bool = False  # nothing but blank, though perhaps after a fade and so not `lost`
    discoloured: bool = False  # its chroma has gone to an extreme
    # Hindsight, with which events get their true spans:
    calm: bool = False  # if the stillness resumes, this was only a codec's pulse
    drifted: bool = False  # the stillness until now was slow motion
    faded_in: bool = False  # the blank of a few frames ago began a fade
    damaged: bool = False  # by the word of the stream or its decoder, whatever the pixels show
    # These do not cross the side channel:
    still_for: int = 0  # frames, this one included; it may begin above 1
    lost_for: int = 0  # likewise
    where: str = ""  # of a loss, else of the blocks

    @property
    def shows_a_fault(self) -> bool:
        is_dead = self.still or self.lost or self.empty
        return is_dead or self.blocky or self.discoloured or self.damaged


@dataclass(slots=True)
class AnalysedFrame:
    picture: Picture
    time_s: float
    timecode: str | None
    symptoms: Symptoms
    colour: Colour
    shed: Shed
    stopwatch: Stopwatch


class Analyser:
    """Takes one input's frames in order. `watched` marks the 8x8 cells that it looks at."""

    def __init__(
        self,
        format: VideoFormat,
        settings: DetectorSettings,
        stopwatch: Stopwatch | None = None,
        past: int = 0,
    ) -> None:
        self.format = format
        self.watched = watched_cells(format, settings)
        self._unpacker = Unpacker(format, past)
        self._stillness = StillnessTracker(self.watched, format.fps, settings)
        self._loss = LossTracker(self.watched, format, settings)
        self._blocking = BlockingTracker(self.watched, format, settings.blocky)
        self._colour = ColourMeter(ChromaMap.plain(format))
        self._stopwatch = stopwatch or Stopwatch(float)

    def analyse(
        self, frame: Frame, shed: Shed = Shed.NOTHING, sweep: Sweep = sweep_alone
    ) -> AnalysedFrame:
        stopwatch = self._stopwatch
        stopwatch.start()
        picture = self._unpacker.unpack(frame, sweep)
        stopwatch.lap("unpacking")
        colour = self._colour.measure(picture.cb, picture.cr)
        symptoms = self._examine(picture, colour, frame.damaged, blockiness=shed < Shed.BLOCKINESS)
        stopwatch.lap("detectors")
        return AnalysedFrame(
            picture, frame.time_s, frame.timecode, symptoms, colour, shed, stopwatch
        )

    def lost_part(self) -> tuple[Shares, ...]:
        """Of the latest frame, if only a band of it is lost."""
        if (band := self._loss.band) is None:
            return ()
        first, last = (at / self.watched.shape[band.axis] for at in (band.start, band.stop))
        return ((first, 0, last, 1) if band.axis else (0, first, 1, last),)

    def _examine(
        self, picture: Picture, colour: Colour, damaged: bool, blockiness: bool
    ) -> Symptoms:
        loss = self._loss.update(picture)
        stillness = self._stillness.update(picture.cells, loss.contrast)
        blocking = self._blocking.update(picture.luma if blockiness and not loss.empty else None)
        return Symptoms(
            motion=stillness.motion,
            still=stillness.held > 0,
            blank=loss.blank,
            lost=loss.lasted > 0,
            blockiness=blocking.percent if blockiness else None,
            blocky=bool(blocking.where),
            where=loss.where or blocking.where,
            empty=loss.empty,
            discoloured=not loss.empty and is_discoloured(colour, self.format.full_range),
            damaged=bool(damaged),
            still_for=stillness.held,
            lost_for=loss.lasted,
            calm=stillness.calm,
            drifted=stillness.drifted,
            faded_in=loss.faded_in,
        )


def warm_up() -> None:
    """Compile every kernel that an analyser uses, on a mosaic that goes half, then all, black."""
    format = VideoFormat(128, 128, Fraction(25))
    blocks = np.random.default_rng(0).integers(100, 140, (16, 16), np.uint8)
    luma = blocks.repeat(8, axis=0).repeat(8, axis=1)
    analyser = Analyser(format, DetectorSettings())
    for number, rows_left in enumerate((128, 64, 0)):
        luma[rows_left:] = 16
        analyser.analyse(Frame(format, luma, None, None, number, 0.0))
