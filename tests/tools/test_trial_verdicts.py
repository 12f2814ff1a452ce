from dataclasses import replace

import pytest

from vidwatch.config.sources import video_mode
from vidwatch.report.hardware import Hardware
from vidwatch.status import SoundStatus
from vidwatch.tools.trial.facts import read_facts
from vidwatch.tools.trial.record import FrameTiming, TrialRecord
from vidwatch.tools.trial.verdicts import judge_heat, judge_input, judge_system

HEARD = SoundStatus("ok", 48000, "programme", levels_dbfs={"left": -12.0, "right": -14.0})
ONE_DEAD = replace(HEARD, levels_dbfs={"left": -12.0, "right": float("-inf")})


def timings(numbers=range(100), fps=60.0, capture_s=0.001):
    return [FrameTiming(n, 1000 + n / fps, 0.02, capture_s, 0.005, 0.005) for n in numbers]


@pytest.mark.parametrize(
    ("changes", "part", "grade", "words"),
    [
        ({"timings": timings([0, 1, 2, 5, 6, 7])}, "capture", "fail", "2 of 8 were dropped"),
        ({"breaks": 1, "trouble": "no cable"}, "capture", "fail", "stopped: no cable"),
        ({"shortfall": "it gives p30"}, "capture", "warning", "it gives p30"),
        ({"faults": {"picture_loss"}}, "capture", "warning", "with picture_loss"),
        ({"timings": timings(fps=59.94)}, "rate", "warning", "59.940"),
        ({"timings": timings(fps=30)}, "rate", "fail", "30.000"),
        ({"timings": timings(fps=float("inf"))}, "rate", "fail", "do not advance"),
        ({"timings": timings(capture_s=0.012)}, "frame_times", "fail", "17.0 ms of 16.7"),
        ({"shed": {"vqm"}}, "frame_times", "warning", "shedding vqm"),
        ({"locked": False}, "frame_times", "warning", "did not lock"),
        ({"sound": []}, "sound", "unchecked", "no `audio`"),
        ({"sound": [SoundStatus("no such card"), HEARD]}, "sound", "fail", "no such card"),
        ({"sound": [HEARD, replace(HEARD, gaps=2)]}, "sound", "fail", "2 times"),
        ({"sound": [ONE_DEAD]}, "sound", "warning", "silence on right"),
    ],
)
def test_each_trouble_marks_its_own_part_alone(changes, part, grade, words):
    good = TrialRecord(video_mode("1280x720p60"), timings(), locked=True, sound=[HEARD])
    (marked,) = (c for c in judge_input("main", replace(good, **changes)) if c.result != "pass")
    assert (marked.check, marked.result) == (part, grade) and words in marked.detail


@pytest.mark.parametrize(
    ("middle", "grade"),
    [
        (Hardware(), "unchecked"),
        (Hardware(60.0, False, False), "pass"),
        (Hardware(78.0, False, False), "warning"),
        (Hardware(60.0, True, False), "fail"),
        (Hardware(None, None, True), "fail"),
    ],
)
def test_heat_is_judged_by_its_worst_reading(middle, grade):
    assert judge_heat([Hardware(), middle, Hardware()]).result == grade


@pytest.mark.parametrize(
    ("model", "built_s", "tainted", "grade"),
    [
        ("Raspberry Pi 5 Model B Rev 1.0", 1_750_000_000, 1024, "pass"),
        ("Raspberry Pi 5 Model B Rev 1.0", 1_700_000_000, 0, "warning"),
        ("Raspberry Pi 4 Model B Rev 1.5", 1_700_000_000, 0, "pass"),
        ("Raspberry Pi 4 Model B Rev 1.5", 1_750_000_000, 1024 + 128, "fail"),
    ],
)
def test_an_oops_and_an_old_bootloader_are_noticed(tmp_path, model, built_s, tainted, grade):
    for name, content in {
        "device-tree/model": model.encode() + b"\0",
        "device-tree/chosen/bootloader/build-timestamp": built_s.to_bytes(4),
        "sys/kernel/tainted": b"%d\n" % tainted,
    }.items():
        (file := tmp_path / "proc" / name).parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(content)
    facts = read_facts(tmp_path)
    assert facts.model == model and judge_system(facts).result == grade
