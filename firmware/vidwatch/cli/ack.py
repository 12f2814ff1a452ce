"""`vidwatch ack`: acknowledge alarms, which releases the latched ones."""

import argparse

from vidwatch.cli.options import add_config_option
from vidwatch.config.location import find_state_dir
from vidwatch.daemon.control_client import ask
from vidwatch.events import EventType


def add_scope_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)
    parser.add_argument(
        "subject", nargs="?", metavar="SUBJECT", help="an input, link, pair or peer (default: all)"
    )
    parser.add_argument(
        "--type", choices=[each.value for each in EventType], metavar="TYPE", help="such as freeze"
    )


def configure(parser: argparse.ArgumentParser) -> None:
    add_scope_arguments(parser)


def run(args: argparse.Namespace) -> int:
    reply = ask(find_state_dir(args.config), "ack", subject=args.subject, type=args.type)
    for alarm in reply["acknowledged"]:
        outcome = "released" if alarm["latched"] else "it stays raised until the fault ends"
        print(f"Acknowledged {alarm['subject']} {alarm['type']} {alarm['origin']}: {outcome}.")
    if not reply["acknowledged"]:
        print("Nothing to acknowledge.")
    return 0
