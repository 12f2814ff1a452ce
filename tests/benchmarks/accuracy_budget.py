"""The side channel's rate, part by part, from the bytes that a sender makes in 10 s."""

import itertools
from collections import Counter
from fractions import Fraction

from tests.support.links import monitor
from vidwatch.frame import Scan, VideoFormat
from vidwatch.link.stream import frames, packet
from vidwatch.link.stream.packet import FEATURE_OVERHEAD_BYTES
from vidwatch_drivers.capture.pattern import programme

SECONDS = 10
SD = VideoFormat(720, 576, Fraction(25), scan=Scan.TOP_FIRST)
CASES = [(SD, None), (SD, 16), (VideoFormat(1920, 1080, Fraction(50)), None)]
PARTS = ("J.240", "VQM", "calibration", "probes", "colour, fields", "motion, faults", "headers")


def report(clips):
    """The rate does not depend on the picture, so the clips are not used."""
    print(f"{'kb/s':<24}", *(f"{part:>15}" for part in (*PARTS, "all")), sep="")
    for format, kbps in CASES:
        bits = _bits(format, kbps)
        rates = [
            f"{count / SECONDS / 1000:>15.1f}" for count in (*map(bits.get, PARTS), bits.total())
        ]
        print(f"{f'{format}, ' + str(kbps or 'default'):<24}", *rates, sep="")


def _bits(format, kbps):
    sender, bits = monitor("tx", kbps=kbps), Counter(dict.fromkeys(PARTS, 0))
    video = itertools.islice(programme(format), round(SECONDS * format.fps))
    packets = [data for frame in video for data in sender.process(frame, frame.time_s)]
    for data in packets + sender.miss("", SECONDS):
        found, parts = packet.Packet.decode(data), Counter()
        if found.kind == packet.PacketKind.FRAMES:
            batch = frames.decode_batch(found.body, found.number)
            plan, count = batch.plan, len(batch.numbers)
            blocks = plan.blocks.count if plan.blocks else 0
            parts["J.240"] = count * blocks * plan.coefficient_bits
            parts["probes"] = count * plan.probes * frames.PROBE_BITS
            parts["motion, faults"] = count * frames.frame_bits(1 + plan.format.interlaced, 0)
        elif found.kind == packet.PacketKind.SUPPLEMENT:
            parts["colour, fields"] += 8 * len(found.body)
        else:
            is_vqm = found.kind == packet.PacketKind.VQM_SECOND
            parts["VQM" if is_vqm else "calibration"] += 8 * len(found.body)
        parts["headers"] = 8 * (len(data) + FEATURE_OVERHEAD_BYTES) - parts.total()
        bits.update(parts)
    return bits
