"""Compiles every kernel before the first frame, by running a small link."""

from fractions import Fraction

import numpy as np

from vidwatch.config.monitoring import SideChannelSettings
from vidwatch.frame import Frame, Plane, VideoFormat
from vidwatch.link.align import likeness, motion_search, probe_tracker
from vidwatch.link.calibration import corrector, solve
from vidwatch.link.judge import damage
from vidwatch.link.replay import compare
from vidwatch.link.vqm import extractor
from vidwatch.picture import analyser
from vidwatch.picture.thumbnail import thumbnail
from vidwatch.picture.unpack import Unpacker


def warm_up() -> None:
    for module in (analyser, damage, extractor, corrector, solve, probe_tracker):
        module.warm_up()
    motion_search.correlate(np.zeros(4), np.zeros(4), 3, 0.0)
    likeness.unlikeness(np.zeros((1, 2)), np.zeros(2))
    for depth, kind in ((8, np.uint8), (10, np.uint16)):
        format = VideoFormat(32, 32, Fraction(1), depth)
        packed: Plane = np.random.default_rng(0).integers(0, 256, (32, 64)).astype(kind)
        frames = [Frame(format, packed[:, 1::2], packed[:, ::4], packed[:, 2::4], 0, 0.0)]
        picture = Unpacker(format).unpack(frames[0])
        thumbnail(picture, format.width)
        picture.cells.detail()
        for block in (None, "8x8"):
            settings = SideChannelSettings(psnr_block=block)
            compare(frames.copy, frames.copy, calibrate=False, side_channel=settings)
