import contextlib
import json
import os
import shutil
import signal
import socket
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.boxes import Rig
from tests.support.cores import Network
from tests.support.fleet import free_port, wait_for
from vidwatch.cli.main import main
from vidwatch.config.loader import load
from vidwatch.daemon.channel.keys import own_keys
from vidwatch.daemon.control import commands
from vidwatch.daemon.control.client import NotRunning, ask
from vidwatch.daemon.control.server import ControlServer, parse_request
from vidwatch.daemon.loop import Loop
from vidwatch.daemon.state_dir import claimed
from vidwatch.errors import InputError, VidwatchError

FIXTURES = Path(__file__).parents[1] / "fixtures"


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def echo(request):
    if request["command"] == "refuse":
        raise InputError("no")
    return request


def test_keygen_prints_one_lasting_key_that_needs_no_quotes(tmp_path, capsys):
    file = tmp_path / "box.yaml"
    text = "name: a\nstate_dir: a/b\nlisten: 1\ninputs: {p: {camera: 0}}\npeers: {b: {key: KEY}}"
    file.write_text(text)  # not yet valid, as the peer has no key either
    assert [main(["keygen", "-c", str(file)]) for _ in range(2)] == [0, 0]
    first, second = capsys.readouterr().out.splitlines()
    assert first == second
    assert {path.name: mode(path) for path in (tmp_path / "a/b").iterdir()} == {"box.key": 0o600}
    file.write_text(text.replace("KEY", first))
    assert load(file).peers["b"].key == first


def test_rivals_agree_on_the_key(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(own_keys, [tmp_path] * 4))) == 1


def test_a_version_1_key_is_read_and_closed_to_others(tmp_path):
    file = Path(shutil.copy(FIXTURES / "key-v1.json", tmp_path / "box.key"))
    file.chmod(0o644)
    keys = own_keys(tmp_path)
    assert (keys.public, mode(file)) == (json.loads(file.read_text())["public"], 0o600)
    assert keys.secret not in repr(keys)


@pytest.mark.parametrize("content", ["", "[]", '{"version": 1, "public": "a", "secret": "b"}'])
def test_a_damaged_key_is_never_replaced(tmp_path, content):
    (tmp_path / "box.key").write_text(content)
    with pytest.raises(VidwatchError, match="damaged"):
        own_keys(tmp_path)
    assert (tmp_path / "box.key").read_text() == content


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
def test_root_makes_the_key_for_the_folders_owner(tmp_path):
    os.chown(tmp_path, 4321, 4321)
    own_keys(tmp_path)
    assert (tmp_path / "box.key").stat().st_uid == 4321


def test_one_box_at_a_time(tmp_path):
    with claimed(tmp_path), pytest.raises(VidwatchError, match="already running"):
        claimed(tmp_path).__enter__()
    with claimed(tmp_path):
        pass


@pytest.mark.parametrize("folder", ["s", "long" * 50])
def test_the_control_socket_answers_its_owner_alone(tmp_path, folder):
    (state_dir := tmp_path / folder).mkdir()
    (state_dir / "control.sock").touch()  # as a crash leaves it
    with contextlib.closing(ControlServer(state_dir, echo)):
        assert mode(state_dir / "control.sock") == 0o600
        assert ask(state_dir, "say", word="é") == {"command": "say", "word": "é"}
        with pytest.raises(InputError, match="no"):
            ask(state_dir, "refuse")
        with pytest.raises(InputError, match="4096 bytes"):
            ask(state_dir, "say", word="x" * 5000)
    with pytest.raises(NotRunning):
        ask(state_dir, "say")


def test_the_control_socket_needs_no_disk(tmp_path):
    (tmp_path / "control.sock").mkdir()  # cannot be replaced, as on a read-only disk
    with contextlib.closing(ControlServer(tmp_path, echo)):
        assert ask(tmp_path, "say") == {"command": "say"}


def test_a_silent_client_holds_up_nobody(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with contextlib.closing(ControlServer(tmp_path, echo)), socket.socket(socket.AF_UNIX) as mute:
        mute.connect("control.sock")
        assert ask(tmp_path, "say") == {"command": "say"}


@given(st.binary() | st.text('{}[]":,1 ').map(str.encode) | st.just(b"[" * 4000))
def test_nonsense_is_refused(line):
    with pytest.raises(VidwatchError):
        parse_request(line)


def test_status_of_a_stopped_box_is_unknown_and_imports_nothing_heavy(tmp_path):
    (file := tmp_path / "box.yaml").write_text("state_dir: state\nname: [")
    command = [sys.executable, "-X", "importtime", "-m", "vidwatch", "status", "--json", "-c", file]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, json.loads(done.stdout)["state"]) == (3, "unknown")
    assert "not running" in done.stderr
    assert [name for name in ("numpy", "pydantic", "zmq") if name in done.stderr] == []


@pytest.mark.parametrize("replaced", [False, True])
def test_a_removed_socket_is_made_again_and_the_box_answers_meanwhile(tmp_path, replaced):
    path = tmp_path / "control.sock"
    with contextlib.closing(ControlServer(tmp_path, echo)):
        path.unlink()
        if replaced:
            path.write_text("notes")
        assert ask(tmp_path, "say") == {"command": "say"}
        wait_for(lambda: path.is_socket() and mode(path) == 0o600)
        with socket.socket(socket.AF_UNIX) as client, contextlib.chdir(tmp_path):
            wait_for(lambda: client.connect_ex(path.name) == 0)
            client.sendall(b'{"version": 1, "command": "say"}\n')
            client.shutdown(socket.SHUT_WR)
            assert json.loads(client.recv(100)) == {"result": {"command": "say"}}
    assert not path.exists()


def test_a_command_that_a_hung_main_loop_missed_is_not_obeyed_later(monkeypatch):
    monkeypatch.setattr(commands, "WAIT_S", 0.01)
    site = Network().box("rx", inputs=["program"])
    box = SimpleNamespace(settings=site.settings, core=site.core, judge=print, loop=Loop())
    with pytest.raises(VidwatchError, match=r"does not answer$"):
        commands.obey(box, {"command": "shelve", "for_s": 60})
    box.loop.wait(0)
    assert site.board.handling.shelves == ()


def test_a_command_that_a_frozen_box_missed_is_not_obeyed_later(tmp_path, monkeypatch):
    monkeypatch.setattr("vidwatch.daemon.control.client.ANSWER_TIMEOUT_S", 0.05)
    with Rig(tmp_path) as rig:
        link = {"from": "a/program", "to": "a/monitor"}
        box = rig.box("noc", listen=free_port(), peers={"a": {}}, links={"one": link})
        box.start()
        box.wait_until(bool)
        box.process.send_signal(signal.SIGSTOP)
        os.waitpid(box.process.pid, os.WUNTRACED)
        with pytest.raises(VidwatchError, match="did not answer"):
            ask(box.state_dir, "shelve", for_s=60)
        box.process.send_signal(signal.SIGCONT)
        assert box.command("shelve", "--list").stdout == "Nothing is shelved.\n"
