"""The real clips of the benchmarks: which are held out, their excerpts, and their cache."""

import itertools
import os
from pathlib import Path

from tests.support.faults import Injection
from tests.support.shared import REPOSITORY
from vidwatch_drivers.video.reader import VideoFile

# Never used in tuning.
HELD_OUT = {
    *("agent", "cartoon", "city", "dog", "fireworks", "marathon"),
    *("ocean", "promo", "singer", "tv-studio", "weather"),
}


def cached(name):
    """Where a coded clip is kept from run to run."""
    path = Path(os.environ.get("VIDWATCH_CACHE", REPOSITORY / "build/clips"), name)
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def excerpt(clip, seconds=10, most_frames=300):
    """From the middle of the clip, numbered from 0."""
    with VideoFile(clip) as video:
        count = min(round(seconds * video.format.fps), most_frames)
        first = max(0, ((video.frame_count or 0) - count) // 2)
        return list(Injection(itertools.islice(video, first, first + count), []))


def label(clip):
    return f"{clip.stem + '*' * (clip.stem in HELD_OUT):<12}"
