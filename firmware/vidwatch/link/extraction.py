"""One picture's features by a plan. Both ends of a link run this same code."""

from vidwatch.link.stream import j240
from vidwatch.link.stream.features import FrameFeatures, Plan
from vidwatch.link.stream.signature import Signer
from vidwatch.link.vqm.extractor import PendingSecond, VqmExtractor
from vidwatch.link.vqm.grid import second_frames, vqm_grid
from vidwatch.picture.analyser import AnalysedFrame
from vidwatch.picture.motion import motion_features
from vidwatch.picture.unpack import Picture


class FeatureExtractor:
    def __init__(self, plan: Plan, received: bool) -> None:
        format = plan.format
        self.plan = plan
        self.signer = Signer(format.width, format.height, plan.probe_grid)
        self._second = second_frames(format.fps)
        self._j240 = j240.make_extractor(plan.blocks) if plan.blocks else None
        grid = vqm_grid(format, plan.crop, plan.vqm_blocks)
        self._vqm = VqmExtractor(format, grid, received=received) if grid else None

    def extract(
        self, frame: AnalysedFrame, picture: Picture, source_number: int | None
    ) -> tuple[FrameFeatures, PendingSecond | None]:
        """`picture` is the frame's, in the source's geometry; it shows that source frame."""
        motion = motion_features(picture)
        sums = picture.cells.sums
        tiles, probes = self.signer.tiles(sums), self.signer.probes(sums)
        frame.stopwatch.lap("alignment")
        coefficients = ati = second = None
        if source_number is not None and source_number >= 0:
            if self._j240 and frame.shed.keeps_psnr(source_number):
                depth = picture.format.depth
                coefficients = self._j240.coefficients(picture.fine, depth, source_number)
            frame.stopwatch.lap("psnr")
            if self._vqm and frame.shed.keeps_vqm(source_number // self._second):
                ati, second = self._vqm.add(picture, source_number % self._second)
            frame.stopwatch.lap("vqm")
        features = FrameFeatures(
            plan=self.plan,
            number=frame.picture.number,
            sequence=source_number,
            time_s=frame.time_s,
            timecode=frame.timecode,
            symptoms=frame.symptoms,
            motion=motion,
            tiles=tiles,
            probes=probes,
            coefficients=coefficients,
            ati=ati,
        )
        return features, second
