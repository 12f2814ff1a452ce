"""The box's end of the control socket; `client` describes the protocol."""

import contextlib
import json
import logging
import os
import select
import socket
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from vidwatch.daemon.control.client import (
    SOCKET_NAME,
    VERSION,
    diskless_address,
    is_trusted,
    socket_address,
)
from vidwatch.errors import InputError, VidwatchError

log = logging.getLogger(__name__)

MAX_REQUEST_BYTES = 4096
MAX_CLIENTS = 16
CLIENT_TIMEOUT_S = 2.0
LOOK_EVERY_S = 1.0

Request = dict[str, Any]


def parse_request(line: bytes) -> Request:
    try:
        request = json.loads(line) if len(line) <= MAX_REQUEST_BYTES else None
    except (ValueError, RecursionError):
        request = None
    if not isinstance(request, dict) or not isinstance(request.get("command"), str):
        raise InputError(f"expected one line of JSON with a command, in {MAX_REQUEST_BYTES} bytes")
    if request.pop("version", None) != VERSION:
        raise VidwatchError("the running box is of another release than this command; restart it")
    return request


class ControlServer:
    """Listens on the file, which is made again if it goes, and on an address that needs no disk.

    `obey` is called on a thread of each client's own. The caller holds state_dir's lock.
    """

    def __init__(self, state_dir: Path, obey: Callable[[Request], object]) -> None:
        self._state_dir = state_dir
        self._path = state_dir / SOCKET_NAME
        self._obey = obey
        self._closed = threading.Event()
        self._on_file: socket.socket | None = None
        self._diskless: socket.socket | None = None
        self._made: os.stat_result | None = None
        with contextlib.suppress(OSError):  # only Linux has such addresses
            self._diskless = self._listen(diskless_address(state_dir))
        try:
            self._make_file()
        except OSError as error:
            why = f"cannot make {self._path} ({error.strerror})"
            if self._diskless is None:
                raise VidwatchError(why) from None
            log.warning("%s; using a socket with no file", why)
        self._keeper = threading.Thread(target=self._keep_file, name="control file", daemon=True)
        self._keeper.start()

    def close(self) -> None:
        self._closed.set()
        self._keeper.join(LOOK_EVERY_S)
        _shut(self._on_file)
        _shut(self._diskless)
        if self._has_file():
            with contextlib.suppress(OSError):
                self._path.unlink()

    def _has_file(self) -> bool:
        try:
            return self._made is not None and os.path.samestat(self._made, self._path.lstat())
        except OSError:
            return False

    def _make_file(self) -> None:
        self._path.unlink(missing_ok=True)
        with socket_address(self._state_dir) as address:
            old, self._on_file = self._on_file, self._listen(address)
        _shut(old)
        self._made = self._path.lstat()

    def _keep_file(self) -> None:
        while not self._closed.wait(LOOK_EVERY_S):
            if not self._has_file():
                with contextlib.suppress(OSError):
                    self._make_file()
                    log.info("made %s again", self._path)

    def _listen(self, address: str) -> socket.socket:
        listener = socket.socket(socket.AF_UNIX)
        try:
            listener.bind(address)
            if not address.startswith("\0"):
                self._path.chmod(0o600)  # nobody can connect before `listen`
            listener.listen(MAX_CLIENTS)
        except OSError:
            listener.close()
            raise
        threading.Thread(target=self._accept, args=(listener,), name="control", daemon=True).start()
        return listener

    def _accept(self, listener: socket.socket) -> None:
        # Each has places of its own, since any user can call the one that has no file.
        places = threading.BoundedSemaphore(MAX_CLIENTS)
        while listener.fileno() >= 0:
            places.acquire()
            try:
                connection, _ = listener.accept()
            except OSError:  # closed, or out of descriptors for now
                places.release()
                time.sleep(0.1)
            else:
                threading.Thread(target=self._serve, args=(connection, places), daemon=True).start()

    def _serve(self, connection: socket.socket, places: threading.BoundedSemaphore) -> None:
        try:
            with connection, connection.makefile("rb") as stream, contextlib.suppress(OSError):
                connection.settimeout(CLIENT_TIMEOUT_S)
                line = stream.readline(MAX_REQUEST_BYTES + 1)
                if not _has_given_up(connection):
                    connection.sendall(json.dumps(self._answer(connection, line)).encode() + b"\n")
        finally:
            places.release()

    def _answer(self, connection: socket.socket, line: bytes) -> dict[str, object]:
        try:
            if not is_trusted(connection, self._state_dir):
                raise VidwatchError("the box is closed to this user; try sudo")
            return {"result": self._obey(parse_request(line))}
        except VidwatchError as error:
            return {"error": str(error), "exit_code": error.exit_code}
        except Exception as error:
            log.exception("a control command has failed")
            return {"error": f"the box failed at that: {error!r}", "exit_code": 1}


def _has_given_up(client: socket.socket) -> bool:
    """As when the whole box stood still. It has told its user that the command failed."""
    poller = select.poll()
    poller.register(client, select.POLLHUP)
    return bool(poller.poll(0))


def _shut(listener: socket.socket | None) -> None:
    if listener is not None:
        with contextlib.suppress(OSError):
            listener.shutdown(socket.SHUT_RDWR)  # ends the wait in accept
        listener.close()
