"""Real daemons, real sockets and a pseudo-terminal."""

import json
import shutil
import time

import pytest

from tests.support.boxes import PATTERN, Rig, alarms_of


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path) as rig:
        yield rig


def test_a_freeze_on_the_link_reaches_the_serial_line_and_the_history(rig):
    studio = rig.studio(sent=0, received=10)
    tx, rx = rig.pair(studio)
    line = rig.serial_line(rx, types=["freeze"])
    rig.start()
    rx.wait_until_ok()
    tx.wait_until_ok()
    true_db = pytest.approx(49.9, abs=1)  # noise of -1, 0 or 1
    rx.wait_until(lambda status: status["links"]["main"]["psnr_db"] == true_db)

    studio.fault("received", "freeze")
    line.wait_for("rx RAISE main freeze link")
    shown = rx.command("status", "--json")
    assert shown.returncode == 2
    assert "main freeze link" in alarms_of(json.loads(shown.stdout))
    tx.wait_until_ok()

    studio.fault("received", None)
    line.wait_for("rx CLEAR main freeze link")
    assert (rx.stop(), tx.stop()) == (0, 0)
    assert rx.command("status").returncode == 3
    events = json.loads(rx.command("events", "--json").stdout)
    assert any(each["type"] == "freeze" and each["end"] for each in events)
    assert "Traceback" not in rx.log + tx.log


@pytest.mark.slow
@pytest.mark.parametrize(("listener", "keys"), [("rx", True), ("rx", False), ("tx", False)])
def test_either_end_may_listen_and_either_may_restart(rig, listener, keys):
    studio = rig.studio(sent=0, received=50)
    tx, rx = rig.pair(studio, listener, keys)
    rig.start()
    rx.wait_until_ok()

    tx.process.kill()
    status = rx.wait_for_alarms("tx peer_lost unknown")
    assert status["state"] == "alarm"
    assert (status["links"]["main"]["locked"], status["links"]["main"]["psnr_db"]) == (False, None)
    tx.start()
    rx.wait_until_ok()

    rx.process.kill()
    assert tx.wait_for_alarms("rx peer_lost unknown")["state"] == "warning"
    rx.start()
    rx.wait_until_ok()


@pytest.mark.slow
def test_a_fault_that_was_sent_is_a_warning_at_both_ends(rig):
    studio = rig.studio(sent=0, received=10)
    tx, rx = rig.pair(studio)
    line = rig.serial_line(rx)
    rig.start()
    rx.wait_until_ok()
    before = line.changes
    studio.fault("sent", "black")
    assert rx.wait_for_alarms("main picture_loss source")["state"] == "warning"
    assert tx.wait_for_alarms("program picture_loss source")["state"] == "warning"
    assert line.changes == before


@pytest.mark.slow
def test_a_pulled_cable_at_either_end(rig):
    studio = rig.studio(sent=0, received=10)
    tx, rx = rig.pair(studio)
    rig.start()
    rx.wait_until_ok()
    studio.fault("received", "unplugged")
    rx.wait_for_alarms("main no_signal link")
    studio.fault("received", None)
    rx.wait_until_ok()
    studio.fault("sent", "unplugged")
    tx.wait_for_alarms("program no_signal unknown")
    assert not rx.wait_for_alarms("main no_signal source")["links"]["main"]["locked"]
    studio.fault("sent", None)
    rx.wait_until_ok()


@pytest.mark.slow
def test_both_ends_of_a_link_on_one_box(rig):
    studio = rig.studio(sent=0, received=5)
    inputs = {tap: studio.input(tap) for tap in ("sent", "received")}
    box = rig.box("rack", inputs=inputs, links={"codec": {"from": "sent", "to": "received"}})
    rig.start()
    box.wait_until_ok()
    assert "Calibrating codec" in box.command("calibrate").stdout
    assert box.command("calibrate", "codex").stderr.endswith("did you mean codec?\n")
    time.sleep(1)
    studio.fault("received", "black")
    box.wait_for_alarms("codec picture_loss link")


@pytest.mark.slow
def test_an_estimator_blames_the_first_link_where_a_fault_appears(rig):
    studio = rig.studio(studio=0, hub=10, mast=20)
    links = {
        "first": {"from": "studio/program", "to": "hub/program"},
        "second": {"from": "hub/program", "to": "mast/program"},
    }
    noc = rig.box("noc", links=links)
    taps = {
        name: rig.box(name, inputs={"program": studio.input(name)})
        for name in ("studio", "hub", "mast")
    }
    noc.calls(taps["studio"])
    noc.calls(taps["hub"])
    taps["mast"].calls(noc)
    rig.start()
    noc.wait_until_ok()
    noc.wait_until(lambda status: all(link["vqm"] is not None for link in status["links"].values()))
    assert [peer["bad_messages"] for peer in noc.status()["peers"].values()] == [0, 0, 0]

    studio.fault("hub", "freeze")
    noc.wait_for_alarms("first freeze link", "second freeze source")
    studio.fault("hub", None)
    noc.wait_until_ok()
    studio.fault("mast", "black")
    noc.wait_for_alarms("second picture_loss link")
    studio.fault("mast", None)
    noc.wait_until_ok()

    taps["hub"].process.kill()
    status = noc.wait_for_alarms("hub peer_lost unknown")
    assert not any(link["locked"] for link in status["links"].values())
    taps["hub"].start()
    noc.wait_until_ok()


@pytest.mark.slow
def test_a_spare_with_the_senders_key_is_named_and_blames_no_link(tmp_path):
    with Rig(tmp_path) as rig:
        tx, rx = rig.pair(rig.studio(sent=0, received=10), listener="rx")
        line = rig.serial_line(rx)
        rig.start()
        rx.wait_until_ok()
        time.sleep(3)
        spare = rig.box(
            "spare", inputs={"program": PATTERN | {"seed": 7}}, peers=tx.settings["peers"]
        )
        spare.state_dir.mkdir()
        shutil.copy(tx.state_dir / "box.key", spare.state_dir)
        spare.start()
        is_named = lambda status: "two boxes use one key" in "".join(status["problems"])  # noqa: E731
        rx.wait_until(is_named)
        time.sleep(20)
        assert (rx.wait_until(is_named)["links"]["main"]["locked"], line.changes) == (True, [])

        tx.stop()
        tx.start()
        rx.wait_until(lambda status: is_named(status) and status["links"]["main"]["locked"])
        rx.stop()
        rx.start()
        line.wait_for("RAISE tx peer_lost unknown")
        time.sleep(20)
        spare.stop()
        rx.wait_until_ok()
    assert [change for change in line.changes if change.endswith("link")] == []
