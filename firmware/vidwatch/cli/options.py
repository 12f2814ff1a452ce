"""Options that several commands share."""

import argparse
import math
from pathlib import Path

from vidwatch.config.location import DEFAULT_FILE


def add_config_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-c",
        "--config",
        type=Path,
        default=DEFAULT_FILE,
        metavar="BOX.yaml",
        help=f"the box's file (default: {DEFAULT_FILE})",
    )


def seconds(text: str) -> float:
    value = float(text)
    if not 0 < value < math.inf:
        raise argparse.ArgumentTypeError(f"found {text}; expected a number of seconds above 0")
    return value
