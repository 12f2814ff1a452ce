"""How slow work shares the interpreter with the frames."""

import contextlib
import os
import sys
import threading
import time

# Only a little: a thread that is starved while it holds the GIL holds up the frames too.
BACKGROUND_NICENESS = 5
# Python hands the GIL over only after 5 ms, and a frame asks for it some twenty times.
WORK_S, REST_S = 0.0003, 0.0001


def give_way() -> None:
    if sys.platform == "linux":  # where each thread has a priority of its own
        thread = threading.get_native_id()
        with contextlib.suppress(OSError):
            niceness = os.getpriority(os.PRIO_PROCESS, thread) + BACKGROUND_NICENESS
            os.setpriority(os.PRIO_PROCESS, thread, niceness)


class Breather:
    """Call it between small steps of a long piece of Python."""

    def __init__(self) -> None:
        self._due_s = 0.0

    def __call__(self) -> None:
        if time.perf_counter() >= self._due_s:
            time.sleep(REST_S)
            self._due_s = time.perf_counter() + WORK_S
