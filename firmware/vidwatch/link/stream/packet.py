"""The frame round every feature packet. docs/developers/protocol.md gives the layout."""

import enum
import struct

from vidwatch.errors import WireError
from vidwatch.value import value

VERSION = 1
HEADER = struct.Struct(">BBI6s")
MAX_BYTES = 2**20
FEATURE_OVERHEAD_BYTES = 4  # the envelope that a box puts round each packet


class PacketKind(enum.IntEnum):
    FRAMES = 1
    VQM_SECOND = 2
    CALIBRATION_SAMPLE = 3
    DIARY = 4
    SUPPLEMENT = 5
    STILL = 6
    SOUND = 8


@value
class Packet:
    kind: int  # a PacketKind; one from a later release is passed over
    stream: int  # new whenever frame numbers start again or the format changes
    number: int  # the first frame that the body speaks of
    body: bytes

    def encode(self) -> bytes:
        return HEADER.pack(VERSION, self.kind, self.stream, self.number.to_bytes(6)) + self.body

    @classmethod
    def decode(cls, data: bytes) -> "Packet":
        if not HEADER.size <= len(data) <= MAX_BYTES:
            raise WireError(f"a feature packet of {len(data)} bytes")
        version, kind, stream, number = HEADER.unpack_from(data)
        if version != VERSION:
            raise WireError(f"the sender's features are version {version}; ours are {VERSION}")
        return cls(kind, stream, int.from_bytes(number), data[HEADER.size :])
