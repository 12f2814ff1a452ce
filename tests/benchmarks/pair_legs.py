"""Legs of a pair made from footage: separate encodes in transport streams, and packet loss.

FFmpeg's own command does the coding, so that none of the product's code shapes its test.
"""

import io
import random
import subprocess
from dataclasses import dataclass
from pathlib import Path

import av
import numpy as np

from vidwatch.frame import Frame
from vidwatch.pair.pixels import frame_like, shift_into
from vidwatch_drivers.video.reader import VideoFile

PACKET = 188
VIDEO_PID = 0x100
ENCODERS = {"mpeg2": "mpeg2video", "h264": "libx264", "hevc": "libx265"}
# Bits a pixel on a usual feed: at 576i50, about 4, 1.8 and 1.1 Mb/s.
USUAL_BITS = {"mpeg2": 0.4, "h264": 0.17, "hevc": 0.11}
BUFFER_S = 0.6


def ffmpeg(target: Path, *arguments):
    """Makes the file unless it is there already."""
    if not target.exists():
        partial = target.with_name(f"partial-{target.name}")
        command = ["ffmpeg", "-y", "-v", "fatal", "-threads", "1", "-filter_threads", "1"]
        subprocess.run([*command, *map(str, arguments), "-threads", "1", partial], check=True)
        partial.rename(target)
    return target


def excerpt(clip, target, *, start_s=0.0, frames=100):
    """A stretch of the clip as 8-bit 4:2:0, 640 pixels wide if it is wider than SD."""
    fit = "scale='if(gt(iw,720),640,iw)':-2,crop=trunc(iw/2)*2:trunc(ih/4)*4,format=yuv420p"
    source = ["-ss", start_s, "-i", clip, "-map", "0:v:0", "-vsync", "passthrough"]
    return ffmpeg(target, *source, "-vf", fit, "-frames:v", frames)


def read(path):
    with VideoFile(path) as video:
        return [
            Frame(f.format, f.luma.copy(), f.cb.copy(), f.cr.copy(), f.number, f.time_s)
            for f in video
        ]


@dataclass(frozen=True)
class Coding:
    codec: str
    quality: int  # the quantiser scale or the rate factor; 0 for a constant rate
    bits_per_pixel: float = 0.0
    gop: int = 12
    phase: int = 0  # a frame at which the GOP starts afresh
    b_frames: int = 2
    shift: tuple[int, int] = (0, 0)
    slices: int = 1
    preset: str = "veryfast"

    def encode(self, source: Path) -> Path:
        with VideoFile(source) as video:
            format = video.format
        options = ["-g", self.gop, "-bf", self.b_frames, "-force_key_frames"]
        options += [f"expr:eq(n,{self.phase})"]
        options += ["-c:v", ENCODERS[self.codec], *self._rate_options(format)]
        if self.codec == "mpeg2":
            options += ["-strict", "-1"]
        elif self.codec == "h264":
            options += ["-preset", self.preset, "-slices", self.slices]
        else:
            own = f"log-level=none:pools=none:frame-threads=1:strict-cbr={int(not self.quality)}"
            options += ["-preset", "superfast", "-x265-params", own]
        if format.interlaced and self.codec != "hevc":
            options += ["-flags", "+ildct+ilme", "-top", "1"]
        if any(self.shift):
            x, y = self.shift
            window = f"crop=iw/2:ih/2:iw/2-{x}:ih/2-{y}"
            options += ["-vf", f"split[l][r];[l][r]hstack,split[t][b];[t][b]vstack,{window}"]
        name = "-".join(str(value) for value in vars(self).values())
        return ffmpeg(
            source.with_name(f"{source.stem}-{name}.ts"),
            "-r",
            _coded_rate(format),
            "-i",
            source,
            *options,
        )

    def _rate_options(self, format):
        if self.quality:
            return ["-q:v" if self.codec == "mpeg2" else "-crf", self.quality]
        rate = round(self.bits_per_pixel * format.width * format.height * _coded_rate(format))
        limits = ["-b:v", rate, "-maxrate", rate, "-bufsize", round(BUFFER_S * rate)]
        return [*limits, "-minrate", rate] if self.codec == "mpeg2" else limits


def _coded_rate(format):
    """MPEG-2 has few frame rates, and FFmpeg would repeat or drop frames to reach one."""
    return format.rate if format.rate.denominator in (1, 1001) and format.fps > 23 else 25


def lose_packets(stream: bytes, chance: random.Random, start=0.15, end=0.85) -> bytes:
    """One burst, or a spell of scattered losses, somewhere between these shares of the stream."""
    packets = [stream[at : at + PACKET] for at in range(0, len(stream), PACKET)]
    video = [n for n, p in enumerate(packets) if (p[1] & 0x1F) << 8 | p[2] == VIDEO_PID]
    first = int(chance.uniform(start, end) * len(video))
    if chance.random() < 0.7:
        lost = set(video[first : first + chance.choice((1, 1, 2, 4, 7, 14, 30, 60))])
    else:
        share, length = chance.choice((0.003, 0.01, 0.03)), chance.uniform(0.05, 0.2)
        spell = video[first : first + int(length * len(video))]
        lost = {n for n in spell if chance.random() < share} | {video[first]}
    return b"".join(packet for n, packet in enumerate(packets) if n not in lost)


def shifted(frames, shift):
    moved = [frame_like(frame) for frame in frames]
    for frame, out in zip(frames, moved, strict=True):
        shift_into(frame, shift, out)
    return moved


def unshifted(frames, shift):
    return shifted(frames, (-shift[0], -shift[1])) if any(shift) else frames


def decode(stream: bytes, source: list[Frame], *, concealment=None) -> list[Frame | None]:
    """A picture for each frame of the source; None where the decoder gave none."""
    format, frames = source[0].format, [None] * len(source)
    with av.open(io.BytesIO(stream), "r", "mpegts") as container:
        video = container.streams.video[0]
        video.codec_context.thread_count = 1
        if concealment:
            video.codec_context.options["ec"] = concealment
        number = -1
        for picture in _pictures(container, video):
            if picture.pts is None:
                due = number + 1
            else:
                due = round(
                    (picture.pts - video.start_time) * video.time_base * _coded_rate(format)
                )
            if number < due < len(frames) and picture.height == format.height:
                number = due
                planes = [
                    np.frombuffer(p, np.uint8)
                    .reshape(-1, p.line_size)[: p.height, : p.width]
                    .copy()
                    for p in picture.planes
                ]
                frames[number] = Frame(format, *planes, number, number / format.fps)
    return frames


def _pictures(container, video):
    for packet in container.demux(video):
        try:
            yield from packet.decode()
        except av.FFmpegError:
            continue


def held(frames):
    """As a receiver with a steady clock shows them: a lost picture is the one before."""
    shown, last = [], next(frame for frame in frames if frame)
    for frame in frames:
        last = frame or last
        shown.append(last)
    return shown
