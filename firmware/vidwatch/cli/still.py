"""`vidwatch still`: save a picture from an input, to see that the right feed is on it."""

import argparse
import base64
import contextlib
import io
import time
from pathlib import Path

from PIL import Image, ImageDraw

from vidwatch.cli.options import add_config_option, seconds
from vidwatch.cli.output_file import output_file, refuse_overwriting
from vidwatch.config.detectors import DetectorSettings
from vidwatch.config.loader import load
from vidwatch.config.names import suggestion
from vidwatch.config.own_files import own_files
from vidwatch.config.sources import SourceSettings
from vidwatch.daemon.control.client import NotRunning, ask
from vidwatch.daemon.sources import make_source
from vidwatch.errors import InputError, VidwatchError
from vidwatch.frame import Frame
from vidwatch.picture.photos import full_photo
from vidwatch.ports import NoSignal, Source

IMAGE_TYPES = {".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG"}
MASK_COLOUR = 255, 0, 255
SETTLING_S = 1.0  # a grabber's first frames are often black, and a camera's badly exposed


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)
    which = parser.add_mutually_exclusive_group()
    which.add_argument(
        "input", nargs="?", metavar="INPUT", help="the input's name, if there are several"
    )
    which.add_argument("--device", type=Path, help="a V4L2 device, in place of a box's input")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="a .png or .jpg (default: INPUT.png)"
    )
    parser.add_argument(
        "--wait",
        type=seconds,
        default=10,
        metavar="S",
        help="seconds to wait for a signal (default: 10)",
    )


def run(args: argparse.Namespace) -> int:
    if args.output and args.output.suffix.lower() not in IMAGE_TYPES:
        raise InputError(f"{args.output}: the name must end in .png or .jpg")
    if args.device:
        output = args.output or Path(f"{args.device.name}.png")
        refuse_overwriting(output, [args.device])
        image = _capture(SourceSettings(device=args.device), args.wait)
    else:
        box = load(args.config)
        name = _chosen(args.input, list(box.inputs))
        output = args.output or Path(f"{name}.png")
        refuse_overwriting(output, own_files(args.config, box))
        try:  # a running box holds the device
            image = _decoded(ask(box.state_dir, "still", input=name))
        except NotRunning:
            image = _capture(box.inputs[name], args.wait)
        image = _with_masks(image, box.inputs[name].detect)
    image.save(encoded := io.BytesIO(), IMAGE_TYPES[output.suffix.lower()], quality=95)
    with output_file(output) as file:
        file.write(encoded.getvalue())
    print(f"Saved {output} ({image.width}x{image.height}).")
    return 0


def _chosen(name: str | None, names: list[str]) -> str:
    if name is None and len(names) == 1:
        return names[0]
    if name is None or name not in names:
        problem = f"there is no input {name}" if name else "name an input"
        raise InputError(f"{problem}; {suggestion(name or '', names)}")
    return name


def _with_masks(image: Image.Image, detect: DetectorSettings) -> Image.Image:
    """What is left out is tinted and outlined, so that one can still see what lies under it."""
    if not detect.has_masks:
        return image
    image = image.convert("RGB")
    pen, (width, height) = ImageDraw.Draw(image, "RGBA"), image.size
    for area in detect.unwatched:
        left, top = round(area.left * width), round(area.top * height)
        corner = max(left, round(area.right * width) - 1), max(top, round(area.bottom * height) - 1)
        pen.rectangle((left, top, *corner), (*MASK_COLOUR, 70), MASK_COLOUR, max(1, height // 270))
    return image


def _decoded(text: str) -> Image.Image:
    return Image.open(io.BytesIO(base64.b64decode(text)))


def _capture(settings: SourceSettings, wait_s: float) -> Image.Image:
    is_live = settings.kind not in ("file", "pattern")
    with contextlib.closing(make_source(settings)) as source:
        try:
            frame = _settled(source, wait_s, SETTLING_S if is_live else 0)
        except NoSignal as error:
            raise VidwatchError(f"no picture came: {error}") from None
        return full_photo(frame, frame.time_s).image()


def _settled(source: Source, wait_s: float, settling_s: float) -> Frame:
    frame = source.read(wait_s)
    settled_s = time.monotonic() + settling_s
    while time.monotonic() < settled_s:
        frame = source.read(wait_s)
    return frame
