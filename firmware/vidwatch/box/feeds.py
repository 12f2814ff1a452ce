"""A feed is the packets of one input, here or on a peer, on their way to whoever takes them."""

import functools
import operator
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from vidwatch.box.exchange import Framing
from vidwatch.box.stills import Stills, StillSender
from vidwatch.config.names import End

KEEP_S = 20.0
KEEP_PACKETS = 400
KEEP_BYTES = 16 << 20

OK = "ok"


class ToLink(NamedTuple):
    """A link that is measured on this box."""

    input: str
    link: str


class ToPeer(NamedTuple):
    peer: str
    channel: int


Taker = ToLink | ToPeer


@dataclass(slots=True)
class FeedSignal:
    """What is known of the video at a feed's input."""

    text: str | None = None  # OK, why there is none, or None if that is not known
    dark_s: float | None = None  # since when there has been none
    relit_s: float = -float("inf")  # when it last came back

    def update(self, text: str | None, now_s: float) -> None:
        self.text = text
        if text in (OK, None):
            if self.dark_s is not None:
                self.dark_s, self.relit_s = None, now_s
        elif self.dark_s is None:
            self.dark_s = now_s


class PacketFeed:
    def __init__(self, end: End, channel: int) -> None:
        self.end = end
        self.channel = channel  # on which a peer sends it
        self.signal = FeedSignal()
        self.takers: dict[Taker, Framing] = {}  # with what each asks for
        self.recall_s = 0  # how much of its diary they ask for
        self.stills = Stills()
        self.still_takers: frozenset[Taker] = frozenset()
        self.still_sender = StillSender()  # if the input is this box's
        self._kept: deque[tuple[float, bytes]] = deque()
        self._kept_bytes = 0

    @property
    def framing(self) -> Framing:
        return functools.reduce(operator.or_, self.takers.values(), Framing())

    def keep(self, packet: bytes, now_s: float) -> None:
        self._kept.append((now_s, packet))
        self._kept_bytes += len(packet)
        self._forget(now_s)

    def kept(self, now_s: float) -> list[bytes]:
        """For a new taker, so that a link with a long delay locks at once."""
        self._forget(now_s)
        return [packet for _, packet in self._kept]

    def _forget(self, now_s: float) -> None:
        while self._kept and (
            now_s - self._kept[0][0] > KEEP_S
            or len(self._kept) > KEEP_PACKETS
            or self._kept_bytes > KEEP_BYTES
        ):
            self._kept_bytes -= len(self._kept.popleft()[1])


def no_such_input(feeds: list[str]) -> str:
    inputs = ", ".join(name for name in feeds if "/" not in name)
    return f"that box has no such input; it has {inputs or 'none'}"
