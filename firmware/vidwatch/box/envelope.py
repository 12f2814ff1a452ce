"""The bytes around every side-channel message. docs/developers/protocol.md lays them out."""

import enum
import struct

from vidwatch.errors import WireError

VERSION = 1
MAX_MESSAGE_BYTES = (1 << 20) + 64

_HEADER = struct.Struct("!BB")
_CHANNEL = struct.Struct("!H")

CHANNELS = 1 << 16


class MessageKind(enum.IntEnum):
    # These two mean the same in every version, so that any two boxes can say what differs.
    HELLO = 0
    PROBE = 1

    HEARTBEAT = 2
    FEATURES = 3
    STATEMENT = 4
    VERDICT = 5
    CALIBRATE = 6


class OtherVersion(WireError):
    def __init__(self, version: int) -> None:
        older = "that box" if version < VERSION else "this box"
        super().__init__(
            f"it speaks wire version {version} and this box speaks {VERSION}; upgrade {older}"
        )


def wrap(kind: MessageKind, body: bytes = b"") -> bytes:
    return _HEADER.pack(VERSION, kind) + body


def unwrap(message: bytes) -> tuple[MessageKind, bytes]:
    if not _HEADER.size <= len(message) <= MAX_MESSAGE_BYTES:
        raise WireError(f"a message of {len(message)} bytes")
    version, kind = _HEADER.unpack_from(message)
    if version != VERSION:
        raise OtherVersion(version)
    try:
        return MessageKind(kind), message[_HEADER.size :]
    except ValueError:
        raise WireError(f"a message of unknown kind {kind}") from None


def is_probe(message: bytes) -> bool:
    return message[1:2] == bytes([MessageKind.PROBE])


def wrap_features(channel: int, packet: bytes) -> bytes:
    return wrap(MessageKind.FEATURES, _CHANNEL.pack(channel) + packet)


def unwrap_features(body: bytes) -> tuple[int, bytes]:
    if len(body) <= _CHANNEL.size:
        raise WireError("an empty feature message")
    return _CHANNEL.unpack_from(body)[0], body[_CHANNEL.size :]
