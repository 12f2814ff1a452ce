from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image

from tests.support.alarms import NOON, fault
from tests.support.history import BLACK, GREY, RecordingRig, seconds_after
from vidwatch.daemon.evidence import keeper
from vidwatch.report.evidence import EvidenceWriter, folder_for, read_evidence
from vidwatch.sound import Sound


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
        rig = RecordingRig(tmp_path, {"evidence_mb": 0.11}, wall=seconds_after(NOON, start_s))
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


def test_clips_give_way_before_stills_and_the_quota_is_never_passed(tmp_path):
    writer, quota = EvidenceWriter(tmp_path), 400_000
    for second in range(20):
        files = {
            "worst.jpg": bytes(12_000),
            "received.mp4": bytes(60_000),
            "transport.ts": bytes(quota),
        }
        writer.save(
            folder_for(tmp_path, "main", "freeze", "link", seconds_after(NOON, second)),
            files,
            quota,
        )
        assert sum(path.stat().st_size for path in tmp_path.glob("evidence/*/*")) <= quota
    has_clip = [(each / "received.mp4").exists() for each in sorted(tmp_path.glob("evidence/*"))]
    assert len(has_clip) > 10 and has_clip == sorted(has_clip) and sum(has_clip) == 3


def test_the_clip_has_the_sound_in_step_and_a_stream_keeps_its_packets(tmp_path):
    rig, script = RecordingRig(tmp_path), fault("picture_loss", "link", 8, 10)
    tone = np.sin(np.arange(3200, dtype=np.float32) * np.pi / 16)[None] / 2
    for step in range(200):
        rig.reels.keep_sound(Sound(tone * (not 80 <= step < 100), 32000, step / 10))
        rig.reels.keep_packets(bytes([step]) * 188, step / 10)
        rig.play(step / 10 + 0.05, script)
    (folder,) = tmp_path.glob("evidence/*")
    with av.open(folder / "received.mp4") as clip:
        quiet = [
            each.time
            for each in clip.decode(audio=0)
            if np.abs(each.to_ndarray()).max() < 0.1 < each.time < 11.9
        ]
    assert (quiet[0], quiet[-1]) == pytest.approx((5, 7), abs=0.1)
    packets = (folder / "transport.ts").read_bytes()[::188]
    assert (packets[0], packets[-1]) == pytest.approx((60, 100), abs=1)


def test_pictures_that_a_busy_box_has_missed_are_owned_up_to(tmp_path, monkeypatch):
    rig, script = RecordingRig(tmp_path), fault("freeze", "link", 6, 8)
    with monkeypatch.context() as busy:
        busy.setattr(rig.keeper, "work", lambda _: None)
        rig.play(35, script)
    rig.play(36, script)
    (folder,) = tmp_path.glob("evidence/*")
    assert "too busy" in read_evidence(folder).lacks[0]


def test_many_lasting_faults_stay_within_the_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(keeper, "HELD_BYTES", 1000)
    RecordingRig(tmp_path).play(30, fault("freeze", "link", 6, 15))
    (folder,) = tmp_path.glob("evidence/*")
    assert "too many faults" in read_evidence(folder).lacks[0] and len(levels(folder)) == 3
