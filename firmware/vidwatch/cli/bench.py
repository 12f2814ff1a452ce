import argparse
import sys
from dataclasses import asdict
from typing import TYPE_CHECKING

from vidwatch.cli.options import add_config_option
from vidwatch.cli.output import add_json_option, print_json
from vidwatch.cli.service_user import become_service_user
from vidwatch.config.loader import load
from vidwatch.config.location import DEFAULT_FILE
from vidwatch.config.sources import video_mode
from vidwatch.daemon.kernels import compile_kernels
from vidwatch.errors import InputError, VidwatchError

if TYPE_CHECKING:
    from vidwatch.tools.bench import Costs

MODES = ("720x576i50", "1280x720p50", "1920x1080i50", "1920x1080p50", "3840x2160p25")
NOTES = """
Times are CPU time a frame in ms, {} capture. Each input needs a core of its own.
yes: within the default frame budget. sheds: keeps up by giving up some measurements.
no: would drop frames."""


def configure(parser: argparse.ArgumentParser) -> None:
    add_json_option(parser)
    parser.add_argument(
        "--capture", action="store_true", help="time the box's own inputs, with real capture"
    )
    add_config_option(parser)


def run(args: argparse.Namespace) -> int:
    if args.config != DEFAULT_FILE and not args.capture:
        print(f"{args.config} is read only with --capture", file=sys.stderr)
    inputs = load(args.config).inputs if args.capture else {}
    if args.capture and not inputs:
        raise InputError(f"--capture: {args.config} lists no inputs")
    become_service_user()
    print("loading the kernels; the first time takes a while to compile", file=sys.stderr)
    compile_kernels("vidwatch.link.warm_up")
    from vidwatch.tools.bench import Sustains, measure, measure_input

    timed: dict[str, Costs] = {}
    failures: list[VidwatchError] = []
    for name in inputs or MODES:  # each mode has more pixels a second than the one before
        print(f"timing {name}", file=sys.stderr)
        try:
            costs = measure_input(name, inputs[name]) if inputs else measure(video_mode(name))
        except VidwatchError as error:  # the others are still worth having
            failures.append(error)
            continue
        timed[name] = costs
        if not inputs and costs.verdict(costs.sending_ms) is Sustains.NO:
            break
    if timed and args.json:
        print_json({"inputs" if inputs else "formats": {k: _json(v) for k, v in timed.items()}})
    elif timed:
        _print_table(list(timed.values()), list(timed) if inputs else [])
        if not inputs and (skipped := MODES[len(timed) :]):
            print(f"Not timed, as they need still more: {', '.join(skipped)}.")
    for earlier in failures[:-1]:
        print(f"vidwatch: {earlier}", file=sys.stderr)
    if failures:
        raise failures[-1]
    return 0


def _roles_ms(costs: "Costs") -> dict[str, float]:
    capture_ms = costs.capture.ms if costs.capture else 0.0
    return {
        "sending": capture_ms + costs.sending_ms,
        "receiving": capture_ms + costs.receiving_ms,
        "correcting": capture_ms + costs.receiving_ms + costs.correction_ms,
    }


def _json(costs: "Costs") -> dict[str, object]:
    roles_ms = _roles_ms(costs)
    return {
        "format": str(costs.format),
        "capture": asdict(costs.capture) if costs.capture else None,
        "period_ms": 1000 / costs.format.fps,
        "stage_ms": costs.stage_ms,
        "background_ms": costs.background_ms,
        "frame_ms": roles_ms,
        "sustains": {role: costs.verdict(ms) for role, ms in roles_ms.items()},
    }


def _print_table(timed: "list[Costs]", inputs: list[str]) -> None:
    def row(label: str, cells: list[str]) -> None:
        print(f"{label:<20}" + "".join(f"{cell:>14}" for cell in cells))

    if inputs:
        row("", inputs)
    row("", [str(costs.format) for costs in timed])
    row("frame period", [f"{1000 / costs.format.fps:.2f}" for costs in timed])
    for role in _roles_ms(timed[0]):
        times_ms = [(costs, _roles_ms(costs)[role]) for costs in timed]
        row(role, [f"{costs.verdict(ms)}, {ms:.2f}" for costs, ms in times_ms])
    captures = [costs.capture for costs in timed if costs.capture]
    if captures:
        row("frames dropped", [str(capture.dropped) for capture in captures])
    print("\nstages of receiving")
    if captures:
        row("  capture", [f"{capture.ms:.2f}" for capture in captures])
    for stage in timed[0].stage_ms:
        row(f"  {stage}", [f"{costs.stage_ms[stage]:.2f}" for costs in timed])
    row("  on another thread", [f"{costs.background_ms:.2f}" for costs in timed])
    print(NOTES.format("with" if captures else "without"))
    for name, capture in zip(inputs, captures, strict=True):
        if capture.buffers:
            print(f"The buffers of {name}: {capture.buffers}.")
