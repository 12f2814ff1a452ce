"""The TC358743 on a Pi 4, and behind the Pi 5's media controller."""

import errno
import shutil
import subprocess
from fractions import Fraction

import pytest

from tests.support.fake_media import pi4, pi5
from vidwatch.ports import NoSignal
from vidwatch_drivers.capture.v4l2.edid import bridge_edid, is_edid
from vidwatch_drivers.capture.v4l2.survey import survey

both_boards = pytest.mark.parametrize("board", [pi4, pi5])


def reason(source):
    with pytest.raises(NoSignal) as failure:
        source.read(0.5)
    return str(failure.value)


@pytest.mark.parametrize(("address", "seed"), [("4-000f", 1), ("11-000f", 2), ("11-000f", 3)])
def test_the_bridge_is_found_whatever_its_name_and_node_numbers(address, seed):
    kernel, _, video = pi5(address, seed)
    assert str(kernel.source(0).read(1).format) == "64x48p50"
    assert video.streaming


@both_boards
def test_the_video_node_may_be_named_instead(board):
    kernel, bridge, video = board()
    path = next(path for path, node in kernel.nodes.items() if node is video)
    assert kernel.source(path).read(1).number == 0
    assert (video.code, bridge.edid) == ("UYVY", bridge_edid(2))


def test_a_missing_bridge_says_what_to_check():
    assert "overlay" in reason(pi5()[0].source(1))


@both_boards
@pytest.mark.parametrize(
    ("mode", "powered", "words"),
    [
        (errno.ENOLINK, False, "no cable"),
        (errno.ENOLINK, True, "no signal"),
        (errno.ENOLCK, True, "unstable signal"),
        (
            (1920, 1080, 25, True),
            True,
            "unsupported mode: 1920x1080i50; this receiver takes no such interlaced",
        ),
        ((3840, 2160, 30, False), True, "unsupported mode: 3840x2160p30"),
    ],
)
def test_a_lost_signal_is_named_at_once_and_followed_back(board, mode, powered, words):
    kernel, bridge, _ = board()
    source = kernel.source(0)
    source.read(1)
    bridge.change(mode)
    bridge.powered = powered
    assert reason(source).startswith(words)
    bridge.change((96, 64, 30, False))
    bridge.powered = True
    frame = source.read(3)
    assert (str(frame.format), frame.number) == ("96x64p30", 1)


@both_boards
def test_a_halted_stream_restarts_even_if_the_same_mode_returns(board):
    kernel, bridge, _ = board()
    source = kernel.source(0)
    source.read(1)
    kernel.sleep(0.05)  # frames from before the halt are waiting
    kernel.poll(dict.fromkeys(kernel.descriptors, 0), 0)
    bridge.change(bridge.mode)
    assert [source.read(0.5).discontinuity for _ in range(3)] == [False, False, True]
    assert kernel.calls.count("streamon") == 2


@both_boards
def test_a_late_event_for_the_signal_that_we_have_costs_no_frame(board):
    kernel, bridge, _ = board()
    source = kernel.source(0)
    source.read(1)
    bridge.events += 1
    assert [source.read(0.1).number for _ in range(100)] == list(range(1, 101))
    assert kernel.calls.count("streamon") == 1 and not bridge.events


@both_boards
def test_a_new_rate_at_the_same_size_is_followed_at_once(board):
    kernel, bridge, _ = board()
    source = kernel.source(0)
    source.read(1)
    bridge.change((64, 48, 25, False))
    assert str(source.read(0.15).format) == "64x48p25"


@pytest.mark.parametrize(
    ("board", "wiring", "stated", "fits", "too_fast", "words"),
    [
        (pi5, {}, None, 50, 60, "3 of 972 Mb/s, and it has 2"),
        (pi5, {"lanes": 2}, 4, 50, 60, "3 of 972 Mb/s, and it has 2"),
        (pi5, {"lanes": 2, "link_hz": 297_000_000}, None, 30, 50, "3 of 594 Mb/s, and it has 2"),
        (pi5, {"lanes": 4}, 2, 60, 120, "5 of 972 Mb/s, and it has 4"),
        (pi4, {"lanes": 4}, 4, 50, 60, "3 of 972 Mb/s, and it has 2"),
    ],
)
def test_a_mode_that_needs_more_lanes_never_reaches_streamon(
    board, wiring, stated, fits, too_fast, words
):
    kernel, bridge, _ = board(**wiring)
    source = kernel.source(0, lanes=stated)
    bridge.mode = (1920, 1080, fits, False)
    assert source.read(1).format.fps == fits
    bridge.change((1920, 1080, too_fast, False))
    why = reason(source)
    assert why.startswith(f"unsupported mode: 1920x1080p{too_fast} needs more CSI-2 lanes")
    assert words in why and survey(kernel)[0].signal == why
    assert kernel.calls.count("streamon") == 1


def test_a_pi_4b_is_not_offered_1080p60_whatever_its_overlay_claims():
    kernel, bridge, _ = pi4(lanes=4)
    kernel.source(0).read(1)
    assert bridge.edid == bridge_edid(2)


@both_boards
def test_5994_is_measured_within_a_second_and_remembered(board):
    kernel, bridge, video = board()
    bridge.mode, video.true_rate = (64, 48, 60, False), 60 / 1.001
    source = kernel.source(0)
    rates = [source.read(1).format.rate for _ in range(300)]
    bridge.change(bridge.mode)
    rates += [source.read(1).format.rate for _ in range(300)]
    assert (rates[0], set(rates[60:])) == (60, {Fraction(60000, 1001)})


@pytest.mark.parametrize("code", [errno.EPIPE, errno.EINVAL])
def test_a_refused_stream_is_called_a_fault_of_the_pipeline(code):
    kernel, _, video = pi5()
    video.failures["streamon"] = code
    assert reason(kernel.source(0)).startswith("the media pipeline")


def test_a_second_user_does_not_touch_a_pipeline_that_is_streaming():
    kernel, _, _ = pi5()
    first = kernel.source(0)
    first.read(1)
    kernel.calls.clear()
    assert "in use" in reason(kernel.source(0))
    assert not {"subdev_s_fmt", "s_dv_timings", "s_edid", "setup_link"} & set(kernel.calls)
    assert first.read(1).number == 1


@pytest.mark.parametrize(
    ("wired", "stated", "lanes"),
    [(None, None, 2), (None, 4, 4), (4, None, 4), (4, 2, 2), (2, 4, 2)],
)
def test_the_edid_follows_the_lanes_and_is_written_only_when_it_differs(wired, stated, lanes):
    kernel, bridge, _ = pi5(lanes=wired)
    bridge.edid = bridge_edid(6 - lanes)
    for _ in range(3):
        source = kernel.source(0, lanes=stated)
        source.read(1)
        source.close()
    assert (bridge.edid, bridge.edid_writes) == (bridge_edid(lanes), 1)


def test_the_owner_may_keep_or_supply_the_edid(tmp_path):
    kernel, bridge, _ = pi4()
    assert "no EDID is loaded" in reason(kernel.source(0, keep_edid=True))
    own = tmp_path / "own.bin"
    assert "cannot be read" in reason(kernel.source(0, edid=own))
    own.write_bytes(bridge_edid(4)[:-1] + b"?")
    assert "not a binary EDID" in reason(kernel.source(0, edid=own))
    own.write_bytes(bridge_edid(4))
    kernel.source(0, edid=own).read(1)
    assert (bridge.edid, bridge.edid_writes) == (bridge_edid(4), 1)


@pytest.mark.parametrize("lanes", [2, 4])
def test_our_edids_offer_1080p60_only_on_four_lanes_and_never_interlace(lanes):
    edid = bridge_edid(lanes)
    assert is_edid(edid) and edid[132] >> 5 == 2
    codes = set(edid[133 : 133 + (edid[132] & 31)])
    assert 31 in codes and (16 in codes) == (lanes == 4) and not codes & {5, 6, 7, 20, 21, 22}


@pytest.mark.skipif(not shutil.which("edid-decode"), reason="needs edid-decode")
@pytest.mark.parametrize("lanes", [2, 4])
def test_our_edids_conform(lanes):
    checked = subprocess.run(["edid-decode", "-c"], input=bridge_edid(lanes), capture_output=True)
    assert b"EDID conformity: PASS" in checked.stdout
