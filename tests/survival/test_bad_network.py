"""Two real daemons, each in a network namespace, with a bad side channel between them."""

import signal
import time
from dataclasses import replace
from fractions import Fraction

import pytest

from tests.support.boxes import SMALL, VIDWATCH, Rig
from tests.survival.hosts import ADDRESSES, Hosts
from vidwatch.link.warm_up import warm_up

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]

PEER_LOST = ["RAISE tx peer_lost unknown", "CLEAR tx peer_lost unknown"]


class Sites:
    def __init__(self, rig):
        self.hosts = Hosts(rig.folder, rig)
        self.video = rig.studio(replace(SMALL, rate=Fraction(10)), sent=0, received=4)
        self.tx, self.rx = rig.pair(self.video)
        self.tx.settings["listen"] = f"{ADDRESSES['tx']}:7240"
        self.rx.calls(self.tx)
        self.line = rig.serial_line(self.rx)
        warm_up()
        for box in rig.boxes:
            self.start(box)

    def start(self, box):
        box.start(program=(*self.hosts.on(box.name), *VIDWATCH))

    def watch(self, seconds):
        """The receiver's status, once a second."""
        statuses, until_s = [], time.monotonic() + seconds
        while time.monotonic() < until_s:
            time.sleep(1)
            statuses += filter(None, [self.rx.status()])
        return statuses

    def recover(self):
        began_s = time.monotonic()
        self.rx.wait_until_ok()
        print(f"well again after {time.monotonic() - began_s:.1f} s; said {self.line.changes}")
        self.watch(8)
        self.rx.wait_until_ok()


@pytest.fixture(scope="module")
def running_sites(tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("net")) as rig:
        yield Sites(rig)


@pytest.fixture
def sites(running_sites):
    running_sites.rx.wait_until_ok()
    time.sleep(2)
    running_sites.line.lines.clear()
    return running_sites


@pytest.mark.parametrize("kbps", [16, None])
def test_loss_and_delay_blame_no_link(sites, kbps):
    sites.tx.settings["side_channel"] = {"kbps": kbps}
    sites.tx.reload()
    link = sites.watch(20)[-1]["links"]["main"]
    print(f"features take {link['side_channel_kbps']} kb/s")
    with sites.hosts.losing(10), sites.hosts.delayed(500, 100):
        statuses = sites.watch(60)
    print(f"locked in {sum(s['links']['main']['locked'] for s in statuses)} of {len(statuses)}")
    sites.recover()
    assert set(sites.line.changes) <= set(PEER_LOST)


def test_a_call_gets_through_however_slow_its_handshake(sites):
    with sites.hosts.delayed(1200, 0):
        with sites.hosts.losing(100):
            sites.line.wait_for(PEER_LOST[0])
            time.sleep(3)
        sites.line.wait_for(PEER_LOST[1])
    sites.recover()
    assert set(sites.line.changes) == set(PEER_LOST)


def test_delay_alone_hides_no_fault(sites):
    with sites.hosts.delayed(500, 100):
        sites.watch(10)
        sites.video.fault("received", "freeze")
        raised_s = sites.line.wait_for("RAISE main freeze link")
        print(f"raised after {raised_s - sites.video.began_s['received']:.1f} s")
        sites.video.fault("received", None)
        sites.recover()
    assert sites.line.changes == ["RAISE main freeze link", "CLEAR main freeze link"]


def test_a_minutes_partition_is_one_lost_peer(sites):
    with sites.hosts.losing(100):
        sites.line.wait_for(PEER_LOST[0])
        assert {status["state"] for status in sites.watch(56)} == {"alarm"}
    sites.recover()
    assert sites.line.changes == PEER_LOST


def test_too_little_bandwidth_is_named_and_blames_no_link(sites):
    needed = sites.rx.wait_until(lambda status: status["links"]["main"]["side_channel_kbps"])
    with sites.hosts.limited(round(needed["links"]["main"]["side_channel_kbps"] * 0.6)):
        statuses = sites.watch(60)
    sites.recover()
    assert any("too slow" in status["links"]["main"]["note"] for status in statuses)
    assert "ok" not in {status["state"] for status in statuses[-20:]}
    assert set(sites.line.changes) <= set(PEER_LOST)


def test_a_sender_that_is_killed_unseen_is_one_lost_peer(sites):
    with sites.hosts.losing(100):  # as in a power cut, the receiver gets no last packet
        sites.tx.stop(signal.SIGKILL)
        sites.line.wait_for(PEER_LOST[0])
    sites.start(sites.tx)
    sites.recover()
    assert sites.line.changes == PEER_LOST


def test_a_receiver_that_is_killed_unseen_blames_no_link(sites):
    with sites.hosts.losing(100):
        sites.rx.stop(signal.SIGKILL)
        time.sleep(5)
    sites.start(sites.rx)
    sites.recover()
    assert set(sites.line.changes) <= set(PEER_LOST)
