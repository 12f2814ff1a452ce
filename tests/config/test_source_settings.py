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
        ({"stream": "http://a:80"}, "such as udp://"),
        ({"stream": "udp://:70000"}, "such as udp://"),
        ({"stream": "udp://192.0.2.7@192.0.2.8:5000"}, "a multicast group"),
        ({"stream": "srt://0.0.0.0:9000"}, "the host to call"),
        ({"stream": "srt://a:9000", "passphrase": "short"}, "10 to 79"),
        ({"stream": "udp://:5000", "passphrase": "long enough"}, "goes with srt"),
        ({"file": "a", "service": 1}, "service goes with stream"),
    ],
)
def test_mistakes_say_what_to_write(settings, words):
    with pytest.raises(ValidationError, match=words):
        SourceSettings(**settings)


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("udp://@:5000", "udp://0.0.0.0:5000"),
        ("udp://@239.1.1.1:5000?pkt_size=1316", "udp://239.1.1.1:5000"),
        ("rtp://232.1.1.1:5000?sources=192.0.2.7", "rtp://192.0.2.7@232.1.1.1:5000"),
        ("udp://[ff35::1]:5000", "udp://[ff35::1]:5000"),
        ("srt://:9000", "srt://0.0.0.0:9000?mode=listener"),
        ("srt://tx.example.net:9000?passphrase=0123456789&streamid=x", "srt://tx.example.net:9000"),
    ],
)
def test_a_stream_is_written_as_for_other_programs_and_shown_without_secrets(text, shown):
    settings = SourceSettings(stream=text)
    assert settings.summary == f"stream {shown}" and "0123456789" not in repr(settings)


@pytest.mark.parametrize(
    ("source", "audio", "words"),
    [
        ({"hdmi": 0}, {"track": 2}, "goes with file or stream"),
        ({"camera": 0}, True, "a camera has no sound"),
        ({"hdmi": 0}, {"channels": [1, 1]}, "names a channel twice"),
        ({"hdmi": 0}, {"loudness": "ebu"}, "expected r128"),
    ],
)
def test_a_wrong_choice_of_sound_is_refused(source, audio, words):
    with pytest.raises(ValueError, match=words):
        SourceSettings(**source, audio=audio)


@pytest.mark.parametrize(
    ("written", "is_on"), [("true", True), ("off", False), (None, False), ({}, True)]
)
def test_sound_is_off_unless_it_is_set(written, is_on):
    assert (SourceSettings(hdmi=0, audio=written).audio is not None) == is_on
