import json

import pytest

from vidwatch.cli import bench
from vidwatch.cli.main import main
from vidwatch.config.sources import video_mode
from vidwatch.errors import VidwatchError
from vidwatch.tools.bench import CaptureCost, Costs


def test_a_small_format_is_timed_stage_by_stage(monkeypatch, capsys):
    monkeypatch.setattr(bench, "MODES", ("256x144p25",))
    assert main(["bench", "--json"]) == 0
    costs = json.loads(capsys.readouterr().out)["formats"]["256x144p25"]
    assert costs["stage_ms"].keys() >= {"unpacking", "detectors", "alignment", "psnr", "vqm"}
    assert min(costs["stage_ms"].values()) > 0
    assert costs["background_ms"] > 0
    assert costs["frame_ms"]["correcting"] > costs["frame_ms"]["receiving"]
    assert costs["frame_ms"]["receiving"] == pytest.approx(sum(costs["stage_ms"].values()))
    assert costs["sustains"].keys() == {"sending", "receiving", "correcting"}


def test_a_slow_board_is_told_what_it_sustains_and_spared_the_rest(monkeypatch, capsys):
    def measure(format):
        ms = format.width * format.height / 1e5 + 6
        return Costs(format, {"unpacking": ms}, 1.0, ms, ms / 2)

    monkeypatch.setattr("vidwatch.tools.bench.measure", measure)
    assert main(["bench"]) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert lines[0] == "720x576i50 1280x720p50 1920x1080i50 1920x1080p50"
    assert "receiving yes, 10.15 sheds, 15.22 yes, 26.74 no, 26.74" in lines
    assert "correcting yes, 15.22 no, 22.82 no, 40.10 no, 40.10" in lines
    assert lines[-1].endswith("3840x2160p25.")


def box_with(folder, input):
    (file := folder / "box.yaml").write_text(f"name: rx\nstate_dir: s\ninputs: {{main: {input}}}\n")
    return ["bench", "--capture", "-c", str(file)]


def test_capture_is_timed_in_the_inputs_own_format_and_counts_in_each_role(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr("vidwatch.tools.trial.run.LEAD_IN_S", 0)
    monkeypatch.setattr("vidwatch.tools.bench.CAPTURED_S", 0.3)
    monkeypatch.setattr("vidwatch.tools.bench.measure", lambda f: Costs(f, {"all": 9}, 1, 8, 2))
    assert main([*box_with(tmp_path, "{pattern: 256x144p25}"), "--json"]) == 0
    costs = json.loads(capsys.readouterr().out)["inputs"]["main"]
    assert costs["format"] == "256x144p25" and (ms := costs["capture"]["ms"]) > 0
    assert list(costs["frame_ms"].values()) == pytest.approx([8 + ms, 9 + ms, 11 + ms])


@pytest.mark.parametrize(
    ("ms", "dropped", "verdict"), [(1, 0, "yes, 13"), (5, 0, "sheds, 17"), (1, 3, "no, 13")]
)
def test_slow_or_lossy_capture_changes_the_verdict(
    tmp_path, monkeypatch, capsys, ms, dropped, verdict
):
    capture = CaptureCost(ms, dropped, "8 of the driver's, copied")
    costs = Costs(video_mode("1920x1080p50"), {"all": 12}, 1, 8, 2, capture)
    monkeypatch.setattr("vidwatch.tools.bench.measure_input", lambda *_: costs)
    assert main(box_with(tmp_path, "{hdmi: 0}")) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert f"receiving {verdict}.00" in printed and "ms, with capture" in printed
    assert printed.endswith("The buffers of main: 8 of the driver's, copied.")


def test_an_input_with_no_signal_says_why_it_was_not_timed(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("vidwatch.tools.trial.run.FIRST_FRAME_S", 0.1)
    assert main(box_with(tmp_path, "{device: absent}")) == 1
    assert "input main was not timed: no device" in capsys.readouterr().err


def test_the_other_inputs_are_still_given_when_one_fails(tmp_path, monkeypatch, capsys):
    def measure_input(name, _):
        if name != "b":
            raise VidwatchError(f"input {name} was not timed")
        return Costs(video_mode("1280x720p50"), {"all": 2}, 1, 1, 1, CaptureCost(1, 0, None))

    monkeypatch.setattr("vidwatch.tools.bench.measure_input", measure_input)
    (file := tmp_path / "box.yaml").write_text(
        "name: mast\ninputs: {dead: {hdmi: 0}, b: {hdmi: 1}, gone: {device: /dev/video9}}"
    )
    assert main(["bench", "--capture", "-c", str(file), "--json"]) == 1
    printed = capsys.readouterr()
    assert list(json.loads(printed.out)["inputs"]) == ["b"] and "dead was not" in printed.err
    assert "gone was not" in printed.err


def test_no_mode_has_fewer_pixels_a_second_than_the_one_before():
    rates = [each.whole.area * each.fps for each in map(video_mode, bench.MODES)]
    assert rates == sorted(rates)
