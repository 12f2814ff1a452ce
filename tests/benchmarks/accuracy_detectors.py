"""Ong's measure for the no-reference detectors and for FFmpeg's, and events on the clean clips.

Each trial is an excerpt with a freeze, a loss and a blocky spell. The kinds of fault and the codec
behind them take turns, and the spans are random.
"""

import itertools
import zlib
from collections import defaultdict
from dataclasses import replace

import numpy as np

from tests.benchmarks.ffmpeg_detectors import ffmpeg_events
from tests.support import pictures
from tests.support.faults import Codec, Freeze, Injection, Loss, Mosaic, Starved, ong_counts
from vidwatch.cli.analyze import analyze
from vidwatch.config.detectors import DetectorSettings
from vidwatch.events import EventType, Origin
from vidwatch_drivers.video.reader import VideoFile

EXCERPT = 105
TRIALS = 4  # a clip
TYPES = (EventType.FREEZE, EventType.PICTURE_LOSS, EventType.BLOCKY)
FREEZES = [{}, {"noise": 1}, {}, {"noise": 2}, {"noise": 5}]
LOSSES = [
    {},
    {"part": "bottom"},
    {"colour": "blue"},
    {"part": "left", "colour": 28},
    {"noise": 3},
    {"part": "top", "colour": "green"},
    {"colour": "grey"},
    {"part": "right", "noise": 2},
    {"part": "bottom", "share": 0.7, "colour": "grey"},
]
BLOCKS = [
    (Starved, {}),
    (Mosaic, {"size": 16}),
    (Starved, {"shift": 3}),
    (Mosaic, {"size": 8, "shift": 5}),
    (Starved, {"scale": 1.5}),
    (Mosaic, {"size": 11.3}),
    (Starved, {"quality": 25}),
]
CODECS = [
    Codec("mpeg2", quality=4, b_frames=2),
    Codec("h264", quality=23, b_frames=2),
    Codec("mpeg2", quality=6),
    Codec("h264", quality=28),
]


def report(clips):
    ours = defaultdict(_no_counts)
    theirs = {type: defaultdict(lambda: defaultdict(_no_counts)) for type in TYPES}
    print(f"{'Ong measure, %':<24}" + "".join(f"{type:>14}" for type in (*TYPES, "all")))
    for clip in clips:
        for frames, truth in trials(clip):
            found, rival = analyze(frames, DetectorSettings()).events, ffmpeg_events(frames)
            for type in TYPES:
                true = _only(type, truth)
                ours[clip, type] += ong_counts(true, _only(type, found))
                for setting, events in rival[type].items():
                    theirs[type][setting][clip] += ong_counts(true, _excusing(events, truth))
        _print_row(clip.name, [ours[clip, type] for type in TYPES])
    _print_row("vidwatch", [sum(ours[clip, type] for clip in clips) for type in TYPES])
    if any(theirs.values()):
        _print_ffmpeg(theirs)
    print(f"Faulty frames: {sum(counts[0] for counts in ours.values())}\n")
    for clip in clips:
        _print_clean(clip)


def trials(clip, count=TRIALS, seed=0):
    """Frames and their true events. The clip's name settles which faults it gets."""
    turn = zlib.crc32(clip.name.encode()) + seed * count
    random = np.random.default_rng([turn, seed])
    starts = lively_excerpts(clip)
    for start in random.choice(starts, count) if starts else ():
        turn += 1
        firsts = random.permutation(3) * 32 + random.integers(10, 15, 3)
        freeze, loss, blocks = ((int(n), int(n + random.integers(12, 20))) for n in firsts)
        blocky, options = BLOCKS[turn % len(BLOCKS)]
        frozen = FREEZES[turn % len(FREEZES)]
        coded = [
            Freeze(*freeze, **frozen),
            Loss(*loss, **LOSSES[turn % len(LOSSES)]),
            replace(CODECS[turn % len(CODECS)]),
        ]
        with VideoFile(clip) as video:
            excerpt = itertools.islice(video, start, start + EXCERPT)
            # A codec after the blocks would smooth them away, and the truth with them.
            steps = [*coded, blocky(*blocks, **options)]
            feed = Injection(excerpt, steps, seed=turn, origin=Origin.UNKNOWN)
            yield list(feed), feed.events


def lively_excerpts(clip):
    """Where excerpts start that never go dark or still by themselves, which would be untrue."""
    with VideoFile(clip) as video:
        small = [pictures.at_depth(frame, 8).luma[::8, ::8].astype(np.int16) for frame in video]
    lively = [
        np.ptp(np.percentile(now, (15, 85))) >= 20
        and np.count_nonzero(abs(now - small[max(0, n - 5)]) > 20) >= 3
        for n, now in enumerate(small)
    ]
    return [n for n in range(len(small) - EXCERPT + 1) if all(lively[n + 5 : n + EXCERPT])]


def _excusing(events, truth):
    """FFmpeg is not blamed for calling a lost picture frozen, which a script could sort out."""
    losses = _only(EventType.PICTURE_LOSS, truth)
    return [
        replace(event, first_frame=n, last_frame=n)
        for event in events
        for n in range(event.first_frame, event.last_frame + 1)
        if event.type is EventType.PICTURE_LOSS
        or not any(loss.first_frame <= n <= loss.last_frame for loss in losses)
    ]


def _print_ffmpeg(counts):
    """At the best setting for all the clips, and at the best for each, chosen with hindsight."""
    best, overall, each = [], [], []
    for type in TYPES:
        totals = {setting: sum(clips.values()) for setting, clips in counts[type].items()}
        setting = max(totals, key=lambda setting: _measure(totals[setting]))
        best.append(f"{type} {setting}")
        overall.append(totals[setting])
        by_clip = zip(*(clips.values() for clips in counts[type].values()), strict=True)
        each.append(sum(max(choices, key=_measure) for choices in by_clip))
    _print_row("FFmpeg, best setting", overall)
    _print_row("FFmpeg, best for a clip", each)
    print("FFmpeg's best settings:", "; ".join(best))


def _print_clean(clip):
    with VideoFile(clip) as video:
        events = analyze(video, DetectorSettings()).events
    period = 1 / video.format.fps
    spans = [
        f"{e.type} from {e.first_frame * period:.1f} to {(e.last_frame + 1) * period:.1f} s"
        for e in events
    ]
    print(f"{clip.name}, untouched: {'; '.join(spans) or 'no events'}")


def _no_counts():
    return np.zeros(3, int)


def _only(type, events):
    return [event for event in events if event.type is type]


def _measure(counts):
    true, right, false = counts
    return 100 * (right - false) / true


def _print_row(label, counts):
    figures = (
        f"{_measure(each):14.1f}" if each[0] else f"{'-':>14}" for each in (*counts, sum(counts))
    )
    print(f"{label:<24}{''.join(figures)}", flush=True)
