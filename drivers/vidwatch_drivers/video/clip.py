"""A short MP4 that any browser plays: H.264, with AAC where there is sound."""

import io
from collections.abc import Callable, Iterable
from fractions import Fraction
from itertools import chain

import av
import numpy as np
from numpy.typing import NDArray

SOUND_RATE, SOUND_BITS_A_SECOND = 48_000, 96_000
SAMPLES_AT_A_TIME = 4096
MILLISECOND = Fraction(1, 1000)


def encode_clip(
    frames: Iterable[tuple[float, NDArray[np.uint8]]],
    sound: NDArray[np.int16] | None,
    rate: int,
    pause: Callable[[], None],
) -> bytes:
    """Each frame is RGB with even sides, after its time in seconds. The sound has two rows."""
    first = next(frames := iter(frames))
    with av.open(file := io.BytesIO(), "w", format="mp4") as container:
        video = container.add_stream("libx264", 25, {"preset": "veryfast", "crf": "23"})
        video.height, video.width = first[1].shape[:2]
        video.pix_fmt, video.codec_context.time_base = "yuv420p", MILLISECOND
        video.codec_context.thread_count, video.codec_context.max_b_frames = 1, 0
        audio = None if sound is None else container.add_stream("aac", SOUND_RATE, layout="stereo")
        if audio:
            audio.bit_rate = SOUND_BITS_A_SECOND
        shown_ms = -1
        for time_s, rgb in chain([first], frames):
            frame = av.VideoFrame.from_ndarray(rgb, "rgb24")
            shown_ms = 0 if shown_ms < 0 else max(shown_ms + 1, round(1000 * time_s))
            frame.pts, frame.time_base = shown_ms, MILLISECOND
            container.mux(video.encode(frame))
        container.mux(video.encode(None))
        if audio and sound is not None:
            for at in range(0, sound.shape[1], SAMPLES_AT_A_TIME):
                samples = np.ascontiguousarray(sound[:, at : at + SAMPLES_AT_A_TIME])
                block = av.AudioFrame.from_ndarray(samples, "s16p", "stereo")
                block.sample_rate, block.pts, block.time_base = rate, at, Fraction(1, rate)
                container.mux(audio.encode(block))
                pause()
            container.mux(audio.encode(None))
    return file.getvalue()
