"""Long programmes with cuts, and the chains of a real plant, made with FFmpeg and cached."""

import functools
import hashlib
import os
import random
import subprocess
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from tests.benchmarks.footage import HELD_OUT, cached
from vidwatch_drivers.video.reader import VideoFile

FRAMES, HD_FRAMES, LONG_FRAMES = 1500, 600, 4800  # of a programme
SMALL_SHARE = 0.35  # of the bit rate, for a quarter of the pixels: their ratio to the power 0.75
PARTS = 2  # of each clip, which make programmes of their own
NOT_PICTURES = {"speech", "bunny-surround", "lake-50p"}  # a flat field, and two scenes twice over
NTSC = Fraction(1000, 1001)
INTERLACE = "interlace=scan=tff"
LOSSLESS = "-c:v libx264 -preset ultrafast -qp 8 -g 250"


def ffmpeg(inputs, options, suffix):
    """The file that this command makes."""
    words = [str(word) for each in inputs for word in each] + options
    path = cached(f"{hashlib.sha256(repr(words).encode()).hexdigest()[:16]}.{suffix}")
    if not path.exists():
        part = path.with_stem(f"part-{os.getpid()}")
        quiet = ["ffmpeg", "-nostdin", "-v", "fatal", "-y", "-filter_threads", "1"]
        subprocess.run([*quiet, *words, "-an", "-threads", "1", part], check=True)
        part.replace(path)
    return path


@dataclass(frozen=True)
class Scan:
    """Pictures a second. Every frame of the footage becomes one picture, whatever its own rate."""

    rate: Fraction
    interlaced: bool = False

    @property
    def frame_rate(self):
        return Fraction(self.rate) / (1 + self.interlaced)

    @property
    def flags(self):
        return ["-flags", "+ildct+ilme", "-top", "1"] if self.interlaced else []


P24, P25, P30, P50, P60 = (Scan(r) for r in (24 * NTSC, 25, 30 * NTSC, 50, 60 * NTSC))
I50, I60 = Scan(50, True), Scan(60 * NTSC, True)


class Source(NamedTuple):
    """A file, to be played at another rate than its own."""

    path: Path
    rate: Fraction


@dataclass(frozen=True)
class Programme:
    name: str
    clips: tuple
    part: int = 0

    @property
    def is_held_out(self):
        return self.name == "held out"

    @functools.cache  # noqa: B019
    def master(self, size, frames):
        """Each clip has a like share of it, as far as its length allows."""
        lengths = {clip: length_of(clip) for clip in self.clips}
        most = next((n for n in range(frames) if _sum(lengths, n) >= frames), frames)
        graph = ""
        for n, length in enumerate(lengths.values()):
            first = max(0, (length - most) * (1 + 3 * self.part) // (3 * PARTS))
            graph += f"[{n}:v:0]trim=start_frame={first}:end_frame={first + most},"
            graph += (
                f"yadif=deint=interlaced,scale={size}:out_range=tv,setsar=1,format=yuv420p[{n}];"
            )
        graph += "".join(f"[{n}]" for n in range(len(lengths)))
        graph += f"concat={len(lengths)},settb=1/25,setpts=N,setfield=prog"
        options = ["-filter_complex", graph, "-r", "25"]
        return ffmpeg([("-i", clip) for clip in self.clips], options, "y4m")

    def source(self, chain):
        sd = ("360:288", LONG_FRAMES) if chain.is_long else ("720:576", FRAMES)
        master = self.master(*(("1920:1080", HD_FRAMES) if chain.hd else sd))
        if chain.sent.interlaced:
            master = ffmpeg([("-i", master)], ["-vf", INTERLACE], "y4m")
        return Source(master, chain.sent.frame_rate)


def length_of(clip):
    with VideoFile(clip) as video:
        return video.frame_count


def _sum(lengths, most):
    return sum(min(length, most) for length in lengths.values())


def programmes(clips):
    """Two to tune on, and one of the clips that are held out."""
    clips = [clip for clip in clips if clip.stem not in NOT_PICTURES]
    tuning = tuple(clip for clip in clips if clip.stem not in HELD_OUT)
    held_out = tuple(clip for clip in clips if clip.stem in HELD_OUT)
    joined = {"first": tuning[::2], "second": tuning[1::2], "held out": held_out}
    return [Programme(name, each) for name, each in joined.items() if each]


def _constant(kbps):
    buffer = min(kbps, 1835) if kbps < 8000 else kbps // 2
    return f"-b:v {kbps}k -minrate {kbps}k -maxrate {kbps}k -bufsize {buffer}k"


X264, X265 = "-c:v libx264 -preset veryfast", "-c:v libx265 -preset ultrafast"
X265_QUIET = "pools=none:frame-threads=1:log-level=none"


def mpeg2(kbps):
    return f"-c:v mpeg2video {_constant(kbps)} -g 12 -bf 2"


def h264(kbps, more=""):
    return f"{X264} {_constant(kbps)} -x264-params keyint=32{more}"


def hevc(kbps):
    limits = f"vbv-maxrate={kbps}:vbv-bufsize={kbps}:strict-cbr=1:keyint=50"
    return f"{X265} -b:v {kbps}k -x265-params {limits}:{X265_QUIET}"


def _shares(seed, frames):
    """A multiplex that deals out its bits afresh every 48 frames."""
    chance = random.Random(seed)
    return [(first, first + 47, chance.uniform(0.55, 1.5)) for first in range(0, frames, 48)]


def multiplexed(codec, kbps, frames=FRAMES):
    if codec == "mpeg2":
        zones = "/".join(f"{a},{b},{-round(100 * share)}" for a, b, share in _shares(1, frames))
        return f"-c:v mpeg2video -b:v {kbps}k -g 15 -bf 2 -rc_override {zones}"
    zones = "/".join(f"{a},{b},b={share:.2f}" for a, b, share in _shares(2, frames))
    limits = f"-b:v {kbps}k -maxrate {2 * kbps}k -bufsize {kbps}k"
    if codec == "hevc":
        return f"{X265} {limits} -x265-params zones={zones}:keyint=50:{X265_QUIET}"
    return f"{X264} {limits} -x264-params keyint=50:zones={zones}"


@dataclass(frozen=True)
class Chain:
    name: str
    codec: str  # FFmpeg's options
    filters: str = "null"
    sent: Scan = P25
    received: Scan | None = None  # if it is another
    hd: bool = False
    is_plain: bool = False  # the same picture at both ends, but for coding
    is_long: bool = False  # a longer programme in smaller pictures, so that hours can be run

    @property
    def arrives(self):
        return self.received or self.sent

    def coded(self, programme, faults="null", others=()):
        """What arrives. `faults` is a filter graph, which may use `others` as inputs 1 and up."""
        source, rate = programme.source(self)
        inputs = [("-r", rate, "-i", source), *(("-i", path) for path in others)]
        graph = f"[0:v]{self.filters},setsar=1,{faults}"
        options = ["-filter_complex", graph, *self.arrives.flags, *self.codec.split()]
        return ffmpeg(inputs, [*options, "-r", str(self.arrives.frame_rate)], "ts")

    def after(self, programme, faults, others=()):
        """The same, with faults that come after the decoder."""
        inputs = [("-i", path) for path in (self.coded(programme), *others)]
        graph = f"[0:v]setpts=PTS-STARTPTS,{faults}"
        return ffmpeg(
            inputs, ["-filter_complex", graph, *self.arrives.flags, *LOSSLESS.split()], "mp4"
        )


def _logo(colour, when="1"):
    box = f"drawbox=x=iw*0.8:y=ih*0.06:w=iw*0.15:h=ih*0.13:t=fill:c={colour}:enable='{when}'"
    return box + f",drawbox=x=iw*0.83:y=ih*0.09:w=iw*0.05:h=ih*0.07:t=4:c=red@0.7:enable='{when}'"


LETTERBOX = "scale=iw:ih*3/4,pad=iw:ih*4/3:0:ih/6"
PILLARBOX = "scale=iw*3/4:ih,pad=iw*4/3:ih:iw/6:0"
CENTRE_CUT, ZOOM = "crop=iw*3/4:ih,scale=iw*4/3:ih", "crop=iw:ih*3/4,scale=iw:ih*4/3"
SWITCHING = (
    f"split=3[a][b][c];[b]{LETTERBOX}[l];[c]{CENTRE_CUT}[z];"
    "[a][l]overlay=enable='between(mod(t,27),9,18)'[m];[m][z]overlay=enable='gt(mod(t,27),18)'"
)
plain = functools.partial(Chain, is_plain=True)


def _chains(share, frames):
    def rate(kbps):
        return round(share * kbps)

    return (
        plain("MPEG-2 4M", mpeg2(rate(4000))),
        plain("MPEG-2 544", mpeg2(rate(3500)), "scale=iw*34/45:ih"),
        plain("MPEG-2 statmux", multiplexed("mpeg2", rate(3500), frames)),
        plain("H.264 2M", h264(rate(2000))),
        plain("H.264 1.2M slices", h264(rate(1200), ":slices=4")),
        plain("H.264 statmux", multiplexed("h264", rate(1500), frames)),
        plain("HEVC 1M", hevc(rate(1000))),
        plain("HEVC statmux", multiplexed("hevc", rate(1000), frames)),
        plain("noise reducer", h264(rate(1500)), "hqdn3d"),
        plain("sharpener", mpeg2(rate(5000)), "unsharp=5:5:0.5"),
        plain("576i MPEG-2", mpeg2(rate(5000)), sent=I50),
        plain("576i H.264", h264(rate(2500)), sent=I50),
        plain("576p50", h264(rate(3000)), sent=P50),
        plain("1080p25", h264(rate(7000)), hd=True),
        Chain("709 to 601", h264(rate(2000)), "colormatrix=bt709:bt601"),
        Chain(
            "601 to 709", mpeg2(rate(4000)), "scale=in_color_matrix=bt601:out_color_matrix=bt709"
        ),
        Chain("letterbox", mpeg2(rate(4000)), LETTERBOX),
        Chain("pillarbox", h264(rate(1500)), PILLARBOX),
        Chain("centre cut", h264(rate(2000)), CENTRE_CUT),
        Chain("zoom", h264(rate(2000)), ZOOM),
        Chain("aspect switching", h264(rate(2000)), SWITCHING),
        Chain("logo", mpeg2(rate(4000)), _logo("white")),
        Chain("faint logo, breaks", h264(rate(2000)), _logo("white@0.4", "gt(mod(t,30),10)")),
        Chain("25 to 29.97", h264(rate(2000)), "fps=30000/1001", received=P30),
        Chain("25 to 29.97 blended", h264(rate(2000)), "framerate=30000/1001", received=P30),
        Chain("3:2 pulldown", mpeg2(rate(5000)), "telecine,setfield=tff", P24, I60),
        Chain("50p to 25p", h264(rate(2000)), "fps=25", P50, P25),
        Chain("50p to 50i", mpeg2(rate(5000)), INTERLACE, P50, I50),
        Chain("59.94p to 59.94i", h264(rate(3000)), INTERLACE, P60, I60),
        Chain("59.94p to 29.97p", hevc(rate(1200)), "fps=30000/1001", P60, P30),
        Chain("50i to 25p", h264(rate(2000)), "yadif", I50, P25),
        Chain("50i to 25p blended", h264(rate(2000)), "pp=lb,setfield=prog", I50, P25),
        Chain("50i to 50p", h264(rate(3000)), "bwdif", I50, P50),
        Chain("59.94i to 59.94p", hevc(rate(2000)), "yadif=1", I60, P60),
        Chain("1080i50 to 720p50", h264(rate(6000)), "yadif=1,scale=1280:720", I50, P50, hd=True),
        Chain("1080i50 to 1080p50", h264(rate(10000)), "bwdif", I50, P50, hd=True),
        Chain("1080i50 to 1080p25", h264(rate(7000)), "yadif", I50, P25, hd=True),
        Chain(
            "1080i50 to 576i50, 601",
            mpeg2(rate(5000)),
            f"yadif=1,scale=720:576,colormatrix=bt709:bt601,{INTERLACE}",
            I50,
            hd=True,
        ),
    )


CHAINS = _chains(1, FRAMES)
LONG_CHAINS = tuple(
    replace(chain, is_long=True, codec=chain.codec.replace("veryfast", "superfast"))
    for chain in _chains(SMALL_SHARE, LONG_FRAMES)
    if not chain.hd and chain.arrives.frame_rate <= 30
)


def _starving(zone):
    return "/".join(zone.format(first, first + 199) for first in range(200, FRAMES, 500))


def _often(zone, least, most):
    chance, firsts = random.Random(3), range(60, FRAMES, 70)
    return "/".join(zone.format(first, first + 29, chance.randint(least, most)) for first in firsts)


# These are poor, and may be called so. But nothing is lost on them.
STARVING = "gte(mod(n,500),200)*lt(mod(n,500),400)"
POOR_CHAINS = (
    plain(
        "starved H.264",
        f"{X264} -b:v 1200k -x264-params keyint=32:zones={_starving('{},{},b=0.06')}",
    ),
    plain(
        "starved MPEG-2",
        f"-c:v mpeg2video -b:v 2500k -g 12 -bf 2 -rc_override {_starving('{},{},31')}",
    ),
    plain("H.264 250k", h264(250)),
    plain("noise", h264(6000), f"noise=alls=30:allf=t:enable='{STARVING}'"),
    plain("blur", h264(2000), f"boxblur=4:1:enable='{STARVING}'"),
    plain(
        "H.264 often starved",
        f"{X264} -b:v 1500k -x264-params keyint=40:zones={_often('{},{},q={}', 36, 50)}",
    ),
    plain(
        "MPEG-2 often starved",
        f"-c:v mpeg2video -b:v 3000k -g 12 -bf 2 -rc_override {_often('{},{},{}', 14, 31)}",
    ),
)


def named(name, **changes):
    return replace(next(chain for chain in CHAINS if chain.name == name), **changes)
