"""`vidwatch opt-out`: start or end a regional opt-out on a link."""

import argparse

from vidwatch.cli.options import add_config_option, add_length_options, length_meant
from vidwatch.config.location import find_state_dir
from vidwatch.daemon.control.client import ask


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)
    parser.add_argument("link", metavar="LINK", help="the link's name")
    add_length_options(parser, "the opt-out")


def run(args: argparse.Namespace) -> int:
    for_s = length_meant(args)
    answer = ask(find_state_dir(args.config), "opt-out", link=args.link, for_s=for_s)
    if for_s:
        print(f"{args.link} is opted out. The received picture is checked with no reference.")
    elif answer["opted_out"]:
        print(f"{args.link} is still opted out, by its schedule or its contact input.")
    else:
        print(f"{args.link} is judged against its source.")
    return 0
