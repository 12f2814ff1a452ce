"""The sound of files, as `analyze` and `compare` report it."""

import json

import pytest

from tests.support.sounds import ffmpeg, film, gains, music, spoilt
from vidwatch.cli.main import main


def report(capsys, *arguments):
    assert main([*map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def spans(audio):
    return [
        (e["type"], e["origin"], round(e["start_s"]), round(e["end_s"]), e["detail"])
        for e in audio["events"]
    ]


@pytest.fixture(scope="module")
def one_side_dead(tmp_path_factory):
    samples = spoilt(music(20), 2, 18, gains(0, 1))
    return film(tmp_path_factory.mktemp("sound") / "dead.ts", samples, "-c:a", "mp2")


def test_analyze_gives_loudness_and_the_sounds_own_events(one_side_dead, capsys):
    found = report(capsys, "analyze", one_side_dead)
    assert found["events"] == [] and -28 < found["audio"]["loudness_lufs"] < -24
    assert spans(found["audio"]) == [("silence", "unknown", 2, 18, "left")]


def test_analyze_takes_its_choices_from_flags_or_from_a_box(one_side_dead, tmp_path, capsys):
    (box := tmp_path / "box.yaml").write_text(
        "name: a\ninputs: {in: {hdmi: 0, audio: {channels: 2}}}"
    )
    assert report(capsys, "analyze", one_side_dead, "-c", box)["audio"]["events"] == []
    assert main(["analyze", str(one_side_dead), "--channels", "2", "--loudness", "r128"]) == 0
    assert "LUFS; the limit is -24" in capsys.readouterr().out
    assert main(["analyze", str(one_side_dead), "--channels", "1,x"]) == 2
    assert "--channels: expected up to 8" in capsys.readouterr().err


def test_a_track_that_ends_early_is_a_silence_and_no_track_is_null(one_side_dead, tmp_path, capsys):
    words = "-i", one_side_dead, "-c:v", "copy"
    ffmpeg(*words, "-af", "atrim=0:2", "-c:a", "mp2", short := tmp_path / "short.mkv")
    found = spans(report(capsys, "analyze", short)["audio"])
    assert found == [("silence", "unknown", 2, 20, "all channels")]
    ffmpeg(*words, "-t", 1, "-an", mute := tmp_path / "mute.mkv")
    found = report(capsys, "analyze", mute)
    assert (found["audio"], found["note"]) == (None, None)
