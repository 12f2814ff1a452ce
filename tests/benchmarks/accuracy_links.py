"""Faults with a reference, through real codecs: Ong's measure, packet loss, and clean links."""

import random

import numpy as np

from tests.benchmarks.footage import HELD_OUT, excerpt, label
from tests.support import faults
from tests.support.faults import Codec, Delay, Freeze, Injection, Loss, Mosaic, Wrong
from tests.support.links import compared
from vidwatch.events import Origin
from vidwatch.link.replay import compare
from vidwatch_drivers.video.reader import VideoFile

DELAY = 7
CODECS = {"mpeg2": {"quality": 6, "gop": 12, "b_frames": 2}, "h264": {"quality": 26, "gop": 25}}
LINK_FAULTS = [
    lambda *span: Freeze(*span),
    lambda *span: Loss(*span),
    lambda *span: Wrong(*span),
    lambda *span: Freeze(*span, noise=2),
    lambda *span: Loss(*span, part="bottom"),
    lambda *span: Mosaic(*span, size=16),
    lambda *span: Wrong(*span, "bars"),
    lambda *span: Loss(*span, colour="blue"),
    lambda *span: Wrong(*span, "slate"),
]
SLOT = 45  # frames for each fault and the quiet after it
BLANK = 4  # standard deviation, in code values
LOSSES = ({"share": 0.1}, {"burst": 1}, {"burst": 7})  # of one frame's packets; 7 fill a datagram


def report(clips, parts=("faults", "packets", "clean"), verbose=False):
    print("Packets: damaged frames, found, false; for a tenth of a frame's, then 1 and 7 in a row")
    print(f"clip         faults: frames  measure{'tenth':>17}{'1':>17}{'7':>17}   clean: alarms")
    totals = {"tuning": np.zeros(13, int), "held out (*)": np.zeros(13, int)}
    for clip in clips:
        source, counts = excerpt(clip, seconds=30), np.zeros(13, int)
        for seed, codec in enumerate(CODECS):
            chance = random.Random(f"{clip.stem}{seed}")
            if "faults" in parts:
                counts[:3] += fault_counts(source, codec, chance, verbose)
            if "packets" in parts:
                each = [packet_counts(source, codec, loss, chance, verbose) for loss in LOSSES]
                counts[3:12] += np.ravel(each)
            if "clean" in parts:
                counts[12] += false_alarms(clip, codec, verbose)
        totals["held out (*)" if clip.stem in HELD_OUT else "tuning"] += counts
        _print_row(label(clip), counts)
    for name, counts in {**totals, "all": sum(totals.values())}.items():
        _print_row(f"{name:<12}", counts)


def fault_counts(clean, codec, chance, verbose):
    """Each slot has one fault: sent, or made by the link before or after its codec."""
    sent, before, after = [], [], []
    kinds = chance.sample(LINK_FAULTS, len(LINK_FAULTS))
    for start, kind in zip(range(20, len(clean) - SLOT, SLOT), kinds, strict=False):
        first = start + chance.randrange(5)
        span = first, first + chance.randrange(12, 25)
        if any(frame.luma[::8, ::8].std() < BLANK for frame in clean[first - 1 : span[1] + 2]):
            continue  # a fault on a picture that is blank anyway has no true answer
        if chance.random() < 0.2:
            sent.append(chance.choice([Freeze, Loss])(*span))
        else:
            fault = kind(span[0] + DELAY, span[1] + DELAY)
            (before if chance.random() < 0.3 and not isinstance(fault, Mosaic) else after).append(
                fault
            )
    source = list(Injection(clean, sent))
    feed = Injection(source, [Delay(DELAY), *before, Codec(codec, **CODECS[codec]), *after])
    found = compared(source, feed).events
    # What the programme itself holds, such as a title, is no false alarm if its origin is right.
    own = faults.frames_of(compared(clean, clean, calibrate=False).events)
    true = faults.frames_of(feed.events) | _later(faults.frames_of(_sent_events(sent)))
    flagged = faults.frames_of(found) - (_later(own) - true)
    if verbose and true != flagged:
        print(codec, "sent", sent, "\n  before", before, "\n  after", after, *found, sep="\n   ")
    return len(true), len(flagged & true), len(flagged - true)


def packet_counts(source, codec, loss, chance, verbose):
    lose = {start + chance.randrange(20) for start in range(30, len(source) - 20, 50)}
    lossy = Codec(codec, lose=lose, **loss, **CODECS[codec])
    found = _link_events(compared(source, Injection(source, [lossy])))
    flagged = {number for _, _, number in faults.frames_of(found)}
    if verbose:
        print(codec, [(first, last) for _, first, last in lossy.spans()], *found, sep="\n   ")
    return len(lossy.visible), len(flagged & set(lossy.visible)), len(flagged - lossy.damage.keys())


def false_alarms(clip, codec, verbose):
    """The whole clip, however long."""

    def source():
        with VideoFile(clip) as video:
            yield from video

    result = compare(
        source, lambda: Injection(source(), [Delay(DELAY), Codec(codec, **CODECS[codec])])
    )
    if verbose:
        print(codec, result.calibration, result.psnr_db, *_link_events(result), sep="\n   ")
    return sum(event.origin is not Origin.SOURCE for event in result.events)


def _link_events(result):
    return [event for event in result.events if event.origin is Origin.LINK]


def _sent_events(sent):
    return Injection([], sent, origin=Origin.SOURCE).events


def _later(frames):
    return {(type, origin, number + DELAY) for type, origin, number in frames}


def _print_row(name, counts):
    frames, right, wrong = counts[:3]
    packets = "".join(
        f"{damaged:>7}{100 * found / max(1, damaged):>4.0f} %{false:>4}"
        for damaged, found, false in counts[3:12].reshape(3, 3)
    )
    measure = 100 * (right - wrong) / max(1, frames)
    print(f"{name}{frames:>15}{measure:>7.1f} %{packets}{counts[12]:>16}", flush=True)
