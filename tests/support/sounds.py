"""Sound for tests: signals, real codecs and filters, faults, and a link run as a box runs it."""

import functools
import itertools
import math
import os
import shutil
import subprocess
from collections import deque
from dataclasses import dataclass, field

import numpy as np
import pytest

from vidwatch.audio.analyser import SoundAnalyser
from vidwatch.audio.measure import SoundMeter
from vidwatch.audio.recording import SoundRecording
from vidwatch.config.sound import SoundLimits, SoundSettings
from vidwatch.link.sound.judge import SoundLinkJudge
from vidwatch.link.sound.receiver import SoundReceiver
from vidwatch.link.sound.wire import SoundSender
from vidwatch.link.stream.packet import FEATURE_OVERHEAD_BYTES, Packet
from vidwatch.sound import Sound
from vidwatch_drivers.sound.pattern import tune

RATE = 48000
SURROUND = 0x60F  # the mask of 5.1
FFMPEG = ("ffmpeg", "-v", "error", "-nostdin", "-y", "-threads", "1", "-filter_threads", "1")
CONTAINERS = {"aac": "adts", "mp2": "mp2", "ac3": "ac3", "libopus": "ogg"}
CODEC_DELAYS = {"aac": 1024, "mp2": 481, "ac3": 256, "libopus": 0}  # samples


def ffmpeg(*words, input=None):
    if not shutil.which("ffmpeg"):
        pytest.skip("needs ffmpeg")
    done = subprocess.run([*FFMPEG, *map(str, words)], input=input, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout


def raw(channels, rate=RATE):
    return "-f", "f32le", "-ar", rate, "-ac", channels


def interleaved(samples):
    return np.asarray(samples.T, "<f4").tobytes()


def planar(data, channels=2):
    return np.frombuffer(data, "<f4").reshape(-1, channels).T.copy()


def filtered(samples, filters, rate=RATE):
    words = *raw(len(samples)), "-i", "-", "-af", filters, *raw(len(samples), rate), "-"
    return planar(ffmpeg(*words, input=interleaved(samples)), len(samples))


def coded(samples, codec, kbps):
    """Through a real encoder and decoder and on to 16 bits, with their delay taken out."""
    form = "-f", CONTAINERS[codec]
    words = *raw(len(samples)), "-i", "-", "-c:a", codec, "-b:a", f"{kbps}k", *form, "-"
    stream = ffmpeg(*words, input=interleaved(samples.clip(-1, 1)))
    form = ("-f", {"aac": "aac", "mp2": "mp3"}.get(codec, CONTAINERS[codec]))
    decoded = planar(ffmpeg(*form, "-i", "-", *raw(len(samples)), "-", input=stream), len(samples))
    return np.rint(decoded[:, CODEC_DELAYS[codec] :].clip(-1, 1) * 2**15) / 2**15


def drifted(samples, ppm):
    """As captured by a clock that runs so much faster."""
    return filtered(samples, f"aresample={round(RATE * 10 * (1 + ppm / 1e6))},asetrate={RATE * 10}")


def sine(dbfs, seconds, hz=1000, rate=RATE, degrees=0, channels=2):
    angles = math.tau * hz * np.arange(round(seconds * rate)) / rate + math.radians(degrees)
    return np.tile(10 ** (dbfs / 20) * np.sin(angles), (channels, 1)).astype(np.float32)


@functools.cache
def music(seconds, seed=0):
    samples = np.hstack([each.samples for each in itertools.islice(tune(seed), 25 * seconds)])
    samples.setflags(write=False)
    return samples


def at(seconds):
    return round(seconds * RATE)


def delayed(samples, seconds):
    if seconds < 0:
        return samples[:, at(-seconds) :]
    return np.pad(samples, ((0, 0), (at(seconds), 0)))


def spoilt(samples, start_s, end_s, change):
    """`change` is given that stretch, and returns what takes its place."""
    samples = samples.copy()
    samples[:, at(start_s) : at(end_s)] = change(samples[:, at(start_s) : at(end_s)].copy())
    return samples


def gains(*factors):
    return lambda part: part * np.array(factors, np.float32)[:, None]


def swap(part):
    return part[::-1]


def mono(part):
    return np.tile(part.mean(axis=0), (2, 1))


def blocks(samples, rate=RATE, start_s=0.0, size=1920, mask=0):
    for first in range(0, samples.shape[1], size):
        part = np.asarray(samples[:, first : first + size], np.float32)
        yield Sound(part, rate, start_s + first / rate, mask)


def recorded(samples, settings=None, **format):
    recording = SoundRecording(settings or SoundSettings(), keep=True)
    for sound in blocks(samples, **format):
        recording.add(sound)
    return recording


def steps_of(sounds):
    analyser = SoundAnalyser()
    return [step for sound in sounds for step in analyser.add(sound)]


@dataclass
class LinkRun:
    events: list = field(default_factory=list)
    rows: list = field(default_factory=list)
    raised_s: dict = field(default_factory=dict)  # on the clock, by an event's `opened_s`
    kbps: float = 0.0

    @property
    def kinds(self):
        return [(event.type, event.origin) for event in self.events]


def run_link(sent, received, frames=(), settings=None, limits=None, network_s=0.02):
    """Both ends' steps, each at its time. `frames` are the times of matched frames."""
    settings, run = settings or SoundSettings(), LinkRun()
    link = SoundReceiver(-2, 15, settings.silence_dbfs)
    judge = SoundLinkJudge(settings, limits or SoundLimits())
    meter, sender = SoundMeter(settings.loudness.over_s), SoundSender(1)
    packets = deque((s.time_s + 0.1 + network_s, p) for s in sent for p in sender.add(s))
    size = sum(len(packet) + FEATURE_OVERHEAD_BYTES for _, packet in packets)
    run.kbps, frames = size * 8 / 100 / max(1, len(sent)), deque(frames)
    for step in received:
        now_s = step.time_s + 0.1
        while packets and packets[0][0] <= now_s:
            link.receive(Packet.decode(packets[0][1]), packets.popleft()[0])
        while frames and frames[0][1] <= now_s:
            link.picture.add(*frames.popleft())
        link.add(step, meter.measure(step), now_s)
        for row in link.take_rows(now_s):
            run.rows.append(row)
            run.events += judge.update(row)
            for event in judge.open:
                run.raised_s.setdefault(event.opened_s, now_s)
    run.events = sorted(run.events + judge.open, key=lambda event: event.start_s)
    return run


def link_between(sent, received, **options):
    return run_link(steps_of(blocks(sent)), steps_of(blocks(received)), **options)


def film(path, samples, *words, rate=RATE):
    """These samples beside a small moving picture. `words` choose the codecs."""
    seconds = samples.shape[1] / rate
    picture = (
        "-f",
        "lavfi",
        "-i",
        f"testsrc2=128x96:25:d={seconds}",
        "-c:v",
        "mpeg2video",
        "-q:v",
        3,
    )
    sound = *raw(len(samples), rate), "-i", "-"
    ffmpeg(*sound, *picture, "-map", 1, "-map", 0, *words, path, input=interleaved(samples))
    return path


def alsa_file(folder, samples):
    """The environment in which the ALSA device `test` captures these samples."""
    (samples.T * 2**31).astype("<i4", order="C").tofile(folder / "samples")
    device = f'type file slave.pcm {{ type null }} file /dev/null infile "{folder}/samples"'
    (folder / "alsa.conf").write_text(f"pcm.test {{ {device} }}")
    return os.environ | {"ALSA_CONFIG_PATH": str(folder / "alsa.conf")}


class Clock:
    now_s = 0.0

    def monotonic(self):
        return self.now_s

    def sleep(self, seconds):
        self.now_s += seconds
