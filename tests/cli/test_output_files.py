"""No command overwrites what it or a box depends on, or leaves part of a file under its name."""

import io
import os
import signal
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.alarms import fault
from tests.support.boxes import VIDWATCH, eventually
from tests.support.history import RecordingRig
from tests.support.pairs import source
from vidwatch.cli.main import main
from vidwatch.cli.output_file import output_file
from vidwatch.daemon.channel.keys import own_keys
from vidwatch_drivers.video.writer import VideoWriter

BOX = "name: rx\nstate_dir: state\ninputs: {p: {file: a.y4m}, q: {pattern: 64x48p25}}\n"


def clip(frames=3):
    with VideoWriter(data := io.BytesIO(), source(frames)[0].format) as writer:
        for frame in source(frames):
            writer.write(frame)
    return data.getvalue()


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture(autouse=True)
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("site.conf").write_text(BOX)
    Path("box.yaml").write_text(BOX)
    Path("a.y4m").write_bytes(clip())


@pytest.mark.parametrize("by", ["itself", "detour", "symlink", "hard link"])
@pytest.mark.parametrize("target", ["site.conf", "a.y4m", "state/box.key", "state/history.sqlite3"])
def test_a_report_or_still_replaces_nothing_of_the_box(capsys, target, by):
    own_keys(Path("state"))
    Path("state/history.sqlite3").touch()
    if "link" in by:
        (os.symlink if by == "symlink" else os.link)(target, "out.png")
    output = {"itself": target, "detour": f"state/../{target}"}.get(by, "out.png")
    before = contents()
    for command in (["report"], ["still", "p"]):
        assert main([*command, "-c", "site.conf", "-o", output]) == 2
    assert "name another file" in capsys.readouterr().err
    assert contents() == before


def test_a_command_that_is_told_of_no_box_still_spares_its_files(capsys):
    own_keys(Path("state"))
    RecordingRig(Path("state"), latch=True).play(6, fault("freeze", "link", 1, 3)).stop()
    before = contents()
    for kept in ["box.yaml", *filter(Path.is_file, Path("state").rglob("*"))]:
        assert main(["train", str(kept), "--clips", "a.y4m"]) == 2
        assert "name another file" in capsys.readouterr().err
    assert contents() == before


@pytest.mark.parametrize("words", ["shift - a.y4m < a.y4m", "shift a.y4m - >> a.y4m"])
def test_an_input_is_known_behind_a_redirection(words):
    done = subprocess.run(["sh", "-c", f'"$@" {words}', "sh", *VIDWATCH], capture_output=True)
    assert (done.returncode, b"is also an input" in done.stderr) == (2, True)
    assert Path("a.y4m").read_bytes() == clip()


@pytest.mark.parametrize("output", ["site.conf", "a.y4m", "state/box.key", "link"])
def test_a_pair_may_not_record_over_the_boxs_files(capsys, output):
    Path("link").symlink_to("a.y4m")
    Path("site.conf").write_text(f"{BOX}pairs: {{f: {{a: p, b: q, output: {{file: {output}}}}}}}")
    assert main(["check", "-c", "site.conf"]) == 2
    assert "site.conf:4: pairs.f.output.file: " in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "number"),
    [("out.y4m", signal.SIGINT), ("out.mkv", signal.SIGTERM), ("out.ts", signal.SIGHUP)],
)
def test_a_stopped_command_leaves_the_file_that_was_there(name, number):
    Path(name).write_text("yesterday")
    before = contents()
    heed = lambda: signal.signal(number, signal.SIG_DFL)  # noqa: E731 - in spite of nohup or &
    command = [*VIDWATCH, "shift", "-", name]
    with subprocess.Popen(command, stdin=subprocess.PIPE, preexec_fn=heed) as process:
        process.stdin.write(clip())
        process.stdin.flush()
        eventually(lambda: list(Path().glob("*.partial")))
        process.send_signal(number)
        assert process.wait(60) == 128 + number
    assert contents() == before


def test_a_stop_that_a_library_swallows_still_counts(request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    with pytest.raises(KeyboardInterrupt), output_file("out"), pytest.raises(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)
    assert not Path("out").exists()


@pytest.mark.parametrize(
    "words",
    ["report -c box.yaml", "still q -c box.yaml", "init -c new.yaml", "shift a.y4m b.mp4"],
)
def test_a_full_disk_leaves_no_file(words):
    assert main(["still", "q", "-c", "box.yaml"]) == 0  # numba's cache needs the disk too
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (200, 200))"
    before = contents()
    command = [sys.executable, "-Bc", f"{limit}; import vidwatch.__main__", *words.split()]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr.endswith("File too large\n")) == (2, True), done.stderr
    assert contents() == before


def test_an_output_keeps_its_link_and_its_mode():
    Path("old.html").touch(0o640)
    Path("latest.html").symlink_to("old.html")
    assert main(["report", "-c", "box.yaml", "-o", "latest.html"]) == 0
    assert Path("latest.html").is_symlink() and "</html>" in Path("old.html").read_text()
    assert stat.S_IMODE(Path("old.html").stat().st_mode) == 0o640
