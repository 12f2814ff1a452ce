"""`vidwatch events`: the stored history, as a table, JSON or CSV."""

import argparse
import csv
import json
import sys
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

from vidwatch.cli.options import add_config_option
from vidwatch.cli.period import add_period_options, clock_meant, period_meant
from vidwatch.cli.stored import flush, refuse_unknown, stored_under
from vidwatch.config.location import find_state_dir
from vidwatch.errors import InputError
from vidwatch.events import EventType, Origin, Severity
from vidwatch.report.clock import UTC_CLOCK, WallClock
from vidwatch.report.history import EVENTS_AT_A_TIME, EventFilter, History
from vidwatch.report.records import EVENT_FIELDS, StoredEvent
from vidwatch.report.wording import event_notes, length_text, note_text
from vidwatch.text import printable

FORMULA_STARTS = ("=", "+", "-", "@")
HEADINGS = ("START", "LASTED", "SEVERITY", "SUBJECT", "TYPE", "ORIGIN", "ID", "")


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)
    add_period_options(parser)
    parser.add_argument("--subject", metavar="NAME", help="one input, link, pair or peer")
    parser.add_argument(
        "--type", choices=[each.value for each in EventType], metavar="TYPE", help="such as freeze"
    )
    parser.add_argument(
        "--origin", choices=[each.value for each in Origin], help="where the fault began"
    )
    parser.add_argument(
        "--severity", choices=[each.value for each in Severity], help="the worst that it reached"
    )
    parser.add_argument("--last", type=int, metavar="N", help="only the newest N")
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print one JSON list")
    form.add_argument("--csv", action="store_true", help="print CSV, for a spreadsheet")


def run(args: argparse.Namespace) -> int:
    since, until = period_meant(args.since, args.until, clock := clock_meant(args))
    if args.last is not None and not 0 < args.last < 2**31:
        raise InputError(f"--last: found {args.last}; expected a number from 1 to {2**31 - 1}")
    state_dir = find_state_dir(args.config)
    flush(state_dir)
    history = History(state_dir)
    subjects = () if args.subject is None else _subjects(args.subject, args.config, history)
    wanted = EventFilter(since, until, subjects, args.type, args.origin, args.severity)
    events = history.each_event(wanted, args.last)
    # The first is read before anything is printed, so that an unreadable history prints nothing.
    events = chain(list(islice(events, 1)), events)
    if args.json:
        _print_json(events)
    else:
        (_print_csv if args.csv else _print_table)(events, clock)
    return 0


def _subjects(name: str, file: Path, history: History) -> list[str]:
    from vidwatch.config.loader import load  # slow to import, and needed for nothing else

    try:
        settings = load(file)
    except InputError:
        return [name]  # the history must stay within reach while the file is half edited
    if name not in settings.subjects:
        refuse_unknown(name, settings.subjects | history.subjects())
    return stored_under(name, settings)


def _print_json(events: Iterator[StoredEvent]) -> None:
    print(end="[")
    separator = ""
    while batch := [event.json() for event in islice(events, EVENTS_AT_A_TIME)]:
        print(separator, json.dumps(batch, allow_nan=False)[1:-1], sep="", end="")
        separator = ", "
    print("]")


def _print_csv(events: Iterator[StoredEvent], clock: WallClock) -> None:
    writer = csv.DictWriter(sys.stdout, EVENT_FIELDS)
    writer.writeheader()
    for event in events:
        row = event.json() | {"notes": "; ".join(note_text(each, clock) for each in event.notes)}
        if clock is not UTC_CLOCK:
            row |= {"start": clock.text(event.start), "end": event.end and clock.text(event.end)}
        writer.writerow({name: _cell(value) for name, value in row.items()})


def _cell(value: object) -> object:
    """A leading apostrophe makes a spreadsheet take as text what it would run as a formula."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and (value[:1].isspace() or value.startswith(FORMULA_STARTS)):
        return "'" + value
    return value


def _print_table(events: Iterator[StoredEvent], clock: WallClock) -> None:
    """A long history is laid out a batch at a time, so its columns may widen on the way."""
    rows, widths = chain([HEADINGS], (_row(each, clock) for each in events)), [0] * len(HEADINGS)
    while batch := list(islice(rows, EVENTS_AT_A_TIME)):
        if batch == [HEADINGS]:
            print("No events.")
            return
        for index, column in enumerate(zip(*batch, strict=True)):
            widths[index] = max(widths[index], *map(len, column))
        print("\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in batch))


def _row(event: StoredEvent, clock: WallClock) -> tuple[str, ...]:
    lasted = "open" if event.duration_s is None else length_text(event.duration_s)
    what = (event.severity, event.subject, event.type, event.origin)
    return (
        clock.text(event.start),
        lasted,
        *what,
        str(event.id),
        printable(event_notes(event, clock)),
    )
