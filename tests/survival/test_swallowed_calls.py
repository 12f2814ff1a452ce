"""A listener behind a proxy that keeps dead connections open."""

import contextlib
from pathlib import Path

import pytest

from tests.daemon.test_side_channel import Bench
from tests.support.relay import Relay


def connections_to(address):
    """Those that the listening end still has open."""
    port = f":{int(address.rpartition(':')[2]):04X}"
    rows = (line.split() for line in Path("/proc/net/tcp").read_text().splitlines())
    return sum(row[1].endswith(port) and row[3] == "01" for row in rows)


@pytest.mark.skipif(not Path("/proc/net/tcp").exists(), reason="needs Linux")
def test_each_peer_holds_one_connection_however_many_were_swallowed(tmp_path):
    with Bench(tmp_path) as bench:
        hub = bench.hub("one", "two")
        bench.call(two := bench.caller("two"), hub, b"first")
        relay = bench.enter_context(contextlib.closing(Relay(bench.address)))
        by_proxy = {"hub": {"address": relay.address, "key": bench.key("hub")}}
        for call in range(3):
            relay.swallow()
            one = bench.channel("one", peers=by_proxy)
            bench.call(one, hub, b"call %d" % call)
            bench.channels.remove(one)  # so that it does not call again
        bench.until(lambda: connections_to(bench.address) == 2)
        assert bench.call(one, hub, b"still here") == "one"
        assert bench.call(two, hub, b"me too") == "two"
