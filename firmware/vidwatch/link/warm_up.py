"""Compiles every kernel before the first frame, by running a small link."""

from fractions import Fraction

import numpy as np

from vidwatch.config.monitoring import SideChannelSettings
from vidwatch.frame import Frame, Plane, Scan, VideoFormat
from vidwatch.link.align import likeness, motion_search, probe_tracker
from vidwatch.link.calibration import corrector, solve
from vidwatch.link.conversion.aspect import AspectTrial
from vidwatch.link.conversion.matrix import Matrix, Rematrixer
from vidwatch.link.judge.logos import LogoWatch
from vidwatch.link.replay import Ends, compare
from vidwatch.link.stream.signature import Signer
from vidwatch.link.vqm import extractor
from vidwatch.picture import analyser
from vidwatch.picture.photos import small_photo
from vidwatch.picture.unpack import Unpacker


def warm_up() -> None:
    for module in (analyser, extractor, corrector, solve, probe_tracker):
        module.warm_up()
    motion_search.correlate(np.zeros(4), np.zeros(4), 3, 0.0)
    _warm_conversions()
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
    ratios = np.zeros((12, 12))
    ratios[0, 0] = 100
    LogoWatch((12, 12), 25).withhold(ratios, ratios, ratios, ratios, ratios, is_flagged=False)
