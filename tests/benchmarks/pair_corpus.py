"""The varied excerpts and encodes that a pair's networks are fitted on."""

import random
from fractions import Fraction
from itertools import islice
from pathlib import Path

from tests.benchmarks.pair_legs import USUAL_BITS, Coding, ffmpeg
from tests.support.pairs import written
from vidwatch.frame import VideoFormat
from vidwatch_drivers.capture.pattern import programme
from vidwatch_drivers.video.reader import VideoFile

FRAMES = 64
QUALITIES = {"mpeg2": (2, 4, 5, 7, 12, 22), "h264": (18, 23, 27, 30, 34, 39), "hevc": (22, 28, 35)}
SIZES = (*[(320, 192), (480, 272), (512, 288)] * 2, (640, 360), (640, 360), (720, 576))
LARGE, LARGE_SHARE = (1280, 720), 0.03
FILL = "scale={0}:{1}:force_original_aspect_ratio=increase,crop={0}:{1}"
# A framing and a grading make another kind of programme of a clip.
FRAMINGS = (
    FILL,
    FILL,
    f"{FILL},hflip,vflip",
    "scale='max(iw,{0})':'max(ih,{1})',crop={0}:{1},hflip",
    "scale={0}*3/2:{1}*3/2,crop={0}:{1}:'{0}/4*(1+sin(n/13))':'{1}/4*(1+sin(n/9))'",
    "scale={0}*3/2:{1}*3/2,rotate=n/90,crop={0}:{1}",
    f"framestep=2,{FILL}",
    "scale={0}/2:{1}/2,split=4[p][q][r][s];[q]hflip,negate[t];[r]vflip,hue=h=90[u];"
    "[p][t]hstack[v];[u][s]hstack[w];[v][w]vstack",
)
GRADINGS = (
    *["null"] * 4,
    "unsharp=5:5:1.2,eq=contrast=1.3",
    "noise=alls=7:allf=t",
    "eq=gamma=0.6:contrast=1.2:saturation=1.6",
    "eq=gamma=1.5:saturation=2,hue=h=140",
    "hue=s=0",
    "fade=in:0:12,fade=out:52:12",
    "eq=brightness=0.3:contrast=1.4:enable='lt(mod(n*7,17),2)'",
    "eq=brightness=-0.3:contrast=0.3:enable='between(n,15,60)*lt(mod(n,5),3)'",
    "drawgrid=w=53:h=41:t=2:c=yellow:enable='gt(n,30)'",
)
JOINS = (
    "overlay=enable='between(n,{0},{1})'",
    "overlay=enable='between(n,{0},{1})'",
    "overlay=enable='lt(mod(n+{0},22),9)'",
    "xfade=fade:0.6:1",
    "xfade=slideleft:0.5:1.2",
)
GRAPHICS = (
    "testsrc2=s=640x360",
    "mandelbrot=s=640x360:end_pts=60:maxiter=200",
    "life=s=160x90:mold=12:seed=1:life_color=orange:mold_color=black,scale=640:360",
    "life=s=320x180:ratio=0.1:seed=2:life_color=white:death_color=navy,scale=512:288",
    "cellauto=s=240x136:seed=3:rule=30,scale=480:272",
    "sierpinski=s=512x288:seed=4:jump=3",
)
PATTERNS = 8
EXCERPTS = 4  # of a clip


def excerpts(clips: list[Path], folder: Path):
    """Yields each excerpt. Its name begins with that of its clip."""
    yield from _patterns(folder)
    for index, graph in enumerate(GRAPHICS):
        yield _made(folder / f"graphics-{index}.y4m", "-f", "lavfi", "-i", graph)
    for clip in clips:
        with VideoFile(clip) as video:
            format, count = video.format, video.frame_count or 0
        spare_s = max(0, 0.9 * (count - 2 * FRAMES) / format.fps)
        for index in range(EXCERPTS):
            yield _excerpt(clip, format, spare_s, folder / f"{clip.stem}-{index}.y4m")


def _excerpt(clip, format, spare_s, target):
    chance = random.Random(target.stem)
    size = LARGE if chance.random() < LARGE_SHARE else chance.choice(SIZES)
    is_interlaced = size[1] == 576 and chance.random() < 0.7
    inputs, graph = [], []
    for index in range(1 + (chance.random() < 0.4)):
        inputs += ["-ss", f"{chance.uniform(0, spare_s):.2f}", "-i", clip]
        steps = [
            "yadif=1" if format.interlaced else "null",
            "format=yuv420p",
            chance.choice(FRAMINGS).format(*size),
            "setsar=1,setpts=N/25/TB,fps=25",
            chance.choice(GRADINGS),
        ]
        graph.append(f"[{index}:v:0]{','.join(steps)}[shot{index}]")
    join = chance.choice(JOINS).format(chance.randrange(12, 35), chance.randrange(42, 60))
    last = f"[shot0][shot1]{join}" if len(graph) > 1 else "[shot0]null"
    last += ",tinterlace=interleave_top,setfield=tff,setpts=N/25/TB,fps=25" * is_interlaced
    return _made(target, *inputs, "-an", "-filter_complex", ";".join([*graph, last]))


def _made(target, *arguments):
    return ffmpeg(target, *arguments, "-frames:v", FRAMES, "-pix_fmt", "yuv420p")


def _patterns(folder):
    for seed in range(PATTERNS):
        target = folder / f"pattern-{seed}.y4m"
        format = VideoFormat(256 + 64 * (seed % 4), 144 + 48 * (seed % 4), Fraction(25))
        if not target.exists():
            frames = programme(format, seed + 10)
            written(target, list(islice(frames, 30 * seed, 30 * seed + FRAMES)))
        yield target


def codings(name: str) -> list[tuple[Coding, Coding]]:
    """Pairs of like legs, in each codec and over a range of qualities."""
    chance, pairs = random.Random(name), []
    for codec in ("mpeg2", "h264", chance.choice(("mpeg2", "h264", "hevc", "hevc"))):
        common = {
            "gop": chance.choice((12, 15, 25, 25, 50)),
            "b_frames": chance.choice((0, 2, 2, 3)),
        }
        if codec == "h264":
            common |= {"slices": chance.choice((1, 1, 4))}
            common |= {"preset": chance.choice(("veryfast", "veryfast", "fast", "ultrafast"))}
        if chance.random() < 0.5:
            bits = round(USUAL_BITS[codec] * chance.choice((0.3, 0.5, 1, 1, 2)), 3)
            common |= {"quality": 0, "bits_per_pixel": bits}
        else:
            common |= {"quality": chance.choice(QUALITIES[codec])}
        shift = chance.choice(((0, 0), (0, 0), (0, 0), (4, 0), (4, 4)))
        other = Coding(codec, phase=chance.randrange(3, 11), shift=shift, **common)
        pairs.append((Coding(codec, **common), other))
    return pairs
