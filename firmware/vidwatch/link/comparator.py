"""One stream of source features against one format of received video."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, NamedTuple

from vidwatch.buffers import HURRIED
from vidwatch.config.detectors import DetectorSettings
from vidwatch.config.monitoring import LinkSettings
from vidwatch.link.align.lock import DelayLock
from vidwatch.link.align.match import FrameMatch
from vidwatch.link.align.scan import ScanConversion
from vidwatch.link.calibration.calibrator import Calibrator
from vidwatch.link.calibration.correction import Correction
from vidwatch.link.conversion.aspect import FULL, AspectTrial, likeliest
from vidwatch.link.examiner import Examiner, Extracted
from vidwatch.link.judge.comparison import NEAR_GAP_S, POOR_FIT, Comparison
from vidwatch.link.judge.logos import Patches
from vidwatch.link.judge.parameters import DARK
from vidwatch.link.judge.row import Row
from vidwatch.link.one_pass import Showing
from vidwatch.link.restorer import Restorer
from vidwatch.link.source import SourceStream
from vidwatch.link.stream.features import GAP_PERIODS, FrameFeatures, Plan
from vidwatch.link.stream.psnr import PsnrMeter
from vidwatch.link.vqm.score import WINDOW_SECONDS, VqmSecond
from vidwatch.link.vqm_meter import VqmMeter
from vidwatch.picture.analyser import AnalysedFrame
from vidwatch.picture.cells import CellTask
from vidwatch.picture.unpack import Picture
from vidwatch.region import Shares
from vidwatch.work import Shed

DOUBT_S = 3.0, 15.0  # of lasting damage, between which the correction is checked


class Compared(NamedTuple):
    """It is valid until the next batch."""

    row: Row
    scores: tuple[float, ...] = ()
    found: Comparison | None = None  # if it has a source frame


class Comparator:
    def __init__(
        self,
        source: SourceStream,
        scan: ScanConversion,
        settings: LinkSettings,
        detect: DetectorSettings,
        background: Executor,
        tally: Callable[[VqmSecond], None] | None = None,
    ) -> None:
        self.source, self.scan = source, scan
        self.lock = DelayLock(source.frames, scan, source.early, source.reach)
        self.restorer = Restorer(source.plan, scan, detect, background)
        self.calibrator = Calibrator(
            scan.sent, scan.received, source.samples, settings.calibration, background
        )
        self.psnr = PsnrMeter(round(WINDOW_SECONDS * scan.received.fps))
        self.vqm = VqmMeter(source, scan.received.fps, background, tally)
        self.trusted = not settings.calibration.enabled  # to be registered, though not calibrated
        self.finds_conversions = True
        self.miscalibration = ""  # what the link does to the picture beyond the limits
        self.is_short_of_time = False  # so that this end takes no pictures for calibration
        self._limits, self._fps = settings.calibration, scan.received.fps
        self._doubt_frames = [round(seconds * self._fps) for seconds in DOUBT_S]
        self._trial = AspectTrial(scan.sent, scan.received, self.restorer.signer)
        self.examiner = Examiner(source, scan, self.lock, self.restorer)
        self._now = self.examiner.situation
        self._now.blocky_percent = detect.blocky.percent
        self._at = 0  # the frame of the batch that was last given out
        self._logos: tuple[Patches, ...] = ()
        self._awaited: Correction | None = None  # until its memory is ready
        self._latest: Picture | None = None
        self._swept: tuple[Plan, Showing | None] | None = None  # what was due then
        self._time_s, self._impaired = math.inf, 0
        self.match: FrameMatch | None = None  # the latest

    @property
    def delay_frames(self) -> int | None:
        """In received frames, how much later the video arrives than its features."""
        time_map = self.lock.time_map
        return None if time_map is None else time_map.delay_beyond(self.source.simultaneous)

    @property
    def is_registered(self) -> bool:
        """Whether both ends sample the same pixels, so that the probes can be believed."""
        return self.trusted or self.restorer.correction is not None or self.lock.is_clean

    def sweep(self, shed: Shed, picture: Picture, cells: CellTask) -> None:
        """Unpack the frame that `extract` will be given next."""
        self._swept = self._due(picture.number)
        self.restorer.sweep(*self._swept, shed, picture, cells)

    def extract(self, frame: AnalysedFrame, now_s: float) -> Extracted:
        """At capture, so by the delay as it is known then."""
        number, lock, restorer = frame.picture.number, self.lock, self.restorer
        time_map, changes = lock.time_map, lock.changes
        if (frame.time_s - self._time_s) * self._fps > GAP_PERIODS:
            self._now.gap_until = number + round(NEAR_GAP_S * self._fps)
        self._time_s = frame.time_s
        (plan, shown), self._swept = self._swept or self._due(number), None
        self._latest, features, second, texture, hint = restorer.extract(frame, plan, shown)
        if shown:
            is_measured = second and self.is_registered and restorer.can_measure(plan)
            self.vqm.add_received(
                number, shown.now, features.ati, second if is_measured else None, restorer.matrix
            )
            frame.stopwatch.lap("vqm")
            self.is_short_of_time = frame.shed >= Shed.CALIBRATION
            if lock.is_locked and not self.is_short_of_time:
                early = restorer.correction.delay_step if restorer.correction else 0
                self.calibrator.offer(
                    self._latest, shown.before + early, shown.now + early, plan, now_s
                )
            frame.stopwatch.lap("calibration")
        lock.observe(features, restorer.visible, self.source.simultaneous)
        if time_map and lock.changes != changes:
            self.psnr.forget_since(self._realigned(number, self._now.was_locked))
        return Extracted(
            self.examiner.arrivals.add(features, texture), features, restorer.visible, hint
        )

    def compare(self, batch: Sequence[Extracted]) -> Iterator[Compared]:
        """Frames in turn, with one `visible`. It takes at least the first, and may leave the rest.

        Each must be given to the judge before the next is asked for.
        """
        examiner, now, first = self.examiner, self._now, batch[0].features
        if self.restorer.was_reshaped_after(first.number):
            yield self._excused(first)
            return
        now.finds_conversions = self.finds_conversions
        now.is_corrected = self.trusted or self.restorer.correction is not None
        count, has_new_aspect = examiner.examine(batch, self._has_new_aspect)
        last, number = examiner.found[count - 1], batch[count - 1].features.number
        self.match = last.match if last.match.exists else None
        voids_from = self._realigned(number, last.was_locked) if last.is_realigned else None
        if now.wants_calibration:
            now.wants_calibration = False
            self.calibrator.request()
        if (logos := examiner.damage.logos.found) != self._logos:
            self._logos = logos
            self.restorer.add_logos(tuple(self.restorer.signer.patches(*each) for each in logos))
        for n in range(count - has_new_aspect):
            if voids_from is not None and n == count - 1:
                self.psnr.forget_since(voids_from)
            self._at, row = n, examiner.row(n, batch[n].features.symptoms, self._vqm_figures())
            self._heed(row)
            yield (
                Compared(row, examiner.scores(n), examiner.found[n]) if row.sent else Compared(row)
            )
        if has_new_aspect:
            self.psnr.forget_since(min(number - 2, number if voids_from is None else voids_from))
            examiner.forget()
            self._logos = ()
            yield self._excused(batch[count - 1].features, retracts=True)

    def damaged(self) -> tuple[Shares, ...]:
        """The parts of the frame just measured that differ from the source."""
        runs = self.examiner.damage.outlying_runs(self._at)
        patches = (self.restorer.signer.patches(*run) for run in runs)
        found = map(self.restorer.shares, patches)
        return tuple((at["left"], at["top"], at["right"], at["bottom"]) for at in found)

    def suspect(self, is_impaired: bool) -> None:
        """A picture that has been moved a little passes for a damaged one; on a pan, a late one."""
        self._impaired = self._impaired + 1 if is_impaired and self._limits.enabled else 0
        first, last = self._doubt_frames
        if self._impaired == first:
            self.lock.doubt()
            self.calibrator.request()
        elif not first < self._impaired < last:
            self.lock.end_doubt()

    def advance(self, number: int, now_s: float) -> None:
        """Collect whatever the background has finished."""
        self.vqm.advance(number, now_s)
        if correction := self.calibrator.advance(self.restorer.nominal, now_s):
            self._awaited = self._believed(correction)
        if self._awaited and self.restorer.has_room_for(self._awaited):
            correction, self._awaited = self._awaited, None
            self.restorer.reconsider_matrix(correction)
            self.correct(correction)

    def correct(self, correction: Correction) -> None:
        restorer, old = self.restorer, self.restorer.correction
        self.lock.end_doubt()
        self._now.is_aspect_rough = False
        if old and old.close_to(correction):
            restorer.correction = replace(old, valid_region=correction.valid_region)
            return
        self.lock.step(correction.delay_step - (old.delay_step if old else 0))
        restorer.use(restorer.aspect, correction)
        ends = self.scan.sent, self.scan.received
        self.miscalibration = correction.errors_past(self._limits, *ends, restorer.nominal)

    def conclude(self) -> None:
        """At the end of a file, calibrate from the pictures that are left."""
        if correction := self.calibrator.conclude(self.restorer.nominal):
            self.correct(self._believed(correction))

    def start_again(self) -> None:
        """Frame numbers no longer tell the delay, though the correction probably holds."""
        self.lock.start_again()
        self.psnr.forget_since(0)
        self.calibrator.request()

    def _excused(self, frame: FrameFeatures, retracts: bool = False) -> Compared:
        locked = self.lock.is_locked
        row = Row(frame.number, frame.symptoms, locked=locked, excused=True, retracts=retracts)
        self._heed(row)
        return Compared(row._replace(**self._vqm_figures()))

    def _heed(self, row: Row) -> None:
        self.psnr.add(row.number, row.mse)
        if row.has_logo:
            self.psnr.forget_since(row.number - 3)
        if row.has_logo or row.unlikeness > 1 or (row.damage or 0) > 0:
            self.restorer.doubt_matrix()

    def _vqm_figures(self) -> dict[str, Any]:
        vqm, plan = self.vqm, self.source.plan
        if plan.vqm_blocks == 0 or not self.restorer.can_measure(plan):
            return {"vqm_from": -1}
        if vqm.score is None:
            return {}
        return {"vqm": vqm.score.vqm, "vqm_cause": vqm.cause, "vqm_from": vqm.first_frame}

    def _due(self, number: int) -> tuple[Plan, Showing | None]:
        if (time_map := self.lock.time_map) is None:
            return self.source.plan, None
        shown = Showing(time_map.due(number - 1), time_map.due(number), time_map.due(number + 1))
        return self.source.frames.plan(shown.now) or self.source.plan, shown

    def _believed(self, found: Correction) -> Correction:
        """Calibration needs the very frame that was sampled, which a converter may not show.

        Where the probes fit as they are, they have the last word on the picture's place.
        """
        present = self.restorer.correction or self.restorer.nominal
        paired = replace(found, early_field=present.early_field, delay_step=present.delay_step)
        is_well = self.match and self.match.core < POOR_FIT and not self._impaired
        if is_well and self.lock.is_clean and paired.close_to(present):
            found = paired  # in a quiet scene, either pairing of the fields fits
        has_other_fields = self.restorer.is_deinterlaced or self.restorer.fields.first.was_swapped
        is_converted = has_other_fields or not self.scan.frame_for_frame
        if not (is_converted and self.lock.is_clean and self._now.usual_error < POOR_FIT):
            return found
        if found.close_to(replace(present, gain=found.gain, offset=found.offset)):
            return replace(
                present,
                gain=found.gain,
                offset=found.offset,
                valid_region=found.valid_region,
                unblanked=found.unblanked,
            )
        return replace(present, valid_region=present.valid_region or self.restorer.nominal_region)

    def _has_new_aspect(self, frame: Extracted, found: Comparison) -> bool:
        features = frame.features
        seen, latest, restorer = features.symptoms, self._latest, self.restorer
        assert latest is not None
        # The frame's own picture may be gone by now, and then the oldest that is left stands in.
        luma = latest.earlier(min(latest.number - features.number, len(latest.past)))
        trials = self._trial.probes(latest.luma if luma is None else luma, restorer.correction)
        errors = {aspect: self.lock.least_error(*each) for aspect, each in trials.items()}
        best = likeliest(errors, restorer.aspect, is_vague=found.is_slight or seen.blank > DARK)
        if best is restorer.aspect:
            return False
        ends = self.scan.sent, self.scan.received
        if not restorer.has_room_for(best.correction(*ends, restorer.correction), HURRIED):
            self._now.trial_due = features.number  # so each frame is excused until it has
            return True
        restorer.reshape(best, latest.number, is_sure=self.is_registered and self.lock.is_locked)
        self._awaited = None
        self._now.is_aspect_rough = best is not FULL and not self.trusted
        self.lock.excuse()
        self.calibrator.start_again()
        self.calibrator.request()
        return True

    def _realigned(self, number: int, was_locked: bool) -> int:
        """Say from which frame on the PSNR is void."""
        if not was_locked:
            self.vqm.start_again()
        self.calibrator.start_again()
        return max(self.lock.slipped_at, number - round(2 * self._fps))
