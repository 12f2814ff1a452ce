"""Closed and full streams, loops of links and slips in a box's file get one plain line."""

import logging
import subprocess
from pathlib import Path

import pytest

from tests.support.boxes import VIDWATCH
from vidwatch.cli.main import main
from vidwatch.daemon.channel.keys import own_keys
from vidwatch.daemon.systemd import log_handler

BOX = "name: rx\nstate_dir: state\ninputs: {p: {pattern: 64x48p25}}\n"


@pytest.fixture(autouse=True)
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    Path("box.yaml").write_text(BOX)


@pytest.mark.parametrize(
    ("words", "code", "cause"),
    [
        ("status --json -c box.yaml >&-", 3, "cannot write to standard output: it is closed"),
        ("status --json -c box.yaml >/dev/full", 3, "standard output: No space left on device"),
        ("status -c box.yaml 2>/dev/full", 3, ""),
        ("status -c box.yaml >&- 2>&-", 3, ""),
        ("events --csv -c box.yaml >&-", 1, "cannot write to standard output: it is closed"),
        ("report -o - -c box.yaml >/dev/full", 1, "standard output: No space left on device"),
        ("shift - out.y4m <&-", 2, "standard input"),
    ],
)
def test_a_stream_that_cannot_be_used(words, code, cause):
    command = ["sh", "-c", f'"$@" {words}', "sh", *VIDWATCH]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, cause in done.stderr) == (code, True), done.stderr
    assert all(line.startswith("vidwatch: ") for line in done.stderr.splitlines())
    assert "Error" not in done.stderr


@pytest.mark.parametrize(
    "words",
    [
        "check -c loop",
        "init -c loop/box.yaml",
        "report -c box.yaml -o loop",
        "report -c box.yaml -o loop/a.html",
        "still -c box.yaml -o loop/a.png",
        "shift loop out.y4m",
        "train loop/t.json --clips a.y4m",
        "pair a b --table loop",
        *(f"{name} -c looped.yaml" for name in ("events", "report", "keygen", "status", "ack")),
    ],
)
def test_a_loop_of_links(capsys, words):
    Path("loop").symlink_to("loop")
    Path("looped.yaml").write_text(BOX.replace("state\n", "loop\n"))
    assert main(words.split()) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert "loop" in line and "Err" not in line


def test_check_refuses_a_url_for_a_file_and_the_boxs_own_key_for_a_peers(capsys):
    peers = f"listen: 7240\npeers:\n  tx: {{key: '{own_keys(Path('state')).public}'}}"
    Path("box.yaml").write_text(
        BOX.replace("pattern: 64x48p25", "file: 'udp://[::1]:5000'") + peers
    )
    assert main(["check", "-c", "box.yaml"]) == 2
    said = capsys.readouterr().err
    assert "box.yaml:3: inputs.p.file: found a udp:// URL" in said
    assert "box.yaml:6: peers.tx.key: this box's own key" in said


def test_a_line_break_in_a_path_starts_no_line(capsys):
    Path("box.yaml").write_text(BOX.replace("pattern: 64x48p25", 'file: "a\\nb"'))
    assert main(["check", "-c", "box.yaml"]) == 0
    assert main(["still", "-c", "box.yaml", "--wait", "0.01"]) == 1
    log_handler().handle(logging.makeLogRecord({"msg": "%s", "args": ("a\nb",)}))
    printed = capsys.readouterr()
    assert "a?b" in printed.out
    error, logged = printed.err.splitlines()
    assert error.startswith("vidwatch: no picture") and logged.endswith("a?b")
