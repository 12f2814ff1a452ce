"""An operator's day with real boxes: the commands, the serial line, a crash and the report."""

import json
import re
import signal

import pytest

from tests.support.boxes import Rig, eventually

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]


def said(box, *words):
    done = box.command(*words)
    assert done.returncode == 0, done.stderr
    return done.stdout


def events(box, kind):
    return json.loads(said(box, "events", "--json", "--type", kind))


def flagged(status, flag):
    return [alarm["type"] for alarm in status["alarms"] if alarm[flag]]


def test_latches_and_shelves_outlive_a_crash(tmp_path):
    with Rig(tmp_path) as rig:
        studio = rig.studio(camera=0)
        alarms = {"latch": True, "picture_loss": {"raise_after_s": 1}}
        alarms["no_signal"] = {"severity": "ignore"}  # a busy test machine starves the input
        box = rig.box("solo", inputs={"program": studio.input("camera")}, alarms=alarms)
        line = rig.serial_line(box)
        rig.start()
        box.wait_until_ok()

        studio.fault("camera", "black")
        line.wait_for("RAISE program picture_loss unknown")
        studio.fault("camera", None)
        box.wait_until(lambda status: flagged(status, "latched") == ["picture_loss"])
        assert "freeze on program" in said(box, "shelve", "program", "--type=freeze", "--for=1h")
        studio.fault("camera", "freeze")
        box.wait_until(lambda status: flagged(status, "shelved") == ["freeze"])
        eventually(lambda: events(box, "freeze"))

        box.stop(signal.SIGKILL)
        box.start()
        status = box.wait_until(lambda status: flagged(status, "shelved") == ["freeze"])
        assert flagged(status, "latched") == ["picture_loss"]
        assert events(box, "freeze")[0]["interrupted"] == "crash"
        assert "nothing named 'progam'" in box.command("ack", "progam").stderr
        assert "released" in said(box, "ack", "--type", "picture_loss")
        line.wait_for("CLEAR program picture_loss unknown")
        assert not any("freeze" in change for change in line.changes)
        assert said(box, "shelve", "--cancel") == "Nothing is shelved.\n"
        line.wait_for("RAISE program freeze unknown")


def test_a_link_fault_ends_up_in_the_report_with_its_stills(tmp_path):
    with Rig(tmp_path) as rig:
        studio = rig.studio(sent=0, received=10)
        _, rx = rig.pair(studio)
        line = rig.serial_line(rx)
        rig.start()
        rx.wait_until_ok()
        studio.fault("received", "black")
        line.wait_for("RAISE main picture_loss link")
        eventually(lambda: list(rx.state_dir.glob("evidence/*picture_loss-link/during-1.jpg")))
        studio.fault("received", None)
        line.wait_for("CLEAR main picture_loss link")
        assert events(rx, "picture_loss")[0]["end"]
        eventually(lambda: list(rx.state_dir.glob("evidence/*picture_loss-link/after-1.jpg")))
        assert rx.stop() == 0

    page = said(rx, "report", "-o", "-")
    row = re.findall("<td>(.*?)</td>", re.search("<tr><td>Link main.*?</tr>", page)[0])
    assert (row[2], row[4]) != ("0 s", "0")  # unavailable, or else severely errored
    assert "Picture loss on main, origin link" in page and page.count("<img") >= 3


def test_an_opt_out_by_command_blames_the_link_for_nothing_until_it_is_cancelled(tmp_path):
    with Rig(tmp_path) as rig:
        studio = rig.studio(sent=0, received=3)
        inputs = {name: studio.input(name) for name in ("sent", "received")}
        box = rig.box("solo", inputs=inputs, links={"main": {"from": "sent", "to": "received"}})
        rig.start()
        box.wait_until(lambda status: status["links"]["main"]["psnr_db"])
        assert "is opted out" in said(box, "opt-out", "main", "--for", "3m")
        studio.fault("received", "freeze")
        status = box.wait_until(lambda status: status["alarms"])
        assert status["links"]["main"]["opted_out"]
        assert "link" not in {alarm["origin"] for alarm in status["alarms"]}
        assert "judged against" in said(box, "opt-out", "main", "--cancel")
        box.wait_until(lambda status: "link" in {alarm["origin"] for alarm in status["alarms"]})
