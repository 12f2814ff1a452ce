"""`vidwatch explain`: replays a stored alarm, with its own settings or those of another file."""

import argparse
import textwrap
from collections import Counter
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path

from vidwatch.cli.options import add_config_option
from vidwatch.cli.output import add_json_option, print_json
from vidwatch.cli.period import add_period_options, clock_meant, period_meant
from vidwatch.cli.stored import flush
from vidwatch.config.box import BoxSettings
from vidwatch.config.loader import load
from vidwatch.config.location import find_state_dir
from vidwatch.errors import InputError
from vidwatch.events import Severity
from vidwatch.flight.explanation import Explanation, explain
from vidwatch.flight.heading import Heading
from vidwatch.flight.recording import FILE_NAME, read_recording
from vidwatch.flight.replay import Raised
from vidwatch.report.clock import WallClock
from vidwatch.report.evidence import folder_of
from vidwatch.report.history import EventFilter, History
from vidwatch.report.records import StoredEvent
from vidwatch.report.text_plot import text_plot
from vidwatch.report.wording import length_text
from vidwatch.text import printable

WIDTH = 88
UNTRIED = "A recording cannot try {}: such settings act before the figures are measured."
NO_TRIAL = "this recording raises nothing even with its own settings, so it cannot try others"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "id", nargs="?", metavar="ID", help="from `vidwatch events`, or the path of a recording"
    )
    parser.add_argument(
        "--with", dest="other", type=Path, metavar="OTHER.yaml", help="try this file's settings"
    )
    add_config_option(parser)
    add_period_options(parser)
    add_json_option(parser)


def run(args: argparse.Namespace) -> int:
    if (args.id is None) == (args.since is None and args.until is None):
        raise InputError("give either an alarm's ID, which `vidwatch events` shows, or --since")
    other, clock = load(args.other) if args.other else None, clock_meant(args)
    if args.id is None:
        return _explain_period(args, other, clock)
    number, file = _find(args.id, args.config)
    found = _explained(file, other)
    if args.json:
        print_json({"id": number, **found.json()})
    else:
        print("\n".join(map(printable, _story(found, args.other, clock))))
    return 0


def _explained(file: Path, other: BoxSettings | None, *, with_figures: bool = True) -> Explanation:
    found = explain(recording := read_recording(file), other, with_figures=with_figures)
    # Else a gap in the recording would pass for what the other file does.
    if found.tried and not found.events and not explain(recording, with_figures=False).events:
        raise InputError(NO_TRIAL)
    return found


def _find(name: str, config: Path) -> tuple[int | None, Path]:
    if not (name.isascii() and name.isdecimal()):
        if not (path := Path(name)).exists():
            raise InputError(
                f"found {name!r}; expected an ID from `vidwatch events`, or a recording"
            )
        return None, path / FILE_NAME if path.is_dir() else path
    state_dir = find_state_dir(config)
    events = History(state_dir).events(EventFilter(id=int(name))) if len(name) < 18 else []
    if not events:
        raise InputError(f"the history has no event {name[:20]}; `vidwatch events` lists them")
    return events[0].id, _recording_of(events[0], state_dir)


def _recording_of(event: StoredEvent, state_dir: Path) -> Path:
    folder = folder_of(state_dir, event)
    if folder and (folder / FILE_NAME).exists():
        return folder / FILE_NAME
    if event.severity is not Severity.ALARM:
        raise InputError(f"event {event.id} is a warning, and only alarms keep a recording")
    raise InputError(
        f"alarm {event.id} has no recording: it is only seconds old, an earlier release raised it, "
        "or history.evidence_mb had no room for it"
    )


def _story(found: Explanation, other: Path | None, clock: WallClock) -> Iterator[str]:
    was = found.heading
    yield f"Recorded: {_event(was, found.recorded, clock)}"
    yield from [f"  {was.detail}"] * bool(was.detail)
    yield ""
    for sentence in found.words:
        yield from textwrap.wrap(sentence, WIDTH)
    for trace in found.traces:
        yield ""
        yield from text_plot(trace, None if was.end_s is None else was.end_s - was.start_s)
    yield ""
    if other:
        changes = ", ".join(found.tried) or "nothing that can be tried on this alarm"
        yield from textwrap.wrap(f"{other} changes {changes}.", WIDTH)
        if found.untried:
            yield from textwrap.wrap(UNTRIED.format(", ".join(found.untried)), WIDTH)
        yield "With it, the box would have raised" + (":" if found.events else " nothing.")
    elif found.is_same:
        yield "The replay raises the same alarm:"
    else:
        yield f"The replay differs from what release {was.release} did. It raises" + (
            ":" if found.events else " nothing."
        )
    yield from (f"  {_event(was, each, clock)}" for each in found.events)


def _event(heading: Heading, event: Raised, clock: WallClock) -> str:
    start = heading.since + timedelta(seconds=event.start_s - heading.start_s)
    lasted = "not over" if event.end_s is None else length_text(event.end_s - event.start_s)
    what = f"{event.severity}, {event.type} on {heading.subject}, origin {event.origin}"
    return f"{what}, {clock.text(start)}, {lasted}"


def _explain_period(args: argparse.Namespace, other: BoxSettings | None, clock: WallClock) -> int:
    since, until = period_meant(args.since, args.until, clock)
    flush(state_dir := find_state_dir(args.config))
    told: list[dict[str, object]] = []
    events: list[object] = []
    untried: dict[str, None] = {}
    outcomes: Counter[str] = Counter()
    for event in History(state_dir).each_event(EventFilter(since, until, severity=Severity.ALARM)):
        try:
            found = _explained(_recording_of(event, state_dir), other, with_figures=False)
        except InputError as error:
            outcome, more = "not replayed", str(error)
            entry: dict[str, object] = {"events": None, "why": more}
        else:
            raised = [f"{each.severity} {each.type} {each.origin}" for each in found.events]
            outcome = "same" if found.is_same else "changed" if raised else "not raised"
            more, entry = ", ".join(raised) * (not found.is_same), {"events": found.events_json()}
            events += found.events_json()
            untried |= dict.fromkeys(found.untried)
        outcomes[outcome] += 1
        told.append({"id": event.id, "recorded": event.json(), "outcome": outcome, **entry})
        if not args.json:
            what = f"{event.subject} {event.type} {event.origin}"
            what = f"{event.id:>6}  {clock.text(event.start)}  {what}"
            print(printable(f"{what}: {outcome}" + f" ({more})" * bool(more)), flush=True)
    if args.json:
        print_json({"alarms": told, "events": events, "untried": list(untried)})
    elif not told:
        print("No alarms in this period.")
    else:
        print(
            f"\nOf {len(told)}: " + ", ".join(f"{n} {name}" for name, n in outcomes.items()) + "."
        )
        if untried:
            print(textwrap.fill(UNTRIED.format(", ".join(untried)), WIDTH))
        if other:
            print("Only alarms are recorded, so what stricter settings would add is not known.")
    return 0
