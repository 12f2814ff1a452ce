"""What a multiplex carries, from its PAT and PMTs (ISO/IEC 13818-1) and its SDT (EN 300 468)."""

import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from vidwatch_drivers.transport.sections import is_long

PAT_PID, SDT_PID = 0x00, 0x11
PAT, PMT, SDT = 0x00, 0x02, 0x42  # table_id
MAX_SERVICES = 256
HEADER, CRC = 8, 4

# Codecs have FFmpeg's names.
VIDEO_TYPES = {0x01: "mpeg2video", 0x02: "mpeg2video", 0x1B: "h264", 0x24: "hevc"}
AUDIO_TYPES = {0x03: "mp2", 0x04: "mp2", 0x0F: "aac", 0x11: "aac_latm", 0x81: "ac3", 0x87: "eac3"}
PRIVATE_TYPE = 0x06
AUDIO_DESCRIPTORS = {0x6A: "ac3", 0x7A: "eac3"}
AUDIO_REGISTRATIONS = {b"AC-3": "ac3", b"EAC3": "eac3", b"BSSD": "s302m"}
REGISTRATION_DESCRIPTOR, SERVICE_DESCRIPTOR = 0x05, 0x48
# ISO/IEC 6937 writes an accent, from 0xC1 on, before its letter.
ACCENTS = (
    "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u0308\u030a\u0327\u0332\u030b\u0328\u030c"
)


@dataclass(frozen=True, slots=True)
class Track:
    pid: int
    codec: str

    @property
    def is_video(self) -> bool:
        return self.codec in VIDEO_TYPES.values()


@dataclass(frozen=True, slots=True)
class ServiceEntry:
    """It has no tracks until its PMT has come. Subtitles and data are left out."""

    number: int
    pmt_pid: int
    name: str | None = None
    pcr_pid: int | None = None
    video: Track | None = None
    audio: tuple[Track, ...] = ()

    @property
    def tracks(self) -> tuple[Track, ...]:
        return (self.video, *self.audio) if self.video else self.audio

    def answers_to(self, wanted: int | str) -> bool:
        if isinstance(wanted, int):
            return self.number == wanted
        text = wanted.strip().casefold()
        if re.fullmatch(f"0x0*{self.number:x}", text):  # as analysers show it
            return True
        return self.name is not None and self.name.casefold() == text

    def __str__(self) -> str:
        return f"{self.number} ({self.name})" if self.name else str(self.number)


def listed(services: Iterable[ServiceEntry]) -> str:
    names = [str(service) for service in services]
    return ", ".join(names[:20]) + (f" and {len(names) - 20} more" if len(names) > 20 else "")


class Directory:
    """Tables are compared by content, since a restarted encoder uses its version numbers again."""

    def __init__(self) -> None:
        self.services: tuple[ServiceEntry, ...] = ()  # in the PAT's order
        self._parts: dict[int, dict[int, bytes]] = {PAT: {}, SDT: {}}  # by section number
        self._pmt_pids: dict[int, int] = {}
        self._pmts: dict[int, bytes] = {}

    @property
    def has_names(self) -> bool:
        return bool(self._parts[SDT])

    def take(self, pid: int, section: bytes) -> bool:
        """Take a section whose CRC is good. Returns whether the services have changed."""
        if len(section) < HEADER + CRC or not is_long(section) or not section[5] & 1:
            return False  # the last test is for a table that is not yet in force
        table, extension, body = section[0], int.from_bytes(section[3:5]), section[HEADER:-CRC]
        if (pid, table) in ((PAT_PID, PAT), (SDT_PID, SDT)):
            parts = {n: part for n, part in self._parts[table].items() if n <= section[7]}
            parts[section[6]] = body
            if parts == self._parts[table]:
                return False
            self._parts[table] = parts
        elif table == PMT and self._pmt_pids.get(extension) == pid:
            if self._pmts.get(extension) == body:
                return False
            self._pmts[extension] = body
        else:
            return False
        before, self.services = self.services, self._list()
        return self.services != before

    def _list(self) -> tuple[ServiceEntry, ...]:
        pat = (entry for _, part in sorted(self._parts[PAT].items()) for entry in _programs(part))
        self._pmt_pids = dict(itertools.islice(pat, MAX_SERVICES))
        self._pmts = {number: pmt for number, pmt in self._pmts.items() if number in self._pmt_pids}
        names = {
            number: name for part in self._parts[SDT].values() for number, name in _names(part)
        }
        return tuple(
            _service(number, pid, names.get(number), self._pmts.get(number, b""))
            for number, pid in self._pmt_pids.items()
        )


def _programs(pat: bytes) -> Iterator[tuple[int, int]]:
    for at in range(0, len(pat) - 3, 4):
        if number := int.from_bytes(pat[at : at + 2]):  # 0 points to the NIT
            yield number, _pid(pat[at + 2 :])


def _service(number: int, pmt_pid: int, name: str | None, pmt: bytes) -> ServiceEntry:
    if len(pmt) < 4:
        return ServiceEntry(number, pmt_pid, name)
    video, audio = None, []
    for head, descriptors in _entries(pmt[4 + _length(pmt[2:]) :]):
        kind, pid = head[0], _pid(head[1:])
        if kind in VIDEO_TYPES:
            video = video or Track(pid, VIDEO_TYPES[kind])
        elif codec := _audio_codec(kind, descriptors):
            audio.append(Track(pid, codec))
    return ServiceEntry(number, pmt_pid, name, _pid(pmt), video, tuple(audio))


def _audio_codec(kind: int, descriptors: dict[int, bytes]) -> str | None:
    if kind != PRIVATE_TYPE:
        return AUDIO_TYPES.get(kind)
    registered = AUDIO_REGISTRATIONS.get(descriptors.get(REGISTRATION_DESCRIPTOR, b"")[:4])
    return next((name for tag, name in AUDIO_DESCRIPTORS.items() if tag in descriptors), registered)


def _names(sdt: bytes) -> Iterator[tuple[int, str]]:
    for head, descriptors in _entries(sdt[3:]):
        about = descriptors.get(SERVICE_DESCRIPTOR, b"")
        named = about[2 + about[1] :] if len(about) > 2 else b""  # after the provider
        if named and (name := _text(named[1 : 1 + named[0]])):
            yield int.from_bytes(head[:2]), name


def _entries(loop: bytes) -> Iterator[tuple[bytes, dict[int, bytes]]]:
    """The loops of a PMT and of an SDT are alike: three bytes, a length, and descriptors."""
    while len(loop) >= 5:
        end = 5 + _length(loop[3:])
        rest, descriptors = loop[5:end], {}
        while len(rest) >= 2:
            descriptors[rest[0]], rest = rest[2 : 2 + rest[1]], rest[2 + rest[1] :]
        yield loop[:3], descriptors
        loop = loop[end:]


def _pid(field: bytes) -> int:
    return int.from_bytes(field[:2]) & 0x1FFF


def _length(field: bytes) -> int:
    return int.from_bytes(field[:2]) & 0xFFF


def _text(coded: bytes) -> str:
    """EN 300 468, annex A: a first byte below 0x20 chooses the character table."""
    table, skip = "", 1
    match list(coded[:3]):
        case [0x10, 0, part]:
            table, skip = f"iso8859-{part}", 3
        case [0x11, *_]:
            table = "utf-16-be"
        case [0x15, *_]:
            table = "utf-8"
        case [first, *_] if 1 <= first <= 0x0B:
            table = f"iso8859-{first + 4}"
    try:
        text = coded[skip:].decode(table, "replace") if table else _latin(coded)
    except LookupError:
        text = _latin(coded)
    return "".join(filter(str.isprintable, text)).strip()


def _latin(coded: bytes) -> str:
    text = accent = ""
    for byte in coded:
        if 0xC1 <= byte <= 0xCF:
            accent = ACCENTS[byte - 0xC1]
        else:
            text, accent = text + chr(byte) + accent, ""
    return unicodedata.normalize("NFC", text)
