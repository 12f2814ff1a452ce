"""`vidwatch events`: the stored history, as a table, JSON or CSV."""

import argparse
import csv
import sys
from collections.abc import Sequence

from vidwatch.cli.options import add_config_option
from vidwatch.cli.output import print_json
from vidwatch.cli.period import add_period_options, check_period
from vidwatch.config.location import find_state_dir
from vidwatch.errors import InputError
from vidwatch.events import EventType, Origin, Severity, utc_text
from vidwatch.report.history import History
from vidwatch.report.records import EVENT_FIELDS, StoredEvent
from vidwatch.report.wording import event_notes, length_text
from vidwatch.text import printable

FORMULA_STARTS = ("=", "+", "-", "@")


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)
    add_period_options(parser)
    parser.add_argument("--subject", metavar="NAME", help="one input, link, pair or peer")
    parser.add_argument("--type", choices=[each.value for each in EventType], metavar="TYPE")
    parser.add_argument("--origin", choices=[each.value for each in Origin])
    parser.add_argument("--severity", choices=[each.value for each in Severity])
    parser.add_argument("--last", type=int, metavar="N", help="only the newest N")
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print one JSON list")
    form.add_argument("--csv", action="store_true", help="print CSV, for a spreadsheet")


def run(args: argparse.Namespace) -> int:
    check_period(args.since, args.until)
    if args.last is not None and not 0 < args.last < 2**31:
        raise InputError(f"--last: found {args.last}; expected a number from 1 to {2**31 - 1}")
    events = History(find_state_dir(args.config)).events(
        args.since,
        args.until,
        args.subject,
        args.type,
        args.last,
        origin=args.origin,
        severity=args.severity,
    )
    if args.json:
        print_json([event.json() for event in events])
    elif args.csv:
        _print_csv(events)
    else:
        _print_table(events)
    return 0


def _print_csv(events: Sequence[StoredEvent]) -> None:
    writer = csv.DictWriter(sys.stdout, EVENT_FIELDS)
    writer.writeheader()
    for event in events:
        writer.writerow({name: _cell(value) for name, value in event.json().items()})


def _cell(value: object) -> object:
    """A leading apostrophe makes a spreadsheet take as text what it would run as a formula."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and (value[:1].isspace() or value.startswith(FORMULA_STARTS)):
        return "'" + value
    return value


def _print_table(events: Sequence[StoredEvent]) -> None:
    if not events:
        print("No events.")
        return
    rows = [("START", "LASTED", "SEVERITY", "SUBJECT", "TYPE", "ORIGIN", "")]
    for event in events:
        lasted = "open" if event.duration_s is None else length_text(event.duration_s)
        notes = printable(event_notes(event))
        what = (event.severity, event.subject, event.type, event.origin)
        rows.append((utc_text(event.start), lasted, *what, notes))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
