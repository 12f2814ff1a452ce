"""Asks a running box something over its control socket. Light, so that `status` is quick.

A request is one line of JSON, {"version": 1, "command": ..., arguments}, and so is its answer:
{"result": ...} or {"error": ..., "exit_code": ...}.
"""

import contextlib
import json
import os
import socket
import struct
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from vidwatch.errors import InputError, VidwatchError

VERSION = 1
SOCKET_NAME = "control.sock"
ANSWER_TIMEOUT_S = 5.0
_MAX_SOCKET_PATH_BYTES = 100
_CREDENTIALS = struct.Struct("iII")


class NotRunning(VidwatchError):
    """No box answers for this state_dir."""


def ask(state_dir: Path, command: str, **arguments: object) -> Any:
    request = json.dumps({"version": VERSION, "command": command, **arguments})
    try:
        with _connect(state_dir) as connection, connection.makefile("rb") as stream:
            connection.sendall(request.encode() + b"\n")
            answer = json.loads(stream.readline())
    except PermissionError:
        raise VidwatchError(f"{state_dir} is closed to this user; try sudo") from None
    except TimeoutError:
        raise VidwatchError(f"the box did not answer within {ANSWER_TIMEOUT_S:g} s") from None
    except (OSError, ValueError):
        raise NotRunning(f"the box is not running (state_dir {state_dir})") from None
    if "error" in answer:
        failure = InputError if answer["exit_code"] == InputError.exit_code else VidwatchError
        raise failure(answer["error"])
    return answer["result"]


@contextlib.contextmanager
def socket_address(state_dir: Path) -> Iterator[str]:
    """The socket's path, by way of a descriptor if it is too long for a socket address."""
    path = state_dir / SOCKET_NAME
    if len(os.fsencode(path)) <= _MAX_SOCKET_PATH_BYTES:
        yield str(path)
        return
    folder = os.open(state_dir, os.O_RDONLY | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{folder}/{SOCKET_NAME}"
    finally:
        os.close(folder)


def diskless_address(state_dir: Path) -> str:
    """A name in Linux's abstract namespace, for when the disk is full or read-only."""
    folder = state_dir.stat()
    return f"\0vidwatch-{folder.st_dev}-{folder.st_ino}"


def is_trusted(connection: socket.socket, state_dir: Path) -> bool:
    """An abstract socket has no file mode, so each end checks who the other is."""
    if sys.platform != "linux":
        return True
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
    return _CREDENTIALS.unpack(credentials)[1] in (0, os.geteuid(), state_dir.stat().st_uid)


@contextlib.contextmanager
def _connect(state_dir: Path) -> Iterator[socket.socket]:
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(ANSWER_TIMEOUT_S)
        try:
            with socket_address(state_dir) as address:
                connection.connect(address)
        except (FileNotFoundError, ConnectionRefusedError):
            connection.connect(diskless_address(state_dir))
            if not is_trusted(connection, state_dir):
                raise ConnectionRefusedError from None
        yield connection
