"""Real daemons whose inputs are streams from a real FFmpeg."""

import itertools
import json
import sys

import pytest

from tests.support.boxes import SMALL, Rig, alarms_of
from tests.support.fleet import fetch, free_port
from tests.support.senders import BadNetwork, need_srt, sending, udp_port
from tests.support.transport import CODECS, ffmpeg
from vidwatch.config.pairs import pair_subjects
from vidwatch_drivers.capture.pattern import programme
from vidwatch_drivers.video.writer import VideoWriter

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]
SECRET = "never-to-be-seen"
SLOW_DECODER = """
import sys, time
from vidwatch.cli.main import main
from vidwatch_drivers.video.track import TrackDecoder
decode = TrackDecoder.decode
TrackDecoder.decode = lambda *arguments: time.sleep(0.08) or decode(*arguments)
sys.exit(main(sys.argv[1:]))
"""


@pytest.fixture(scope="module")
def clips(tmp_path_factory):
    """Two minutes of one programme, coded twice."""
    folder = tmp_path_factory.mktemp("streams")
    with VideoWriter(raw := folder / "raw.y4m", SMALL) as writer:
        for frame in itertools.islice(programme(SMALL), 3000):
            writer.write(frame)
    for codec in ("mpeg2video", "h264"):
        ffmpeg(f"-i {raw} {CODECS[codec]} {folder / codec}.ts")
    raw.unlink()
    return folder / "mpeg2video.ts", folder / "h264.ts"


def two_paths(rig, clips):
    """Two inputs, and the network on the way to the second."""
    ports = udp_port(), udp_port()
    network = rig.enter_context(BadNetwork(ports[1], 0.05))

    def play():
        for box in rig.boxes:
            box.wait_until(lambda status: all(i["stream"] for i in status["inputs"].values()))
        for clip, port in zip(clips, (ports[0], network.port), strict=True):
            rig.enter_context(sending(clip, f"rtp://127.0.0.1:{port}"))

    return [{"stream": f"rtp://127.0.0.1:{port}"} for port in ports], network, play


def lose_until(network, holds, box):
    network.loss_share = 0.05
    box.wait_until(holds)
    network.loss_share = 0


def test_streams_are_both_ends_of_a_link_and_lost_packets_are_charged_to_it(tmp_path, clips):
    with Rig(tmp_path) as rig:
        (sent, received), network, play = two_paths(rig, clips)
        tx = rig.box("tx", inputs={"program": sent})
        rx = rig.box("rx", inputs={"program": received})
        rx.settings["links"] = {"main": {"from": "tx/program", "to": "program"}}
        rx.calls(tx)
        rig.start()
        play()
        status = rx.wait_until(lambda s: s["links"]["main"]["psnr_db"] and not alarms_of(s))
        assert status["links"]["main"]["psnr_db"] > 33
        expected = {"main stream_error link", "main corruption link"}
        lose_until(network, lambda status: expected <= alarms_of(status), rx)
        rx.wait_until_ok()
        events = json.loads(rx.command("events", "--json").stdout)
        assert any("lost RTP packet" in each["detail"] for each in events)


def test_lost_packets_name_a_pairs_bad_leg(tmp_path, clips):
    with Rig(tmp_path) as rig:
        (main, reserve), network, play = two_paths(rig, clips)
        box = rig.box("rx", inputs={"main": main, "reserve": reserve})
        box.settings["pairs"] = {"feed": {"a": "main", "b": "reserve"}}
        line = rig.serial_line(box)
        rig.start()
        play()
        box.wait_until(lambda status: status["pairs"]["feed"]["locked"] and not alarms_of(status))
        before = len(line.changes)
        lose_until(network, lambda status: "leg_failure" in str(alarms_of(status)), box)
        box.wait_until_ok()
        failures = {each.split()[1] for each in line.changes[before:] if "leg_failure" in each}
        assert failures == {pair_subjects("feed")[1]}


def test_a_stream_that_is_too_heavy_is_an_overload_and_no_fault_of_the_feed(tmp_path, clips):
    url = f"udp://127.0.0.1:{udp_port()}"
    with Rig(tmp_path) as rig, sending(clips[1], url):
        box = rig.box("rx", inputs={"feed": {"stream": url}})
        box.start(program=(sys.executable, "-c", SLOW_DECODER))
        status = box.wait_until(lambda s: "overload" in [each["type"] for each in s["alarms"]])
        feed = status["inputs"]["feed"]
        assert feed["stage_ms"]["decoding"] > 40 and feed["dropped"] and feed["stream"]["overruns"]
        assert not alarms_of(status) and not feed["stream"]["continuity_errors"]


@pytest.mark.parametrize("where", ["url", "key"])
def test_a_passphrase_is_never_shown(tmp_path, clips, where):
    need_srt()
    url, page = f"srt://127.0.0.1:{udp_port()}", free_port()
    secret_url = f"{url}?passphrase={SECRET}"
    feed = {"stream": secret_url} if where == "url" else {"stream": url, "passphrase": SECRET}
    with Rig(tmp_path) as rig:
        box = rig.box("rx", inputs={"feed": feed}, http=page)
        box.start()
        box.wait_for_alarms("feed no_signal unknown")
        shown = [box.command("status").stdout]
        with sending(clips[1], f"{secret_url}&mode=listener"):
            box.wait_until_ok()
            paths = "/status.json", "/metrics", "/page/live.json"
            shown += [fetch(page, path)[2].decode() for path in paths]
        shown += [box.command(*words).stdout for words in (["check"], ["events", "--json"])]
        assert box.stop() == 0
    assert all("feed" in text and SECRET not in text for text in [*shown, box.log])
    stored = (path.read_bytes() for path in box.state_dir.rglob("*") if path.is_file())
    assert not any(SECRET.encode() in data for data in stored)
