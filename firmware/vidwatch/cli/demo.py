import argparse
import signal
import sys
from pathlib import Path

from vidwatch.cli.options import seconds


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--video", type=Path, metavar="FILE", help="send this instead of the generated programme"
    )
    parser.add_argument(
        "--for",
        dest="for_s",
        type=seconds,
        metavar="S",
        help="stop after S seconds of video, repeating the script if need be",
    )


def run(args: argparse.Namespace) -> int:
    from vidwatch.tools.demo.narrator import Narrator
    from vidwatch.tools.demo.show import show

    # Each way of being stopped takes Ctrl-C's path, which stops the boxes and removes their files.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    show(args.video, args.for_s, Narrator(sys.stdout))
    return 0
