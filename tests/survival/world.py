"""Whole boxes, the video between them and their side channel, on a simulated clock.

All that is real in the engine runs here: inputs, cores, wire messages, alarms and the contact.
"""

import itertools
import math
from collections import deque
from dataclasses import replace
from datetime import timedelta

from tests.support.cores import EPOCH
from tests.support.links import monitor
from vidwatch.box.core import BoxCore
from vidwatch.box.exchange import Assignment
from vidwatch.box.reels import Reels
from vidwatch.box.witness import PairWitness
from vidwatch.config.box import BoxSettings
from vidwatch.config.outputs import OutputSettings
from vidwatch.daemon.channel.sockets import QUEUED_MESSAGES
from vidwatch.daemon.evidence.desk import EvidenceDesk
from vidwatch.daemon.pair.runner import STRAIN_S
from vidwatch.daemon.pair.tables import load_table
from vidwatch.pair.legs import LegLook
from vidwatch.pair.live import LivePair
from vidwatch.pair.store import FrameStore
from vidwatch.report.archive import Archive
from vidwatch.report.handling_file import load_handling
from vidwatch.report.history import History

INPUT = "program"
CONTACT = OutputSettings(gpio=17)
PATTERN = {"pattern": "64x64p10"}  # never opened
SLOW_STAGE_S = 1.0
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
    """It is driven as the daemon drives a box.

    `clock_s` and `number` are where its clock and its frame counters start. With a `folder` it
    keeps its history and its alarms' handling there.
    """

    def __init__(self, name, *peers, clock_s=0.0, number=0, seed=0, folder=None, **settings):
        self.name, self.folder = name, folder
        self.is_running = self.has_cable = True
        self.raises_alarms = True  # time is saved on a box that nobody looks at
        self.has_pipes = False  # which number no frame that was lost, and time each on arrival
        self.is_late = self.is_slow = False  # its pipes; its work on frames
        self.gets_a_turn = itertools.repeat(True)
        self.changes = []
        self.now_s, self.wall, self._seed, self._first_number = clock_s, EPOCH, seed, number
        self._written = {
            "inputs": {INPUT: PATTERN},
            "peers": {peer: {} for peer in peers},
            "outputs": [CONTACT],
            "history": {"evidence_mb": 0},
        } | settings
        self.settings = BoxSettings(name=name, **self._written)
        self._archive, self._work_s, self._strained_s = None, 0.0, 0.0
        self._desk, self._reels = None, {}
        self._start()

    @property
    def is_healthy(self):
        return CONTACT.name in self.panels and self.panels[CONTACT.name].is_healthy

    def history(self):
        self._archive.write(self.now_s, at_once=True)
        return History(self.folder)

    def note(self, notes):
        for note in notes:
            self._archive.note(note)

    def restart(self):
        self.stop()
        self._start()

    def stop(self):
        self.panels = {}
        if self._archive:
            self._archive.close(self.now_s)
        if self._desk:
            self._desk.work(is_last=True)
        self._archive = self._desk = None

    def reload(self, **changes):
        old, self._written = self.settings, self._written | changes
        self.settings = BoxSettings(name=self.name, **self._written)
        restarted = (
            list(self.settings.inputs) if self.settings.side_channel != old.side_channel else []
        )
        self._pass_on()
        self._inputs |= {name: self._monitor(name) for name in restarted}
        if self.settings.pairs != old.pairs:
            self._start_pairs()
        self.core.reconfigure(self.settings, self.now_s, restarted)

    def sleep(self, seconds, frames):
        self.now_s += seconds
        self._numbers = {name: number + frames for name, number in self._numbers.items()}

    def step(self, period_s, pictures, incoming):
        """Each input's picture makes a frame of a number and a time, or is None.

        Messages come and go with their peer's name.
        """
        self.now_s += period_s
        self.wall += timedelta(seconds=period_s)
        has_turn = self.is_running and next(self.gets_a_turn)
        for name, picture in pictures.items():
            if picture and self.has_cable and (has_turn or not self.has_pipes):
                self._numbers[name] += 1  # a device counts the frames that it saw
                self._unread[name] += [(picture, self._numbers[name])] * has_turn
        if not has_turn:
            self._strained_s = self.now_s + STRAIN_S
            return []
        for peer, message in incoming:
            self.core.receive(peer, message, self.now_s)
        self._pass_on()
        for name in self._inputs:
            self._read(name)
        self.core.tick(self.now_s)
        if self.raises_alarms:
            self.judge()
        return self.core.take_messages()

    def _pass_on(self):
        for name, command in self.core.take_commands():
            self._inputs[name].obey(command, self.now_s)

    def _read(self, name):
        at, now_s, packets = self._inputs[name], self.now_s, []
        if self.is_late or not self._unread[name]:
            packets = at.miss("no cable", now_s)
        while self._unread[name] and not self.is_late:
            picture, number = self._unread[name].pop(0)
            frame = picture(number, now_s)
            frame = replace(frame, timed_on_arrival=True) if self.has_pipes else frame
            packets += at.process(frame, now_s)
            for key, settings in self.settings.pairs.items():
                leg = (settings.a, settings.b).index(name)
                pair, stores = self._pairs[key]
                look = LegLook.of(at.latest)
                pair.push(leg, stores[leg].keep(frame), now_s < self._strained_s, look)
        self.core.observe(name, at.report(now_s))
        for packet in packets:
            self.core.publish(name, packet, now_s)

    def judge(self):
        core, now_s, wall = self.core, self.now_s, self.wall
        reports = {name: pair.report() for name, (pair, _) in self._pairs.items()}
        pairs = {name: status for name, (status, _) in reports.items()}
        of_pairs = [fault for _, faults in reports.values() for fault in faults]
        self.changes += (changes := core.judge(now_s, wall, of_pairs, pairs))
        self.status = core.status(now_s, pairs=pairs)
        self.panels = core.panels(self.status, now_s, wall)
        self._bookings += core.take_bookings()
        if self._archive:
            for change in changes:
                self._archive.tell(change, now_s)
            self._archive.handling = core.board.handling
        if self._desk:
            self._desk.turn(core, changes, self.settings, self._reels, now_s)
            self._desk.work()
        if (second := wall.replace(microsecond=0)) != self._second:
            if self._archive:
                seconds = self._archive.measure(
                    self.status, now_s, wall, core.board.brief, self._bookings
                )
                if self._desk:
                    self._desk.measure(seconds)
            self._second, self._bookings = second, []

    def _start(self):
        saved = None
        if self.folder:
            saved, _ = load_handling(self.folder)
            self._archive = Archive(self.folder, self.settings.history)
        if self.settings.history.evidence_mb:
            parts = {"input": self.settings.inputs, "pair": self.settings.pairs}
            self._reels = {(kind, name): Reels() for kind in parts for name in parts[kind]}
            self._desk = EvidenceDesk(self.folder)
        self.core = BoxCore(self.settings, self.now_s, self._seed % 2**16, saved)
        self.status, self.panels = self.core.status(self.now_s), {}
        self._inputs = {name: self._monitor(name) for name in self.settings.inputs}
        self._numbers = dict.fromkeys(self._inputs, self._first_number)
        self._unread = {name: [] for name in self._inputs}
        self._second, self._bookings = self.wall.replace(microsecond=0), []
        self._seed += 1000
        self._start_pairs()

    def _start_pairs(self):
        self._pairs = {}
        for name, settings in self.settings.pairs.items():
            detect, stores = self.settings.inputs[settings.a].detect, (FrameStore(), FrameStore())
            witness = PairWitness(self._reels["pair", name]) if self._reels else None
            pair = LivePair(name, settings, detect, load_table(settings), stores, None, witness)
            self._pairs[name] = pair, stores

    def _monitor(self, name):
        kbps, stream_id = self.settings.side_channel.kbps, self._seed % 2**32
        self._seed += 1000
        made = monitor(
            name,
            kbps=kbps,
            stream_id=stream_id,
            clock=self._work_clock,
            detect=self.settings.inputs[name].detect,
            reels=self._reels.get(("input", name)),
        )
        made.obey(Assignment(), self.now_s)
        return made

    def _work_clock(self):
        self._work_s += SLOW_STAGE_S * self.is_slow
        return self._work_s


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
                (peer,) = box.settings.peers
                heard = ((peer, message) for message in incoming.arrivals(self.now_s))
                for _, message in box.step(period_s, {INPUT: picture}, heard):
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
