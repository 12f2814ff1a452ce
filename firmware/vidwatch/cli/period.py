"""Lengths of time and periods, as people type them."""

import argparse
import re
from datetime import UTC, datetime, time, timedelta, tzinfo

from vidwatch.config.document import NOTHING, parse, read_text
from vidwatch.errors import InputError
from vidwatch.report.clock import UTC_CLOCK, WallClock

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


def moment(text: str, zone: tzinfo = UTC) -> datetime | time:
    """A date, a time or both, in that zone unless it says otherwise, or how long ago."""
    now = datetime.now(UTC)
    spelled = re.sub(r"(?<![0-9:.])(?=[0-9]:)", "0", text.strip())  # 8:55
    for word, days in (("today", 0), ("yesterday", 1)):
        spelled = re.sub(
            f"(?i)^{word}", f"{now.astimezone(zone) - timedelta(days):%Y-%m-%d}", spelled
        )
    try:
        if spelled.lower() == "now":
            return now
        if re.match(r"[0-9]{2}:", spelled):
            of_day = time.fromisoformat(spelled)
            return of_day.replace(tzinfo=of_day.tzinfo or zone)
        if re.fullmatch(f"(?:{_PART})+", text):
            found = max(now - timedelta(seconds=length_s(text)), _EARLIEST)
        else:
            found = datetime.fromisoformat(spelled)
            found = found.replace(tzinfo=found.tzinfo or zone).astimezone(UTC)
        if _EARLIEST <= found <= _LATEST:
            return found
    except (ValueError, OverflowError):
        pass
    raise argparse.ArgumentTypeError(
        f"found {text!r}; expected a time from 1970 on, such as 2027-01-05, 2027-01-05T12:00Z, "
        "08:55 or yesterday, or how long ago, such as 2h or 7d"
    )


def checked_moment(text: str) -> str:
    """It is read later, when the zone is known."""
    moment(text)
    return text


def add_local_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--local", action="store_true", help="read and show times by the box's local clock, not UTC"
    )


def clock_meant(args: argparse.Namespace) -> WallClock:
    """The local zone is alarms.timezone, or else the machine's."""
    if not args.local:
        return UTC_CLOCK
    try:
        root, _ = parse(args.config, read_text(args.config, strict=False))
    except InputError:
        return WallClock.local(
            None
        )  # the history must stay within reach while the file is half edited
    node, found = root.find(path := ("alarms", "timezone"))
    is_set = found == path and isinstance(node.value, str) and node.value not in NOTHING
    return WallClock.local(str(node.value) if is_set else None)


def period_meant(
    since: str | None, until: str | None, clock: WallClock
) -> tuple[datetime | None, datetime | None]:
    ends = (None if text is None else moment(text, clock.zone) for text in (since, until))
    return period(next(ends), next(ends), datetime.now(UTC))


def add_period_options(parser: argparse.ArgumentParser) -> None:
    kinds = "2027-01-05T12:00, 08:55 or yesterday (UTC unless it has an offset), or 2h or 7d ago"
    parser.add_argument("--since", type=checked_moment, metavar="TIME", help=kinds)
    parser.add_argument("--until", type=checked_moment, metavar="TIME", help="written like --since")
    add_local_option(parser)


def period(
    since: datetime | time | None, until: datetime | time | None, now: datetime
) -> tuple[datetime | None, datetime | None]:
    """A bare time of day is the first after `since`, or else the last before `until` or now."""
    if isinstance(since, time):
        since = _last(since, until if isinstance(until, datetime) else now)
    if isinstance(until, time):
        until = _last(until, since + timedelta(days=1) if since else now)
    check_period(since, until)
    return since, until


def check_period(since: datetime | None, until: datetime | None) -> None:
    if since and until and since >= until:
        raise InputError("the period is empty: --since must be before --until, and before now")


def _last(of_day: time, latest: datetime) -> datetime:
    found = datetime.combine(latest.astimezone(of_day.tzinfo).date(), of_day).astimezone(UTC)
    return found if found <= latest else found - timedelta(days=1)
