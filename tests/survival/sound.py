"""A programme's sound along a simulated path, between boxes whose pictures are stand-ins."""

from collections import deque

import numpy as np

from tests.support import sounds
from tests.support.cores import STEP_S, Network
from vidwatch.ports import NoSignal, Withheld
from vidwatch_drivers.sound.pattern import tune

LINK = {"from": "tx/program", "to": "program"}
BLOCK = 1600  # a step at 16 kHz, which is quicker to work on
CHANGES = {
    None: lambda block: block,
    "silence": sounds.gains(0, 0),
    "left dead": sounds.gains(0, 1),
    "dropout": lambda block: block * (np.arange(BLOCK) > BLOCK // 3).astype(np.float32),
    "swap": sounds.swap,
    "quiet": sounds.gains(0.1, 0.1),
    "stall": lambda _: NoSignal("no sound comes"),
    "no card": lambda _: Withheld("no such sound card"),
}


def steps(seed):
    blocks = tune(seed)
    while True:
        five = np.hstack([next(blocks).samples for _ in range(5)])
        yield from np.split(np.ascontiguousarray(five[:, ::3]), 2, axis=1)


class SoundWorld(Network):
    """Each tap has a delay in steps and a change: a key of CHANGES, or "another"."""

    def __init__(self):
        super().__init__()
        self.at_source = None
        self.delays, self.changes, self.picture_delay_s = {}, {}, None
        self._programme, self._another = steps(0), steps(1)
        self._on_the_way = deque([np.zeros((2, BLOCK), np.float32)] * 100, maxlen=100)

    def two_ends(self, delay=4, tx_audio=True, **rx):
        tx = self.box("tx", peers=["rx"], audio=tx_audio)
        rx = self.box("rx", peers=["tx"], links={"main": LINK}, **{"audio": True} | rx)
        self.delays["rx/program"], self.picture_delay_s = delay, delay * STEP_S
        return tx, rx

    def run(self, seconds):
        for _ in range(round(seconds / STEP_S)):
            self._on_the_way.appendleft(CHANGES[self.at_source](next(self._programme)))
            for box in self.boxes.values():
                box.hears = {
                    name: self._heard(f"{box.name}/{name}") for name in box.settings.inputs
                }
            if self.picture_delay_s is not None:
                tx, rx = self.boxes["tx"], self.boxes["rx"]
                rx.monitor().shown_s = ((tx.now_s - self.picture_delay_s, rx.now_s),)
            super().run(STEP_S)

    def run_until(self, holds, within_s):
        for _ in range(round(within_s / STEP_S)):
            self.run(STEP_S)
            if holds():
                return True
        return False

    def _heard(self, tap):
        change, block = self.changes.get(tap), self._on_the_way[self.delays.get(tap, 0)]
        return next(self._another) if change == "another" else CHANGES[change](block)
