"""`make accuracy`: each part prints its figures for the clips in a folder.

Where the folder has clips that are held out of the tuning, the figures are for those.
"""

import argparse
import contextlib
import importlib
import io
import sys
import time
import traceback
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

from tests.benchmarks.footage import HELD_OUT

# The longest first, so that the cores finish together.
PARTS = (
    *("plant", "pair", "sound", "links", "calibration"),
    *("psnr", "detectors", "vqm", "alignment", "budget"),
)
VIDEO_SUFFIXES = {".mkv", ".mov", ".mp4", ".mpg", ".nut", ".ts", ".webm", ".y4m"}


def clips_in(folder):
    paths = sorted(folder.iterdir())
    return [path for path in paths if path.suffix in VIDEO_SUFFIXES and "damaged" not in path.name]


def report(part, clips):
    """`plant` takes its wrong programmes, and some of its hours, from the other clips."""
    held_out = [clip for clip in clips if clip.stem in HELD_OUT]
    module = importlib.import_module(f"tests.benchmarks.accuracy_{part}")
    module.report(clips if part == "plant" else held_out or clips)


def report_at_once(part, clips):
    """It prints for itself, so that another part's failure loses nothing."""
    started_s = time.monotonic()
    with contextlib.redirect_stdout(io.StringIO()) as text:
        report(part, clips)
    minutes = (time.monotonic() - started_s) / 60
    print(f"\n# {part}, in {minutes:.0f} min\n\n{text.getvalue()}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--footage", type=Path, help="a folder of clean clips")
    parser.add_argument("--jobs", type=int, help="parts at a time (default: one a core)")
    parser.add_argument("parts", nargs="*", help=f"some of: {' '.join(PARTS)}")
    args = parser.parse_args()
    if args.footage is None or not args.footage.is_dir():
        parser.error("name a folder of clean clips: make accuracy FOOTAGE=DIR")
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"no such part: {' '.join(sorted(unknown))}")
    clips = clips_in(args.footage)
    if not clips:
        parser.error(f"{args.footage} holds no video")
    if len(args.parts) == 1:
        report(args.parts[0], clips)
        return
    with ProcessPoolExecutor(args.jobs, max_tasks_per_child=1) as pool:
        jobs = {pool.submit(report_at_once, part, clips): part for part in args.parts or PARTS}
        failed = []
        for job in as_completed(jobs):
            if error := job.exception():
                traceback.print_exception(error)
                failed.append(jobs[job])
    if failed:
        sys.exit(f"These parts failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
