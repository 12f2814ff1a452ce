"""Sites on a simulated network and clock, with stand-ins for the stations that watch video."""

from datetime import UTC, datetime, timedelta
from fractions import Fraction
from types import SimpleNamespace

from vidwatch.alarms.board import AlarmBoard
from vidwatch.box.core import BoxCore
from vidwatch.box.exchange import Attendant
from vidwatch.config.box import BoxSettings
from vidwatch.errors import WireError
from vidwatch.events import Fault
from vidwatch.frame import VideoFormat
from vidwatch.status import InputStatus, LinkStatus

STEP_S = 0.1
FRAME = SimpleNamespace(format=VideoFormat(64, 64, Fraction(10)), number=0)
EPOCH = datetime(2027, 1, 5, tzinfo=UTC)


class StandInStation:
    """Sends a numbered packet a frame, and is locked while packets come."""

    def __init__(self, label):
        self.label = label
        self.frames = 0
        self.subscribed = False
        self.received = {}
        self.settings = {}
        self.crops = {}
        self.cropped_to = set()
        self.calibrated = []
        self.faults = []
        self._heard_s = {}

    def add_link(self, name, settings):
        self.received[name], self.settings[name] = [], settings

    def remove_link(self, name):
        del self.received[name]

    def set_subscribed(self, subscribed):
        self.subscribed = subscribed

    def crop_to(self, regions):
        self.cropped_to = set(regions)

    def calibrate(self, link):
        self.calibrated.append(link)

    def receive(self, link, packet, now_s):
        if packet.startswith(b"bad"):
            raise WireError("packet version 9")
        self.received[link].append(packet)
        self._heard_s[link] = now_s

    def process(self, frame, now_s):
        self.frames += 1
        return [f"{self.label} {self.frames}".encode()]

    def idle(self, now_s):
        return []

    def report(self, now_s):
        links = {
            name: LinkStatus(locked=now_s - self._heard_s.get(name, -1e9) < 10, psnr_db=40.0)
            for name in self.received
        }
        return SimpleNamespace(
            input=InputStatus(frames=self.frames),
            links=links,
            crops=dict(self.crops),
            faults=tuple(self.faults),
        )


class SimulatedBox:
    def __init__(self, network, name, settings):
        self.name = name
        self.stopped = False
        self.unplugged = set()
        self.hung = set()
        self.changes = []
        self.sent = []
        self.reports = {}
        self._network = network
        self._offset_s = 1000.0 * len(network.boxes)  # no two clocks agree
        self.settings = self._validated(settings)
        self.restart()

    @property
    def now_s(self):
        return self._network.now_s + self._offset_s

    @property
    def status(self):
        return self.site.status(self.board.alarms, self.now_s)

    @property
    def alarms(self):
        return {f"{a.subject} {a.type} {a.origin} {a.severity}" for a in self.board.alarms}

    def station(self, name="program"):
        return self._attendants[name].station

    def fault(self, subject, kind, origin, at="program"):
        self.station(at).faults.append(Fault(subject, kind, origin, self.now_s))

    def restart(self):
        self.site = BoxCore(self.settings, self.now_s, seed=round(self.now_s * 977))
        self.board = AlarmBoard(self.settings.alarms)
        self._attendants = {name: self._attendant(name) for name in self.settings.inputs}

    def reload(self, restarted=(), **settings):
        self.settings = self._validated(settings)
        for name in {*restarted, *self.settings.inputs.keys() - self._attendants.keys()}:
            self._attendants[name] = self._attendant(name)
        self.site.reconfigure(self.settings, self.now_s, restarted)

    def step(self):
        site, now_s = self.site, self.now_s
        for name in self.settings.inputs.keys() - self.hung:
            attendant = self._attendants[name]
            if name in self.unplugged:
                attendant.miss("no cable", now_s)
            else:
                site.publish(name, *attendant.process(FRAME, now_s), now_s)
            self.reports[name] = attendant.report(now_s)
            site.observe(name, self.reports[name])
        site.tick(now_s)
        for name, command in site.take_commands():
            self._attendants[name].run(command, now_s)
        wall = EPOCH + timedelta(seconds=now_s)
        self.changes += self.board.update(site.faults(now_s), now_s, wall)
        self.sent += (messages := site.take_messages())
        return messages

    def _attendant(self, name):
        return Attendant(StandInStation(f"{self.name}/{name}"))

    def _validated(self, settings):
        inputs = settings.pop("inputs", ["program"])
        return BoxSettings(
            name=self.name,
            inputs={name: {"pattern": "64x64p10"} for name in inputs},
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
                        other.site.receive(box.name, message, other.now_s)
