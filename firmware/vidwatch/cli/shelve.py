"""`vidwatch shelve`: keep alarms off the outputs for a set time, as during maintenance."""

import argparse

from vidwatch.alarms.handling import MAX_SHELVE_S
from vidwatch.cli.options import add_scope_arguments, subjects_meant
from vidwatch.cli.period import UNIT_S, length_s
from vidwatch.config.location import find_state_dir
from vidwatch.daemon.control.client import ask
from vidwatch.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    add_scope_arguments(parser)
    action = parser.add_mutually_exclusive_group(required=True)
    action.add_argument(
        "--for", dest="for_s", type=length_s, metavar="LENGTH", help="such as 90s, 30m, 2h or 1d"
    )
    action.add_argument("--cancel", action="store_true", help="end the shelving now")
    action.add_argument("--list", action="store_true", help="show what is shelved")


def run(args: argparse.Namespace) -> int:
    if args.for_s is not None and not 0 < args.for_s <= MAX_SHELVE_S:
        raise InputError(f"--for: expected more than 0s and at most {MAX_SHELVE_S // UNIT_S['d']}d")
    for_s = 0 if args.cancel else args.for_s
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
