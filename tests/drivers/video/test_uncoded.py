"""Uncoded video is shown where it lies, and in memory that is used again."""

import shutil
import subprocess

import numpy as np
import pytest

from vidwatch_drivers.video.reader import VideoFile
from vidwatch_drivers.video.uncoded import PacketLayout

pytestmark = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")


def made(path, *options):
    source = "-f", "lavfi", "-i", "testsrc2=66x50:25:0.4,noise=alls=20:allf=t"
    subprocess.run(["ffmpeg", "-v", "error", *source, *options, path], check=True)
    return path


def contents(path):
    return [
        (f.format, f.number, f.pts_s, [np.array(p).tolist() for p in (f.luma, f.cb, f.cr)])
        for f in list(VideoFile(path))
    ]


@pytest.mark.parametrize("layout", ["uyvy422", "yuv420p", "nv12", "gray", "yuv422p10le", "rgb24"])
def test_it_reads_as_it_does_through_the_decoder(layout, tmp_path, monkeypatch):
    path = made(tmp_path / "raw.nut", "-c:v", "rawvideo", "-pix_fmt", layout)
    in_place = contents(path)
    monkeypatch.setattr(PacketLayout, "of", lambda *_: None)
    assert len(in_place) == 10
    assert in_place == contents(path)


def test_y4m_frames_that_are_let_go_share_a_few_buffers(tmp_path):
    path = made(tmp_path / "raw.y4m")
    assert len({frame.luma.ctypes.data for frame in VideoFile(path)}) <= 3
    kept = list(VideoFile(path))
    assert len({frame.luma.tobytes() for frame in kept}) == 10
