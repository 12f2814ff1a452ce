import argparse
import contextlib
import logging
import math
import os
import signal
import sys
import threading
from collections.abc import Callable

from vidwatch.cli.options import add_config_option, seconds


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)
    parser.add_argument(
        "--for",
        dest="for_s",
        type=seconds,
        default=math.inf,
        metavar="S",
        help="stop after watching for S seconds",
    )


def run(args: argparse.Namespace) -> int:
    reload_asked = threading.Event()
    _on_signals(stop=sys.exit, reload=reload_asked.set)
    # Imported late: signals come first, and numba reads its environment on import.
    from vidwatch.config.loader import load
    from vidwatch.daemon.kernels import choose_cache_folder

    settings = load(args.config)
    choose_cache_folder()
    from vidwatch.daemon.main import Daemon
    from vidwatch.daemon.systemd import log_handler

    logging.basicConfig(level=logging.INFO, handlers=[log_handler()])
    sys.setswitchinterval(0.001)  # a busy service must not hold the GIL for a quarter of a frame
    with contextlib.ExitStack() as resources:
        box = Daemon(args.config.absolute(), settings, resources)
        _on_signals(stop=box.stop, reload=box.reload)
        if reload_asked.is_set():
            box.reload()
        box.run(args.for_s)
    if any(worker.is_alive() for worker in box.workers.inputs.values()):
        # It is compiling or hung, and could crash or hold up the interpreter's own exit.
        logging.shutdown()
        os._exit(0)
    return 0


def _on_signals(stop: Callable[[], None], reload: Callable[[], None]) -> None:
    signal.signal(signal.SIGTERM, lambda *_: stop())
    signal.signal(signal.SIGINT, lambda *_: stop())
    signal.signal(signal.SIGHUP, lambda *_: reload())
