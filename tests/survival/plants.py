"""Links, chains and pairs that live through troubles, and what was true meanwhile."""

import functools
import itertools
import random
from collections import deque
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from tests.support.links import clip
from tests.survival.video import Stage, black, captured, coded, enlarged
from tests.survival.world import INPUT, PATTERN, Line, SimulatedBox
from vidwatch.config.outputs import OutputSettings
from vidwatch.events import EventType
from vidwatch.frame import VideoFormat

SIZE = 96, 64
LOOP_S = 120
STUDIO, NETWORK = "studio", "network"
# Shorter than the defaults, so that an episode reaches them.
DEAD_AIR_S, NO_LOCK_ALARM_S, MAX_DELAY_S = 14, 26, 3
ALARMS = {"dead_air_s": DEAD_AIR_S, "no_lock": {"alarm_after_s": NO_LOCK_ALARM_S}}
NOT_PEER_LOST = [each for each in EventType if each is not EventType.PEER_LOST]


class Trouble(NamedTuple):
    what: str
    where: str  # the studio, a hop, a box or the network
    start_s: float
    length_s: float

    @property
    def end_s(self):
        return self.start_s + self.length_s


class Layout(NamedTuple):
    hops: dict[str, tuple[str, str]]  # the box that each runs from, and the one that it runs to
    owner: str | None = None  # the box that names the links, if not the one at each one's end

    @property
    def boxes(self):
        named = [*itertools.chain(*self.hops.values()), self.owner]
        return [name for name in dict.fromkeys(named) if name not in (None, STUDIO)]


CHAIN = {"first": ("a", "b"), "second": ("b", "c")}
LAYOUTS = {
    "link": Layout({"main": ("tx", "rx")}),
    "link named by its sender": Layout({"main": ("tx", "rx")}, "tx"),
    "chain": Layout(CHAIN),
    "chain with an estimator": Layout(CHAIN, "noc"),
    "pair": Layout({"feed/a": (STUDIO, "rx"), "feed/b": (STUDIO, "rx")}),
}


class Moment(NamedTuple):
    """One frame period of one link or pair."""

    time_s: float
    faults: dict[str, str]  # what each of its hops does to the picture that arrives now
    upstream: str | None  # what was wrong with that picture when it was sent
    troubles: tuple[Trouble, ...]  # of its boxes, its side channel and its formats
    contact: object  # the panel of a contact that is tied to it, or None while the box is off
    video_contact: object  # and of one that leaves out peer_lost


@dataclass
class Watch:
    """A link or a pair."""

    name: str
    hops: list[str]
    owner: str  # has its contacts and its history
    sender: str
    receiver: str
    moments: list[Moment] = field(default_factory=list)


class Hop:
    def __init__(self, delay, fps, chance):
        self._wrong = _programme(fps, chance, seed=1)
        self.delay, self.fault, self.upstream = delay, None, None
        self._fills_in = chance.random() < 0.5  # with black, when it is given no signal
        self._stage, self._noise = Stage(fps), np.random.default_rng(chance.getrandbits(32))
        self._on_the_way, self._last = deque(maxlen=10 * fps), None

    def carry(self, frame, upstream, fault, is_enlarged):
        self._on_the_way.appendleft((frame, upstream))
        frame, self.upstream = self._on_the_way[min(self.delay, len(self._on_the_way) - 1)]
        self._last, self.fault = frame or self._last, fault
        if fault in ("another", "another rate"):
            frame = next(self._wrong)
        elif frame is not None:
            frame = coded(frame, self._noise)
        elif self._fills_in and self.upstream != "another rate":
            frame = black(self._last)
        if is_enlarged and frame and frame.format.width == SIZE[0]:
            frame = enlarged(frame)
        return self._stage.spoilt(frame, fault)


class Plant:
    """`seed` chooses the delays, the programme's place and all else that is left to chance."""

    def __init__(self, layout, seed, fps, folder, evidence_mb=0):
        self._history = {"evidence_mb": evidence_mb}
        self.fps, self.now_s, self._frames = fps, 0.0, 0
        self.troubles = []
        self._chance = chance = random.Random(seed)
        self._layout, self._is_pair = LAYOUTS[layout], layout == "pair"
        self._programme = _programme(fps, chance, seed=0)
        self._studio, self._before = Stage(fps), []
        longest_s = 0.6 if self._is_pair else 2
        self.hops = {
            name: Hop(round(chance.choice([0, 0.4, longest_s]) * fps), fps, chance)
            for name in self._layout.hops
        }
        self.watches = self._watches()
        self.boxes = {name: self._box(name, folder / name) for name in self._layout.boxes}
        self._lines = {
            (name, peer): Line(chance)
            for name, box in self.boxes.items()
            for peer in box.settings.peers
        }
        for _ in range(sum(hop.delay for hop in self.hops.values())):
            self._pictures([])

    def step(self):
        self._frames += 1
        self.now_s = now_s = self._frames / self.fps
        present = [each for each in self.troubles if each.start_s <= now_s < each.end_s]
        self._suffer(present)
        pictures = self._pictures(present)
        for name, box in self.boxes.items():
            heard = (
                (peer, message)
                for peer in box.settings.peers
                for message in self._lines[peer, name].arrivals(now_s)
            )
            for peer, message in box.step(1 / self.fps, pictures[name], heard):
                self._lines[name, peer].send(message, now_s)
        for number, watch in enumerate(self.watches):
            hops, panels = [self.hops[name] for name in watch.hops], self.boxes[watch.owner].panels
            parts = {watch.owner, watch.sender, watch.receiver, NETWORK}
            moment = Moment(
                now_s,
                {name: self.hops[name].fault for name in watch.hops if self.hops[name].fault},
                next((hop.upstream for hop in hops if hop.upstream), None),
                tuple(t for t in present if t.where in parts or t.what in ("enlarged", "slip")),
                *(panels.get(each.name) for each in _contacts(number, watch.name)),
            )
            watch.moments.append(moment)

    def _watches(self):
        if self._is_pair:
            return [Watch("feed", list(self.hops), "rx", "rx", "rx")]
        owner = self._layout.owner
        return [Watch(hop, [hop], owner or b, a, b) for hop, (a, b) in self._layout.hops.items()]

    def _box(self, name, folder):
        peers = {
            peer
            for watch in self.watches
            for end in (watch.sender, watch.receiver)
            for here, peer in ((watch.owner, end), (end, watch.owner))
            if here == name != peer
        }
        own = [(n, watch.name) for n, watch in enumerate(self.watches) if watch.owner == name]
        box = SimulatedBox(
            name,
            *sorted(peers),
            clock_s=self._chance.uniform(10, 1e5),
            seed=self._chance.getrandbits(32),
            folder=folder if own else None,
            inputs=dict.fromkeys(self._inputs(name), PATTERN),
            outputs=[contact for each in own for contact in _contacts(*each)],
            alarms=ALARMS,
            **({"history": self._history} if own else {}),
            **self._named_by(name, MAX_DELAY_S),
        )
        box.raises_alarms = bool(own)
        box.has_pipes = self._chance.random() < 0.3
        return box

    def _inputs(self, box):
        return ["a", "b"] if self._is_pair else [] if box == "noc" else [INPUT]

    def _named_by(self, box, max_delay_s):
        if self._is_pair:
            return {"pairs": {"feed": {"a": "a", "b": "b", "max_delay_s": max_delay_s / 2}}}

        def end(at):
            return INPUT if at == box else f"{at}/{INPUT}"

        links = {
            watch.name: {"from": end(watch.sender), "to": end(watch.receiver)}
            | {"max_delay_s": max_delay_s}
            for watch in self.watches
            if watch.owner == box
        }
        return {"links": links}

    def _pictures(self, present):
        def spoils(where):
            here = [t for t in present if t.where == where and t.what not in ("enlarged", "slip")]
            return max(here, key=lambda each: each.start_s).what if here else None

        doing = {(each.what, each.where) for each in present}
        frame = next(self._programme)
        frame = enlarged(frame) if ("enlarged", STUDIO) in doing else frame
        sent = self._studio.spoilt(frame, spoils(STUDIO)), spoils(STUDIO)
        first = self._layout.boxes[0]
        at, pictures = {STUDIO: sent, first: sent}, {name: {} for name in self.boxes}
        if not self._is_pair:
            pictures[first][INPUT] = captured(sent[0])
        for name, (source, end) in self._layout.hops.items():
            hop = self.hops[name]
            frame = hop.carry(*at[source], spoils(name), ("enlarged", name) in doing)
            at[end] = frame, hop.fault or hop.upstream
            pictures[end][name.partition("/")[2] or INPUT] = captured(frame)
        return pictures

    def _suffer(self, present):
        if present == self._before:
            return
        doing = {(each.what, each.where) for each in present}
        did, self._before = {(each.what, each.where) for each in self._before}, present
        for line in self._lines.values():
            line.mend()
            line.is_cut, line.is_held = ("cut", NETWORK) in doing, ("held", NETWORK) in doing
            if ("lossy", NETWORK) in doing:
                line.delay_s, line.jitter_s, line.loss = 0.5, 0.2, 0.1
        for name, box in self.boxes.items():
            now = {what for what, where in doing if where == name}
            box.is_running = now.isdisjoint({"restart", "stopped"})
            box.has_cable = now.isdisjoint({"unplugged", "misses frames"})
            box.is_slow, box.is_late = "overloaded" in now, box.has_pipes and "late" in now
            box.gets_a_turn = self._bursts() if "starved" in now else itertools.repeat(True)
        for what, where in sorted(doing ^ did):
            self._change(what, where, begins=(what, where) in doing)

    def _change(self, what, where, begins):
        box = self.boxes.get(where)
        if what == "restart":
            box.stop() if begins else box.restart()
            for ends, line in self._lines.items():
                if where in ends:
                    line.drop()
        elif what == "reload" and begins:
            box.reload(**self._named_by(where, MAX_DELAY_S + self._chance.random()))
        elif what == "reload inputs" and begins:
            box.reload(side_channel={"kbps": self._chance.randint(200, 300)})
        elif what == "slip" and begins:
            self.hops[where].delay += 1

    def _bursts(self):
        while True:
            for runs, longest_s in ((False, 1.7), (True, 0.6)):
                yield from [runs] * self._chance.randint(1, round(longest_s * self.fps))


def _programme(fps, chance, seed):
    frames = clip(LOOP_S * fps, VideoFormat(*SIZE, Fraction(fps)), seed)
    place = chance.randrange(len(frames))
    return itertools.cycle(frames[place:] + frames[:place])


@functools.cache
def _contacts(number, subject):
    contact = OutputSettings(gpio=2 * number, subjects=[subject])
    return contact, OutputSettings(gpio=2 * number + 1, subjects=[subject], types=NOT_PEER_LOST)
