"""Opt-outs and a link's own alarm rules, on whole boxes."""

from datetime import timedelta

import pytest
from pydantic import ValidationError

from tests.support.cores import EPOCH, Network
from vidwatch.alarms.handling import Handling
from vidwatch.box.core import BoxCore
from vidwatch.config.opt_out import GpiSettings
from vidwatch.errors import InputError
from vidwatch.events import EventType, Origin

MAIN = {"from": "tx/program", "to": "program"}


def boxes(alarms=None, **link):
    net = Network()
    tx = net.box("tx", peers=["rx"])
    rx = net.box("rx", peers=["tx"], links={"main": MAIN | link}, alarms=alarms or {})
    net.run(3)
    return net, tx, rx


def wall(box):
    return EPOCH + timedelta(seconds=box.now_s)


def is_away(box, link="main"):
    return box.monitor().receivers[link].opted_out


def test_a_command_ends_the_links_alarm_outlasts_a_restart_and_runs_out():
    net, _, rx = boxes()
    rx.fault("main", EventType.MISMATCH, Origin.LINK)
    net.run(1)
    assert rx.alarms == {"main mismatch link alarm"}
    rx.core.opt_out("main", 60, rx.now_s, wall(rx))
    rx.monitor().faults.clear()
    net.run(3)
    assert (is_away(rx), rx.alarms, rx.status.state) == (True, set(), "ok")
    assert (rx.status.links["main"].opted_out, rx.status.links["main"].psnr_db) == (True, None)

    saved = Handling.model_validate_json(rx.board.handling.model_dump_json())
    rx.restart()
    rx.core = BoxCore(rx.settings, rx.now_s, 7, saved)
    net.run(50)
    assert is_away(rx)
    net.run(8)
    assert not is_away(rx)


def test_no_time_is_charged_and_no_lock_is_raised_in_an_opt_out():
    net, tx, rx = boxes()
    rx.core.opt_out("main", 600, rx.now_s, wall(rx))
    tx.unplugged.add("program")
    net.run(20)
    tx.unplugged.clear()
    net.run(3)
    rx.unplugged.add("program")
    net.run(20)
    assert rx.alarms == {"main no_signal unknown alarm"}
    assert [each for each in rx.core.take_bookings() if each.kind == "link"] == []


def test_the_schedule_is_read_on_the_boxs_local_clock():
    net, _, rx = boxes()
    local = wall(rx) + timedelta(hours=5, minutes=30 + 1)
    hours = {"from": f"{local:%H:%M}", "to": f"{local + timedelta(minutes=1):%H:%M}"}
    links = {"main": MAIN | {"opt_out": {"schedule": [hours]}}}
    rx.reload(peers=["tx"], links=links, alarms={"timezone": "Asia/Kolkata"})
    seen = []
    for _ in range(130):
        net.run(1)
        seen.append(is_away(rx))
    assert (seen[0], sum(seen), seen[-1]) == (False, 60, False)


@pytest.mark.parametrize(
    ("invert", "contacts", "away"),
    [
        (False, {"GPIO 5": True}, True),
        (False, {"GPIO 5": False}, False),
        (True, {"GPIO 5": False}, True),
        (True, {}, False),
    ],
)
def test_a_contact_opts_out_only_while_it_can_be_read(invert, contacts, away):
    net, _, rx = boxes(opt_out={"gpi": {"gpio": 5, "invert": invert}})
    rx.core.contacts = contacts
    net.run(0.5)
    assert is_away(rx) == away


def test_an_estimator_passes_its_opt_out_to_the_box_that_measures():
    net = Network()
    _, b = (net.box(name, peers=["noc"]) for name in "ab")
    links = {"main": {"from": "a/program", "to": "b/program"}}
    noc = net.box("noc", inputs=[], peers="ab", links=links)
    net.run(3)
    noc.core.opt_out("main", 60, noc.now_s, wall(noc))
    net.run(1)
    assert is_away(b, "noc/main") and noc.status.links["main"].opted_out
    noc.core.opt_out("main", 0, noc.now_s, wall(noc))
    net.run(1)
    assert not is_away(b, "noc/main")
    with pytest.raises(InputError, match="did you mean main"):
        noc.core.opt_out("mian", 60, noc.now_s, wall(noc))


def test_a_links_alarm_rules_are_laid_over_the_boxs_key_by_key():
    of_box = {"freeze": {"severity": "ignore", "raise_after_s": 5}}
    net = Network()
    net.box("tx", peers=["rx"])
    links = {"main": MAIN | {"alarms": {"freeze": {"severity": "warning"}}}, "other": MAIN}
    rx = net.box("rx", peers=["tx"], links=links, alarms=of_box)
    net.run(3)
    for name in links:
        rx.fault(name, EventType.FREEZE, Origin.LINK)
    net.run(4)
    assert rx.alarms == set()
    net.run(2)
    assert rx.alarms == {"main freeze link warning"}


@pytest.mark.parametrize(
    ("keys", "words"),
    [({}, "exactly one"), ({"gpio": 5, "line": "cts"}, "takes no line")],
)
def test_a_contact_input_names_one_device(keys, words):
    with pytest.raises(ValidationError, match=words):
        GpiSettings(**keys)
