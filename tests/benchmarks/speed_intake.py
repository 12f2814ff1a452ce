"""`make bench ONLY=intake`: what it costs to take one frame in, before anything is judged."""

import io
import itertools
import statistics
import time

import numpy as np
from PIL import Image

from vidwatch.picture.unpack import Unpacker
from vidwatch_drivers.capture.v4l2.formats import BufferFormat
from vidwatch_drivers.capture.v4l2.layouts import LAYOUTS, Memory
from vidwatch_drivers.video.reader import VideoFile

FRAMES = 100
BUFFERS = 4  # as a capture device has
BYTES_A_PIXEL = {"v210": 8 / 3, "Y210": 4, "RGB3": 3, "XR24": 4}


def median_ms(jobs):
    times_s = []
    for job in itertools.islice(itertools.cycle(jobs), FRAMES):
        started_s = time.thread_time()
        job()
        times_s.append(time.thread_time() - started_s)
    return 1000 * statistics.median(times_s)


def converter(code, format, data):
    memory = Memory(BufferFormat(code, format.width, format.height, strides=(0,)), [data])
    memory.used[0] = data.size
    unpack = LAYOUTS[code].unpacker(memory)
    assert unpack() is not None, f"{code} gave no picture"
    return unpack


def as_jpeg(frame):
    picture, stored = Image.fromarray(np.array(frame.luma)).convert("RGB"), io.BytesIO()
    picture.save(stored, "JPEG", quality=90, subsampling="4:2:2")
    return np.frombuffer(stored.getvalue(), np.uint8)


def report(path, copy_ms):
    """`path` is a file of raw UYVY."""
    with VideoFile(path) as video:
        format, frames = video.format, iter(video)
        held = list(itertools.islice(frames, BUFFERS))
        times_ms = {"reading the raw file": median_ms([lambda: next(frames)])}
    unpacker, in_turn = Unpacker(format), itertools.cycle(held)
    times_ms["unpacking UYVY"] = median_ms([lambda: unpacker.unpack(next(in_turn))])
    noise = np.random.default_rng(0)
    for code, each in BYTES_A_PIXEL.items():
        buffers = noise.integers(0, 256, (BUFFERS, round(each * format.whole.area)), np.uint8)
        times_ms[f"converting {code}"] = median_ms([converter(code, format, b) for b in buffers])
    jpeg = as_jpeg(held[0])
    decoding = f"decoding a JPEG of {jpeg.size / 1000:.0f} kB"
    times_ms[decoding] = median_ms([converter("MJPG", format, jpeg)])
    print(f"\nTaking in a frame of {format}: a copy {copy_ms:.2f} ms")
    for name, ms in times_ms.items():
        print(f"  {name} {ms:.2f} ms: {ms / copy_ms:.1f} copies")
