"""What a source sends of its sound, and its bytes. docs/developers/protocol.md gives the layout.

For each lane there is a level every 10 ms, which tells the delay, the gain and any hole, and the
sign of one sample of the band in every millisecond, which tells whether it is the same sound.
"""

import struct
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vidwatch.audio.analyser import BLOCK_MS, BLOCKS, SoundStep, level_db
from vidwatch.audio.data import PCM
from vidwatch.audio.filters import BAND_SAMPLES, PHASORS, STEP_MS, STEP_S, Floats
from vidwatch.errors import WireError
from vidwatch.kernels import pseudo_noise
from vidwatch.link.stream.packet import Packet, PacketKind
from vidwatch.sound import MAX_CHANNELS

VERSION = 1
HEADER = struct.Struct(">BBHIB")  # version, channels, mask, capture time in ms and in 256ths of it
STEPS_A_PACKET = 2
MOST_STEPS = 10
TOP_DB, LEVEL_STEP_DB = 7.5, 0.5
SPACING = BAND_SAMPLES // STEP_MS
# At even spacing, a tone of 1 kHz would look like no signal, and like any other multiple.
SIGNED = np.arange(STEP_MS) * SPACING + pseudo_noise.words(1770, STEP_MS) % SPACING
_IS_POSITIVE = PHASORS.real > 0


@dataclass(frozen=True, slots=True)
class SentStep:
    number: int
    time_s: float  # on the sender's clock, which wraps as a frame's does
    channels: int
    mask: int
    data: int  # a bit for each channel that holds data
    level_db: Floats  # by lane and block
    signs: NDArray[np.int8]  # by lane and ms


class SoundSender:
    """Steps in, packets out. What was not captured is not sent."""

    def __init__(self, stream: int, trim_s: float = 0.0) -> None:
        self._stream, self._trim_s = stream, trim_s
        self._steps: list[SoundStep] = []

    def add(self, step: SoundStep) -> list[bytes]:
        packets = []
        if self._steps and not (step.captured and _follows(self._steps[-1], step)):
            packets = self.flush()
        if step.captured:
            self._steps.append(step)
        return packets + self.flush() if len(self._steps) >= STEPS_A_PACKET else packets

    def flush(self) -> list[bytes]:
        steps, self._steps = self._steps, []
        if not steps:
            return []
        first = steps[0]
        time = divmod(round((first.time_s + self._trim_s) * 256_000) % 2**40, 256)
        body = HEADER.pack(VERSION, first.channels, first.mask & 0xFFFF, *time)
        body += b"".join(map(_encode, steps))
        return [Packet(PacketKind.SOUND, self._stream, first.number, body).encode()]


def decode_steps(packet: Packet) -> list[SentStep]:
    if len(packet.body) < HEADER.size:
        raise WireError("a packet of sound is cut short")
    version, channels, mask, ms, part = HEADER.unpack_from(packet.body)
    if version != VERSION:
        raise WireError(f"the sender's sound is version {version}; ours is {VERSION}")
    if not 1 <= channels <= MAX_CHANNELS:
        raise WireError(f"a packet of sound with {channels} channels")
    lanes = 2 if channels <= 2 else 2 + channels
    signs_at = 1 + lanes * BLOCKS
    count, extra = divmod(len(packet.body) - HEADER.size, signs_at + -(-lanes * STEP_MS // 8))
    if extra or not 1 <= count <= MOST_STEPS:
        raise WireError(f"a packet of sound of {len(packet.body)} bytes")
    rows = np.frombuffer(packet.body, np.uint8, offset=HEADER.size).reshape(count, -1)
    levels = TOP_DB - LEVEL_STEP_DB * rows[:, 1:signs_at].reshape(count, lanes, BLOCKS)
    bits = np.unpackbits(rows[:, signs_at:], axis=1, count=lanes * STEP_MS).view(np.int8)
    signs, time_s = (2 * bits - 1).reshape(count, lanes, STEP_MS), (ms + part / 256) / 1000
    return [
        SentStep(packet.number + n, time_s + n * STEP_S, channels, mask, data, levels[n], signs[n])
        for n, data in enumerate(rows[:, 0].tolist())
    ]


def signs_of(phases: NDArray[np.uint8]) -> NDArray[np.bool_]:
    return _IS_POSITIVE[phases]


def _follows(before: SoundStep, step: SoundStep) -> bool:
    return (before.number + 1, before.channels, before.mask) == (
        step.number,
        step.channels,
        step.mask,
    )


def _encode(step: SoundStep) -> bytes:
    levels = level_db(step.power.reshape(len(step.power), BLOCKS, -1).sum(axis=2) / BLOCK_MS)
    codes = np.rint((TOP_DB - levels) / LEVEL_STEP_DB).clip(0, 255).astype(np.uint8)
    data = sum(1 << channel for channel, type in enumerate(step.data) if type != PCM)
    signs = np.packbits(signs_of(step.phases[:, SIGNED]))
    return bytes([data]) + codes.tobytes() + signs.tobytes()
