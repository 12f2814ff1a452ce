"""The VQM against NTIA's own software on made-up cases, and against a plain twin on real clips."""

import itertools

import pytest

from tests.support.vqm import (
    End,
    PlainEnd,
    golden_cases,
    golden_pairs,
    measure,
    paired,
    plain_score,
    score_clip,
)
from vidwatch.link.vqm.grid import second_frames, vqm_grid
from vidwatch_drivers.video.codec import through_codec
from vidwatch_drivers.video.reader import VideoFile

SECONDS = 6
QUALITY = 36
LOW_RATE_BLOCKS = 221


def differences(score, vqm, parameters):
    return abs(score.vqm - vqm), max(abs(score.parameters[p] - x) for p, x in parameters.items())


def report_golden():
    print("NTIA's software: its score, ours, the greatest difference in a parameter, the shift")
    worst = (0, 0)
    for name, case in golden_cases().items():
        format, frames = golden_pairs(case)
        score = score_clip(measure(frames, format), format.fps)
        found = differences(score, case["vqm"], case["parameters"])
        worst = tuple(map(max, worst, found))
        shift = "same" if score.shift == (case["shift"]["dy"], case["shift"]["dx"]) else "OTHER"
        line = f"{name:16}{case['vqm']:.4f} {score.vqm:.4f} {found[1]:.5f} {shift}"
        print(line, score.cause, flush=True)
    print("worst: {:.5f} on the score, {:.5f} on a parameter; the target is 0.005\n".format(*worst))


def scores_of(path):
    """The plain twin's score, ours, and ours on the low-rate setting's smaller grid."""
    with VideoFile(path) as video:
        frames = itertools.islice(video, SECONDS * second_frames(video.format.fps))
        sent, copies = itertools.tee(frames)
        grid, small = vqm_grid(video.format), vqm_grid(video.format, None, LOW_RATE_BLOCKS)
        ends = []
        for pair in zip(sent, through_codec(copies, quality=QUALITY), strict=True):
            ends = ends or [
                [kind(frame.format, cut, received) for received, frame in enumerate(pair)]
                for kind, cut in ((PlainEnd, grid), (End, grid), (End, small))
            ]
            for both in ends:
                for end, frame in zip(both, pair, strict=True):
                    end.add(frame)
        fps = video.format.fps
    ours = [score_clip(paired(*both), fps) for both in ends[1:]]
    return plain_score(*ends[0], fps) if ours[0] else None, *ours


def report(clips):
    try:
        report_golden()
    except pytest.skip.Exception as missing:
        print(f"NTIA's scores are left out: {missing}\n")
    print(
        f"{SECONDS} s through H.264 at rate factor {QUALITY}: the twin's score, ours, the greatest "
        f"difference in a parameter, ours on {LOW_RATE_BLOCKS} blocks"
    )
    worst = (0, 0)
    for path in clips:
        twin, score, small = scores_of(path)
        if twin is None:
            print(f"{path.name:16}too short")
            continue
        found = differences(score, *twin[:2])
        worst = tuple(map(max, worst, found))
        line = f"{path.name:16}{twin[0]:.4f} {score.vqm:.4f} {found[1]:.5f} {small.vqm:.4f}"
        print(line, score.cause, flush=True)
    print("worst: {:.5f} on the score, {:.5f} on a parameter; the target is 0.01".format(*worst))
