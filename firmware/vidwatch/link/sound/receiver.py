"""The downstream end of a link's sound: packets and steps in, rows out."""

import math
from collections import deque

from vidwatch.audio import parameters as p
from vidwatch.audio.analyser import BLOCK_S, BLOCKS, SoundStep
from vidwatch.audio.filters import BAND_RATE, STEP_S
from vidwatch.audio.measure import SoundRow
from vidwatch.link.sound.delay import LAGS, ClockGap, LipSync, PictureDelay, SoundDelay
from vidwatch.link.sound.measure import LinkMeter, LinkRow
from vidwatch.link.sound.overlap import Tape, last_block, overlap
from vidwatch.link.sound.search import search
from vidwatch.link.sound.wire import SentStep, decode_steps
from vidwatch.link.stream.packet import Packet

NETWORK_S = 0.7  # allowed for a packet to fill and to arrive
ARRIVALS = 30  # packets, of which the quickest tells the side channel's own delay
LIP_SYNC_RANGE_S = 2.5  # the sound is taken to be so near the picture, until it is found
COVERED = 0.9  # of the source's steps, for a search to have tried every delay


class SoundReceiver:
    """It lasts through gaps at either end, new streams and changes of format."""

    def __init__(
        self, min_delay_s: float, max_delay_s: float, silence_dbfs: float, live: bool = True
    ) -> None:
        """Unless `live`, the source is always ahead, and has nothing more than it gives."""
        self.delay, self.picture = SoundDelay(), PictureDelay()
        self._delays_s = min_delay_s - NETWORK_S, max_delay_s + NETWORK_S
        self._wait_s, self._live = NETWORK_S - min(0, min_delay_s), live
        self._range_s = max(0, self._delays_s[1]) + self._wait_s
        self._meter = LinkMeter(silence_dbfs, live)
        self._lip_sync, self._clocks = LipSync(), ClockGap()
        self._sent: Tape[SentStep] = Tape(self._range_s + self._wait_s * live + 2 * p.SEARCH_S)
        self._received: Tape[SoundStep] = Tape(self._wait_s * live + 2 * p.SEARCH_S)
        self._waiting: deque[tuple[SoundStep, SoundRow, float]] = deque()
        self._stream: int | None = None
        self._arrivals: deque[float] = deque(maxlen=ARRIVALS)
        self._heard_s = self._searched_s = self._checked_s = -math.inf
        self._searches = 0  # in vain, over the whole range
        self._lag_s = max(0.0, min_delay_s)  # of the sound behind its features, as last found

    @property
    def delay_s(self) -> float | None:
        """How much later the sound arrives than its features."""
        newest = self._received.newest
        is_known = newest is not None and math.isfinite(self.delay.slack_s(newest.time_s))
        return self._lag_s if is_known else None

    def is_hearing(self, now_s: float) -> bool:
        return not self._live or now_s - self._heard_s <= self._wait_s

    def receive(self, packet: Packet, now_s: float) -> None:
        steps, newest = decode_steps(packet), self._sent.newest
        if newest and packet.stream == self._stream and steps[-1].number <= newest.number:
            if self.is_hearing(now_s):
                return  # sent again to a link that has it
            self._stream = None  # one stray packet must not make all later ones look old
        if packet.stream != self._stream:
            self._sent = Tape(self._sent.capacity * STEP_S)
            self.delay = SoundDelay() if newest else self.delay
            self._stream, self._clocks = packet.stream, ClockGap()
            self._arrivals.clear()
        elif newest and steps[0].number > newest.number + 1:
            self._arrivals.clear()  # the numbers may not have kept pace with time through a gap
        for step in steps:
            self._sent.add(step)
        self._heard_s = now_s
        self._arrivals.append(now_s - (steps[-1].number + 1) * STEP_S)

    def add(self, step: SoundStep, row: SoundRow, now_s: float) -> None:
        self._waiting.append((step, row, now_s))
        if step.captured:
            self._received.add(step)
            self._find_delay(step)

    def take_rows(self, now_s: float) -> list[LinkRow]:
        """For the steps that need wait no longer for the source's."""
        rows = []
        while self._waiting:
            step, row, since_s = self._waiting[0]
            end = last_block(step.number, self.delay.offset, LAGS)
            is_late = (
                self._sent.newest is not None and end > (self._sent.newest.number + 1) * BLOCKS
            )
            if self._live and is_late and self.is_hearing(now_s) and now_s - since_s < self._wait_s:
                break
            self._waiting.popleft()
            rows.append(self._measure(step, row, range(end - BLOCKS, end)))
        return rows

    @property
    def _is_covered(self) -> bool:
        return len(self._sent.steps) * STEP_S >= COVERED * self._range_s

    def _simultaneous(self, step: SoundStep) -> int:
        """The offset if sound and features came together."""
        return round((min(self._arrivals) - step.time_s + step.number * STEP_S) * BAND_RATE)

    def _beside_picture(self, step: SoundStep) -> int | None:
        """The offset that would keep lip sync."""
        assert self._sent.newest
        theirs = self._sent.newest
        at_zero_s = step.time_s - theirs.time_s - (step.number - theirs.number) * STEP_S
        beyond_s = self.picture.beyond(at_zero_s, step.time_s)
        offset = None if math.isnan(beyond_s) else round(beyond_s * BAND_RATE)
        is_in_range = abs((offset or 0) - self._simultaneous(step)) < self._range_s * BAND_RATE
        return offset if is_in_range else None

    def _find_delay(self, step: SoundStep) -> None:
        every_s = p.SEARCH_EVERY_S if self._searches < p.SEARCH_RESTS[0] else p.SEARCH_RESTS[1]
        if self._sent.newest is None or abs(step.time_s - self._searched_s) < every_s:
            return
        self._searched_s, delay = step.time_s, self.delay
        simultaneous, in_sync = self._simultaneous(step), self._beside_picture(step)
        is_astray = (
            in_sync is not None and abs(delay.offset - in_sync) > LIP_SYNC_RANGE_S * BAND_RATE
        )
        if delay.slack_s(step.time_s) < BLOCK_S / 2:
            self._lag_s, self._searches = (delay.offset - simultaneous) / BAND_RATE, 0
            is_due = step.time_s - self._checked_s >= p.RECHECK_S
            if not (is_astray or (is_due and delay.usual_match < p.SURE_MATCH)):
                return
        self._checked_s = step.time_s
        expected = delay.offset if delay.is_found else simultaneous + round(self._lag_s * BAND_RATE)
        expected = expected if in_sync is None or (delay.is_found and not is_astray) else in_sync
        offsets = range(*(simultaneous + round(each * BAND_RATE) for each in self._delays_s))
        is_audible = step.power[:2].max() > 10 ** (p.SEARCH_FLOOR_DB / 10)
        self._searches = self._searches + (self._is_covered and self._live) if is_audible else 0
        if is_audible and (found := search(self._sent, self._received, offsets, expected)):
            delay.adopt(found)
        elif not delay.is_found:
            delay.offset = expected

    def _measure(self, step: SoundStep, own: SoundRow, blocks: range) -> LinkRow:
        delay = self.delay
        both = overlap(self._sent, self._received, delay.offset, blocks, LAGS)
        if both is None or not step.captured:
            delay.interrupt(own.time_s)
            return LinkRow(own)
        slack_s = delay.slack_s(own.time_s)
        lip_sync_s = self.picture.beyond(both.delay_s, own.time_s)
        most_s = LIP_SYNC_RANGE_S if abs(lip_sync_s) < LIP_SYNC_RANGE_S else self._range_s
        self._clocks.add(both.delay_s - delay.offset / BAND_RATE, both.start_s)
        lip_sync_s += self._clocks.moved_since(self.picture.times_s)
        row = self._meter.measure(own, step, both, self._sent, delay, min(slack_s, most_s))
        is_sure = max(slack_s, delay.slack_s(own.time_s)) < BLOCK_S / 2
        is_searched = (delay.is_found or self._is_covered) and not delay.is_unsettled(own.time_s)
        return row._replace(
            is_searched=is_searched or not self._live,
            lip_sync_ms=self._lip_sync.steadied(
                1000 * lip_sync_s if is_sure else math.nan, own.time_s
            ),
        )
