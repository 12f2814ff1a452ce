import json

import pytest

from vidwatch.cli import bench
from vidwatch.cli.main import main
from vidwatch.config.sources import video_mode
from vidwatch.tools.bench import Costs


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


def test_no_mode_has_fewer_pixels_a_second_than_the_one_before():
    rates = [each.whole.area * each.fps for each in map(video_mode, bench.MODES)]
    assert rates == sorted(rates)
