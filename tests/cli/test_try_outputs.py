from tests.support.outputs import FarEnd, fake_gpio_chips, fake_led
from vidwatch.cli.main import main


def box_file(folder, outputs):
    file = folder / "box.yaml"
    file.write_text(
        f"name: rx\nstate_dir: state\ninputs: {{main: {{device: /dev/video0}}}}\n"
        f"outputs: {outputs}\n"
    )
    return str(file)


def test_every_output_is_worked_even_after_one_fails(tmp_path, monkeypatch, capsys):
    levels = fake_gpio_chips(monkeypatch, tmp_path, {0: "pinctrl-rp1"})
    led = fake_led(tmp_path / "ACT")
    with FarEnd(tmp_path / "port") as reader:
        missing = {"serial": str(tmp_path / "absent"), "protocol": "lcus"}
        outputs = [missing, {"gpio": 17}, {"serial": reader.path}, {"led": str(led)}]
        assert main(["try-outputs", "-c", box_file(tmp_path, outputs), "--hold", "0.01"]) == 1
    printed = capsys.readouterr()
    assert "FAILED: no such port" in printed.out.splitlines()[1]  # and no "healthy" before it
    assert "1 of 4 outputs failed" in printed.err
    assert levels == {(0, 17): [0, 1, 0]}
    assert [line[25:] for line in reader.lines] == [
        "rx ALIVE 0",
        "rx RAISE test freeze link",
        "rx CLEAR test freeze link",
    ]
    assert (led / "trigger").read_text() == "none"


def test_a_changeover_goes_to_the_reserve_and_rests_on_the_main_leg(tmp_path, monkeypatch, capsys):
    levels = fake_gpio_chips(monkeypatch, tmp_path, {0: "pinctrl-rp1"})
    (file := tmp_path / "box.yaml").write_text(
        "name: rx\nstate_dir: state\ninputs: {x: {device: /dev/video0}, y: {device: /dev/video2}}\n"
        "pairs: {feed: {a: x, b: y}}\noutputs: [{gpio: 17, changeover: feed}]\n"
    )
    assert main(["try-outputs", "-c", str(file), "--hold", "0.01"]) == 0
    assert "leg b: energised\n  leg a: released" in capsys.readouterr().out
    assert levels == {(0, 17): [0, 1, 0]}


def test_a_running_box_is_left_alone(tmp_path, monkeypatch, capsys):
    levels = fake_gpio_chips(monkeypatch, tmp_path, {0: "pinctrl-rp1"})
    monkeypatch.setattr("vidwatch.cli.try_outputs.ask", lambda *_: {"state": "ok"})
    for command in ("try-outputs", "fail-safe"):
        assert main([command, "-c", box_file(tmp_path, [{"gpio": 17}])]) == 1
        assert "the box is running" in capsys.readouterr().err
    assert levels == {}


def test_fail_safe_reads_the_file_when_run_by_hand(tmp_path, monkeypatch):
    monkeypatch.delenv("RUNTIME_DIRECTORY", raising=False)
    levels = fake_gpio_chips(monkeypatch, tmp_path, {0: "pinctrl-rp1"})
    outputs = [{"gpio": 17}, {"gpio": 22, "active_low": True}]
    assert main(["fail-safe", "-c", box_file(tmp_path, outputs)]) == 0
    assert levels == {(0, 17): [0], (0, 22): [1]}
