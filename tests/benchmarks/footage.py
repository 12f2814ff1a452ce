"""Excerpts of real clips for the benchmarks of a link."""

import itertools

from tests.support.faults import Injection
from vidwatch_drivers.video.reader import VideoFile

# Never used in tuning.
HELD_OUT = {
    *("agent", "cartoon", "city", "dog", "fireworks", "marathon"),
    *("ocean", "promo", "singer", "tv-studio", "weather"),
}


def excerpt(clip, seconds=10, most_frames=300):
    """From the middle of the clip, numbered from 0."""
    with VideoFile(clip) as video:
        count = min(round(seconds * video.format.fps), most_frames)
        first = max(0, ((video.frame_count or 0) - count) // 2)
        return list(Injection(itertools.islice(video, first, first + count), []))


def label(clip):
    return f"{clip.stem + '*' * (clip.stem in HELD_OUT):<12}"
