"""One stream of source features against one format of received video."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidwatch.config.detectors import DetectorSettings
from vidwatch.config.monitoring import LinkSettings
from vidwatch.frame import VideoFormat
from vidwatch.link.align.lock import DelayLock
from vidwatch.link.calibration.calibrator import Calibrator
from vidwatch.link.calibration.correction import Correction
from vidwatch.link.calibration.corrector import Corrector
from vidwatch.link.extraction import FeatureExtractor
from vidwatch.link.judge.comparison import Comparison
from vidwatch.link.source import SourceStream
from vidwatch.link.stream.features import FrameFeatures, Plan
from vidwatch.link.stream.psnr import PsnrMeter, frame_mse
from vidwatch.link.vqm.score import WINDOW_SECONDS, VqmSecond
from vidwatch.link.vqm_meter import VqmMeter
from vidwatch.picture.analyser import AnalysedFrame
from vidwatch.picture.watched import watched_cells
from vidwatch.work import Shed

UNFIT_S = 1.5  # after so long, a wrong picture may be a link that has been moved or re-levelled
DOUBT_S = 3.0, 15.0  # of lasting damage, between which the correction is checked


class Extracted(NamedTuple):
    features: FrameFeatures
    usable: NDArray[np.uint8]  # 255 or 0 a probe. Each correction has an array of its own.
    detail: float  # the received picture's mean variance within a cell


class Comparator:
    """Until there is a `correction`, the link is taken to change only the picture's size."""

    correction: Correction | None
    corrector: Corrector
    _extractor: FeatureExtractor
    _usable: NDArray[np.uint8]

    def __init__(
        self,
        source: SourceStream,
        received: VideoFormat,
        settings: LinkSettings,
        detect: DetectorSettings,
        background: Executor,
        tally: Callable[[VqmSecond], None] | None = None,
    ) -> None:
        sent = source.plan.format
        self.source, self.received = source, received
        by_fields = sent.interlaced and received.interlaced
        self.lock = DelayLock(source.frames, sent.fps, source.early, source.reach, by_fields)
        self.calibrator = Calibrator(
            sent, received, source.samples, settings.calibration, background
        )
        self.psnr = PsnrMeter(round(WINDOW_SECONDS * sent.fps))
        self.vqm = VqmMeter(source, background, tally)
        self.trusted = not settings.calibration.enabled  # to be registered, though not calibrated
        self.miscalibration = ""  # what the link does to the picture beyond the limits
        self.is_short_of_time = False  # so that this end takes no pictures for calibration
        self._detect, self._limits, self._fps = detect, settings.calibration, sent.fps
        self._unfit = self._impaired = 0
        self._use(None)

    @property
    def delay_s(self) -> float | None:
        """How much later the video arrives than its features."""
        if self.lock.time_map is None:
            return None
        return (self.lock.time_map.offset_frames - self.source.simultaneous) / self._fps

    def extract(self, frame: AnalysedFrame, now_s: float) -> Extracted:
        """At capture, so by the delay as it is known then."""
        number, lock, time_map = frame.picture.number, self.lock, self.lock.time_map
        due = time_map.due(number) if time_map else None
        sent = None if due is None else self.source.frames.get(due)
        plan = sent.plan if sent else self.source.plan
        if plan is not self._extractor.plan and plan != self._extractor.plan:
            self._extractor = FeatureExtractor(plan, received=True)
        picture = self.corrector.correct(frame.picture)
        frame.stopwatch.lap("correction")
        features, second = self._extractor.extract(frame, picture, due)
        if due is not None:
            self.vqm.add_received(
                number, due, features.ati, second if second and self._can_measure(plan) else None
            )
            frame.stopwatch.lap("vqm")
            self.is_short_of_time = frame.shed >= Shed.CALIBRATION
            if lock.is_locked and not self.is_short_of_time:
                early = self.correction.delay_step if self.correction else 0
                self.calibrator.offer(frame.picture, due + early, plan, now_s)
            frame.stopwatch.lap("calibration")
        lock.observe(features, self.source.simultaneous)
        if time_map and lock.time_map != time_map:
            self._realigned(number)
        return Extracted(features, self._usable, frame.picture.cells.detail())

    def compare(self, extracted: Extracted) -> Comparison:
        (features, usable, detail), lock = extracted, self.lock
        is_current, time_map = usable is self._usable, lock.time_map
        calibrated = is_current and (self.trusted or self.correction is not None)
        match = lock.align(features, usable, self.source.simultaneous, calibrated)
        if lock.time_map != time_map:
            self._realigned(features.number)
        registered = calibrated or (is_current and lock.is_clean)
        mse = None
        if match:
            if registered and self._can_measure(match.source.plan):
                mse = frame_mse(match.source, features)
            self._unfit = self._unfit + 1 if match.fits_well is False else 0
            if self._unfit == round(UNFIT_S * self._fps):
                self.calibrator.request()
        self.psnr.add(features.number, mse)
        return Comparison(
            features.number,
            features.symptoms,
            features,
            match,
            locked=lock.is_locked,
            registered=registered,
            no_match=lock.has_no_match,
            mse=mse,
            detail=detail,
        )

    def suspect(self, is_impaired: bool) -> None:
        """A picture that has been moved a little passes for a damaged one; on a pan, a late one."""
        self._impaired = self._impaired + 1 if is_impaired and self._limits.enabled else 0
        first, last = (round(seconds * self._fps) for seconds in DOUBT_S)
        if self._impaired == first:
            self.lock.doubt()
            self.calibrator.request()
        elif not first < self._impaired < last:
            self.lock.end_doubt()

    def advance(self, number: int, now_s: float) -> None:
        """Collect whatever the background has finished."""
        self.vqm.advance(number)
        if correction := self.calibrator.advance(now_s):
            self.correct(correction)

    def correct(self, correction: Correction) -> None:
        old = self.correction
        self.lock.end_doubt()
        if old and old.close_to(correction):
            self.correction = replace(old, valid_region=correction.valid_region)
            return
        self.lock.step(correction.delay_step - (old.delay_step if old else 0))
        self._use(correction)
        sent = self.source.plan.format
        self.miscalibration = correction.errors_past(self._limits, sent, self.received)

    def start_again(self) -> None:
        """Frame numbers no longer tell the delay, though the correction probably holds."""
        self.lock.unlock()
        self.psnr.forget_since(0)
        self.calibrator.request()

    def _use(self, correction: Correction | None) -> None:
        plan, received = self.source.plan, self.received
        self.correction = correction
        self.corrector = Corrector(
            plan.format, received, correction or Correction.nominal(plan.format, received)
        )
        self._extractor = FeatureExtractor(plan, received=True)
        signer = self._extractor.signer
        cells = signer.cells_in(self.corrector.intact) & watched_cells(plan.format, self._detect)
        self._usable = signer.wholly_within(cells) * np.uint8(255)

    def _realigned(self, number: int) -> None:
        self.calibrator.start_again()
        self.psnr.forget_since(max(self.lock.slipped_at, number - round(2 * self._fps)))

    def _can_measure(self, plan: Plan) -> bool:
        """J.240 5.5: only on pixels that both ends have."""
        if not (self.trusted or self.correction or self.lock.is_clean):
            return False
        return self.corrector.intact.contains(plan.crop or plan.format.whole)
