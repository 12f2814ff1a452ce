"""Reading pictures straight from a file into memory that is used again.

FFmpeg would allocate a packet for each. It still reads the headers, the first picture and the
sound, and it takes over at anything unusual, so that damage means the same in every file.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import av

from vidwatch_drivers.video.packets import Demuxed
from vidwatch_drivers.video.presenter import Shown
from vidwatch_drivers.video.stream import PICTURES, ByteStream
from vidwatch_drivers.video.uncoded import avi, mov, nut
from vidwatch_drivers.video.uncoded.layout import PacketLayout
from vidwatch_drivers.video.uncoded.places import Places, Unusual

# By the first of FFmpeg's names for the container.
FINDERS: dict[str, Callable[[ByteStream, av.VideoStream], Places]] = {
    "avi": avi.places,
    "mov": mov.places,
    "nut": nut.places,
}
# AMD's CPUs take three times as long to copy to a place that is 1 to 31 bytes further into a page.
# Pictures that lie end to end would meet that again and again, so the read may start this early.
LEAD = 32


class DirectReader:
    """`count` and `last_pts` are of the pictures so far. `is_whole` once they were all there is."""

    def __init__(self, stream: ByteStream, packets: Demuxed, layout: PacketLayout) -> None:
        self._stream, self._packets, self._layout = stream, packets, layout
        self._find = FINDERS[_container_of(packets.video)]
        self._places = self._find(stream, packets.video)
        self._last_at = -1
        self.count, self.last_pts, self.is_whole = 0, 0, False

    @classmethod
    def after(
        cls, first: "av.Packet[Any]", stream: ByteStream, packets: Demuxed, layout: PacketLayout
    ) -> "DirectReader | None":
        """None unless it finds the first picture where FFmpeg did."""
        if stream.size is None or _container_of(packets.video) not in FINDERS:
            return None
        reader = cls(stream, packets, layout)
        with contextlib.suppress(Unusual, StopIteration):
            at, size, pts = next(reader._places)
            if (at, size, pts, pts) == (first.pos, first.size, first.pts, first.dts):
                reader.count, reader.last_pts, reader._last_at = 1, pts, at
                packets.leave_out_pictures()
                return reader
        return None

    def rewind(self) -> None:
        self._places = self._find(self._stream, self._packets.video)
        self.count, self.is_whole = 0, False

    def pictures(self) -> Iterator[Shown]:
        """Unless these are the whole, the packets then go on from the last of them."""
        layout, packets = self._layout, self._packets
        try:
            for at, size, pts in self._places:
                if size != layout.size or (
                    self.count and (at <= self._last_at or pts <= self.last_pts)
                ):
                    raise Unusual
                if packets.has_sound:
                    packets.give_sound_before(at, pts)
                lead = at & LEAD if at == self._last_at + size else 0
                data = PICTURES.take((LEAD + size,))
                if self._stream.fill_at(at - lead, data) < lead + size:
                    raise Unusual
                self.count, self.last_pts, self._last_at = self.count + 1, pts, at
                yield layout.show(data[lead:] if lead else data, pts)
            packets.give_all_sound()
            self.is_whole = True
        except (Unusual, av.FFmpegError, OSError):
            packets.go_on_after((self._last_at, self.last_pts) if self.count else None)


def _container_of(video: av.VideoStream) -> str:
    return video.container.format.name.partition(",")[0]
