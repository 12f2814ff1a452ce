"""Our own EDIDs: E-EDID 1.3 with a CTA-861 block, offering what the bridge's lanes can carry.

No interlaced mode is offered, since the TC358743 takes none. Audio is, though it is not captured:
some sources will not send HDMI to a display that has none.
"""

import struct

BLOCK = 128
HEADER = bytes([0, 255, 255, 255, 255, 255, 255, 0])
MAX_BLOCKS = 8

# CTA-861 video identification codes, in order of preference.
VIC_1080P50, VIC_1080P60 = 31, 16
VICS_1080P_25_30_24 = (33, 34, 32)
VICS_720P_50_60 = (19, 4)
VICS_576P_480P_VGA = (18, 17, 3, 2, 1)
PHYSICAL_SIZE_MM = (160 * 4, 90 * 4)


def bridge_edid(lanes: int) -> bytes:
    """Two lanes stop at 1080p50; four add 1080p60."""
    fastest = (VIC_1080P50, VIC_1080P60) if lanes >= 4 else (VIC_1080P50,)
    vics = bytes((*fastest, *VICS_1080P_25_30_24, *VICS_720P_50_60, *VICS_576P_480P_VGA))
    return _with_checksum(_base_block(lanes)) + _with_checksum(_cta_block(vics))


def is_edid(data: bytes) -> bool:
    blocks = [data[start : start + BLOCK] for start in range(0, len(data), BLOCK)]
    return (
        data.startswith(HEADER)
        and len(blocks) <= MAX_BLOCKS
        and all(len(block) == BLOCK and sum(block) % 256 == 0 for block in blocks)
    )


def _base_block(lanes: int) -> bytes:
    maker = sum(
        (ord(letter) - 64) << shift for letter, shift in zip("LNX", (10, 5, 0), strict=True)
    )
    # Red, green, blue and white of BT.709, as x and y in 1024ths.
    colours = [round(1024 * c) for c in (0.64, 0.33, 0.30, 0.60, 0.15, 0.06, 0.3127, 0.3290)]
    low_bits = sum((colour & 3) << 14 - 2 * index for index, colour in enumerate(colours))
    return b"".join(
        [
            HEADER,
            struct.pack(">H", maker),
            struct.pack("<HIBB", lanes, 0, 0, 2024 - 1990),  # product, serial, week, year
            bytes([1, 3, 0x80]),  # version 1.3, digital
            bytes(side // 10 for side in PHYSICAL_SIZE_MM),
            bytes([120, 0x0E]),  # gamma 2.2; RGB, sRGB, and the first timing is preferred
            struct.pack(">H", low_bits),
            bytes(colour >> 2 for colour in colours),
            bytes([0x20, 0, 0]),  # 640x480p60, which every HDMI display must take
            bytes([1, 1] * 8),  # no standard timings
            _detailed_timing(14850, (1920, 528, 44, 148), (1080, 4, 5, 36)),
            _detailed_timing(7425, (1280, 440, 40, 220), (720, 5, 5, 20)),
            # 23 to 61 Hz, 26 to 68 kHz, 150 MHz.
            _descriptor(0xFD, bytes([23, 61, 26, 68, 15, 0])),
            _descriptor(0xFC, b"vidwatch"),
            bytes([1]),  # one more block
        ]
    )


def _cta_block(vics: bytes) -> bytes:
    blocks = [
        (2, vics),
        (1, bytes([0x09, 0x07, 0x07])),  # two channels of PCM, at 32 to 48 kHz
        (4, bytes([0x01, 0, 0])),  # left and right speakers
        (3, bytes([0x03, 0x0C, 0x00, 0x10, 0x00])),  # HDMI, at physical address 1.0.0.0
        (7, bytes([0x00, 0x4A])),  # the RGB range may be chosen; nothing is overscanned
    ]
    data = b"".join(bytes([tag << 5 | len(payload)]) + payload for tag, payload in blocks)
    # Underscan, basic audio, YCbCr 4:4:4 and 4:2:2, and one native timing.
    return bytes([2, 3, 4 + len(data), 0xF1]) + data


def _detailed_timing(clock_10khz: int, across: tuple[int, ...], down: tuple[int, ...]) -> bytes:
    """Each direction is active, front porch, sync and back porch. Both syncs are positive."""
    (width, h_front, h_sync, _), (height, v_front, v_sync, _) = across, down

    def twelve_bits_each(first: int, second: int) -> list[int]:
        return [first & 255, second & 255, first >> 8 << 4 | second >> 8]

    return struct.pack("<H", clock_10khz) + bytes(
        [
            *twelve_bits_each(width, sum(across[1:])),
            *twelve_bits_each(height, sum(down[1:])),
            *(h_front & 255, h_sync, v_front << 4 | v_sync, h_front >> 8 << 6),
            *twelve_bits_each(*PHYSICAL_SIZE_MM),
            *(0, 0, 0x1E),
        ]
    )


def _descriptor(tag: int, payload: bytes) -> bytes:
    return bytes([0, 0, 0, tag, 0]) + (payload + b"\n").ljust(13)


def _with_checksum(block: bytes) -> bytes:
    return block.ljust(BLOCK - 1, b"\0") + bytes([-sum(block) % 256])
