"""`vidwatch report`: one HTML page on a period, to show to a carrier."""

import argparse
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

from vidwatch.cli.options import add_config_option
from vidwatch.cli.period import add_period_options, check_period
from vidwatch.config.loader import load
from vidwatch.errors import InputError
from vidwatch.files import write_whole
from vidwatch.report.history import History
from vidwatch.report.period_page import period_page

DEFAULT_PERIOD = timedelta(days=30)


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)
    add_period_options(parser)
    parser.add_argument("--subject", metavar="NAME", help="only this link, pair or input")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("vidwatch-report.html"),
        metavar="FILE",
        help="default: vidwatch-report.html; - is standard output",
    )


def run(args: argparse.Namespace) -> int:
    settings = load(args.config)
    history = History(settings.state_dir)
    now = datetime.now(UTC)
    until = min(args.until or now, now)
    check_period(args.since, until)
    since = args.since or until - DEFAULT_PERIOD
    if not args.since and (began := history.began()) and since < began < until:
        since = began
    if args.subject:
        names = {*settings.links, *settings.pairs, *settings.inputs}
        names |= {totals.subject for totals in history.totals(since, until)}
        if args.subject not in names:
            listed = ", ".join(sorted(names))
            raise InputError(f"this box has nothing named {args.subject!r}; it has {listed}")
    page = period_page(settings.name, settings.state_dir, since, until, args.subject)
    _write(args.output, page.encode())
    return 0


def _write(path: Path, page: bytes) -> None:
    if path == Path("-"):
        sys.stdout.buffer.write(page)
        return
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(page)  # a pipe or a device is written to, never replaced
        else:
            write_whole(path.resolve(), page)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    print(f"Wrote {path}", file=sys.stderr)
