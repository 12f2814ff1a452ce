"""What is done once to every frame of an input, whatever it is then used for."""

from dataclasses import dataclass

from vidwatch.config.detectors import DetectorSettings
from vidwatch.frame import Frame, VideoFormat
from vidwatch.picture.borders import default_region
from vidwatch.picture.symptoms import Examiner, Look, Symptoms
from vidwatch.picture.unpack import Picture, Unpacker
from vidwatch.work import Shed, Stopwatch


@dataclass(slots=True)
class AnalysedFrame:
    """A frame as its input has prepared it, once for all its uses."""

    picture: Picture
    time_s: float
    timecode: str | None
    symptoms: Symptoms
    shed: Shed
    stopwatch: Stopwatch

    @property
    def look(self) -> Look:
        seen = self.symptoms
        return Look(
            still=seen.still,
            lost=seen.lost,
            empty=seen.empty,
            blocky=seen.blocky,
            calm=seen.calm,
            drifted=seen.drifted,
            faded_in=seen.faded_in,
            motion=seen.motion,
            blank=seen.blank,
            blockiness=None if self.shed >= Shed.BLOCKINESS else seen.blockiness,
        )


class Analyser:
    def __init__(self, format: VideoFormat, detect: DetectorSettings, stopwatch: Stopwatch) -> None:
        self.format = format
        self._unpacker = Unpacker(format, default_region(format))
        self._examiner = Examiner(format, detect)
        self._stopwatch = stopwatch

    def take(self, frame: Frame, shed: Shed = Shed.NOTHING) -> AnalysedFrame:
        stopwatch = self._stopwatch
        stopwatch.start()
        picture = self._unpacker.unpack(frame)
        stopwatch.lap("unpacking")
        symptoms = self._examiner.examine(picture, blockiness=shed < Shed.BLOCKINESS)
        stopwatch.lap("detectors")
        return AnalysedFrame(picture, frame.time_s, frame.timecode, symptoms, shed, stopwatch)
