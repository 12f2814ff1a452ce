from pathlib import Path

import pytest
from PIL import Image

from tests.support.alarms import NOON, fault
from tests.support.history import BLACK, GREY, RecordingRig, seconds_after
from vidwatch.report.evidence import folder_for, read_evidence


def levels(folder):
    stills = read_evidence(folder).stills
    return {still.moment: Image.open(folder / still.file).getpixel((4, 4))[0] for still in stills}


@pytest.mark.parametrize(
    ("origin", "length_s"), [("link", 0.3), ("link", 14), ("unknown", 12), ("source", 125)]
)
def test_stills_show_before_during_and_after(tmp_path, origin, length_s):
    RecordingRig(tmp_path).play(length_s + 20, fault("picture_loss", origin, 5, 5 + length_s))
    folder = folder_for(tmp_path, "main", "picture_loss", origin, seconds_after(NOON, 5))
    assert levels(folder) == {"before": GREY, "during": BLACK, "after": GREY}
    readings = read_evidence(folder).measurements
    assert (readings[0].offset_s, readings[0].psnr_db) == (-5, 40)
    assert readings[-1].offset_s > length_s + 5 and readings[-1].psnr_db == 40
    assert len(readings) <= 120


def test_evidence_is_saved_while_the_fault_still_lasts(tmp_path):
    RecordingRig(tmp_path).play(8, fault("freeze", "link", 5))
    (folder,) = tmp_path.glob("evidence/*")
    assert levels(folder) == {"before": GREY, "during": BLACK}


def test_no_picture_is_invented_for_a_lost_signal(tmp_path):
    RecordingRig(tmp_path).play(15, fault("no_signal", "unknown", 5, 9))
    (folder,) = tmp_path.glob("evidence/*")
    assert levels(folder) == {"before": GREY, "after": GREY}


def test_warnings_leave_no_evidence(tmp_path):
    RecordingRig(tmp_path).play(15, fault("freeze", "source", 2, 6)).stop()
    assert not (tmp_path / "evidence").exists()


def test_the_oldest_evidence_makes_room_also_after_a_restart(tmp_path):
    for start_s in (0, 100):
        script = [fault("freeze", "link", 8 * n + 1, 8 * n + 2) for n in range(3)]
        rig = RecordingRig(tmp_path, {"evidence_mb": 0.05}, wall=seconds_after(NOON, start_s))
        rig.play(25, *script).stop()
    kept = sorted(path.name[9:15] for path in tmp_path.glob("evidence/*"))
    assert kept == ["120149", "120157"]


def test_a_subject_stays_one_folder_name(tmp_path):
    assert folder_for(tmp_path, "legs/a", "leg_failure", "link", NOON).parent.name == "evidence"


def test_format_1_is_still_read():
    sample = Path(__file__).parents[1] / "fixtures" / "state-v1"
    folder = folder_for(sample, "main", "freeze", "link", seconds_after(NOON, 2))
    assert levels(folder) == {"before": GREY, "during": BLACK, "after": GREY}
    assert [r.offset_s for r in read_evidence(folder).measurements if r.faulty] == [0, 1]
