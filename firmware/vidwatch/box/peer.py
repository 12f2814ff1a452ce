"""The conversation with one peer: hellos, heartbeats, and noticing that it has gone.

A box that hears nothing says HELLO. Any other message shows that the peer hears us too, so only
those count as a connection. ZeroMQ's own heartbeats can abort the process, hence ours.
"""

from vidwatch.box.envelope import MessageKind, wrap
from vidwatch.box.protocol import Statement, Task
from vidwatch.errors import WireError
from vidwatch.events import EventType, Fault, Origin
from vidwatch.status import PeerStatus

HELLO_EVERY_S = 0.5
HEARTBEAT_EVERY_S = 1.0
RESTATE_EVERY_S = 5.0
LOST_AFTER_S = 4.0
NOTE_LASTS_S = 20.0
PASSING_S = 10.0  # a reason that stands for less, as while a peer starts up, is not a cause
MOST_REASONS = 16

Outbox = list[tuple[str, bytes]]


class Peer:
    def __init__(self, name: str, outbox: Outbox, now_s: float) -> None:
        self.name = name
        self.connected = False
        self.theirs: Statement | None = None  # None while it is not connected
        self.last_wanted: frozenset[str] | None = None  # None if it never said
        self.tasks: tuple[Task, ...] = ()  # kept while it is away, to settle outages for it
        self._ours = Statement()
        self._outbox = outbox
        self._connected_s = now_s
        self._heard_s = self._sent_s = self._stated_s = self._noted_s = -float("inf")
        self._note = ""
        self._bad_messages = 0
        self._reasons_s: dict[str, float] = {}  # how long each has stood in this outage
        self._spoke_s = now_s

    def send(self, message: bytes, now_s: float) -> None:
        self._outbox.append((self.name, message))
        self._sent_s = now_s

    def state(self, statement: Statement, now_s: float) -> None:
        if statement != self._ours:
            self._ours, self._stated_s = statement, -float("inf")
            self.speak(now_s)

    def hear(self, kind: MessageKind, now_s: float) -> None:
        self._heard_s = now_s
        if kind is MessageKind.HELLO or not self.connected:
            self._stated_s = -float("inf")
        if kind is not MessageKind.HELLO:
            if not self.connected:
                self._note, self._reasons_s = "", {}
            self.connected, self._connected_s = True, now_s

    def learn(self, statement: Statement) -> bool:
        """True if it says something new."""
        news, self.theirs = statement != self.theirs, statement
        self.last_wanted = frozenset(want.feed for want in statement.wants)
        self.tasks = statement.tasks
        return news

    def refuse(self, error: WireError, now_s: float) -> None:
        self._bad_messages += 1
        self._note, self._noted_s = str(error), now_s

    def explain(self, trouble: str, now_s: float) -> None:
        """Take the network's word on why there is no connection."""
        if not self.connected:
            self._note, self._noted_s = trouble, now_s

    def excuse(self, pause_s: float) -> None:
        """This box was not listening for a while."""
        self._connected_s += pause_s if self.connected else 0

    def expire(self, now_s: float) -> bool:
        """True if it has just been lost."""
        if not self.connected or now_s - self._connected_s < LOST_AFTER_S:
            return False
        self.connected, self.theirs = False, None
        return True

    def speak(self, now_s: float) -> None:
        self._time_reason(now_s)
        quiet_s = now_s - self._sent_s
        if now_s - self._heard_s >= LOST_AFTER_S and not self.connected:
            if quiet_s >= HELLO_EVERY_S:
                self.send(wrap(MessageKind.HELLO), now_s)
        elif now_s - self._stated_s >= RESTATE_EVERY_S:
            self._stated_s = now_s
            self.send(self._ours.encode(), now_s)
        elif quiet_s >= HEARTBEAT_EVERY_S:
            self.send(wrap(MessageKind.HEARTBEAT), now_s)

    def status(self, bad_packets: int, now_s: float) -> PeerStatus:
        return PeerStatus(self.connected, self._reason(now_s), self._bad_messages + bad_packets)

    def fault(self, needed: bool, now_s: float) -> Fault | None:
        if self.connected or now_s - self._connected_s < LOST_AFTER_S:
            return None
        lost = (self.name, EventType.PEER_LOST, Origin.UNKNOWN, self._connected_s)
        return Fault(*lost, detail=self._cause(now_s), minor=not needed)

    def _time_reason(self, now_s: float) -> None:
        stood_s, self._spoke_s = now_s - self._spoke_s, now_s
        reason = self._reason(now_s)
        if not self.connected and (
            reason in self._reasons_s or len(self._reasons_s) < MOST_REASONS
        ):
            self._reasons_s[reason] = self._reasons_s.get(reason, 0.0) + stood_s

    def _cause(self, now_s: float) -> str:
        """The reason that has stood longest, since the history keeps only a fault's last words."""
        present = self._reason(now_s)
        lasting = max(self._reasons_s, key=self._reasons_s.__getitem__, default=present)
        has_changed = present != lasting and self._reasons_s.get(present, 0.0) >= PASSING_S
        return f"{lasting}; later: {present}" if has_changed else lasting

    def _reason(self, now_s: float) -> str:
        if self._note and now_s - self._noted_s < NOTE_LASTS_S:
            return self._note
        if self.connected:
            return ""
        is_heard = now_s - self._heard_s < LOST_AFTER_S
        return "it does not hear this box" if is_heard else "nothing is heard from it"
