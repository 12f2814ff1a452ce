import argparse
import contextlib
import logging
import math
import os
import signal
import sys
import threading

from vidwatch.cli.options import add_config_option, seconds


def configure(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)
    parser.add_argument(
        "--for", dest="for_s", type=seconds, default=math.inf, metavar="S", help="stop after S s"
    )


def run(args: argparse.Namespace) -> int:
    # Signals wait until there is a box to take them; the threads started meanwhile never do.
    signals = {signal.SIGTERM, signal.SIGINT, signal.SIGHUP}
    signal.pthread_sigmask(signal.SIG_BLOCK, signals)
    # Imported late, as numba reads its environment on import and a bad file should fail quickly.
    from vidwatch.config.loader import load
    from vidwatch.daemon.kernels import choose_cache_folder

    settings = load(args.config)
    choose_cache_folder()
    from vidwatch.daemon.box import Box
    from vidwatch.daemon.systemd import log_handler

    logging.basicConfig(level=logging.INFO, handlers=[log_handler()])
    sys.setswitchinterval(0.001)  # a busy service must not hold the GIL for a quarter of a frame
    with contextlib.ExitStack() as resources:
        box = Box(args.config.absolute(), settings, resources)
        for number in signals:
            action = box.reload if number == signal.SIGHUP else box.stop
            signal.signal(number, lambda *_, action=action: action())
        signal.pthread_sigmask(signal.SIG_UNBLOCK, signals)
        box.run(args.for_s)
    if any(thread.name.startswith("input") for thread in threading.enumerate()):
        # One is compiling or hung, and would crash or hold up the interpreter's own exit.
        logging.shutdown()
        os._exit(0)
    return 0
