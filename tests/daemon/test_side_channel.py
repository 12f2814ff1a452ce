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
from vidwatch.daemon.channel.calls import Calls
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
        ("one", None, "ended the handshake: it needs keys", "has no key"),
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


def test_a_slow_handshake_is_given_time_but_not_for_ever(bench):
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


def talk(bench, hub, callers, seconds):
    """Each says its name twice a second, on the bench's clock. Returns whom the hub believed."""
    hub.heard.clear()
    with mock.patch.object(Calls, "believes", autospec=True, side_effect=Calls.believes) as heard:
        for step in range(1, 2 * seconds + 1):
            bench.skipped_s += 0.5
            for name, caller in callers.items():
                caller.send("hub", name.encode())
            hub.send("one", HELLO)
            while heard.call_count < step * len(callers):
                bench.loop.wait(1)
            hub.maintain()
    return {message.decode() for _, message in hub.heard}


def hang_up(bench, caller):
    caller.configure(bench.settings("one"))
    time.sleep(0.3)  # ZeroMQ closes on a thread of its own


def connected(bench, name="one"):
    caller = bench.caller(name)
    bench.until(lambda: "accepted the connection" in dict(caller.troubles())["hub"])
    return caller


def test_a_second_box_with_a_peers_key_is_named_and_never_mixed_with_the_first(bench, caplog):
    hub = bench.hub("one")
    first, spare = connected(bench), connected(bench)
    assert talk(bench, hub, {"first": first}, 5) == {"first"}
    assert talk(bench, hub, {"first": first, "spare": spare}, 20) == {"first"}
    problem = "two boxes use one key, that of one; the later is ignored (127.0.0.1)"
    assert (hub.problems, caplog.messages) == ((problem,), [problem])
    assert spare.heard  # or it would call anew

    hang_up(bench, first)
    assert talk(bench, hub, {"spare": spare}, 5) == set()  # it may be restarting
    assert talk(bench, hub, {"spare": spare}, 10) == {"spare"}
    assert hub.problems == ()
    both = {"first": connected(bench), "spare": spare}
    talk(bench, hub, both, 1)
    assert (talk(bench, hub, both, 5), hub.problems) == ({"first"}, (problem,))


def test_of_two_boxes_that_call_together_neither_is_believed_until_one_goes(bench):
    hub = bench.hub("one")
    both = {"first": connected(bench), "spare": connected(bench)}
    talk(bench, hub, both, 1)
    assert talk(bench, hub, both, 20) == set()
    assert "two boxes use one key, that of one; both are ignored" in dict(hub.troubles())["one"]
    assert talk(bench, hub, {"spare": both["spare"]}, 12) == {"spare"}


@pytest.mark.parametrize(("closed", "within_s"), [(True, 1), (False, 2)])
def test_a_box_that_calls_again_takes_over_promptly_and_is_no_problem(bench, closed, within_s):
    hub = bench.hub("one")
    old, new = connected(bench), connected(bench)
    talk(bench, hub, {"old": old}, 5)
    if closed:
        hang_up(bench, old)
    assert "new" in talk(bench, hub, {"new": new}, within_s)
    assert (talk(bench, hub, {"new": new}, 5), hub.problems) == ({"new"}, ())


@pytest.mark.parametrize("sender", ["hub", "one"])
def test_a_backlog_of_sixteen_feeds_arrives_whole_and_in_order(bench, sender):
    hub, one = bench.hub("one"), bench.caller("one")
    bench.call(one, hub)
    bench.until(lambda: one.heard, lambda: hub.send("one", HELLO))
    source, peer, sink = (hub, "one", one) if sender == "hub" else (one, "hub", hub)
    backlog = [b"%3000d" % number for number in range(16 * 200)]
    for packet in backlog:
        source.send(peer, packet)
    received = lambda: [message for _, message in sink.heard if message != HELLO]  # noqa: E731
    bench.until(lambda: len(received()) >= len(backlog), lambda: sink.send(sender, HELLO))
    assert (received() == backlog, source.dropped) == (True, {})


def test_what_a_peer_does_not_take_in_time_is_dropped_and_counted(bench):
    hub, one = bench.hub("one"), bench.caller("one")
    hub.send("one", b"with no connection")
    bench.call(one, hub)
    assert hub.dropped == {}
    for _ in range(sent := 4000):
        hub.send("one", bytes(8000))
    bench.skipped_s += 21
    hub.maintain()
    assert 0 < hub.dropped["one"] < sent
    bench.channels.remove(one)  # so that it does not call again
    bench.until(lambda: len(one.heard) + hub.dropped["one"] == sent)
