"""However a file of uncoded video is damaged, it reads as it does through FFmpeg alone."""

import functools
import io
import tempfile
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tests.fuzz.damage import FEW, edited, edits
from tests.support.uncoded import all_that_is_read, by_ffmpeg_alone


@functools.cache
def recording(kind):
    """Small pictures, so that much of it is headers.

    Only NUT has sound. Where an index of sound is damaged, FFmpeg gives up the pictures too.
    """
    with av.open(file := io.BytesIO(), "w", kind) as container:
        video = container.add_stream("rawvideo", 5, width=16, height=16, pix_fmt="uyvy422")
        sound = container.add_stream("pcm_s16le", 8000, layout="mono") if kind == "nut" else None
        for number in range(20):
            picture = av.VideoFrame(16, 16, "uyvy422")
            picture.planes[0].update(bytes([number]) * picture.planes[0].buffer_size)
            block = av.AudioFrame.from_ndarray(np.full((1, 80), number, np.int16), layout="mono")
            block.rate, block.time_base, block.pts = 8000, Fraction(1, 8000), 1600 * number
            container.mux(video.encode(picture) + (sound.encode(block) if sound else []))
    return file.getvalue()


@FEW
@given(st.sampled_from(["nut", "avi", "mov"]), edits(1 << 15))
def test_damaged_uncoded_video_gives_the_pictures_that_ffmpeg_does(kind, changes):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "damaged")).write_bytes(edited(recording(kind), changes))
        ours, theirs = all_that_is_read(path), by_ffmpeg_alone(path)
    assert (ours.frames, ours.error, ours.notes) == (theirs.frames, theirs.error, theirs.notes)
