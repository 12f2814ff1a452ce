"""A whole box with no I/O: bytes, reports and times go in; bytes, commands and faults come out.

Its driver, the daemon or a simulation, gives each input an InputMonitor.
Several times a second, it calls:

    receive(...), publish(...), observe(...)    whatever has come in; and observe_sound(...)
    tick(now_s)
    take_messages(), take_commands()            to the peers, and to the inputs
    judge(...)                                  from faults to alarms
    status(...), panels(...)                    for people and fleet systems, and for the outputs
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from vidwatch.alarms.active import AlarmChange
from vidwatch.alarms.board import AlarmBoard
from vidwatch.alarms.changeover import Changeovers
from vidwatch.alarms.handling import Handling, Shelf
from vidwatch.alarms.panels import Panels, Proof, is_pending
from vidwatch.box.accounts import Accounts
from vidwatch.box.delegated import DelegatedLink
from vidwatch.box.envelope import MessageKind, unwrap, unwrap_features
from vidwatch.box.exchange import PAUSE_S, Command, InputReport, Recalibration, outline
from vidwatch.box.faults import FailedLegs, faults_at, health_at
from vidwatch.box.feeds import OK
from vidwatch.box.input_state import UNSTEADY, InputState
from vidwatch.box.measured import MeasuredLink
from vidwatch.box.opt_outs import opted_out
from vidwatch.box.peer import Outbox, Peer
from vidwatch.box.protocol import Calibrate, Statement, Verdict
from vidwatch.box.routes import Routes
from vidwatch.box.sound.exchange import PictureTimes, SoundReport
from vidwatch.box.sound_pairs import PairSounds
from vidwatch.config.box import BoxSettings
from vidwatch.config.names import End, suggestion
from vidwatch.config.pairs import pair_subjects
from vidwatch.errors import InputError, VidwatchError, WireError
from vidwatch.events import SOUND_TYPES, Alarm, EventType, Fault, Health, Origin, Severity, State
from vidwatch.ports import Panel
from vidwatch.status import Booking, BoxStatus, PairStatus

PAUSE_SHOWN_S = 5.0
LOST_SOUND = EventType.SILENCE, EventType.AUDIO_DROPOUT, EventType.AUDIO_MISMATCH


class BoxCore:
    def __init__(
        self, settings: BoxSettings, now_s: float, seed: int, saved: Handling | None = None
    ) -> None:
        """`seed` should differ at each start, so that peers can tell new channels from old."""
        self._settings = settings
        self._started_s = self._ticked_s = now_s
        self._extra: list[tuple[Fault, float]] = []  # each is stated until that time
        self._inputs: dict[str, InputState] = {}
        self._peers: dict[str, Peer] = {}
        self._outbox: Outbox = []
        self._commands: list[tuple[str, Command]] = []
        self._routes = Routes(self._inputs, self._peers, self._commands, seed)
        self._legs = FailedLegs()
        self._pair_sounds = PairSounds(self._inputs)
        self.contacts: Mapping[str, bool] = {}  # whether each contact input is closed
        self.board = AlarmBoard(settings.alarms, saved)
        self._panels = Panels()
        self._changeovers = Changeovers()
        self._accounts = Accounts()
        self._judged: list[Fault] = []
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
    def opted_out(self) -> frozenset[str]:
        return self._routes.opted_out

    @property
    def routes(self) -> Routes:
        return self._routes

    @property
    def judged(self) -> list[Fault]:
        """The faults that the alarm board was last given."""
        return self._judged

    @property
    def hung(self) -> list[str]:
        return [name for name, each in self._inputs.items() if each.hung]

    def reconfigure(
        self, settings: BoxSettings, now_s: float, restarted: Iterable[str] = ()
    ) -> None:
        """What is set as before carries on. `restarted` are inputs that have been started again."""
        self._settings = settings
        self.board.reconfigure(settings.alarms, settings.alarms_of_links)
        self._panels.reconfigure(settings.outputs)
        self._changeovers.reconfigure(settings.outputs)
        for name in (self._inputs.keys() - settings.inputs.keys()).union(restarted):
            self._inputs.pop(name, None)
            self._routes.feeds.pop(End(None, name), None)
        for name in self._peers.keys() - settings.peers.keys():
            del self._peers[name]
        for name, each in settings.inputs.items():
            self._inputs.setdefault(name, InputState(name, each.audio is not None))
        self._pair_sounds.pairs = settings.pairs
        for name in settings.peers:
            self._peers.setdefault(name, Peer(name, self._outbox, now_s))
        self._routes.update(settings, now_s)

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
        if (at := self._inputs[name]).report is report:
            return
        self._notice_pause(max(report.time_s, self._ticked_s))
        before, signal = at.report, at.signal
        at.observe(report)
        if before is None or (before.framings, signal) != (report.framings, at.signal):
            self._rerouting = True
        elif outline(before.faults) != outline(report.faults):
            self._news = True

    def observe_sound(self, name: str, report: SoundReport) -> None:
        sound = self._inputs[name].sound
        assert sound is not None
        before, sound.report = sound.report, report
        if before is None or before.status.signal != report.status.signal:
            self._rerouting = True
        elif outline(before.all_faults) != outline(report.all_faults):
            self._news = True

    def calibrate(self, name: str, now_s: float) -> None:
        self._check_link(name)
        if not self._settings.links[name].calibration.enabled:
            raise InputError(f"calibration is not enabled for {name}")
        if delegated := self._routes.delegated.get(name):
            if not delegated.host.connected:
                raise VidwatchError(f"{delegated.host.name} measures {name}, and is not connected")
            delegated.host.send(Calibrate(link=name).encode(), now_s)
        else:
            self._recalibrate(name)

    def opt_out(self, name: str, for_s: float, now_s: float, wall: datetime) -> None:
        """No time at all ends an opt-out that was commanded."""
        self._check_link(name)
        self.board.opt_outs.remove(name, None)
        if for_s > 0:
            until = wall + timedelta(seconds=for_s)
            self.board.opt_outs.add(
                Shelf(subject=name, type=None, until=until, left_s=for_s), now_s
            )

    def tick(self, now_s: float) -> None:
        self._news = False
        self._notice_pause(now_s)
        for at in self._inputs.values():
            was_hung = at.hung
            at.check(now_s)
            self._rerouting |= at.hung != was_hung
            self._routes.diaries[at.name].write(at.diary_entry, now_s)
        for peer in self._peers.values():
            if peer.expire(now_s):
                self._routes.rechannel(peer.name)
                self._rerouting = True
        if self._routes.recall(now_s) | self._routes.ask_for_stills() or self._rerouting:
            self._rerouting = False
            self._routes.update(self._settings, now_s)
        for links in (self._routes.measured, self._routes.delegated):
            for link in links.values():
                link.tick(now_s)
        for key, measured in self._routes.measured.items():
            if measured.has_sound and (times_s := measured.sight.shown_s):
                self._commands.append((measured.at.name, PictureTimes(key, times_s)))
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
        routes = self._routes
        found = [fault for at in self._inputs.values() for fault in faults_at(at, routes, now_s)]
        for link in routes.delegated.values():
            found += link.faults(now_s)
        for name, peer in self._peers.items():
            found += filter(None, [peer.fault(name in routes.needed_peers, now_s)])
        found = self._legs.unexplained(found, self._settings.pairs, of_pairs)
        found = self._pair_sounds.added_to(found)
        return [*found, *of_pairs, *(fault for fault, _ in self._extra)]

    def judge(
        self,
        now_s: float,
        wall: datetime,
        of_pairs: Sequence[Fault] = (),
        pairs: Mapping[str, PairStatus] | None = None,
    ) -> list[AlarmChange]:
        self.board.opt_outs.update(now_s, wall)
        away = opted_out(self._settings, self.board.opt_outs, self.contacts, wall)
        if away != self._routes.opted_out:
            self._routes.opted_out = away
            self._routes.update(self._settings, now_s)
        self._judged = self.faults(now_s, of_pairs)
        health = {name: link.health for name, link in self._routes.delegated.items()}
        for at in self._inputs.values():
            health |= health_at(at, self._routes)
        health |= self._legs.health(pairs or {}, now_s)
        changes = self.board.update(self._judged, now_s, wall, self._with_sound(health, now_s))
        self._keep_accounts(of_pairs, now_s)
        if pairs:
            sights = {name: at.sight for name, at in self._inputs.items()}
            self._changeovers.update(pairs, of_pairs, sights, now_s)
        for at in self._inputs.values():
            if at.signal != OK:
                at.proof = Proof()
            elif not at.proof.is_final(now_s):
                seen = (each for each in faults_at(at, self._routes, now_s) if each.type.is_picture)
                pending = (each for each in seen if is_pending(each, self.board.alarms))
                at.proof.review(min((each.start_s for each in pending), default=math.inf), now_s)
        return changes

    def status(
        self,
        now_s: float,
        problems: tuple[str, ...] = (),
        pairs: dict[str, PairStatus] | None = None,
        alarms: tuple[Alarm, ...] | None = None,
    ) -> BoxStatus:
        """`alarms` are the board's, unless the driver is still holding back a clear."""
        alarms, pairs = self.board.alarms if alarms is None else alarms, pairs or {}
        links = {name: link.status(now_s) for name, link in self._own_links().items()}
        bad_packets: Counter[str | None] = Counter()
        for link in self._routes.measured.values():
            bad_packets[link.upstream.peer] += link.bad_packets
        severities = {alarm.severity for alarm in alarms if not alarm.shelved}
        sees_everything = (
            not self.board.unsettled
            and all(at.proof.holds for at in self._inputs.values())
            and all(at.sound.signal == OK for at in self._inputs.values() if at.sound)
            and all(link.is_watched for link in links.values())
            and all(pair.locked for pair in pairs.values())
        )
        if Severity.ALARM in severities:
            state = State.ALARM
        elif not sees_everything:
            state = State.UNKNOWN
        else:
            state = State.WARNING if severities or problems else State.OK
        return BoxStatus(
            name=self._settings.name,
            state=state,
            inputs={key: at.status for key, at in self._inputs.items()},
            peers={key: peer.status(bad_packets[key], now_s) for key, peer in self._peers.items()},
            links=links,
            pairs={
                name: replace(
                    pair,
                    changeover=self._changeovers.leg(name),
                    audio=self._pair_sounds.status(name, self._routes.sound.feeds),
                )
                for name, pair in pairs.items()
            },
            alarms=alarms,
            problems=problems,
            uptime_s=now_s - self._started_s,
        )

    def panels(self, status: BoxStatus, now_s: float, wall: datetime) -> dict[str, Panel]:
        """What each output has to show, by its name."""
        unjudged = [name for name, link in self._own_links().items() if link.is_unjudged]
        return self._panels.update(status, self._judged, self.board.doubts(unjudged), now_s, wall)

    def take_bookings(self) -> list[Booking]:
        """For the availability figures."""
        return self._accounts.take()

    def _check_link(self, name: str) -> None:
        if name not in self._settings.links:
            raise InputError(f"no link is named {name}; {suggestion(name, self._settings.links)}")

    def _own_links(self) -> dict[str, MeasuredLink | DelegatedLink]:
        measured = self._routes.measured.items()
        return {name: link for name, link in measured if not link.owner} | self._routes.delegated

    def _with_sound(self, health: dict[str, Health], now_s: float) -> dict[str, Health]:
        """No fault of sound is held for a subject that no longer has any."""
        of_pairs = self._pair_sounds.health()
        heard = {name for name, at in self._inputs.items() if at.sound} | of_pairs.keys()
        heard |= {name for name, link in self._own_links().items() if link.has_sound}
        absent = dict.fromkeys(map(str, SOUND_TYPES), now_s)
        more = of_pairs | dict.fromkeys(health.keys() - heard, Health(absent, absent))
        return health | {name: health.get(name, Health()) | each for name, each in more.items()}

    def _keep_accounts(self, of_pairs: Sequence[Fault], now_s: float) -> None:
        accounts = self._accounts
        for name, at in self._inputs.items():
            ended = (link.name for link in self._routes.measured.values() if link.at is at)
            if not self.board.expected.isdisjoint({name, *ended}):
                accounts.excuse("input", name, at.errors(), now_s)
            accounts.book("input", name, at.missing() + at.errors(), now_s)
        for name, link in self._own_links().items():
            accounts.book("link", name, link.lost(now_s), now_s)
            unheard = (f for f in self._judged if f.subject == name and f.type in LOST_SOUND)
            accounts.book("link", name, (f for f in unheard if f.origin is Origin.LINK), now_s)
            accounts.settle(name, link.settled(now_s), now_s)
        for name, pair in self._settings.pairs.items():
            legs, failed = pair_subjects(name), EventType.LEG_FAILURE
            failures = [each for each in of_pairs if each.type is failed and each.subject in legs]
            # Gaps that are each too short to fail a leg add up.
            for at in (self._inputs[pair.a], self._inputs[pair.b]):
                if at.signal == UNSTEADY:
                    failures += [replace(gap, type=failed) for gap in at.missing()]
            accounts.book("pair", name, failures, now_s)

    def _dispatch(self, peer: Peer, kind: MessageKind, body: bytes, now_s: float) -> None:
        match kind:
            case MessageKind.FEATURES:
                channel, packet = unwrap_features(body)
                if feed := self._routes.arriving(peer.name, channel):
                    self._routes.publish(feed, packet, now_s)
            case MessageKind.STATEMENT:
                self._rerouting |= peer.learn(Statement.decode(body))
                self._routes.answer(peer, now_s)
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
            detail = f"this box was stalled for {pause_s:.1f} s"
            stood_still = (self._settings.name, EventType.OVERLOAD, Origin.UNKNOWN)
            self._extra.append((Fault(*stood_still, since_s, now_s, detail), now_s + PAUSE_SHOWN_S))
        for at in self._inputs.values():
            at.excuse(now_s)
        for peer in self._peers.values():
            peer.excuse(pause_s)
        for link in self._routes.delegated.values():
            link.excuse(pause_s)
