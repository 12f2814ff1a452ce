"""One picture's features by a plan. Both ends of a link run this same code."""

from typing import NamedTuple

import numpy as np

from vidwatch.link.one_pass import PixelSums, Showing, take_sums
from vidwatch.link.stream import j240
from vidwatch.link.stream.features import FrameFeatures, Plan
from vidwatch.link.stream.fields import NO_FIELDS, FieldTask
from vidwatch.link.stream.signature import Signer
from vidwatch.link.vqm.extractor import PendingSecond, VqmExtractor
from vidwatch.link.vqm.grid import second_frames, vqm_grid
from vidwatch.picture.analyser import AnalysedFrame
from vidwatch.picture.borders import default_region
from vidwatch.picture.cells import CELL, NO_CELLS, CellTask
from vidwatch.picture.colour import Colour, ColourMeter
from vidwatch.picture.motion import MotionMeter
from vidwatch.picture.unpack import CorrectedPicture, Picture
from vidwatch.work import Shed


class Order(NamedTuple):
    """What is wanted of one picture."""

    shown: Showing | None
    shed: Shed = Shed.NOTHING
    first_parity: int | None = None  # of the rows that come first in time, to have fields measured
    psnr: bool = True


class FeatureExtractor:
    def __init__(self, plan: Plan, received_fps: float | None = None) -> None:
        """A receiver gives the rate of its own pictures."""
        format = plan.format
        self.plan = plan
        self.signer = Signer(format.width, format.height, plan.probe_grid)
        self._motion = MotionMeter(format, default_region(format))
        self._second = second_frames(format.fps)
        self._j240 = j240.make_extractor(plan.blocks) if plan.blocks else None
        grid = vqm_grid(format, plan.crop, plan.vqm_blocks)
        self._vqm = VqmExtractor(format, grid, received_fps, plan.masks or ()) if grid else None
        self._differences = np.zeros((format.height // CELL, format.width // CELL), np.int32)
        self._colour: ColourMeter | None = None
        self._swept: tuple[Picture, PixelSums] | None = None

    def sweep(self, order: Order, picture: Picture, cells: CellTask) -> None:
        """A `Sweep`, given its order. It spares `extract` a second reading of the pixels."""
        self._swept = picture, self._sums(order, picture, cells)

    def extract(
        self, frame: AnalysedFrame, picture: Picture, order: Order
    ) -> tuple[FrameFeatures, PendingSecond | None]:
        """`picture` is the frame's, in the source's geometry."""
        swept, self._swept = self._swept, None
        sums = swept[1] if swept and swept[0] is picture else self._sums(order, picture, NO_CELLS)
        frame.stopwatch.lap("psnr")  # with the VQM's sums, if the pixels were read again for them
        tiles, probes = self.signer.sign(picture.cells.sums)
        features = FrameFeatures(
            plan=self.plan,
            number=frame.picture.number,
            sequence=order.shown.now if order.shown else None,
            time_s=frame.time_s,
            timecode=frame.timecode,
            symptoms=frame.symptoms,
            motion=self._motion.features(picture),
            tiles=tiles,
            probes=probes,
            coefficients=sums.coefficients,
            ati=sums.ati,
            colour=self._colour_of(frame, picture),
            fields=None if order.first_parity is None else self.signer.probes(self._differences),
        )
        frame.stopwatch.lap("alignment")
        return features, sums.second

    def _sums(self, order: Order, picture: Picture, cells: CellTask) -> PixelSums:
        shown, shed, parity, has_psnr = order
        fields = (
            NO_FIELDS if parity is None else FieldTask.of(picture.luma, parity, self._differences)
        )
        if shown is None or shown.now < 0:
            shown, psnr, vqm = Showing.in_step(0), None, None
        else:
            psnr = self._j240 if has_psnr and shed.keeps_psnr(shown.now) else None
            vqm = self._vqm if shed.keeps_vqm(shown.now // self._second) else None
        motion = self._motion.task(picture)
        return take_sums(
            picture, shown, cells=cells, motion=motion, fields=fields, psnr=psnr, vqm=vqm
        )

    def _colour_of(self, frame: AnalysedFrame, picture: Picture) -> Colour:
        if not isinstance(picture, CorrectedPicture):
            return frame.colour
        if self._colour is None or self._colour.where is not picture.chroma:
            self._colour = ColourMeter(picture.chroma)
        return self._colour.measure(picture.cb, picture.cr)
