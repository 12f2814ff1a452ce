"""Runs on either processor: frames in, and out come their features and the hot kernels' code.

python -m tests.arm.extract CLIPS.pickle RESULTS.pickle
"""

import pickle
import platform
import sys
from dataclasses import replace
from pathlib import Path

from vidwatch.config.detectors import DetectorSettings
from vidwatch.config.monitoring import SideChannelSettings
from vidwatch.frame import Frame
from vidwatch.link import one_pass
from vidwatch.link.calibration import resampling
from vidwatch.link.calibration.correction import Correction
from vidwatch.link.calibration.corrector import Corrector
from vidwatch.link.extraction import FeatureExtractor, Order
from vidwatch.link.planning import make_plan
from vidwatch.link.sender import Sender
from vidwatch.link.stream import j240
from vidwatch.link.vqm import chroma, edges, extractor
from vidwatch.picture import cells, motion
from vidwatch.picture.analyser import Analyser
from vidwatch.work import InlineExecutor, Stopwatch

CORRECTION = Correction(shift_x=3, shift_y=-2, scale_x=1.03, scale_y=0.98, gain=0.9, offset=5)
HOT_KERNELS = (
    cells.sum_cells,
    cells._sum_band,
    motion.sum_motion,
    motion.sum_change,
    j240.scatter,
    extractor.add_lumas,
    chroma._sum_strips,
    one_pass._go_down,
    edges._filter,
    resampling.resample,
)


def features(format, pictures):
    """A sender's packets, and a correcting receiver's unquantised features, from UYVY pictures."""
    detect, settings = DetectorSettings(), SideChannelSettings()
    tap, sender = (
        Analyser(format, detect, Stopwatch(float)),
        Sender(format, settings, 0, InlineExecutor()),
    )
    plan = make_plan(format, settings, None)
    corrector, far_end = Corrector(format, format, CORRECTION), FeatureExtractor(plan, format.fps)
    received = []
    for n, packed in enumerate(pictures):
        take = tap.analyse(Frame(format, packed[:, 1::2], packed[:, ::4], packed[:, 2::4], n, 0.0))
        sender.add(take)
        order = Order(one_pass.Showing.in_step(n))
        seen, second = far_end.extract(take, corrector.correct(take.picture), order)
        arrays = [seen.motion, seen.tiles, seen.probes, seen.coefficients]
        look = replace(seen.symptoms, blockiness=None)
        received.append(
            (arrays, seen.ati, look, seen.symptoms.blockiness, second and second.features())
        )
    return sender.take_packets(), received


def main():
    clips = pickle.loads(Path(sys.argv[1]).read_bytes())
    results = {
        "machine": platform.machine(),
        "features": [features(*clip) for clip in clips],
        "assembly": {k.__name__: k.inspect_asm(k.signatures[0]) for k in HOT_KERNELS},
    }
    Path(sys.argv[2]).write_bytes(pickle.dumps(results))


if __name__ == "__main__":
    main()
