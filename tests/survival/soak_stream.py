"""Three real daemons on real FFmpeg senders for an hour, with jitter, bursts and restarts.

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
FPS = 25
OUTAGE = ["RAISE feed no_signal unknown", "CLEAR feed no_signal unknown"]
JITTER_S, LONGEST_STALL_S = 0.08, 0.4
PAUSES_S = (0, 0.5, 3, 8)  # between a sender's death and its start
SRT_LATENCY_S = 1.5
PASSPHRASE = "passphrase=not-a-real-secret"
# Each restart brings another codec, size and PID.
ENCODERS = (("h264", "160x96", 256), ("mpeg2video", "176x144", 300), ("hevc", "128x96", 400))


class Feed(contextlib.ExitStack):
    """A sender, a box, and the network between them."""

    def __init__(self, rig, scheme, clips):
        super().__init__()
        port, self.name, self._clips = udp_port(), scheme, itertools.cycle(clips)
        self.network = rig.enter_context(BadNetwork(port, JITTER_S, reorders=scheme == "rtp"))
        ours, self._url = (f"{scheme}://127.0.0.1:{each}" for each in (port, self.network.port))
        if scheme == "srt":
            self.network.loss_share = 0.005
            ours += f"?mode=listener&latency={1000 * SRT_LATENCY_S:.0f}&{PASSPHRASE}"
            self._url += f"?{PASSPHRASE}"
        self.box = rig.box(scheme, inputs={"feed": {"stream": ours}})
        self.samples, self._line, self._read = [], rig.serial_line(self.box), 0
        rig.enter_context(self)

    def restart(self, pause_s=0):
        loss_share, self.network.loss_share = self.network.loss_share, 0
        time.sleep(SRT_LATENCY_S)  # a dead sender resends nothing, so a last loss would be real
        self.close()
        self.network.loss_share = loss_share
        time.sleep(pause_s)
        clip, pid = next(self._clips)
        self.enter_context(sending(clip, self._url, "-streamid", f"0:{pid}"))

    def news(self):
        """The alarms that have been raised and cleared since it was last asked."""
        said = self._line.changes[self._read :]
        self._read += len(said)
        return said

    def summed_up(self):
        """Returns what was wrong. An overload is the machine's doing, and is only told."""
        wrong, quarter, log = [], len(self.samples) // 4, self.box.log
        for what, allowed in ALLOWED_GROWTH.items():
            values = [each[what] for each in self.samples]
            early, late = map(
                statistics.median_low, (values[quarter : 2 * quarter], values[-quarter:])
            )
            print(f"{self.name}: {early} {what} in the second quarter, {late} in the last")
            if late - early > allowed:
                wrong.append(f"grew from {early} to {late} {what}")
        feed = self.box.status()["inputs"]["feed"]
        warnings = [text for text in log.splitlines() if "warning raised" in text]
        others = [text for text in warnings if "overload" not in text]
        print(f"{self.name}: {feed['frames']} frames, {feed['dropped']} dropped, {feed['stream']}")
        print(f"{self.name}: {len(warnings) - len(others)} overloads")
        wrong += filter(None, [*others, errors_in_words(feed["stream"] | {"sync_losses": 0})])
        return [f"{self.name}: {each}" for each in wrong]


def clips_in(folder):
    for codec, size, pid in ENCODERS:
        options = f"-s {size} -r {FPS} -t {CLIP_S} -q:v 6 -crf 24"
        (path := folder / f"{codec}.ts").write_bytes(with_sound(CLIP_S, codec, options))
        yield path, pid


def run(rig, minutes):
    clips, chance = list(clips_in(rig.folder)), random.Random(0)
    feeds = [Feed(rig, scheme, clips) for scheme in ("udp", "rtp", "srt")]
    rig.start()
    for feed in feeds:
        feed.box.wait_for_alarms("feed no_signal unknown")
    for feed in feeds:
        feed.restart()
    for feed in feeds:
        feed.box.wait_until_ok()
        time.sleep(1)
        feed.news()
    began_s, wrong = time.monotonic(), []
    turns = zip(itertools.cycle(feeds), itertools.cycle(PAUSES_S))
    for number, (feed, pause_s) in enumerate(itertools.islice(turns, round(minutes)), 1):
        feed.restart(pause_s)
        time.sleep(SETTLE_S)
        said = feed.news()
        if not (said == OUTAGE or (pause_s < 2 and not said)):
            wrong.append(f"round {number}, {feed.name} at its restart: {said}")
        while time.monotonic() < began_s + number * ROUND_S:
            for each in feeds:
                each.network.stall(chance.uniform(0, LONGEST_STALL_S))
                each.samples.append(usage(each.box))
            time.sleep(SAMPLE_EVERY_S)
        wrong += [f"round {number}, {each.name}: {news}" for each in feeds if (news := each.news())]
        print(number, feed.name, f"down {pause_s} s", said, usage(feed.box), len(wrong), flush=True)
    return wrong + [text for feed in feeds for text in feed.summed_up()]


def main(minutes=60):
    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
        if wrong := run(rig, float(minutes)):
            print(*(box.log for box in rig.boxes), sep="\n")
    print("\n".join(f"WRONG: {each}" for each in wrong) or "all as it should be")
    return bool(wrong)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
