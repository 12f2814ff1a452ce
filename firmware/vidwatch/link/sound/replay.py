"""Two files' sound through a real sender and link, as `compare` reports it.

The first pass finds the delay. The second starts again with it known.
"""

import math
import statistics
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

from vidwatch.audio.filters import BAND_RATE, STEP_S
from vidwatch.audio.recording import SoundRecording, SoundResult
from vidwatch.config.sound import SoundLimits
from vidwatch.events import Origin
from vidwatch.link.sound.judge import SoundLinkJudge
from vidwatch.link.sound.measure import LinkRow
from vidwatch.link.sound.receiver import SoundReceiver
from vidwatch.link.sound.wire import SoundSender
from vidwatch.link.stream.packet import Packet

MOST_DELAY_S = 17  # the picture's 15 s, and lip sync's 2
Frames = Sequence[tuple[float, float]]  # the source's and the received times of matched frames


def compare_sound(
    source: SoundRecording, received: SoundRecording, frames: Frames, limits: SoundLimits
) -> SoundResult:
    judge = SoundLinkJudge(received.settings, limits)
    events, gains, lip_syncs, offsets = [], [], [], []
    for link, row in replay_rows(source, received, frames):
        events += judge.update(row)
        gains += [each.gain_db for each in row.channels if not math.isnan(each.gain_db)]
        lip_syncs += [] if math.isnan(row.lip_sync_ms) else [row.lip_sync_ms]
        offsets += [] if link.delay_s is None else [link.delay.offset / BAND_RATE]
    events += judge.open
    events += received.past_limits(
        Origin.SOURCE if source.past_limits(Origin.SOURCE) else Origin.LINK
    )
    later_s = received.steps[0][0].time_s - source.steps[0][0].time_s
    return replace(
        received.result(),
        events=sorted(events, key=lambda event: event.start_s),
        delay_s=statistics.median(offsets) + later_s if offsets else None,
        gain_db=statistics.median(gains) if gains else None,
        lip_sync_ms=statistics.median(lip_syncs) if lip_syncs else None,
    )


def replay_rows(
    source: SoundRecording, received: SoundRecording, frames: Frames
) -> Iterator[tuple[SoundReceiver, LinkRow]]:
    first_pass = _run(source, received, frames, None)
    found = next((link.delay.offset for link, _ in first_pass if link.delay_s is not None), None)
    return _run(source, received, frames, found)


def _run(
    source: SoundRecording, received: SoundRecording, frames: Frames, offset: int | None
) -> Iterator[tuple[SoundReceiver, LinkRow]]:
    link = SoundReceiver(-MOST_DELAY_S, MOST_DELAY_S, received.settings.silence_dbfs, live=False)
    if offset is not None:
        link.delay.assume(offset, received.steps[0][0].time_s)
    sender, unsent, unshown = SoundSender(0), deque(source.steps), deque(frames)
    for step, row in received.steps:
        while unsent and unsent[0][0].time_s < step.time_s + MOST_DELAY_S + 1:
            sent, _ = unsent.popleft()
            for packet in sender.add(sent) + ([] if unsent else sender.flush()):
                link.receive(Packet.decode(packet), sent.time_s + STEP_S)
        while unshown and unshown[0][1] < step.time_s + STEP_S:
            link.picture.add(*unshown.popleft())
        link.add(step, row, step.time_s)
        yield from ((link, each) for each in link.take_rows(step.time_s))
