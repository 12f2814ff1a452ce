"""The sound of files, on their pictures' clock."""

import numpy as np
import pytest

from tests.support.sounds import RATE, SURROUND, Clock, at, ffmpeg, film, music
from vidwatch.ports import NoSignal
from vidwatch.sound import Sound
from vidwatch_drivers.capture.sound.relay import SoundRelay
from vidwatch_drivers.sound.tap import SoundTap
from vidwatch_drivers.video.reader import VideoFile


def read(path, **choice):
    """Each picture is played 40 ms after the last, from 100 s."""
    blocks = []
    tap = SoundTap(blocks.append, **choice)
    with VideoFile(path, sound=tap) as video:
        for frame in video:
            tap.show(frame, 100 + frame.time_s)
    tap.finish()
    return blocks, tap


def start_s(blocks, samples, from_s):
    """When the samples began, going by a stretch of them."""
    heard = np.hstack([each.samples[0] for each in blocks])[: at(from_s + 0.15)]
    windows = np.lib.stride_tricks.sliding_window_view(heard, 2000)[:, ::20]
    index = np.abs(windows - samples[0, at(from_s) :][:2000:20]).sum(axis=1).argmin()
    return blocks[0].time_s + index / RATE - from_s


@pytest.mark.parametrize(
    ("name", "codec"),
    [
        *(("a.ts", codec) for codec in ("mp2", "aac", "ac3", "eac3", "s302m")),
        ("a.mp4", "aac"),
        ("a.mkv", "ac3"),
        ("a.mov", "pcm_s24le"),
        ("a.nut", "pcm_u8"),
    ],
)
def test_each_codec_is_in_step_with_its_picture(tmp_path, name, codec):
    blocks, tap = read(film(tmp_path / name, music(2), "-c:a", codec, "-strict", -2))
    assert start_s(blocks, music(2), 0.2) == pytest.approx(100, abs=0.001)
    assert blocks[-1].end_s == pytest.approx(102, abs=0.05) and not tap.note
    assert not any(each.discontinuity or each.follows_lack for each in blocks)


def test_24_bits_come_through_exactly_at_any_rate(tmp_path):
    samples = (np.rint(music(1) * 2**23) / 2**23).astype(np.float32)
    blocks, _ = read(film(tmp_path / "a.mov", samples, "-c:a", "pcm_s24le", rate=44100))
    assert blocks[0].rate == 44100
    assert np.array_equal(np.hstack([each.samples for each in blocks]), samples)


def test_a_track_and_its_channels_can_be_chosen(tmp_path):
    six = np.vstack([music(1, seed) for seed in range(3)])
    words = "-map", 0, "-c:a:0", "ac3", "-c:a:1", "pcm_f32le"
    path = film(tmp_path / "a.mkv", six, *words)
    blocks, tap = read(path)
    assert (blocks[0].mask, tap.note) == (SURROUND, "only sound track 1 of its 2 is read")
    blocks, _ = read(path, track=1, channels=[4, 3])
    assert np.array_equal(np.hstack([each.samples for each in blocks]), six[[3, 2]])
    for choice, words in [({"track": 2}, "no sound track 3"), ({"channels": [7]}, "no channel 7")]:
        blocks, tap = read(path, **choice)
        assert not blocks and words in tap.note


def test_lost_packets_are_a_lack_and_the_sound_after_them_keeps_its_time(tmp_path):
    packets = np.fromfile(film(tmp_path / "a.ts", music(3), "-c:a", "mp2"), np.uint8).reshape(
        -1, 188
    )
    own = np.flatnonzero((packets[:, 1] & 31 == 1) & (packets[:, 2] == 1))
    np.delete(packets, own[len(own) // 3], axis=0).tofile(tmp_path / "lossy.ts")
    blocks, _ = read(tmp_path / "lossy.ts")
    assert sum(each.follows_lack for each in blocks) == 1
    assert blocks[-1].end_s == pytest.approx(read(tmp_path / "a.ts")[0][-1].end_s, abs=0.001)


@pytest.mark.parametrize("offset_s", [0, 5000])
def test_sound_follows_its_picture_through_a_jump_in_the_timestamps(tmp_path, offset_s):
    first = film(tmp_path / "a.ts", music(4), "-c:a", "mp2")
    second = ffmpeg("-i", first, "-c", "copy", "-output_ts_offset", offset_s, "-f", "mpegts", "-")
    (tmp_path / "joined.ts").write_bytes(first.read_bytes() + second)
    blocks, _ = read(tmp_path / "joined.ts")
    (join,) = (index for index, each in enumerate(blocks) if each.discontinuity)
    assert start_s(blocks[join:], music(4), 0.2) == pytest.approx(104, abs=0.001)
    assert not any(each.follows_lack for each in blocks)


def test_the_relay_plays_in_time_and_misses_sound_only_while_its_video_is_read():
    relay = SoundRelay(1.0, clock := Clock())
    relay.put(block := Sound(music(1), RATE, 0.0))
    while (given := relay.read(0.1)) is None:
        relay.turn("none comes")
    assert given is block and clock.now_s == pytest.approx(1, abs=0.06)
    clock.sleep(60)
    relay.turn("none comes")
    assert relay.read(0.1) is None
    with pytest.raises(NoSignal, match="none comes"):
        while relay.read(0.1) is None:
            relay.turn("none comes")
    assert clock.now_s == pytest.approx(61.9, abs=0.15)
