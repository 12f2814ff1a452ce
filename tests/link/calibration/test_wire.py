import contextlib
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.calibration import frames_of
from vidwatch.errors import WireError
from vidwatch.frame import VideoFormat
from vidwatch.link.calibration.sample import box_means
from vidwatch.link.calibration.solve import SampledFrame, calibrate
from vidwatch.link.calibration.wire import CalibrationSampler, decode_sample, default_bytes
from vidwatch.picture.unpack import Unpacker

STORED = (Path(__file__).parents[2] / "fixtures" / "calibration-sample-1.bin").read_bytes
SMALL = VideoFormat(96, 64, Fraction(25))


def pattern(format):
    y, x = np.indices((format.height, format.width))
    return ((x * x // 7 + 3 * y * y + x * y // 5) % 97 + (x + 2 * y) % 128).astype(np.uint8)


def encoded(luma, format, max_bytes=None):
    picture = Unpacker(format).unpack(next(frames_of([luma], format)))
    return CalibrationSampler(format, max_bytes).sample(picture)


def assert_describes(sample, luma):
    layout = sample.layout
    assert (sample.pixels == luma[layout.positions(sample.seed)]).all()
    for side, axes, found in (
        (layout.band, (1, 2, 3), sample.row_profile),
        (layout.band, (0, 1, 3), sample.column_profile),
        (layout.block, (1, 3), sample.block_means),
    ):
        rows, columns = layout.edges(side)
        area = luma[rows[0] : rows[-1], columns[0] : columns[-1]]
        means = area.reshape(rows.size - 1, side, -1, side).mean(axis=axes).reshape(-1)
        assert found == pytest.approx(means, abs=np.ptp(means) / 500 + 0.005)


@pytest.mark.parametrize(
    "size", [(16, 16), (4096, 16), (16, 2304), (175, 143), (720, 576), (1920, 1080)]
)
def test_a_sample_fits_its_allowance_and_describes_the_picture(size):
    format = VideoFormat(*size, Fraction(25))
    data = encoded(pattern(format), format)
    assert len(data) == CalibrationSampler(format).size <= default_bytes(format)
    assert_describes(decode_sample(data), pattern(format))


def test_version_1_is_still_read():
    assert_describes(decode_sample(STORED()), pattern(SMALL))


def test_boxes_outside_the_picture_are_cut_to_it():
    luma = pattern(SMALL)
    means = box_means(luma, np.array([-9, 5, 900, 999]), np.array([90, 5000]))
    assert means[:, 0] == pytest.approx(
        [luma[:5, 90:].mean(), luma[5:, 90:].mean(), np.nan], nan_ok=True
    )


@pytest.mark.parametrize(
    "spoil", [lambda d: b"", lambda d: d[:-1], lambda d: d + b"\0", lambda d: b"\2" + d[1:]]
)
def test_a_bad_sample_is_refused(spoil):
    with pytest.raises(WireError):
        decode_sample(spoil(STORED()))


@settings(max_examples=20)
@given(st.lists(st.tuples(st.integers(0, 40), st.integers(0, 255)), min_size=1, max_size=3))
def test_a_damaged_sample_is_refused_or_harmless(changes):
    data = bytearray(STORED())
    for at, value in changes:
        data[at] = value
    with contextlib.suppress(WireError):
        samples = decode_sample(STORED()), decode_sample(bytes(data))
        found = calibrate(
            [SampledFrame(sample, pattern(SMALL)) for sample in samples], SMALL, SMALL
        )
        assert found is None or (found.shift_x, found.shift_y) == (0, 0)
