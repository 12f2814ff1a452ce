"""Logs changes of state rather than frames, to spare the SD card."""

import logging

from vidwatch.status import BoxStatus

log = logging.getLogger(__name__)

QUIET_S = 10.0  # between two lines about one thing, however it flaps


class Logbook:
    def __init__(self) -> None:
        self._said: dict[str, tuple[str, float]] = {}

    def note(self, status: BoxStatus) -> None:
        facts = {f"input {name}": each.format or "" for name, each in status.inputs.items()}
        for name, peer in status.peers.items():
            facts[f"peer {name}"] = "connected" if peer.connected else f"not connected: {peer.note}"
        for kind, group in (("link", status.links), ("pair", status.pairs)):
            for name, each in group.items():
                facts[f"{kind} {name}"] = "locked" if each.locked else "no lock"
        # How things stand at the start is no news, unless it lasts or is good.
        for thing, fact in facts.items():
            said, said_s = self._said.get(thing, (None, 0.0))
            first_good_news = said is None and not fact.startswith("no")
            if fact and fact != said and (first_good_news or status.uptime_s - said_s >= QUIET_S):
                self._said[thing] = fact, status.uptime_s
                log.info("%s: %s", thing, fact)


def summary(status: BoxStatus) -> str:
    """The line that `systemctl status` shows."""
    remarks = [f"{alarm.subject} {alarm.type}" for alarm in status.alarms if not alarm.shelved]
    remarks += [f"{name} has no lock" for name, link in status.links.items() if not link.locked]
    return "; ".join([status.state, *remarks[:4], *status.problems[:1]])
