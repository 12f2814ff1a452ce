import argparse
import sys
from typing import TYPE_CHECKING

from vidwatch.cli.output import add_json_option, print_json
from vidwatch.config.sources import video_mode
from vidwatch.daemon.kernels import compile_kernels

if TYPE_CHECKING:
    from vidwatch.tools.bench import Costs

MODES = ("720x576i50", "1280x720p50", "1920x1080i50", "1920x1080p50", "3840x2160p25")
NOTES = """
Times are CPU time a frame in ms, without capture. Each input needs a core of its own.
yes: within the default frame budget. sheds: keeps up by giving up some measurements.
no: would drop frames."""


def configure(parser: argparse.ArgumentParser) -> None:
    add_json_option(parser)


def run(args: argparse.Namespace) -> int:
    print("loading the kernels; the first time takes a while to compile", file=sys.stderr)
    compile_kernels("vidwatch.link.warm_up")
    from vidwatch.tools.bench import Sustains, measure

    timed: list[Costs] = []
    for mode in MODES:  # each has more pixels a second than the one before
        if timed and timed[-1].verdict(timed[-1].sending_ms) is Sustains.NO:
            break
        print(f"timing {mode}", file=sys.stderr)
        timed.append(measure(video_mode(mode)))
    if args.json:
        print_json({"formats": {str(costs.format): _json(costs) for costs in timed}})
    else:
        _print_table(timed)
    return 0


def _roles_ms(costs: "Costs") -> dict[str, float]:
    return {
        "sending": costs.sending_ms,
        "receiving": costs.receiving_ms,
        "correcting": costs.receiving_ms + costs.correction_ms,
    }


def _json(costs: "Costs") -> dict[str, object]:
    roles_ms = _roles_ms(costs)
    return {
        "period_ms": 1000 / costs.format.fps,
        "stage_ms": costs.stage_ms,
        "background_ms": costs.background_ms,
        "frame_ms": roles_ms,
        "sustains": {role: costs.verdict(ms) for role, ms in roles_ms.items()},
    }


def _print_table(timed: "list[Costs]") -> None:
    def row(label: str, cells: list[str]) -> None:
        print(f"{label:<20}" + "".join(f"{cell:>14}" for cell in cells))

    row("", [str(costs.format) for costs in timed])
    row("frame period", [f"{1000 / costs.format.fps:.2f}" for costs in timed])
    for role in _roles_ms(timed[0]):
        times_ms = [(costs, _roles_ms(costs)[role]) for costs in timed]
        row(role, [f"{costs.verdict(ms)}, {ms:.2f}" for costs, ms in times_ms])
    print("\nstages of receiving")
    for stage in timed[0].stage_ms:
        row(f"  {stage}", [f"{costs.stage_ms[stage]:.2f}" for costs in timed])
    row("  on another thread", [f"{costs.background_ms:.2f}" for costs in timed])
    print(NOTES)
    if skipped := MODES[len(timed) :]:
        print(f"Not timed, as they need still more: {', '.join(skipped)}.")
