"""`make bench`: real daemons against FFmpeg and a plain copy, on the same raw files.

docs/developers/validation.md has the method. Run it on an idle machine with two cores or more.
"""

import argparse
import contextlib
import itertools
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tests.benchmarks import speed_intake, speed_sound
from tests.support.boxes import Rig
from vidwatch.box.reels import ROWS_S
from vidwatch.config.sources import video_mode
from vidwatch.link.warm_up import warm_up
from vidwatch_drivers.capture.pattern import programme
from vidwatch_drivers.video.writer import VideoWriter

MODES = ("720x576p25", "720x576i50", "1280x720p50", "1920x1080p50", "3840x2160p25")
MAIN_MODE = "1920x1080p50"
WITHOUT_EVIDENCE = "720x576p25", MAIN_MODE
CLIP_S = 4
FFMPEG = ("ffmpeg", "-v", "error", "-nostdin", "-y")
CHAIN = "[0]freezedetect,blackdetect,blockdetect[watched];[watched][1]psnr"
# 2 % larger, moved 4 left and 2 up, with a gain of 0.9.
DISTORTION = (
    "scale=2*trunc(iw*0.51):2*trunc(ih*0.51),crop={0.width}:{0.height}:(iw-ow)/2+4:(ih-oh)/2+2,"
    "lutyuv=y=0.9*val+8"
)


class Clips:
    """Raw UYVY files of one programme: as sent, after two codecs, and also distorted."""

    def __init__(self, folder, mode, footage):
        self.format = video_mode(mode)
        self.frames = round(CLIP_S * self.format.fps)
        self._folder, self._footage = folder / mode, footage
        self._folder.mkdir(parents=True, exist_ok=True)

    @property
    def sent(self):
        return self._made("sent", self._make_source)

    @property
    def received(self):
        return self._made("received", lambda path: self._code(path, gop=12))

    @property
    def other_leg(self):
        return self._made("other-leg", lambda path: self._code(path, gop=15))

    @property
    def distorted(self):
        filters = DISTORTION.format(self.format)
        return self._made("distorted", lambda path: self._raw(self.received, path, "-vf", filters))

    def _made(self, name, make):
        if not (path := self._folder / f"{name}.nut").exists():
            make(unfinished := self._folder / f"unfinished-{name}.nut")
            unfinished.rename(path)
        with path.open("rb") as file:  # into the page cache, so that nobody is timed on the disk
            while file.read(1 << 24):
                pass
        return path

    def _make_source(self, path):
        format = self.format
        if self._footage:
            filters = f"scale={format.width}:{format.height},setpts=N/({format.rate})/TB"
            options = ("-vf", filters, "-r", str(format.rate), "-frames:v", str(self.frames))
            return self._raw(self._footage, path, *options)
        with VideoWriter(planar := self._folder / "planar.y4m", format) as writer:
            for frame in itertools.islice(programme(format), self.frames):
                writer.write(frame)
        self._raw(planar, path)
        return planar.unlink()

    def _code(self, path, gop):
        coded = self._folder / "coded.mkv"
        options = ("-c:v", "mpeg2video", "-q:v", "4", "-g", str(gop), "-pix_fmt", "yuv422p")
        subprocess.run([*FFMPEG, "-i", self.sent, *options, coded], check=True)
        self._raw(coded, path)

    def _raw(self, source, path, *options):
        raw = ("-an", "-c:v", "rawvideo", "-pix_fmt", "uyvy422")
        subprocess.run([*FFMPEG, "-i", source, *options, *raw, path], check=True)

    def input(self, path):
        scan = {"scan": "top_first"} if self.format.interlaced else {}  # NUT does not record it
        return {"file": str(path), "loop": True, **scan}


def ffmpeg_ms(clips):
    """Less its start-up, which a run of one frame gives."""
    inputs = [
        word for path in (clips.received, clips.sent) for word in ("-threads", "1", "-i", path)
    ]
    command = [*FFMPEG, "-filter_complex_threads", "1", *inputs, "-filter_complex", CHAIN]

    def cpu_s(frames):
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run([*command, "-frames:v", str(frames), "-f", "null", "-"], check=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime

    return 1000 * (cpu_s(clips.frames) - cpu_s(1)) / (clips.frames - 1)


def copy_ms(format, copies=100):
    """From buffers that are too many for the caches, as a capture device's are."""
    size = 2 * format.width * format.height
    frames, out = np.ones((2**28 // size, size), np.uint8), np.ones(size, np.uint8)
    started_s = time.thread_time()
    for frame in itertools.islice(itertools.cycle(frames), copies):
        np.copyto(out, frame)
    return 1000 * (time.thread_time() - started_s) / copies


def process_cpu_s(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def private_mb(pid):
    """Dirty pages only: a library's clean ones can be dropped, and read again."""
    lines = Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("Anonymous")) / 1024


@dataclass
class Watch:
    """A daemon over the timed stretch."""

    cpu_ms: float
    dropped: int
    shed: set
    slowest_ms: float
    first_mb: float
    last_mb: float
    status: dict

    def __str__(self):
        return (
            f"{self.dropped} dropped, {', '.join(self.shed) or 'nothing'} shed, "
            f"99.9th percentile {self.slowest_ms:.1f} ms, "
            f"private memory {self.first_mb:.0f} to {self.last_mb:.0f} MB"
        )


def watch(seconds, *boxes):
    firsts = [
        (box.status(), process_cpu_s(box.process.pid), private_mb(box.process.pid)) for box in boxes
    ]
    time.sleep(seconds)
    return [since(box, *first) for box, first in zip(boxes, firsts, strict=True)]


def since(box, first, first_s, first_mb):
    pid = box.process.pid
    last, last_s = box.status(), process_cpu_s(pid)
    inputs = last["inputs"].values()
    name = next(iter(last["inputs"]))
    frames = last["inputs"][name]["frames"] - first["inputs"][name]["frames"]
    return Watch(
        cpu_ms=1000 * (last_s - first_s) / frames,
        dropped=sum(each["dropped"] for each in inputs),
        shed={work for each in inputs for work in each["shed"]},
        slowest_ms=max(each["slowest_frame_ms"] for each in inputs),
        first_mb=first_mb,
        last_mb=private_mb(pid),
        status=last,
    )


def is_measuring(status):
    """Or all that a slow machine lets it. The figures then say what was shed."""
    link = status["links"]["main"]
    figures = link["psnr_db"], link["vqm"], link["calibration"]["gain"]
    is_overloaded = any(alarm["type"] == "overload" for alarm in status["alarms"])
    return link["locked"] and (None not in figures or is_overloaded)


@contextlib.contextmanager
def scratch_rig():
    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
        yield rig


def time_link(clips, received, seconds):
    """Each end's figures, then the receiver's seconds to the first frame and for `status`."""
    with scratch_rig() as rig:
        tx = rig.box("tx", inputs={"program": clips.input(clips.sent)})
        rx = rig.box("rx", inputs={"program": clips.input(received)})
        rx.settings["links"] = {"main": {"from": "tx/program", "to": "program"}}
        rx.calls(tx)
        warm_up()  # fills the kernels' cache
        tx.start()
        tx.wait_until(lambda status: status["inputs"]["program"]["frames"])
        started_s = time.monotonic()
        rx.start()
        rx.wait_until(lambda status: status["inputs"]["program"]["frames"])
        first_frame_s = time.monotonic() - started_s
        rx.wait_until(is_measuring)
        time.sleep(2 * CLIP_S)  # for the first full calibration, and the crop that follows it
        seen, sent = watch(seconds, rx, tx)
        assert is_measuring(seen.status), seen.status
        started_s = time.monotonic()
        rx.command("status")
        return seen, sent, first_frame_s, time.monotonic() - started_s


def time_evidence(clips, seconds):
    """Two receivers at once, so that both meet the same host, and with their reels full."""
    with scratch_rig() as rig:
        tx, receivers = rig.box("tx", inputs={"program": clips.input(clips.sent)}), []
        for name, settings in (("kept", {}), ("bare", {"history": {"evidence_mb": 0}})):
            rx = rig.box(name, inputs={"program": clips.input(clips.received)}, **settings)
            rx.settings["links"] = {"main": {"from": "tx/program", "to": "program"}}
            rx.calls(tx)
            receivers.append(rx)
        rig.start()
        for rx in receivers:
            rx.wait_until(is_measuring)
        time.sleep(ROWS_S)
        return watch(seconds, *receivers)


def time_pair(clips, seconds):
    with scratch_rig() as rig:
        inputs = {"one": clips.input(clips.received), "two": clips.input(clips.other_leg)}
        box = rig.box("pair", inputs=inputs, pairs={"feed": {"a": "one", "b": "two"}})
        rig.start()
        box.wait_until(lambda status: status["pairs"]["feed"]["psnr_db"], within_s=300)
        time.sleep(CLIP_S)
        return watch(seconds, box)[0]


def report(clips, seconds):
    format = clips.format
    theirs_ms, plain_ms = ffmpeg_ms(clips), copy_ms(format)
    ours, sender, first_frame_s, status_s = time_link(clips, clips.received, seconds)
    print(f"\n{format}: FFmpeg {theirs_ms:.2f} ms, a copy {plain_ms:.2f} ms")
    print(
        f"  receiver {ours.cpu_ms:.2f} ms: 1/{theirs_ms / ours.cpu_ms:.1f} of FFmpeg, "
        f"{ours.cpu_ms / plain_ms:.1f} copies\n    {ours}\n"
        f"    first frame after {first_frame_s:.1f} s, status in {status_s:.2f} s"
    )
    stages = ours.status["inputs"]["program"]["stage_ms"]
    print("    " + ", ".join(f"{stage} {ms:.2f}" for stage, ms in stages.items()))
    print(f"  sender {sender.cpu_ms:.2f} ms: 1/{theirs_ms / sender.cpu_ms:.1f}\n    {sender}")
    if str(format) in WITHOUT_EVIDENCE:
        kept, bare = time_evidence(clips, seconds)
        print(f"  evidence: {kept.cpu_ms:.2f} ms with it and {bare.cpu_ms:.2f} without\n    {kept}")
    if str(format) != MAIN_MODE:
        return
    corrected, *_ = time_link(clips, clips.distorted, seconds)
    found = corrected.status["links"]["main"]["calibration"]
    print(
        f"  correcting {corrected.cpu_ms:.2f} ms: {corrected.cpu_ms / ours.cpu_ms:.2f} times that"
        f"\n    {corrected}\n    "
        + ", ".join(f"{name} {found[name]}" for name in ("shift_x", "shift_y", "scale_x", "gain"))
    )
    pair = time_pair(clips, seconds)
    alarms = [alarm["type"] for alarm in pair.status["alarms"]]
    print(
        f"  pair {pair.cpu_ms:.2f} ms for both legs: {pair.cpu_ms / ours.cpu_ms:.2f} times a link, "
        f"alarms: {alarms or 'none'}\n    {pair}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("modes", nargs="*", default=(*MODES, "intake", "sound"))
    parser.add_argument("--seconds", type=float, default=20, help="to time each daemon for")
    parser.add_argument("--footage", type=Path, help="a video, in place of the test programme")
    parser.add_argument("--keep", type=Path, help="a folder in which the raw files are kept")
    args = parser.parse_args()
    if not shutil.which("ffmpeg"):
        sys.exit("the benchmark needs ffmpeg")
    sys.stdout.reconfigure(line_buffering=True)
    print(f"CPU time a frame, on {os.cpu_count()} cores with a load of {os.getloadavg()[0]:.1f}")
    for mode in args.modes:
        if mode == "sound":
            speed_sound.report(scratch_rig, args.seconds, process_cpu_s)
            continue
        with tempfile.TemporaryDirectory() as folder:
            kept = args.keep or Path(folder)
            if mode == "intake":
                clips = Clips(kept, MAIN_MODE, args.footage)
                speed_intake.report(clips.sent, copy_ms(clips.format))
            else:
                report(Clips(kept, mode, args.footage), args.seconds)
    print(f"\nThe load ended at {os.getloadavg()[0]:.1f}.")


if __name__ == "__main__":
    main()
