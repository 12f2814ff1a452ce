"""Carries the core's messages to and from its peers, whichever end listens. It never waits."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

import zmq

from vidwatch.config.address import Address
from vidwatch.config.box import BoxSettings
from vidwatch.config.peers import PeerSettings
from vidwatch.daemon.channel.keys import KeyPair, own_keys
from vidwatch.daemon.channel.send_queue import Handover, SendQueue
from vidwatch.daemon.channel.sockets import Dialer, Listener, make_context
from vidwatch.daemon.loop import Loop
from vidwatch.errors import VidwatchError

log = logging.getLogger(__name__)

REDIAL_AFTER_SILENCE_S = 4.5  # a connection can die without closing
REDIAL_EVERY_S = 8.0
GREETING_S = 15.0  # it takes four round trips, and more if packets are lost
RETRY_EVERY_S = 1.0
PORT_FREED_IN_S = 0.2  # ZeroMQ closes on a thread of its own
SAME_WAY_FOR_S = 2.0


@dataclass(slots=True)
class _Line:
    """The ways to one peer. There are two if each box has the other's address."""

    settings: PeerSettings
    dialer: Dialer | None = None
    route: bytes | None = None  # of its call to our listener
    called_us: bool = False  # which way it was last heard
    heard_s: float = -float("inf")
    redial_s: float = -float("inf")
    trouble: str | None = None  # of the call before, which stands until this one knows better
    queue: SendQueue = field(default_factory=SendQueue)


class SideChannel:
    def __init__(
        self,
        settings: BoxSettings,
        loop: Loop,
        clock: Callable[[], float],
        take: Callable[[str, bytes], None],
    ) -> None:
        self._settings = settings
        self._loop = loop
        self._clock = clock
        self._take = take
        self._context = make_context()
        self._keys: KeyPair | None = None
        self._listener: Listener | None = None
        self._lines: dict[str, _Line] = {}
        self._retry_s = -float("inf")
        self._problem: str | None = None
        self._duplicates: dict[str, str] = {}
        self.configure(settings)
        try:
            self._open()
        except zmq.ZMQError as error:
            # An address may yet be assigned, but a taken port is a mistake to point out now.
            if error.errno == zmq.EADDRINUSE:
                self.close()
                raise VidwatchError(self._cannot_listen(error)) from None
        except VidwatchError:
            pass  # local alarms must go on; `maintain` shows the problem

    @property
    def problems(self) -> tuple[str, ...]:
        return (*filter(None, [self._problem]), *self._duplicates.values())

    @property
    def dropped(self) -> dict[str, int]:
        """The messages that there was no room for, by peer, if there were any."""
        return {
            name: line.queue.dropped for name, line in self._lines.items() if line.queue.dropped
        }

    def configure(self, settings: BoxSettings) -> None:
        """Connections whose settings are the same stay up."""
        old, self._settings = self._settings, settings
        same_identity = old.uses_keys == settings.uses_keys and old.name == settings.name
        if not settings.uses_keys:
            self._keys = None
        if self._listener and not (same_identity and old.listen == settings.listen):
            self._listener.close()
            self._listener = None
            self._retry_s = self._clock() + PORT_FREED_IN_S
        for name, line in list(self._lines.items()):
            if not same_identity or settings.peers.get(name) != line.settings:
                del self._lines[name]
                if line.dialer:
                    line.dialer.close()
        for name, peer in settings.peers.items():
            self._lines.setdefault(name, _Line(peer))
        self._admit()

    def send(self, peer: str, message: bytes) -> None:
        if line := self._lines.get(peer):
            line.queue.send(message, self._clock(), partial(self._transmit, line))

    def maintain(self) -> None:
        """Open what is not open, and call again where a peer has fallen silent."""
        now_s = self._clock()
        for line in self._lines.values():
            line.queue.pass_on(now_s, partial(self._transmit, line))
        duplicates = dict(self._listener.duplicates()) if self._listener else {}
        for peer in duplicates.keys() - self._duplicates.keys():
            log.warning("%s", duplicates[peer])
        self._duplicates = duplicates
        if now_s < self._retry_s:
            return
        try:
            self._open()
            problem = None
        except zmq.ZMQError as error:
            problem = self._cannot_listen(error)
        except VidwatchError as error:
            problem = str(error)
        if problem:
            self._retry_s = now_s + RETRY_EVERY_S
            if problem != self._problem:
                log.warning("%s", problem)
        self._problem = problem

    def troubles(self) -> Iterator[tuple[str, str]]:
        """Why each silent peer is silent, as far as this end can tell."""
        silent_since_s = self._clock() - SAME_WAY_FOR_S
        for name, line in self._lines.items():
            if line.heard_s >= silent_since_s:
                continue
            if name in self._duplicates:
                yield name, self._duplicates[name]
            elif dialer := line.dialer:
                yield name, dialer.finding or line.trouble or dialer.trouble
            else:
                waiting = f"it has not called {self._settings.listen}, or was refused; see the log"
                yield name, self._problem or waiting

    def close(self) -> None:
        for end in (self._listener, *(line.dialer for line in self._lines.values())):
            if end is not None:
                end.close()
        # The context is left to end with the process: a stuck DNS look-up would hold up its term.

    def _transmit(self, line: _Line, message: bytes) -> Handover:
        both_ways = self._clock() - line.heard_s > SAME_WAY_FOR_S
        outcomes = [Handover.NO_CONNECTION]
        if line.route and self._listener and (line.called_us or both_ways):
            outcomes.append(self._listener.send(line.route, message))
        if line.dialer and (not line.called_us or both_ways):
            outcomes.append(line.dialer.send(message))
        return min(outcomes)

    def _open(self) -> None:
        settings, now_s = self._settings, self._clock()
        if self._keys is None and settings.uses_keys:
            self._keys = own_keys(settings.state_dir)
            log.info("this box's public key is %s", self._keys.public)
        for name, line in self._lines.items():
            if line.settings.address is not None and now_s >= line.redial_s:
                self._dial(name, line, line.settings.address)
                line.redial_s = now_s + REDIAL_EVERY_S
        if settings.listen is not None and self._listener is None:
            self._listener = Listener(
                self._context,
                self._loop,
                settings.listen,
                keys=self._keys,
                take=self._hear,
                clock=self._clock,
            )
            self._admit()

    def _dial(self, name: str, line: _Line, address: Address) -> None:
        if line.dialer:
            line.dialer.close()
            line.trouble, line.dialer = line.dialer.trouble, None

        def give_time() -> None:
            line.redial_s = self._clock() + GREETING_S

        try:
            line.dialer = Dialer(
                self._context,
                self._loop,
                address,
                name=self._settings.name,
                keys=self._keys,
                peer_key=line.settings.key,
                take=partial(self._hear, name, None),
                progress=give_time,
            )
        except zmq.ZMQError as error:  # out of descriptors or memory, perhaps not for long
            raise VidwatchError(f"cannot call {name}: {error.strerror}") from None

    def _admit(self) -> None:
        if self._listener:
            peers = self._settings.peers
            self._listener.admitted = {peer.key or name: name for name, peer in peers.items()}

    def _hear(self, peer: str, route: bytes | None, message: bytes) -> None:
        line = self._lines[peer]
        if route and route != line.route:
            line.queue.clear()  # it was meant for the call before
        line.route, line.called_us = route or line.route, route is not None
        line.heard_s = self._clock()
        line.redial_s = line.heard_s + REDIAL_AFTER_SILENCE_S
        self._take(peer, message)

    def _cannot_listen(self, error: zmq.ZMQError) -> str:
        return f"cannot listen on {self._settings.listen}: {zmq.strerror(error.errno or 0)}"
