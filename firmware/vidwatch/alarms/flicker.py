"""Lengthens the wait before clearing for a fault that keeps coming back."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from vidwatch.alarms.spans import Key

SOON_S = 4.0  # after a clear; twice running is flicker
AT_ONCE_S = 1.5  # once is enough


@dataclass(slots=True)
class _Record:
    fault_ended_s: float = -math.inf
    cleared_s: float = -math.inf
    returns: int = 0
    hold_s: float = 0.0


class Flicker:
    def __init__(self) -> None:
        self._records: defaultdict[tuple[str, ...], _Record] = defaultdict(_Record)

    def hold_s(self, key: Key) -> float:
        """Long enough to bridge twice the last gap, or 0 if there is no flicker."""
        return self._records[_group(key)].hold_s

    def raised(self, key: Key, standing: Iterable[Key], now_s: float) -> None:
        if _group(key) in map(_group, standing):
            return  # the contact has not moved
        record = self._records[_group(key)]
        quiet_s = now_s - record.cleared_s
        record.returns = record.returns + 1 if quiet_s <= SOON_S else 0
        flickers = quiet_s <= AT_ONCE_S or record.returns > 1
        record.hold_s = 2 * (now_s - record.fault_ended_s) if flickers else 0.0

    def cleared(self, key: Key, fault_ended_s: float, now_s: float) -> None:
        record = self._records[_group(key)]
        record.fault_ended_s, record.cleared_s = fault_ended_s, now_s


def _group(key: Key) -> tuple[str, ...]:
    """A failing link freezes, breaks up and blanks by turns, and all move one contact."""
    subject, kind, origin = key
    return (subject, origin) if kind.is_picture else key
