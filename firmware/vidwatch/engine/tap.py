"""What is done once to every frame of an input, whatever it is then used for."""

from vidwatch.config.detectors import DetectorSettings
from vidwatch.detect.symptoms import Examiner
from vidwatch.engine.extraction import Take
from vidwatch.engine.frame_budget import Shed, Stopwatch
from vidwatch.features.picture import Unpacker
from vidwatch.features.vqm_grid import default_region
from vidwatch.frame import Frame, VideoFormat


class Tap:
    def __init__(self, format: VideoFormat, detect: DetectorSettings, stopwatch: Stopwatch) -> None:
        self.format = format
        self._unpacker = Unpacker(format, default_region(format))
        self._examiner = Examiner(format, detect)
        self._stopwatch = stopwatch

    def take(self, frame: Frame, shed: Shed = Shed.NOTHING) -> Take:
        stopwatch = self._stopwatch
        stopwatch.start()
        picture = self._unpacker.unpack(frame)
        stopwatch.lap("unpacking")
        symptoms = self._examiner.examine(picture, blockiness=shed < Shed.BLOCKINESS)
        stopwatch.lap("detectors")
        return Take(picture, frame.time_s, frame.timecode, symptoms, shed, stopwatch)
