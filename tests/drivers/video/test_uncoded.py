"""Uncoded video is shown where it lies, and in memory that is used again."""

import contextlib
import os
import shutil
import subprocess
from itertools import islice

import numpy as np
import pytest

from tests.support.uncoded import all_that_is_read, by_ffmpeg_alone
from vidwatch.errors import InputError
from vidwatch_drivers.capture.paced import played
from vidwatch_drivers.sound.tap import SoundTap
from vidwatch_drivers.video import container
from vidwatch_drivers.video.reader import VideoFile
from vidwatch_drivers.video.uncoded import direct
from vidwatch_drivers.video.uncoded.layout import PacketLayout

pytestmark = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")

RAW = "-c:v rawvideo -pix_fmt uyvy422"
SOUND = "-f lavfi -i sine=d=3.3:r=48000"
KINDS = ["nut", "avi", "mov"]


def made(path, options=RAW, source="66x50:25:0.4"):
    pictures = "-f", "lavfi", "-i", f"testsrc2={source},noise=alls=20:allf=t"
    subprocess.run(["ffmpeg", "-v", "error", *pictures, *options.split(), path], check=True)
    return path


@pytest.fixture
def from_packets(monkeypatch):
    """The timestamps of the pictures, after a file's first, for which FFmpeg made a packet."""
    shown, show = [], PacketLayout.show_packet
    monkeypatch.setattr(
        PacketLayout, "show_packet", lambda self, each: shown.append(each.pts) or show(self, each)
    )
    return shown


@pytest.mark.parametrize("layout", ["uyvy422", "yuv420p", "nv12", "gray", "yuv422p10le", "rgb24"])
def test_it_reads_as_it_does_through_the_decoder(layout, tmp_path, monkeypatch):
    path = made(tmp_path / "raw.nut", f"-c:v rawvideo -pix_fmt {layout}")
    in_place = all_that_is_read(path)
    monkeypatch.setattr(PacketLayout, "of", lambda *_: None)
    assert len(in_place.frames) == 10
    assert in_place == all_that_is_read(path)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("options", "source"),
    [
        (RAW, "16x16:30000/1001:3"),  # many frames to one of NUT's syncpoints
        (RAW, "720x576:25:0.4"),  # NUT's frames have checksums, and its headers are repeated
        (f"{RAW} -vf select=not(between(n\\,9\\,50)) -fps_mode passthrough", "66x50:25:3"),
        (f"{RAW} -timecode 10:00:00:00 -field_order tt", "66x50:25:0.4"),
        (f"{SOUND} {RAW} -c:a pcm_s16le", "66x50:25:3"),
        (f"{SOUND} {RAW} -c:a mp2 -map 1 -map 0 -map 1 -f KIND", "66x50:25:4"),
    ],
    ids=["small", "large", "outage", "timecode", "sound", "sound first"],
)
def test_a_file_is_read_as_by_ffmpeg_with_no_packets(kind, options, source, tmp_path, from_packets):
    path = made(tmp_path / f"raw.{kind}", options.replace("KIND", kind), source)
    ours = all_that_is_read(path)
    assert len(ours.frames) >= 10 and bool(ours.sound) == (SOUND in options)
    assert not from_packets and not ours.error
    assert ours == by_ffmpeg_alone(path)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mov", "-frag_duration 100000 -movflags global_sidx"),
        ("a.mov", "-output_ts_offset -0.1"),
        ("a.nut", "-syncpoints timestamped -strict experimental"),
        ("a.avi", "-seekable 0"),
        ("a.mkv", ""),
    ],
)
def test_rarer_kinds_of_file_are_read_as_by_ffmpeg(name, options, tmp_path):
    path = made(tmp_path / name, f"{RAW} {options}")
    ours = all_that_is_read(path)
    assert len(ours.frames) > 5 and ours == by_ffmpeg_alone(path)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("length", [9000, None], ids=["a hole", "blank to the index"])
def test_ffmpeg_takes_over_at_damage(kind, length, tmp_path):
    path = made(tmp_path / f"raw.{kind}", f"{SOUND} {RAW} -c:a pcm_s16le", "66x50:25:4")
    data = np.fromfile(path, np.uint8)
    data[len(data) * 3 // 4 : -6000][:length] = 0
    data.tofile(path)
    ours = all_that_is_read(path)
    assert len(ours.frames) > 60 and ours == by_ffmpeg_alone(path)


@pytest.mark.parametrize("kind", ["nut", "avi"])
def test_coded_sound_goes_on_unbroken_when_ffmpeg_takes_over(kind, tmp_path, monkeypatch):
    path = made(tmp_path / f"raw.{kind}", f"{SOUND} {RAW} -c:a mp2", "66x50:25:4")
    data = np.fromfile(path, np.uint8)
    data[len(data) * 3 // 4 :][:30000] = 0
    data.tofile(path)

    def samples():
        tap = SoundTap((blocks := []).append)
        with contextlib.suppress(InputError):
            for frame in VideoFile(path, sound=tap):
                tap.show(frame, frame.pts_s)
        return np.hstack([block.samples for block in blocks])

    ours = samples()
    monkeypatch.setattr(direct, "FINDERS", {})
    assert np.abs(ours - samples()).max() < 1e-3  # the decoder's dither differs


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_that_is_cut_off_while_it_plays_ends_as_with_ffmpeg(kind, tmp_path):
    path = made(tmp_path / f"raw.{kind}", RAW, "720x576:25:0.8")
    shutil.copy(path, whole := tmp_path / "whole")

    def cut():
        os.truncate(path, whole.stat().st_size * 7 // 8)

    ours = all_that_is_read(path, once_open=cut)
    shutil.copy(whole, path)
    assert "cut off or damaged at frame 17" in ours.error
    assert ours == by_ffmpeg_alone(path, once_open=cut)


@pytest.mark.parametrize("kind", KINDS)
def test_a_looping_file_is_opened_again_only_when_it_has_changed(kind, tmp_path, monkeypatch):
    path = made(tmp_path / f"raw.{kind}", f"{RAW} -timecode 10:00:00:00")
    once = [(f.number, f.pts_s, f.timecode, f.luma.tobytes()) for f in VideoFile(path)]
    opened, open_it = [], container._open
    monkeypatch.setattr(container, "_open", lambda stream: opened.append(1) or open_it(stream))
    with contextlib.closing(played(path, loop=True)) as frames:
        seen = [(f.number, f.pts_s, f.timecode, f.luma.tobytes()) for f in islice(frames, 30)]
        assert seen == 3 * once and len(opened) == 1
        made(tmp_path / f"new.{kind}", RAW, "32x32:25:0.4").replace(path)
        assert next(frames).format.width == 32


@pytest.mark.parametrize("kind", ["y4m", *KINDS])
def test_frames_that_are_let_go_share_a_few_buffers(kind, tmp_path):
    path = made(tmp_path / f"raw.{kind}", "" if kind == "y4m" else RAW)
    assert len({frame.luma.ctypes.data // 64 for frame in islice(VideoFile(path), 1, None)}) <= 3
    kept = list(VideoFile(path))
    assert len({frame.luma.tobytes() for frame in kept}) == 10
