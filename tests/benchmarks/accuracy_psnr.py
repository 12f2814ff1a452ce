"""The error of the remote PSNR: the default mode, and J.240's table I.2 as we measure it."""

import numpy as np

from tests.benchmarks.footage import excerpt, label
from tests.support import pictures
from tests.support.faults import Codec, Injection
from tests.support.links import decode_frames
from vidwatch.config.monitoring import SideChannelSettings
from vidwatch.link.planning import make_plan
from vidwatch.link.stream.features import FrameFeatures
from vidwatch.link.stream.frames import coefficient_step, encode_frames
from vidwatch.link.stream.j240 import make_extractor
from vidwatch.link.stream.psnr import coefficients_mse, psnr_db
from vidwatch.picture.analyser import Symptoms
from vidwatch.picture.colour import TILES

CODINGS = [("mpeg2", 2), ("mpeg2", 12), ("h264", 18), ("h264", 34)]
# Block, and the error in table I.2 for 704x480 at 30 Hz. Its last two sizes follow from its rates.
TABLE = {"8x8": 8.33e-4, "16x8": 1.36e-3, "16x16": 1.91e-3, "32x16": 3.05e-3}
TABLE |= {"32x32": 1.52e-2, "64x32": 3.14e-2}
SD_LINES = 576


def report(clips):
    print("clip        seconds  true PSNR in dB, and the default mode's error")
    default, table = [], {block: [] for block in TABLE}
    for clip in clips:
        moving = [pictures.at_depth(frame, 8) for frame in excerpt(clip, most_frames=600)]
        format = moving[0].format
        versions = {label(clip): moving}
        if format.height <= SD_LINES:
            versions["  its still "] = list(Injection(moving[:1] * round(10 * format.fps), []))
        for name, source in versions.items():
            line = f"{name}{len(source) / format.fps:>7.1f}"
            for codec, quality in CODINGS[:: 1 if source is moving else 3]:
                received = list(Injection(source, [Codec(codec, quality=quality)]))
                truth = true_psnr(source, received)
                error = estimate(source, received, None) - truth
                line += f"  {truth:5.1f} {error:+.3f}"
                default += [error] * (30 <= truth <= 50)
                if source is moving and format.height <= SD_LINES:
                    for block, errors in table.items():
                        errors.append(estimate(source, received, block) - truth)
            print(line, flush=True)
    mean, worst = np.mean(np.abs(default)), np.max(np.abs(default))
    print(f"\n{len(default)} cases from 30 to 50 dB: mean error {mean:.3f}, worst {worst:.3f}")
    if count := len(table["8x8"]):
        print(f"\nTable I.2, on {count} SD cases, in dB\nblock    J.240's   signed  absolute")
        for block, errors in table.items():
            signed, absolute = np.mean(errors), np.mean(np.abs(errors))
            print(f"{block:<8}{TABLE[block]:>8.4f}{signed:>+9.4f}{absolute:>10.4f}")


def true_psnr(source, received):
    errors = (
        np.subtract(a.luma, b.luma, dtype=np.float32) for a, b in zip(source, received, strict=True)
    )
    return psnr_db(np.mean([np.square(error, out=error).mean(dtype=float) for error in errors]))


def estimate(source, received, block):
    """Through the real quantiser and packet, leaving out the features that PSNR does not use."""
    plan = make_plan(source[0].format, SideChannelSettings(psnr_block=block), None)
    extractor = make_extractor(plan.blocks)
    unused = (
        np.zeros((1 + plan.format.interlaced, 3)),
        np.zeros(TILES),
        np.zeros(plan.probes, np.uint8),
    )

    def features(frame):
        number = frame.number
        coefficients = extractor.coefficients(np.array(frame.luma), 8, number)
        return FrameFeatures(
            plan, number, number, 0.0, None, Symptoms(), *unused, coefficients, None
        )

    sent = (decode_frames(encode_frames([features(frame)]), frame.number)[0] for frame in source)
    bits = plan.coefficient_bits
    quantiser = coefficient_step(bits), 2**bits, plan.blocks.padding_gain
    ends = ((a.coefficients, features(b).coefficients) for a, b in zip(sent, received, strict=True))
    return psnr_db(np.mean([coefficients_mse(*each, *quantiser) for each in ends]))
