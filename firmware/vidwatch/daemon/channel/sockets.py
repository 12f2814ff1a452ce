"""The two ends of a side-channel connection. docs/reference/side-channel.md says who is admitted.

ZMQ_HEARTBEAT_IVL is never set: with a full queue it can abort the whole process.
"""

import ipaddress
import logging
import secrets
import struct
import time
from collections import defaultdict
from collections.abc import Callable, Iterator

import zmq
from zmq.utils import z85

from vidwatch.box.envelope import MAX_MESSAGE_BYTES, MessageKind, is_probe, wrap
from vidwatch.config.address import Address
from vidwatch.daemon.channel.calls import Calls
from vidwatch.daemon.channel.keys import KeyPair
from vidwatch.daemon.channel.send_queue import Handover
from vidwatch.daemon.loop import Loop, Socket
from vidwatch.text import printable

log = logging.getLogger(__name__)

Context = zmq.Context[Socket]

QUEUED_MESSAGES = 512  # a SendQueue holds what does not fit
LOG_REFUSALS_EVERY_S = 60.0
REFUSALS_LOGGED = 5  # different ones, in that time
_OPTIONS = {
    zmq.LINGER: 0,
    zmq.SNDHWM: QUEUED_MESSAGES,
    zmq.RCVHWM: QUEUED_MESSAGES,
    zmq.MAXMSGSIZE: MAX_MESSAGE_BYTES + 64,  # CURVE's own bytes count
    zmq.HANDSHAKE_IVL: 20_000,
    zmq.RECONNECT_IVL: 250,
    zmq.RECONNECT_IVL_MAX: 1000,
    zmq.TCP_KEEPALIVE: 1,
    zmq.TCP_KEEPALIVE_IDLE: 15,
    zmq.TCP_KEEPALIVE_INTVL: 5,
    zmq.TCP_KEEPALIVE_CNT: 3,
    zmq.TCP_MAXRT: 30_000,
}
# A look-up in the DNS blocks its I/O thread, so peers given by name have one to themselves.
_NUMERIC_THREAD, _NAMED_THREAD = 0b01, 0b10
_MONITOR_EVENT = struct.Struct("=HI")
_HANDSHAKE_BROKEN = zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL


def make_context() -> Context:
    return zmq.Context(io_threads=2)


class _End:
    """A socket, and the monitor that says why its connections fail."""

    def __init__(self, context: Context, loop: Loop, kind: int, address: Address) -> None:
        self.address = address
        self._loop = loop
        self._socket = context.socket(kind)
        self._helpers: list[Socket] = []
        for option, value in _OPTIONS.items():
            self._socket.set(option, value)
        self._socket.set(zmq.IPV6, address.ipv6)
        self._socket.set(zmq.AFFINITY, _NUMERIC_THREAD if _is_numeric(address) else _NAMED_THREAD)

    def close(self) -> None:
        self._socket.disable_monitor()  # first: an event with no reader blocks ZeroMQ for good
        for socket in (self._socket, *self._helpers):
            self._loop.discard(socket)

    def _monitor(self, events: int, notice: Callable[[int], None]) -> None:
        monitor = self._socket.get_monitor_socket(events, f"inproc://{secrets.token_hex()}")
        self._helpers.append(monitor)
        self._loop.watch(monitor, lambda parts: notice(_MONITOR_EVENT.unpack(parts[0].bytes)[0]))

    def _send(self, *parts: bytes) -> Handover:
        try:
            self._socket.send_multipart(parts, zmq.NOBLOCK)
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EAGAIN, zmq.EHOSTUNREACH):
                raise
            return Handover.FULL if error.errno == zmq.EAGAIN else Handover.NO_CONNECTION
        return Handover.SENT


class Dialer(_End):
    """Calls one peer. With no keys, the connection bears this box's name.

    `progress` is called at each step towards a connection.
    """

    def __init__(
        self,
        context: Context,
        loop: Loop,
        address: Address,
        *,
        name: str,
        keys: KeyPair | None,
        peer_key: str | None,
        take: Callable[[bytes], None],
        progress: Callable[[], None] = lambda: None,
    ) -> None:
        super().__init__(context, loop, zmq.DEALER, address)
        self.finding: str | None = None  # why the call fails, once anything has come of it
        self._take, self._progress = take, progress
        self._has_key = keys is not None and peer_key is not None
        self._name = name
        self._socket.set(zmq.IMMEDIATE, True)
        if keys is not None and peer_key is not None:
            self._socket.set(zmq.CURVE_PUBLICKEY, keys.public.encode())
            self._socket.set(zmq.CURVE_SECRETKEY, keys.secret.encode())
            self._socket.set(zmq.CURVE_SERVERKEY, peer_key.encode())
        else:
            self._socket.set(zmq.ROUTING_ID, f"{name} {secrets.token_hex(4)}".encode()[:255])
        self._accepted = self._connected = False
        events = zmq.EVENT_CONNECTED | zmq.EVENT_CONNECT_RETRIED | zmq.EVENT_HANDSHAKE_SUCCEEDED
        events |= zmq.EVENT_DISCONNECTED
        self._monitor(events | zmq.EVENT_HANDSHAKE_FAILED_AUTH | _HANDSHAKE_BROKEN, self._notice)
        loop.watch(self._socket, self._receive)
        self._socket.connect(f"tcp://{address}")

    @property
    def trouble(self) -> str:
        advice = "check the address, the network and any firewall"
        return self.finding or f"no answer from {self.address}; {advice}"

    def send(self, message: bytes) -> Handover:
        # ZeroMQ refuses it in the same way whether the queue is full or there is none.
        outcome = self._send(message)
        return outcome if self._connected or outcome is Handover.SENT else Handover.NO_CONNECTION

    def _receive(self, parts: list[zmq.Frame]) -> None:
        self.finding = "it has stopped sending"
        self._take(parts[-1].bytes)

    def _notice(self, event: int) -> None:
        self._connected = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
        if event == zmq.EVENT_DISCONNECTED:
            return
        if event == zmq.EVENT_CONNECTED:
            self._accepted = True
            self._progress()
        elif event == zmq.EVENT_CONNECT_RETRIED:
            if not self._accepted:
                self.finding = (
                    f"cannot connect to {self.address}; is that box running, with listen?"
                )
            self._accepted = False
        elif event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            self.finding = "it does not list this box's key, which `vidwatch keygen` prints"
        elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            unlisted = "" if self._has_key else f"; does it list a peer named {self._name}?"
            self.finding = f"{self.address} accepted the connection, but sends nothing{unlisted}"
            self._progress()
        else:
            doubt = "the key given for it is not its own" if self._has_key else "it needs keys"
            self.finding = f"{self.address} ended the handshake: {doubt}, or it is not vidwatch"


class Listener(_End):
    """Takes calls from the peers in `admitted`: by key if it has `keys`, else by name."""

    def __init__(
        self,
        context: Context,
        loop: Loop,
        address: Address,
        *,
        keys: KeyPair | None,
        take: Callable[[str, bytes, bytes], None],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        super().__init__(context, loop, zmq.ROUTER, address)
        self.keys = keys
        self.admitted: dict[str, str] = {}  # to the peer's name
        self._take, self._clock = take, clock
        self._refusals = _RefusalLog()
        self._calls: dict[str, Calls] = defaultdict(lambda: Calls(address.port))
        self._socket.set(zmq.ROUTER_MANDATORY, True)  # or it drops in silence
        self._monitor(_HANDSHAKE_BROKEN, self._notice)
        loop.watch(self._socket, self._receive)
        try:
            if keys is not None:
                # With no handler a CURVE server admits anyone, so it comes before the bind.
                self._doorman = context.socket(zmq.REP)
                self._helpers.append(self._doorman)
                self._doorman.bind("inproc://zeromq.zap.01")
                loop.watch(self._doorman, self._check_key)
                self._socket.set(zmq.ZAP_DOMAIN, b"vidwatch")
                self._socket.set(zmq.CURVE_SERVER, True)
                self._socket.set(zmq.CURVE_SECRETKEY, keys.secret.encode())
            self._socket.bind(f"tcp://{address}")
        except zmq.ZMQError:
            self.close()
            raise

    def send(self, route: bytes, message: bytes) -> Handover:
        return self._send(route, message)

    def duplicates(self) -> Iterator[tuple[str, str]]:
        """Each peer as which a second box is calling, and what is done about it."""
        for claim, calls in self._calls.items():
            if (hosts := calls.ignored_hosts(self._clock())) and (peer := self.admitted.get(claim)):
                shared = "key" if self.keys else "name"
                ignored = "both are" if hosts[1:] else "the later is"
                where = f"{ignored} ignored ({', '.join(hosts)})"
                yield peer, f"two boxes use one {shared}, that of {peer}; {where}"

    def _check_key(self, parts: list[zmq.Frame]) -> None:
        """ZeroMQ RFC 27. The key becomes the User-Id of every message on the connection."""
        version, request, _, caller, _, _, *credentials = (part.bytes for part in parts)
        key = z85.encode(credentials[0]) if credentials else b""
        admitted = key.decode() in self.admitted
        if not admitted:
            self._refusals.add(f"{caller.decode()}, whose key {key.decode()} is not under peers")
        self._doorman.send_multipart(
            [version, request, b"200" if admitted else b"400", b"", key, b""]
        )

    def _receive(self, parts: list[zmq.Frame]) -> None:
        route, message = parts[0].bytes, parts[-1].bytes
        if self.keys is None:
            claim = route.partition(b" ")[0].decode(errors="replace")
        else:
            claim = str(parts[-1].get("User-Id"))
        if claim not in self.admitted:
            self._refusals.add(f"{printable(claim)}, which is not under peers")
        elif is_probe(message):
            # Answered here, so that `try-peer` does not displace its own box's connection.
            self.send(route, wrap(MessageKind.HELLO))
        elif self._calls[claim].believes(route, int(parts[-1].get(zmq.SRCFD)), self._clock()):
            self._take(self.admitted[claim], route, message)
        elif self._calls[claim].is_due_an_answer(route, self._clock()):
            self.send(route, wrap(MessageKind.HELLO))

    def _notice(self, event: int) -> None:
        doubt = "has no key, or a wrong one for this box" if self.keys else "uses keys"
        self._refusals.add(f"a caller that {doubt}, or is not vidwatch")


class _RefusalLog:
    def __init__(self) -> None:
        self._logged: set[str] = set()
        self._passed_over = 0
        self._until_s = 0.0

    def add(self, who: str) -> None:
        if (now_s := time.monotonic()) >= self._until_s:
            self._logged, self._until_s = set(), now_s + LOG_REFUSALS_EVERY_S
        if who in self._logged or len(self._logged) >= REFUSALS_LOGGED:
            self._passed_over += 1
            return
        more = f" ({self._passed_over} more refusals since the last line)"
        log.warning("side channel: refused %s%s", who, more if self._passed_over else "")
        self._logged.add(who)
        self._passed_over = 0


def _is_numeric(address: Address) -> bool:
    try:
        return ipaddress.ip_address(address.host) is not None
    except ValueError:
        return False
