"""Single clips at their own sizes, through coders that are drawn by lot, with packets lost.

The chains of `plant` are a broadcaster's: two sizes, at constant or multiplexed rates. These add
the rest, so that nothing is fitted to one kind of coder or one number of probes.
"""

import random
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from tests.benchmarks import plant
from tests.benchmarks.plant_faults import with_lost_packets
from vidwatch_drivers.video.reader import VideoFile

DRAWS, EVERY_S = 5, 1.6
MOST_FRAMES, MOST_PIXELS = 500, 320e6  # of an excerpt
SMALL_WIDTHS = (320, 480)


@dataclass(frozen=True)
class Excerpt:
    clip: Path
    width: int | None  # if it is scaled down

    def source(self, chain):
        with VideoFile(self.clip) as video:
            own = video.format
        width = self.width or own.width
        height = own.height * width // own.width // 2 * 2
        frames = min(MOST_FRAMES, int(MOST_PIXELS / (width * height)))
        first = max(0, plant.length_of(self.clip) - frames) // (3 if self.width else 2)
        graph = f"trim=start_frame={first}:end_frame={first + frames},yadif=deint=interlaced,"
        graph += f"scale={width}:{height},setsar=1,format=yuv420p,settb=1/25,setpts=N,setfield=prog"
        path = plant.ffmpeg([("-i", self.clip)], ["-vf", graph, "-r", "25"], "y4m")
        return plant.Source(path, chain.sent.frame_rate)


def _coder(chance):
    """Its name and its options. Each holds the quality steady, not the rate."""
    kind = chance.choice(["MPEG-2"] * 4 + ["H.264"] * 5 + ["HEVC"])
    b_frames = chance.choice((0, 2, 2, 3))
    if kind == "MPEG-2":
        quantiser = chance.randint(2, 10)
        return f"{kind} q{quantiser}", f"-c:v mpeg2video -q:v {quantiser} -g 12 -bf {b_frames}"
    group, level = chance.choice((12, 25, 25, 32)), chance.randint(20, 32)
    if kind == "HEVC":
        options = f"-x265-params keyint={group}:{plant.X265_QUIET}"
        return f"{kind} crf{level}", f"{plant.X265} -crf {level} {options}"
    steady, slices = chance.choice(("crf", "qp")), chance.choice((1, 1, 4, 8))
    options = f"-bf {b_frames} -x264-params keyint={group}:slices={slices}"
    return f"{kind} {steady}{level}", f"{plant.X264} -{steady} {level} {options}"


def trials(programme):
    """As `plant_faults.trials` gives them."""
    for clip in programme.clips:
        chance, is_long = random.Random(clip.stem), plant.length_of(clip) >= MOST_FRAMES
        for draw in range(DRAWS):
            name, codec = _coder(chance)
            scan = chance.choice((plant.P24, plant.P25, plant.P30, plant.P50)[: 3 + is_long])
            chain = plant.plain(name, codec, sent=scan)
            excerpt = Excerpt(clip, None if draw else chance.choice(SMALL_WIDTHS))
            burst = chance.choice((1, 3, 7, 7, 0.1))
            make = partial(with_lost_packets, chain, excerpt, burst, EVERY_S)
            yield "clips", f"{clip.stem}, {name}, {burst}", chain, make
