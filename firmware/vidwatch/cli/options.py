"""Options that several commands share."""

import argparse
import getpass
import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from vidwatch.alarms.notes import LONGEST_NAME, LONGEST_NOTE
from vidwatch.cli.period import UNIT_S, length_s
from vidwatch.config.location import DEFAULT_FILE
from vidwatch.daemon.control.client import ask
from vidwatch.errors import InputError
from vidwatch.events import EventType
from vidwatch.text import printable

if TYPE_CHECKING:
    from vidwatch.config.box import BoxSettings


def add_config_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-c",
        "--config",
        type=Path,
        default=DEFAULT_FILE,
        metavar="BOX.yaml",
        help=f"the box's configuration file (default: {DEFAULT_FILE})",
    )


def seconds(text: str) -> float:
    """A number, or a length such as 30m."""
    try:
        value = float(text)
    except ValueError:
        value = length_s(text)
    if not 0 < value < math.inf:
        raise argparse.ArgumentTypeError(f"found {text}; expected a number of seconds above 0")
    return value


def add_scope_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)
    parser.add_argument(
        "subject", nargs="?", metavar="SUBJECT", help="an input, link, pair or peer (default: all)"
    )
    parser.add_argument(
        "--type",
        choices=[each.value for each in EventType],
        metavar="TYPE",
        help="only this fault type, such as freeze",
    )


def add_note_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--note", default="", metavar="TEXT", help="a note to keep in the history")
    parser.add_argument(
        "--by", metavar="NAME", help="the operator (default: the user who is logged in)"
    )


def note_meant(args: argparse.Namespace) -> dict[str, str]:
    said = {"by": _user()[:LONGEST_NAME] if args.by is None else args.by, "note": args.note}
    for key, longest in (("by", LONGEST_NAME), ("note", LONGEST_NOTE)):
        if len(said[key]) > longest:
            raise InputError(f"--{key}: found {len(said[key])} characters; the limit is {longest}")
    return {key: printable(" ".join(text.split())) for key, text in said.items()}


def _user() -> str:
    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):
        return f"user {os.getuid()}"


def add_length_options(
    parser: argparse.ArgumentParser, what: str
) -> argparse._MutuallyExclusiveGroup:
    action = parser.add_mutually_exclusive_group(required=True)
    action.add_argument(
        "--for", dest="for_s", type=length_s, metavar="LENGTH", help="such as 90s, 30m, 2h or 1d"
    )
    action.add_argument("--cancel", action="store_true", help=f"end {what} now")
    return action


def length_meant(args: argparse.Namespace) -> float | None:
    """In seconds, and 0 to cancel."""
    from vidwatch.alarms.handling import MAX_SHELVE_S  # slow to import, and `status` needs none

    if args.for_s is not None and not 0 < args.for_s <= MAX_SHELVE_S:
        raise InputError(f"--for: expected more than 0s and at most {MAX_SHELVE_S // UNIT_S['d']}d")
    return 0.0 if args.cancel else args.for_s and float(args.for_s)


def subjects_meant(state_dir: Path, name: str | None) -> list[str | None]:
    """An input's faults are raised on the links that it ends. None is the whole box."""
    if name is None:
        return [None]
    box = ask(state_dir, "status")
    is_a_part = any(name in box[parts] for parts in ("inputs", "links", "pairs", "peers"))
    if name == box["name"] and not is_a_part:
        return [None]
    return [name, *(link for link, each in box["links"].items() if each["downstream"] == name)]


def configured(
    file: Path | None, kind: Literal["input", "link"], name: str | None
) -> "tuple[BoxSettings, str] | None":
    """For a command on recordings: the box whose settings it takes, and which part of it."""
    if file is None:
        if name is not None:
            raise InputError(f"--{kind} names a part of a box's file; give that file with -c")
        return None
    from vidwatch.config.loader import load  # slow to import, and seldom needed

    box = load(file)
    names = list(box.links if kind == "link" else box.inputs)
    if name is None and len(names) == 1:
        (name,) = names
    if name is None or name not in names:
        known = ", ".join(names) or "none"
        raise InputError(f"{file}: choose one of its {kind}s with --{kind}; it has {known}")
    return box, name
