"""Lengthens the wait before clearing for a fault that keeps coming back."""

from dataclasses import dataclass

from vidwatch.alarms.policy import PICTURE_TYPES
from vidwatch.alarms.spans import Key
from vidwatch.config.alarms import AlarmSettings

SOON_S = 4.0  # after a clear; twice running is flicker
AT_ONCE_S = 1.5  # once is enough


@dataclass(frozen=True, slots=True)
class _Clear:
    fault_ended_s: float
    cleared_s: float
    returns: int


class Flicker:
    def __init__(self) -> None:
        self._clears: dict[tuple[str, ...], _Clear] = {}
        self._returns: dict[tuple[str, ...], int] = {}

    def cleared(self, key: Key, fault_ended_s: float, now_s: float) -> None:
        group = _group(key)
        self._clears[group] = _Clear(fault_ended_s, now_s, self._returns.get(group, 0))

    def hold_s(self, key: Key, settings: AlarmSettings, now_s: float) -> float:
        """For an alarm being raised now: long enough to bridge twice the last gap, or else 0."""
        group = _group(key)
        last = self._clears.get(group)
        if last is None or now_s - last.cleared_s > SOON_S:
            self._returns[group] = 0
            return 0.0
        self._returns[group] = last.returns + 1
        if last.returns == 0 and now_s - last.cleared_s > AT_ONCE_S:
            return 0.0
        return min(2 * (now_s - last.fault_ended_s), settings.flicker_hold_s)


def _group(key: Key) -> tuple[str, ...]:
    """A failing link freezes, breaks up and blanks by turns, and all move one contact."""
    subject, kind, origin = key
    return (subject, origin) if kind in PICTURE_TYPES else key
