"""The `stream` input, fed by real FFmpeg senders on loopback."""

import contextlib
import itertools

import numpy as np
import pytest

from tests.support.senders import frames_from, sending, udp_port
from tests.support.transport import with_sound
from vidwatch.status import StreamStatus
from vidwatch.stream_url import stream_url
from vidwatch_drivers.capture.network.source import StreamSource
from vidwatch_drivers.video.reader import VideoFile


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    (path := tmp_path_factory.mktemp("stream") / "clip.ts").write_bytes(with_sound(12))
    return path


def opened(url, **options):
    return contextlib.closing(StreamSource(stream_url(url), **options))


def assert_intact(frames, clip):
    """They are the clip's own pictures, in order, with none missing and none marked."""
    sent = {frame.luma.tobytes(): frame.number for frame in VideoFile(clip)}
    assert set(np.diff([sent[frame.luma.tobytes()] for frame in frames]) % len(sent)) == {1}
    assert not any(frame.damaged for frame in frames)
    assert all(b.number == a.number + 1 for a, b in itertools.pairwise(frames))


@pytest.mark.parametrize("scheme", ["udp", "rtp"])
def test_a_real_sender_is_received_with_its_sound(clip, scheme):
    url = f"{scheme}://127.0.0.1:{udp_port()}"
    with opened(url, sound_track=0) as source, sending(clip, url):
        frames = frames_from(source, 40)
        sound, status = source.take_sound(), source.stream_status()
    assert_intact(frames, clip)
    assert (status.service, status.codec, status.errors_since(StreamStatus())) == (1, "h264", {})
    assert status.rtp_lost_packets == (0 if scheme == "rtp" else None)
    assert [each.is_fresh for each in sound[:2]] == [True, False]
    last, frame = sound[-1], frames[-1]
    assert last.time_s - last.pes.pts_s == pytest.approx(frame.time_s - frame.pts_s, abs=0.02)
