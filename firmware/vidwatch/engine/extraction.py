"""One picture's features by a plan. Both ends of a link run this same code."""

from dataclasses import dataclass

from vidwatch.detect.symptoms import Symptoms
from vidwatch.engine.frame_budget import Shed, Stopwatch
from vidwatch.features import j240
from vidwatch.features.frame_features import FrameFeatures, Look, Plan
from vidwatch.features.motion import motion_features
from vidwatch.features.picture import Picture
from vidwatch.features.signature import Signer
from vidwatch.features.vqm import PendingSecond, VqmExtractor
from vidwatch.features.vqm_grid import second_frames, vqm_grid


@dataclass(slots=True)
class Take:
    """A frame as its input has prepared it, once for all its uses."""

    picture: Picture
    time_s: float
    timecode: str | None
    symptoms: Symptoms
    shed: Shed
    stopwatch: Stopwatch

    @property
    def look(self) -> Look:
        seen = self.symptoms
        return Look(
            still=seen.still,
            lost=seen.lost,
            empty=seen.empty,
            blocky=seen.blocky,
            calm=seen.calm,
            drifted=seen.drifted,
            faded_in=seen.faded_in,
            motion=seen.motion,
            blank=seen.blank,
            blockiness=None if self.shed >= Shed.BLOCKINESS else seen.blockiness,
        )


class Extraction:
    def __init__(self, plan: Plan, received: bool) -> None:
        format = plan.format
        self.plan = plan
        self.signer = Signer(format.width, format.height, plan.probe_grid)
        self._second = second_frames(format.fps)
        self._j240 = j240.make_extractor(plan.blocks) if plan.blocks else None
        grid = vqm_grid(format, plan.crop, plan.vqm_blocks)
        self._vqm = VqmExtractor(format, grid, received=received) if grid else None

    def extract(
        self, take: Take, picture: Picture, source_number: int | None
    ) -> tuple[FrameFeatures, PendingSecond | None]:
        """`picture` is the take's, in the source's geometry; it shows that source frame."""
        motion = motion_features(picture)
        sums = picture.cells.sums
        tiles, probes = self.signer.tiles(sums), self.signer.probes(sums)
        take.stopwatch.lap("alignment")
        coefficients = ati = second = None
        if source_number is not None and source_number >= 0:
            if self._j240 and take.shed.keeps_psnr(source_number):
                depth = picture.format.depth
                coefficients = self._j240.coefficients(picture.fine, depth, source_number)
            take.stopwatch.lap("psnr")
            if self._vqm and take.shed.keeps_vqm(source_number // self._second):
                ati, second = self._vqm.add(picture, source_number % self._second)
            take.stopwatch.lap("vqm")
        features = FrameFeatures(
            plan=self.plan,
            number=take.picture.number,
            sequence=source_number,
            time_s=take.time_s,
            timecode=take.timecode,
            look=take.look,
            motion=motion,
            tiles=tiles,
            probes=probes,
            coefficients=coefficients,
            ati=ati,
        )
        return features, second
