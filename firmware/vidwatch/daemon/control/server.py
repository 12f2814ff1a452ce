"""The box's end of the control socket; `control_client` describes the protocol."""

import contextlib
import json
import logging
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
    """`obey` is called on a thread of each client's own. The caller holds state_dir's lock."""

    def __init__(self, state_dir: Path, obey: Callable[[Request], object]) -> None:
        self._state_dir = state_dir
        self._obey = obey
        self._places = threading.BoundedSemaphore(MAX_CLIENTS)
        self._closed = False
        self._socket = socket.socket(socket.AF_UNIX)
        self._bind()
        self._socket.listen(MAX_CLIENTS)
        threading.Thread(target=self._accept, name="control", daemon=True).start()

    def close(self) -> None:
        self._closed = True
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)  # ends the wait in accept
        self._socket.close()
        with contextlib.suppress(OSError):
            (self._state_dir / SOCKET_NAME).unlink()

    def _bind(self) -> None:
        path = self._state_dir / SOCKET_NAME
        try:
            path.unlink(missing_ok=True)
            with socket_address(self._state_dir) as address:
                self._socket.bind(address)
            path.chmod(0o600)  # nobody can connect before `listen`
        except OSError as error:
            log.warning("cannot make %s (%s); using a socket with no file", path, error.strerror)
            self._socket.close()
            self._socket = socket.socket(socket.AF_UNIX)
            self._socket.bind(diskless_address(self._state_dir))

    def _accept(self) -> None:
        while not self._closed:
            self._places.acquire()
            try:
                connection, _ = self._socket.accept()
            except OSError:  # closed, or out of descriptors for now
                self._places.release()
                time.sleep(0.1)
            else:
                threading.Thread(target=self._serve, args=(connection,), daemon=True).start()

    def _serve(self, connection: socket.socket) -> None:
        try:
            with connection, connection.makefile("rb") as stream, contextlib.suppress(OSError):
                connection.settimeout(CLIENT_TIMEOUT_S)
                answer = self._answer(connection, stream.readline(MAX_REQUEST_BYTES + 1))
                connection.sendall(json.dumps(answer).encode() + b"\n")
        finally:
            self._places.release()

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
