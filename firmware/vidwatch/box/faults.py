"""Under which name each of a box's faults is raised. One fault is one event."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from vidwatch.box.input_state import InputState
from vidwatch.box.routes import Routes
from vidwatch.config.pairs import PairSettings, pair_subjects
from vidwatch.events import EventType, Fault, Health, Origin
from vidwatch.status import PairStatus

PAIR_FINDS_WITHIN_S = 0.6


def faults_at(at: InputState, routes: Routes, now_s: float) -> Iterator[Fault]:
    """An input that ends a link leaves its faults to that link."""
    yield from (fault for fault in at.faults if fault.type is EventType.OVERLOAD)
    ended = [link for link in routes.measured.values() if link.at is at]
    own = [link for link in ended if link.owner is None]
    yield from _stream_errors(at, [link.name for link in own], ends_a_link=bool(ended))
    if own:
        for link in own:
            yield from link.faults(now_s)
    elif ended:
        for fault in ended[0].faults(now_s):
            # The limits of a link that a peer names are that peer's business.
            if fault.type.is_on_air and fault.type is not EventType.QUALITY:
                yield replace(fault, subject=at.name)
    else:
        if dark := at.no_signal():
            yield dark
        for fault in at.faults:
            if fault.subject == at.name and fault.type.is_picture:
                yield replace(fault, origin=Origin.SOURCE) if at.assignment.subscribed else fault
        for fault in at.sound.faults if at.sound else ():
            yield replace(fault, origin=Origin.SOURCE) if at.assignment.subscribed else fault


def _stream_errors(at: InputState, links: list[str], *, ends_a_link: bool) -> Iterator[Fault]:
    origin = Origin.SOURCE if at.assignment.subscribed else Origin.UNKNOWN
    for fault in at.faults:
        for subject in links or [at.name] if fault.type is EventType.STREAM_ERROR else ():
            yield replace(fault, subject=subject, origin=Origin.LINK if ends_a_link else origin)


class FailedLegs:
    """The legs that pairs have failed, which are not also reported by their inputs."""

    def __init__(self) -> None:
        self._hidden: set[object] = set()
        self._locked_s: dict[str, float] = {}  # since when each pair has been

    def health(self, pairs: Mapping[str, PairStatus], now_s: float) -> dict[str, Health]:
        """A pair that has been locked for a while would have found any failure."""
        locked = [name for name, pair in pairs.items() if pair.locked]
        self._locked_s = {name: self._locked_s.get(name, now_s) for name in locked}
        seen, health = Health({EventType.LEG_FAILURE: now_s}), {}
        for name, pair in pairs.items():
            is_sure = now_s - self._locked_s.get(name, now_s) >= PAIR_FINDS_WITHIN_S
            for leg, subject in zip(("a", "b", None), pair_subjects(name), strict=True):
                is_alone = not pair.locked and leg is not None and pair.using == leg
                health[subject] = (
                    seen if is_sure or (is_alone and pair.delay_frames is not None) else Health()
                )
        return health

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
            fault.identity
            for fault in faults
            if fault.type.is_picture and fault.origin is Origin.UNKNOWN
            if fault.subject in failed_inputs
            or (fault.end_s is not None and fault.identity in self._hidden)
        }
        return [fault for fault in faults if fault.identity not in self._hidden]


def health_at(at: InputState, routes: Routes) -> dict[str, Health]:
    """Under the names that `faults_at` gives the input's faults."""
    ended = [link for link in routes.measured.values() if link.at is at]
    own = {link.name: link.health for link in ended if link.owner is None}
    return {at.name: ended[0].health if ended else at.health, **own}
