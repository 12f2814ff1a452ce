import os
import threading
from fractions import Fraction
from itertools import islice

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.shared import shared
from tests.support.transport import packets_of
from vidwatch.config.sources import video_mode
from vidwatch.errors import InputError
from vidwatch.frame import Frame, Scan, VideoFormat
from vidwatch_drivers.capture.pattern import programme
from vidwatch_drivers.video.reader import VideoFile
from vidwatch_drivers.video.timecode import Timecode
from vidwatch_drivers.video.writer import VideoWriter

RANDOM = np.random.default_rng(0)


def written(path, mode="64x48p25", count=20):
    format = video_mode(mode) if isinstance(mode, str) else mode
    frames = list(islice(programme(format), count))
    with VideoWriter(path, format) as writer:
        for frame in frames:
            writer.write(frame)
    return frames


def encoded(path, codec, layout, *, rate=25, tick=None, options=None, timecode=None):
    """Ten frames of noise, through PyAV alone. Returns the last one's first plane."""
    with av.open(str(path), "w", options=options) as container:
        stream = container.add_stream(codec, rate, width=64, height=48, pix_fmt=layout)
        if timecode:
            stream.metadata["timecode"] = timecode
        if tick:
            stream.time_base = tick
        for _ in range(10):
            picture = av.VideoFrame(64, 48, layout)
            for plane in picture.planes:
                plane.update(RANDOM.integers(0, 256, plane.buffer_size, np.uint8))
            container.mux(stream.encode(picture))
        container.mux(stream.encode())
    return np.frombuffer(picture.planes[0], np.uint8).reshape(48, -1)


def refusal(path):
    with pytest.raises(InputError) as error, VideoFile(path) as video:
        list(video)
    assert "\n" not in str(error.value)
    return str(error.value)


@pytest.mark.parametrize("chroma", [None, (72, 88), (143, 88), (143, 175)])
@pytest.mark.parametrize(
    ("depth", "full_range", "scan"),
    [(8, False, Scan.PROGRESSIVE), (10, True, Scan.TOP_FIRST), (12, False, Scan.BOTTOM_FIRST)],
)
def test_y4m_is_lossless_and_ffmpeg_agrees(tmp_path, chroma, depth, full_range, scan):
    format = VideoFormat(175, 143, Fraction(30000, 1001), depth, full_range, scan)
    dtype = np.uint8 if depth == 8 else np.uint16
    planes = [s and RANDOM.integers(0, 1 << depth, s, dtype) for s in ((143, 175), chroma, chroma)]
    with VideoWriter(tmp_path / "a.y4m", format) as writer:
        writer.write(Frame(format, *planes, 0, 0))
    (frame,) = video = VideoFile(tmp_path / "a.y4m")
    assert (video.format, video.frame_count) == (format, 1)
    np.testing.assert_equal([frame.luma, frame.cb, frame.cr], planes)
    with av.open(str(tmp_path / "a.y4m")) as container:
        theirs = np.frombuffer(next(container.decode()).planes[0], dtype)
        np.testing.assert_equal(theirs[:175], planes[0][0])


@pytest.mark.parametrize("suffix", [".mp4", ".mkv", ".mov", ".ts", ".nut"])
@pytest.mark.parametrize("scan", Scan)
def test_containers_keep_rate_range_and_scan(tmp_path, suffix, scan):
    format = VideoFormat(64, 48, Fraction(30000, 1001), 8, scan is Scan.TOP_FIRST, scan)
    sent = written(tmp_path / f"a{suffix}", format, 8)
    got = list(VideoFile(tmp_path / f"a{suffix}"))
    assert [(frame.format, frame.number) for frame in got] == [(format, n) for n in range(8)]
    assert np.abs(got[-1].luma.astype(int) - sent[-1].luma).mean() < 3


@pytest.mark.parametrize(
    ("name", "layout", "columns"),
    [
        ("a.nut", "uyvy422", slice(1, None, 2)),
        ("a.avi", "uyvy422", slice(1, None, 2)),
        ("a.mov", "uyvy422", slice(1, None, 2)),
        ("a.nut", "yuyv422", slice(0, None, 2)),
        ("a.nut", "nv12", slice(None)),
        ("a.nut", "yuv410p", slice(None)),
        ("a.nut", "gray", slice(None)),
    ],
)
def test_raw_luma_is_a_view_of_the_files_own_bytes(tmp_path, name, layout, columns):
    stored = encoded(tmp_path / name, "rawvideo", layout)[:, columns]
    *_, last = VideoFile(tmp_path / name)
    np.testing.assert_equal(last.luma, stored)
    assert last.luma.strides[1] == stored.strides[1] and not last.luma.flags.owndata


def test_rgb_becomes_limited_range_luma(tmp_path):
    rgb = encoded(tmp_path / "a.nut", "rawvideo", "rgb24").reshape(48, 64, 3)
    *_, last = VideoFile(tmp_path / "a.nut")
    assert np.abs(16 + rgb @ [0.299, 0.587, 0.114] * 219 / 255 - last.luma).max() < 1


def test_an_avi_with_fine_ticks_has_its_frames_rate(tmp_path):
    encoded(tmp_path / "a.avi", "rawvideo", "uyvy422", rate=50, tick=Fraction(1, 600))
    assert VideoFile(tmp_path / "a.avi").format.rate == 50


def test_timecode_counts_on_from_the_files(tmp_path):
    rate = Fraction(30000, 1001)
    encoded(tmp_path / "a.mov", "mpeg4", "yuv420p", rate=rate, timecode="10:00:59;28")
    labels = [frame.timecode for frame in VideoFile(tmp_path / "a.mov")]
    assert labels[:3] == ["10:00:59;28", "10:00:59;29", "10:01:00;02"]


@pytest.mark.parametrize(
    ("start", "fps", "index", "label"),
    [
        ("00:00:00;00", 30, 17982, "00:10:00;00"),
        ("00:00:00;00", 30, 107892, "01:00:00;00"),
        ("00:00:59;59", 60, 1, "00:01:00;04"),
        ("23:59:59:24", 25, 1, "00:00:00:00"),
        ("nonsense", 25, 0, None),
    ],
)
def test_timecode_arithmetic(start, fps, index, label):
    assert Timecode(start, Fraction(fps)).at(index) == label


@pytest.mark.parametrize("suffix", [".ts", ".y4m"])
def test_the_format_may_change_in_mid_file(tmp_path, suffix):
    parts = [tmp_path / f"{name}{suffix}" for name in "ab"]
    written(parts[0], "64x48p25", 10)
    written(parts[1], "96x64i50", 10)
    (tmp_path / "both").write_bytes(parts[0].read_bytes() + parts[1].read_bytes())
    seen = [(f.number, str(f.format), f.luma.shape) for f in VideoFile(tmp_path / "both")]
    expected = [("64x48p25", (48, 64))] * 10 + [("96x64i50", (64, 96))] * 10
    assert seen == [(number, *rest) for number, rest in enumerate(expected)]


@pytest.mark.parametrize("name", ["pipe:0", "concat:a|b.mkv", "12:30 %d.mkv", "-x é.mkv"])
def test_a_name_is_only_a_path(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    written(name)
    assert list(tmp_path.iterdir()) == [tmp_path / name] and len(list(VideoFile(name))) == 20


def test_a_playlist_is_not_followed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    written("a.ts")
    (tmp_path / "list").write_text("ffconcat version 1.0\nfile a.ts\n")
    assert "not a video file" in refusal("list")


@pytest.mark.parametrize("suffix", [".y4m", ".nut", ".ts", ".mkv"])
def test_a_fifo_reads_as_the_file_does(tmp_path, suffix):
    written(file := tmp_path / f"a{suffix}")
    os.mkfifo(fifo := tmp_path / "fifo")
    threading.Thread(target=fifo.write_bytes, args=[file.read_bytes()], daemon=True).start()
    np.testing.assert_equal([f.luma for f in VideoFile(fifo)], [f.luma for f in VideoFile(file)])


def test_a_pipe_that_ends_inside_a_frame_is_an_error(tmp_path):
    written(file := tmp_path / "a.y4m", count=3)
    os.mkfifo(fifo := tmp_path / "fifo")
    threading.Thread(target=fifo.write_bytes, args=[file.read_bytes()[:-9]], daemon=True).start()
    assert refusal(fifo) == f"{fifo}: is cut off in the middle of frame 2"


@pytest.mark.parametrize(
    ("name", "codec", "options"),
    [
        ("a.mp4", "mpeg4", {}),
        ("a.mp4", "mpeg4", {"movflags": "faststart"}),
        ("a.mp4", "mpeg4", {"movflags": "frag_keyframe+empty_moov"}),
        ("a.mkv", "mpeg4", {}),
        ("a.avi", "mpeg4", {}),
        ("a.nut", "rawvideo", {}),
        ("a.y4m", "rawvideo", {}),
    ],
)
@pytest.mark.parametrize("share", [0.0002, 0.33, 0.9])
def test_a_cut_off_file_is_refused_before_any_frame(tmp_path, name, codec, options, share):
    encoded(path := tmp_path / name, codec, "yuv420p", options=options)
    os.truncate(path, max(20, int(share * path.stat().st_size)))
    with pytest.raises(InputError, match="cut off"):
        VideoFile(path)


def test_a_nut_file_that_is_blank_from_half_way_is_an_error(tmp_path):
    encoded(path := tmp_path / "a.nut", "rawvideo", "rgb48le")
    data = bytearray(path.read_bytes())
    data[len(data) // 2 : -1000] = bytes(len(data) - len(data) // 2 - 1000)
    path.write_bytes(data)
    assert "cut off or damaged at frame" in refusal(path)


def test_a_transport_stream_cut_inside_a_packet_is_read_with_a_warning(tmp_path, caplog):
    written(path := tmp_path / "a.ts")
    os.truncate(path, path.stat().st_size - 1000)
    assert 10 < len(list(VideoFile(path))) < 20
    assert f"{path}: is cut off" in caplog.text


@pytest.mark.parametrize(("before", "after"), [(0, 0), (4, 0), (0, 16)])
@pytest.mark.parametrize("cut", [0, 100])
def test_that_warning_is_about_its_end_alone(tmp_path, caplog, before, after, cut):
    written(path := tmp_path / "a.ts")
    data = b"".join(bytes(before) + each + bytes(after) for each in packets_of(path.read_bytes()))
    path.write_bytes(data[100 : len(data) - cut])
    VideoFile(path).close()
    assert ("is cut off" in caplog.text) == bool(cut)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (None, "No such file"),
        (b"", "is empty"),
        (b"Dear engineer,\n" * 500, "not a video file"),
        (bytes(50_000), "not a video file"),
        (b"YUV4MPEG2 W64 H48 F25:1\n", "no picture"),
        (b"YUV4MPEG2 W64 F25:1\n", "no valid size"),
        (b"YUV4MPEG2 W99999 H99999 F25:1\nFRAME\n", "the limits are"),
        (b"YUV4MPEG2 W64 H48 F25:1 C420p16\n", "16 bits"),
        (b"YUV4MPEG2 W16 H16 F25:1 Cmono\nFRAME\n" + bytes(300), "frame 1 is not where"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files_get_one_line_with_name_and_cause(tmp_path, content, words):
    path = tmp_path / "a.txt"
    if content is not None:
        path.write_bytes(content)
    assert refusal(path).startswith(f"{path}: ") and words in refusal(path)


def test_sound_alone_and_folders_are_refused(tmp_path):
    with av.open(str(tmp_path / "a.mkv"), "w") as container:
        stream = container.add_stream("pcm_s16le", 48000, layout="mono")
        sound = av.AudioFrame.from_ndarray(np.zeros((1, 4800), np.int16), layout="mono")
        sound.sample_rate = 48000
        container.mux(stream.encode(sound))
    assert "no video" in refusal(tmp_path / "a.mkv")
    assert "folder" in refusal(tmp_path)


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    paths = [folder / f"a{suffix}" for suffix in (".y4m", ".mp4", ".mkv", ".nut", ".ts")]
    for path in paths:
        written(path, "32x32p25", 4)
    return paths


@given(which=st.integers(0, 4), at=st.floats(0, 1), junk=st.binary(min_size=1, max_size=20))
def test_damage_gives_sound_frames_or_an_input_error(samples, which, at, junk):
    data = bytearray(samples[which].read_bytes())
    start = int(at**3 * len(data))
    data[start : start + len(junk)] = junk
    (path := samples[0].with_name("damaged")).write_bytes(data)
    try:
        for frame in VideoFile(path):
            assert frame.luma.shape == (frame.format.height, frame.format.width)
    except InputError as error:
        assert str(error).startswith(str(path))


def test_the_writer_refuses_what_it_cannot_store(tmp_path):
    small, large = (next(programme(video_mode(mode))) for mode in ("32x32p25", "64x48p25"))
    for name, words in (("a.txt", "must end in"), ("none/a.y4m", "No such file")):
        with pytest.raises(InputError, match=words):
            VideoWriter(tmp_path / name, small.format)
    with VideoWriter(tmp_path / "a.y4m", small.format) as writer:
        writer.write(small)
        with pytest.raises(InputError, match="changes from 32x32p25 to 64x48p25"):
            writer.write(large)
    assert len(list(VideoFile(tmp_path / "a.y4m"))) == 1


def test_every_test_file_opens():
    paths = [p for name in ("y4m", "footage") for p in shared(name).iterdir() if p.suffix != ".md"]
    formats = {}
    for path in paths:
        with VideoFile(path) as video:
            formats[path.name] = video.format
    assert str(formats["screencast.mp4"]) == "1280x720p30"
    assert formats["lake.mp4"].depth == 10 and formats["mono-odd.y4m"].full_range
    assert formats["tv-news.ts"].scan is formats["tv-damaged.ts"].scan is Scan.TOP_FIRST


def test_damaged_broadcasts_decode_to_their_end():
    for name, count in (("tv-news.ts", 116), ("tv-damaged.ts", 150)):
        assert [f.number for f in VideoFile(shared(f"footage/{name}"))] == list(range(count))


@pytest.mark.parametrize(
    ("name", "peak", "psnr_db"), [("420jpeg", 255, 32.528), ("420p10", 1023, 32.542)]
)
def test_luma_gives_the_published_psnr(name, peak, psnr_db):
    a, b = ([f.luma for f in VideoFile(shared(f"y4m/{name}-{end}.y4m"))] for end in ("ref", "dist"))
    error = np.mean((np.array(a, float) - b) ** 2)
    assert 10 * np.log10(peak**2 / error) == pytest.approx(psnr_db, abs=1e-3)


def test_tags_that_are_not_utf_8_do_not_stop_a_file(tmp_path):
    encoded(path := tmp_path / "a.mkv", "ffv1", "yuv420p", timecode="M?nchen")
    path.write_bytes(path.read_bytes().replace(b"M?nchen", "München".encode("latin-1")))
    with VideoFile(path) as video:
        assert len(list(video)) == 10
