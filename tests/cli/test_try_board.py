import io
import json

import pytest

from tests.support.outputs import fake_gpio_chips
from vidwatch.cli.main import main
from vidwatch.report.hardware import Hardware
from vidwatch.tools.trial import run


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def try_board(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(run, "LEAD_IN_S", 0.5)
    monkeypatch.setattr("vidwatch.cli.try_board.read_hardware", lambda: Hardware(51.0))

    def try_board(text, *options):
        (tmp_path / "box.yaml").write_text(f"name: mast-7\nstate_dir: state\n{text}\n")
        code = main(["try-board", "-c", "box.yaml", "--for", "1", "--hold", "0.01", *options])
        return code, capsys.readouterr()

    return try_board


def checks_in(file):
    checks = json.loads(file.read_text())["checks"]
    return {(check["check"], check["subject"]): check for check in checks}


def test_every_part_is_checked_and_the_result_replaces_the_last(try_board, tmp_path, monkeypatch):
    levels = fake_gpio_chips(monkeypatch, tmp_path, {0: "pinctrl-rp1"})
    monkeypatch.setattr("sys.stdin", Terminal("y\n"))
    (file := tmp_path / "vidwatch-board.json").write_text("an earlier result")
    text = "inputs: {main: {pattern: 256x144p25, audio: true}}\noutputs: [{gpio: 17}]"
    _, printed = try_board(text, "--json")
    result, checks = json.loads(printed.out), checks_in(file)
    assert result == json.loads(file.read_text()) and "mast-7" not in printed.out
    assert result["result_version"] == 1 and result["board"]["cores"]
    parts = ["capture", "rate", "frame_times", "sound", "temperature", "contact", "system"]
    assert [check for check, _ in checks] == parts
    assert checks["capture", "main"]["figures"]["format"] == "256x144p25"
    assert checks["rate", "main"]["figures"]["measured_fps"] == pytest.approx(25, abs=0.01)
    assert checks["frame_times", "main"]["figures"]["capture_ms"] > 0
    assert checks["sound", "main"]["figures"]["rate_hz"] == 48000
    assert checks["temperature", None]["figures"]["highest_c"] == 51
    assert checks["contact", "GPIO 17"]["result"] == "pass" and levels == {(0, 17): [0, 1, 0]}


def test_failures_are_written_too_and_no_changeover_is_moved(try_board, tmp_path, monkeypatch):
    levels = fake_gpio_chips(monkeypatch, tmp_path, {0: "pinctrl-rp1"})
    monkeypatch.setattr(run, "FIRST_FRAME_S", 0.2)
    monkeypatch.setattr("sys.stdin", Terminal("n\n\n"))
    code, printed = try_board(
        "inputs: {x: {device: absent0}, y: {device: absent1}}\npairs: {feed: {a: x, b: y}}\n"
        "outputs: [{gpio: 17, changeover: feed}, {gpio: 22}, {gpio: 23}, {serial: absent}]"
    )
    assert code == 1 and "4 of 14 checks failed" in printed.err
    assert "fail       capture x: no device" in printed.out
    checks = checks_in(tmp_path / "vidwatch-board.json")
    contacts = [check["result"] for (part, _), check in checks.items() if part == "contact"]
    assert contacts == ["unchecked", "fail", "unchecked", "fail"]
    assert (0, 17) not in levels


def test_with_no_file_it_takes_what_is_plugged_in(tmp_path, monkeypatch, capsys):
    for module in ("try_board", "options"):
        monkeypatch.setattr(f"vidwatch.cli.{module}.DEFAULT_FILE", tmp_path / "absent.yaml")
    monkeypatch.setattr("vidwatch.cli.try_board.plugged_in", list)
    assert main(["try-board", "-o", str(tmp_path / "result.json")]) == 1
    assert "fail       capture: No capture device was found" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("output", "words"), [("box.yaml", "name another"), ("no/x", "cannot write")]
)
def test_a_bad_place_for_the_result_is_refused_before_the_trial(try_board, output, words):
    code, printed = try_board("inputs: {main: {pattern: 256x144p25}}", "-o", output)
    assert code == 2 and words in printed.err and "watching" not in printed.err


def test_a_running_box_is_left_alone(try_board, monkeypatch, tmp_path):
    monkeypatch.setattr("vidwatch.cli.try_outputs.ask", lambda *_: {"state": "ok"})
    code, printed = try_board("inputs: {main: {pattern: 256x144p25}}")
    assert code == 1 and "systemctl stop vidwatch" in printed.err
    assert not list(tmp_path.glob("*.json"))


def test_a_result_that_cannot_be_saved_is_still_printed(try_board):
    code, said = try_board("inputs: {main: {pattern: 256x144p25}}", "-o", "/dev/full")
    assert code == 2
    assert "system: " in said.out
    assert "cannot write /dev/full: No space left" in said.err
