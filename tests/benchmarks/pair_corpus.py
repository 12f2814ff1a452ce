"""The varied excerpts and encodes that a pair's two networks are trained on."""

import random
from fractions import Fraction
from itertools import islice
from pathlib import Path

from tests.benchmarks.pair_legs import QUALITIES, Coding, excerpt, ffmpeg
from tests.support.pairs import written
from vidwatch.frame import VideoFormat
from vidwatch_drivers.capture.pattern import programme
from vidwatch_drivers.video.reader import VideoFile

FRAMES = 64
SMALL = "scale=640:360"
# Each is another kind of programme: sharper, faster, noisier, interlaced, panned or cut.
TREATMENTS = (
    "null",
    f"{SMALL},unsharp=5:5:1.2,eq=contrast=1.3",
    "crop='min(iw,704)':'min(ih,400)':3:5,hflip,noise=alls=6:allf=t",
    f"{SMALL},tinterlace=interleave_top,setfield=tff,setpts=N/25/TB,fps=25",
    "scale=1024:576,crop=640:368:'190+180*sin(n/17)':'100+90*sin(n/11)'",
    "scale=320:180,split=4[p][q][r][s];[q]hflip,negate[t];[r]vflip,hue=h=90[u];"
    "[p][t]hstack[v];[u][s]hstack[w];[v][w]vstack,hflip=enable='gte(n,23)',"
    "vflip=enable='gte(n,41)',fade=out:54:10",
    "framestep=2,setpts=N/25/TB,fps=25,scale=-2:432,rotate=n/150,crop='min(iw,512)':320,vflip,"
    "eq=gamma=0.75:saturation=1.6",
)
PATTERNS = 3
GRAPHICS = ("testsrc2=s=640x360", "mandelbrot=s=640x360:end_pts=60:maxiter=200")


def excerpts(clips: list[Path], folder: Path):
    """Yields each excerpt with the name of the clip that it came from."""
    yield from _patterns(folder)
    yield from _graphics(folder)
    for index, treatment in enumerate(TREATMENTS):
        for clip in clips if index < 2 else clips[index % 2 :: 2]:
            with VideoFile(clip) as video:
                spare_s = ((video.frame_count or 0) - 3 * FRAMES) / video.format.fps
                if index and video.format.interlaced and "scale" in treatment:
                    treatment_here = f"yadif=1,{treatment}"
                else:
                    treatment_here = treatment
            start_s = max(0, 0.8 * spare_s) * ((0.3 + 0.38 * index) % 1)
            target = folder / f"{clip.stem}-{index}.y4m"
            excerpt(clip, target, start_s=start_s, frames=FRAMES, filters=treatment_here)
            yield clip.stem, target


def _graphics(folder):
    for index, graph in enumerate(GRAPHICS):
        options = ["-frames:v", FRAMES, "-pix_fmt", "yuv420p"]
        yield (
            "graphics",
            ffmpeg(folder / f"graphics-{index}.y4m", "-f", "lavfi", "-i", graph, *options),
        )


def _patterns(folder):
    for seed in range(PATTERNS):
        target = folder / f"pattern-{seed}.y4m"
        format = VideoFormat(320 + 96 * seed, 192 + 48 * seed, Fraction(25))
        if not target.exists():
            written(
                target, list(islice(programme(format, seed + 10), 30 * seed, 30 * seed + FRAMES))
            )
        yield "pattern", target


def codings(name: str) -> list[tuple[Coding, Coding]]:
    """Pairs of like legs, over both codecs and a range of qualities."""
    chance, pairs = random.Random(name), []
    for codec, qualities in QUALITIES.items():
        for level in sorted(chance.sample(range(len(qualities)), 3)):
            common = {"gop": chance.choice((12, 15, 25, 50)), "b_frames": chance.choice((0, 2, 2))}
            if codec == "h264":
                common |= {"slices": chance.choice((1, 1, 4))}
                common |= {"preset": chance.choice(("veryfast", "veryfast", "fast", "ultrafast"))}
            if chance.random() < 0.4:
                common |= {"quality": 0, "bits_per_pixel": 0.5 / 2**level / (1 + (codec == "h264"))}
            else:
                common |= {"quality": qualities[level]}
            shift = chance.choice(((0, 0), (0, 0), (4, 0), (4, 4)))
            other = Coding(codec, phase=chance.randrange(3, 11), shift=shift, **common)
            pairs.append((Coding(codec, **common), other))
    return pairs
