import argparse
import sys
import time
from pathlib import Path

from vidwatch.cli.options import add_config_option
from vidwatch.cli.output import add_json_option, print_json
from vidwatch.cli.period import add_local_option, clock_meant
from vidwatch.cli.streams import tell
from vidwatch.config.location import find_state_dir
from vidwatch.daemon.control.client import ask
from vidwatch.errors import VidwatchError, lines_of
from vidwatch.events import State
from vidwatch.report.clock import WallClock
from vidwatch.report.status_json import status_json
from vidwatch.report.terminal import render, wants_colour
from vidwatch.status import BoxStatus

EXIT_CODES = {State.OK: 0, State.WARNING: 1, State.ALARM: 2, State.UNKNOWN: 3}
WATCH_EVERY_S = 1.0
_HOME, _CLEAR_LINE, _CLEAR_BELOW = "\x1b[H", "\x1b[K", "\x1b[J"


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)
    add_json_option(parser)
    add_local_option(parser)
    parser.add_argument(
        "--watch", action="store_true", help="show it each second; with --json, a value a line"
    )


def run(args: argparse.Namespace) -> int:
    clock = clock_meant(args)
    state = _show(args.config, args.json, clock, in_place=args.watch and sys.stdout.isatty())
    while args.watch:
        time.sleep(WATCH_EVERY_S)
        _show(args.config, args.json, clock, in_place=sys.stdout.isatty())
    return EXIT_CODES[state]


def _show(file: Path, as_json: bool, clock: WallClock, in_place: bool) -> State:
    try:
        status = ask(find_state_dir(file), "status")
        text = "" if as_json else render(status, colour=wants_colour(sys.stdout), clock=clock)
    except VidwatchError as error:
        nothing_known = BoxStatus("", State.UNKNOWN, problems=(str(error),))
        status = status_json(nothing_known) | {"name": None, "uptime_s": None}
        text = f"UNKNOWN: {error}" if in_place else ""
        if not in_place:
            tell("vidwatch: " + "\n".join(lines_of(error)))
    if as_json:
        print_json(status)
    elif in_place:
        print(_HOME + (text + "\n").replace("\n", _CLEAR_LINE + "\n"), end=_CLEAR_BELOW)
    elif text:
        print(text)
    sys.stdout.flush()
    return State(status["state"])
