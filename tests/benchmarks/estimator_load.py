"""How much of a core an estimator needs: `python -m tests.benchmarks.estimator_load [LINKS]`.

The estimator is a real daemon with CURVE on loopback. Its taps are real sites and side channels in
this process, each with a stand-in monitor that sends 256 kb/s in ten packets a second.
"""

import os
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from tests.support.boxes import Rig
from tests.support.cores import STEP_S, Network
from vidwatch.config.loader import load
from vidwatch.daemon.channel.connections import SideChannel
from vidwatch.daemon.loop import Loop

PACKET_BYTES = 3200
SETTLE_S, MEASURE_S = 10, 20


def cpu_s(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def main(count):
    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
        links = {
            f"l{n}": {"from": f"t{n}/program", "to": f"t{n + 1}/program"} for n in range(count)
        }
        noc, network, loop, taps = rig.box("noc", links=links), Network(), Loop(), []
        for number in range(count + 1):
            box = rig.box(f"t{number}", inputs={"program": {"pattern": "64x64p10"}})
            box.calls(noc)
            box.write()
            tap = network.box(box.name, peers=["noc"])
            tap.monitor().label = "x" * PACKET_BYTES
            take = partial(lambda tap, *message: tap.core.receive(*message, tap.now_s), tap)
            taps.append((tap, SideChannel(load(box.file), loop, time.monotonic, take)))
        noc.start()
        noc.wait_until(lambda status: True)

        def play(seconds):
            due_s = time.monotonic()
            for _ in range(round(seconds / STEP_S)):
                network.now_s += STEP_S
                for tap, channel in taps:  # spread over the step, as real taps are
                    due_s += STEP_S / len(taps)
                    while time.monotonic() < due_s:
                        loop.wait(due_s - time.monotonic())
                    channel.maintain()
                    for message in tap.step():
                        channel.send(*message)
                loop.wait(0)

        play(SETTLE_S)
        before_s = cpu_s(noc.process)
        play(MEASURE_S)
        share = (cpu_s(noc.process) - before_s) / MEASURE_S
        locked = sum(link["locked"] for link in noc.status()["links"].values())
        print(f"{count} links, {locked} locked: {100 * share:.1f} % of a core")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 32)
