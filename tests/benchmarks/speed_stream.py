"""`make bench-stream`: the checks of a 40 Mb/s multiplex, and a stream input beside FFmpeg.

A real FFmpeg sends it over loopback. docs/developers/validation.md has the method.
"""

import argparse
import contextlib
import os
import subprocess
import tempfile
import time
from pathlib import Path

from tests.support.fleet import program, running
from tests.support.senders import frames_from, udp_port
from tests.support.transport import FFMPEG, ffmpeg
from vidwatch.stream_url import stream_url
from vidwatch_drivers.capture.network.reception import Reception
from vidwatch_drivers.capture.network.source import StreamSource
from vidwatch_drivers.transport.packets import PACKET

BITS_A_SECOND, SERVICES, CLIP_S = 40_000_000, 5, 4
PATTERN = "-f lavfi -i testsrc2=1920x1080:25,noise=alls=6:allf=t"
CODER = "-c:v libx264 -preset veryfast -g 25 -b:v 7M -maxrate 7M -bufsize 4M -c:a mp2"


def make_service(path, footage):
    picture = f"-i {footage}" if footage else PATTERN
    tracks = "-f lavfi -i sine=r=48000 -map 0:v:0 -map 1 -s 1920x1080 -r 25 -pix_fmt yuv420p"
    ffmpeg(f"{picture} {tracks} -t {CLIP_S} {CODER} {path}")


def multiplex_on(url, service):
    """Copies of one service, each with its own PIDs and PCRs, stuffed to a constant rate."""
    programs = (f"-program program_num={n + 1}:st={2 * n}:st={2 * n + 1}" for n in range(SERVICES))
    played = f"-re -stream_loop -1 -i {service} {'-map 0 ' * SERVICES} -c copy {' '.join(programs)}"
    sent = f"-muxrate {BITS_A_SECOND} -f mpegts {url}?pkt_size=1316"
    return running([program("ffmpeg"), *FFMPEG, *played.split(), *sent.split()])


def checks_share(url, seconds):
    """Of a core, for each second of the multiplex: the socket, the checks and demultiplexing."""
    with contextlib.closing(Reception(stream_url(url), None, 1)) as reception:
        reception.take(60)
        packets, cpu_s, stream_s = reception.status.packets, time.process_time(), 0.0
        while stream_s < seconds:
            time.sleep(0.5)
            assert reception.take(30), "the sender has stopped"
            while reception.take(0):
                pass
            stream_s = 8 * PACKET * (reception.status.packets - packets) / BITS_A_SECOND
        return (time.process_time() - cpu_s) / stream_s, reception.status.overruns


def input_ms(url, frames):
    with contextlib.closing(StreamSource(stream_url(url), service=1)) as source:
        frames_from(source, 25, within_s=120)
        cpu_s = time.process_time()
        for _ in range(frames):
            frames_from(source, 1, within_s=120)
        return 1000 * (time.process_time() - cpu_s) / frames, source.stream_status().overruns


def ffmpeg_ms(url, frames):
    """A short run is taken from a long one, which leaves the start out."""

    def cpu_s(count):
        read = f"-v quiet -threads 1 -i {url}?buffer_size=8388608&fifo_size=500000"
        command = f"{read} -map 0:p:1:v -fps_mode passthrough -frames:v {count} -f null -"
        with subprocess.Popen([program("ffmpeg"), "-nostdin", *command.split()]) as process:
            usage = os.wait4(process.pid, 0)[2]
        return usage.ru_utime + usage.ru_stime

    return 1000 * (cpu_s(200 + frames) - cpu_s(200)) / frames


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=20, help="to time each for")
    parser.add_argument("--footage", type=Path, help="a video, in place of the test pattern")
    parser.add_argument("--keep", type=Path, help="a folder in which the coded service is kept")
    args, url = parser.parse_args(), f"udp://127.0.0.1:{udp_port()}"
    with tempfile.TemporaryDirectory() as folder:
        if not (service := (args.keep or Path(folder)) / "service.mkv").exists():
            make_service(service, args.footage)
        with multiplex_on(url, service):
            share, overruns = checks_share(url, args.seconds)
            print(f"receiving and checking: {share:.1%} of a core, {overruns} overruns", flush=True)
            ours_ms, overruns = input_ms(url, 25 * args.seconds)
            theirs_ms = ffmpeg_ms(url, 25 * args.seconds)
    print(f"the whole input: {ours_ms:.2f} ms a frame, {overruns} overruns")
    print(f"ffmpeg -f null: {theirs_ms:.2f} ms a frame; ours is {ours_ms / theirs_ms:.2f} of that")
    print(f"The load ended at {os.getloadavg()[0]:.1f}.")


if __name__ == "__main__":
    main()
