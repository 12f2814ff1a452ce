"""Boxes on a simulated network and clock, with stand-ins for the work on video."""

from collections import defaultdict
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from fractions import Fraction

from vidwatch.box.core import BoxCore
from vidwatch.box.exchange import Framing
from vidwatch.box.input import InputMonitor
from vidwatch.box.reels import Reels
from vidwatch.box.sound.exchange import SoundCommand
from vidwatch.box.sound.monitor import SoundMonitor
from vidwatch.config.box import BoxSettings
from vidwatch.errors import WireError
from vidwatch.events import EventType, Fault, Health
from vidwatch.frame import Frame, VideoFormat
from vidwatch.ports import NoSignal, Withheld
from vidwatch.sound import Sound
from vidwatch.status import LinkSight, LinkStatus

STEP_S = 0.1
FORMAT = VideoFormat(64, 64, Fraction(10))
EPOCH = datetime(2027, 1, 5, tzinfo=UTC)


class StandInReceiver:
    """It is locked while packets come."""

    def __init__(self, settings):
        self.settings = settings
        self.packets = []
        self.heard_s = -1e9
        self.calibrations = 0

    def receive(self, packet, now_s):
        if packet.startswith(b"bad"):
            raise WireError("packet version 9")
        self.packets.append(packet)
        self.heard_s = now_s

    def opt_out(self, is_so):
        self.opted_out = is_so

    def calibrate(self):
        self.calibrations += 1


class StandInMonitor(InputMonitor):
    """Looks at no pixels, and sends a numbered packet a frame."""

    def __init__(self, label):
        parts = dict.fromkeys(("detect", "side_channel", "budget", "background"))
        super().__init__(label, clock=float, stream_id=0, **parts)
        self.label = label
        self.crops = {}
        self.faults = []
        self.shown_s = ()  # what a locked link tells its sound of the picture

    @property
    def frames(self):
        return self._frames

    @property
    def received(self):
        return {name: receiver.packets for name, receiver in self.receivers.items()}

    @property
    def calibrated(self):
        return [name for name, each in self.receivers.items() for _ in range(each.calibrations)]

    def report(self, now_s):
        receivers, self.receivers = self.receivers, {}
        report, self.receivers = super().report(now_s), receivers
        links = {
            name: LinkStatus(locked=now_s - receiver.heard_s < 10, psnr_db=40.0)
            for name, receiver in receivers.items()
        }
        absent = dict.fromkeys((each.value for each in EventType if each.is_picture), now_s)
        sights = {
            name: LinkSight(
                Health(absent, absent), now_s, now_s, receiver.heard_s, shown_s=self.shown_s
            )
            if links[name].locked
            else LinkSight(moving_s=now_s)
            for name, receiver in receivers.items()
        }
        framings = {name: Framing(frozenset([crop])) for name, crop in self.crops.items()}
        found = {"links": links, "sights": sights, "framings": framings}
        return replace(report, faults=tuple(self.faults), health=Health(absent), **found)

    def _make_receiver(self, name, settings):
        return StandInReceiver(settings)

    def _watch(self, frame, now_s):
        return [f"{self.label} {self.frames}".encode()]


class SimulatedBox:
    def __init__(self, network, name, settings):
        self.name = name
        self.stopped = False
        self.unplugged = set()
        self.hung = set()
        self.changes = []
        self.sent = []
        self.reports = {}
        self.hears = {}  # by input: a block of samples for each step, or why none comes
        self.reels, self.desk = defaultdict(Reels), None  # set a desk, and evidence is kept
        self._network = network
        self._offset_s = 1000.0 * len(network.boxes)  # no two clocks agree
        self.settings = self._validated(settings)
        self.restart()

    @property
    def now_s(self):
        return self._network.now_s + self._offset_s

    @property
    def wall(self):
        return EPOCH + timedelta(seconds=self.now_s)

    @property
    def status(self):
        return self.core.status(self.now_s)

    @property
    def alarms(self):
        return {f"{a.subject} {a.type} {a.origin} {a.severity}" for a in self.board.alarms}

    def monitor(self, name="program"):
        return self._monitors[name]

    def fault(self, subject, kind, origin, at="program"):
        self.monitor(at).faults.append(Fault(subject, kind, origin, self.now_s))

    def restart(self):
        self.core = BoxCore(self.settings, self.now_s, seed=round(self.now_s * 977))
        self.board = self.core.board
        self._monitors = {name: self._monitor(name) for name in self.settings.inputs}
        self._sounds = {}

    def reload(self, restarted=(), **settings):
        self.settings = self._validated(settings)
        for name in {*restarted, *self.settings.inputs.keys() - self._monitors.keys()}:
            self._monitors[name] = self._monitor(name)
            self._sounds.pop(name, None)
        self.core.reconfigure(self.settings, self.now_s, restarted)

    def step(self):
        core, now_s = self.core, self.now_s
        for name in self.settings.inputs.keys() - self.hung:
            monitor = self._monitors[name]
            if name in self.unplugged:
                monitor.miss("no cable", now_s)
            else:
                frame = Frame(FORMAT, None, None, None, monitor.frames, now_s)
                core.publish(name, *monitor.process(frame, now_s), now_s)
            self.reports[name] = monitor.report(now_s)
            core.observe(name, self.reports[name])
            if self.settings.inputs[name].audio:
                self._listen(name)
        core.tick(now_s)
        for name, command in core.take_commands():
            takers = self._sounds if isinstance(command, SoundCommand) else self._monitors
            takers[name].obey(command, now_s)
        self.changes += (changes := core.judge(now_s, self.wall))
        if self.desk:
            self.desk.turn(core, changes, self.settings, self.reels, now_s)
            self.desk.work()
        self.sent += (messages := core.take_messages())
        return messages

    def _listen(self, name):
        now_s, heard = self.now_s, self.hears[name]
        if name not in self._sounds:
            reels = self.reels["input", name] if self.desk else None
            self._sounds[name] = SoundMonitor(
                name, self.settings.inputs[name].audio, round(now_s), reels
            )
        monitor = self._sounds[name]
        if isinstance(heard, NoSignal):
            packets = monitor.miss(str(heard), now_s, withheld=isinstance(heard, Withheld))
        else:
            packets = monitor.process(Sound(heard, 10 * heard.shape[1], now_s - STEP_S), now_s)
        self.core.observe_sound(name, monitor.report(now_s))
        for packet in packets:
            self.core.publish(name, packet, now_s)

    def _monitor(self, name):
        return StandInMonitor(f"{self.name}/{name}")

    def _validated(self, settings):
        inputs = settings.pop("inputs", ["program"])
        each = {"pattern": "64x64p10", "audio": settings.pop("audio", None)}
        return BoxSettings(
            name=self.name,
            inputs=dict.fromkeys(inputs, each),
            peers={name: {} for name in settings.pop("peers", ())},
            **settings,
        )


class Network:
    def __init__(self):
        self.now_s = 0.0
        self.boxes = {}
        self.loses = lambda sender, receiver, message: False

    def box(self, name, **settings):
        self.boxes[name] = SimulatedBox(self, name, settings)
        return self.boxes[name]

    def run(self, seconds):
        for _ in range(round(seconds / STEP_S)):
            self.now_s += STEP_S
            for box in self.boxes.values():
                for peer, message in () if box.stopped else box.step():
                    other = self.boxes.get(peer)
                    if other and not other.stopped and not self.loses(box.name, peer, message):
                        other.core.receive(box.name, message, other.now_s)
