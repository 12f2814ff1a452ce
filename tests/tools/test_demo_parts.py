import io
import itertools
import os
from contextlib import closing
from fractions import Fraction

import numpy as np
import pytest

from vidwatch.frame import VideoFormat
from vidwatch.tools.demo import footage
from vidwatch.tools.demo.narrator import Narrator
from vidwatch.tools.demo.player import DELAYS, Player
from vidwatch.tools.demo.script import CALM, FAULTS
from vidwatch_drivers.capture.pattern import programme
from vidwatch_drivers.sound.pattern import tune
from vidwatch_drivers.sound.tap import SoundTap
from vidwatch_drivers.video.reader import VideoFile
from vidwatch_drivers.video.writer import VideoWriter


@pytest.mark.parametrize(
    ("format", "played", "loop"),
    [
        (VideoFormat(1280, 720, Fraction(50), depth=10), "scaled down to 512x288p25", 2),
        (VideoFormat(65, 49, Fraction(24)), "played as 65x49p25", 4),
    ],
)
def test_a_file_is_made_playable_and_looped(tmp_path, format, played, loop):
    originals = list(itertools.islice(programme(format), 4))
    with VideoWriter(tmp_path / "clip.y4m", format) as writer:
        for frame in originals:
            writer.write(frame)
    with VideoFile(tmp_path / "clip.y4m") as video:
        clip = footage.looped(video)
    frames = list(itertools.islice(clip.frames, loop + 1))
    assert played in clip.description
    assert frames[loop] is frames[0]
    level = originals[0].luma.mean() / 2 ** (format.depth - 8)
    assert frames[0].luma.mean() == pytest.approx(level, abs=1)


def test_the_summary_owns_up_to_missed_and_misnamed_faults():
    narrator = Narrator(output := io.StringIO())
    narrator.scene(FAULTS[0], 10)
    narrator.serial("2027-01-05T12:00:03.120Z mast RAISE main freeze link", 10.3)
    narrator.scene(CALM, 11)
    narrator.scene(FAULTS[1], 14)
    narrator.serial("2027-01-05T12:00:07.120Z mast RAISE main mismatch link", 14.3)
    narrator.scene(CALM, 15)
    narrator.scene(FAULTS[2], 18)  # cut short by --for
    narrator.sum_up()
    assert "alarm after 0.30 s" in output.getvalue()
    assert "no picture_loss; also main mismatch" in output.getvalue()
    assert "The mast named 1 of 2 faults, and raised 1 other alarm." in output.getvalue()


def test_the_summary_counts_alarms_from_before_the_first_fault():
    narrator = Narrator(output := io.StringIO())
    for said in ("RAISE studio peer_lost", "CLEAR studio peer_lost", "RAISE feed/a leg_failure"):
        narrator.serial_while_starting(f"2027-01-05T12:00:00.120Z mast {said} unknown")
    narrator.start_clock(0)
    assert "The alarm feed/a leg_failure was raised during the start." in output.getvalue()
    narrator.serial("2027-01-05T12:00:01.120Z mast RAISE main corruption link", 1)
    narrator.scene(FAULTS[0], 10)
    narrator.serial("2027-01-05T12:00:03.120Z mast RAISE main freeze link", 10.3)
    narrator.sum_up()
    assert "it raised feed/a leg_failure, main corruption." in output.getvalue()
    assert "The mast named 1 of 1 faults, and raised 2 other alarms." in output.getvalue()


def test_the_player_sends_sound_in_step_with_its_picture(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    pipes = dict.fromkeys(DELAYS, tmp_path / "unplugged") | {"received": pipe}
    small, heard = VideoFormat(64, 48, Fraction(25)), []
    clip = footage.Footage(small, programme(small), "")
    with (
        closing(Player(clip, pipes, repeat=False)),
        VideoFile(pipe, sound=(tap := SoundTap(heard.append))) as video,
    ):
        for frame in itertools.islice(video, 5):
            tap.show(frame, frame.time_s)
    assert (video.format, heard[0].time_s) == (small, 0)
    assert np.array_equal(heard[0].samples, next(tune()).samples)
