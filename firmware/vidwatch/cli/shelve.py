"""`vidwatch shelve`: keep alarms off the outputs for a set time, as during maintenance."""

import argparse

from vidwatch.cli.options import (
    add_length_options,
    add_scope_arguments,
    length_meant,
    subjects_meant,
)
from vidwatch.config.location import find_state_dir
from vidwatch.daemon.control.client import ask


def configure(parser: argparse.ArgumentParser) -> None:
    add_scope_arguments(parser)
    action = add_length_options(parser, "the shelving")
    action.add_argument("--list", action="store_true", help="show what is shelved")


def run(args: argparse.Namespace) -> int:
    for_s = length_meant(args)
    state_dir = find_state_dir(args.config)
    shelves = []  # each reply lists them all
    for subject in subjects_meant(state_dir, args.subject):
        shelves = ask(state_dir, "shelve", subject=subject, type=args.type, for_s=for_s)["shelves"]
    for shelf in shelves:
        what = f"{shelf['type'] or 'every alarm'} on {shelf['subject'] or 'the whole box'}"
        print(f"Shelved until {shelf['until']}: {what}.")
    if not shelves:
        print("Nothing is shelved.")
    return 0
