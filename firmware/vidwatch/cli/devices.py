"""`vidwatch devices`: what is plugged in, and the state of its signal; or a stream's services."""

import argparse
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path

from vidwatch.cli.output import add_json_option, print_json
from vidwatch.errors import InputError
from vidwatch.stream_url import stream_url
from vidwatch_drivers.capture.camera import cameras
from vidwatch_drivers.capture.found import Found, as_yaml
from vidwatch_drivers.capture.network.survey import services_on
from vidwatch_drivers.capture.sound.cards import card_of_bridge, card_of_node
from vidwatch_drivers.capture.v4l2.survey import survey

NONE_FOUND = "No capture device was found; docs/reference/inputs.md says what to check."


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("url", nargs="?", metavar="URL", help="list this stream's services instead")
    parser.add_argument("--interface", metavar="NAME", help="where to receive it, such as eth1")
    add_json_option(parser)


def run(args: argparse.Namespace) -> int:
    if args.url is not None:
        return _list_services(args)
    if args.interface:
        raise InputError("--interface goes with a stream's URL")
    devices = plugged_in()
    if args.json:
        print_json([asdict(device) for device in devices])
    else:
        print("\n\n".join(map(_describe, devices)) or NONE_FOUND)
    return 0


def plugged_in() -> list[Found]:
    return [_with_sound(each) for each in survey()] + cameras()


def _with_sound(device: Found) -> Found:
    if not device.settings or device.node is None:
        return device
    card = card_of_bridge() if "hdmi" in device.settings else card_of_node(Path(device.node))
    return (
        replace(device, sound=card, settings=device.settings | {"audio": True}) if card else device
    )


def _list_services(args: argparse.Namespace) -> int:
    try:
        url = stream_url(args.url)
    except ValueError as error:
        raise InputError(str(error)) from None
    services = services_on(url, args.interface)
    if args.json:
        print_json([asdict(service) for service in services])
        return 0
    blocks = []
    for each in services:
        rows = {"signal": each.signal, "video": each.video, "audio": ", ".join(each.audio)}
        rows["in box.yaml"] = as_yaml(each.settings) if each.video else None
        blocks.append(_block(f"Service {each.service}: {each.name or 'no name'}", rows))
    print("\n\n".join(blocks))
    return 0


def _describe(device: Found) -> str:
    rows = {
        "node": device.node,
        "signal": device.signal,
        "mode": device.mode,
        "rates": " ".join(f"{rate:g}" for rate in device.rates),
        "pixel formats": " ".join(device.pixel_formats),
        "connectors": ", ".join(f"{index} {name}" for index, name in enumerate(device.connectors)),
        "sound": device.sound or (device.settings and "no sound card belongs to it"),
        "in box.yaml": device.settings and device.yaml,
    }
    return _block(device.name, rows)


def _block(title: str, rows: Mapping[str, object]) -> str:
    return "\n".join([title, *(f"  {key:<15}{text}" for key, text in rows.items() if text)])
