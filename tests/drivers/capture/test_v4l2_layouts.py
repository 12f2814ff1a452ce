import io

import av
import numpy as np
import pytest
from PIL import Image

from tests.support.fake_v4l2 import VIDEO0, FakeKernel, Video
from vidwatch.config.sources import video_mode
from vidwatch.picture.unpack import Unpacker
from vidwatch_drivers.capture.pattern import programme
from vidwatch_drivers.capture.v4l2 import api
from vidwatch_drivers.capture.v4l2.output import V4l2Output

RANDOM = np.random.default_rng(0)


def noise(rows, columns, depth=8):
    return RANDOM.integers(0, 1 << depth, (rows, columns), np.uint8 if depth == 8 else np.uint16)


def mixed(*planes):
    return np.stack(planes, -1).reshape(len(planes[0]), -1)


def packed(order, y, u, v):
    lumas = iter((y[:, ::2], y[:, 1::2]))
    return mixed(*({"U": u, "V": v}[name] if name != "Y" else next(lumas) for name in order))


def captured(code, size, planes, strides, apart=False, **changes):
    """A frame from a device whose rows hold these planes, and noise in their padding."""
    padded = [plane.view(np.uint8) for plane in planes]
    padded = [
        np.hstack([plane, noise(len(plane), stride - plane.shape[1])]).tobytes()
        for plane, stride in zip(padded, strides, strict=True)
    ]
    data = padded if apart else [b"".join(padded)]
    if apart:
        changes |= {"caps": api.CAP_VIDEO_CAPTURE_MPLANE, "offset": 32}
    sizes = [len(each) for each in data]
    video = Video(*size, {code: [25]}, strides=strides, sizes=sizes, fill=lambda _: data, **changes)
    source = FakeKernel({VIDEO0: video}).source()
    source.read(1)
    return source.read(1)  # the second shows that converting in place leaves no trace


LAYOUTS = {  # chroma subsampling, depth, the planes in memory, their strides
    "UYVY": ((1, 2), 8, lambda *p: [packed("UYVY", *p)], [128]),
    "YUYV": ((1, 2), 8, lambda *p: [packed("YUYV", *p)], [96]),
    "YVYU": ((1, 2), 8, lambda *p: [packed("YVYU", *p)], [128]),
    "VYUY": ((1, 2), 8, lambda *p: [packed("VYUY", *p)], [128]),
    "NV12": ((2, 2), 8, lambda y, u, v: [y, mixed(u, v)], [64, 64]),
    "NV21": ((2, 2), 8, lambda y, u, v: [y, mixed(v, u)], [64, 64]),
    "NV16": ((1, 2), 8, lambda y, u, v: [y, mixed(u, v)], [64, 64]),
    "NV24": ((1, 1), 8, lambda y, u, v: [y, mixed(u, v)], [64, 128]),
    "NM12": ((2, 2), 8, lambda y, u, v: [y, mixed(u, v)], [64, 80]),
    "YU12": ((2, 2), 8, lambda y, u, v: [y, u, v], [64, 32, 32]),
    "YV12": ((2, 2), 8, lambda y, u, v: [y, v, u], [64, 32, 32]),
    "422P": ((1, 2), 8, lambda y, u, v: [y, u, v], [64, 32, 32]),
    "YM16": ((1, 2), 8, lambda y, u, v: [y, u, v], [64, 40, 48]),
    "Y210": ((1, 2), 10, lambda *p: [packed("YUYV", *p) << 6], [256]),
    "Y212": ((1, 2), 12, lambda *p: [packed("YUYV", *p) << 4], [256]),
    "P010": ((2, 2), 10, lambda y, u, v: [y << 6, mixed(u, v) << 6], [128, 128]),
    "P210": ((1, 2), 10, lambda y, u, v: [y << 6, mixed(u, v) << 6], [128, 128]),
}


@pytest.mark.parametrize("code", LAYOUTS)
def test_every_sample_comes_out_as_it_went_in(code):
    (down, across), depth, store, strides = LAYOUTS[code]
    planes = [noise(32, 48, depth), *(noise(32 // down, 48 // across, depth) for _ in "uv")]
    frame = captured(code, (48, 32), store(*planes), strides, apart=code[1] == "M")
    assert (frame.format.depth, frame.format.full_range) == (depth, frame.cb is None)
    np.testing.assert_equal([frame.luma, frame.cb, frame.cr], planes)


def test_padded_rows_give_the_features_of_the_unpadded_frame():
    rows = [packed("UYVY", noise(480, 848), noise(480, 424), noise(480, 424))]
    frames = (captured("UYVY", (848, 480), rows, [stride]) for stride in (1696, 1728))
    plain, padded = (Unpacker(frame.format).unpack(frame) for frame in frames)
    np.testing.assert_equal(padded.luma, rows[0][:, 1::2])
    np.testing.assert_equal(
        (padded.cells.sums, padded.cells.squares), (plain.cells.sums, plain.cells.squares)
    )


@pytest.mark.parametrize("width", [48, 50, 1280])
def test_v210_as_ffmpeg_packs_it(width):
    planes = [noise(16, columns, 10).clip(4, 1019) for columns in (width, width // 2, width // 2)]
    picture = av.VideoFrame(width, 16, "yuv422p10le")
    for target, plane in zip(picture.planes, planes, strict=True):
        np.frombuffer(target, np.uint16).reshape(16, -1)[:, : plane.shape[1]] = plane
    encoder = av.CodecContext.create("v210", "w")
    encoder.width, encoder.height, encoder.pix_fmt = width, 16, "yuv422p10le"
    rows = np.frombuffer(bytes((encoder.encode(picture) + encoder.encode())[0]), np.uint8)
    frame = captured("v210", (width, 16), [rows.reshape(16, -1)], [len(rows) // 16])
    np.testing.assert_equal([frame.luma, frame.cb, frame.cr], planes)


@pytest.mark.parametrize(
    ("code", "order", "height", "limited"),
    [
        ("BGR3", "BGR", 16, False),
        ("BGR3", "BGR", 720, True),
        pytest.param("RGB3", "RGB", 720, False, marks=pytest.mark.slow),
        pytest.param("XR24", "BGRX", 16, False, marks=pytest.mark.slow),
        pytest.param("BX24", "XRGB", 16, False, marks=pytest.mark.slow),
    ],
)
def test_rgb_equals_the_plain_formula(code, order, height, limited):
    colours = {name: noise(height, 37) for name in order}
    rows = mixed(*colours.values())
    frame = captured(code, (37, height), [rows], [160], quantization=2 * limited)
    r, g, b = ((colours[c] - 16.0) / 219 if limited else colours[c] / 255 for c in "RGB")
    kr, kb = (0.299, 0.114) if height <= 576 else (0.2126, 0.0722)
    y = kr * r + (1 - kr - kb) * g + kb * b
    plain = 16 + 219 * y, 128 + 112 * (b - y) / (1 - kb), 128 + 112 * (r - y) / (1 - kr)
    assert np.abs(np.clip(plain, 0, 255) - [frame.luma, frame.cb, frame.cr]).max() < 0.52
    assert not frame.format.full_range


def jpeg(luma):
    stored = io.BytesIO()
    Image.fromarray(luma).convert("RGB").save(stored, "JPEG", quality=98, subsampling="4:2:2")
    return stored.getvalue()


def test_mjpeg_is_decoded_and_bad_frames_are_counted():
    good = jpeg(luma := noise(48, 64))
    holed = good[:1000] + good[2500:]
    sent = [good, good[2:], good[:-9], b"", holed, jpeg(noise(16, 16)), good + bytes(9), good]
    video = Video(codes={"MJPG": [25]}, sizes=[20_000], fill=lambda sequence: [sent[sequence]])
    source = FakeKernel({VIDEO0: video}).source()
    for number in (0, 6):
        frame = source.read(1)
        assert (frame.number, frame.format.full_range, frame.cb.shape) == (number, True, (48, 32))
        assert np.abs(frame.luma.astype(int) - luma).mean() < 1.5


@pytest.mark.parametrize("caps", [api.CAP_VIDEO_OUTPUT, api.CAP_VIDEO_OUTPUT_MPLANE])
def test_an_output_gets_every_frame_and_follows_a_new_format(caps):
    kernel = FakeKernel({VIDEO0: (video := Video(codes={"RGB3": [], "YUYV": []}, caps=caps))})
    output = V4l2Output(VIDEO0, kernel)
    for mode, field in (("64x48p50", api.FIELD_NONE), ("32x32i50", api.FIELD_INTERLACED_TB)):
        for _, frame in zip(range(10), programme(video_mode(mode)), strict=False):
            output.write(frame)
            assert video.sent[-1][0] == field and video.sent[-1][1][::2] == frame.luma.tobytes()
            assert video.sent[-1][1][1::4].startswith(frame.cb[0].tobytes())
    output.close()
    assert len(video.sent) == 20 and not kernel.descriptors


@pytest.mark.parametrize(
    ("video", "words"),
    [
        (None, "no device"),
        (Video(), "not a video output device"),
        (Video(32, 32, caps=api.CAP_VIDEO_OUTPUT, sizes=[2048]), "does not take 64x48p25"),
        (Video(caps=api.CAP_VIDEO_OUTPUT, true_rate=0.01), "takes no more frames"),
    ],
)
def test_a_failing_output_says_why_and_works_later(video, words):
    kernel = FakeKernel({VIDEO0: video})
    output, frame = V4l2Output(VIDEO0, kernel), next(programme(video_mode("64x48p25")))
    with pytest.raises(OSError, match=words):
        for _ in range(5):
            output.write(frame)
    kernel.nodes[VIDEO0] = working = Video(caps=api.CAP_VIDEO_OUTPUT)
    output.write(frame)
    assert len(working.sent) == 1
