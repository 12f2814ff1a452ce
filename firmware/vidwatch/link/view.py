"""A received input as one link sees it: through that link's correction, by its source's plan."""

import numpy as np

from vidwatch.config.detectors import DetectorSettings
from vidwatch.config.monitoring import CalibrationSettings
from vidwatch.frame import VideoFormat
from vidwatch.link.calibration.correction import Correction
from vidwatch.link.calibration.corrector import Corrector
from vidwatch.link.extraction import FeatureExtractor
from vidwatch.link.stream.features import FrameFeatures, Plan
from vidwatch.link.vqm.extractor import PendingSecond
from vidwatch.picture.analyser import AnalysedFrame
from vidwatch.picture.watched import watched_cells


class View:
    """Without a `correction`, the link is taken to have changed nothing but the picture's size."""

    def __init__(
        self,
        plan: Plan,
        received: VideoFormat,
        detect: DetectorSettings,
        correction: Correction | None,
    ) -> None:
        source = plan.format
        self.correction = correction
        self._received = received
        self._corrector = Corrector(
            source, received, correction or Correction.nominal(source, received)
        )
        self._extraction = FeatureExtractor(plan, received=True)
        self.intact = self._corrector.covered  # the source's pixels that arrive
        if correction and correction.unblanked:
            self.intact &= correction.unblanked
        signer = self._extraction.signer
        cells = signer.cells_in(self.intact) & watched_cells(source, detect)
        self.usable = signer.wholly_within(cells) * np.uint8(255)

    def extract(
        self, take: AnalysedFrame, plan: Plan, source_number: int | None
    ) -> tuple[FrameFeatures, PendingSecond | None]:
        if plan is not self._extraction.plan and plan != self._extraction.plan:
            self._extraction = FeatureExtractor(plan, received=True)
        picture = self._corrector.register(take.picture)
        take.stopwatch.lap("correction")
        return self._extraction.extract(take, picture, source_number)

    def errors_past(self, limits: CalibrationSettings) -> str:
        """In words, what the link does to the picture beyond the limits."""
        found, source, received = self.correction, self._extraction.plan.format, self._received
        if found is None:
            return ""
        # Ends that state different ranges are meant to differ in level.
        gain = (255 / 219) ** (received.full_range - source.full_range)
        offset = (0 if received.full_range else 16) - gain * (0 if source.full_range else 16)
        checks = {
            f"moved {found.shift_x:.0f} right and {found.shift_y:.0f} down": (
                max(abs(found.shift_x), abs(found.shift_y)) > limits.max_shift
            ),
            f"scaled by {found.scale_x:.3f} and {found.scale_y:.3f}": (
                found.scale_error(source, received) > limits.max_scale_error
            ),
            f"gain {found.gain:.2f}": (
                min(abs(found.gain - 1), abs(found.gain / gain - 1)) > limits.max_gain_error
            ),
            f"offset {found.offset:.0f}": (
                min(abs(found.offset), abs(found.offset - offset)) > limits.max_offset
            ),
        }
        return ", ".join(words for words, is_past in checks.items() if is_past)
