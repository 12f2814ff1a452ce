"""A whole box with no I/O: bytes, reports and times go in; bytes, commands and faults come out.

Its driver, the daemon or a simulation, gives each input an Attendant. Ten times a second or more:

    receive(...), publish(...), observe(...)    whatever has come in
    tick(now_s)
    take_messages(), take_commands()             to the peers, and to the attendants
    faults(now_s), status(...)                  to the alarm board, and to the outputs
"""

from collections.abc import Iterable, Sequence

from vidwatch.alarms.policy import PICTURE_TYPES, UNKNOWN_HOLD_OFF_S
from vidwatch.box.envelope import MessageKind, unwrap, unwrap_features
from vidwatch.box.exchange import PAUSE_S, Command, InputReport, Recalibration, outline
from vidwatch.box.input_state import InputState
from vidwatch.box.peer import Outbox, Peer
from vidwatch.box.protocol import Calibrate, Statement, Verdict
from vidwatch.box.routes import Routes
from vidwatch.box.survey import Legs, Survey
from vidwatch.config.box import BoxSettings
from vidwatch.config.names import End, suggestion
from vidwatch.errors import InputError, VidwatchError, WireError
from vidwatch.events import Alarm, EventType, Fault, Origin
from vidwatch.status import BoxStatus, PairStatus

PAUSE_SHOWN_S = 5.0
# A link or input whose settings change starts afresh. Its alarm stands until it can be found again.
CARRIED_OVER_S = UNKNOWN_HOLD_OFF_S + 3
_SLOW_TO_FIND = PICTURE_TYPES | {EventType.NO_SIGNAL}


class BoxCore:
    def __init__(self, settings: BoxSettings, now_s: float, seed: int) -> None:
        """`seed` should differ at each start, so that peers can tell new channels from old."""
        self._settings = settings
        self._started_s = self._ticked_s = now_s
        self._extra: list[tuple[Fault, float]] = []  # each is stated until that time
        self._inputs: dict[str, InputState] = {}
        self._peers: dict[str, Peer] = {}
        self._outbox: Outbox = []
        self._commands: list[tuple[str, Command]] = []
        self._routes = Routes(self._inputs, self._peers, self._commands, seed)
        self._survey = Survey(self._inputs, self._peers, self._routes)
        self._legs = Legs()
        self._rerouting = self._news = False
        self.reconfigure(settings, now_s)

    @property
    def started(self) -> bool:
        return all(each.report is not None for each in self._inputs.values())

    @property
    def has_news(self) -> bool:
        """Whether the next tick should come at once."""
        return self._news or self._rerouting

    @property
    def hung(self) -> list[str]:
        return [name for name, each in self._inputs.items() if each.hung]

    def reconfigure(
        self, settings: BoxSettings, now_s: float, restarted: Iterable[str] = ()
    ) -> None:
        """What is set as before carries on. `restarted` are inputs that have been started again."""
        faults, watchers = self.faults(now_s), self._survey.watchers()
        self._settings = settings
        for name in (self._inputs.keys() - settings.inputs.keys()).union(restarted):
            self._inputs.pop(name, None)
            self._routes.feeds.pop(End(None, name), None)
        for name in self._peers.keys() - settings.peers.keys():
            del self._peers[name]
        for name in settings.inputs:
            self._inputs.setdefault(name, InputState(name))
        for name in settings.peers:
            self._peers.setdefault(name, Peer(name, self._outbox, now_s))
        self._routes.update(settings, now_s)
        renewed = {
            name for name, new in self._survey.watchers().items() if watchers.get(name) != new
        }
        self._extra += [
            (fault, now_s + CARRIED_OVER_S)
            for fault in faults
            if fault.subject in renewed and fault.end_s is None and fault.type in _SLOW_TO_FIND
        ]

    def receive(self, name: str, message: bytes, now_s: float) -> None:
        """Take a message from an admitted peer. A bad one is counted and dropped."""
        if (peer := self._peers.get(name)) is None:
            return
        self._notice_pause(now_s)
        try:
            kind, body = unwrap(message)
            self._dispatch(peer, kind, body, now_s)
        except WireError as error:
            peer.refuse(error, now_s)
        else:
            peer.hear(kind, now_s)

    def explain(self, peer: str, trouble: str, now_s: float) -> None:
        self._peers[peer].explain(trouble, now_s)

    def publish(self, name: str, packet: bytes, now_s: float) -> None:
        self._routes.publish(self._routes.feeds[End(None, name)], packet, now_s)

    def observe(self, name: str, report: InputReport) -> None:
        self._notice_pause(max(report.time_s, self._ticked_s))
        at = self._inputs[name]
        before, signal = at.report, at.signal
        at.observe(report)
        if before is None or (before.station.crops, signal) != (report.station.crops, at.signal):
            self._rerouting = True
        elif outline(before.station.faults) != outline(report.station.faults):
            self._news = True

    def calibrate(self, name: str, now_s: float) -> None:
        if name not in self._settings.links:
            raise InputError(f"no link is named {name}; {suggestion(name, self._settings.links)}")
        if not self._settings.links[name].calibration.enabled:
            raise InputError(f"calibration is not enabled for {name}")
        if delegated := self._routes.delegated.get(name):
            if not delegated.host.connected:
                raise VidwatchError(f"{delegated.host.name} measures {name}, and is not connected")
            delegated.host.send(Calibrate(link=name).encode(), now_s)
        else:
            self._recalibrate(name)

    def tick(self, now_s: float) -> None:
        self._news = False
        self._notice_pause(now_s)
        for at in self._inputs.values():
            was_hung = at.hung
            at.check(now_s)
            self._rerouting |= at.hung != was_hung
        for peer in self._peers.values():
            if peer.expire(now_s):
                self._routes.rechannel(peer.name)
                self._rerouting = True
        if self._rerouting:
            self._rerouting = False
            self._routes.update(self._settings, now_s)
        for link in self._routes.measured.values():
            if link.owner is not None:
                link.tell_owner(self._routes.feeds[link.upstream].signal, now_s)
        for peer in self._peers.values():
            peer.speak(now_s)

    def take_messages(self) -> Outbox:
        """Each with the peer that it is for. One that cannot be sent at once may be dropped."""
        taken, self._outbox[:] = self._outbox[:], []
        return taken

    def take_commands(self) -> list[tuple[str, Command]]:
        """Each with the input that it is for, in order."""
        taken, self._commands[:] = self._commands[:], []
        return taken

    def faults(self, now_s: float, of_pairs: Sequence[Fault] = ()) -> list[Fault]:
        """All of the box's, for its alarm board."""
        self._extra = [(fault, until_s) for fault, until_s in self._extra if now_s < until_s]
        found = self._legs.unexplained(self._survey.faults(now_s), self._settings.pairs, of_pairs)
        return [*found, *of_pairs, *(fault for fault, _ in self._extra)]

    def status(
        self,
        alarms: tuple[Alarm, ...],
        now_s: float,
        problems: tuple[str, ...] = (),
        pairs: dict[str, PairStatus] | None = None,
    ) -> BoxStatus:
        uptime_s = now_s - self._started_s
        return self._survey.status(
            self._settings.name, alarms, problems, pairs or {}, now_s, uptime_s
        )

    def _dispatch(self, peer: Peer, kind: MessageKind, body: bytes, now_s: float) -> None:
        match kind:
            case MessageKind.FEATURES:
                channel, packet = unwrap_features(body)
                if feed := self._routes.arriving(peer.name, channel):
                    self._routes.publish(feed, packet, now_s)
            case MessageKind.STATEMENT:
                self._rerouting |= peer.learn(Statement.decode(body))
            case MessageKind.VERDICT:
                verdict = Verdict.decode(body)
                link = self._routes.delegated.get(verdict.link)
                if link is not None and link.host is peer:
                    self._news |= link.hear(verdict, now_s)
            case MessageKind.CALIBRATE:
                self._recalibrate(f"{peer.name}/{Calibrate.decode(body).link}")

    def _recalibrate(self, key: str) -> None:
        if link := self._routes.measured.get(key):
            self._commands.append((link.at.name, Recalibration(key)))

    def _notice_pause(self, now_s: float) -> None:
        """Nobody else is blamed for time in which this box was not running."""
        since_s, self._ticked_s = self._ticked_s, now_s
        if (pause_s := now_s - since_s) < PAUSE_S:
            return
        if self.started:  # loading the compiler from a slow card is no overload
            detail = f"this box stood still for {pause_s:.1f} s"
            stood_still = (self._settings.name, EventType.OVERLOAD, Origin.UNKNOWN)
            self._extra.append((Fault(*stood_still, since_s, now_s, detail), now_s + PAUSE_SHOWN_S))
        for at in self._inputs.values():
            at.excuse(now_s)
        for peer in self._peers.values():
            peer.excuse(pause_s)
        for link in self._routes.delegated.values():
            link.excuse(pause_s)
