from fractions import Fraction

import numpy as np
import pytest

from vidwatch.frame import Frame, VideoFormat
from vidwatch.picture.photos import full_photo, small_photo
from vidwatch.picture.unpack import Unpacker

# Y, Cb and Cr of full red, green and blue, by the lines of the picture.
PRIMARIES = {
    576: [(81, 90, 240), (145, 54, 34), (41, 240, 110)],
    720: [(63, 102, 240), (173, 42, 26), (32, 240, 118)],
}


@pytest.mark.parametrize("height", PRIMARIES)
@pytest.mark.parametrize("depth", [8, 10])
def test_the_primaries_come_out_in_their_places(height, depth):
    format = VideoFormat(96, height, Fraction(25), depth)
    packed = np.empty((height, 192), np.uint8 if depth == 8 else np.uint16)
    planes = packed[:, 1::2], packed[:, ::4], packed[:, 2::4]
    for plane, codes in zip(planes, zip(*PRIMARIES[height], strict=True), strict=True):
        plane[:] = np.repeat(codes, plane.shape[1] // 3) << (depth - 8)
    frame = Frame(format, *planes, 0, 0.0)
    for picture in (frame, Unpacker(format).unpack(frame)):
        for photo in (small_photo(picture, 0), full_photo(picture, 0)):
            rgb = np.asarray(photo.image())
            middles = rgb[:, [rgb.shape[1] * n // 6 for n in (1, 3, 5)]]
            assert np.abs(middles - 255 * np.eye(3)).max() <= 3
    assert full_photo(frame, 0).image().size == (96, height)


def test_a_monochrome_picture_is_grey_and_never_enlarged():
    format = VideoFormat(16, 16, Fraction(25), full_range=True)
    luma = np.arange(256, dtype=np.uint8).reshape(16, 16)
    rgb = np.asarray(small_photo(Frame(format, luma, None, None, 0, 0.0), 0).image())
    assert np.array_equal(rgb, np.dstack([luma] * 3))
