"""The `vidwatch` command.

Each command is a module with `configure(parser)` and `run(args) -> int`. Only the chosen one is
imported, so `status` never waits for numba.
"""

import argparse
import importlib
import os
import sys
from collections.abc import Sequence

from vidwatch.cli import streams
from vidwatch.errors import VidwatchError, lines_of

WHERE_THE_MANUAL_IS = (
    "The manual is the folder docs, in the source or, on a box, in /usr/share/doc/vidwatch."
)
COMMANDS = {
    "demo": "watch two boxes catch faults on a link, all on this machine",
    "run": "run the box",
    "check": "validate a box's configuration file",
    "keygen": "make the box's key pair if it has none, and print the public key",
    "status": "show the running box's state, alarms and measurements",
    "events": "list the stored alarms and warnings",
    "report": "write an availability report for a period",
    "explain": "say why a stored alarm was raised, or try other settings on it",
    "support": "write a support bundle, with no passwords or keys",
    "ack": "acknowledge alarms",
    "shelve": "suppress alarms for a set time",
    "opt-out": "start or end an opt-out, in which a link's far end shows its own programme",
    "calibrate": "calibrate a running link now",
    "analyze": "find faults in one video file, with no reference",
    "compare": "report on a source and a received video as two boxes would",
    "pair": "compare two received legs of one programme",
    "shift": "shift a video, wrapping round, for one leg of a pair",
    "train": "train a pair's quality table for your own codecs",
    "bench": "measure which video formats this board can keep up with",
    "devices": "list capture devices and their signal, or a stream's services",
    "still": "save a picture from an input",
    "try-peer": "try to reach a peer, and say why it fails",
    "try-outputs": "test each contact and LED in turn; a changeover switches the programme",
    "try-board": "check this board with its real inputs and contacts, and write a result",
    "init": "write a first box.yaml from what is plugged in",
    "compile": "compile the measuring code now, so that the box starts at once",
    "fail-safe": "put every contact in alarm; systemd runs it when the box stops",
}
EXTRAS = {"av": "video", "gpiod": "gpio", "paho": "mqtt", "pysnmp": "snmp"}
INTERRUPTED = 130
FAILED = 1
STATUS_FAILED = 3  # unknown; from `status`, 1 would mean a warning


def main(argv: Sequence[str] | None = None) -> int:
    # The frame path has its own threads; a pool for small matrices only burns CPU time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    argv = sys.argv[1:] if argv is None else argv
    failed = STATUS_FAILED if argv and argv[0] == "status" else FAILED
    streams.stand_in_for_closed()
    try:
        try:
            return _dispatch(argv)
        finally:
            streams.flush_output()
    except VidwatchError as error:
        return _fail(lines_of(error), failed if error.exit_code == FAILED else error.exit_code)
    except ModuleNotFoundError as error:
        extra = EXTRAS.get((error.name or "").partition(".")[0])
        return _fail([f"{error}; install vidwatch with its [{extra or 'all'}] extra"], failed)
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:  # the reader has gone, as `head` does
        return failed
    except Exception as error:
        if os.environ.get("VIDWATCH_DEBUG"):
            raise
        if isinstance(error, OSError) and error.strerror:
            text = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
        else:
            text = f"{type(error).__name__}: {error} (VIDWATCH_DEBUG=1 shows where)"
        return _fail(lines_of(VidwatchError(text)), failed)


def _dispatch(argv: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="vidwatch", description="A broadcast link monitor.", epilog=WHERE_THE_MANUAL_IS
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if argv and argv[0] == name:
            module = importlib.import_module(f"vidwatch.cli.{name.replace('-', '_')}")
            module.configure(command)
            command.set_defaults(run=module.run)
    args = parser.parse_args(argv)
    if args.version:
        print("vidwatch", importlib.import_module("vidwatch.identity").release())
        return 0
    if "run" not in args:
        parser.print_help(sys.stderr)
        return 2
    return int(args.run(args))


def _fail(lines: list[str], exit_code: int) -> int:
    streams.tell("vidwatch: " + "\n".join(lines))
    return exit_code
