"""Video whose features were taken once, so that a month of it needs no work on pixels."""

import contextlib
from dataclasses import dataclass, replace
from fractions import Fraction
from unittest import mock

from tests.survival.video import TINY, Video
from vidwatch.config.detectors import DetectorSettings
from vidwatch.config.monitoring import SideChannelSettings
from vidwatch.link.comparator import Comparator
from vidwatch.link.conversion.matrix import MatrixFinder
from vidwatch.link.extraction import FeatureExtractor, Order
from vidwatch.link.one_pass import Showing
from vidwatch.link.planning import make_plan
from vidwatch.link.stream.signature import Signer
from vidwatch.picture.analyser import AnalysedFrame, Analyser
from vidwatch.work import Shed, Stopwatch

FORMAT = replace(TINY, height=64, width=128, rate=Fraction(1))
LAP_FRAMES = 128
FAULTY = range(60, 72)  # the frames of a lap in which its fault is on


@dataclass(frozen=True, slots=True)
class Still:
    """Stands in for a frame and for its picture."""

    format: object
    luma: object
    cells: object
    symptoms: object
    features: object
    number: int = 0
    time_s: float = 0.0
    late_s = decode_s = 0.0
    timed_on_arrival = False

    def __call__(self, number, time_s):
        return self.relabelled(self.format, number, time_s)

    def relabelled(self, format, number, time_s):
        return replace(self, format=format, number=number, time_s=time_s)


class RecordedVideo:
    """Plays the clean lap over and over, or else `next_lap` once."""

    fps = FORMAT.fps

    def __init__(self, delay):
        self.delay = delay
        self.place = 0
        self.next_lap = self._lap = self._clean = self.record()

    def record(self, **fault):
        video, stills = Video(self.delay, FORMAT, LAP_FRAMES), []
        plan = make_plan(FORMAT, SideChannelSettings(), None)
        taps = [Analyser(FORMAT, DetectorSettings(), Stopwatch(float)) for _ in range(2)]
        ends = list(zip(taps, (FeatureExtractor(plan), FeatureExtractor(plan, 1)), strict=True))
        for number in range(2 * LAP_FRAMES):
            is_on = number - LAP_FRAMES in FAULTY
            vars(video).update({where: how if is_on else None for where, how in fault.items()})
            for end, picture in enumerate(video.advance()):
                take = ends[end][0].analyse(picture(number, 0.0))
                shown = (number - end * self.delay) % LAP_FRAMES
                features, _ = ends[end][1].extract(
                    take, take.picture, Order(Showing.in_step(shown))
                )
                cells = ends[end][1].signer.texture(take.picture.cells)
                stills.append(Still(FORMAT, take.picture.luma, cells, take.symptoms, features))
        return list(zip(stills[::2], stills[1::2], strict=True))[LAP_FRAMES:]

    def advance(self):
        if self.place == 0:
            self._lap, self.next_lap = self.next_lap, self._clean
        pictures, self.place = self._lap[self.place], (self.place + 1) % LAP_FRAMES
        return pictures

    def fault(self, **fault):
        """A trouble for an episode. It lasts len(FAULTY) seconds."""
        lap = self.record(**fault)

        def trouble(world):
            self.next_lap = lap
            world.run(-self.place % LAP_FRAMES + FAULTY.start)
            return contextlib.nullcontext()

        return trouble


@contextlib.contextmanager
def played_back():
    """Within this, inputs take their features from Stills."""

    def take(tap, still, *_):
        tap._stopwatch.start()
        return AnalysedFrame(
            still, still.time_s, None, still.symptoms, None, Shed.CALIBRATION, tap._stopwatch
        )

    def extract(extraction, take, still, order):
        shown = order.shown
        now = {"number": still.number, "sequence": shown and shown.now, "time_s": still.time_s}
        return replace(still.features, plan=extraction.plan, **now), None

    with (
        mock.patch.object(Analyser, "analyse", take),
        mock.patch.object(FeatureExtractor, "extract", extract),
        mock.patch.object(Signer, "texture", lambda _, cells: cells),
        mock.patch.object(MatrixFinder, "hint", lambda *_: None),
        mock.patch.object(Comparator, "_has_new_aspect", lambda *_: False),
    ):
        yield
