"""Listening to a stream for long enough to list its services."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass

from vidwatch.ports import NoSignal
from vidwatch.stream_url import StreamUrl
from vidwatch_drivers.capture.network.reception import Reception
from vidwatch_drivers.transport.demultiplexer import NAMES_WITHIN_S

FIRST_PACKET_WITHIN_S = 4.0  # an SRT call is given up after 3 s
LISTEN_S = 0.7  # for every PMT and some of each PID


@dataclass(frozen=True, slots=True)
class FoundService:
    service: int
    name: str | None
    signal: str  # "ok", or what is wrong
    video: str | None
    audio: tuple[str, ...]
    settings: dict[str, str | int]  # of an input that would watch it, less any passphrase


def services_on(url: StreamUrl, interface: str | None) -> list[FoundService]:
    with contextlib.closing(Reception(url, interface, None)) as reception:
        heard = reception.demultiplexer
        _wait(FIRST_PACKET_WITHIN_S, lambda: heard.directory.services or reception.failure)
        if not heard.directory.services:
            raise NoSignal(reception.why_no_picture() or "the stream lists no service")
        time.sleep(LISTEN_S)
        _wait(NAMES_WITHIN_S - LISTEN_S, lambda: heard.directory.has_names)
    where: dict[str, str | int] = {"interface": interface} if interface else {}
    return [
        FoundService(
            each.number,
            each.name,
            heard.trouble_with(each) or "ok",
            each.video.codec if each.video else None,
            tuple(track.codec for track in each.audio),
            {"stream": str(url), "service": each.number, **where}
            | ({"audio": True} if each.audio else {}),
        )
        for each in heard.directory.services
    ]


def _wait(longest_s: float, is_done: Callable[[], object]) -> None:
    deadline_s = time.monotonic() + longest_s
    while not is_done() and time.monotonic() < deadline_s:
        time.sleep(0.05)
