"""`vidwatch devices`: what is plugged in, and the state of its signal."""

import argparse
from dataclasses import asdict

from vidwatch.cli.output import add_json_option, print_json
from vidwatch_drivers.capture.camera import cameras
from vidwatch_drivers.capture.found import Found
from vidwatch_drivers.capture.v4l2.survey import survey

NONE_FOUND = "No capture device was found; docs/inputs.md says what to check."


def configure(parser: argparse.ArgumentParser) -> None:
    add_json_option(parser)


def run(args: argparse.Namespace) -> int:
    devices = plugged_in()
    if args.json:
        print_json([asdict(device) for device in devices])
    else:
        print("\n\n".join(map(_describe, devices)) or NONE_FOUND)
    return 0


def plugged_in() -> list[Found]:
    return survey() + cameras()


def _describe(device: Found) -> str:
    rows = {
        "node": device.node,
        "signal": device.signal,
        "mode": device.mode,
        "rates": " ".join(f"{rate:g}" for rate in device.rates),
        "pixel formats": " ".join(device.pixel_formats),
        "connectors": ", ".join(f"{index} {name}" for index, name in enumerate(device.connectors)),
        "in box.yaml": device.settings and device.yaml,
    }
    return "\n".join([device.name, *(f"  {key:<15}{text}" for key, text in rows.items() if text)])
