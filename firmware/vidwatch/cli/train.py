"""`vidwatch train`: the quality table of J.188 III.2 for a site's own codecs."""

import argparse
import shlex
import statistics
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

from vidwatch.cli.output import with_progress
from vidwatch.cli.output_file import STANDARD, output_file, refuse_overwriting
from vidwatch.cli.pair_options import add_leg_options, like
from vidwatch.config.pairs import PairSettings
from vidwatch.errors import InputError
from vidwatch.frame import Frame, VideoFormat
from vidwatch.pair.store import FrameStore
from vidwatch.pair.table import Table
from vidwatch.pair.training import Sample, recorded_samples, samples
from vidwatch_drivers.video.reader import VideoFile

QUALITIES = {"mpeg2": (2, 4, 8, 16), "h264": (20, 25, 30, 36)}
GOPS = {"mpeg2": 12, "h264": 25}
PHASE = 5  # frames by which B's GOP starts later
CLIP_FRAMES = 50


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", type=Path, metavar="TABLE", help="the file to write")
    parser.add_argument(
        "--legs",
        nargs=3,
        action="append",
        default=[],
        metavar=("SOURCE", "A", "B"),
        help="a source and its two received legs; repeat for other pictures and bit rates",
    )
    parser.add_argument(
        "--clips",
        nargs="+",
        default=[],
        metavar="CLIP",
        help=f"sources whose first {CLIP_FRAMES} frames are coded here, with --codec",
    )
    add_leg_options(parser)


def run(args: argparse.Namespace) -> int:
    if not args.legs and not args.clips:
        raise InputError("nothing to train on: give --legs SOURCE A B, or --clips CLIP")
    if str(args.table) == STANDARD:
        raise InputError("the result goes to standard output; name a file for the table")
    refuse_overwriting(args.table, [*args.clips, *(path for legs in args.legs for path in legs)])
    if args.table.is_dir() or not args.table.parent.is_dir():
        raise InputError(f"{args.table}: is not a file in a folder that exists")
    settings = PairSettings(
        a="a", b="b", max_delay_s=args.max_delay, shift_b=args.shift_b, codec=args.codec
    )
    found = [sample for legs in args.legs for sample in _from_recordings(legs, settings)]
    found += [sample for clip in args.clips for sample in _from_clip(clip, settings)]
    table = Table.fit(found, any(settings.shift_b), _command(args))
    with output_file(args.table) as file:
        file.write(table.text().encode())
    error_db = statistics.median(abs(table.snr_db(ratio) - truth) for ratio, truth in found)
    print(
        f"{args.table}: {len(found)} frames, which it fits within {error_db:.2f} dB at the median"
    )
    return 0


def _from_recordings(paths: list[str], settings: PairSettings) -> list[Sample]:
    for path in reversed(paths):
        with VideoFile(path) as video:
            if video.is_pipe:
                raise InputError(f"{video.name}: is a pipe, and training reads each video again")
    source, a, b = (partial(_frames, path, video.format) for path in paths)
    try:
        return recorded_samples(source, a, b, settings)
    except InputError as error:
        raise InputError(f"training on {paths[0]}: {error}") from None


def _frames(path: str, format: VideoFormat) -> Iterator[Frame]:
    with VideoFile(path) as video:
        yield from with_progress(like(format, video, video.name), video.name, video.frame_count)


def _from_clip(path: str, settings: PairSettings) -> Iterator[Sample]:
    from vidwatch_drivers.video.codec import through_codec  # PyAV is an optional extra

    with VideoFile(path) as video:
        source = list(islice(like(video.format, video, video.name), CLIP_FRAMES))
    shifter = FrameStore((-settings.shift_b[0], -settings.shift_b[1]))
    lead_in = source[PHASE:0:-1]
    sent = [replace(shifter.keep(frame), number=n) for n, frame in enumerate(lead_in + source)]
    for quality in QUALITIES[settings.codec]:
        coded = partial(
            through_codec,
            codec=settings.codec,
            quality=quality,
            gop=GOPS[settings.codec],
            b_frames=2,
            options={"x264-params": ""} if settings.codec == "h264" else None,  # with look-ahead
        )
        a = list(coded(source))
        b = [replace(frame, number=n) for n, frame in enumerate(list(coded(sent))[len(lead_in) :])]
        yield from samples(source.copy, a.copy, b.copy, settings)


def _command(args: argparse.Namespace) -> str:
    words = ["vidwatch", "train", args.table.name, "--codec", args.codec]
    if any(args.shift_b):
        words.append("--shift-b={},{}".format(*args.shift_b))
    for option, paths in (*(("--legs", legs) for legs in args.legs), ("--clips", args.clips)):
        if paths:
            words += [option, *(Path(path).name for path in paths)]
    return shlex.join(words)
