import random
from dataclasses import replace

import pytest

from tests.support.cores import Network
from vidwatch.box.envelope import MessageKind
from vidwatch.box.protocol import Calibrate, Statement, Verdict, Want
from vidwatch.errors import InputError
from vidwatch.events import EventType, Fault, Origin
from vidwatch.link.stream.packet import FEATURE_OVERHEAD_BYTES
from vidwatch.region import Region

MAIN = {"main": {"from": "tx/program", "to": "program"}}
CROP = Region(8, 8, 55, 55)


@pytest.fixture
def net():
    return Network()


@pytest.fixture
def pair(net):
    boxes = net.box("tx", peers=["rx"]), net.box("rx", peers=["tx"], links=MAIN)
    net.run(2)
    return boxes


@pytest.fixture
def chain(net):
    links = {
        "first": {"from": "a/program", "to": "b/program", "max_delay_s": 3},
        "second": {"from": "b/program", "to": "c/program"},
    }
    taps = [net.box(name, peers=["noc"]) for name in "abc"]
    noc = net.box("noc", inputs=[], peers="abc", links=links)
    net.run(3)
    return noc, *taps


def numbers(packets):
    return [int(packet.split()[1]) for packet in packets]


def test_every_packet_arrives_once_and_both_boxes_are_ok(net, pair):
    tx, rx = pair
    net.run(20)
    assert numbers(rx.monitor().received["main"]) == list(range(1, tx.monitor().frames + 1))
    assert (tx.status.state, rx.status.state) == ("ok", "ok")
    assert tx.changes == rx.changes == []


def test_nothing_is_ok_before_its_video_is_proven(net):
    lone, black = net.box("lone"), net.box("black")
    black.fault("program", EventType.PICTURE_LOSS, Origin.UNKNOWN)
    net.run(0.5)
    assert lone.status.state == "unknown"
    net.run(8)
    assert (lone.status.state, black.status.state) == ("ok", "unknown")
    net.run(2)
    assert black.alarms == {"program picture_loss unknown alarm"}


def test_a_dead_output_is_a_warning(net, pair):
    assert pair[0].core.status(pair[0].now_s, ("output LED: gone",)).state == "warning"


def test_a_late_receiver_gets_the_last_20_s(net):
    tx = net.box("tx", peers=["rx"])
    net.run(60)
    rx = net.box("rx", peers=["tx"], links=MAIN)
    net.run(1)
    got = numbers(rx.monitor().received["main"])
    assert got == list(range(got[0], tx.monitor().frames + 1))
    assert 200 <= len(got) <= 211


def test_a_busy_sender_adds_next_to_nothing_to_its_packets(net, pair):
    tx, rx = pair
    tx.sent.clear()
    rx.monitor().received["main"].clear()
    net.run(60)
    assert MessageKind.HEARTBEAT not in {message[1] for _, message in tx.sent}
    packets = sum(len(each) + FEATURE_OVERHEAD_BYTES for each in rx.monitor().received["main"])
    assert 0 < (sum(len(message) for _, message in tx.sent) - packets) * 8 / 60 < 70  # b/s


def test_a_partition_is_an_alarm_only_where_a_link_needs_the_peer(net, pair):
    tx, rx = pair
    net.loses = lambda *_: True
    net.run(2.5)
    assert rx.alarms == set()
    net.run(2)
    assert rx.alarms == {"tx peer_lost unknown alarm"}
    assert tx.alarms == {"rx peer_lost unknown warning"}
    assert (rx.status.links["main"].locked, rx.status.links["main"].psnr_db) == (False, None)
    net.loses = lambda *_: False
    net.run(3)
    assert (tx.status.state, rx.status.state) == ("ok", "ok")
    assert set(numbers(rx.monitor().received["main"])) == set(range(1, tx.monitor().frames + 1))


def test_a_peer_that_cannot_hear_us_is_lost(net, pair):
    net.loses = lambda sender, *_: sender == "rx"
    net.run(10)
    assert pair[1].alarms == {"tx peer_lost unknown alarm"}


@pytest.mark.parametrize("which", [0, 1])
def test_a_quick_restart_of_either_end_needs_no_alarm(net, pair, which):
    pair[which].restart()
    net.run(2)
    assert [box.status.state for box in pair] == ["ok", "ok"]
    assert numbers(pair[1].monitor().received["main"])[-1] == pair[0].monitor().frames
    assert pair[1].changes == []


@pytest.mark.parametrize("seed", range(4))
def test_a_chain_heals_whichever_messages_were_lost(net, chain, seed):
    chance = random.Random(seed)
    net.loses = lambda *_: chance.random() < 0.7
    for _ in range(6):
        chance.choice(chain).restart()
        net.run(chance.uniform(0, 6))
    net.loses = lambda *_: False
    net.run(18)
    assert [box.status.state for box in chain] == ["ok"] * 4
    assert numbers(chain[3].monitor().received["noc/second"])[-1] >= chain[2].monitor().frames - 2


def test_a_box_that_stood_still_reports_it_and_blames_nobody(net, pair):
    tx, rx = pair
    for _ in range(2):
        rx.stopped = True
        net.run(20)
        rx.stopped = False
        net.run(15)
        assert (tx.status.state, rx.status.state) == ("ok", "ok")
    told = [(change.kind, change.alarm.subject, change.alarm.type) for change in rx.changes]
    assert told == [("raised", "rx", "overload"), ("cleared", "rx", "overload")] * 2


def test_just_after_standing_still_only_a_fault_that_lasts_is_the_links(net, pair):
    rx = pair[1]
    rx.stopped = True
    net.run(20)
    rx.stopped = False
    rx.hung.add("program")  # its thread wakes a moment after the site's
    rx.core.tick(rx.now_s)
    rx.core.observe("program", rx.reports["program"])
    net.run(0.5)
    rx.hung.clear()
    rx.fault("main", EventType.FREEZE, Origin.LINK)
    rx.monitor().faults.append(Fault("main", EventType.MISMATCH, Origin.LINK, rx.now_s, rx.now_s))
    net.run(5)
    assert {change.alarm.type for change in rx.changes} == {"overload"}
    net.run(1)
    assert rx.alarms == {"main freeze link alarm"}


def test_no_signal_is_raised_on_the_link_within_2_s(net, pair):
    pair[1].unplugged.add("program")
    net.run(1.8)
    assert pair[1].alarms == {"main no_signal link alarm"}
    assert pair[1].status.inputs["program"].signal == "no cable"


def test_a_receiver_says_when_the_sender_has_no_signal(net, pair):
    tx, rx = pair
    tx.unplugged.add("program")
    net.run(2)
    assert tx.alarms == {"program no_signal unknown alarm"}
    assert rx.alarms == {"main no_signal source alarm"}
    assert rx.status.links["main"].note == "tx/program: no cable"


@pytest.mark.parametrize("delay_s", [0, 8])
def test_a_gap_at_both_ends_is_not_the_links_fault(net, pair, delay_s):
    tx, rx = pair
    for step in range(150):
        tx.unplugged = {"program"} if step < 30 else set()
        rx.unplugged = {"program"} if 0 <= step - 10 * delay_s < 30 else set()
        net.run(0.1)
    assert {change.alarm.origin for change in rx.changes} == {Origin.SOURCE}


def test_a_hung_input_is_an_alarm_but_not_the_links(net, pair):
    rx = pair[1]
    rx.hung.add("program")
    net.run(5.5)
    assert (rx.core.hung, rx.alarms) == (["program"], {"main no_signal unknown alarm"})
    assert not rx.status.links["main"].locked


def test_only_an_input_that_feeds_a_link_has_source_faults(net):
    tx = net.box("tx", inputs=["program", "spare"], peers=["rx"])
    rx = net.box("rx", peers=["tx"], links=MAIN)
    net.run(2)
    rx.stopped = True  # a sender stays one while its receiver is away
    for name in ("program", "spare"):
        tx.fault(name, EventType.FREEZE, Origin.UNKNOWN, at=name)
    net.run(11)
    assert tx.alarms == {
        "program freeze source warning",
        "spare freeze unknown alarm",
        "rx peer_lost unknown warning",
    }


def test_one_input_feeds_several_links_and_takes_all_their_crops(net):
    local = {"near": {"from": "program", "to": "monitor"}}
    tx = net.box("tx", inputs=["program", "monitor"], peers=["one", "two"], links=local)
    both = MAIN | {"reserve": {"from": "tx/program", "to": "reserve"}}
    one = net.box("one", inputs=["program", "reserve"], peers=["tx"], links=both)
    two = net.box("two", peers=["tx"], links=MAIN)
    ends = [(tx.monitor("monitor"), "near"), (one.monitor("reserve"), "reserve")]
    ends += [(one.monitor(), "main"), (two.monitor(), "main")]
    for edge, (monitor, link) in enumerate(ends):
        monitor.crops[link] = CROP.inset(edge, 0)
    net.run(3)
    assert all(numbers(monitor.received[link]) == list(range(1, 31)) for monitor, link in ends)
    assert sum(to == "one" and message[1] == MessageKind.FEATURES for to, message in tx.sent) == 30
    assert tx.monitor().assignment.framing.crops == {CROP.inset(edge, 0) for edge in range(4)}


def test_a_misspelt_input_on_a_peer_is_named(net):
    net.box("tx", inputs=["programme"], peers=["rx"])
    rx = net.box("rx", peers=["tx"], links=MAIN | {"out": {"from": "program", "to": "tx/x"}})
    net.run(3)
    for link in rx.status.links.values():
        assert link.note.endswith("that box has no such input; it has programme")
    assert rx.status.state == "alarm"


def test_an_estimator_relays_packets_settings_crops_and_requests(net, chain):
    noc, a, b, c = chain
    assert noc.status.state == "ok"
    assert b.monitor().receivers["noc/first"].settings.max_delay_s == 3
    assert {packet.split()[0] for packet in c.monitor().received["noc/second"]} == {b"b/program"}
    b.monitor().crops["noc/first"] = CROP
    noc.core.calibrate("second", noc.now_s)
    net.run(1)
    assert (a.monitor().assignment.framing.crops, c.monitor().calibrated) == (
        {CROP},
        ["noc/second"],
    )
    with pytest.raises(InputError, match="did you mean first"):
        noc.core.calibrate("frist", noc.now_s)


def test_an_estimator_raises_a_taps_fault_at_once_and_on_its_own_clock(net, chain):
    noc, _, b, _ = chain
    b.fault("noc/first", EventType.FREEZE, Origin.LINK)
    began_s = noc.now_s
    net.run(0.1)
    assert noc.alarms == {"first freeze link alarm"}
    assert b.alarms == {"program freeze link alarm"}
    net.run(5)
    assert [fault.start_s for fault in noc.core.faults(noc.now_s)] == [pytest.approx(began_s)]
    assert len(noc.changes) == 1


def test_losing_a_tap_in_mid_fault_leaves_no_moment_without_an_alarm(net, chain):
    noc, _, b, _ = chain
    b.fault("noc/first", EventType.FREEZE, Origin.LINK)
    net.run(1)
    b.stopped = True
    for _ in range(100):
        net.run(0.1)
        assert noc.status.state == "alarm"
    assert noc.alarms == {"b peer_lost unknown alarm", "first freeze link alarm"}


def test_a_peer_reaches_only_what_is_meant_for_it(net, chain):
    noc, _, b, c = chain
    b.fault("noc/first", EventType.FREEZE, Origin.LINK)
    verdict = Verdict(link="second", now_s=0, status={}, faults=b.monitor().faults)
    noc.core.receive("a", verdict.encode(), noc.now_s)
    noc.core.receive("a", Calibrate(link="second").encode(), noc.now_s)
    prying = Statement(feeds={"program": "ok"}, wants=[Want(feed="b/program", channel=1)])
    noc.core.receive("a", prying.encode(), noc.now_s)
    noc.sent.clear()
    net.run(0.2)
    assert (noc.alarms, c.monitor().calibrated) == ({"first freeze link alarm"}, [])
    assert not any(to == "a" and message[1] == MessageKind.FEATURES for to, message in noc.sent)


def test_bad_messages_are_counted_and_other_versions_named(net):
    rx = net.box("rx", peers=["tx"], links=MAIN)
    for message in (b"", b"\x01\x63", b"\x01\x04{", b"\x02\x00"):
        rx.core.receive("tx", message, rx.now_s)
    net.run(5)
    peer = rx.status.peers["tx"]
    assert (peer.connected, peer.bad_messages) == (False, 4)
    assert peer.note == "it speaks wire version 2 and this box speaks 1; upgrade this box"


def test_unusable_features_are_counted_and_named(net):
    tx, rx = net.box("tx", peers=["rx"]), net.box("rx", peers=["tx"], links=MAIN)
    tx.monitor().label = "bad"
    net.run(2)
    assert rx.status.links["main"].note == "unusable features: packet version 9"
    assert rx.status.peers["tx"].bad_messages > 10


def test_a_reload_leaves_alone_what_has_not_changed(net, pair):
    tx, rx = pair
    rx.reload(peers=["tx"], links=MAIN | {"again": MAIN["main"]})
    net.run(1)
    for link in ("main", "again"):
        assert numbers(rx.monitor().received[link]) == list(range(1, tx.monitor().frames + 1))
    rx.reload()
    net.run(1)
    assert (rx.monitor().received, rx.status.state) == ({}, "ok")


def test_an_alarm_stands_while_a_reloaded_input_finds_its_fault_again(net):
    lone = net.box("lone")
    lone.fault("program", EventType.FREEZE, Origin.UNKNOWN)
    net.run(11)
    lone.reload(restarted=["program"])
    net.run(1)
    lone.fault("program", EventType.FREEZE, Origin.UNKNOWN)
    net.run(30)
    assert [change.kind for change in lone.changes] == ["raised"]
    lone.monitor().faults.clear()
    net.run(2)
    assert lone.alarms == set()


def test_a_box_in_mid_chain_keeps_making_packets_while_its_receiver_is_away(net):
    net.box("tx", peers=["mid"])
    mid = net.box("mid", peers=["tx", "rx"], links=MAIN)
    rx = net.box("rx", peers=["mid"], links={"main": {"from": "mid/program", "to": "program"}})
    net.run(2)
    rx.stopped = True
    net.run(10)
    assert (mid.monitor().assignment.subscribed, rx.monitor().assignment.subscribed) == (
        True,
        False,
    )


def test_a_failed_leg_is_not_reported_by_its_input_too(net):
    box = net.box("rx", inputs=["main", "spare"], pairs={"feed": {"a": "main", "b": "spare"}})
    frozen = Fault("spare", EventType.FREEZE, Origin.UNKNOWN, box.now_s)
    failure = Fault("feed/b", EventType.LEG_FAILURE, Origin.LINK, box.now_s)
    box.monitor("spare").faults = [frozen]
    net.run(0.1)
    assert box.core.faults(box.now_s) == [frozen]
    assert box.core.faults(box.now_s, [failure]) == [failure]
    box.monitor("spare").faults = [replace(frozen, end_s=box.now_s)]
    net.run(0.1)
    assert box.core.faults(box.now_s) == []
