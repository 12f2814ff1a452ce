import errno
import logging
import random
from fractions import Fraction
from itertools import pairwise

import pytest

from tests.support.fake_v4l2 import VIDEO0, FakeKernel, Hdmi, Video
from vidwatch.config.sources import video_mode
from vidwatch.frame import Scan
from vidwatch.ports import NoSignal
from vidwatch_drivers.capture.v4l2 import api
from vidwatch_drivers.capture.v4l2.timing import FrameCounter, RateMeter


def plugged(video, **options):
    kernel = FakeKernel({VIDEO0: video})
    return kernel, kernel.source(**options)


def numbers(source, count):
    return [source.read(10).number for _ in range(count)]


def reason(source, seconds=0.5):
    with pytest.raises(NoSignal) as failure:
        for _ in range(100):
            source.read(seconds)
    return str(failure.value)


def test_frames_carry_the_devices_time_and_closing_leaves_nothing_open():
    kernel, source = plugged(video := Video())
    assert not kernel.opened_s
    frames = [(f.number, f.luma[0, 0], f.time_s) for f in (source.read(1) for _ in range(10))]
    assert frames == [(n, n, pytest.approx(1000 + (n + 1) / 25, abs=1e-5)) for n in range(10)]
    source.close()
    assert not kernel.descriptors and not video.streaming and video.count == 0


def test_a_stall_is_told_retried_with_back_off_logged_briefly_and_recovered(caplog):
    caplog.set_level(logging.INFO)
    kernel, source = plugged(video := Video())
    assert numbers(source, 100) == list(range(100))
    working, video.fill = video.fill, lambda sequence: None
    while len(kernel.opened_s) < 1 + 3:
        started_s, why = kernel.now_s, reason(source)
        assert kernel.now_s - started_s < 0.51
    assert why == "no signal: /dev/video0 sends no frames"
    first, second = (b - a for a, b in pairwise(kernel.opened_s[1:]))
    assert second > first
    video.fill = working
    assert numbers(source, 200) == list(range(100, 300))
    assert [record.levelname for record in caplog.records] == ["WARNING", "INFO"]


def test_a_device_may_come_late_and_be_unplugged():
    kernel = FakeKernel()
    source = kernel.source()
    assert reason(source, 60).startswith("no device")
    assert 30 < len(kernel.opened_s) < 45
    for expected in ([0, 1], [2, 3]):
        kernel.nodes[VIDEO0] = Video()
        assert numbers(source, 2) == expected
        del kernel.nodes[VIDEO0]
        assert reason(source).startswith("no device")
        assert not kernel.descriptors


@pytest.mark.parametrize("call", ["querycap", "s_fmt", "reqbufs", "querybuf", "streamon", "dqbuf"])
def test_a_failure_at_any_step_leaves_nothing_open_and_passes(call):
    kernel, source = plugged(video := Video(failures={call: errno.EIO}))
    assert "Input/output error" in reason(source, 3)
    source.close()
    assert not kernel.descriptors and all(each.closed for each in video.maps.values())
    video.failures.clear()
    assert numbers(source, 2) == [0, 1]


def test_frames_lost_to_a_slow_reader_leave_a_gap():
    kernel, source = plugged(Video())
    source.read(1)
    kernel.sleep(2.01)
    assert numbers(source, 6) == [1, 2, 3, 4, 51, 52]


def test_flagged_and_short_frames_are_skipped_and_counted():
    def spoil(buffer):
        buffer.flags |= api.BUF_FLAG_ERROR * (buffer.sequence == 2)
        buffer.bytesused -= buffer.sequence == 4

    assert numbers(plugged(Video(alter=spoil))[1], 4) == [0, 1, 3, 5]


def test_only_damaged_frames_are_no_signal():
    _, source = plugged(Video(fill=lambda sequence: [b"short"]))
    assert reason(source, 6) == "no signal: /dev/video0 sends only damaged frames"


def test_timecode_is_passed_on():
    def label(buffer):
        buffer.flags |= api.BUF_FLAG_TIMECODE
        buffer.timecode.flags, buffer.timecode.hours, buffer.timecode.frames = 1, 10, 7

    assert plugged(Video(alter=label))[1].read(1).timecode == "10:00:00;07"


@pytest.mark.parametrize(
    ("status", "words"),
    [
        (api.IN_ST_NO_POWER, "no cable"),
        (api.IN_ST_NO_SIGNAL, "no signal"),
        (api.IN_ST_NO_H_LOCK, "unstable signal"),
    ],
)
def test_a_card_that_goes_on_sending_frames_is_asked_about_its_signal(status, words):
    kernel, source = plugged(video := Video())
    numbers(source, 5)
    video.status, lost_s = status, kernel.now_s
    assert reason(source, 0.2).startswith(words)
    assert kernel.now_s - lost_s < 1.5


@pytest.mark.parametrize(
    ("mode", "code", "format"),
    [
        (None, "MJPG", "64x48p60"),
        ("128x96p50", "MJPG", "128x96p50"),
        ("128x96p10", "YUYV", "128x96p10"),
    ],
)
def test_a_grabber_gives_raw_video_only_where_it_keeps_up(mode, code, format):
    video = Video(codes={"MJPG": [60, 50, 25, 10], "YUYV": [10, 5], "H264": [60]})
    source = plugged(video, mode=mode and video_mode(mode))[1]
    video.fill = lambda sequence: None
    reason(source)
    assert (video.code, f"{video.width}x{video.height}p{video.rate}") == (code, format)


@pytest.mark.parametrize(
    ("mode", "granted", "warnings"),
    [
        ("128x96p29.97", "128x96p30", 0),
        ("128x96p50", "128x96p30", 1),
        ("120x90p30", "128x96p30", 1),
    ],
)
def test_a_mode_that_a_grabber_lacks_gets_the_nearest_and_one_warning(
    caplog, mode, granted, warnings
):
    video = Video(codes={"YUYV": [5], "MJPG": [30]}, frame_sizes=[(64, 48), (128, 96)])
    kernel, source = plugged(video, mode=video_mode(mode))
    video.fill = lambda sequence: None
    reason(source, 12)
    assert len(kernel.opened_s) > 1 and (video.code, video.rate) == ("MJPG", 30)
    warning = f"/dev/video0 does not offer the mode {mode}, and gives {granted}"
    assert [each for each in caplog.messages if "offer" in each] == [warning] * warnings


def test_the_size_that_the_driver_grants_is_used():
    _, source = plugged(Video(sizes=[64 * 48 * 2]), mode=video_mode("1920x1080p25"))
    assert str(source.read(1).format) == "64x48p25"


@pytest.mark.parametrize(
    ("video", "options", "words"),
    [
        (Video(caps=0x00800000), {}, "not a video capture device"),
        (Video(forbidden=True), {}, "group video"),
        (Video(codes={"H264": [25]}), {}, "only the pixel formats H264"),
        (Video(codes={"H264": [25]}), {"pixel_format": "H264"}, "H264 cannot be read"),
        (Video(), {"connector": 3}, "no connector 3"),
        (Video(8192, 16), {}, "unsupported mode: the picture is 8192x16"),
        (Video(sizes=[100]), {}, "too small"),
        (Video(failures={"streamon": errno.ENOSPC}), {}, "USB bus has no room"),
    ],
)
def test_each_refusal_names_its_cause(video, options, words):
    kernel, source = plugged(video, **options)
    assert words in reason(source)
    assert not kernel.descriptors


def test_a_connector_is_chosen_and_525_line_analogue_is_bottom_field_first():
    video = Video(inputs=[b"a", b"b"], field=api.FIELD_INTERLACED, standard=0x1000)
    assert plugged(video, connector=1)[1].read(1).format.scan is Scan.BOTTOM_FIRST
    assert video.input == 1


def test_alternate_fields_are_woven_and_a_lost_field_loses_its_frame():
    video = Video(hdmi=Hdmi((64, 48, 25, True), progressive_only=False))
    whole = video.fill
    video.fill = lambda field: None if field in (3, 4) else whole(field)
    _, source = plugged(video)
    for number in (0, 3, 4):
        frame = source.read(1)
        assert (str(frame.format), frame.format.scan) == ("64x48i50", Scan.TOP_FIRST)
        assert frame.number == number
        assert list(frame.luma[:, 0]) == list(frame.cb[:, 0]) == [2 * number, 2 * number + 1] * 24


def test_alternate_fields_may_come_bottom_first_as_from_525_line_sdi():
    def swap(buffer):
        buffer.field = api.FIELD_TOP + api.FIELD_BOTTOM - buffer.field

    video = Video(hdmi=Hdmi((64, 48, 30, True), progressive_only=False), alter=swap)
    frame = plugged(video)[1].read(1)
    assert (frame.format.scan, list(frame.luma[:, 0])) == (Scan.BOTTOM_FIRST, [3, 2] * 24)


@pytest.mark.parametrize(
    ("field", "scan", "rows"),
    [
        (api.FIELD_SEQ_TB, Scan.TOP_FIRST, [1, 2] * 24),
        (api.FIELD_SEQ_BT, Scan.BOTTOM_FIRST, [2, 1] * 24),
        (api.FIELD_INTERLACED, Scan.TOP_FIRST, [1] * 24 + [2] * 24),
        (api.FIELD_INTERLACED_BT, Scan.BOTTOM_FIRST, [1] * 24 + [2] * 24),
    ],
)
def test_field_layouts(field, scan, rows):
    frame = plugged(Video(field=field, fill=lambda _: [b"\1" * 3072 + b"\2" * 3072]))[1].read(1)
    assert (frame.format.scan, list(frame.luma[:, 0])) == (scan, rows)


def rates_seen(claimed, stamps):
    counter, meter, seen = FrameCounter(), RateMeter(Fraction(claimed)), []
    for sequence, stamp_s in enumerate(stamps):
        number = counter.count(sequence, stamp_s, float(meter.rate))
        meter.add(number, stamp_s)
        if seen[-1:] != [meter.rate]:
            seen.append(meter.rate)
    return seen, number


@pytest.mark.parametrize("jitter_s", [0, 0.002, 0.008])
@pytest.mark.parametrize(
    ("claimed", "true"),
    [(60, Fraction(60000, 1001)), (60, 60), (60, 25), (30, Fraction(30000, 1001))],
)
def test_the_true_rate_is_found_once_and_jitter_is_no_loss(claimed, true, jitter_s):
    chance = random.Random(1)
    stamps = [n / float(true) * 1.0001 + chance.uniform(0, jitter_s) for n in range(5000)]
    assert rates_seen(claimed, stamps) == (list(dict.fromkeys([claimed, true])), 4999)


def test_a_clock_that_is_slewed_for_a_while_does_not_move_the_rate():
    stamps = [n / 60 + 1e-3 * min(max(n - 600, 0), 400) / 60 for n in range(3000)]
    assert rates_seen(60, stamps)[0] == [60]


def test_a_frame_dropped_inside_a_grabber_shows_in_the_timestamps():
    assert rates_seen(50, [n / 50 for n in range(1000) if n != 700]) == ([50], 999)


@pytest.mark.parametrize("sequences", [(0, 0, 0), (2**32 - 1, 0, 1), (7, 5_000_000, 3)])
def test_odd_sequence_numbers_make_no_gap(sequences):
    counter = FrameCounter()
    assert [counter.count(each, n / 25, 25) for n, each in enumerate(sequences)] == [0, 1, 2]
