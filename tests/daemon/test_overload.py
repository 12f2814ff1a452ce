"""A real box that has to share its core with busy processes."""

import contextlib
import os
import subprocess
import sys
import time

import pytest

from tests.support.boxes import Rig, alarms_of

pytestmark = [pytest.mark.slow, pytest.mark.timeout(600)]

BUSY = [sys.executable, "-c", "while True: pass"]
BUSY_PROCESSES, ANOTHER_EVERY_S = 2, 15  # which is longer than an overload takes to be raised


def schedule(box, cores, niceness):
    for thread in map(int, os.listdir(f"/proc/{box.process.pid}/task")):  # noqa: PTH208
        with contextlib.suppress(ProcessLookupError):  # one that answered a command has ended
            os.sched_setaffinity(thread, cores)
            os.setpriority(os.PRIO_PROCESS, thread, niceness)


@contextlib.contextmanager
def overloaded(box):
    """Its threads give way to the busy processes, and a fast core is given more of those."""
    core = {min(os.sched_getaffinity(0))}
    with contextlib.ExitStack() as stack:
        crowd, start_s = [], time.monotonic()

        def is_overloaded(status):
            while len(crowd) < BUSY_PROCESSES + (time.monotonic() - start_s) // ANOTHER_EVERY_S:
                crowd.append(stack.enter_context(subprocess.Popen(BUSY)))
                stack.callback(crowd[-1].kill)
                os.sched_setaffinity(crowd[-1].pid, core)
            return any(alarm["subject"] == "program" for alarm in status["alarms"])

        schedule(box, core, 12)
        # Only root may raise a priority again.
        stack.callback(schedule, box, os.sched_getaffinity(0), 0 if os.geteuid() == 0 else 12)
        yield box.wait_until(is_overloaded)


def test_a_starved_box_sheds_work_warns_and_blames_nothing_on_the_link(tmp_path):
    with Rig(tmp_path) as rig:
        studio = rig.studio(sent=0, received=10)
        _, rx = rig.pair(studio)
        rx.settings["frame_budget"] = {"share": 0.25}
        rig.start()
        rx.wait_until(lambda status: status["links"]["main"]["locked"])
        with overloaded(rx) as status:
            assert status["inputs"]["program"]["shed"][0] == "calibration"
            assert status["state"] == "warning"
            assert not alarms_of(status)
        assert [
            line for line in rx.log.splitlines() if "raised" in line and "overload" not in line
        ] == []
        rx.wait_until(lambda status: not status["inputs"]["program"]["shed"], within_s=300)
        rx.wait_until(lambda status: status["links"]["main"]["locked"] and not status["alarms"])
        studio.fault("received", "freeze")
        rx.wait_for_alarms("main freeze link")
