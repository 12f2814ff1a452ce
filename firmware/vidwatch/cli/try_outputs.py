"""`vidwatch try-outputs`: work each contact and LED in turn, for whoever is checking the wiring."""

import argparse
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from datetime import UTC, datetime
from pathlib import Path

from vidwatch.cli.options import add_config_option, seconds
from vidwatch.config.loader import load
from vidwatch.config.outputs import OutputSettings
from vidwatch.daemon.control.client import NotRunning, ask
from vidwatch.daemon.outputs.devices import OutputDevice, by_device
from vidwatch.daemon.outputs.threads import TICK_S
from vidwatch.errors import InputError, VidwatchError
from vidwatch.events import Alarm, EventType, Origin, Severity, State
from vidwatch.ports import Panel, Sink

TEST_FAULT = ("test", EventType.FREEZE, Origin.LINK)
STEPS = {
    "lines": (
        (State.OK, "ALIVE 0"),
        (State.ALARM, f"RAISE {' '.join(TEST_FAULT)}"),
        (State.OK, f"CLEAR {' '.join(TEST_FAULT)}"),
    ),
    "contact": ((State.OK, "healthy: energised"), (State.ALARM, "alarm: released")),
    "changeover": ((State.OK, "leg b: energised"), (State.ALARM, "leg a: released")),
    "led": (
        (State.OK, "healthy: lit, with a wink"),
        (State.WARNING, "warning: slow blink"),
        (State.ALARM, "alarm: fast blink"),
        (State.UNKNOWN, "unknown: double flash"),
    ),
}


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)
    parser.add_argument(
        "--hold", type=seconds, default=3, metavar="S", help="seconds for each step (default: 3)"
    )


def run(args: argparse.Namespace) -> int:
    outputs = outputs_of_stopped_box(args.config)
    if not outputs:
        raise InputError(f"{args.config} lists no outputs; docs/reference/outputs.md shows how")
    trials = work_each(outputs, load(args.config).name, args.hold)
    if failed := sum(failure is not None for _, failure in trials):
        raise VidwatchError(f"{failed} of {len(outputs)} outputs failed")
    print("Every output accepted its commands. Contacts are left in alarm.")
    return 0


def work_each(
    outputs: Sequence[OutputSettings], box: str, hold_s: float
) -> Iterator[tuple[OutputSettings, str | None]]:
    """Gives each output once it has been through its steps, with the reason if it failed."""
    sinks: dict[OutputSettings, Sink] = {}
    with ExitStack() as devices:
        for group in by_device(outputs).values():
            device = devices.enter_context(closing(OutputDevice()))
            sinks.update(zip(group, device.configure(group), strict=True))
        # A board may have kept a relay on. With all released first, only one moves at a time.
        for output in outputs:
            if output.role in ("contact", "changeover"):
                with suppress(OSError):
                    _hold(sinks[output], box, State.ALARM, 0)
        for output in outputs:
            yield output, _work(output, sinks[output], box, hold_s)


def outputs_of_stopped_box(file: Path) -> list[OutputSettings]:
    """Refuses while the box runs: merely opening its port would raise DTR and RTS."""
    settings = load(file)
    try:
        ask(settings.state_dir, "status")
    except NotRunning:
        return list(settings.outputs)
    raise VidwatchError("the box is running and holds its outputs; run systemctl stop vidwatch")


def _work(output: OutputSettings, sink: Sink, box: str, hold_s: float) -> str | None:
    print(output.name)
    try:
        for state, expected in STEPS[output.role]:
            _hold(sink, box, state, 0)  # first, so that no step is announced which then fails
            print(f"  {expected}", flush=True)
            if output.role != "lines" or state is State.ALARM:
                _hold(sink, box, state, hold_s)
    except OSError as error:
        print(f"  FAILED: {error}")
        return str(error)
    finally:
        if output.role == "led":
            sink.close()
        elif output.role == "lines":
            with suppress(OSError):  # after Ctrl-C, too, the panel gets its CLEAR
                _hold(sink, box, State.UNKNOWN, 0)
    return None


def _hold(sink: Sink, box: str, state: State, hold_s: float) -> None:
    end_s = time.monotonic() + hold_s
    while True:
        wall = datetime.now(UTC)
        alarms = (Alarm(*TEST_FAULT, Severity.ALARM, wall),) if state is State.ALARM else ()
        is_on = state is State.OK
        panel = Panel(box, wall, state, alarms, proven=is_on, selects_b=is_on)
        sink.show(panel, time.monotonic())
        if time.monotonic() >= end_s:
            return
        time.sleep(TICK_S)
