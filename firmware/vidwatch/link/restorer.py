"""Undoes what a healthy link does to the picture, and says what is left to be compared."""

from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from vidwatch.buffers import HURRIED, PATIENT, Stocking
from vidwatch.config.detectors import DetectorSettings
from vidwatch.frame import MIN_SIDE, Scan
from vidwatch.kernels.records import Records
from vidwatch.link.align.match import Visible
from vidwatch.link.align.scan import ScanConversion
from vidwatch.link.calibration.correction import Correction
from vidwatch.link.calibration.corrector import Corrector
from vidwatch.link.conversion.aspect import FULL, Aspect
from vidwatch.link.conversion.fields import FieldTrend, is_deinterlaced
from vidwatch.link.conversion.matrix import Matrix, MatrixFinder, MatrixHint, Rematrixer
from vidwatch.link.extraction import FeatureExtractor, Order
from vidwatch.link.masks import MAX_SENT_MASKS, are_left_out, clear_of, coarse
from vidwatch.link.one_pass import Showing
from vidwatch.link.stream.features import FrameFeatures, Plan
from vidwatch.link.vqm.extractor import PendingSecond
from vidwatch.picture.analyser import AnalysedFrame
from vidwatch.picture.borders import default_region
from vidwatch.picture.cells import CELL, CellTask
from vidwatch.picture.unpack import Picture
from vidwatch.region import Region
from vidwatch.work import Shed

HIDDEN_LEVELS = 200.0  # by which a part of the picture that is not compared may differ
SLIGHT = 0.06  # of a tile; a blanked edge so thin is allowed for elsewhere


class Restorer:
    """Until there is a `correction`, the link is taken to do no more than its `aspect` says."""

    visible: Visible
    corrector: Corrector
    nominal: Correction

    def __init__(
        self, plan: Plan, scan: ScanConversion, detect: DetectorSettings, background: Executor
    ) -> None:
        self._stocking = Stocking(background)
        self.aspect = FULL
        self.correction: Correction | None = None
        self.matrix = self._undone_before = Matrix.SAME
        self.fields = Records(FieldTrend)
        self.logos: tuple[Region, ...] = ()  # that the link adds, in the source's pixels
        self.masks: tuple[Region, ...] = ()  # those, and the user's
        self._scan, self._detect = scan, detect
        self._extractor = FeatureExtractor(plan, scan.received.fps)
        self.signer = self._extractor.signer
        self._matrices = MatrixFinder(scan.sent, self.signer)
        self._rematrixer: Rematrixer | None = None
        self._calibrated: dict[Aspect, Correction] = {}
        self._reshaped_at = self._rematrixed_at = -1
        self._latest = -1
        self._measurable: tuple[Plan, bool] | None = None  # the last answer of `can_measure`
        self.use(FULL, None)

    @property
    def nominal_region(self) -> Region:
        return default_region(self._scan.sent) & self.corrector.intact

    @property
    def is_deinterlaced(self) -> bool:
        return is_deinterlaced(self.fields.first)

    @property
    def words(self) -> str:
        """All that the link has been found to do."""
        has_lost_fields = self.is_deinterlaced or (
            self._scan.sent.interlaced
            and not (self._scan.received.interlaced or self._scan.frame_for_frame)
        )
        parts = (
            self._scan.words,
            "deinterlaced" * has_lost_fields,
            self.aspect.words,
            self.matrix.words,
        )
        return ", ".join(filter(None, parts))

    @property
    def no_psnr(self) -> str:
        """Why the link has none, if it cannot have."""
        if self._scan.has_psnr and not self.is_deinterlaced:
            return ""
        return "PSNR is not measured: a change of scan makes lines that were never sent"

    def shares(self, region: Region) -> dict[str, float]:
        """Where a part of the source lands in the received picture, as a mask would give it."""
        correction, ends = self.correction or self.nominal, (self._scan.sent, self._scan.received)
        found: dict[str, float] = {}
        for axis, names, edges in (
            (correction.columns(*ends), ("left", "right"), (region.left, region.right + 1)),
            (correction.rows(*ends), ("top", "bottom"), (region.top, region.bottom + 1)),
        ):
            places = (axis.place(np.array(edges) - 0.5) + 0.5) / axis.received_size
            found |= dict(zip(names, places.clip(0, 1).round(3).tolist(), strict=True))
        return found

    def crop(self, plan: Plan) -> Region | None:
        """What the link asks its source to measure."""
        region = self.correction.valid_region if self.correction else None
        if region is None and self.aspect is not FULL:
            region = self.nominal_region
        if region and self.aspect is not FULL:
            region &= self.corrector.intact  # the lines beside a bar are mixed with it
        if self.masks and (plan.masks is None or len(self.masks) > MAX_SENT_MASKS):
            clear = clear_of(self.masks, region or self._scan.sent.whole)
            return clear if min(clear.width, clear.height) >= MIN_SIDE else region
        return region

    def can_measure(self, plan: Plan) -> bool:
        """J.240 5.5: only on pixels that both ends have."""
        if self._measurable is None or self._measurable[0] is not plan:
            measured = plan.crop or plan.format.whole
            is_clear = are_left_out(self.masks, plan.masks or (), measured)
            self._measurable = plan, is_clear and self.corrector.intact.contains(measured)
        return self._measurable[1]

    def was_reshaped_after(self, number: int) -> bool:
        return number <= self._reshaped_at

    def has_room_for(self, correction: Correction, patience: int = PATIENT) -> bool:
        """A corrected picture needs planes of its own. If they are not ready, they soon will be."""
        size = Corrector(self._scan.sent, self._scan.received, correction).size
        return size <= self.corrector.size or self._stocking.is_ready(size, patience)

    def use(self, aspect: Aspect, correction: Correction | None) -> None:
        self.aspect, self.correction = aspect, correction
        self.nominal = aspect.correction(self._scan.sent, self._scan.received, None)
        self.corrector = Corrector(self._scan.sent, self._scan.received, correction or self.nominal)
        self._look(is_new=True)

    def reshape(self, aspect: Aspect, latest: int, is_sure: bool) -> None:
        """Frames up to `latest` have been taken by the old aspect. `is_sure`: that one fitted."""
        old, ends = self.correction, (self._scan.sent, self._scan.received)
        if old:
            self._calibrated[self.aspect] = old
        known = self._calibrated.get(aspect) or (aspect.correction(*ends, old) if is_sure else None)
        self._reshaped_at, self.logos = latest, ()
        self.use(aspect, known)
        if self.correction and self.correction.valid_region is None:
            self.correction = replace(self.correction, valid_region=self.nominal_region)

    def add_logos(self, logos: tuple[Region, ...]) -> None:
        self.logos = logos
        self._look(is_new=False)

    def use_matrix(self, matrix: Matrix) -> None:
        self.matrix = self._matrices.matrix = matrix
        self._rematrixed_at = self._latest
        self._rematrixer = (
            None if matrix is Matrix.SAME else Rematrixer(self._scan.received, matrix)
        )

    def reconsider_matrix(self, found: Correction) -> None:
        """Before calibration, wrong levels in a scene of few colours can pass for a matrix."""
        same_levels = replace(found, gain=self.nominal.gain, offset=self.nominal.offset)
        if self.correction is None and not found.close_to(same_levels):
            self._matrices = MatrixFinder(self._scan.sent, self.signer)
            self._undone_before = self.matrix
            self.use_matrix(Matrix.SAME)

    def doubt_matrix(self) -> None:
        self._matrices.open = True

    @property
    def takes_picture_as_it_is(self) -> bool:
        return self.corrector.is_identity and self._rematrixer is None

    def sweep(
        self, plan: Plan, shown: Showing | None, shed: Shed, picture: Picture, cells: CellTask
    ) -> None:
        order = self._order(plan, shown, shed)
        self._extractor.sweep(order, picture, cells)

    def extract(
        self, frame: AnalysedFrame, plan: Plan, shown: Showing | None
    ) -> tuple[
        Picture,
        FrameFeatures,
        PendingSecond | None,
        NDArray[np.float64],
        MatrixHint | None,
    ]:
        """The received picture in the source's matrix, its features and texture, and a hint."""
        scan, received, self._latest = self._scan, frame.picture, frame.picture.number
        order = self._order(plan, shown, frame.shed)
        if self._rematrixer:
            received = self._rematrixer.undo(received, frame.symptoms.discoloured)
        picture = self.corrector.correct(received, partial(self._extractor.sweep, order))
        frame.stopwatch.lap("correction")
        features, second = self._extractor.extract(frame, picture, order)
        if scan.by_first_field and features.fields is not None:
            features.probes = features.probes + features.fields
        if self._rematrixer and features.colour is not None:
            features.colour = self.matrix.chroma @ features.colour
        hint = self._matrices.hint(picture, self.corrector.chroma)
        return received, features, second, self.signer.texture(picture.cells), hint

    def explain(
        self, errors: NDArray[np.float64], hint: MatrixHint, number: int
    ) -> NDArray[np.float64]:
        """A frame's errors, less what a change of matrix would explain."""
        was_undone = self.matrix if number > self._rematrixed_at else self._undone_before
        errors = self._matrices.explain(errors, hint, was_undone)
        if (found := self._matrices.matrix) is not self.matrix and (
            self._rematrixer
            or self._stocking.is_ready(Rematrixer(self._scan.received, found).size, HURRIED)
        ):
            self._undone_before = self.matrix
            self.use_matrix(found)
        return errors

    def _order(self, plan: Plan, shown: Showing | None, shed: Shed) -> Order:
        """It also makes the extractor ready for the plan."""
        if plan is not self._extractor.plan and plan != self._extractor.plan:
            self._extractor = FeatureExtractor(plan, self._scan.received.fps)
        has_psnr = self._scan.has_psnr and not self.is_deinterlaced
        return Order(shown, shed, self._first_parity, has_psnr)

    def _look(self, is_new: bool) -> None:
        sent, received = self._scan.sent, self._scan.received
        correction = self.correction or self.nominal
        own = (correction.in_source(area, sent, received) for area in self._detect.unwatched)
        hiding = [each for each in (*own, *self.logos) if each.area]
        self.masks = tuple(coarse(each, sent.whole) for each in hiding)
        self._measurable = None
        cells = self.signer.cells_in(self.corrector.intact)
        for mask in hiding:
            rows = slice(mask.top // CELL, mask.bottom // CELL + 1)
            cells[rows, mask.left // CELL : mask.right // CELL + 1] = False
        usable = self.signer.wholly_within(cells) * np.uint8(255)
        if not is_new:  # frames that are waiting keep their array, and so their standing
            self.visible.probes[:] = usable
            usable = self.visible.probes
        hidden = self.signer.tile_shares(~cells)
        slack = HIDDEN_LEVELS * hidden * (bool(self.masks) | (hidden > SLIGHT))
        shown = self.corrector.covered.area * correction.scale_x * correction.scale_y
        bars = max(0.0, 1 - shown / received.whole.area)
        self.visible = Visible(usable, slack, bars, bool(slack.any()))
        self._first_parity = self._parity(correction)

    def _parity(self, correction: Correction) -> int | None:
        """Which rows of the corrected picture come first in time, if its fields are of any use."""
        sent, received = self._scan.sent, self._scan.received
        if not (self._scan.by_first_field or (sent.interlaced and self._scan.frame_for_frame)):
            return None
        if not received.interlaced:
            return int(sent.scan is Scan.BOTTOM_FIRST)
        if correction.early_field is not None:
            return correction.early_field
        moved = correction.field_swap
        if moved is None:
            moved = round(float(correction.rows(sent, received).places()[0]))
        return (int(received.scan is Scan.BOTTOM_FIRST) + moved) % 2
