"""Links that carry real programmes, on which an honest coder's error can look like a fault."""

import itertools

import pytest

from tests.support import pictures
from tests.support.faults import Codec, Injection, frames_of
from tests.support.links import compared
from tests.support.shared import shared
from vidwatch_drivers.video.reader import VideoFile

pytestmark = pytest.mark.slow


def excerpt(name, first, size=None):
    with VideoFile(shared(f"footage/{name}")) as video:
        frames = itertools.islice(video, first, first + 150)
        return list(Injection((pictures.resized(f, *size) if size else f for f in frames), []))


def link_events(source, codec):
    events = compared(source, Injection(source, [codec]), calibrate=False).events
    return [event for event in events if event.origin == "link"]


def test_a_coarsely_coded_cut_out_of_black_is_no_corruption():
    assert link_events(excerpt("sintel.mp4", 304), Codec(quality=32, gop=50)) == []


def test_a_faint_grid_on_a_good_picture_is_no_fault():
    source = excerpt("sintel.mp4", 429, (720, 400))
    assert link_events(source, Codec("mpeg2", quality=6, b_frames=2)) == []


def test_damage_that_the_decoder_conceals_is_followed_to_the_next_i_frame():
    source = excerpt("lake.mp4", 0, (720, 576))
    lossy = Codec(quality=26, gop=50, lose=(105,), share=0.2)
    flagged = {number for *_, number in frames_of(link_events(source, lossy))}
    assert len(flagged & set(lossy.visible)) >= 0.9 * len(lossy.visible) > 30
    assert len(flagged - lossy.damage.keys()) <= 2


def test_a_coder_that_lags_a_quiet_source_is_not_held_to_an_older_frame():
    source = excerpt("room.mp4", 845)
    assert link_events(source, Codec("mpeg2", quality=6, b_frames=2)) == []
