"""A calibration sample as bytes.

After the header come the row profile, the column profile and the block means, each as its least
and greatest value and then a byte a value between the two. The random pixels fill the rest.
"""

import itertools
import math
import struct
from dataclasses import replace

import numpy as np

from vidwatch.errors import WireError
from vidwatch.frame import MAX_HEIGHT, MAX_WIDTH, MIN_SIDE, VideoFormat
from vidwatch.link.calibration.sample import Sample, SampleLayout, take_sample
from vidwatch.picture.borders import Means
from vidwatch.picture.unpack import Picture

VERSION = 1
MIN_BYTES = 400
MAX_BYTES = 16384

# Version, width, height, band, block, pixels, seed and two sets of four borders.
_HEADER = struct.Struct(">BHHBHHH8H")
_RANGE = struct.Struct(">HH")  # in 256ths of a level
_PROFILE_SHARE = 0.45
_BLOCK_SHARE = 0.14


def default_bytes(format: VideoFormat) -> int:
    return 1250 if format.height <= 576 else 2250


class CalibrationSampler:
    def __init__(self, format: VideoFormat, max_bytes: int | None = None) -> None:
        max_bytes = max_bytes or default_bytes(format)
        if not MIN_BYTES <= max_bytes <= MAX_BYTES:
            raise ValueError(f"a sample has {MIN_BYTES} to {MAX_BYTES} bytes, not {max_bytes}")
        self._layout = _layout(format.width, format.height, max_bytes)
        self.size = _size(self._layout)

    def sample(self, picture: Picture) -> bytes:
        return encode_sample(take_sample(picture.luma, self._layout, picture.number % 2**16))


def encode_sample(sample: Sample) -> bytes:
    layout = sample.layout
    sizes = (layout.width, layout.height, layout.band, layout.block, layout.pixels)
    means = (sample.row_profile, sample.column_profile, sample.block_means)
    header = _HEADER.pack(VERSION, *sizes, sample.seed, *sample.borders, *sample.dark_borders)
    return header + b"".join(map(_encode_means, means)) + sample.pixels.tobytes()


def decode_sample(data: bytes) -> Sample:
    if not _HEADER.size <= len(data) <= MAX_BYTES:
        raise WireError(f"a calibration sample cannot have {len(data)} bytes")
    version, width, height, band, block, pixels, seed, *borders = _HEADER.unpack_from(data)
    if version != VERSION:
        raise WireError(f"the calibration sample has version {version}; this box reads {VERSION}")
    layout = SampleLayout(width, height, band, block, pixels)
    if not (
        MIN_SIDE <= width <= MAX_WIDTH
        and MIN_SIDE <= height <= MAX_HEIGHT
        and min(band, block, pixels) > 0
        and min(layout.shape(max(band, block))) > 0
        and max(borders[::2]) <= height // 2
        and max(borders[1::2]) <= width // 2
    ):
        raise WireError(f"no picture has a calibration sample of {layout} and borders {borders}")
    if len(data) != _size(layout):
        raise WireError(f"the calibration sample has {len(data)} bytes, not {_size(layout)}")
    cuts = list(
        itertools.accumulate((_RANGE.size + n for n in _counts(layout)), initial=_HEADER.size)
    )
    rows, columns, blocks = (_decode_means(data[a:b]) for a, b in itertools.pairwise(cuts))
    values = np.frombuffer(data, np.uint8, offset=cuts[-1])
    return Sample(
        layout, seed, np.array(borders[:4]), np.array(borders[4:]), rows, columns, blocks, values
    )


def _layout(width: int, height: int, max_bytes: int) -> SampleLayout:
    """The finest that fits. Blocks are at least as large as J.244 has them."""
    bare = SampleLayout(width, height, 1, 1, 0)
    narrowest = min(bare.shape(1))
    band = min(math.ceil(sum(bare.shape(1)) / (_PROFILE_SHARE * max_bytes)), narrowest)
    block = max(
        10 if height <= 216 else 22 if height <= 384 else 46,
        math.ceil(math.sqrt(bare.area.area / (_BLOCK_SHARE * max_bytes))),
    )
    layout = SampleLayout(width, height, band, min(block, narrowest), 0)
    # A very thin picture has many blocks, as none can be thicker than it is.
    spare = max(max_bytes - _size(layout), 1)
    return replace(layout, pixels=min(spare, bare.area.area))


def _counts(layout: SampleLayout) -> tuple[int, int, int]:
    return *layout.shape(layout.band), math.prod(layout.shape(layout.block))


def _size(layout: SampleLayout) -> int:
    return _HEADER.size + 3 * _RANGE.size + sum(_counts(layout)) + layout.pixels


def _encode_means(means: Means) -> bytes:
    low, high = math.floor(means.min() * 256), math.ceil(means.max() * 256)
    codes = np.rint((means * 256 - low) * 255 / max(high - low, 1))
    return _RANGE.pack(low, high) + bytes(codes.astype(np.uint8))


def _decode_means(data: bytes) -> Means:
    low, high = _RANGE.unpack_from(data)
    if not low <= high <= 255 * 256:
        raise WireError(
            f"a calibration sample's levels cannot run from {low / 256} to {high / 256}"
        )
    means: Means = (
        low + np.frombuffer(data, np.uint8, offset=_RANGE.size) / 255 * (high - low)
    ) / 256
    return means
