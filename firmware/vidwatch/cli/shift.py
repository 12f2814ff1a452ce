"""`vidwatch shift`: the sending side of J.188 I.2.1."""

import argparse

from vidwatch.cli.output import with_progress
from vidwatch.cli.output_file import refuse_overwriting
from vidwatch.cli.pair_options import shift, video_output
from vidwatch.errors import InputError
from vidwatch.pair.store import FrameStore
from vidwatch_drivers.video.reader import VideoFile


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("video", metavar="VIDEO", help="a file or a pipe; - is standard input")
    parser.add_argument("output", metavar="OUTPUT", help=".y4m is lossless; - is standard output")
    parser.add_argument(
        "--by", type=shift, default=(4, 0), metavar="X,Y", help="pixels right and down (4,0)"
    )


def run(args: argparse.Namespace) -> int:
    refuse_overwriting(args.output, [args.video])
    x, y = args.by
    store = FrameStore((-x, -y))  # a store undoes the shift that it is told of
    with VideoFile(args.video) as video:
        if video.format.interlaced and y % 2:
            raise InputError(f"{video.name}: is interlaced, and an odd Y would swap its fields")
        with video_output(args.output, video.format) as writer:
            for frame in with_progress(video, "shifting", video.frame_count):
                writer.write(moved := store.keep(frame))
                store.release(moved)
    return 0
