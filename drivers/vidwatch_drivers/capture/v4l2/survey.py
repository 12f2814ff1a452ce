"""What is plugged in, found without changing anything, so it is safe beside a running box."""

import contextlib
from pathlib import Path

from vidwatch.ports import NoSignal
from vidwatch_drivers.capture.found import UNTOLD, Found
from vidwatch_drivers.capture.v4l2 import api, formats
from vidwatch_drivers.capture.v4l2.bridge import find_bridges
from vidwatch_drivers.capture.v4l2.lanes import lanes_of
from vidwatch_drivers.capture.v4l2.node import LINUX, Identity, Node, System, explain
from vidwatch_drivers.capture.v4l2.setup import Device
from vidwatch_drivers.capture.v4l2.structs import v4l2_input

# A Pi's codecs and image processors have capture nodes too.
PROCESSORS = ("bcm2835-codec", "bcm2835-isp", "pispbe", "rpivid", "rpi-hevc-dec")


def survey(system: System = LINUX) -> list[Found]:
    bridges = {bridge.video: index for index, bridge in enumerate(find_bridges(system))}
    found = []
    for path in system.find("/dev/video*"):
        try:
            with Node(path, system) as node:
                identity = Identity(node)
            is_input = identity.buffer_type and not identity.needs_pipeline
            if path in bridges or (is_input and identity.driver not in PROCESSORS):
                found.append(_look_at(path, bridges.get(path), system))
        except OSError as error:
            found.append(Found(path.name, {}, explain(path, error), str(path)))
        except NoSignal as error:
            found.append(Found(path.name, {}, str(error), str(path)))
    return sorted(found, key=lambda each: "hdmi" not in each.settings)


def _look_at(path: Path, bridge: int | None, system: System) -> Found:
    with contextlib.ExitStack() as stack:
        device = Device(path, system, stack)
        try:
            timings = device.receiver.detect()
            if timings and device.bridge:
                lanes_of(device.bridge, system).refuse_excess(timings)
            signal, mode = ("ok", str(timings)) if timings else (UNTOLD, None)
        except NoSignal as error:
            signal, mode = str(error), None
        if bridge is not None and device.bridge:
            name = f"{device.bridge.name}, {lanes_of(device.bridge, system).count} lanes"
            return Found(name, {"hdmi": bridge}, signal, str(path), mode, ("UYVY",))
        node = device.node
        codes = formats.offered_codes(node, device.buffer_type)
        now = formats.current_format(node, device.buffer_type)
        size = now.width, now.height
        rates = {rate for code in codes for rate in formats.offered_rates(node, code, *size)}
        inputs = list(node.each(api.VIDIOC_ENUMINPUT, lambda index: v4l2_input(index=index)))
        settings: dict[str, str | int] = {"device": str(_stable_path(path, system))}
        if len(inputs) > 1:
            settings["connector"] = device.connector
        return Found(
            device.identity.card,
            settings,
            signal,
            str(path),
            mode or (f"{now.width}x{now.height}" if signal == UNTOLD else None),
            tuple(codes),
            tuple(round(float(rate), 2) for rate in sorted(rates, reverse=True)),
            tuple(each.name.decode(errors="replace") for each in inputs if inputs[1:]),
        )


def _stable_path(path: Path, system: System) -> Path:
    """Twin grabbers with no serial number share one by-id name, so several go by their ports."""
    number = system.device_number(path)
    ports = {system.device_number(link) for link in system.find("/dev/v4l/by-path/*usb*-index0")}
    for folder in ("by-path", "by-id") if len(ports) > 1 else ("by-id", "by-path"):
        for link in system.find(f"/dev/v4l/{folder}/*"):
            if system.device_number(link) == number:
                return link
    return path
