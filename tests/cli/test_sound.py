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
    assert "there is no sound track" in report(capsys, "analyze", mute, "--loudness", "a85")["note"]


@pytest.fixture(scope="module")
def sent(tmp_path_factory):
    path = tmp_path_factory.mktemp("sent") / "sent.mov"
    return film(path, music(8), "-c:a", "pcm_s16le")


def test_compare_gives_lip_sync_gain_and_the_links_events(sent, tmp_path, capsys):
    """The link starts 1 s into the source, and makes its sound 33 ms late."""
    picture = "trim=1,setpts=PTS-STARTPTS"
    sound = (
        "atrim=0.967,asetpts=PTS-STARTPTS,volume=-3dB,aeval='val(ch)*not(between(t,4,5))':c=same"
    )
    words = "-vf", picture, "-af", sound, "-c:v", "mpeg2video", "-q:v", 3, "-c:a", "aac"
    ffmpeg("-i", sent, *words, received := tmp_path / "received.ts")
    found = report(capsys, "compare", sent, received)
    assert found["events"] == []
    assert spans(found["audio"]) == [("silence", "link", 4, 5, "all channels")]
    assert found["audio"]["lip_sync_ms"] == pytest.approx(-33, abs=1)
    assert found["audio"]["gain_db"] == pytest.approx(-3, abs=0.3)


def test_compare_has_no_audio_unless_both_files_have(sent, tmp_path, capsys):
    ffmpeg("-i", sent, "-t", 1, "-c", "copy", "-an", mute := tmp_path / "mute.mov")
    found = report(capsys, "compare", sent, mute, "--no-calibration")
    assert found["audio"] is None and "mute.mov: its sound is not read" in found["note"]


def test_compare_can_take_another_track_or_other_channels_of_the_source(sent, tmp_path, capsys):
    words = "-t", 3, "-map", 0, "-map", "0:a", "-c:v", "copy", "-filter:a:0", "volume=0"
    ffmpeg("-i", sent, *words, "-filter:a:1", "pan=stereo|c0=c1|c1=c0", two := tmp_path / "two.mkv")
    words = "compare", sent, two, "--no-calibration", "--track", 2, "--source-track"
    found = report(capsys, *words, 1, "--source-channels", "2,1")["audio"]
    assert found["events"] == [] and found["gain_db"] == pytest.approx(0, abs=0.5)
    assert main([*map(str, words), "0"]) == 2
    assert "--source-track: expected" in capsys.readouterr().err
