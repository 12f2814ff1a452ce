"""What waits for room in ZeroMQ's queue to one peer.

A peer that connects is sent what each of its feeds has kept, all in one turn. That can be many
times what ZeroMQ's queue holds, and a longer queue there would hold stale features for ever.
"""

import enum
from collections import deque
from collections.abc import Callable

from vidwatch.box.feeds import KEEP_PACKETS, KEEP_S
from vidwatch.config.box import MAX_INPUTS, MAX_LINKS_ON_A_PEER

MOST_MESSAGES = (MAX_INPUTS + MAX_LINKS_ON_A_PEER) * KEEP_PACKETS
MOST_BYTES = 32 << 20  # 20 s of as many feeds at 400 kb/s


class Handover(enum.IntEnum):
    """The best comes first."""

    SENT = enum.auto()
    FULL = enum.auto()
    NO_CONNECTION = enum.auto()


class SendQueue:
    def __init__(self) -> None:
        self.dropped = 0  # for want of room; what is said with no connection is lost uncounted
        self._waiting: deque[tuple[float, bytes]] = deque()
        self._bytes = 0

    def send(self, message: bytes, now_s: float, transmit: Callable[[bytes], Handover]) -> None:
        if self._waiting or transmit(message) is Handover.FULL:
            self._waiting.append((now_s, message))
            self._bytes += len(message)
            self.pass_on(now_s, transmit)

    def pass_on(self, now_s: float, transmit: Callable[[bytes], Handover]) -> None:
        """The oldest go first, and are the first to be dropped."""
        while self._waiting:
            queued_s, message = self._waiting[0]
            outcome = transmit(message) if now_s - queued_s <= KEEP_S else None
            has_room = len(self._waiting) <= MOST_MESSAGES and self._bytes <= MOST_BYTES
            if outcome is Handover.FULL and has_room:
                return
            self.dropped += outcome is not Handover.SENT
            self._bytes -= len(self._waiting.popleft()[1])

    def clear(self) -> None:
        self.dropped += len(self._waiting)
        self._waiting.clear()
        self._bytes = 0
