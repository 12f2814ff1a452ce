"""The `stream` input, fed by real FFmpeg senders on loopback."""

import contextlib
import itertools
import json
import socket
import time

import numpy as np
import pytest

from tests.support.fleet import wait_for
from tests.support.senders import BadNetwork, frames_from, need_srt, reason_from, sending, udp_port
from tests.support.transport import (
    VIDEO_PID,
    coded,
    packets_of,
    picture_starts,
    pid_of,
    service,
    two_services,
    with_bits,
    with_sound,
)
from vidwatch.cli.main import main
from vidwatch.ports import NoSignal, Withheld
from vidwatch.status import StreamStatus
from vidwatch.stream_url import stream_url
from vidwatch_drivers.capture.network import source as network_source
from vidwatch_drivers.capture.network import srt, udp
from vidwatch_drivers.capture.network.source import StreamSource
from vidwatch_drivers.sound.tap import SoundTap
from vidwatch_drivers.video import libav
from vidwatch_drivers.video.reader import VideoFile

SECRET = "not-a-real-secret"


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
    sound = []
    with opened(url, sound=SoundTap(sound.append)) as source, sending(clip, url):
        frames = frames_from(source, 40)
        status = source.stream_status()
    assert_intact(frames, clip)
    assert (status.service, status.codec, status.errors_since(StreamStatus())) == (1, "h264", {})
    assert status.rtp_lost_packets == (0 if scheme == "rtp" else None)
    assert [each.discontinuity for each in sound[:2]] == [True, False]
    assert all(b.time_s == pytest.approx(a.end_s, abs=0.02) for a, b in itertools.pairwise(sound))
    assert sound[0].time_s == pytest.approx(frames[0].time_s, abs=0.5)


def errors_of(source):
    return source.stream_status().errors_since(StreamStatus())


def send(port, packets, sender):
    for at in range(0, len(packets), 7):
        sender.sendto(b"".join(packets[at : at + 7]), ("127.0.0.1", port))


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["udp", "rtp"])
def test_jitter_and_bursts_lose_no_frame(clip, scheme):
    port = udp_port()
    with (
        opened(f"{scheme}://127.0.0.1:{port}") as source,
        BadNetwork(port, 0.08, reorders=scheme == "rtp") as network,
        sending(clip, f"{scheme}://127.0.0.1:{network.port}"),
    ):
        frames = frames_from(source, 30)
        network.stall(0.5)
        frames += frames_from(source, 60)
        assert errors_of(source) == {}
    assert_intact(frames, clip)
    assert np.diff([frame.time_s for frame in frames]) == pytest.approx(0.04, abs=0.002)


@pytest.mark.slow
def test_lost_rtp_packets_are_counted_and_mark_the_picture(clip):
    port = udp_port()
    with (
        opened(f"rtp://127.0.0.1:{port}") as source,
        BadNetwork(port) as network,
        sending(clip, f"rtp://127.0.0.1:{network.port}"),
    ):
        frames_from(source, 15)
        network.lose = 6
        frames = frames_from(source, 70)
        errors = errors_of(source)
    assert errors["rtp_lost_packets"] == 6 and errors["continuity_errors"]
    assert any(frame.damaged for frame in frames) and not frames[-1].damaged


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["udp", "rtp", "srt"])
def test_an_encoder_that_restarts_with_another_codec_size_and_pid_is_followed(
    clip, tmp_path, scheme
):
    (other := tmp_path / "other.ts").write_bytes(with_sound(12, "mpeg2video", "-s 176x144"))
    url = f"{scheme}://127.0.0.1:{udp_port()}"
    if scheme == "srt":
        need_srt()
    with opened(url + "?mode=listener" * (scheme == "srt")) as source:
        reason_from(source, str(stream_url(url).port))
        with sending(clip, url):
            frames = frames_from(source, 15)
        with sending(other, url, "-streamid", "0:300"):
            frames += frames_from(source, 50)
            assert errors_of(source).keys() <= {"sync_losses"}
    after = [frame for frame in frames if frame.format.width == 176]
    assert after[0].discontinuity and not any(frame.damaged for frame in frames)
    assert_intact(after, other)


@pytest.mark.parametrize("ours", ["caller", pytest.param("listener", marks=pytest.mark.slow)])
def test_srt_with_a_passphrase(clip, ours):
    need_srt()
    url = f"srt://127.0.0.1:{udp_port()}?passphrase={SECRET}&mode="
    with opened(url + ours) as source:
        assert SECRET not in reason_from(source, "srt://")
        with sending(clip, url + ("listener" if ours == "caller" else "caller")):
            assert_intact(frames_from(source, 15), clip)
            assert errors_of(source) == {}


@pytest.mark.slow
def test_srt_tells_the_losses_that_it_mends_from_those_that_it_does_not(clip):
    need_srt()
    port = udp_port()
    with (
        opened(f"srt://127.0.0.1:{port}?mode=listener&latency=800") as source,
        BadNetwork(port) as network,
    ):
        reason_from(source, "no caller")
        with sending(clip, f"srt://127.0.0.1:{network.port}"):
            frames = frames_from(source, 10)
            network.loss_share = 0.05
            frames += frames_from(source, 75)
            assert source.stream_status().srt_lost_packets and errors_of(source) == {}
            network.loss_share = 1
            reason_from(source, "sends no transport stream")
            time.sleep(1)
            network.loss_share = 0
            frames_from(source, 50)
            assert errors_of(source)["srt_dropped_packets"]
    assert_intact(frames, clip)


@pytest.mark.slow
def test_a_wrong_passphrase_is_named_and_never_shown(clip, caplog):
    need_srt()
    url = f"srt://127.0.0.1:{udp_port()}?passphrase="
    with sending(clip, f"{url}another-one-again&mode=listener"), opened(url + SECRET) as source:
        assert SECRET not in reason_from(source, "the passphrase is wrong") + caplog.text


def test_a_missing_srt_library_is_named(monkeypatch):
    monkeypatch.setattr(srt, "LIBRARIES", ())
    monkeypatch.setattr(srt, "library", srt.library.__wrapped__)
    with opened(f"srt://127.0.0.1:{udp_port()}") as source:
        assert "apt install libsrt" in reason_from(source, "not installed")


def test_why_no_picture_comes():
    port = udp_port()
    scrambled = [with_bits(p, 3, 0x80) if pid_of(p) == VIDEO_PID else p for p in service(0.2)]
    with (
        opened(f"udp://127.0.0.1:{port}") as source,
        socket.socket(type=socket.SOCK_DGRAM) as sender,
    ):
        reason_from(source, "no packets come")
        with opened(f"udp://127.0.0.1:{port}") as second:
            reason_from(second, "another program or input has that port")
        send(port, [b"junk"], sender)
        reason_from(source, "is not a transport stream")
        send(port, scrambled, sender)
        reason_from(source, "service 1 is scrambled")
        assert source.stream_status().junk_datagrams == 1


def test_a_step_on_the_way_back_does_not_replace_an_outages_reason(monkeypatch):
    monkeypatch.setattr(network_source, "SETTLED_S", 0.0)
    port = udp_port()
    with (
        opened(f"udp://127.0.0.1:{port}") as source,
        socket.socket(type=socket.SOCK_DGRAM) as sender,
    ):
        reason = reason_from(source, "no packets come")
        source._returns_within_s = 60.0  # however slow this machine is
        send(port, [each for each in service(0.2) if pid_of(each) == VIDEO_PID], sender)
        wait_for(lambda: source.stream_status().packets)
        assert reason_from(source, " ") == reason
        send(port, packets_of(coded(frames=25)), sender)
        frame, reasons = None, {reason}
        while frame is None:
            try:
                frame = source.read(0.02)
            except NoSignal as error:
                reasons |= set() if isinstance(error, Withheld) else {str(error)}
        assert reasons == {reason}


def test_no_picture_from_before_an_outage_comes_after_it():
    port, packets = udp_port(), packets_of(coded("mpeg2video"))
    starts = picture_starts(packets)
    with (
        opened(f"udp://127.0.0.1:{port}") as source,
        socket.socket(type=socket.SOCK_DGRAM) as sender,
    ):
        reason_from(source, "no packets come")
        send(port, packets[: starts[12] + 1], sender)
        before = frames_from(source, 1)[0]
        reason_from(source, "no packets come")
        time.sleep(1.3)
        send(port, packets[starts[60] : starts[72]], sender)
        assert frames_from(source, 1)[0].pts_s > before.pts_s + 2


def test_a_full_socket_is_the_boxs_own_loss(monkeypatch):
    monkeypatch.setattr(udp, "BUFFER_BYTES", 4096)
    port, packets = udp_port(), packets_of(with_sound(12))
    with (
        opened(f"udp://127.0.0.1:{port}") as source,
        socket.socket(type=socket.SOCK_DGRAM) as sender,
    ):
        reason_from(source, "no packets come")
        for at in range(0, len(packets), 280):
            send(port, packets[at : at + 280], sender)
            time.sleep(0.05)
        wait_for(lambda: source.stream_status().overruns)
        assert errors_of(source).keys() <= {"sync_losses"}


def test_devices_lists_the_services(tmp_path, capsys):
    (path := tmp_path / "two.ts").write_bytes(two_services())
    url = f"udp://127.0.0.1:{udp_port()}"
    programs = "-program title=One:program_num=1:st=0 -program title=Télé:program_num=4101:st=1"
    with sending(path, url, *programs.split()):
        assert main(["devices", url, "--json"]) == 0
    found = [(s["service"], s["name"], s["signal"]) for s in json.loads(capsys.readouterr().out)]
    assert found == [(1, "One", "ok"), (4101, "Télé", "ok")]


@pytest.mark.slow
def test_a_picture_that_cannot_be_shown_does_not_end_the_input(clip, monkeypatch):
    url = f"udp://127.0.0.1:{udp_port()}"
    with opened(url) as source, sending(clip, url):
        frames_from(source, 5)
        with monkeypatch.context() as broken:
            broken.setattr(libav, "planes_of", lambda *_: 1 / 0)
            reason_from(source, "cannot be decoded")
        assert_intact(frames_from(source, 20)[5:], clip)


def test_the_service_that_was_taken_is_logged_once(caplog):
    caplog.set_level("INFO")
    port, packets = udp_port(), packets_of(two_services())
    with (
        opened(f"udp://127.0.0.1:{port}") as source,
        socket.socket(type=socket.SOCK_DGRAM) as sender,
    ):
        reason_from(source, "no packets come")
        send(port, packets[:350], sender)
        wait_for(lambda: caplog.text)
    assert caplog.text.count("took service 1 (One) of 1 (One), 4101 (Télé)") == 1
