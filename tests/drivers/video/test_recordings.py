"""Recordings as they really are: read by their timestamps and flags, with their damage marked."""

import itertools
import re
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest

from tests.support.shared import shared
from tests.support.transport import (
    CODECS,
    PICTURE,
    VIDEO_PID,
    coded,
    ffmpeg,
    packets_of,
    picture_starts,
    pid_of,
    with_bits,
    with_sound,
)
from vidwatch.errors import InputError
from vidwatch.frame import Scan
from vidwatch_drivers.video.reader import VideoFile


@pytest.fixture
def read(tmp_path):
    def frames_and_findings(*parts):
        (path := tmp_path / "recording").write_bytes(b"".join(parts))
        with VideoFile(path) as video:
            return list(video), video.findings

    return frames_and_findings


def marked(frames, mark):
    return [frame.number for frame in frames if getattr(frame, mark)]


def lumas(frames):
    return np.array([frame.luma for frame in frames], int)


def as_ffmpeg_shows(path, frames, options=""):
    raw = np.frombuffer(ffmpeg("-i", path, *options.split(), "-f", "rawvideo", "-"), np.uint8)
    height, width = frames[0].luma.shape
    return raw.reshape(-1, height * 3 // 2, width)[:, :height]


@pytest.mark.parametrize("codec", CODECS)
def test_a_sound_stream_is_read_as_ffmpeg_reads_it(read, tmp_path, codec):
    frames, findings = read(coded(codec))
    np.testing.assert_equal(lumas(frames), as_ffmpeg_shows(tmp_path / "recording", frames))
    assert not (marked(frames, "damaged") or marked(frames, "discontinuity") or findings.notes)
    assert np.diff([frame.pts_s for frame in frames]) == pytest.approx(0.04)


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("picture", [24, 25, 26, 27, 30])
def test_every_picture_that_a_loss_changes_is_marked_until_the_next_key_frame(read, codec, picture):
    sound, packets = lumas(read(coded(codec))[0]), packets_of(coded(codec))
    del packets[picture_starts(packets)[picture] + 1]
    frames, findings = read(*packets)
    if len(frames) < 100:  # the decoder made nothing of it
        assert findings.losses and findings.notes["refused"] == "1 picture could not be decoded"
        return
    changed = set(np.flatnonzero((lumas(frames) != sound).any(axis=(1, 2))))
    assert changed <= set(marked(frames, "damaged")) <= set(range(picture - 4, 37))
    assert findings.stream.continuity_errors == 1 and len(findings.losses) == 1


def test_damage_to_a_b_picture_goes_no_further(read):
    packets = packets_of(coded("mpeg2video"))
    del packets[picture_starts(packets)[2] + 1]
    assert marked(read(*packets)[0], "damaged") == [1]


def test_the_decoders_own_flag_marks_damage_that_no_counter_shows(read):
    packets = packets_of(coded("mpeg2video"))
    at = picture_starts(packets)[1] + 2
    packets[at] = packets[at][:4] + bytes(184)
    frames, findings = read(*packets)
    assert marked(frames, "damaged") == list(range(3, 12))
    assert (findings.stream.continuity_errors, findings.stream.decoder_errors) == (0, 1)


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("share", [0.13, 0.31, 0.42])
def test_an_excerpt_is_not_damaged_at_its_ends(read, codec, share):
    data = coded(codec)
    frames, findings = read(data[int(share * len(data)) : int((share + 0.5) * len(data))])
    assert len(frames) > 30 and not marked(frames, "damaged") and not findings.losses


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("pictures", [(24, 72), (29, 77)])
def test_an_outage_has_its_length(read, codec, pictures):
    packets = packets_of(coded(codec))
    start, stop = (picture_starts(packets)[each] + 1 for each in pictures)
    frames, _ = read(*packets[:start], *packets[stop:])
    (after,) = marked(frames, "missing_s")
    assert after == pytest.approx(pictures[0], abs=4) and not marked(frames, "discontinuity")
    assert len(frames) + 25 * frames[after].missing_s == pytest.approx(100, abs=5)


@pytest.mark.parametrize(
    ("keep", "missing"),
    [
        ("not(between(n,30,79))", {30: 2.0}),
        ("not(between(n,30,34))", {}),
        ("not(between(n,20,25)+between(n,50,74))", {20: 0.24, 44: 1.0}),
        ("not(mod(n,12))", {}),
        ("lt(n,30)+not(mod(n,10))", {}),
        ("mod(n,5)*not(between(n,30,79))", {}),
    ],
)
def test_a_gap_in_any_container_is_an_outage_unless_the_rate_varies(read, keep, missing):
    chosen = f"select='{keep}'"
    frames, _ = read(ffmpeg(f"{PICTURE} -t 4 -vf {chosen} -vsync vfr -c:v mpeg4 -f matroska -"))
    assert {n: frames[n].missing_s for n in marked(frames, "missing_s")} == pytest.approx(missing)


@pytest.mark.parametrize("codec", CODECS)
def test_a_new_pid_codec_size_and_time_base_are_followed(read, codec):
    other = coded(codec, 30, "-streamid 0:300", "-f lavfi -i testsrc2=128x64:50")
    frames, findings = read(coded(), other)
    assert [str(frame.format) for frame in frames] == ["160x96p25"] * 100 + ["128x64p50"] * 30
    assert marked(frames, "discontinuity") == [100] and "frame 100" in findings.notes["jump"]
    assert not (marked(frames, "damaged") or marked(frames, "missing_s") or findings.losses)


def test_the_wrap_of_the_timestamps_is_no_jump(read):
    frames, findings = read(coded(options=f"-output_ts_offset {2**33 // 90_000 - 3}"))
    assert np.diff([frame.pts_s for frame in frames]) == pytest.approx(0.04)
    assert not findings.notes and not findings.stream.pcr_discontinuity_errors


def test_scrambling_is_told(read):
    packets = packets_of(coded())
    scrambled = [with_bits(p, 3, 0x80) if pid_of(p) == VIDEO_PID else p for p in packets]
    with pytest.raises(InputError, match=r"service 1 .* is scrambled"):
        read(*scrambled)
    cut = picture_starts(packets)[24]
    frames, findings = read(*packets[:cut], *scrambled[cut:])
    assert len(frames) == 24 and "scrambled" in findings.notes["scrambled"]


def test_a_stream_with_another_codec_is_still_read(read):
    frames, findings = read(ffmpeg(f"{PICTURE} -frames:v 10 -c:v mpeg4 -f mpegts -"))
    assert len(frames) == 10 and "not checked" in findings.notes["checks"]


FILM = "-f lavfi -i testsrc2=160x96:24000/1001 -frames:v 48"


def with_pulldown_flags(data):
    data, count = bytearray(data), 0
    for header in re.finditer(b"\0\0\1[\xb3\xb5]", bytes(data)):
        at = header.end()
        if data[at - 1] == 0xB3:
            data[at + 3] = data[at + 3] & 0xF0 | 4  # 29.97 Hz
        elif data[at] >> 4 == 1:
            data[at + 1] &= ~8  # not a progressive sequence
        elif data[at] >> 4 == 8:
            data[at + 3] = data[at + 3] & ~0x82 | (0x82, 0x00, 0x02, 0x80)[count % 4]
            count += 1
    return bytes(data)


@pytest.mark.parametrize("codec", ["mpeg2video", "h264"])
def test_pulldown_flags_give_the_frames_that_a_decoder_puts_out(read, tmp_path, codec):
    film, flagged = tmp_path / "film", tmp_path / "flagged.ts"
    if codec == "h264":
        coder = "-c:v libx264 -bf 0 -x264-params pic-struct=1:fps=30000/1001:force-cfr=1"
        film.write_bytes(ffmpeg(f"{FILM} {coder} -f h264 -"))
        structures = itertools.cycle(b"\x51\x42\x61\x32")  # pic_struct 5, 4, 6 and 3
        timing = re.compile(b"(?s)(?<=\0\0\1\6\1\1).")
        flagged.write_bytes(timing.sub(lambda _: bytes([next(structures)]), film.read_bytes()))
    else:
        film.write_bytes(ffmpeg(f"{FILM} -c:v mpeg2video -q:v 2 -bf 0 -f mpeg2video -"))
        flagged.write_bytes(with_pulldown_flags(film.read_bytes()))
    frames, _ = read(ffmpeg("-fflags +genpts -i", flagged, "-c", "copy", "-f", "mpegts", "-"))
    assert {(f.format.rate, f.format.scan) for f in frames} == {
        (Fraction(30000, 1001), Scan.TOP_FIRST)
    }
    np.testing.assert_equal(lumas(frames), as_ffmpeg_shows(film, frames, "-vf telecine=pattern=32"))
    frames.pop()  # FFmpeg can only guess at the timestamp of the last
    assert np.diff([frame.pts_s for frame in frames]) == pytest.approx(1001 / 30000, abs=1e-4)


@pytest.mark.parametrize(("order", "scan"), [("tff", Scan.TOP_FIRST), ("bff", Scan.BOTTOM_FIRST)])
@pytest.mark.parametrize("container", ["mpegts", "matroska"])
def test_hevc_fields_are_woven(read, tmp_path, order, scan, container):
    ffmpeg(f"{PICTURE} -frames:v 12 -vf setfield={order}", source := tmp_path / "source.y4m")
    coder = f"-c:v libx265 -preset ultrafast -x265-params interlace={order}:lossless=1:log-level=0"
    frames, _ = read(ffmpeg(f"-i {source} -vf separatefields -r 50 {coder} -f {container} -"))
    assert {(frame.format.fps, frame.format.scan) for frame in frames} == {(25, scan)}
    np.testing.assert_equal(lumas(frames), lumas(VideoFile(source)))


@pytest.mark.parametrize(
    "matrix", [(0, 1, -1, 0), (0, -1, 1, 0), (-1, 0, 0, -1), (-1, 0, 0, 1), (0, 1, 1, 0)]
)
def test_a_picture_is_turned_as_a_player_turns_it(read, tmp_path, matrix):
    ffmpeg(f"{PICTURE} -frames:v 3 -c:v libx264", flat := tmp_path / "flat.mp4")
    data = bytearray(flat.read_bytes())
    for place, value in zip((0, 4, 12, 16), matrix, strict=True):
        at = data.index(b"tkhd") + 44 + place
        data[at : at + 4] = (value << 16).to_bytes(4, signed=True)
    frames, _ = read(data)
    assert frames[0].luma.shape == (frames[0].format.height, frames[0].format.width)
    np.testing.assert_equal(lumas(frames), as_ffmpeg_shows(tmp_path / "recording", frames))


def test_real_broadcasts_are_marked_only_where_packets_were_lost():
    damaged = {
        name: len(marked(VideoFile(shared(f"footage/{name}.ts")), "damaged"))
        for name in ("tv-news", "aerial", "tv-damaged")
    }
    assert damaged == {"tv-news": 0, "aerial": 0, "tv-damaged": pytest.approx(140, abs=10)}


def test_sound_is_handed_over_on_the_pictures_clock(tmp_path):
    (path := tmp_path / "recording.ts").write_bytes(with_sound())
    packets = []
    with VideoFile(path, sound=SimpleNamespace(track=0, add_pes=packets.append)) as video:
        frames = list(video)
    assert b"".join(pes.data for pes in packets) == ffmpeg(f"-i {path} -c copy -f mp2 -")
    assert packets[0].pts_s == pytest.approx(frames[0].pts_s, abs=0.02) and len(frames) == 100


def test_a_damaged_size_costs_its_own_pictures_and_is_told(read):
    data = coded("mpeg2video")
    header = [each.end() for each in re.finditer(b"\0\0\1\xb3", data)][3]
    frames, findings = read(data[:header], b"\x0a\x0f\xf0", data[header + 3 :])
    assert len(frames) >= 85 and "the picture is 160x4080" in findings.notes["limits"]


@pytest.mark.parametrize("step", [1, 90_000_000])
def test_timestamps_that_tell_no_rate_leave_the_declared_one(read, step):
    frames, _ = read(coded("mpeg2video", 20, f"-bf 0 -bsf:v setts=ts=N*{step}"))
    assert (len(frames), frames[0].format.rate) == (20, 25)
