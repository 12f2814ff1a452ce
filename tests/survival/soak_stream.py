"""A real daemon on real FFmpeg senders for an hour, with jitter, bursts and restarts.

python -m tests.survival.soak_stream [MINUTES]

The only alarm allowed is one `no_signal` while a sender restarts, and the only count a sync loss.
"""

import contextlib
import itertools
import random
import statistics
import sys
import tempfile
import time
from pathlib import Path

from tests.support.boxes import Rig
from tests.support.senders import BadNetwork, sending, udp_port
from tests.support.transport import with_sound
from tests.survival.soak_daemons import ALLOWED_GROWTH, usage
from vidwatch.status import errors_in_words

ROUND_S, SETTLE_S, SAMPLE_EVERY_S = 60, 15, 5
CLIP_S = 200  # longer than a sender lives: FFmpeg leaves a late PCR where it loops a file
JITTER_S, LONGEST_STALL_S = 0.08, 0.4
PAUSES_S = (0, 0.5, 3, 8)  # between a sender's death and its start
PASSPHRASE = "passphrase=not-a-real-secret"
# Each restart brings another codec, size and PID.
ENCODERS = (("h264", "160x96", 256), ("mpeg2video", "176x144", 300), ("hevc", "128x96", 400))


class Feed(contextlib.ExitStack):
    """A sender, and the network between it and the box."""

    def __init__(self, rig, scheme, clips):
        super().__init__()
        port, self.name, self._clips = udp_port(), scheme, itertools.cycle(clips)
        self.network = rig.enter_context(BadNetwork(port, JITTER_S, reorders=scheme == "rtp"))
        self.input = {"stream": f"{scheme}://127.0.0.1:{port}"}
        self._url = f"{scheme}://127.0.0.1:{self.network.port}"
        if scheme == "srt":
            self.network.loss_share = 0.005
            self.input["stream"] += f"?mode=listener&latency=1500&{PASSPHRASE}"
            self._url += f"?{PASSPHRASE}"
        rig.enter_context(self)

    def restart(self, pause_s=0):
        self.close()
        time.sleep(pause_s)
        clip, pid = next(self._clips)
        self.enter_context(sending(clip, self._url, "-streamid", f"0:{pid}"))


def clips_in(folder):
    for codec, size, pid in ENCODERS:
        (path := folder / f"{codec}.ts").write_bytes(with_sound(CLIP_S, codec, f"-s {size}"))
        yield path, pid


def run(rig, minutes):
    clips, chance = list(clips_in(rig.folder)), random.Random(0)
    feeds = [Feed(rig, scheme, clips) for scheme in ("udp", "rtp", "srt")]
    box = rig.box("rx", inputs={feed.name: feed.input for feed in feeds})
    line = rig.serial_line(box)
    rig.start()
    box.wait_until(lambda status: all(each["stream"] for each in status["inputs"].values()))
    for feed in feeds:
        feed.restart()
    box.wait_until_ok()
    time.sleep(SAMPLE_EVERY_S)
    logged = len(box.log)
    began_s, read, samples, wrong = time.monotonic(), len(line.changes), [], []
    turns = zip(itertools.cycle(feeds), itertools.cycle(PAUSES_S))
    for number, (feed, pause_s) in enumerate(itertools.islice(turns, round(minutes)), 1):
        feed.restart(pause_s)
        time.sleep(SETTLE_S)
        settled = len(line.changes)
        while time.monotonic() < began_s + number * ROUND_S:
            chance.choice(feeds).network.stall(chance.uniform(0, LONGEST_STALL_S))
            samples.append(usage(box))
            time.sleep(SAMPLE_EVERY_S)
        said, read = line.changes[read:], len(line.changes)
        outage = [f"{word} {feed.name} no_signal unknown" for word in ("RAISE", "CLEAR")]
        if read > settled or not (said == outage or (pause_s < 2 and not said)):
            wrong.append(f"round {number}: {said}")
        print(number, feed.name, f"down {pause_s} s", said, usage(box), flush=True)
    warnings = [text for text in box.log[logged:].splitlines() if "warning raised" in text]
    return wrong + warnings + summed_up(box, samples)


def summed_up(box, samples):
    wrong, quarter = [], len(samples) // 4
    for what, allowed in ALLOWED_GROWTH.items():
        early = statistics.median_low(each[what] for each in samples[quarter : 2 * quarter])
        late = statistics.median_low(each[what] for each in samples[-quarter:])
        print(f"{early} {what} in the second quarter, {late} in the last")
        if late - early > allowed:
            wrong.append(f"grew from {early} to {late} {what}")
    for name, each in box.status()["inputs"].items():
        print(f"{name}: {each['frames']} frames, {each['dropped']} dropped, {each['stream']}")
        if errors := errors_in_words(each["stream"] | {"sync_losses": 0}):
            wrong.append(f"{name}: {errors}")
    return wrong


def main(minutes=60):
    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
        wrong = run(rig, float(minutes))
        print(rig.boxes[0].log if wrong else "")
    print("\n".join(f"WRONG: {each}" for each in wrong) or "all as it should be")
    return bool(wrong)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
