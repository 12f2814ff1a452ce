"""`vidwatch ack`: acknowledge alarms, which releases the latched ones."""

import argparse

from vidwatch.cli.options import add_note_options, add_scope_arguments, note_meant, subjects_meant
from vidwatch.config.location import find_state_dir
from vidwatch.daemon.control.client import ask


def configure(parser: argparse.ArgumentParser) -> None:
    add_scope_arguments(parser)
    add_note_options(parser)


def run(args: argparse.Namespace) -> int:
    said, state_dir = note_meant(args), find_state_dir(args.config)
    acknowledged = [
        alarm
        for subject in subjects_meant(state_dir, args.subject)
        for alarm in ask(state_dir, "ack", subject=subject, type=args.type, **said)["acknowledged"]
    ]
    for alarm in acknowledged:
        outcome = "released" if alarm["latched"] else "it stays raised until the fault ends"
        print(f"Acknowledged {alarm['subject']} {alarm['type']} {alarm['origin']}: {outcome}.")
    if not acknowledged:
        print("Nothing to acknowledge.")
    return 0
