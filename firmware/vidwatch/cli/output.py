"""How commands print: strict JSON, progress and lists of events."""

import argparse
import json
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

from vidwatch.events import Event

Item = TypeVar("Item")


def add_json_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON value")


def print_json(value: object) -> None:
    print(json.dumps(value, allow_nan=False))


def with_progress(frames: Iterable[Item], label: str, total: int | None = None) -> Iterator[Item]:
    """Count frames on standard error: in place on a terminal, else a line every 10 s."""
    on_terminal = sys.stderr.isatty()
    interval_s = 0.25 if on_terminal else 10
    due_s = time.monotonic() + interval_s
    try:
        for count, frame in enumerate(frames, 1):
            yield frame
            if time.monotonic() >= due_s:
                due_s = time.monotonic() + interval_s
                line = f"{label}: frame {count}" + (f" of about {total}" if total else "")
                print(line, end="\r" if on_terminal else "\n", file=sys.stderr, flush=True)
    finally:
        if on_terminal:
            print("\x1b[K", end="", file=sys.stderr, flush=True)


def event_json(event: Event) -> dict[str, object]:
    return {
        "type": event.type,
        "origin": event.origin,
        "first_frame": event.first_frame,
        "last_frame": event.last_frame,
    } | ({"missing_s": round(event.missing_s, 3)} if event.missing_s else {})


def print_events(events: Sequence[Event], fps: float) -> None:
    if not events:
        print("No events.")
    for event in events:
        span = f"frames {event.first_frame} to {event.last_frame}"
        seconds = f"{event.first_frame / fps:.2f} to {(event.last_frame + 1) / fps:.2f} s"
        print(f"{event.type:<13}{event.origin:<8}{span} ({seconds})  {event.detail}".rstrip())
