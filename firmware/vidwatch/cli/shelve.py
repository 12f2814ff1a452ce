"""`vidwatch shelve`: keep alarms off the outputs for a set time, as during maintenance."""

import argparse
from datetime import datetime

from vidwatch.cli.options import (
    add_length_options,
    add_note_options,
    add_scope_arguments,
    length_meant,
    note_meant,
    subjects_meant,
)
from vidwatch.cli.period import add_local_option, clock_meant
from vidwatch.config.location import find_state_dir
from vidwatch.daemon.control.client import ask
from vidwatch.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    add_scope_arguments(parser)
    action = add_length_options(parser, "the shelving")
    action.add_argument("--list", action="store_true", help="show what is shelved")
    add_note_options(parser)
    parser.add_argument(
        "--planned",
        action="store_true",
        help="these are planned works, which a report may leave out",
    )
    add_local_option(parser)


def run(args: argparse.Namespace) -> int:
    for_s, clock = length_meant(args), clock_meant(args)
    if args.planned and (args.type or not for_s):
        raise InputError("--planned goes with --for, and covers every type of fault")
    asked = {"type": args.type, "for_s": for_s, "planned": args.planned, **note_meant(args)}
    state_dir = find_state_dir(args.config)
    shelves = []  # each reply lists them all
    for subject in subjects_meant(state_dir, args.subject):
        shelves = ask(state_dir, "shelve", subject=subject, **asked)["shelves"]
    for shelf in shelves:
        what = f"{shelf['type'] or 'every alarm'} on {shelf['subject'] or 'the whole box'}"
        print(f"Shelved until {clock.text(datetime.fromisoformat(shelf['until']))}: {what}.")
    if not shelves:
        print("Nothing is shelved.")
    return 0
