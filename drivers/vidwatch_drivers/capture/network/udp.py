"""A UDP port, unicast or multicast, read many datagrams at a time.

One call for each datagram would give up the GIL thousands of times a second, and each time wait
for it behind the threads that work on frames. So this calls recvmmsg(2).
"""

import contextlib
import ctypes
import errno
import mmap
import os
import socket
import struct
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vidwatch.ports import NoSignal
from vidwatch.status import StreamStatus
from vidwatch.stream_url import StreamUrl
from vidwatch_drivers.transport.datagrams import Break, DatagramFilter

BUFFER_BYTES = 8 << 20  # Linux grants no more than net.core.rmem_max
ROOMY_BYTES = 4 << 20  # as the kernel counts them, which is nearly 0.5 s of 40 Mb/s
BATCH, MOST_BATCHES = 128, 16
LARGEST_DATAGRAM = 1 << 16
REJOIN_AFTER_S = 5.0  # of silence: a membership is lost with its interface

# From Linux's headers; Python's socket module lacks them.
SO_RXQ_OVFL = 40
MCAST_JOIN_GROUP, MCAST_JOIN_SOURCE_GROUP = 42, 46
MULTICAST_ALL = {socket.IPPROTO_IP: 49, socket.IPPROTO_IPV6: 29}

_WORD = np.uintp
_HEADER = [("name", _WORD), ("name_size", "u4"), ("vector", _WORD), ("vectors", _WORD)]
_HEADER += [("control", _WORD), ("control_size", _WORD), ("flags", "i4")]
MMSGHDR = np.dtype([("header", np.dtype(_HEADER, align=True)), ("size", "u4")], align=True)
DROPS_CMSG = np.dtype(
    [("size", _WORD), ("level", "i4"), ("type", "i4"), ("drops", "u4")], align=True
)
NAME_BYTES = 28  # a sockaddr_in6


class UdpCarrier:
    def __init__(self, url: StreamUrl, interface: str | None, status: StreamStatus) -> None:
        self._url, self._interface = url, interface
        self._filter = DatagramFilter(status)
        self._socket: socket.socket | None = None
        self._batch = _Batch()
        self._drops = 0
        self.is_cramped = True
        self._heard_s = 0.0
        self._status, self._is_junk = status, False  # the last that came

    @property
    def silence(self) -> str:
        if self._is_junk:
            return f"what comes to {self._url} is not a transport stream"
        return f"no packets come to {self._url}"

    def read(self, now_s: float) -> list[bytes | Break]:
        if self._url.is_multicast and now_s - self._heard_s > REJOIN_AFTER_S:
            self.close()
        if self._socket is None:
            self._socket, self._drops, self._heard_s = _open(self._url, self._interface), 0, now_s
            granted = self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)
            self.is_cramped = granted < ROOMY_BYTES
        self._is_junk &= now_s - self._heard_s < 1
        junk = self._status.junk_datagrams
        for _ in range(MOST_BATCHES):
            received = self._batch.receive(self._socket)
            for address, datagram, drops in received:
                if drops != self._drops:
                    self._drops = drops
                    self._filter.overrun()
                self._filter.add(address, datagram, now_s)
            if received:
                self._heard_s, self._is_junk = now_s, self._status.junk_datagrams != junk
            if len(received) < BATCH:
                break
        return self._filter.take(now_s)

    def close(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket = None


class _Batch:
    """Only the pages that datagrams reach take up memory."""

    def __init__(self) -> None:
        self._recvmmsg = ctypes.CDLL(None, use_errno=True).recvmmsg
        self._recvmmsg.argtypes = [
            ctypes.c_int,
            ctypes.c_void_p,
            ctypes.c_uint,
            ctypes.c_int,
            ctypes.c_void_p,
        ]
        self._data = mmap.mmap(-1, BATCH * LARGEST_DATAGRAM, mmap.MAP_PRIVATE)
        self._names = np.zeros(BATCH, f"V{NAME_BYTES}")
        self._controls = np.zeros(BATCH, DROPS_CMSG)
        self._vectors = np.full((BATCH, 2), LARGEST_DATAGRAM, _WORD)
        slots = np.frombuffer(self._data, np.uint8).reshape(BATCH, -1)
        self._vectors[:, 0] = _addresses(slots)
        self._messages = np.zeros(BATCH, MMSGHDR)
        self._headers = headers = self._messages["header"]
        headers["name"], headers["control"] = _addresses(self._names), _addresses(self._controls)
        headers["vector"], headers["vectors"] = _addresses(self._vectors), 1
        self._address = self._messages.ctypes.data

    def receive(self, port: socket.socket) -> list[tuple[bytes, bytes, int]]:
        """Each datagram, with its sender and the number that the kernel had dropped before it."""
        self._headers["name_size"], self._headers["control_size"] = NAME_BYTES, DROPS_CMSG.itemsize
        self._controls["drops"] = 0  # the kernel says nothing until it has dropped one
        count = self._recvmmsg(port.fileno(), self._address, BATCH, socket.MSG_DONTWAIT, None)
        if count < 0:
            if (code := ctypes.get_errno()) in (errno.EAGAIN, errno.EINTR):
                return []
            raise NoSignal(f"the socket has failed: {os.strerror(code)}")
        starts = range(0, count * LARGEST_DATAGRAM, LARGEST_DATAGRAM)
        sizes, data = self._messages["size"][:count].tolist(), self._data
        datagrams = [data[start : start + size] for start, size in zip(starts, sizes, strict=True)]
        names, drops = self._names[:count].tolist(), self._controls["drops"][:count].tolist()
        return list(zip(names, datagrams, drops, strict=True))


def _addresses(rows: NDArray[Any]) -> list[int]:
    return [rows.ctypes.data + row * rows.strides[0] for row in range(len(rows))]


def resolved(url: StreamUrl) -> tuple[socket.AddressFamily, Any]:
    try:
        found = socket.getaddrinfo(url.host, url.port, type=socket.SOCK_DGRAM)
    except (OSError, UnicodeError):
        raise NoSignal(f"the name {url.host} cannot be resolved") from None
    family, *_, address = min(found, key=lambda each: each[0] != socket.AF_INET)
    return family, address


def sockaddr(family: socket.AddressFamily, host: str, port: int = 0) -> bytes:
    """As a struct sockaddr_storage."""
    flow = bytes(4 if family == socket.AF_INET6 else 0)
    head = family.to_bytes(2, sys.byteorder) + port.to_bytes(2) + flow
    return (head + socket.inet_pton(family, host)).ljust(128, b"\0")


def _open(url: StreamUrl, interface: str | None) -> socket.socket:
    family, address = resolved(url)
    try:
        index = socket.if_nametoindex(interface) if interface else 0
    except OSError:
        raise NoSignal(f"there is no network interface {interface}") from None
    try:
        with contextlib.ExitStack() as stack:
            port = stack.enter_context(socket.socket(family, socket.SOCK_DGRAM))
            port.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, BUFFER_BYTES)
            port.setsockopt(socket.SOL_SOCKET, SO_RXQ_OVFL, 1)
            if interface:
                port.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, interface.encode())
            if url.is_multicast:  # on a unicast port, a second reader would take packets away
                port.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            port.bind(address)
            if url.is_multicast:
                _join(port, url, index)
            stack.pop_all()
            return port
    except OSError as error:
        reason = {
            errno.EADDRINUSE: "another program or input has that port",
            errno.EADDRNOTAVAIL: "that is not an address of this box; 0.0.0.0 is any of them",
            errno.ENODEV: "no route leads to that group; name the `interface`",
        }.get(error.errno or 0, error.strerror)
        raise NoSignal(f"cannot listen on {url}: {reason}") from None


def _join(port: socket.socket, url: StreamUrl, interface_index: int) -> None:
    """By RFC 3678's calls, which serve both families."""
    level = socket.IPPROTO_IP if port.family == socket.AF_INET else socket.IPPROTO_IPV6
    # Otherwise it would also get what other sockets have joined for.
    port.setsockopt(level, MULTICAST_ALL[level], 0)
    request = struct.pack("I0P", interface_index) + sockaddr(port.family, url.host)
    for source in url.sources:
        port.setsockopt(level, MCAST_JOIN_SOURCE_GROUP, request + sockaddr(port.family, source))
    if not url.sources:
        port.setsockopt(level, MCAST_JOIN_GROUP, request)
