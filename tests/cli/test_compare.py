import json

import pytest

from tests.support.faults import Codec, Delay, Freeze, Injection
from tests.support.links import SMALL, clip
from tests.support.shared import shared
from vidwatch.cli.main import main
from vidwatch_drivers.video.writer import VideoWriter


@pytest.fixture(scope="module")
def videos(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compare")
    received = Injection(clip(250)[:150], [Delay(3), Codec(), Freeze(100, 119)])
    for name, frames in {"source.y4m": clip(250)[:150], "received.y4m": received}.items():
        with VideoWriter(folder / name, SMALL) as writer:
            for frame in frames:
                writer.write(frame)
    return [str(folder / "source.y4m"), str(folder / "received.y4m")]


def result_of(capsys, *arguments):
    assert main(["compare", *map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_json_has_the_documented_shape(videos, capsys):
    result = result_of(capsys, *videos)
    assert result["frames"] == 153
    assert result["events"] == [
        {"type": "freeze", "origin": "link", "first_frame": 100, "last_frame": 119}
    ]
    assert result["calibration"].pop("valid_region").keys() == {"top", "left", "bottom", "right"}
    assert result["calibration"] == {
        **{"delay_frames": 3, "shift_x": 0, "shift_y": 0, "scale_x": 1, "scale_y": 1},
        **{"gain": 1, "offset": 0, "reframed": False},
    }
    assert sum(result["vqm_parameters"].values()) == pytest.approx(result["vqm"], abs=1e-5)


def test_a_person_can_read_it(videos, capsys):
    assert main(["compare", *videos]) == 0
    words = " ".join(capsys.readouterr().out.split())
    assert "Delay 3 frames" in words
    assert "freeze link frames 100 to 119 (4.00 to 4.80 s)" in words


@pytest.mark.parametrize(("pair", "ffmpeg_db"), [("420jpeg", 32.528), ("420p10", 32.542 - 0.0255)])
def test_psnr_of_published_pairs_on_the_8_bit_scale(pair, ffmpeg_db, capsys):
    files = [shared(f"y4m/{pair}-{end}.y4m") for end in ("ref", "dist")]
    result = result_of(capsys, *files, "--no-calibration", "--psnr-block", "8x8")
    assert result["psnr_db"] == pytest.approx(ffmpeg_db, abs=0.25)  # three frames are few


def test_every_kind_of_file_equals_itself(capsys):
    for path in shared("y4m").glob("*.y4m"):
        assert result_of(capsys, path, path)["psnr_db"] == 100, path.name


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--psnr-block", "7x8"], "--psnr-block: found '7x8'"),
        (["--kbps", "nan"], "--kbps: found nan"),
    ],
)
def test_a_bad_option_is_one_line(videos, arguments, cause, capsys):
    assert main(["compare", *videos, *arguments]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


def test_a_missing_file_is_named_before_any_work(videos, capsys):
    assert main(["compare", videos[0], "nowhere.mp4"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "nowhere.mp4" in line


def test_standard_input_cannot_be_both_videos(capsys):
    assert main(["compare", "-", "-", "--no-calibration"]) == 2
    assert "only one of the two" in capsys.readouterr().err


def test_a_boxs_file_gives_the_links_limits(videos, tmp_path, capsys):
    box = tmp_path / "box.yaml"
    box.write_text("""
        name: mast
        inputs:
          studio: {pattern: 64x64p25}
          air: {pattern: 64x64p25, detect: {freeze: {max_repeats: 40}}}
        links:
          main: {from: studio, to: air}
          strict: {from: air, to: studio, quality: {min_psnr_db: 70}}
    """)
    assert main(["compare", *videos, "-c", str(box)]) == 2
    assert "--link; it has main, strict" in capsys.readouterr().err
    for link, has, lacks in (("main", set(), "freeze"), ("strict", {"quality"}, "mismatch")):
        types = {e["type"] for e in result_of(capsys, *videos, "-c", box, "--link", link)["events"]}
        assert has <= types and lacks not in types
