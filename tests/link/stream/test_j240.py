"""The folded weights against J.240's equations, with real Walsh-Hadamard transforms."""

import math

import numpy as np
import pytest

from vidwatch.kernels import pseudo_noise
from vidwatch.link.stream import j240
from vidwatch.link.stream.j240 import BlockLayout, make_extractor
from vidwatch.region import Region

PICTURES = [((16, 16), 8), ((37, 53), 8), ((72, 128), 10), ((45, 70), 12)]


def hadamard(size):
    matrix = np.ones((1, 1))
    while len(matrix) < size:
        matrix = np.block([[matrix, matrix], [matrix, -matrix]])
    return matrix / math.sqrt(size)


def picture(shape, depth):
    kind = np.uint8 if depth == 8 else np.uint16
    return np.random.default_rng(0).integers(0, 2**depth, shape).astype(kind)


def plain_rectangles(luma, blocks):
    """Equation 2, or equation 4 as I-2 has it, after padding with mid-grey (5.2)."""
    size, (rows, columns) = blocks.width * blocks.height, blocks.grid
    padded = np.full((rows * blocks.height, columns * blocks.width), 128.0)
    padded[: blocks.region.height, : blocks.region.width] = luma[blocks.region.slices]
    first, second = (
        pseudo_noise.signs(seed, blocks.count * size).reshape(-1, size)
        for seed in (j240.FIRST_SEED, j240.SECOND_SEED)
    )
    transform, found = hadamard(size), []
    for block, (row, column) in enumerate(np.ndindex(rows, columns)):
        top, left = row * blocks.height, column * blocks.width
        pixels = padded[top : top + blocks.height, left : left + blocks.width].ravel() - 128
        spectrum = transform @ (pixels * first[block])
        if blocks.equation == 4:
            spectrum = np.linalg.solve(transform, spectrum * second[block])
        found.append(spectrum[0])
    return found


def plain_scattered(luma, blocks, sequence):
    draws = j240.DRAWS[sequence * j240.SEQUENCE_STRIDE % j240.SEQUENCES :].tolist()
    spread = [[] for _ in range(blocks.count)]
    for (y, x), pixel in np.ndenumerate(luma[blocks.region.slices]):
        block = ((draws[y - y % j240.BAND] >> 16) + x) % blocks.count
        spread[block].append((pixel - 128) * j240.CHIPS[draws[y] % j240.PHASES + x])
    size = 2 ** math.ceil(math.log2(max(map(len, spread))))
    to_mean_block = math.sqrt(size * blocks.count / blocks.region.area)
    transform = hadamard(size)
    return [(transform @ np.pad(b, (0, size - len(b))))[0] * to_mean_block for b in spread]


@pytest.mark.parametrize(("shape", "depth"), PICTURES)
@pytest.mark.parametrize("equation", [2, 4])
@pytest.mark.parametrize("block", [(8, 8), (16, 8), (32, 16)])
def test_rectangles_equal_the_standards_equations(shape, depth, equation, block):
    luma = picture(shape, depth)
    blocks = BlockLayout(Region(1, 2, shape[0] - 1, shape[1] - 2), 0, *block, equation)
    found = make_extractor(blocks).coefficients(luma, depth, 0)
    assert found == pytest.approx(plain_rectangles(luma / 2 ** (depth - 8), blocks))


@pytest.mark.parametrize(("shape", "depth"), PICTURES)
@pytest.mark.parametrize("sequence", [0, 1, 2**40])
def test_scattered_blocks_equal_equation_2(shape, depth, sequence):
    luma = picture(shape, depth)
    blocks = BlockLayout(Region(1, 2, shape[0] - 1, shape[1] - 2), scattered=11)
    found = make_extractor(blocks).coefficients(luma, depth, sequence)
    assert found == pytest.approx(plain_scattered(luma / 2 ** (depth - 8), blocks, sequence))


def test_the_sequences_are_those_of_splitmix64():
    assert pseudo_noise.words(0, 2).tolist() == [0xE220A839, 0x6E789E6A]


def test_a_region_outside_the_picture_reaches_no_kernel():
    extractor = make_extractor(BlockLayout(Region(0, 0, 16, 15), scattered=4))
    with pytest.raises(ValueError, match="not inside"):
        extractor.coefficients(picture((16, 16), 8), 8, 0)
