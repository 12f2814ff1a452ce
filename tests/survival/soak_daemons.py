"""Two real daemons, with a fault every two minutes. Their use of the machine stays flat.

python -m tests.survival.soak_daemons [MINUTES]
"""

import contextlib
import itertools
import statistics
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from tests.support.boxes import Rig, eventually
from tests.support.fleet import fetch, free_port
from tests.support.relay import Relay

ROUND_S = 120
SAMPLE_EVERY_S = 5
ALLOWED_GROWTH = {"MiB": 8, "threads": 0, "descriptors": 1}


def usage(box):
    process = Path(f"/proc/{box.process.pid}")
    resident_kib = int((process / "status").read_text().partition("VmRSS:")[2].split()[0])
    return {
        "MiB": round(resident_kib / 1024, 1),
        "threads": len(list((process / "task").iterdir())),
        "descriptors": len(list((process / "fd").iterdir())),
    }


class Soak:
    def __init__(self, rig):
        self.video = rig.studio(sent=0, received=10)
        self.tx, self.rx = rig.pair(self.video)
        self.relay = rig.enter_context(contextlib.closing(Relay(self.tx.settings["listen"])))
        self.rx.calls(self.tx, address=self.relay.address)
        self.line = rig.serial_line(self.rx)
        self.port = free_port()
        self.rx.settings["http"] = f"127.0.0.1:{self.port}"
        self.samples = {self.tx: [], self.rx: []}
        self.met, self.wrong = Counter(), []
        rig.start()
        self.rx.wait_until_ok()
        self._read = len(self.line.changes)

    def run(self, minutes):
        troubles = [self.freeze, self.black, self.unplug, self.swallow, self.reload]
        began_s = time.monotonic()
        rounds = range(1, round(minutes * 60 / ROUND_S) + 1)
        for number, trouble in zip(rounds, itertools.cycle(troubles)):
            expected = []
            try:
                expected = trouble()
                self.rx.wait_until_ok()
            except AssertionError as failure:
                self.wrong.append(f"{trouble.__name__}: {failure}")
            self._rest(began_s + number * ROUND_S)
            said, self._read = self.line.changes[self._read :], len(self.line.changes)
            self.met[trouble.__name__] += 1
            if said != [f"{word} {alarm}" for alarm in expected for word in ("RAISE", "CLEAR")]:
                self.wrong.append(f"{trouble.__name__} in round {number}: {said}")
            print(number, trouble.__name__, said, usage(self.tx), usage(self.rx), flush=True)

    def freeze(self):
        return self._video_fault("freeze", "main freeze link")

    def black(self):
        return self._video_fault("black", "main picture_loss link")

    def unplug(self):
        return self._video_fault("unplugged", "main no_signal link")

    def swallow(self):
        self.relay.swallow()
        self._wait_for("CLEAR tx peer_lost unknown")
        return ["tx peer_lost unknown"]

    def reload(self):
        """With a change, so that the link is built anew."""
        link = self.rx.settings["links"]["main"]
        link["max_delay_s"] = 29 - link.get("max_delay_s", 15)
        self.tx.reload()
        self.rx.reload()
        return []

    def _video_fault(self, kind, alarm):
        self.video.fault("received", kind)
        try:
            self._wait_for(f"RAISE {alarm}")
            time.sleep(3)
        finally:
            self.video.fault("received", None)
        return [alarm]

    def _wait_for(self, change):
        eventually(lambda: change in self.line.changes[self._read :], lambda: f"no {change}", 40)

    def _rest(self, until_s):
        while time.monotonic() < until_s:
            for path in ("/status.json", "/metrics", "/"):
                assert fetch(self.port, path)[0] == 200
            for box, samples in self.samples.items():
                samples.append(usage(box))
            time.sleep(SAMPLE_EVERY_S)

    def report(self):
        """Compares the second quarter, when each fault has been met once, with the last."""
        for box, samples in self.samples.items():
            quarter = len(samples) // 4
            for what, allowed in ALLOWED_GROWTH.items():
                early = statistics.median_low(each[what] for each in samples[quarter : 2 * quarter])
                late = statistics.median_low(each[what] for each in samples[-quarter:])
                print(f"{box.name}: {early} {what} in the second quarter, {late} in the last")
                if late - early > allowed:
                    self.wrong.append(f"{box.name} grew from {early} to {late} {what}")
            video = box.status()["inputs"]["program"]
            overloads = box.log.count("overload") // 2
            print(f"{box.name}: {video['frames']} frames, {video['dropped']} dropped")
            print(f"{box.name}: {len(box.log.splitlines())} log lines, about {overloads} overloads")
        print("faults:", dict(self.met))
        print("\n".join(f"WRONG: {each}" for each in self.wrong) or "all as it should be")


def main(minutes=40):
    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
        soak = Soak(rig)
        soak.run(float(minutes))
        soak.report()
        if soak.wrong:
            print(soak.rx.log)
    return 1 if soak.wrong else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
