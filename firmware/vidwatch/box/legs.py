"""One fault is one event: a leg that its pair has failed is not also reported by its input."""

from collections.abc import Mapping, Sequence

from vidwatch.alarms.policy import PICTURE_TYPES
from vidwatch.config.pairs import PairSettings, pair_subjects
from vidwatch.events import EventType, Fault, Origin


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
