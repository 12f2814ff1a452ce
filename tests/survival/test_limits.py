"""Input far past each limit is refused in words, by a process with little memory and time."""

import contextlib
import resource
import socket
import subprocess
import time

import pytest
import zmq

from tests.support.boxes import VIDWATCH, Rig, eventually
from tests.support.fleet import fetch, free_port, listening
from tests.survival.soak_daemons import usage
from vidwatch.box.envelope import MAX_MESSAGE_BYTES, MessageKind, wrap

pytestmark = pytest.mark.slow

MEMORY_BYTES, CPU_S = 512 << 20, 10
BOX = "name: lone\ninputs: {program: {pattern: 64x64p10}}\n"
ALIASES = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))
MERGES = "a0: &a0 {x: 1}\n" + "".join(
    f"a{n + 1}: &a{n + 1} {{<<: [*a{n}, *a{n}]}}\n" for n in range(40)
)


def cap(pid=0):
    resource.prlimit(pid, resource.RLIMIT_DATA, (MEMORY_BYTES, MEMORY_BYTES))
    resource.prlimit(pid, resource.RLIMIT_CPU, (CPU_S, CPU_S))


def refusal(*words):
    done = subprocess.run([*VIDWATCH, *words], capture_output=True, text=True, preexec_fn=cap)
    assert (done.returncode, "Traceback" in done.stderr) == (2, False), done.stderr
    assert len(done.stderr) < 1000
    return done.stderr


@pytest.mark.parametrize(
    "text",
    [
        BOX + "x: " + "[" * 100_000,
        BOX + ALIASES,
        BOX + MERGES,
        BOX + "peers:\n" + "".join(f"  p{n}: {{}}\n" for n in range(5000)),
        BOX.replace("64x64p10", "60000x60000p25"),
    ],
    ids=["nesting", "aliases", "merges", "peers", "picture"],
)
def test_a_file_past_a_limit(tmp_path, text):
    (file := tmp_path / "box.yaml").write_text(text)
    assert "limit" in refusal("check", "-c", file)


def test_a_file_larger_than_memory(tmp_path):
    with (file := tmp_path / "box.yaml").open("wb") as sparse:
        sparse.truncate(8 * MEMORY_BYTES)
    assert "limit" in refusal("check", "-c", file)


@pytest.mark.parametrize("header", ["W60000 H60000 F25:1", "W64 H64 F1000000:1", "W1 H1 F25:1"])
def test_a_video_past_a_limit(tmp_path, header):
    (file := tmp_path / "clip.y4m").write_text(f"YUV4MPEG2 {header} C420\nFRAME\n" + "x" * 9000)
    assert "limit" in refusal("analyze", file)


def test_a_running_box_outlasts_a_huge_message_and_a_crowd(tmp_path):
    with Rig(tmp_path) as rig, zmq.Context() as context, context.socket(zmq.DEALER) as peer:
        port, listen = free_port(), f"127.0.0.1:{free_port()}"
        link = {"from": "a/program", "to": "b/program"}
        box = rig.box(
            "noc", listen=listen, http=port, peers={"a": {}, "b": {}}, links={"one": link}
        )
        box.start()
        cap(box.process.pid)
        eventually(lambda: box.status() and listening(port))
        before = usage(box)

        peer.set(zmq.ROUTING_ID, b"a 1")
        peer.set(zmq.LINGER, 0)
        peer.connect(f"tcp://{listen}")
        peer.send(wrap(MessageKind.STATEMENT, b" " * (MAX_MESSAGE_BYTES - 2)))
        assert (
            "bytes"
            in box.wait_until(lambda s: s["peers"]["a"]["bad_messages"])["peers"]["a"]["note"]
        )
        peer.send(wrap(MessageKind.FEATURES, bytes(MEMORY_BYTES + 1)), copy=False)

        with contextlib.ExitStack() as crowd:
            for _ in range(200):
                crowd.enter_context(socket.create_connection(("127.0.0.1", port)))
            time.sleep(1)
            assert box.status()
            during = usage(box)
        eventually(lambda: usage(box)["threads"] <= before["threads"] + 1)
        assert fetch(port, "/status.json")[0] == 200
        assert during["MiB"] - before["MiB"] < 30
        assert during["threads"] - before["threads"] <= 40
