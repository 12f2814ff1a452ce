"""One picture's features by a plan. Both ends of a link run this same code."""

from typing import NamedTuple

import numpy as np

from vidwatch.link.stream import j240
from vidwatch.link.stream.features import FrameFeatures, Plan
from vidwatch.link.stream.fields import field_differences
from vidwatch.link.stream.signature import Signer
from vidwatch.link.vqm.extractor import PendingSecond, VqmExtractor
from vidwatch.link.vqm.grid import second_frames, vqm_grid
from vidwatch.picture.analyser import AnalysedFrame
from vidwatch.picture.cells import CELL
from vidwatch.picture.colour import Colour, ColourMeter
from vidwatch.picture.motion import motion_features
from vidwatch.picture.unpack import CorrectedPicture, Picture


class Showing(NamedTuple):
    """The source frames that the picture before, this one and the next are taken to show."""

    before: int
    now: int
    after: int

    @classmethod
    def in_step(cls, number: int) -> "Showing":
        return cls(number - 1, number, number + 1)


class FeatureExtractor:
    def __init__(self, plan: Plan, received_fps: float | None = None) -> None:
        """A receiver gives the rate of its own pictures."""
        format = plan.format
        self.plan = plan
        self.signer = Signer(format.width, format.height, plan.probe_grid)
        self._second = second_frames(format.fps)
        self._j240 = j240.make_extractor(plan.blocks) if plan.blocks else None
        grid = vqm_grid(format, plan.crop, plan.vqm_blocks)
        self._vqm = VqmExtractor(format, grid, received_fps, plan.masks or ()) if grid else None
        self._differences = np.zeros((format.height // CELL, format.width // CELL), np.int32)
        self._colour: ColourMeter | None = None

    def extract(
        self,
        frame: AnalysedFrame,
        picture: Picture,
        shown: Showing | None,
        first_parity: int | None = None,
        psnr: bool = True,
    ) -> tuple[FrameFeatures, PendingSecond | None]:
        """`picture` is the frame's, in the source's geometry.

        Given the parity of the rows that come first in time, it has its fields measured too.
        """
        motion = motion_features(picture)
        sums = picture.cells.sums
        tiles, probes = self.signer.tiles(sums), self.signer.probes(sums)
        fields = None
        if first_parity is not None:
            field_differences(picture.luma, first_parity, self._differences)
            fields = self.signer.probes(self._differences)
        colour = self._colour_of(frame, picture)
        frame.stopwatch.lap("alignment")
        coefficients = ati = second = None
        if shown is not None and shown.now >= 0:
            if self._j240 and psnr and frame.shed.keeps_psnr(shown.now):
                coefficients = self._j240.coefficients(
                    picture.fine, picture.format.depth, shown.now
                )
            frame.stopwatch.lap("psnr")
            if self._vqm and frame.shed.keeps_vqm(shown.now // self._second):
                ati, second = self._vqm.add(picture, *shown)
            frame.stopwatch.lap("vqm")
        features = FrameFeatures(
            plan=self.plan,
            number=frame.picture.number,
            sequence=shown.now if shown else None,
            time_s=frame.time_s,
            timecode=frame.timecode,
            symptoms=frame.symptoms,
            motion=motion,
            tiles=tiles,
            probes=probes,
            coefficients=coefficients,
            ati=ati,
            colour=colour,
            fields=fields,
        )
        return features, second

    def _colour_of(self, frame: AnalysedFrame, picture: Picture) -> Colour:
        if not isinstance(picture, CorrectedPicture):
            return frame.colour
        if self._colour is None or self._colour.where is not picture.chroma:
            self._colour = ColourMeter(picture.chroma)
        return self._colour.measure(picture.cb, picture.cr)
