import json

import pytest

from tests.support.transport import CODECS, coded, ffmpeg, packets_of, picture_starts, two_services
from vidwatch.cli.main import main
from vidwatch_drivers.video.reader import VideoFile


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    packets = packets_of(coded())
    starts = picture_starts(packets)
    lost = starts[37] + 1
    for name, parts in {
        "sound.ts": packets,
        "other.ts": [coded("mpeg2video")],
        "outage.ts": packets[: starts[36]] + packets[starts[72] :],
        "lossy.ts": packets[:lost] + packets[lost + 1 :],
    }.items():
        (tmp_path / name).write_bytes(b"".join(parts))
    return tmp_path


def result(capsys, *arguments):
    assert main([*arguments, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def spans(report):
    return {each["type"]: (each["first_frame"], each["last_frame"]) for each in report["events"]}


def test_a_sound_stream_has_its_counts_and_no_event(files, capsys):
    report = result(capsys, "analyze", "sound.ts")
    assert (report["events"], report["note"], report["stream"]["service"]) == ([], None, 1)
    assert report["stream"]["kbps"] == pytest.approx(8 * len(coded()) / 4000, rel=0.05)


def test_an_outage_is_an_event_with_its_length(files, capsys):
    outage = result(capsys, "analyze", "outage.ts")["events"][0]
    assert outage == {
        "type": "no_signal",
        "origin": "unknown",
        "first_frame": 36,
        "last_frame": 36,
        "missing_s": 1.44,
    }


def test_a_lost_packet_is_corruption_with_no_reference(files, capsys):
    report = result(capsys, "analyze", "lossy.ts")
    assert spans(report).keys() == {"corruption", "stream_error"}
    assert spans(report)["corruption"] == (37, 47) and report["stream"]["continuity_errors"] == 1


@pytest.mark.parametrize(
    ("source", "received", "origins"),
    [
        ("sound.ts", "outage.ts", ["link"]),
        ("outage.ts", "outage.ts", ["source"]),
        ("outage.ts", "sound.ts", []),
    ],
)
def test_compare_keeps_the_delay_through_an_outage_and_tells_whose_it_is(
    files, capsys, source, received, origins
):
    report = result(capsys, "compare", source, received, "--no-calibration")
    outage = {"type": "no_signal", "first_frame": 36, "last_frame": 36, "missing_s": 1.44}
    events = [each for each in report["events"] if each["type"] != "stream_error"]
    assert events == [outage | {"origin": origin} for origin in origins]
    assert report["psnr_db"] > 60
    assert ("1.44 s are missing from the source" in (report["note"] or "")) == (
        source == "outage.ts"
    )


@pytest.mark.parametrize("command", ["compare", "pair"])
def test_a_change_of_size_is_measured_at_the_first_size_and_told(files, capsys, command):
    later = coded(
        frames=50,
        options="-s 320x192 -ss 2 -output_ts_offset 2 -mpegts_flags initial_discontinuity",
    )
    (files / "resized.ts").write_bytes(coded(frames=50) + later)
    report = result(capsys, command, "other.ts", "resized.ts")
    assert (report["frames"], report.get("events", report.get("failures"))) == (100, [])
    assert "changes to 320x192p25 at frame 50, and is measured as 160x96p25" in report["note"]


@pytest.mark.parametrize("pictures", [0, 2])
def test_compare_charges_lost_packets_to_the_link_and_keeps_the_delay(files, capsys, pictures):
    packets = packets_of(coded())
    starts = picture_starts(packets)
    kept = packets[: starts[37] + 1] + packets[starts[37 + pictures] + 2 :]
    (files / "cut.ts").write_bytes(b"".join(kept))
    report = result(capsys, "compare", "sound.ts", "cut.ts", "--no-calibration")
    found = {(each["type"], each["origin"]) for each in report["events"]}
    assert found == {("stream_error", "link"), ("corruption", "link")}
    assert 36 <= spans(report)["corruption"][0] <= spans(report)["corruption"][1] <= 48


@pytest.mark.parametrize(
    ("legs", "failure", "frames"),
    [
        (("other.ts", "lossy.ts"), {"leg": "b", "first_frame": 37, "last_frame": 47}, 100),
        (("lossy.ts", "sound.ts"), {"leg": "a", "first_frame": 37, "last_frame": 47}, 100),
        (("other.ts", "outage.ts"), {"leg": "b", "first_frame": 36, "last_frame": 71}, 100),
        (
            ("outage.ts", "other.ts"),
            {"leg": "a", "first_frame": 36, "last_frame": 36, "missing_s": 1.44},
            64,
        ),
    ],
)
def test_pair_names_the_leg_that_lost_packets_and_keeps_the_delay(
    files, capsys, legs, failure, frames
):
    report = result(capsys, "pair", *legs, "--max-delay", "0.5", "--output", "out.y4m")
    assert (report["failures"], report["frames"]) == ([failure], frames)
    assert report["delays"] == [{"first_frame": 0, "delay_frames": 0}]
    for kept, sent in zip(VideoFile("out.y4m"), VideoFile("sound.ts"), strict=True):
        assert abs(kept.luma.astype(int) - sent.luma).mean() < 2


@pytest.mark.parametrize("varies", [0, 1])
def test_a_variable_frame_rate_is_compared_as_a_player_shows_it(files, capsys, varies):
    chosen = "select='lt(n,30)+gte(n,70)+not(mod(n,10))'"
    ffmpeg(f"-i sound.ts -vf {chosen} -vsync vfr -c:v ffv1 varies.mkv")
    ffmpeg("-i varies.mkv -vf fps=25 -c:v ffv1 played.mkv")
    paths, frames = ["played.mkv"], [100]
    paths.insert(varies, "varies.mkv")
    frames.insert(varies, 64)
    report = result(capsys, "compare", *paths, "--no-calibration")
    assert not [each for each in report["events"] if each["origin"] != "source"]
    assert report["psnr_db"] > 60 and report["frames"] == frames[1]
    report = result(capsys, "pair", *paths, "--max-delay", "0.5")
    assert (report["failures"], report["frames"], len(report["delays"])) == ([], frames[0], 1)


@pytest.fixture
def wrecked(files):
    """The outage takes a cut and its key frame, so what follows is built on another scene."""
    ffmpeg(f"-i sound.ts -vf negate=enable='gte(n,36)' {CODECS['mpeg2video']} scenes.ts")
    packets = packets_of((files / "scenes.ts").read_bytes())
    starts = picture_starts(packets)
    (files / "wrecked.ts").write_bytes(b"".join(packets[: starts[30]] + packets[starts[49] :]))


def test_a_picture_that_lost_packets_have_wrecked_is_no_other_programme(wrecked, capsys):
    report = result(capsys, "compare", "scenes.ts", "wrecked.ts", "--no-calibration")
    assert spans(report).keys() == {"no_signal", "stream_error", "corruption"}


def test_damage_in_the_source_alone_is_not_charged_to_the_link(wrecked, capsys):
    report = result(capsys, "compare", "wrecked.ts", "scenes.ts", "--no-calibration")
    assert "link" not in {each["origin"] for each in report["events"]}


def test_a_live_stream_is_refused_without_showing_its_passphrase(capsys):
    assert main(["analyze", "srt://127.0.0.1:9000?passphrase=never-to-be-seen"]) == 2
    error = capsys.readouterr().err
    assert "srt:// is a live stream" in error and "never" not in error


def test_a_url_in_place_of_a_device_is_not_quoted_with_its_passphrase(capsys, tmp_path):
    url, picture = "srt://127.0.0.1:9000?passphrase=never-to-be-seen", str(tmp_path / "a.png")
    assert main(["still", "--device", url, "--wait", "0.1", "-o", picture]) == 1
    assert "passphrase=..." in (error := capsys.readouterr().err) and "never" not in error


def test_the_service_is_chosen_or_named(files, capsys):
    (files / "both.ts").write_bytes(two_services())
    taken = "both.ts: service 1 (One) was taken; it has 1 (One), 4101 (Télé)"
    assert result(capsys, "analyze", "both.ts")["note"] == taken
    for service in ("4101", "0x1005", "télé"):
        report = result(capsys, "analyze", "both.ts", "--service", service)
        assert (report["stream"]["service"], report["frames"], report["note"]) == (4101, 50, None)
    report = result(capsys, "compare", "sound.ts", "both.ts", "--service=4101", "--no-calibration")
    assert report["stream"]["service"] == 4101
    for command in (["analyze"], ["compare", "sound.ts"], ["pair", "sound.ts"]):
        assert main([*command, "both.ts", "--service", "7"]) == 2
        assert "both.ts has 1 (One), 4101 (Télé)" in capsys.readouterr().err
