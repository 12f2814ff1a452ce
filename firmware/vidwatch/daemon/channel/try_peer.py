"""Tries one peer, without disturbing a box that is running at either end."""

import contextlib
import socket
import time
from collections.abc import Callable

import zmq

from vidwatch.box.envelope import MessageKind, unwrap, wrap
from vidwatch.config.address import Address
from vidwatch.config.box import BoxSettings
from vidwatch.daemon.channel.keys import own_keys
from vidwatch.daemon.channel.sockets import Dialer, Listener, make_context
from vidwatch.daemon.control.client import NotRunning, ask
from vidwatch.daemon.loop import Loop
from vidwatch.errors import VidwatchError

ASK_EVERY_S = 0.1


def probe(settings: BoxSettings, peer: str, wait_s: float) -> str:
    """Returns the good news, or raises the bad."""
    if settings.uses_keys and settings.peers[peer].key == own_keys(settings.state_dir).public:
        raise VidwatchError("its key is this box's own; write what `vidwatch keygen` prints there")
    if (address := settings.peers[peer].address) is not None:
        return _call(settings, peer, address, wait_s)
    try:
        status = ask(settings.state_dir, "status")["peers"].get(peer)
    except NotRunning:
        return _await_call(settings, peer, wait_s)
    if status is None:
        raise VidwatchError("the running box does not list it yet; reload the box")
    if not status["connected"]:
        raise VidwatchError(status["note"])
    return "it is connected to the running box"


def _call(settings: BoxSettings, peer: str, address: Address, wait_s: float) -> str:
    try:
        socket.getaddrinfo(address.host, address.port)
    except (OSError, UnicodeError):
        raise VidwatchError(f"the name {address.host} cannot be looked up") from None
    loop = Loop()
    heard: list[bytes] = []
    dialer = Dialer(
        make_context(),
        loop,
        address,
        name=settings.name,
        keys=own_keys(settings.state_dir) if settings.uses_keys else None,
        peer_key=settings.peers[peer].key,
        take=heard.append,
    )
    with contextlib.closing(dialer):
        if not _hear(loop, heard, wait_s, lambda: dialer.send(wrap(MessageKind.PROBE))):
            raise VidwatchError(dialer.trouble)
    return f"it answers at {address}, and admits this box"


def _await_call(settings: BoxSettings, peer: str, wait_s: float) -> str:
    assert settings.listen is not None  # or the file would have been refused
    loop = Loop()
    heard: list[bytes] = []
    keys = own_keys(settings.state_dir) if settings.uses_keys else None
    try:
        listener = Listener(
            make_context(),
            loop,
            settings.listen,
            keys=keys,
            take=lambda _peer, _route, message: heard.append(message),
        )
    except zmq.ZMQError as error:
        raise VidwatchError(f"cannot listen on {settings.listen}: {error.strerror}") from None
    listener.admitted = {settings.peers[peer].key or peer: peer}
    with contextlib.closing(listener):
        if not _hear(loop, heard, wait_s, lambda: None):
            raise VidwatchError(
                f"it did not call {settings.listen} within {wait_s:g} s; try from its end"
            )
    return f"it calls {settings.listen}, and is admitted"


def _hear(loop: Loop, heard: list[bytes], wait_s: float, prompt: Callable[[], object]) -> bool:
    deadline_s = time.monotonic() + wait_s
    while not heard and time.monotonic() < deadline_s:
        prompt()
        loop.wait(ASK_EVERY_S)
    if heard:
        unwrap(heard[0])  # raises if it is of another version
    return bool(heard)
