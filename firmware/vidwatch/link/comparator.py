"""One run of a source's features, and all that a link keeps about it."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace

from vidwatch.config.detectors import DetectorSettings
from vidwatch.config.monitoring import LinkSettings
from vidwatch.frame import VideoFormat
from vidwatch.link.align.lock import DelayLock
from vidwatch.link.calibration.calibrator import Calibrator
from vidwatch.link.calibration.correction import Correction
from vidwatch.link.judge.comparison import Comparison
from vidwatch.link.stream.features import FrameFeatures, Plan
from vidwatch.link.stream.psnr import PsnrMeter, frame_mse
from vidwatch.link.view import View
from vidwatch.link.vqm.score import WINDOW_SECONDS, VqmSecond
from vidwatch.link.vqm_meter import VqmMeter
from vidwatch.picture.analyser import AnalysedFrame
from vidwatch.picture.symptoms import Symptoms
from vidwatch.work import Shed

MARGIN_S = 0.75  # on the delay range, for batching and the network
ARRIVALS = 30  # packets, of which the quickest tells the side channel's own delay
UNFIT_S = 1.5  # after so long, a wrong picture may be a link that has been moved or re-levelled
DOUBT_S = 3.0, 15.0  # of lasting damage, between which the correction is checked


class Comparator:
    def __init__(
        self,
        plan: Plan,
        received: VideoFormat,
        settings: LinkSettings,
        detect: DetectorSettings,
        background: Executor,
        tally: Callable[[VqmSecond], None] | None = None,
    ) -> None:
        fps = plan.format.fps
        early_s, late_s = MARGIN_S - min(0, settings.min_delay_s), MARGIN_S + settings.max_delay_s
        self.plan = plan
        self.aligner = DelayLock(
            fps,
            early_s,
            max(0, late_s),
            plan.probes,
            plan.format.interlaced and received.interlaced,
        )
        self.calibrator = Calibrator(plan.format, received, settings.calibration, background)
        self.psnr = PsnrMeter(round(WINDOW_SECONDS * fps))
        self.vqm = VqmMeter(fps, self.aligner.source, background, tally)
        self.view = View(plan, received, detect, None)
        self.trusted = not settings.calibration.enabled  # to be registered, though not calibrated
        self.miscalibration = ""  # what the link does to the picture beyond the limits
        self.is_short_of_time = False  # so that this end takes no pictures for calibration
        self._received, self._detect, self._limits = received, detect, settings.calibration
        self.simultaneous = 0  # the offset if video and features came together
        self._arrivals: deque[float] = deque(maxlen=ARRIVALS)
        self._unfit = self._impaired = 0

    def add_frames(self, frames: list[FrameFeatures], received_number: float | None) -> None:
        """`received_number` is where the received video has got to now."""
        if frames[-1].number > self.aligner.source.newest:
            self.plan = frames[-1].plan
            if received_number is not None:
                self._arrivals.append(received_number - frames[-1].number)
                self.simultaneous = round(min(self._arrivals))
        for frame in frames:
            self.aligner.follower.add_source(frame)

    def extract(self, take: AnalysedFrame, now_s: float) -> FrameFeatures:
        """At capture, so by the delay as it is known then."""
        number, follower = take.picture.number, self.aligner.follower
        due = None if follower.offset is None else number - follower.offset
        source = None if due is None else self.aligner.source.get(due)
        plan = source.plan if source else self.plan
        features, second = self.view.extract(take, plan, due)
        if due is not None:
            self.vqm.add_received(
                number, due, features.ati, second if second and self._can_measure(plan) else None
            )
            take.stopwatch.lap("vqm")
            self.is_short_of_time = take.shed >= Shed.CALIBRATION
            if follower.locked and not self.is_short_of_time:
                early = self.view.correction is not None and self.view.correction.delay_step
                self.calibrator.offer(take.picture, due + early, plan, now_s)
            take.stopwatch.lap("calibration")
        self.aligner.observe(features, self.simultaneous)
        if due is not None and follower.offset != number - due:
            self._realigned(number)
        return features

    def compare(
        self, features: FrameFeatures, symptoms: Symptoms, view: View, detail: float
    ) -> Comparison:
        aligner, follower = self.aligner, self.aligner.follower
        calibrated = view is self.view and (self.trusted or view.correction is not None)
        offset = follower.offset
        pairing = aligner.align(features, view.usable, self.simultaneous, calibrated)
        if follower.offset != offset:
            self._realigned(features.number)
        registered = calibrated or (view is self.view and aligner.is_clean)
        mse = None
        if pairing:
            if registered and self._can_measure(pairing.source.plan):
                mse = frame_mse(pairing.source, features)
            self._unfit = self._unfit + 1 if aligner.fits_well is False else 0
            if self._unfit == round(UNFIT_S * self.plan.format.fps):
                self.calibrator.request()
        self.psnr.add(features.number, mse)
        stranger = aligner.stranger and (aligner.fixed or not follower.locked)
        number, locked = features.number, follower.locked
        return Comparison(
            number, symptoms, features, pairing, locked, registered, stranger, mse, detail
        )

    def suspect(self, is_impaired: bool) -> None:
        """A picture that has been moved a little passes for a damaged one; on a pan, a late one."""
        self._impaired = self._impaired + 1 if is_impaired and self._limits.enabled else 0
        first, last = (round(seconds * self.plan.format.fps) for seconds in DOUBT_S)
        if self._impaired == first:
            self.aligner.doubting = True
            self.calibrator.request()
        elif not first < self._impaired < last:
            self.aligner.doubting = False

    def advance(self, number: int, now_s: float) -> None:
        """Collect whatever the background has finished."""
        self.vqm.advance(number)
        if correction := self.calibrator.advance(now_s):
            self.correct(correction)

    def correct(self, correction: Correction) -> None:
        old, follower = self.view.correction, self.aligner.follower
        self.aligner.doubting = False
        if old and old.close_to(correction):
            self.view.correction = replace(old, valid_region=correction.valid_region)
            return
        step = correction.delay_step - (old.delay_step if old else 0)
        if step and follower.offset is not None:
            follower.offset += step
        self.view = View(self.plan, self._received, self._detect, correction)
        self.miscalibration = self.view.errors_past(self._limits)

    def start_again(self) -> None:
        """Frame numbers no longer tell the delay, though the correction probably holds."""
        self.aligner.unlock()
        self._arrivals.clear()
        self.simultaneous = 0
        self.psnr.forget_since(0)
        self.calibrator.request()

    def _realigned(self, number: int) -> None:
        self.calibrator.start_again()
        slipped_at = self.aligner.follower.slipped_at
        self.psnr.forget_since(max(slipped_at, number - round(2 * self.plan.format.fps)))

    def _can_measure(self, plan: Plan) -> bool:
        """J.240 5.5: only on pixels that both ends have."""
        if not (self.trusted or self.view.correction or self.aligner.is_clean):
            return False
        return self.view.intact.contains(plan.crop or plan.format.whole)
