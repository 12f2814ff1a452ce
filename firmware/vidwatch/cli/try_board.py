"""`vidwatch try-board`: check a real board on its real inputs, and write a result to send."""

import argparse
import contextlib
import importlib.metadata
import json
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import asdict, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TextIO

from vidwatch.cli.devices import NONE_FOUND, plugged_in
from vidwatch.cli.options import add_config_option, seconds
from vidwatch.cli.output import add_json_option, print_json
from vidwatch.cli.output_file import refuse_overwriting
from vidwatch.cli.service_user import become_service_user
from vidwatch.cli.try_outputs import outputs_of_stopped_box, work_each
from vidwatch.config.box import BoxSettings, InputSettings
from vidwatch.config.loader import load
from vidwatch.config.location import DEFAULT_FILE
from vidwatch.config.outputs import OutputSettings
from vidwatch.config.own_files import own_files
from vidwatch.daemon.kernels import compile_kernels
from vidwatch.errors import InputError, VidwatchError
from vidwatch.report.hardware import HARDWARE_EVERY_S, read_hardware
from vidwatch.tools.trial.facts import read_facts
from vidwatch.tools.trial.verdicts import BoardCheck, Mark, judge_heat, judge_input, judge_system

RESULT_VERSION = 1
RESULT_FILE = Path("vidwatch-board.json")


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)
    add_json_option(parser)
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=RESULT_FILE,
        metavar="FILE",
        help=f"the result to send (default: {RESULT_FILE})",
    )
    parser.add_argument(
        "--for",
        dest="for_s",
        type=seconds,
        default=120,
        metavar="S",
        help="seconds to watch the inputs (default: 120)",
    )
    parser.add_argument(
        "--hold",
        type=seconds,
        default=3,
        metavar="S",
        help="seconds for each step of a contact (default: 3)",
    )


def run(args: argparse.Namespace) -> int:
    box = load(args.config) if args.config != DEFAULT_FILE or args.config.exists() else None
    outputs = outputs_of_stopped_box(args.config) if box else []
    refuse_overwriting(args.output, own_files(args.config, box) if box else [])
    try:  # now, while we are still root; an earlier result stays until there is a new one
        file = args.output.open("a")
    except OSError as error:
        raise InputError(f"cannot write {args.output}: {error.strerror}") from None
    with file:
        become_service_user()
        with contextlib.redirect_stdout(sys.stderr):
            checks = _try_inputs(box, args.for_s)
            checks += _try_contacts(outputs, box.name if box else "", args.hold)
        checks.append(judge_system(facts := read_facts()))
        failed = sum(check.result is Mark.FAIL for check in checks)
        result = {
            "result_version": RESULT_VERSION,
            "vidwatch": importlib.metadata.version("vidwatch"),
            "time": datetime.now(UTC).isoformat(timespec="seconds"),
            "for_s": args.for_s,
            "passed": not failed,
            "board": asdict(facts),
            "checks": [asdict(check) for check in checks],
        }
        if args.json:
            print_json(result)
        else:
            for check in checks:
                part = " ".join(filter(None, (check.check.replace("_", " "), check.subject)))
                print(f"{check.result:<11}{part}: {check.detail}")
        _write(file, json.dumps(result, indent=1, allow_nan=False))
    if not args.json:
        print(f"Wrote {args.output}.")
    if failed:
        raise VidwatchError(f"{failed} of {len(checks)} checks failed")
    return 0


def _write(file: TextIO, text: str) -> None:
    with contextlib.suppress(OSError):  # a pipe or a device
        file.truncate(0)
    try:
        with file:
            print(text, file=file)
    except OSError as error:
        raise InputError(f"cannot write {file.name}: {error.strerror}") from None


def _found_inputs() -> dict[str, InputSettings]:
    usable = (device.settings for device in plugged_in() if device.settings)
    return {f"input{n}": InputSettings.model_validate(each) for n, each in enumerate(usable, 1)}


def _try_inputs(box: BoxSettings | None, for_s: float) -> list[BoardCheck]:
    """All at once, as a box has them, so that the heat and the contention are real."""
    inputs = box.inputs if box else _found_inputs()
    if not inputs:
        nothing = BoardCheck("capture", None, Mark.FAIL, NONE_FOUND)
        if box:
            nothing = replace(nothing, result=Mark.UNCHECKED, detail="this box has no input")
        return [nothing, judge_heat([read_hardware()])]
    print("loading the kernels; the first time takes a while to compile")
    compile_kernels("vidwatch.link.warm_up")
    if any(settings.audio for settings in inputs.values()):
        compile_kernels("vidwatch.box.sound.monitor")
    from vidwatch.tools.trial.run import TrialPlan, run_trial

    plan = TrialPlan(for_s, receives=True)
    if box:
        plan = replace(plan, budget=box.frame_budget, side_channel=box.side_channel)
    print(f"watching {', '.join(inputs)} for {for_s:g} s")
    readings = [read_hardware()]
    with ThreadPoolExecutor(len(inputs)) as threads:
        try:
            trials = {name: threads.submit(run_trial, each, plan) for name, each in inputs.items()}
            while wait(trials.values(), HARDWARE_EVERY_S).not_done:
                readings.append(read_hardware())
        finally:
            plan.stop.set()
    checks = [
        check for name, trial in trials.items() for check in judge_input(name, trial.result())
    ]
    return [*checks, judge_heat([*readings, read_hardware()])]


def _try_contacts(outputs: Sequence[OutputSettings], box: str, hold_s: float) -> list[BoardCheck]:
    if not outputs:
        return [BoardCheck("contact", None, Mark.UNCHECKED, "no box's file lists an output")]
    left = "it would switch the programme; `vidwatch try-outputs` works it"
    checks = [
        BoardCheck("contact", output.name, Mark.UNCHECKED, left)
        for output in outputs
        if output.role == "changeover"
    ]
    others = [output for output in outputs if output.role != "changeover"]
    for output, failure in work_each(others, box, hold_s):
        grade, detail = (Mark.FAIL, failure) if failure else _ask_what_was_seen()
        checks.append(BoardCheck("contact", output.name, grade, detail))
    return checks


def _ask_what_was_seen() -> tuple[Mark, str]:
    """The box cannot sense a relay, so only a person can pass one."""
    answer = ""
    if sys.stdin.isatty():
        print(
            "  Did the panel or lamp show each step? [y/n, or Enter if unseen] ", end="", flush=True
        )
        answer = sys.stdin.readline().strip().lower()
    if answer in ("y", "yes"):
        return Mark.PASS, "it accepted its commands, and was seen to follow them"
    if answer in ("n", "no"):
        return Mark.FAIL, "it accepted its commands, but was not seen to move; check the wiring"
    return Mark.UNCHECKED, "it accepted its commands, but nobody confirmed that it moved"
