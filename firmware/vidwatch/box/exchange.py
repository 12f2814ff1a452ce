"""One input as its site sees it: commands go to an Attendant, and reports come back.

An Attendant runs on its input's own thread, and the site on another, so both are frozen values.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from vidwatch.config.monitoring import LinkSettings
from vidwatch.config.names import End
from vidwatch.errors import WireError
from vidwatch.events import Fault
from vidwatch.region import Region

if TYPE_CHECKING:
    from vidwatch.box.input import Station, StationReport
    from vidwatch.frame import Frame

DARK_AFTER_S = 0.5  # beyond a frame period
PAUSE_S = 2.0  # turns further apart mean that the box itself stood still


@dataclass(frozen=True, slots=True)
class Assignment:
    """The links that end at an input, and what those fed by it ask for."""

    links: dict[str, tuple[End, LinkSettings]] = field(default_factory=dict)
    crops: frozenset[Region] = frozenset()
    subscribed: bool = False  # it feeds a link, or will when a peer is back


@dataclass(frozen=True, slots=True)
class Delivery:
    link: str
    packet: bytes


@dataclass(frozen=True, slots=True)
class Recalibration:
    link: str


Command = Assignment | Delivery | Recalibration


@dataclass(frozen=True, slots=True)
class InputReport:
    time_s: float
    station: "StationReport"
    lit_s: float | None = None  # since when frames have been coming
    dark_s: float | None = None  # since when none have
    cause: str = ""
    refusals: dict[str, str] = field(default_factory=dict)  # why a link's last packet was bad
    bad_packets: dict[str, int] = field(default_factory=dict)


def outline(faults: Iterable[Fault]) -> list[object]:
    """What cannot wait for the next tick when it changes: which faults there are."""
    return [(fault.subject, fault.type, fault.origin, fault.end_s is None) for fault in faults]


class Attendant:
    def __init__(self, station: "Station") -> None:
        self.station = station
        self._plan = Assignment()
        station.set_subscribed(self._plan.subscribed)
        self._period_s = 0.0
        self._latest: tuple[int, float] | None = None  # frame number, and when it came
        self._lit_s: float | None = None
        self._missed_s: float | None = None
        self._dark_s: float | None = None
        self._cause = ""
        self._refusals: dict[str, str] = {}
        self._bad_packets: Counter[str] = Counter()

    def run(self, command: Command, now_s: float) -> None:
        match command:
            case Assignment():
                self._follow(command)
            case Delivery(link, packet) if link in self._plan.links:
                try:
                    self.station.receive(link, packet, now_s)
                    self._refusals.pop(link, None)
                except WireError as error:
                    self._refusals[link] = str(error)
                    self._bad_packets[link] += 1
            case Recalibration(link) if link in self._plan.links:
                self.station.calibrate(link)

    def process(self, frame: "Frame", now_s: float) -> list[bytes]:
        self._missed_s = self._dark_s = None
        self._period_s = 1 / frame.format.fps
        if self._lit_s is None:
            self._lit_s = now_s
        latest, self._latest = self._latest, (frame.number, now_s)
        packets = []
        if latest and now_s - latest[1] >= PAUSE_S and frame.number == latest[0] + 1:
            # A pipe cannot number the frames that were lost meanwhile. Telling the station of the
            # gap makes its links find their delay again, rather than measure wrong pairs.
            packets = self.station.idle(now_s)
        return packets + self.station.process(frame, now_s)

    def miss(self, cause: str, now_s: float) -> list[bytes]:
        # Counted from the first miss, not the last frame: time that this box spent stopped
        # or starved is no fault of the signal.
        if self._missed_s is None:
            self._missed_s = now_s
        if now_s - self._missed_s >= DARK_AFTER_S + self._period_s:
            self._lit_s, self._dark_s, self._cause = None, self._missed_s, cause or "no signal"
        return self.station.idle(now_s)

    def report(self, now_s: float) -> InputReport:
        return InputReport(
            now_s,
            self.station.report(now_s),
            self._lit_s,
            self._dark_s,
            self._cause,
            dict(self._refusals),
            dict(self._bad_packets),
        )

    def _follow(self, plan: Assignment) -> None:
        old, self._plan = self._plan, plan
        for name, link in old.links.items():
            if plan.links.get(name) != link:
                self.station.remove_link(name)
                self._refusals.pop(name, None)
                self._bad_packets.pop(name, None)
        for name, link in plan.links.items():
            if old.links.get(name) != link:
                self.station.add_link(name, link[1])
        if plan.crops != old.crops:
            self.station.crop_to(plan.crops)
        if plan.subscribed != old.subscribed:
            self.station.set_subscribed(plan.subscribed)
