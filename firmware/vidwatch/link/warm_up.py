"""Compiles every kernel before the first frame, by running a small link."""

import itertools
from fractions import Fraction

import numpy as np

from vidwatch.config.monitoring import SideChannelSettings
from vidwatch.frame import Frame, Plane, Scan, VideoFormat
from vidwatch.link.align import likeness, motion_search
from vidwatch.link.align.probe_tracker import least_error
from vidwatch.link.align.ring import FeatureRing
from vidwatch.link.calibration import corrector, solve
from vidwatch.link.conversion.aspect import AspectTrial
from vidwatch.link.conversion.matrix import Matrix, Rematrixer
from vidwatch.link.judge import logos
from vidwatch.link.one_pass import Showing, take_sums
from vidwatch.link.replay import Ends, compare
from vidwatch.link.stream.j240 import BlockLayout, ScatteredExtractor
from vidwatch.link.stream.signature import Signer
from vidwatch.link.vqm.extractor import VqmExtractor
from vidwatch.link.vqm.grid import Grid
from vidwatch.link.vqm.score import running_motion
from vidwatch.picture import analyser
from vidwatch.picture.photos import small_photo
from vidwatch.picture.unpack import Unpacker
from vidwatch.region import Region


def warm_up() -> None:
    for module in (analyser, corrector, solve, logos):
        module.warm_up()
    motion_search.correlate(np.zeros(4), np.zeros(4), 3, 0.0)
    _warm_conversions()
    nothing = np.zeros(0, np.uint8)
    least_error(FeatureRing(1).arrays, nothing, nothing, 0, 1)
    _warm_pixel_sums()
    running_motion(np.zeros(4), np.zeros(4), 1, 2)
    likeness.unlikeness(np.zeros((1, 2)), np.zeros(2))
    for depth, kind in ((8, np.uint8), (10, np.uint16)):
        format = VideoFormat(32, 32, Fraction(1), depth)
        packed: Plane = np.random.default_rng(0).integers(0, 256, (32, 64)).astype(kind)
        frames = [Frame(format, packed[:, 1::2], packed[:, ::4], packed[:, 2::4], 0, 0.0)]
        picture = Unpacker(format).unpack(frames[0])
        small_photo(picture, 0.0)
        for block in (None, "8x8"):
            settings = SideChannelSettings(psnr_block=block)
            compare(frames.copy, frames.copy, calibrate=False, ends=Ends(settings))


def _warm_pixel_sums() -> None:
    """A corrected picture's luma and chroma may differ in depth."""
    masks = (Region(16, 16, 31, 31),)
    for depth, chroma_kind in itertools.product((8, 10), (np.uint8, np.uint16)):
        format = VideoFormat(96, 96, Fraction(1), depth)
        luma: Plane = np.zeros((96, 96), np.uint8 if depth == 8 else np.uint16)
        chroma: Plane = np.zeros((96, 96), chroma_kind)
        unpacker = Unpacker(format)
        psnr = ScatteredExtractor(BlockLayout(format.whole, 8, masks=masks))
        vqm = VqmExtractor(format, Grid(3, 3, 3, 3, 2), format.fps, masks)
        for number in range(2):
            picture = unpacker.unpack(Frame(format, luma, chroma, chroma, number, 0.0))
            second = take_sums(picture, Showing.in_step(number), psnr=psnr, vqm=vqm).second
        assert second is not None
        second.features()


def _warm_conversions() -> None:
    """What only a converted or a branded link uses."""
    for depth, kind in ((8, np.uint8), (10, np.uint16)):
        format = VideoFormat(32, 32, Fraction(1), depth, scan=Scan.TOP_FIRST)
        plane: Plane = np.zeros((32, 32), kind)
        frames = [Frame(format, plane, plane[::2, ::2], plane[::2, ::2], 0, 0.0)]
        compare(frames.copy, frames.copy, calibrate=False)
        picture = Unpacker(format).unpack(frames[0])
        Rematrixer(format, Matrix.TO_601).undo(picture, is_discoloured=False)
    AspectTrial(format, format, Signer(32, 32, (2, 2))).probes(picture.luma, None)
