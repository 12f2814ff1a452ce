"""Uncoded pictures with their sound, for a pipe. Y4M has no place for sound."""

from fractions import Fraction
from typing import BinaryIO

import av
import numpy as np
from numpy.typing import NDArray

from vidwatch.frame import Frame, VideoFormat
from vidwatch_drivers.video.libav import EncoderFeed


class NutWriter:
    """8-bit 4:2:0 and stereo. Each frame goes out at once, so the file's owner just closes it."""

    def __init__(self, file: BinaryIO, format: VideoFormat, rate: int) -> None:
        self._container = av.open(file, "w", "nut", options={"flush_packets": "1"})
        self._video = self._container.add_stream("rawvideo", format.rate)
        self._sound = self._container.add_stream("pcm_f32le", rate, layout="stereo")
        self._feed = EncoderFeed(format, (2, 2), 8)
        self._feed.configure(self._video.codec_context)
        self._rate, self._samples = rate, 0

    def write(self, frame: Frame, samples: NDArray[np.float32]) -> None:
        block = av.AudioFrame.from_ndarray(samples.T.reshape(1, -1).copy(), "flt", "stereo")
        block.rate, block.time_base, block.pts = self._rate, Fraction(1, self._rate), self._samples
        self._samples += block.samples
        self._container.mux(self._video.encode(self._feed.picture(frame)))
        self._container.mux(self._sound.encode(block))
