"""A live transport stream as a source of frames.

Pictures are decoded on the input's own thread, each just before it is due. So decoding counts in
the frame budget, and the de-jitter buffer holds coded data and not pictures.
"""

import functools
import logging
import math
import time
from collections import deque
from collections.abc import Callable

from vidwatch.frame import Frame, VideoFormat
from vidwatch.ports import NoSignal, OnPackets, Withheld
from vidwatch.status import StreamStatus
from vidwatch.stream_url import StreamUrl
from vidwatch_drivers.capture.network.playout import EARLY_S, Playout, SoundQueue
from vidwatch_drivers.capture.network.reception import QUIET_S, Reception
from vidwatch_drivers.sound.tap import SoundTap
from vidwatch_drivers.transport.datagrams import Break
from vidwatch_drivers.transport.demultiplexer import Wanted
from vidwatch_drivers.transport.pes import Pes
from vidwatch_drivers.video.decoder import LONGEST_GOP_S
from vidwatch_drivers.video.presenter import Presenter, Shown
from vidwatch_drivers.video.track import TrackDecoder

BACKLOG_S = 2.0  # decoding may fall this far behind before frames are given up
LONGEST_WAIT_S = 6.0  # for a sender that is faster than its timestamps
STALE_S = 1.0
FLOWING_S = 1.0  # video that came so recently is still coming
SETTLED_S = 1.0  # for a reason for no picture: a sender that is back needs a moment to show one

log = logging.getLogger(__name__)


class StreamSource:
    """Making one opens nothing: the first read does."""

    def __init__(
        self,
        url: StreamUrl,
        *,
        service: Wanted = None,
        interface: str | None = None,
        sound: SoundTap | None = None,
        on_packets: OnPackets | None = None,
        correct: Callable[[VideoFormat], VideoFormat] = lambda format: format,
    ) -> None:
        self._open = functools.partial(
            Reception, url, interface, service, sound.track if sound else None, on_packets
        )
        self._tap = sound
        self._correct = functools.lru_cache(1)(correct)
        self._reception: Reception | None = None
        self._decoder = TrackDecoder(StreamStatus())
        self._presenter, self._playout = Presenter(), Playout()
        self._sound = SoundQueue(self._playout)
        self._ready: deque[Frame] = deque()
        self._number, self._time_s = -1, -math.inf  # of the last frame
        self._decode_s = 0.0  # since then
        self._has_lost = self._is_new_sender = self._has_failed = False
        self._joining_for_s: float | None = 0.0  # None while it has pictures to predict from
        self._video_s = -math.inf  # when coded video was last taken
        self._arrived_s = -math.inf  # and when it had come
        self._refusal: str | None = None
        self._returns_within_s = SETTLED_S + (url.latency_ms or 0) / 1000
        self._reason, self._reason_s = "", math.inf  # for no picture, and since when
        self._doubted_s: float | None = None  # since when there has been another

    def read(self, timeout_s: float) -> Frame:
        try:
            return self._next_frame(timeout_s)
        finally:
            if self._tap and self._reception:
                service = self._reception.demultiplexer.service
                self._tap.tracks = len(service.audio) if service and service.video else None
                for due in self._sound.take(time.monotonic()):
                    self._tap.add_timed(*due)

    def _next_frame(self, timeout_s: float) -> Frame:
        if self._reception is None:
            self._reception = self._open()
            self._decoder = TrackDecoder(self._reception.demultiplexer.status)
        reception, deadline_s = self._reception, time.monotonic() + timeout_s
        while not self._ready:
            item = reception.take(max(0.0, deadline_s - time.monotonic()))
            if isinstance(item, Break):
                self._start_afresh(item)
            elif item and self._is_behind(item):
                reception.drop_backlog()
            elif item and item.track.is_video:
                self._decode(item)
            elif item:
                self._sound.add(item)
            if not self._ready and (item is None or time.monotonic() > deadline_s):
                raise self._no_frame(reception, is_busy=item is not None)
        due_s = self._ready[0].time_s
        time.sleep(max(0.0, min(due_s, deadline_s) - time.monotonic()))
        if due_s > deadline_s:
            raise self._no_signal("pictures are missing from the stream")
        self._reason, self._reason_s, self._doubted_s = "", math.inf, None
        return self._ready.popleft()

    def stream_status(self) -> StreamStatus:
        return self._reception.status if self._reception else StreamStatus()

    def close(self) -> None:
        reception, self._reception = self._reception, None
        if reception:
            reception.close()

    def _is_behind(self, pes: Pes) -> bool:
        now_s = time.monotonic()
        is_late = now_s - self._time_s > BACKLOG_S
        most_s = BACKLOG_S if is_late else LONGEST_WAIT_S
        return now_s - pes.arrived_s > (EARLY_S if self._playout.is_overfull else most_s)

    def _start_afresh(self, cause: Break) -> None:
        """Nothing is shown until a key frame, so what this box lost never looks like damage."""
        self._decoder.finish()
        self._sound.start_afresh()
        self._joining_for_s = 0.0
        if cause is Break.OVERRUN:
            self._has_lost = True
        else:
            self._presenter, self._is_new_sender = Presenter(), True

    def _decode(self, pes: Pes) -> None:
        started_s, now_s = time.perf_counter(), time.monotonic()
        if self._joining_for_s is not None and now_s - self._video_s < FLOWING_S:
            self._joining_for_s += now_s - self._video_s
        self._video_s, before_s, self._arrived_s = now_s, self._arrived_s, pes.arrived_s
        frames = self._present(pes)
        self._decode_s += time.perf_counter() - started_s
        frames = [shown for shown in frames if not self._is_stale(shown, pes, before_s)]
        for index, shown in enumerate(frames, 1):
            # Frames that waited for their format to be settled did not come late.
            self._queue(shown, pes.arrived_s - (len(frames) - index) / shown.format.fps)

    def _present(self, pes: Pes) -> list[Shown]:
        presenter, refused = self._presenter, self._presenter.refused
        try:
            frames = presenter.add(p for p in self._decoder.decode(pes) if not p.is_partial)
        except Exception as error:  # nothing from the network may end the input's thread
            if not self._has_failed:
                log.warning("a stream's picture cannot be shown: %r", error, exc_info=True)
            self._has_failed, self._refusal = True, "the service's video cannot be decoded"
            self._decoder, self._presenter = TrackDecoder(self._decoder.status), Presenter()
            return []
        if presenter.refused > refused:
            self._refusal = presenter.refusal
        return frames

    def _is_stale(self, shown: Shown, newest: Pes, before_s: float) -> bool:
        """The last few pictures before an outage leave the decoder only when it has ended.

        The first PES packet to come then is an old one too: it takes the next to complete it.
        """
        if shown.pts_s is None or newest.dts_s is None:
            return False
        if max(abs(newest.dts_s - shown.pts_s), newest.arrived_s - before_s) < STALE_S:
            return False
        return (self._playout.time_of(shown.pts_s) or math.inf) < newest.arrived_s - STALE_S

    def _queue(self, shown: Shown, arrived_s: float) -> None:
        format = self._correct(shown.format)
        time_s, jumps = self._playout.place(
            shown.pts_s, 1 / format.fps, arrived_s, follows_loss=self._has_lost
        )
        step, is_first = 1, self._number < 0
        if self._has_lost and not is_first:
            step = max(2, round((time_s - self._time_s) * format.fps))
        self._number, self._time_s = self._number + step, time_s
        self._ready.append(
            Frame(
                format,
                *shown.planes,
                self._number,
                time_s,
                pts_s=shown.pts_s,
                discontinuity=jumps or (self._is_new_sender and not is_first),
                damaged=shown.damaged,
                decode_s=self._decode_s,
            )
        )
        self._has_lost = self._is_new_sender = False
        self._decode_s, self._joining_for_s, self._refusal = 0.0, None, None

    def _no_frame(self, reception: Reception, *, is_busy: bool) -> NoSignal:
        if reason := reception.why_no_picture() or self._refusal:
            return self._no_signal(reason)
        if time.monotonic() - self._video_s > QUIET_S:
            return self._no_signal("the service carries no video")
        if self._joining_for_s is None and is_busy:
            return Withheld("decoding is behind")
        if self._joining_for_s is not None and self._joining_for_s < LONGEST_GOP_S:
            return Withheld("waiting for a key frame")
        return self._no_signal("the service's video cannot be decoded")

    def _no_signal(self, reason: str) -> NoSignal:
        """The history keeps an outage's last reason, so a step on the way back must not be one."""
        now_s = time.monotonic()
        if reason != self._reason:
            self._doubted_s = self._doubted_s or now_s
            has_stood = self._doubted_s - self._reason_s >= SETTLED_S / 2
            if has_stood and now_s - self._doubted_s < self._returns_within_s:
                return NoSignal(self._reason)
            self._reason, self._reason_s = reason, now_s
        self._doubted_s = None
        return NoSignal(reason)
