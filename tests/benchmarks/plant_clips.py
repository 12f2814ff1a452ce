"""Single clips at their own sizes, through coders that are drawn by lot, with packets lost.

The chains of `plant` are a broadcaster's: two sizes, at constant or multiplexed rates. These add
the rest, so that nothing is fitted to one kind of coder or one number of probes.
"""

import random
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from tests.benchmarks import plant
from tests.benchmarks.plant_faults import as_coded, with_lost_packets
from vidwatch_drivers.video.reader import VideoFile

DRAWS, EVERY_S = 4, 1.6
MOST_FRAMES, MOST_PIXELS = 500, 320e6  # of an excerpt
SMALL_WIDTHS = (320, 480)
HARD_DRAWS, HARD_FRAMES = 3, 400
MOSAIC = (
    "scale=360:288,split=4[p][q][r][s];[q]hflip[t];[r]vflip[u];"
    "[p][t]hstack[v];[u][s]hstack[w];[v][w]vstack"
)
# What the footage has too little of, and coders and converters find hard.
GRADES = {
    "busy": MOSAIC,
    "busy and sharp": f"{MOSAIC},unsharp=5:5:0.6",
    "vivid": "eq=saturation=1.8",
    "grainy": "noise=alls=9:allf=t",
    "flashing": "eq=brightness=0.3:contrast=1.4:enable='lt(mod(n*7,61),2)'",
    "fading": "eq=contrast='abs(cos(n/25))':brightness='0.45*(abs(cos(n/25))-1)':eval=frame",
    "fast": "scale=1080:864,crop=720:576:'180*(1+sin(n/7))':'144*(1+sin(n/11))'",
    "cut often": "hflip=enable='lt(mod(n,46),17)',negate=enable='lt(mod(n,74),23)'",
    "graphics": (
        "drawgrid=w=53:h=41:t=3:c=yellow:enable='lt(mod(n,140),60)',"
        "drawbox=x=91:y=403:w=500:h=77:t=fill:c=blue:enable='gt(mod(n,110),30)'"
    ),
    "specks": "split[p][q];[q]scale=90:72,noise=alls=100:allf=t,lutyuv=y='255*gt(val,200)',"
    "scale=720:576:flags=neighbor[r];[p][r]blend=c0_mode=lighten",
}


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


@dataclass(frozen=True)
class Graded:
    """An SD excerpt that has been made harder. A short clip is played to and fro."""

    clip: Path
    grade: str

    def source(self, chain):
        length = min(plant.length_of(self.clip), HARD_FRAMES)
        first = (plant.length_of(self.clip) - length) // 4
        graph = f"trim=start_frame={first}:end_frame={first + length},yadif=deint=interlaced,"
        graph += "scale=720:576:out_range=tv,format=yuv420p,"
        graph += "split[a][b];[b]reverse[c];[a][c]concat," * (length < HARD_FRAMES)
        graph += f"settb=1/25,setpts=N,{GRADES[self.grade]},setsar=1,format=yuv420p,setfield=prog"
        graph += f",{plant.INTERLACE}" * chain.sent.interlaced
        options = ["-vf", graph, "-r", str(25 / (1 + chain.sent.interlaced))]
        path = plant.ffmpeg([("-i", self.clip)], [*options, "-frames:v", str(HARD_FRAMES)], "y4m")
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


def hard_trials(programme):
    """Healthy chains, on pictures so hard that some may be called poor."""
    chains = [c for c in plant.CHAINS if not c.hd and c.sent.rate < 30 and "switch" not in c.name]
    for clip in programme.clips:
        chance = random.Random(f"hard {clip.stem}")
        for grade in chance.sample(sorted(GRADES), HARD_DRAWS):
            chain = plant.named("601 to 709") if grade == "vivid" else chance.choice(chains)
            make = partial(as_coded, chain, Graded(clip, grade))
            yield "hard", f"{clip.stem}, {grade}, {chain.name}", chain, make
