"""Real boxes: a fault, its evidence from both ends, its explanation, and who was told."""

import json
import socket

import av
import pytest

from tests.support.boxes import Rig, eventually
from tests.support.fleet import fetch, free_port

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]


def test_a_short_fault_leaves_all_its_evidence_though_a_webhook_hangs(tmp_path):
    with Rig(tmp_path) as rig, socket.create_server(("127.0.0.1", 0)) as deaf:
        studio = rig.studio(sent=0, received=10)
        tx, rx = rig.pair(studio)
        tx.settings["share_pictures"] = True
        rx.settings["metrics"] = port = free_port()
        rx.settings["webhooks"] = [{"url": f"http://127.0.0.1:{deaf.getsockname()[1]}/hook"}]
        line = rig.serial_line(rx)
        rig.start()
        status = rx.wait_until(lambda status: status["links"]["main"]["psnr_db"])
        assert status["config_checksum"] in rx.command("check").stdout
        assert f'version="{status["version"]}"'.encode() in fetch(port, "/metrics")[2]
        studio.fault("received", "freeze")
        line.wait_for("RAISE main freeze link")
        assert rx.command("ack", "--note", "on my way", "--by", "kim").returncode == 0
        studio.fault("received", None)
        line.wait_for("CLEAR main freeze link")
        for name in ("worst.jpg", "during-2.jpg", "after-2.jpg", "received.mp4"):
            (file,) = eventually(
                lambda name=name: list(rx.state_dir.glob(f"evidence/*freeze-link/{name}"))
            )
        with av.open(file) as clip:
            assert len(list(clip.decode(video=0))) > 50
        with deaf.accept()[0] as posted:
            assert posted.recv(10) == b"POST /hook"
        (event,) = json.loads(rx.command("events", "--json", "--type", "freeze").stdout)
        assert [(each["by"], each["note"]) for each in event["notes"]] == [("kim", "on my way")]
        (again,) = json.loads(rx.command("explain", str(event["id"]), "--json").stdout)["events"]
        assert again["duration_s"] == pytest.approx(event["duration_s"], abs=0.1)
        assert "Traceback" not in rx.log + tx.log
