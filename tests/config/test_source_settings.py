from fractions import Fraction

import pytest
from pydantic import ValidationError

from vidwatch.config.sources import SourceSettings, video_mode


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        ("1920x1080p50", 50),
        ("720x576i50", 25),
        ("1920x1080i59.94", Fraction(30000, 1001)),
        ("1920x1080p23.98", Fraction(24000, 1001)),
        ("640x360p12.5", Fraction(25, 2)),
    ],
)
def test_modes_read_as_they_are_shown(text, rate):
    assert (video_mode(text).rate, str(video_mode(text))) == (rate, text)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({}, "exactly one of"),
        ({"hdmi": 0, "file": "a"}, "exactly one of"),
        ({"device": "a", "loop": True}, "loop goes with file"),
        ({"file": "a", "connector": 0}, "connector goes with device"),
        ({"hdmi": 0, "edid": "a", "keep_edid": True}, "not both"),
        ({"pattern": "1080p"}, "such as 1920x1080p50"),
        ({"pattern": "9000x1080p50"}, "the limits are"),
        ({"camera": 0, "mode": "640x480p0"}, "the limits are"),
    ],
)
def test_mistakes_say_what_to_write(settings, words):
    with pytest.raises(ValidationError, match=words):
        SourceSettings(**settings)
