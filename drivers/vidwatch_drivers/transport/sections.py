"""Table sections (ISO/IEC 13818-1, 2.4.4): put together from packets, and checked."""

import zlib

from vidwatch_drivers.transport.packets import payload_of

STUFFING = 0xFF
TIME_OFFSET_TABLE = 0x73  # the one short section that has a CRC
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class SectionAssembler:
    """For one PID. It holds one unfinished section at most, which is under 4.3 kB."""

    def __init__(self) -> None:
        self._held = b""

    def add(self, packet: bytes, *, follows_on: bool) -> list[bytes]:
        """The sections that end in this packet."""
        payload = payload_of(packet)
        if not follows_on:
            self._held = b""
        if not packet[1] & 0x40 or not payload:
            return self._split(self._held + payload)[:1] if self._held else []
        first = 1 + payload[0]
        ended = self._split(self._held + payload[1:first])[:1] if self._held else []
        return ended + self._split(payload[first:])

    def _split(self, data: bytes) -> list[bytes]:
        sections = []
        while len(data) >= 3 and data[0] != STUFFING:
            size = 3 + (int.from_bytes(data[1:3]) & 0xFFF)
            if size > len(data):
                break
            sections.append(data[:size])
            data = data[size:]
        self._held = b"" if data[:1] == bytes([STUFFING]) else data
        return sections


def is_long(section: bytes) -> bool:
    return bool(section[1] & 0x80)


def fails_crc(section: bytes) -> bool:
    if not is_long(section) and section[0] > 2 and section[0] != TIME_OFFSET_TABLE:
        return False
    # MPEG's CRC is zlib's with the bits of each byte in the other order, and no final inversion.
    return zlib.crc32(section.translate(_MIRRORED)) != 0xFFFFFFFF
