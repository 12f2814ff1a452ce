import argparse

from vidwatch.cli.options import add_config_option
from vidwatch.config.location import find_state_dir
from vidwatch.daemon.control.client import ask


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)
    parser.add_argument("link", nargs="?", metavar="LINK", help="by default, every link")


def run(args: argparse.Namespace) -> int:
    links = ask(find_state_dir(args.config), "calibrate", link=args.link)
    print(f"Calibrating {', '.join(links)}. It needs a lock and some seconds of moving video;")
    print("`vidwatch status` shows the result.")
    return 0
