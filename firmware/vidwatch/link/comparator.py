"""One stream of source features against one format of received video."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidwatch.config.detectors import DetectorSettings
from vidwatch.config.monitoring import LinkSettings
from vidwatch.link.align.lock import DelayLock
from vidwatch.link.align.match import SURELY_ALIKE, FrameMatch, Visible
from vidwatch.link.align.probe_tracker import GOOD_FIT
from vidwatch.link.align.scan import ScanConversion
from vidwatch.link.calibration.calibrator import Calibrator
from vidwatch.link.calibration.correction import Correction
from vidwatch.link.conversion.aspect import FULL, AspectTrial, likeliest
from vidwatch.link.conversion.clipping import Unclipper
from vidwatch.link.conversion.matrix import Matrix, MatrixHint
from vidwatch.link.judge.comparison import Comparison
from vidwatch.link.judge.logos import Patches
from vidwatch.link.judge.measure import RowMaker
from vidwatch.link.judge.parameters import DARK, TILE_DIFFERENCE
from vidwatch.link.judge.row import Row
from vidwatch.link.one_pass import Showing
from vidwatch.link.restorer import Restorer
from vidwatch.link.source import SourceStream
from vidwatch.link.stream.features import GAP_PERIODS, FrameFeatures, Plan
from vidwatch.link.stream.psnr import PsnrMeter, frame_mse
from vidwatch.link.stream.signature import DETAIL
from vidwatch.link.vqm.score import WINDOW_SECONDS, VqmSecond
from vidwatch.link.vqm_meter import VqmMeter
from vidwatch.picture.analyser import AnalysedFrame
from vidwatch.picture.cells import CellTask
from vidwatch.picture.unpack import Picture
from vidwatch.region import Shares
from vidwatch.work import Shed

UNFIT_S = 1.5  # after so long, a wrong picture may be a link that has been moved or re-levelled
DOUBT_S = 3.0, 15.0  # of lasting damage, between which the correction is checked
NEAR_GAP_S = 1.0  # within which a slip is put down to frames that a capture has missed
TRIAL_EVERY_S = 0.5  # of the aspects, while the picture fits badly
POOR_FIT, POORER = 1.8, 2.0  # RMS probe error, and times the usual
SPARSE_FIT, SPARSE = 1.2, 2.5  # likewise, of a picture with so little in it that most probes fit
# Fitted: the share of a patch's detail that is error if a converter is one pixel out of place.
MISPLACED_SHARE = 0.1


class Extracted(NamedTuple):
    features: FrameFeatures
    visible: Visible
    texture: NDArray[np.float64]
    matrix_hint: MatrixHint | None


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
        self.restorer = Restorer(source.plan, scan, detect)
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
        self._rows = RowMaker(scan, source.plan.probe_grid)
        self.unclipper = Unclipper(source.plan.probe_grid, self._fps)
        self._logos: tuple[Patches, ...] = ()
        self._background = background
        self._awaited: Correction | None = None  # until its memory has been reserved
        self._reserving: Future[None] | None = None
        self._latest: Picture | None = None
        self._swept: tuple[Plan, Showing | None] | None = None  # what was due then
        self._time_s, self._gap_until = math.inf, -1
        self.match: FrameMatch | None = None  # the latest
        self._was_locked = False
        self._is_aspect_rough = False  # it has changed, and has not been calibrated since
        self._usual_error, self._tried_error = POOR_FIT / POORER, math.inf
        self._trial_due = self._unfit = self._impaired = 0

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
            self._gap_until = number + round(NEAR_GAP_S * self._fps)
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
            self.psnr.forget_since(self._realigned(number))
        return Extracted(features, restorer.visible, texture, hint)

    def measure(self, batch: Sequence[Comparison]) -> Iterator[Row]:
        """The frames as their judge is told of them. All but the last must be `routine`."""
        for frame, row in zip(batch, self._rows.rows(batch), strict=True):
            if frame.voids_from is not None:
                self.psnr.forget_since(frame.voids_from)
            if frame.retracts:
                self._rows, self._logos = RowMaker(self.scan, self.source.plan.probe_grid), ()
            yield self._heed(row)

    def is_routine(self, frame: Comparison) -> bool:
        """Whether the next frame can be compared before this one is measured."""
        is_steady = frame.voids_from is None and not self._rows.damage.logos.has_suspect
        return is_steady and frame.match is not None and frame.match.error <= SURELY_ALIKE

    def compare(self, extracted: Extracted) -> Comparison:
        (features, visible, texture, hint), lock, restorer = extracted, self.lock, self.restorer
        number, changes, before = features.number, lock.changes, lock.time_map
        is_current = visible.probes is restorer.visible.probes
        if restorer.was_reshaped_after(number):
            return Comparison(number, features.symptoms, locked=lock.is_locked, excused=True)
        calibrated = is_current and (self.trusted or restorer.correction is not None)
        due = self.source.frames.get(before.due(number)) if before else None
        self.unclipper.undo(features, due, texture)
        match = self.match = lock.align(features, visible, self.source.simultaneous, calibrated)
        slip, voids_from = 0, None
        if lock.changes != changes:
            voids_from = self._realigned(number)
            slip = (
                round(before.position(number) - lock.time_map.position(number))
                if before and lock.time_map
                else 0
            )
        if match and hint is not None and is_current and self.finds_conversions:
            self._explain(match, hint, visible, number)
        if self._has_new_aspect(features, match):
            voids_from = number - 2 if voids_from is None else min(voids_from, number - 2)
            return Comparison(
                number,
                features.symptoms,
                locked=lock.is_locked,
                excused=True,
                retracts=True,
                voids_from=voids_from,
            )
        self._was_locked = lock.is_locked
        if match and self._is_aspect_rough:
            clipped = 0.0 if match.slack is None else match.slack**2
            match.slack = np.sqrt(MISPLACED_SHARE * texture[DETAIL] + clipped)
        registered, mse = is_current and self.is_registered, None
        if match:
            restorer.fields.weigh(features, match)
            if registered and restorer.can_measure(match.source.plan) and restorer.has_psnr(match):
                mse = (
                    None
                    if self.unclipper.no_psnr or self._is_aspect_rough
                    else frame_mse(match.source, features)
                )
            self._unfit = (
                self._unfit + 1 if match.fits_well is False and not features.symptoms.lost else 0
            )
            if self._unfit == round(UNFIT_S * self._fps):
                self.calibrator.request()
        is_unseen = match is not None and self._was_not_seen_sent(features, match)
        return Comparison(
            number,
            features.symptoms,
            features,
            None if is_unseen else match,
            visible,
            texture,
            locked=lock.is_locked,
            registered=registered,
            no_match=lock.has_no_match,
            excused=is_unseen,
            slip=slip,
            voids_from=voids_from,
            mse=mse,
            near_gap=number <= self._gap_until
            or bool(
                match
                and self.source.missed(match.source.number, round(NEAR_GAP_S * self.scan.sent.fps))
            ),
            dead_air=self.source.origin_of_dead_air(
                features.symptoms.lost or features.symptoms.empty,
                lock.time_map.due(number) if lock.is_locked and lock.time_map else None,
            ),
            field_order=restorer.fields.order(features, match, self.source.frames)
            if match
            else 0.0,
        )

    def damaged(self) -> tuple[Shares, ...]:
        """The parts of the frame just measured that differ from the source."""
        patches = (self.restorer.signer.patches(*run) for run in self._rows.damage.outlying_runs())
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
            if self.restorer.corrector.is_identity:
                self._reserving = self._background.submit(self.restorer.reserve, self._awaited)
        if self._awaited and (self._reserving is None or self._reserving.done()):
            correction, self._awaited, self._reserving = self._awaited, None, None
            self.restorer.reconsider_matrix(correction)
            self.correct(correction)

    def correct(self, correction: Correction) -> None:
        restorer, old = self.restorer, self.restorer.correction
        self.lock.end_doubt()
        self._is_aspect_rough = False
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

    def _heed(self, row: Row) -> Row:
        restorer, score = self.restorer, self.vqm.score
        if not row.is_even and row.shown_tile > TILE_DIFFERENCE:
            row = row._replace(mse=None)  # the probes cannot tell which flat frame is shown
        self.psnr.add(row.number, row.mse)
        if row.has_logo:
            self.psnr.forget_since(row.number - 3)
        if row.has_logo or row.unlikeness > 1 or (row.damage or 0) > 0:
            restorer.doubt_matrix()
        if (logos := self._rows.damage.logos.found) != self._logos:
            self._logos = logos
            restorer.add_logos(tuple(restorer.signer.patches(*each) for each in logos))
        if self.source.plan.vqm_blocks == 0 or not restorer.can_measure(self.source.plan):
            return row._replace(vqm_from=-1)
        if score is None:
            return row
        return row._replace(vqm=score.vqm, vqm_cause=self.vqm.cause, vqm_from=self.vqm.first_frame)

    def _due(self, number: int) -> tuple[Plan, Showing | None]:
        if (time_map := self.lock.time_map) is None:
            return self.source.plan, None
        shown = Showing(time_map.due(number - 1), time_map.due(number), time_map.due(number + 1))
        sent = self.source.frames.get(shown.now)
        return sent.plan if sent else self.source.plan, shown

    def _explain(self, match: FrameMatch, hint: MatrixHint, visible: Visible, number: int) -> None:
        """Take a matrix's share from both errors, as a gap between them is the sign of a freeze."""
        unexplained = match.due_error**2 - match.error**2
        match.weigh(self.restorer.explain(match.errors, hint, number), visible.probes)
        match.due_error = math.sqrt(max(0.0, unexplained + match.error**2))
        match.slack = None if self.restorer.matrix is Matrix.SAME else hint.slack

    def _was_not_seen_sent(self, received: FrameFeatures, match: FrameMatch) -> bool:
        """The sender's own capture missed the picture, or had lost packets of it."""
        seen = received.symptoms
        if match.source.symptoms.damaged and not (seen.lost or seen.still):
            return True
        return match.core > POOR_FIT and self.source.missed(match.source.number)

    def _believed(self, found: Correction) -> Correction:
        """Calibration needs the very frame that was sampled, which a converter may not show.

        Where the probes fit as they are, they have the last word on the picture's place.
        """
        fields, present = self.restorer.fields, self.restorer.correction or self.restorer.nominal
        paired = replace(found, early_field=present.early_field, delay_step=present.delay_step)
        is_well = self.match and self.match.core < POOR_FIT and not self._impaired
        if is_well and self.lock.is_clean and paired.close_to(present):
            found = paired  # in a quiet scene, either pairing of the fields fits
        is_converted = not self.scan.frame_for_frame or fields.is_deinterlaced or fields.was_swapped
        if not (is_converted and self.lock.is_clean and self._usual_error < POOR_FIT):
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

    def _has_new_aspect(self, features: FrameFeatures, match: FrameMatch | None) -> bool:
        """The first frame that fits badly is tried under every aspect before it is judged."""
        seen, latest, restorer = features.symptoms, self._latest, self.restorer
        limit = max(POOR_FIT, POORER * self._usual_error)
        is_slight = match is not None and match.core <= limit and match.error <= POORER * limit
        if match and is_slight:
            self._usual_error += (match.core - self._usual_error) / self._fps
            if match.error <= max(SPARSE_FIT, SPARSE * self._usual_error):
                self._trial_due = min(self._trial_due, features.number + 3)
                return False
        # A trial that was spent on a poorly coded frame must not hide a change just after it.
        error = match.core if match else GOOD_FIT
        is_due = features.number >= self._trial_due or error > POORER * self._tried_error
        if latest is None or seen.empty or not (is_due and self.finds_conversions):
            return False
        self._tried_error = error
        self._trial_due = features.number + round(TRIAL_EVERY_S * self._fps)
        # The frame's own picture may be gone by now, and then the oldest that is left stands in.
        luma = latest.earlier(min(latest.number - features.number, len(latest.past)))
        trials = self._trial.probes(latest.luma if luma is None else luma, restorer.correction)
        errors = {aspect: self.lock.least_error(*each) for aspect, each in trials.items()}
        best = likeliest(errors, restorer.aspect, is_vague=is_slight or seen.blank > DARK)
        if best is restorer.aspect:
            return False
        restorer.reshape(best, latest.number, is_sure=self.is_registered and self.lock.is_locked)
        self._awaited = None
        self._is_aspect_rough = best is not FULL and not self.trusted
        self.lock.excuse()
        self.calibrator.start_again()
        self.calibrator.request()
        return True

    def _realigned(self, number: int) -> int:
        """Say from which frame on the PSNR is void."""
        if not self._was_locked:
            self.vqm.start_again()
        self.calibrator.start_again()
        return max(self.lock.slipped_at, number - round(2 * self._fps))
