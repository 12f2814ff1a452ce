"""Calibration's errors on 10 s of each clip, through known links and H.264."""

import itertools
import time
from dataclasses import replace

import numpy as np

from tests.support.calibration import Link, errors, frames_of, reframed, sightings_of
from vidwatch.link.calibration.solve import calibrate, warm_up
from vidwatch.link.vqm.grid import second_frames
from vidwatch.picture.unpack import Unpacker
from vidwatch_drivers.video.codec import through_codec
from vidwatch_drivers.video.reader import VideoFile

SECONDS = 10
QUALITY = 28
TARGETS = (1, 0.002, 0.02, 2)
LINKS = {
    "untouched": Link(),
    "moved": Link(shift=(20, -13), gain=0.9, offset=10),
    "shrunk": Link(shift=(-7, 20), scale=(0.95, 0.96), gain=1.1, offset=-8, limits=(16, 235)),
    "enlarged": Link(shift=(-20, 5), scale=(1.05, 1.02), gain=0.8, offset=20),
    "far out": Link(shift=(34, -28), scale=(0.91, 1.09), gain=0.7, offset=30),
    "two thirds": Link(size=2 / 3),
}


def lumas_of(path, skip_s=0):
    with VideoFile(path) as video:
        unpacker, fps = Unpacker(video.format), video.format.fps
        for frame in itertools.islice(video, round(skip_s * fps), round((skip_s + SECONDS) * fps)):
            yield unpacker.unpack(frame).luma.copy()


def trial(path, link, *, reframe=False, quality=QUALITY, skip_s=0):
    """The sampled frames of a clip through a link, and the two formats."""
    with VideoFile(path) as video:
        source = replace(video.format, depth=8)
    link = replace(link, by_field=source.interlaced)
    received = link.format(source)
    sent, carried = itertools.tee(lumas_of(path, skip_s))
    carried = (link.carry(luma, source) for luma in carried)
    carried = reframed(carried, source.scan) if reframe else carried
    arrived = (f.luma.copy() for f in through_codec(frames_of(carried, received), quality=quality))
    sampled = sightings_of(sent, arrived, source, second_frames(source.fps))
    return sampled, source, received, link.truth(source)


def report(clips):
    warm_up()
    print(f"H.264 at rate factor {QUALITY}. Errors: shift, scale, gain, offset; targets {TARGETS}")
    rows = []
    for path, (name, link) in itertools.product(clips, LINKS.items()):
        sampled, source, received, truth = trial(path, link)
        line = f"{path.name:16}{name:12}"
        for count in (4, SECONDS):
            started = time.process_time()
            found = calibrate(sampled[:count], source, received)
            spent = time.process_time() - started
            error = errors(found, truth) if found else (np.nan,) * 4
            rows.append((count, name == "untouched", spent, *error))
            shown = "{:5.2f} {:.4f} {:.3f} {:4.1f}".format(*error) if found else "cannot tell yet"
            line += f"  {count:2} s: {shown:23}"
        print(line, flush=True)
    rows = np.array(rows)
    for count in (4, SECONDS):
        tried = rows[rows[:, 0] == count]
        told = tried[~np.isnan(tried[:, 3])]
        untouched = told[told[:, 1] == 1]
        print(
            f"{count:2} s: {len(told)} of {len(tried)} told, "
            f"{(told[:, 3:] <= TARGETS).all(axis=1).sum()} within every target; "
            "worst {:.2f} {:.4f} {:.3f} {:.1f}; ".format(*told[:, 3:].max(axis=0, initial=0))
            + f"{(untouched[:, 3:] == 0).all(axis=1).sum()} of {len(untouched)} untouched links "
            f"exactly so; CPU median {np.median(tried[:, 2]):.2f} s, most {tried[:, 2].max():.2f} s"
        )
