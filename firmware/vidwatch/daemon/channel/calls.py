"""Which of the calls that bear one peer's key is that peer.

A second call is mostly the same box, after a restart or a bad line. Then the first is closed or
silent, and the second takes over. If both go on talking there are two boxes, and mixing their
features would blame the link. The later is then doubted, or both if they came together.

A proxy or tunnel can keep a dead connection open for ever, answering TCP's keepalives itself, and
ZeroMQ cannot close a single connection. Shutting its socket down makes ZeroMQ let go of it.
"""

import contextlib
import math
import os
import socket
from dataclasses import dataclass

from vidwatch.box.peer import HEARTBEAT_EVERY_S, LOST_AFTER_S

SILENT_S = 1.5 * HEARTBEAT_EVERY_S
OVERLAP_S = 2.0  # longer than what was left in a closed connection takes to arrive
TOGETHER_S = 3.0  # callers find a listener that has just started within 1.5 s
STAND_IN_AFTER_S = 10.0  # a doubted box is believed once the other has been gone so long
DOUBT_LASTS_S = 600.0  # and gives way to a new call for so long, as the other may be rebooting
FORGET_AFTER_S = 60.0
MOST_CALLS = 8

Ends = tuple[str, int]


@dataclass(slots=True, eq=False)
class _Call:
    descriptor: int
    ends: Ends | None  # tells this connection from a later one that has the same descriptor
    first_s: float
    heard_s: float
    rival_heard_s: float
    doubted: bool = False
    answered_s: float = -math.inf

    @property
    def host(self) -> str:
        return self.ends[0] if self.ends else "an unknown address"


class Calls:
    """Those of one peer."""

    def __init__(self, port: int) -> None:
        self._port = port
        self._calls: dict[bytes, _Call] = {}
        self._second_box: _Call | None = None  # if its address tells it from the first

    def believes(self, route: bytes, descriptor: int, now_s: float) -> bool:
        """Take the way by which a message came. True if the message is the peer's."""
        call = self._calls.get(route)
        if call is None or call.descriptor != descriptor:
            call = self._calls[route] = self._new_call(descriptor, now_s)
        call.heard_s = now_s
        others = self._others(call, now_s)
        for other in others:
            other.rival_heard_s = now_s
            self._compare(*sorted((call, other), key=lambda each: each.first_s))
        if call.doubted:
            call.doubted = now_s - call.rival_heard_s < DOUBT_LASTS_S
            return now_s - call.rival_heard_s >= STAND_IN_AFTER_S
        ahead = [o for o in others if not o.doubted and o.first_s < call.first_s + TOGETHER_S]
        if any(now_s - other.heard_s < SILENT_S for other in ahead):
            return False
        for other in ahead:
            self._end(other)
        return True

    def is_due_an_answer(self, route: bytes, now_s: float) -> bool:
        """A doubted box that heard nothing would call anew, and pass for a restart."""
        call = self._calls[route]
        if due := call.doubted and now_s - call.answered_s >= HEARTBEAT_EVERY_S:
            call.answered_s = now_s
        return due

    def ignored_hosts(self, now_s: float) -> list[str]:
        return sorted(
            call.host
            for call in self._calls.values()
            if call.doubted and now_s - call.heard_s < LOST_AFTER_S
            if call.heard_s - call.rival_heard_s < STAND_IN_AFTER_S
        )

    def _new_call(self, descriptor: int, now_s: float) -> _Call:
        call = _Call(descriptor, self._ends(descriptor), now_s, now_s, now_s)
        second = self._second_box
        if second and second.host == call.host and now_s - second.heard_s < DOUBT_LASTS_S:
            call.doubted, self._second_box = second.doubted, call
        return call

    def _others(self, call: _Call, now_s: float) -> list[_Call]:
        """Those that are still open. One with the same ends has left a message behind."""
        self._calls = {
            route: each
            for route, each in self._calls.items()
            if each is call or (each.ends != call.ends and self._is_open(each))
        }
        others = [each for each in self._calls.values() if each is not call]
        for rank, other in enumerate(sorted(others, key=lambda each: -each.heard_s), 1):
            if rank >= MOST_CALLS or now_s - other.heard_s > FORGET_AFTER_S:
                self._end(other)
                others.remove(other)
        return others

    def _compare(self, earlier: _Call, later: _Call) -> None:
        overlap_s = min(earlier.heard_s, later.heard_s) - later.first_s
        if overlap_s >= OVERLAP_S and not (earlier.doubted or later.doubted):
            later.doubted = True
            earlier.doubted = later.first_s - earlier.first_s < TOGETHER_S
            self._second_box = None if earlier.doubted or earlier.host == later.host else later

    def _end(self, call: _Call) -> None:
        self._calls = {route: each for route, each in self._calls.items() if each is not call}
        with contextlib.suppress(OSError), _borrowed(call.descriptor) as connection:
            if connection.getpeername()[:2] == call.ends:
                connection.shutdown(socket.SHUT_RDWR)

    def _is_open(self, call: _Call) -> bool:
        return call.ends is not None and self._ends(call.descriptor) == call.ends

    def _ends(self, descriptor: int) -> Ends | None:
        with contextlib.suppress(OSError), _borrowed(descriptor) as connection:
            if connection.family != socket.AF_UNIX and connection.getsockname()[1] == self._port:
                host, port, *_ = connection.getpeername()
                return host, port
        return None


def _borrowed(descriptor: int) -> socket.socket:
    """ZeroMQ's thread may close the descriptor at any time, so we work on a copy."""
    copy = os.dup(descriptor)
    try:
        return socket.socket(fileno=copy)
    except OSError:
        os.close(copy)
        raise
