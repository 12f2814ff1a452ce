"""SRT as caller or listener, through the distribution's libsrt. No call here waits."""

import ctypes
import functools
import socket

from vidwatch.ports import NoSignal
from vidwatch.status import StreamStatus
from vidwatch.stream_url import StreamUrl
from vidwatch_drivers.capture.network.udp import BUFFER_BYTES, resolved, sockaddr
from vidwatch_drivers.transport.datagrams import HAND_OVER_S, Break

LIBRARIES = tuple(
    f"libsrt{flavour}.so.{version}"
    for version in ("1.5", "1.4", "1")
    for flavour in ("", "-openssl", "-gnutls")
)
MISSING = "SRT needs libsrt, which is not installed: apt install libsrt1.5-openssl"
LARGEST_MESSAGE = 1500
MOST_MESSAGES = 2048  # in one read
SEQUENCE_NUMBERS = 1 << 31
# Packets that go missing soon after this box has stood still may have been dropped for that.
STALL_S, STALL_EXCUSES_S = 0.5, 2.0
# An encoder that has restarted calls again before its old connection is known to be dead. So a new
# caller is kept waiting this long, to see whether the old one falls silent.
RIVAL_WAITS_S = 2.0
COUNT_EVERY_S = 0.2

# From srt.h.
RCVSYN, UDP_RCVBUF, PASSPHRASE, RCVLATENCY, STREAMID, IPV6ONLY = 2, 9, 26, 43, 46, 54
CONNECTING, CONNECTED = 4, 5
LOG_CRITICAL = 2
REFUSALS = {
    10: "the passphrase is wrong",
    11: "only one end has a passphrase",
    16: "there is no answer",
}


class _MessageControl(ctypes.Structure):
    _fields_ = (
        ("unused", ctypes.c_int * 4),
        ("source_time", ctypes.c_int64),
        ("sequence", ctypes.c_int32),
        ("rest", ctypes.c_byte * 64),
    )


class _Statistics(ctypes.Structure):
    """The start of SRT_TRACEBSTATS, with room for the rest, which grows from release to release."""

    _fields_ = (
        ("times_and_packets", ctypes.c_int64 * 3),
        ("send_lost", ctypes.c_int),
        ("lost", ctypes.c_int),
        ("acknowledgements", ctypes.c_int * 5),
        ("send_duration", ctypes.c_int64),
        ("send_dropped", ctypes.c_int),
        ("dropped", ctypes.c_int),
        ("rest", ctypes.c_byte * 4096),
    )


@functools.cache
def library() -> ctypes.CDLL:
    for name in LIBRARIES:
        try:
            srt = ctypes.CDLL(name)
        except OSError:
            continue
        srt.srt_getlasterror_str.restype = srt.srt_rejectreason_str.restype = ctypes.c_char_p
        # It is called for each packet and does not wait, so it keeps the GIL.
        srt.srt_recvmsg2 = ctypes.PyDLL(name).srt_recvmsg2  # type: ignore[attr-defined]
        srt.srt_setloglevel(LOG_CRITICAL)
        srt.srt_startup()
        return srt
    raise NoSignal(MISSING)


class SrtCarrier:
    is_cramped = False  # libsrt has a thread and a buffer of its own

    def __init__(self, url: StreamUrl, status: StreamStatus) -> None:
        self._url, self._status = url, status
        status.srt_lost_packets = status.srt_dropped_packets = 0
        self._listener: int | None = None
        self._connection: int | None = None
        self._rival: int | None = None
        self._rival_s = 0.0  # when it called
        self._message, self._control = (
            ctypes.create_string_buffer(LARGEST_MESSAGE),
            _MessageControl(),
        )
        self._next: int | None = None  # sequence number
        self._counted = 0, 0  # of this connection's lost and dropped packets
        self._read_s = self._heard_s = self._counted_s = self._stalled_s = float("-inf")
        self._failure: str | None = None
        self._is_connected = False

    @property
    def silence(self) -> str:
        if self._is_connected:
            return f"{self._url} is connected, but sends no transport stream"
        if self._url.listens:
            return f"no caller has connected to {self._url}; check its address and passphrase"
        return self._failure or f"calling {self._url}"

    def read(self, now_s: float) -> list[bytes | Break]:
        srt = library()
        if self._is_connected and now_s - self._read_s > STALL_S:
            self._stalled_s = now_s
        if self._url.listens:
            self._accept(srt, now_s)
        elif self._connection is None:
            self._call(srt)
        self._read_s = now_s
        if self._connection is None:
            return []
        state = srt.srt_getsockstate(self._connection)
        if state == CONNECTING:
            return []
        self._is_connected |= state == CONNECTED
        received = self._receive(srt, now_s) if self._is_connected else []
        if state == CONNECTED and now_s - self._counted_s > COUNT_EVERY_S:
            self._count(srt, now_s)
        if state != CONNECTED and not received:
            self._hang_up(srt)
        return received

    def close(self) -> None:
        for each in (self._connection, self._rival, self._listener):
            if each is not None:
                library().srt_close(each)
        self._connection = self._rival = self._listener = self._next = None
        self._is_connected = False

    def _call(self, srt: ctypes.CDLL) -> None:
        address = self._address()
        self._connection, self._counted = self._socket(srt), (0, 0)
        if srt.srt_connect(self._connection, address, len(address)) < 0:
            raise NoSignal(f"cannot call {self._url}: {srt.srt_getlasterror_str().decode()}")

    def _accept(self, srt: ctypes.CDLL, now_s: float) -> None:
        if self._listener is None:
            address, self._listener = self._address(), self._socket(srt)
            is_bound = srt.srt_bind(self._listener, address, len(address)) == 0
            if not is_bound or srt.srt_listen(self._listener, 2) < 0:
                reason = "the port is in use, or that is not an address of this box"
                raise NoSignal(f"cannot listen on {self._url}: {reason}")
        if self._rival is None and (caller := srt.srt_accept(self._listener, None, None)) >= 0:
            self._rival, self._rival_s = caller, now_s
        if self._rival is None:
            return
        if self._connection is None or self._read_s - self._heard_s > HAND_OVER_S:
            if self._connection is not None:
                srt.srt_close(self._connection)
            self._connection, self._rival = self._rival, None
            self._next, self._counted, self._heard_s = None, (0, 0), now_s
        elif now_s - self._rival_s > RIVAL_WAITS_S:
            srt.srt_close(self._rival)
            self._rival = None

    def _hang_up(self, srt: ctypes.CDLL) -> None:
        if self._url.listens:
            srt.srt_close(self._connection)
            self._connection, self._is_connected = None, False
            return
        code = srt.srt_getrejectreason(self._connection)
        reason = REFUSALS.get(code) or srt.srt_rejectreason_str(code).decode().lower()
        self._failure = f"cannot call {self._url}: {reason}"
        if self._is_connected:
            self._failure = f"the connection to {self._url} has broken"
        raise NoSignal(self._failure)

    def _receive(self, srt: ctypes.CDLL, now_s: float) -> list[bytes | Break]:
        received: list[bytes | Break] = []
        message, control = self._message, self._control
        pointer, view = ctypes.byref(control), memoryview(message)
        for _ in range(MOST_MESSAGES):
            if (size := srt.srt_recvmsg2(self._connection, message, LARGEST_MESSAGE, pointer)) <= 0:
                break
            if self._next is None:
                received.append(Break.NEW_SENDER)
            elif control.sequence != self._next and self._is_excused(now_s):
                received.append(Break.OVERRUN)
            received.append(view[:size].tobytes())
            self._next, self._heard_s = (control.sequence + 1) % SEQUENCE_NUMBERS, now_s
        return received

    def _is_excused(self, now_s: float) -> bool:
        return now_s - self._stalled_s < STALL_EXCUSES_S + (self._url.latency_ms or 0) / 1000

    def _count(self, srt: ctypes.CDLL, now_s: float) -> None:
        figures, status, self._counted_s = _Statistics(), self._status, now_s
        if srt.srt_bstats(self._connection, ctypes.byref(figures), 0) < 0:
            return
        (lost, dropped), self._counted = self._counted, (figures.lost, figures.dropped)
        if not self._is_excused(now_s):
            status.srt_lost_packets = (status.srt_lost_packets or 0) + figures.lost - lost
            status.srt_dropped_packets = (
                (status.srt_dropped_packets or 0) + figures.dropped - dropped
            )

    def _address(self) -> bytes:
        family, address = resolved(self._url)
        return sockaddr(family, address[0], address[1])[: 16 if family == socket.AF_INET else 28]

    def _socket(self, srt: ctypes.CDLL) -> int:
        url, made = self._url, int(srt.srt_create_socket())
        options: dict[int, int | str | None] = {
            RCVSYN: 0,
            UDP_RCVBUF: BUFFER_BYTES,
            IPV6ONLY: 0 if url.host == "::" else None,
            RCVLATENCY: url.latency_ms,
            PASSPHRASE: url.passphrase,
            STREAMID: url.stream_id,
        }
        for option, value in options.items():
            if value is None:
                continue
            data = value.encode() if isinstance(value, str) else bytes(ctypes.c_int(value))
            if srt.srt_setsockflag(made, option, data, len(data)) < 0:
                reason = srt.srt_getlasterror_str().decode()
                srt.srt_close(made)
                raise NoSignal(f"libsrt refuses its option {option}: {reason}")
        return made
