"""What each input and pair keeps of its last few seconds, in case they turn out to hold a fault."""

from collections import defaultdict, deque
from dataclasses import dataclass, field
from typing import NamedTuple

from vidwatch.events import EventType
from vidwatch.frame import VideoFormat
from vidwatch.photo import Photo
from vidwatch.reel import Reel
from vidwatch.region import Shares
from vidwatch.sound import Sound

MEDIA_S = 21.0  # a sender's must outlast the video's delay, and a receiver's the slowest verdict
ROWS_S = 45.0  # a judge remembers 20 s
PICTURE_BYTES, SOUND_BYTES, PACKET_BYTES = 36e6, 8e6, 24e6
SNAPSHOTS = 4
ALONE = ""  # the name of the judge that has no reference


class Snapshot(NamedTuple):
    """The worst frame so far of one episode, at full size."""

    photo: Photo
    type: EventType | None = None  # None if it was only asked for
    badness: float = 0.0
    damaged: tuple[Shares, ...] = ()
    other: Photo | None = None  # of a pair, the other leg


class Judged(NamedTuple):
    """What a judge was given, and when the frame was captured. No row is the end of a signal."""

    time_s: float
    row: object | None
    format: VideoFormat | None = None


def _rows() -> defaultdict[str, Reel[Judged]]:
    return defaultdict(lambda: Reel(ROWS_S))


@dataclass(slots=True)
class Reels:
    """The threads that work on video and sound fill them, and the evidence's thread reads them."""

    is_on: bool = True  # else only the latest small photo is taken, and seldom
    wants_snapshot: bool = False  # of the next frame
    latest: Photo | None = None
    pictures: Reel[Photo] = field(default_factory=lambda: Reel(MEDIA_S, PICTURE_BYTES))
    sound: Reel[Sound] = field(default_factory=lambda: Reel(MEDIA_S, SOUND_BYTES))
    packets: Reel[bytes] = field(default_factory=lambda: Reel(MEDIA_S, PACKET_BYTES))
    snapshots: deque[Snapshot] = field(default_factory=lambda: deque(maxlen=SNAPSHOTS))
    # By judge, and timed by when it was given them.
    rows: defaultdict[str, Reel[Judged]] = field(default_factory=_rows)
    sound_rows: defaultdict[str, Reel[Judged]] = field(default_factory=_rows)

    def keep_sound(self, sound: Sound) -> None:
        if self.is_on:
            sound = sound.for_listening()
            self.sound.add(sound.time_s, sound, sound.samples.nbytes)

    def keep_sound_row(self, judge: str, row: object, time_s: float, now_s: float) -> None:
        if self.is_on:
            self.sound_rows[judge].add(now_s, Judged(time_s, row))

    def keep_packets(self, packets: bytes, now_s: float) -> None:
        if self.is_on:
            self.packets.add(now_s, packets, len(packets))
