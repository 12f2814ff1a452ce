import json
import os
import threading
from itertools import islice

import numpy as np
import pytest

from tests.support.packet_loss import lose_packets
from tests.support.pairs import black, coded, psnr, same, sound_legs, source, spoilt, written
from tests.support.pictures import noisy, resized
from tests.support.shared import shared
from vidwatch.cli.main import main
from vidwatch_drivers.video.reader import VideoFile


@pytest.fixture(autouse=True)
def in_its_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def pair(capsys, *words):
    capsys.readouterr()
    assert main(["pair", *words, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def read(path, count=None):
    with VideoFile(path) as video:
        return list(islice(video, count))


def test_pair_reports_in_the_frames_of_a_and_writes_one_for_each(capsys):
    a, b = sound_legs()
    paths = written("a.y4m", a[5:]), written("b.y4m", spoilt(b, 35, 49, black))
    result = pair(capsys, *paths, "--codec", "mpeg2", "--output", "out.y4m")
    assert (result["frames"], result["delay_frames"]) == (75, 5)
    assert result["failures"] == [{"leg": "b", "first_frame": 30, "last_frame": 44}]
    assert result["psnr_db"] == pytest.approx(psnr(a, source()), abs=1.5)
    assert psnr(read("out.y4m"), source()[5:]) > psnr(a[5:], source()[5:])
    assert main(["pair", *paths]) == 0
    assert "leg B, frames 30 to 44" in capsys.readouterr().out


def test_identical_legs_give_an_unknown_quality_and_pass_unchanged(capsys):
    path = written("a.y4m", source(20))
    result = pair(capsys, path, path, "--output", "out.y4m")
    assert [result[key] for key in ("delay_frames", "psnr_db", "snr_db")] == [0, None, None]
    assert all(map(same, read("out.y4m"), source(20)))


def test_a_leg_may_come_through_a_pipe(capsys):
    a, b = sound_legs()
    os.mkfifo("b")
    writer = threading.Thread(target=written, args=("b", spoilt(b, 12, 24, black)[8:]), daemon=True)
    writer.start()
    result = pair(capsys, written("a.y4m", a), "b")
    writer.join()
    assert result["delay_frames"] == -8
    assert result["failures"] == [{"leg": "b", "first_frame": 12, "last_frame": 24}]


def test_pair_undoes_what_shift_does(capsys):
    path = written("a.y4m", source(12))
    assert main(["shift", path, "b.y4m", "--by", "4,2"]) == 0
    assert np.array_equal(read("b.y4m")[3].luma, np.roll(source(12)[3].luma, (2, 4), (0, 1)))
    assert pair(capsys, path, "b.y4m", "--shift-b", "4,2", "--output", "out.y4m")["failures"] == []
    assert all(map(same, read("out.y4m"), source(12)))


def test_legs_that_never_match_get_a_hint_and_no_clean_bill(capsys):
    assert main(["pair", written("a.y4m", source(12)), written("b.y4m", source()[60:72])]) == 0
    printed = capsys.readouterr().out
    assert "check --max-delay and --shift-b" in printed
    assert "No failures." not in printed


def test_a_table_trained_on_a_sites_legs_measures_them(capsys):
    random = np.random.default_rng(0)
    a, b = ([noisy(frame, 3, random) for frame in source(30)] for _ in range(2))
    paths = written("s.y4m", source(30)[2:]), written("a.y4m", a[5:]), written("b.y4m", b)
    assert main(["train", "site.json", "--legs", *paths]) == 0
    result = pair(capsys, *paths[1:], "--table", "site.json")
    assert result["psnr_db"] == pytest.approx(psnr(a, source(30)), abs=0.1)


def test_a_table_can_be_trained_with_the_built_in_coders(capsys):
    options = ["--codec", "mpeg2", "--shift-b", "4,0"]
    assert main(["train", "t.json", *options, "--clips", written("s.y4m", source(12))]) == 0
    sent = source()[40:60]
    a, b = coded(sent, quality=6), coded(sent, quality=6, shift=(4, 0))
    result = pair(capsys, written("a.y4m", a), written("b.y4m", b), *options, "--table", "t.json")
    assert result["psnr_db"] == pytest.approx(psnr(a, sent), abs=1)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("pair a.y4m missing.y4m", "missing.y4m: No such file"),
        ("pair a.y4m small.y4m", "one size and frame rate"),
        ("pair a.y4m a.y4m --output ./a.y4m", "is also an input"),
        ("pair a.y4m a.y4m --table a.y4m", "a.y4m: is not a table"),
        ("pair a.y4m a.y4m --table .", "is not a file"),
        ("shift a.y4m a.y4m", "is also an input"),
        ("train t.json", "nothing to train on"),
        ("train t.json --legs a.y4m a.y4m a.y4m", "a table needs"),
        ("train no/t.json --clips a.y4m", "folder"),
    ],
)
def test_bad_input_is_named_and_nothing_is_lost(capsys, words, message):
    written("a.y4m", source(12))
    written("small.y4m", [resized(source(12)[0], 64, 48)])
    assert main(words.split()) == 2
    assert message in capsys.readouterr().err
    assert len(read("a.y4m")) == 12


@pytest.mark.parametrize("option", ["--shift-b=4", "--shift-b=4,999", "--max-delay=nan"])
def test_a_bad_option_says_what_to_write(capsys, option):
    with pytest.raises(SystemExit, match="2"):
        main(["pair", "a", "b", option])
    assert "expected" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["420jpeg-odd", "mono-odd", "422p12", "444-logo", "420jpeg-tiny"])
def test_any_layout_comes_out_as_it_went_in(capsys, name):
    path = str(shared(f"y4m/{name}.y4m"))
    assert pair(capsys, path, path, "--output", "out.y4m")["failures"] == []
    assert [f.format for f in read("out.y4m")] == [f.format for f in read(path)]
    assert all(map(same, read("out.y4m"), read(path)))


@pytest.mark.slow
def test_real_footage_with_lost_packets(capsys):
    sent = read(shared("footage/runners.mp4"), 60)
    a, b = coded(sent, "h264", damage=lose_packets([24], 0.1)), coded(sent, "h264", gop=15)
    result = pair(capsys, written("a.y4m", a), written("b.y4m", b))
    assert result["failures"] == [{"leg": "a", "first_frame": 24, "last_frame": 35}]
