"""`vidwatch init`: a first box.yaml from what is plugged in. It never replaces one."""

import argparse
import json
import os
import socket
from pathlib import Path

from serial.tools.list_ports import comports

from vidwatch.cli.devices import plugged_in
from vidwatch.cli.options import add_config_option
from vidwatch.config.location import DEFAULT_FILE, DEFAULT_STATE_DIR
from vidwatch.config.names import valid_name
from vidwatch.errors import InputError, reason
from vidwatch.files import whole_file
from vidwatch_drivers.capture.found import Found

EXPECTED_DEVICE = Found(
    "No device was found, so the box alarms until this one comes.",
    {"device": "/dev/video0", "audio": True},
)
TEMPLATE = """\
# Run `vidwatch check` after each change. docs/reference/configuration.md has every key.

name: {name}
state_dir: {state_dir}

inputs:
{inputs}

# After an alarm, a peer may ask for a few small stills of what this box saw.
share_pictures: true

# Nothing is driven until you say what is wired where; docs/reference/outputs.md shows how.
# outputs:
{outputs}

# To watch a link, run `vidwatch keygen` on both boxes and give each the other's key.
# On the box where the video is sent:
# listen: 0.0.0.0:7240
# peers:
#   mast: {{key: "MAST'S KEY"}}
# On the box where it arrives:
# peers:
#   studio: {{address: "192.0.2.10:7240", key: "STUDIO'S KEY"}}
# links:
#   main: {{from: studio/program, to: program}}

# A status page, for this box alone to see (reach it with ssh -L):
# http: 127.0.0.1:7241
"""


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)
    parser.add_argument("--name", help="the box's name (default: its host name)")


def run(args: argparse.Namespace) -> int:
    file: Path = args.config
    devices = plugged_in()
    usable = [device for device in devices if device.settings]
    is_installed = file.absolute().parent == DEFAULT_FILE.parent
    text = TEMPLATE.format(
        name=json.dumps(_name(args.name), ensure_ascii=False),
        state_dir=DEFAULT_STATE_DIR if is_installed else "state  # beside this file",
        inputs="\n".join(_input_lines(usable or [EXPECTED_DEVICE])),
        outputs="\n".join(f"#   - {{serial: {port}, protocol: lines}}" for port in _serial_ports()),
    )
    _create(file, text)
    for device in devices:
        print(f"{'Found' if device.settings else 'Left out'} {device.name} ({device.signal}).")
    if not usable:
        print("No usable capture device was found; the file names /dev/video0 for now.")
    print(f"Wrote {file}. Edit it, then run `vidwatch check`.")
    return 0


def _name(given: str | None) -> str:
    try:
        return valid_name(socket.gethostname().partition(".")[0] if given is None else given)
    except ValueError as error:
        raise InputError(f"--name: {error}") from None


def _input_lines(devices: list[Found]) -> list[str]:
    lines = []
    for count, device in enumerate(devices, 1):
        lines.append("  # " + "".join(filter(str.isprintable, device.name)))
        if device.rates and device.signal != "ok":
            rates = ", ".join(f"{rate:g}" for rate in device.rates)
            lines.append(
                f"  # Add the source's own mode, such as mode: {device.mode}p{device.rates[0]:g}"
            )
            lines.append(f"  # The rates that it offers are {rates}.")
        if "audio" in device.settings:
            lines.append("  # Take out `audio` if no sound is wired, or silence will be an alarm.")
        lines.append(f"  program{count if count > 1 else ''}: {device.yaml}")
    return lines


def _serial_ports() -> list[str]:
    """USB adapters, by a name that survives replugging where there is one."""
    stable = {str(link.resolve()): str(link) for link in Path("/dev/serial/by-id").glob("*")}
    ports = [stable.get(port.device, port.device) for port in comports() if port.vid is not None]
    return [json.dumps(port) for port in sorted(ports)] or ["/dev/ttyUSB0"]


def _create(file: Path, text: str) -> None:
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with whole_file(file, replace=False) as draft:
            draft.write(text.encode())
    except (OSError, ValueError) as error:
        if os.path.lexists(file):
            raise InputError(f"{file} exists already, and was left as it is") from None
        raise InputError(f"{file} cannot be made: {reason(error)}") from None
