"""Lengths of time and periods, as people type them."""

import argparse
import re
from datetime import UTC, datetime, timedelta

from vidwatch.errors import InputError

UNIT_S = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 7 * 86400}
_PART = r"([0-9]{1,9}(?:\.[0-9]+)?)([smhdw])"
_EARLIEST, _LATEST = datetime(1970, 1, 1, tzinfo=UTC), datetime(3000, 1, 1, tzinfo=UTC)


def length_s(text: str) -> float:
    """From 90s, 30m, 1h30m or 7d. A bare number is seconds."""
    spelled = text + "s" if text[-1:].isdigit() and not re.search("[a-z]", text) else text
    if not re.fullmatch(f"(?:{_PART})+", spelled):
        raise argparse.ArgumentTypeError(
            f"found {text!r}; expected a length such as 90s, 30m or 2h"
        )
    return sum(float(number) * UNIT_S[unit] for number, unit in re.findall(_PART, spelled))


def moment(text: str) -> datetime:
    """A date or a time, in UTC unless it says otherwise, or how long ago."""
    try:
        if re.fullmatch(f"(?:{_PART})+", text):
            found = max(datetime.now(UTC) - timedelta(seconds=length_s(text)), _EARLIEST)
        else:
            found = datetime.fromisoformat(text)
            found = found.astimezone(UTC) if found.tzinfo else found.replace(tzinfo=UTC)
        if _EARLIEST <= found <= _LATEST:
            return found
    except (ValueError, OverflowError):
        pass
    raise argparse.ArgumentTypeError(
        f"found {text!r}; expected a time from 1970 on, such as 2027-01-05 or 2027-01-05T12:00Z, "
        "or how long ago, such as 2h or 7d"
    )


def add_period_options(parser: argparse.ArgumentParser) -> None:
    kinds = "2027-01-05, 2027-01-05T12:00 (UTC unless it has an offset), or 2h or 7d ago"
    parser.add_argument("--since", type=moment, metavar="TIME", help=kinds)
    parser.add_argument("--until", type=moment, metavar="TIME", help="written like --since")


def check_period(since: datetime | None, until: datetime | None) -> None:
    if since and until and since >= until:
        raise InputError("the period is empty: --since must be before --until, and before now")
