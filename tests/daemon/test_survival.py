"""What happens to a side channel in the field, on real daemons."""

import contextlib
import signal
import time
from pathlib import Path

import pytest

from tests.support.boxes import Rig
from tests.support.relay import Relay

pytestmark = [pytest.mark.slow, pytest.mark.timeout(400)]


@pytest.fixture
def site(tmp_path):
    with Rig(tmp_path) as rig:
        rig.video = rig.studio(sent=0, received=10)
        rig.tx, rig.rx = rig.pair(rig.video)
        rig.relay = rig.enter_context(contextlib.closing(Relay(rig.tx.settings["listen"])))
        rig.rx.calls(rig.tx, address=rig.relay.address)
        rig.line = rig.serial_line(rig.rx)
        rig.rx.settings["history"] = {"evidence_mb": 0}  # whose reels and coder would hide a leak
        rig.start()
        rig.rx.wait_until_ok()
        rig.line.lines.clear()
        yield rig


def link_was_blamed(site):
    return [change for change in site.line.changes if change.endswith(" link")]


def private_kib(box):
    status = Path(f"/proc/{box.process.pid}/status").read_text()
    return int(status.partition("RssAnon:")[2].split()[0])


def test_a_receiver_that_was_stopped_reports_the_gap_and_compares_again(site):
    for count in (1, 2):
        site.rx.process.send_signal(signal.SIGSTOP)
        time.sleep(20)
        site.rx.process.send_signal(signal.SIGCONT)
        time.sleep(3)
        site.rx.wait_until(lambda status: (status["links"]["main"]["psnr_db"] or 0) > 45)
        site.rx.wait_until_ok()
        assert site.rx.log.count("raised: rx overload") >= count
    assert site.line.changes == []


def test_a_sender_that_was_stopped_is_only_a_lost_peer(site):
    site.tx.process.send_signal(signal.SIGSTOP)
    time.sleep(20)
    site.tx.process.send_signal(signal.SIGCONT)
    site.rx.wait_until_ok()
    time.sleep(8)
    site.rx.wait_until_ok()
    assert site.line.changes == ["RAISE tx peer_lost unknown", "CLEAR tx peer_lost unknown"]


def test_a_swallowed_connection_is_replaced(site):
    swallowed_s = time.monotonic()
    site.relay.swallow()
    assert site.line.wait_for("RAISE tx peer_lost unknown") - swallowed_s < 5
    site.line.wait_for("CLEAR tx peer_lost unknown")
    site.rx.wait_until_ok()
    assert site.relay.connections == 2
    assert link_was_blamed(site) == []


def test_held_features_are_never_compared_with_later_video_and_local_alarms_go_on(site):
    before_kib = private_kib(site.rx)
    site.relay.hold()
    site.line.wait_for("RAISE tx peer_lost unknown")
    site.video.fault("received", "black")
    site.line.wait_for("RAISE main picture_loss unknown")
    site.video.fault("received", None)
    time.sleep(15)
    site.relay.release()
    site.rx.wait_until_ok()
    status = site.rx.wait_until(lambda status: status["links"]["main"]["psnr_db"])
    assert status["links"]["main"]["psnr_db"] > 45
    assert link_was_blamed(site) == []
    assert private_kib(site.rx) - before_kib < 30_000
