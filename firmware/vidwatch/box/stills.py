"""Small stills of what was sent, which a receiver asks for after an alarm.

A still is named by its capture time on the sender's clock, in the milliseconds of the wire. It
travels in pieces, each just behind a packet of features and a small share of that packet's size,
so the features never wait long for one.
"""

import enum
import math
import struct
from collections.abc import Iterable
from typing import NamedTuple

from vidwatch.errors import WireError
from vidwatch.link.stream.packet import Packet, PacketKind

PIECE = struct.Struct(">BHH")  # the answer, where the piece begins, and the still's whole length
MOST_BYTES = 2**16 - 1
MOST_ASKED = 12
SHARE_OF_FEATURES = 0.2
LEAST_PIECE, LONGEST_PIECE = 200, 1000
CLOCK_MS = 2**32
PATIENCE_S = 150.0  # three stills at the lowest bit rate


class Answer(enum.IntEnum):
    SENT = 0
    NOT_SHARED = 1
    NOT_KEPT = 2
    NONE = 255  # none came; it is never on the wire


class SentStill(NamedTuple):
    answer: Answer
    jpeg: bytes = b""


class Stills(NamedTuple):
    """What is asked of a feed."""

    times_ms: tuple[int, ...] = ()  # the most wanted first
    is_late: bool = False  # its features are, so no piece may go now

    def joined(self, times_ms: Iterable[int], is_late: bool) -> "Stills":
        asked = tuple(dict.fromkeys((*self.times_ms, *times_ms)))[:MOST_ASKED]
        return Stills(asked, bool(asked) and (self.is_late or is_late))


def wire_ms(time_s: float) -> int:
    return round(1000 * time_s) % CLOCK_MS


def time_near(time_ms: int, now_s: float) -> float:
    return now_s + math.remainder(time_ms - 1000 * now_s, CLOCK_MS) / 1000


def is_still(packet: bytes) -> bool:
    return packet[1:2] == bytes([PacketKind.STILL])


class StillSender:
    """Of one of this box's inputs."""

    def __init__(self) -> None:
        self._asked: tuple[int, ...] = ()
        self._unanswered: list[int] = []
        self._answers: dict[int, SentStill] = {}
        self._going: int | None = None
        self._sent, self._credit, self._is_paused = 0, 0.0, False

    def ask(self, stills: Stills) -> None:
        """Take all that is asked for now. What no longer is, is not sent."""
        times_ms, self._is_paused = stills
        new = (each for each in times_ms if each not in self._asked)
        self._unanswered = [*self._unanswered, *new][-MOST_ASKED:]
        self._answers = {key: each for key, each in self._answers.items() if key in times_ms}
        self._asked = times_ms

    def take_questions(self) -> list[int]:
        taken, self._unanswered = self._unanswered, []
        return taken

    def answer(self, time_ms: int, still: SentStill) -> None:
        self._answers[time_ms] = still

    def piece_after(self, features: bytes) -> bytes | None:
        if self._going not in self._answers:
            self._going = next((each for each in self._asked if each in self._answers), None)
            self._sent = 0
        if (time_ms := self._going) is None or self._is_paused:
            return None
        self._credit = min(LONGEST_PIECE, self._credit + SHARE_OF_FEATURES * len(features))
        if self._credit < LEAST_PIECE:
            return None
        (answer, jpeg), first = self._answers[time_ms], self._sent
        self._sent, self._credit = min(len(jpeg), first + int(self._credit)), 0.0
        body = PIECE.pack(answer, first, len(jpeg)) + jpeg[first : self._sent]
        if self._sent == len(jpeg):
            del self._answers[time_ms]
        return Packet(PacketKind.STILL, 0, time_ms, body).encode()


class StillCollector:
    """Of one link."""

    def __init__(self) -> None:
        self._asked_s: dict[int, float] = {}
        self._parts: dict[int, bytes] = {}
        self._done: list[tuple[int, SentStill]] = []

    @property
    def asked(self) -> tuple[int, ...]:
        return tuple(self._asked_s)

    def ask(self, time_ms: int, now_s: float, *, is_urgent: bool) -> None:
        """Those that are not urgent go last, and leave half of the room."""
        if time_ms in self._asked_s:
            return
        if len(self._asked_s) >= (MOST_ASKED if is_urgent else MOST_ASKED // 2):
            self._done.append((time_ms, SentStill(Answer.NONE)))
        elif is_urgent:
            self._asked_s = {time_ms: now_s} | self._asked_s
        else:
            self._asked_s[time_ms] = now_s

    def receive(self, data: bytes) -> None:
        packet = Packet.decode(data)
        if len(packet.body) < PIECE.size:
            raise WireError("a piece of a still is cut short")
        answer, first, length = PIECE.unpack_from(packet.body)
        before = self._parts.get(packet.number, b"") if first else b""
        if packet.number not in self._asked_s or first != len(before):
            return
        jpeg = self._parts[packet.number] = before + packet.body[PIECE.size :]
        if len(jpeg) >= length:
            known = Answer(answer) if answer in list(Answer) else Answer.NONE
            self._finish(packet.number, SentStill(known, jpeg[:length]))

    def take(self, now_s: float) -> list[tuple[int, SentStill]]:
        """Those that have come, and those that never will."""
        for time_ms in [key for key, at_s in self._asked_s.items() if now_s - at_s > PATIENCE_S]:
            self._finish(time_ms, SentStill(Answer.NONE))
        taken, self._done = self._done, []
        return taken

    def _finish(self, time_ms: int, still: SentStill) -> None:
        del self._asked_s[time_ms]
        self._parts.pop(time_ms, None)
        self._done.append((time_ms, still))
