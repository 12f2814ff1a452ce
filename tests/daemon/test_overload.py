"""A real box that has to share its core with busy processes."""

import contextlib
import os
import subprocess
import sys

import pytest

from tests.support.boxes import Rig, alarms_of

pytestmark = [pytest.mark.slow, pytest.mark.timeout(600)]

BUSY_PROCESSES = 2


@contextlib.contextmanager
def crowded(box):
    """Its threads give way to the busy processes, so that even a fast core is too little."""
    core = {min(os.sched_getaffinity(0))}
    threads = [int(name) for name in os.listdir(f"/proc/{box.process.pid}/task")]  # noqa: PTH208
    with contextlib.ExitStack() as stack:
        for _ in range(BUSY_PROCESSES):
            busy = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
            stack.callback(busy.kill)
            os.sched_setaffinity(busy.pid, core)
        for thread in threads:
            with contextlib.suppress(ProcessLookupError):  # one that answered a command has ended
                os.sched_setaffinity(thread, core)
                stack.callback(os.sched_setaffinity, thread, os.sched_getaffinity(0))
                if os.geteuid() == 0:  # nobody else may raise it again
                    stack.callback(os.setpriority, os.PRIO_PROCESS, thread, 0)
                os.setpriority(os.PRIO_PROCESS, thread, 12)
        yield


def test_a_starved_box_sheds_work_warns_and_blames_nothing_on_the_link(tmp_path):
    with Rig(tmp_path) as rig:
        studio = rig.studio(sent=0, received=10)
        _, rx = rig.pair(studio)
        rx.settings["frame_budget"] = {"share": 0.25}
        rig.start()
        rx.wait_until(lambda status: status["links"]["main"]["locked"])
        with crowded(rx):
            status = rx.wait_until(
                lambda status: any(alarm["subject"] == "program" for alarm in status["alarms"])
            )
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
