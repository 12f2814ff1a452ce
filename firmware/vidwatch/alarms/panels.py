"""What one output has to show, given the whole box.

A contact starts in alarm and stays there until its video is proven good. From then on only the
alarms that it is tied to move it: losing the lock on a still programme wakes nobody.
"""

from collections.abc import Iterable, Sequence
from datetime import datetime

from vidwatch.config.outputs import OutputSettings, Ties
from vidwatch.events import Alarm, EventType, Fault, Severity, State
from vidwatch.ports import Panel
from vidwatch.status import BoxStatus

SETTLE_S = 1.0  # long enough for the detectors to see a picture that was bad from the start
# Longer than the default search for a lock. A doubt that has led to no alarm by then never will:
# it is a programme too still to lock on, or a fault that the schedule expects.
PATIENCE_S = 30.0


class Proof:
    """Whether video has been seen good. Frames alone prove nothing: they may be black."""

    def __init__(self) -> None:
        self.holds = False
        self._quiet_since_s: float | None = None
        self._sure_since_s: float | None = None

    def weigh(self, is_quiet: bool, is_in_doubt: bool, now_s: float) -> None:
        self._quiet_since_s = since(self._quiet_since_s, is_quiet, now_s)
        self._sure_since_s = since(self._sure_since_s, is_quiet and not is_in_doubt, now_s)
        waits = ((self._sure_since_s, SETTLE_S), (self._quiet_since_s, PATIENCE_S))
        self.holds |= any(start is not None and now_s - start >= wait for start, wait in waits)

    def review(self, pending_from_s: float, now_s: float) -> None:
        """A fault that was there from the start undoes the proof, however late it is noticed."""
        since_s = now_s if self._quiet_since_s is None else self._quiet_since_s
        self.holds = False
        self.weigh(True, pending_from_s < since_s + SETTLE_S, now_s)

    def is_final(self, now_s: float) -> bool:
        return self.holds and now_s - (self._quiet_since_s or 0) > PATIENCE_S


def is_pending(fault: Fault, alarms: Sequence[Alarm]) -> bool:
    """Whether a fault is still in its hold-off."""
    is_judged = any((each.subject, each.type) == (fault.subject, fault.type) for each in alarms)
    return fault.end_s is None and not fault.minor and not is_judged


class Panels:
    def __init__(self) -> None:
        self._makers: dict[str, PanelMaker] = {}

    def reconfigure(self, outputs: Sequence[OutputSettings]) -> None:
        """An output that is wired as before keeps its level."""
        self._makers = {
            output.name: self._makers.get(output.name) or PanelMaker(output) for output in outputs
        }
        for output in outputs:
            self._makers[output.name].output = output

    def update(
        self,
        status: BoxStatus,
        faults: Sequence[Fault],
        doubts: Sequence[Alarm],
        now_s: float,
        wall: datetime,
    ) -> dict[str, Panel]:
        """`faults` are all that the alarm board was given, those in their hold-off too.

        No contact is proven while one of the `doubts` is an alarm that it would be tied to.
        """
        makers = self._makers.items()
        return {name: maker.panel(status, faults, doubts, now_s, wall) for name, maker in makers}


class PanelMaker:
    def __init__(self, output: OutputSettings) -> None:
        self.output = output
        self._proof = Proof()

    def panel(
        self,
        status: BoxStatus,
        faults: Sequence[Fault],
        doubts: Sequence[Alarm],
        now_s: float,
        wall: datetime,
    ) -> Panel:
        if self.output.changeover:
            self._proof = Proof()  # in case a reload makes it an alarm contact
            pair = status.pairs.get(self.output.changeover)
            selects_b = pair is not None and pair.changeover == "b"
            return Panel(status.name, wall, status.state, (), proven=False, selects_b=selects_b)
        subjects = _watched_subjects(self.output, status)
        alarms = tuple(alarm for alarm in status.alarms if _is_tied(self.output, alarm, subjects))
        blind = [doubt.type for doubt in doubts if _is_tied(self.output, doubt, subjects)]
        is_withheld = False
        if self.output.role == "lines":
            # ALIVE says that the box is watching, which it is not while it compiles.
            self._proof.holds |= all(each.signal != "starting" for each in status.inputs.values())
            # ALIVE 0 would clear an alarm that stood before the restart, and may still be due.
            is_withheld = not alarms and any(each is not EventType.NO_LOCK for each in blind)
        elif not self._proof.holds:
            quiet = _has_signal(status, subjects) and not (_any_alarm(alarms) or blind)
            doubt = _in_doubt(status, faults, subjects) or _awaits_peer(self.output, status)
            self._proof.weigh(quiet, doubt, now_s)

        if alarms:
            state = State.ALARM if _any_alarm(alarms) else State.WARNING
        elif (
            self._proof.holds and _has_signal(status, subjects) and not _unlocked(status, subjects)
        ):
            state = State.OK
        else:
            state = State.UNKNOWN
        return Panel(status.name, wall, state, alarms, proven=self._proof.holds and not is_withheld)


def since(since_s: float | None, holds: bool, now_s: float) -> float | None:
    if not holds:
        return None
    return now_s if since_s is None else since_s


def tied_alarms(ties: Ties, alarms: Iterable[Alarm], status: BoxStatus) -> list[Alarm]:
    subjects = _watched_subjects(ties, status)
    return [alarm for alarm in alarms if _is_tied(ties, alarm, subjects)]


def _is_tied(ties: Ties, alarm: Alarm, subjects: set[str]) -> bool:
    return (
        not alarm.shelved
        and alarm.severity in ties.tied_severities
        and (ties.types is None or alarm.type in ties.types)
        and (ties.subjects is None or _is_among(_subject(alarm), subjects))
    )


def _watched_subjects(output: Ties, status: BoxStatus) -> set[str]:
    """The named subjects, and those under which their faults are raised."""
    if output.subjects is None:
        return {*status.inputs, *status.links, *status.pairs, *map(_peer, status.peers)}
    subjects = {*output.subjects, *map(_peer, output.subjects)}
    for name, link in status.links.items():
        if name in output.subjects or link.downstream in output.subjects:
            # Without either end's input or peer the link is unwatched, which is not good.
            subjects |= {name} if "/" in link.downstream else {name, link.downstream}
            ends = (link.upstream, link.downstream)
            subjects |= {_peer(end.partition("/")[0]) for end in ends if "/" in end}
    for name, pair in status.pairs.items():
        for leg, leg_input in (("a", pair.a), ("b", pair.b)):
            if _is_among(f"{name}/{leg}", set(output.subjects)):
                subjects.add(leg_input)
    return subjects


def _peer(name: str) -> str:
    """A peer may have the same name as a link."""
    return f"peer {name}"


def _subject(item: Alarm | Fault) -> str:
    return _peer(item.subject) if item.type is EventType.PEER_LOST else item.subject


def _is_among(subject: str, subjects: set[str]) -> bool:
    """A pair's name takes in its legs, which are NAME/a and NAME/b."""
    return subject in subjects or subject.partition("/")[0] in subjects


def _any_alarm(alarms: Sequence[Alarm]) -> bool:
    return any(alarm.severity is Severity.ALARM for alarm in alarms)


def _has_signal(status: BoxStatus, subjects: set[str]) -> bool:
    return all(each.signal == "ok" for name, each in status.inputs.items() if name in subjects)


def _unlocked(status: BoxStatus, subjects: set[str]) -> set[str]:
    links = {name for name, link in status.links.items() if not link.is_watched}
    pairs = {name for name, pair in status.pairs.items() if not pair.locked}
    return (links | pairs) & subjects


def _in_doubt(status: BoxStatus, faults: Sequence[Fault], subjects: set[str]) -> bool:
    """A fault in its hold-off, a silence, or a link with no lock and no warning to say why."""
    pending = any(
        _is_among(_subject(fault), subjects) and is_pending(fault, status.alarms)
        for fault in faults
    )
    heard = (each.audio for name, each in status.inputs.items() if name in subjects)
    pending |= any(sound.content in (None, "silence") for sound in heard if sound)
    return pending or bool(_unlocked(status, subjects) - {each.subject for each in status.alarms})


def _awaits_peer(output: OutputSettings, status: BoxStatus) -> bool:
    named = output.subjects or ()
    return any(not peer.connected for name, peer in status.peers.items() if name in named)
