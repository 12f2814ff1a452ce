"""What the box's core knows of a sound: one of its inputs', or one that a peer offers."""

from collections import deque
from dataclasses import replace

from vidwatch.box.sound.exchange import OK, SoundAssignment, SoundLinkReport, SoundReport
from vidwatch.config.names import End
from vidwatch.events import EventType, Fault, Health, Origin
from vidwatch.link.stream.packet import PacketKind
from vidwatch.status import SoundLinkStatus, SoundStatus

NOT_SET = "audio is not set there"
TOO_OLD = "that box runs an earlier release, which has no sound"
KEEP_S, KEEP_PACKETS = 20.0, 100


def is_sound_packet(packet: bytes) -> bool:
    return packet[1:2] == bytes([PacketKind.SOUND])


class SoundFeed:
    """The sound's packets go only to those who ask for them, so an old box is sent none."""

    def __init__(self) -> None:
        self.text: str | None = None  # OK, why there is no sound, or None if that is not known
        self.is_offered = True  # as far as was last known
        self._kept: deque[tuple[float, bytes]] = deque(maxlen=KEEP_PACKETS)

    def update(self, text: str | None) -> None:
        self.text = text
        self.is_offered = self.is_offered if text is None else text not in (NOT_SET, TOO_OLD)

    def keep(self, packet: bytes, now_s: float) -> None:
        self._kept.append((now_s, packet))

    def kept(self, now_s: float) -> list[bytes]:
        return [packet for at_s, packet in self._kept if now_s - at_s <= KEEP_S]


class SoundState:
    """Of an input that has `audio` set."""

    def __init__(self) -> None:
        self.assignment = SoundAssignment()
        self.report: SoundReport | None = None  # None until its kernels are compiled
        self._unsent: dict[str, set[int]] = {}  # by link: silences that began with no sound sent

    @property
    def status(self) -> SoundStatus:
        return self.report.status if self.report else SoundStatus()

    @property
    def signal(self) -> str | None:
        return None if self.status.signal == "starting" else self.status.signal

    @property
    def faults(self) -> tuple[Fault, ...]:
        return self.report.faults if self.report else ()

    @property
    def health(self) -> Health:
        return self.report.health if self.report else Health()

    def link(self, key: str) -> SoundLinkReport:
        return (self.report and self.report.links.get(key)) or SoundLinkReport()

    def link_status(self, key: str, own: str, upstream: End, sent: SoundFeed) -> SoundLinkStatus:
        """`own` is this input's name."""
        if self.signal != OK:
            return SoundLinkStatus(note=f"{own}: {self.status.signal}")
        if sent.text != OK:
            return SoundLinkStatus(note=f"{upstream}: {sent.text or 'nothing is heard'}")
        return self.link(key).status

    def link_faults(self, key: str, sent: SoundFeed) -> list[Fault]:
        """With no sound where it is sent, silence is what a good link delivers.

        That silence stays the source's while the sound is on its way back, and once it has ended.
        """
        is_unsent = sent.is_offered and sent.text not in (OK, None)
        faults, before = list(self.link(key).faults), self._unsent.pop(key, set())
        for n, fault in enumerate(faults):
            if (fault.type, fault.origin) != (EventType.SILENCE, Origin.UNKNOWN):
                continue
            is_over = fault.end_s is not None
            if (is_unsent and not is_over) or (fault.id in before and (is_over or sent.text == OK)):
                faults[n] = replace(fault, origin=Origin.SOURCE)
                self._unsent.setdefault(key, set()).add(fault.id)
        return faults
