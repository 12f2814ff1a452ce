"""Multicast, between two network namespaces of the test's own. Two cables join them."""

import contextlib
import json
import subprocess

import pytest

from tests.support.boxes import VIDWATCH
from tests.support.senders import sending
from tests.support.transport import with_sound
from tests.survival.hosts import Namespaces

pytestmark = pytest.mark.slow
# Each sender's URL, by the name of its service. All are on one port.
SENDERS = {
    "first": "udp://232.1.1.1:5000?localaddr=10.77.0.1",
    "second": "udp://232.1.1.1:5000?localaddr=10.77.0.3",
    "other cable": "udp://232.1.1.1:5000?localaddr=10.77.1.1",
    "other group": "udp://239.1.1.2:5000?localaddr=10.77.0.1",
    "six": "udp://[ff35::1]:5000",
}


@pytest.fixture(scope="module")
def receiver(tmp_path_factory):
    (clip := tmp_path_factory.mktemp("multicast") / "clip.ts").write_bytes(with_sound())
    with contextlib.ExitStack() as undo:
        hosts = Namespaces(("tx", "rx"), undo)
        for n in (0, 1):
            hosts.run(
                "tx", f"ip link add eth{n} type veth peer name eth{n} netns {hosts.name('rx')}"
            )
            for host, last in (("tx", 1), ("rx", 2)):
                hosts.run(host, f"ip address add 10.77.{n}.{last}/24 dev eth{n}")
                hosts.run(host, f"ip address add fd77:{n}::{last}/64 dev eth{n} nodad")
                hosts.run(host, f"ip link set eth{n} up")
        hosts.run("tx", "ip address add 10.77.0.3/24 dev eth0")
        hosts.run("tx", "ip -6 route add multicast ff35::/16 dev eth0 table local")
        for name, url in SENDERS.items():
            named = "-metadata", f"service_name={name}"
            undo.enter_context(sending(clip, url, *named, prefix=hosts.on("tx")))
        yield lambda *words: subprocess.run(
            [*hosts.on("rx"), *VIDWATCH, "devices", "--json", *words],
            capture_output=True,
            text=True,
        )


@pytest.mark.parametrize(
    ("url", "interface", "name"),
    [
        ("udp://239.1.1.2:5000", "eth0", "other group"),
        ("udp://232.1.1.1:5000", "eth1", "other cable"),
        ("udp://10.77.0.1@232.1.1.1:5000", "eth0", "first"),
        ("udp://232.1.1.1:5000?sources=10.77.0.9,10.77.0.3", "eth0", "second"),
        ("udp://[fd77::1]@[ff35::1]:5000", "eth0", "six"),
    ],
)
def test_the_group_the_source_and_the_interface_choose_the_stream(receiver, url, interface, name):
    done = receiver(url, "--interface", interface)
    assert done.returncode == 0, done.stderr
    assert [(each["name"], each["signal"]) for each in json.loads(done.stdout)] == [(name, "ok")]


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        (["udp://10.77.0.9@232.1.1.1:5000", "--interface=eth0"], "no packets come"),
        (["udp://239.1.1.2:5000"], "name the `interface`"),
        (["udp://239.1.1.2:5000", "--interface=eth7"], "no network interface eth7"),
    ],
)
def test_a_group_that_does_not_come_has_its_reason(receiver, words, reason):
    assert reason in receiver(*words).stderr
