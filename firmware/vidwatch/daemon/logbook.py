"""Logs changes of state rather than frames, to spare the SD card."""

import logging
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime

from vidwatch.events import utc_text
from vidwatch.report.wording import length_text
from vidwatch.status import BoxStatus

log = logging.getLogger(__name__)

QUIET_S = 10.0  # between two lines about one thing, however it flaps


@dataclass(slots=True)
class _Course:
    """How one thing has stood since its last line. A line may be late, so it has its own times."""

    fact: str
    since: datetime
    since_s: float
    said_s: float | None = None
    before: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))  # lengths

    def follow(self, fact: str, now_s: float, wall: datetime) -> None:
        if fact != self.fact:
            self.before[self.fact].append(now_s - self.since_s)
            self.fact, self.since, self.since_s = fact, wall, now_s

    def news(self, now_s: float) -> str | None:
        quiet = now_s - (self.said_s or 0.0) < QUIET_S
        if self.said_s is None:
            # How things stand at the start is no news, unless it lasts or is good.
            if quiet and self.fact.startswith("no"):
                return None
            self.before.clear()
        elif quiet or not self.before:
            return None
        remarks = [f"since {utc_text(self.since)}"]
        for fact, lengths_s in self.before.items():
            if fact != self.fact:
                times = f" in {len(lengths_s)} episodes" if len(lengths_s) > 1 else ""
                remarks.append(f'"{fact}" for {length_text(sum(lengths_s))}{times}')
        self.said_s = now_s
        self.before.clear()
        return f"{self.fact} ({', after '.join(remarks)})"


class Logbook:
    def __init__(self) -> None:
        self._courses: dict[str, _Course] = {}
        self._selected: dict[str, str | None] = {}  # by each pair's changeover

    def note(self, status: BoxStatus, wall: datetime) -> None:
        facts = {f"input {name}": each.format or "" for name, each in status.inputs.items()}
        for name, peer in status.peers.items():
            facts[f"peer {name}"] = "connected" if peer.connected else f"not connected: {peer.note}"
        for kind, group in (("link", status.links), ("pair", status.pairs)):
            for name, each in group.items():
                facts[f"{kind} {name}"] = "locked" if each.locked else "no lock"
        facts |= {f"link {name}": "opted out" for name, at in status.links.items() if at.opted_out}
        for name, pair in status.pairs.items():
            if pair.changeover not in (None, self._selected.get(name)):
                log.info("changeover %s: leg %s is selected", name, pair.changeover)
            self._selected[name] = pair.changeover
        for thing, fact in facts.items():
            if not fact:
                continue
            if (course := self._courses.get(thing)) is None:
                course = self._courses[thing] = _Course(fact, wall, status.uptime_s)
            course.follow(fact, status.uptime_s, wall)
            if news := course.news(status.uptime_s):
                log.info("%s: %s", thing, news)


def summary(status: BoxStatus) -> str:
    """The line that `systemctl status` shows."""
    remarks = [f"{alarm.subject} {alarm.type}" for alarm in status.alarms if not alarm.shelved]
    remarks += [f"{name} has no lock" for name, link in status.links.items() if not link.is_watched]
    return "; ".join([status.state, *remarks[:4], *status.problems[:1]])
