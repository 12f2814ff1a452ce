"""Ends a peer's old connection when it calls again.

A proxy or tunnel can keep a dead connection open for ever, answering TCP's keepalives itself, and
ZeroMQ cannot close a single connection. Shutting its socket down makes ZeroMQ let go of it.
"""

import contextlib
import os
import socket
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class _Call:
    route: bytes
    descriptor: int
    ends: object  # tells this connection from a later one that has the same descriptor
    route_before: bytes | None


class LatestCalls:
    def __init__(self, port: int) -> None:
        self._port = port
        self._calls: dict[str, _Call] = {}

    def note(self, peer: str, route: bytes, descriptor: int) -> None:
        """Take the way by which a message came."""
        old = self._calls.get(peer)
        if old and route in (old.route, old.route_before):
            return  # perhaps left over from the connection before
        ends = None
        with contextlib.suppress(OSError), _borrowed(descriptor) as connection:
            if connection.family != socket.AF_UNIX and connection.getsockname()[1] == self._port:
                ends = connection.getpeername()
        self._calls[peer] = _Call(route, descriptor, ends, old.route if old else None)
        if old and old.descriptor != descriptor:
            with contextlib.suppress(OSError), _borrowed(old.descriptor) as connection:
                if connection.getpeername() == old.ends:
                    connection.shutdown(socket.SHUT_RDWR)


def _borrowed(descriptor: int) -> socket.socket:
    """ZeroMQ's thread may close the descriptor at any time, so we work on a copy."""
    copy = os.dup(descriptor)
    try:
        return socket.socket(fileno=copy)
    except OSError:
        os.close(copy)
        raise
