"""A site's faults and status: under which name each fault is raised, and whether all is well."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from vidwatch.alarms.policy import PICTURE_TYPES
from vidwatch.box.feeds import OK
from vidwatch.box.input_state import InputState
from vidwatch.box.links import MeasuredLink
from vidwatch.box.peer import Peer
from vidwatch.box.routes import Routes
from vidwatch.config.pairs import PairSettings, pair_subjects
from vidwatch.events import Alarm, EventType, Fault, Origin, Severity, State
from vidwatch.status import BoxStatus, LinkStatus, PairStatus

SETTLE_S = 1.0  # long enough for the detectors to see a picture that was bad from the start
PATIENCE_S = 30.0  # a doubt that has led to no alarm by then is expected or ignored

# The limits of a link that a peer names are that peer's business.
_SHOWN_FOR_A_PEER = (PICTURE_TYPES | {EventType.NO_SIGNAL}) - {EventType.QUALITY}


class Survey:
    def __init__(
        self, inputs: dict[str, InputState], peers: dict[str, Peer], routes: Routes
    ) -> None:
        self._inputs = inputs
        self._peers = peers
        self._routes = routes

    def faults(self, now_s: float) -> list[Fault]:
        needed = self._routes.needed_peers
        faults = [fault for at in self._inputs.values() for fault in self._at(at, now_s)]
        for link in self._routes.delegated.values():
            faults += link.faults(now_s)
        lost = (peer.fault(name in needed, now_s) for name, peer in self._peers.items())
        return faults + list(filter(None, lost))

    def watchers(self) -> dict[str, list[object]]:
        """What finds each subject's faults."""
        found: dict[str, list[object]] = defaultdict(list)
        for group in (self._inputs, self._routes.measured, self._routes.delegated):
            for name, watcher in group.items():
                found[name].append(watcher)
        return found

    def status(
        self,
        name: str,
        alarms: tuple[Alarm, ...],
        problems: tuple[str, ...],
        pairs: dict[str, PairStatus],
        now_s: float,
        uptime_s: float,
    ) -> BoxStatus:
        links = self._links(now_s)
        bad_packets: Counter[str | None] = Counter()
        for link in self._routes.measured.values():
            bad_packets[link.upstream.peer] += link.bad_packets
        severities = {alarm.severity for alarm in alarms if not alarm.shelved}
        sees_everything = (
            all(self._is_proven(at, alarms, now_s) for at in self._inputs.values())
            and all(link.locked for link in links.values())
            and all(pair.locked for pair in pairs.values())
        )
        if Severity.ALARM in severities:
            state = State.ALARM
        elif not sees_everything:
            state = State.UNKNOWN
        else:
            state = State.WARNING if severities or problems else State.OK
        return BoxStatus(
            name=name,
            state=state,
            inputs={key: at.status for key, at in self._inputs.items()},
            peers={key: peer.status(bad_packets[key], now_s) for key, peer in self._peers.items()},
            links=links,
            pairs=pairs,
            alarms=alarms,
            problems=problems,
            uptime_s=uptime_s,
        )

    def _links(self, now_s: float) -> dict[str, LinkStatus]:
        feeds = self._routes.feeds
        links = {
            name: link.status(feeds[link.upstream].signal)
            for name, link in self._routes.measured.items()
            if link.owner is None
        }
        for name, delegated in self._routes.delegated.items():
            links[name] = delegated.status(feeds[delegated.upstream].signal, now_s)
        return links

    def _at(self, at: InputState, now_s: float) -> Iterator[Fault]:
        yield from (fault for fault in at.faults if fault.type is EventType.OVERLOAD)
        ended = [link for link in self._routes.measured.values() if link.at is at]
        if own := [link for link in ended if link.owner is None]:
            for link in own:
                yield from self._on(link, now_s)
        elif ended:
            for fault in self._on(ended[0], now_s):
                if fault.type in _SHOWN_FOR_A_PEER:
                    yield replace(fault, subject=at.name)
        else:
            if dark := at.no_signal():
                yield dark
            for fault in at.faults:
                if fault.subject == at.name and fault.type in PICTURE_TYPES:
                    yield replace(fault, origin=Origin.SOURCE) if at.plan.subscribed else fault

    def _on(self, link: MeasuredLink, now_s: float) -> list[Fault]:
        return link.faults(self._routes.feeds[link.upstream].signal, now_s)

    def _is_proven(self, at: InputState, alarms: tuple[Alarm, ...], now_s: float) -> bool:
        """Frames arriving prove nothing: a grabber with no signal sends bars or black."""
        lit_s = at.report.lit_s if at.report and at.signal == OK else None
        if lit_s is None or now_s - lit_s < SETTLE_S:
            return False
        return now_s - lit_s > PATIENCE_S or not any(
            fault.end_s is None
            and fault.type in PICTURE_TYPES
            and fault.start_s - lit_s < SETTLE_S
            and all(alarm.type is not fault.type for alarm in alarms)
            for fault in at.faults
        )


class Legs:
    def __init__(self) -> None:
        self._hidden: set[object] = set()

    def unexplained(
        self, faults: Sequence[Fault], pairs: Mapping[str, PairSettings], of_pairs: Sequence[Fault]
    ) -> list[Fault]:
        failures = {
            fault.subject
            for fault in of_pairs
            if fault.type is EventType.LEG_FAILURE and fault.end_s is None
        }
        failed_inputs = {
            leg_input
            for name, pair in pairs.items()
            for leg, leg_input in zip(pair_subjects(name), (pair.a, pair.b), strict=False)
            if leg in failures
        }
        # One that was hidden stays so once it has ended, or it would be raised after the fact.
        self._hidden = {
            _identity(fault)
            for fault in faults
            if fault.type in PICTURE_TYPES and fault.origin is Origin.UNKNOWN
            if fault.subject in failed_inputs
            or (fault.end_s is not None and _identity(fault) in self._hidden)
        }
        return [fault for fault in faults if _identity(fault) not in self._hidden]


def _identity(fault: Fault) -> object:
    return fault.subject, fault.type, fault.start_s
