"""`make accuracy`: each part prints its figures for the clips in a folder."""

import argparse
import importlib
from pathlib import Path

PARTS = (
    "budget",
    "psnr",
    "alignment",
    "detectors",
    "links",
    "plant",
    "calibration",
    "vqm",
    "pair",
    "sound",
)
VIDEO_SUFFIXES = {".mkv", ".mov", ".mp4", ".mpg", ".nut", ".ts", ".webm", ".y4m"}


def clips_in(folder):
    paths = sorted(folder.iterdir())
    return [path for path in paths if path.suffix in VIDEO_SUFFIXES and "damaged" not in path.name]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--footage", type=Path, help="a folder of clean clips")
    parser.add_argument("parts", nargs="*", help=f"some of: {' '.join(PARTS)}")
    args = parser.parse_args()
    if args.footage is None or not args.footage.is_dir():
        parser.error("name a folder of clean clips: make accuracy FOOTAGE=DIR")
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"no such part: {' '.join(sorted(unknown))}")
    clips = clips_in(args.footage)
    if not clips:
        parser.error(f"{args.footage} holds no video")
    for part in args.parts or PARTS:
        print(f"\n# {part}\n", flush=True)
        importlib.import_module(f"tests.benchmarks.accuracy_{part}").report(clips)


if __name__ == "__main__":
    main()
