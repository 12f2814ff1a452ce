"""Two whole boxes, the video between them and their side channel, on a simulated clock.

All that is real in the engine runs here: inputs, cores, wire messages, alarms and the contact.
"""

import itertools
import math
from collections import deque
from datetime import timedelta

from tests.support.cores import EPOCH
from tests.support.links import monitor
from vidwatch.box.core import BoxCore
from vidwatch.box.exchange import Assignment
from vidwatch.config.box import BoxSettings
from vidwatch.config.outputs import OutputSettings
from vidwatch.daemon.channel.sockets import QUEUED_MESSAGES

INPUT = "program"
CONTACT = OutputSettings(gpio=17)
CLOCK_WRAPS_S = 2**32 / 1000  # in a feature packet


class Line:
    """One direction of a TCP connection: in order, and lossless until its queue is full."""

    def __init__(self, chance):
        self._chance = chance
        self._queue = deque()
        self._free_s = 0.0
        self.carried_bytes = 0
        self.mend()

    def mend(self):
        self.delay_s, self.jitter_s, self.loss = 0.0, 0.0, 0.0
        self.bytes_a_second = math.inf
        self.is_cut = self.is_held = False

    def drop(self):
        self._queue.clear()

    def send(self, message, now_s):
        if not self.is_cut and len(self._queue) < QUEUED_MESSAGES:
            delay_s = self.delay_s + self.jitter_s * self._chance.random()
            while self._chance.random() < self.loss:
                delay_s = 2 * delay_s + 0.2  # it is sent again, and holds up all behind it
            self._queue.append((now_s + delay_s, message))

    def arrivals(self, now_s):
        while self._queue and not self.is_held:
            due_s, message = self._queue[0]
            through_s = max(due_s, self._free_s) + len(message) / self.bytes_a_second
            if through_s > now_s:
                return
            self._queue.popleft()
            self._free_s = through_s
            self.carried_bytes += len(message)
            yield message


class SimulatedBox:
    """`clock_s` and `number` are where its clock and its frame counter start."""

    def __init__(self, name, peer, *, clock_s=0.0, number=0, seed=0, **settings):
        self.name, self.peer = name, peer
        self.is_running = self.has_cable = True
        self.gets_a_turn = itertools.repeat(True)
        self.changes = []
        self.settings = BoxSettings(
            name=name,
            inputs={INPUT: {"pattern": "64x64p10"}},
            peers={peer: {}},
            outputs=[CONTACT],
            **settings,
        )
        self.now_s, self._seed = clock_s, seed
        self._number = self._first_number = number
        self._start()

    @property
    def status(self):
        return self.core.status(self.now_s)

    def restart(self):
        self._number, self._seed = self._first_number, self._seed + 1000
        self._start()

    def sleep(self, seconds, frames):
        self.now_s += seconds
        self._number += frames

    def step(self, period_s, picture, incoming):
        """`picture` makes a frame of a number and a time. Returns the messages for the peer."""
        self.now_s += period_s
        self._number += self.has_cable  # a device counts the frames that it saw
        if not (self.is_running and next(self.gets_a_turn)):
            return []
        core, at, now_s = self.core, self.input, self.now_s
        for message in incoming:
            core.receive(self.peer, message, now_s)
        for _, command in core.take_commands():
            at.obey(command, now_s)
        if self.has_cable:
            packets = at.process(picture(self._number, now_s), now_s)
        else:
            packets = at.miss("no cable", now_s)
        core.observe(INPUT, at.report(now_s))
        for packet in packets:
            core.publish(INPUT, packet, now_s)
        core.tick(now_s)
        wall = EPOCH + timedelta(seconds=now_s)
        self.changes += core.judge(now_s, wall)
        self.is_healthy = core.panels(self.status, now_s, wall)[CONTACT.name].is_healthy
        return core.take_messages()

    def _start(self):
        self.is_healthy = False  # its contact
        self.core = BoxCore(self.settings, self.now_s, self._seed % 2**16)
        kbps = self.settings.side_channel.kbps
        self.input = monitor(INPUT, kbps=kbps, stream_id=self._seed % 2**32)
        self.input.obey(Assignment(), self.now_s)


class World:
    """`video.advance()` gives the sent picture and the received one."""

    def __init__(self, video, chance, tx=None, rx=None, link=None):
        self.video, self.chance = video, chance
        self.now_s = 0.0
        main = {"from": f"tx/{INPUT}", "to": INPUT, **(link or {})}
        self.tx = SimulatedBox("tx", "rx", **tx or {})
        self.rx = SimulatedBox("rx", "tx", links={"main": main}, **rx or {})
        self.lines = self.down, self.up = Line(chance), Line(chance)

    def run(self, seconds):
        period_s = 1 / self.video.fps
        ends = (self.tx, self.up, self.down), (self.rx, self.down, self.up)
        for _ in range(round(seconds / period_s)):
            self.now_s += period_s
            for (box, incoming, outgoing), picture in zip(ends, self.video.advance(), strict=True):
                for _, message in box.step(period_s, picture, incoming.arrivals(self.now_s)):
                    outgoing.send(message, self.now_s)

    def run_until(self, holds, within_s):
        """The seconds that it took, or None."""
        began_s = self.now_s
        while not holds():
            if self.now_s - began_s > within_s:
                return None
            self.run(1)
        return self.now_s - began_s


def before_the_wraps(frames, clock_s):
    """Settings of a World whose counters wrap round after so many frames and seconds.

    Frame 2**32 also wraps the 16 bits that seed a calibration sample. The seeds are the last
    stream number and the last channel.
    """
    return {
        "tx": {"clock_s": CLOCK_WRAPS_S - clock_s, "number": 2**32 - frames, "seed": 2**32 - 1},
        "rx": {"clock_s": 1e9, "number": 2**31 - frames, "seed": 2**16 - 2},
    }
