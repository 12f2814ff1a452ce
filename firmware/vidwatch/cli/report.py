"""`vidwatch report`: one HTML page on a period, to show to a carrier."""

import argparse
import sys
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path

from vidwatch.cli.options import add_config_option
from vidwatch.cli.output import print_json
from vidwatch.cli.output_file import STANDARD, output_file, refuse_overwriting
from vidwatch.cli.period import (
    add_period_options,
    check_period,
    checked_moment,
    clock_meant,
    period_meant,
)
from vidwatch.cli.stored import flush, refuse_unknown, stored_under
from vidwatch.config.loader import load
from vidwatch.config.own_files import own_files
from vidwatch.errors import InputError
from vidwatch.report.clock import WallClock
from vidwatch.report.history import History
from vidwatch.report.period import Period, Works, planned_works
from vidwatch.report.period_page import period_page
from vidwatch.report.records import from_ms
from vidwatch.status import SubjectKind

DEFAULT_PERIOD = timedelta(days=30)
DEFAULT_OUTPUT = Path("vidwatch-report.html")
# A second is graded when it is over, at any point of the next, and labelled with the nearest.
UNFINISHED = timedelta(seconds=3)


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)
    add_period_options(parser)
    parser.add_argument("--subject", metavar="NAME", help="only this link, pair or input")
    parser.add_argument(
        "--without-planned", action="store_true", help="leave out what `shelve --planned` covered"
    )
    parser.add_argument(
        "--leave-out",
        nargs=2,
        action="append",
        default=[],
        type=checked_moment,
        metavar=("FROM", "TO"),
        help="leave out this span too; the report lists all that is left out",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help=f"default: {DEFAULT_OUTPUT}; - is standard output",
    )
    parser.add_argument(
        "--json", action="store_true", help="print the figures; the page is written only with -o"
    )


def run(args: argparse.Namespace) -> int:
    settings = load(args.config)
    output = args.output or (None if args.json else DEFAULT_OUTPUT)
    if args.json and str(output) == STANDARD:
        raise InputError("-o: with --json the figures go to standard output; name a file")
    if output:
        refuse_overwriting(output, own_files(args.config, settings))
    history = History(settings.state_dir)
    since, until = _ends(args, settings.state_dir, history, clock := clock_meant(args))
    works = planned_works(history) if args.without_planned else []
    works += [_works(first, last, clock) for first, last in args.leave_out]
    groups: dict[SubjectKind, Iterable[str]] = {
        "link": settings.links,
        "pair": settings.pairs,
        "input": settings.inputs,
    }
    watched = [(kind, name) for kind, names in groups.items() for name in names]
    covered = Period.of(history, since, until, args.subject or None, watched, works)
    if args.subject and not covered.totals:
        refuse_unknown(args.subject, {name for _, name in watched})
    if output:
        subjects = stored_under(args.subject, settings) if args.subject else ()
        page = period_page(settings.name, settings.state_dir, covered, subjects, clock)
        with output_file(output) as file:
            file.write(page.encode())
        if str(output) != STANDARD:
            print(f"Wrote {output}", file=sys.stderr)
    if args.json:
        print_json({"box": settings.name, **covered.json()})
    return 0


def _works(first: str, last: str, clock: WallClock) -> Works:
    try:
        since, until = period_meant(first, last, clock)
    except InputError:
        raise InputError(f"--leave-out: {first} must be before {last}") from None
    assert since and until
    return Works(since, until, note="left out when this report was made")


def _ends(
    args: argparse.Namespace, state_dir: Path, history: History, clock: WallClock
) -> tuple[datetime, datetime]:
    now = datetime.now(UTC)
    since, until = period_meant(args.since, args.until, clock)
    until = min(until or now, now)
    check_period(since, until)
    if flush(state_dir) and (latest := history.totals(now - UNFINISHED, now)):
        # What the box has not finished measuring is outside the period, not unmonitored.
        measured = from_ms(1000 * max(totals.last_s for totals in latest))
        until = min(until, measured) if since is None or since < measured else until
    if since is None:
        since = until - DEFAULT_PERIOD
        if (began := history.began()) and since < began < until:
            since = began
    return since, until
