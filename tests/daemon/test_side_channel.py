"""Side channels on loopback, several to a loop, with no site behind them."""

import contextlib
import errno
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import pytest
import zmq

from tests.support.boxes import eventually
from tests.support.fleet import free_port
from vidwatch.box.envelope import MAX_MESSAGE_BYTES
from vidwatch.config.box import BoxSettings
from vidwatch.daemon.channel.connections import GREETING_S, REDIAL_EVERY_S, SideChannel
from vidwatch.daemon.channel.keys import own_keys
from vidwatch.daemon.channel.try_peer import probe
from vidwatch.daemon.loop import Loop
from vidwatch.errors import VidwatchError

HELLO = b"\x01\x00"


class Bench(contextlib.ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.loop, self.address = folder, Loop(), f"127.0.0.1:{free_port()}"
        self.channels = []
        self.skipped_s = 0.0

    def clock(self):
        return time.monotonic() + self.skipped_s

    def key(self, name):
        return own_keys(self.folder / name).public

    def settings(self, name, folder=None, **rest):
        return BoxSettings(name=name, state_dir=self.folder / (folder or name), **rest)

    def channel(self, name, **rest):
        heard = []
        take = lambda *message: heard.append(message)  # noqa: E731
        channel = SideChannel(self.settings(name, **rest), self.loop, self.clock, take)
        channel.heard = heard
        self.channels.append(self.enter_context(contextlib.closing(channel)))
        return channel

    def hub(self, *admitted):
        peers = {name: {"key": self.key(name)} for name in admitted}
        return self.channel("hub", listen=self.address, peers=peers)

    def caller(self, name, hub_key="hub", **rest):
        hub = {"address": self.address, "key": hub_key and self.key(hub_key)}
        return self.channel(name, peers={"hub": hub}, **rest)

    def until(self, condition, meanwhile=lambda: None):
        def turn():
            for channel in self.channels:
                channel.maintain()
            meanwhile()
            self.loop.wait(0)
            return condition()

        return eventually(turn)

    def call(self, caller, hub, message=HELLO):
        heard = lambda: [peer for peer, each in hub.heard if each == message]  # noqa: E731
        return self.until(heard, lambda: caller.send("hub", message))[0]


@pytest.fixture
def bench(tmp_path):
    with Bench(tmp_path) as bench:
        yield bench


def test_a_peer_is_known_by_its_key_whatever_it_calls_itself(bench):
    hub = bench.hub("one", "two")
    two, impostor = bench.caller("two"), bench.caller("two", folder="one")
    assert bench.call(two, hub, b"really two") == "two"
    assert bench.call(impostor, hub, b"I am two") == "one"
    hub.send("two", b"for two")
    hub.send("one", largest := bytes(MAX_MESSAGE_BYTES))
    bench.until(lambda: two.heard and impostor.heard)
    assert (two.heard, impostor.heard) == ([("hub", b"for two")], [("hub", largest)])


@pytest.mark.parametrize(
    ("name", "hub_key", "told", "logged"),
    [
        ("stranger", "hub", "does not list this box's key", "is not under peers"),
        ("one", None, "broke off the greeting: it needs keys", "has no key"),
        ("one", "other", "the key given for it is not its own", "a wrong one"),
    ],
)
def test_a_refused_caller_gets_nothing_and_both_ends_say_why(
    bench, caplog, name, hub_key, told, logged
):
    hub, caller = bench.hub("one"), bench.caller(name, hub_key)

    def talk():
        caller.send("hub", HELLO)
        hub.send("one", HELLO)

    bench.until(lambda: told in dict(caller.troubles())["hub"] and logged in caplog.text, talk)
    assert hub.heard == caller.heard == []


def test_refusals_are_logged_at_a_bounded_rate(bench, caplog):
    bench.hub("one")
    callers = [bench.caller(f"stranger{number}") for number in range(12)]
    bench.until(lambda: all("not list" in dict(each.troubles())["hub"] for each in callers))
    assert caplog.text.count("refused") == 5


def test_with_no_keys_only_a_listed_name_is_heard(bench, caplog):
    hub = bench.channel("hub", listen=bench.address, peers={"one": {}})
    stranger = bench.caller("stranger", None)
    bench.until(lambda: "refused stranger" in caplog.text, lambda: stranger.send("hub", HELLO))
    assert hub.heard == []
    assert bench.call(bench.caller("one", None), hub) == "one"


def test_a_reload_admits_and_cuts_off_at_once(bench, caplog):
    hub, one = bench.hub("one"), bench.caller("one")
    bench.call(one, hub)
    peers = {"two": {"key": bench.key("two")}}
    hub.configure(bench.settings("hub", listen=bench.address, peers=peers))
    hub.heard.clear()
    bench.until(lambda: "refused" in caplog.text, lambda: one.send("hub", HELLO))
    assert hub.heard == []
    assert bench.call(bench.caller("two"), hub) == "two"


def test_a_reload_may_turn_keys_on_and_move_the_port(bench):
    hub = bench.channel("hub", listen=bench.address, peers={"one": {}})
    peers = {"one": {"key": bench.key("one")}}
    for address in (bench.address, f"127.0.0.1:{free_port()}"):
        bench.address = address
        hub.configure(bench.settings("hub", listen=address, peers=peers))
        assert bench.call(bench.caller("one"), hub, address.encode()) == "one"
    assert hub.problems == ()


def test_two_boxes_that_call_each_other_get_each_message_once(bench):
    other = f"127.0.0.1:{free_port()}"
    hub = bench.channel("hub", listen=bench.address, peers={"one": {"address": other}})
    one = bench.caller("one", None, listen=other)
    bench.call(one, hub)
    bench.until(lambda: one.heard, lambda: hub.send("one", HELLO))
    one.send("hub", b"once")
    bench.until(lambda: ("one", b"once") in hub.heard)
    bench.call(one, hub, b"then this")
    assert hub.heard.count(("one", b"once")) == 1


def test_the_reason_for_silence_is_not_forgotten_at_each_new_call(bench):
    """Or the log would get a line for each change, for as long as the peer is away."""
    one = bench.caller("one")
    bench.until(lambda: "cannot connect" in dict(one.troubles())["hub"])
    bench.skipped_s += REDIAL_EVERY_S
    one.maintain()
    assert "cannot connect" in dict(one.troubles())["hub"]


def test_a_slow_greeting_is_given_time_but_not_for_ever(bench):
    with socket.create_server(("127.0.0.1", int(bench.address.rpartition(":")[2]))) as slow:
        bench.caller("one")
        call, _ = slow.accept()
    with call:
        assert call.recv(100)
        bench.loop.wait(1)  # for word of the connection
        bench.skipped_s += REDIAL_EVERY_S
        bench.until(lambda: True)
        call.settimeout(0.1)
        with pytest.raises(TimeoutError):
            call.recv(100)
        bench.skipped_s += GREETING_S - REDIAL_EVERY_S
        bench.until(lambda: True)
        call.settimeout(10)
        assert call.recv(100) == b""


def test_a_want_of_descriptors_is_a_problem_that_passes(bench):
    one = bench.caller("one")
    bench.skipped_s += GREETING_S
    with mock.patch.object(zmq.Context, "socket", side_effect=zmq.ZMQError(errno.EMFILE)):
        one.maintain()
        one.send("hub", HELLO)
    assert one.problems == ("cannot call hub: Too many open files",)
    bench.skipped_s += 1
    assert bench.call(one, bench.hub("one")) == "one"
    assert one.problems == ()


def test_a_taken_port_is_named_at_the_start(bench):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        with pytest.raises(VidwatchError, match=f"cannot listen on {address}: Address already"):
            bench.channel("hub", listen=address)


def test_a_damaged_key_is_a_problem_that_does_not_stop_the_box(bench):
    bench.key("one")
    (bench.folder / "one" / "box.key").write_text("{")
    one = bench.caller("one")
    assert "box.key is damaged" in bench.until(lambda: one.problems)[0]


def test_a_probe_is_answered_and_displaces_nobody(bench):
    hub, one = bench.hub("one"), bench.caller("one")
    bench.call(one, hub)
    settings = bench.settings(
        "one", peers={"hub": {"address": bench.address, "key": bench.key("hub")}}
    )
    with ThreadPoolExecutor() as pool:
        answer = pool.submit(probe, settings, "hub", 60)
        bench.until(answer.done)
    assert "admits this box" in answer.result()
    hub.send("one", b"still you")
    assert bench.until(lambda: one.heard) == [("hub", b"still you")]


def test_a_probe_names_another_wire_version(bench):
    settings = bench.settings("one", peers={"hub": {"address": bench.address}})
    with (
        zmq.Context() as context,
        context.socket(zmq.ROUTER) as later,
        ThreadPoolExecutor() as pool,
    ):
        later.linger = 0
        later.bind(f"tcp://{bench.address}")
        answer = pool.submit(probe, settings, "hub", 60)
        later.send_multipart([later.recv_multipart()[0], b"\x02\x00"])
        with pytest.raises(VidwatchError, match="it speaks wire version 2"):
            answer.result()
