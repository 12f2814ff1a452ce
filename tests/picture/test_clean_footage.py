"""Real programmes, among them the ones that fool whole-picture averages."""

import pytest

from tests.support.shared import shared
from vidwatch.cli.analyze import analyze
from vidwatch.config.detectors import DetectorSettings
from vidwatch_drivers.video.reader import VideoFile

LONE_HOLD_OFF_S = 10


def events_in(name):
    with VideoFile(shared(f"footage/{name}")) as video:
        return analyze(video, DetectorSettings()).events, video.format.fps


@pytest.mark.parametrize(
    "name",
    [
        "runners.mp4",
        "tv-news.ts",
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("screencast.mp4", "motorway.mp4", "lake.mp4")
        ),
    ],
)
def test_a_clean_clip_has_no_events(name):
    assert events_in(name)[0] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sintel.mp4", "room.mp4"])
def test_a_programme_s_own_stills_and_black_would_raise_no_alarm(name):
    events, fps = events_in(name)
    assert len(events) <= 2
    assert sum(e.last_frame - e.first_frame + 1 for e in events) < LONE_HOLD_OFF_S / 2 * fps
