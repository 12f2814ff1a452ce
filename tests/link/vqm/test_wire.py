import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vidwatch.errors import WireError
from vidwatch.link.vqm import wire
from vidwatch.link.vqm.extractor import BlockFeatures
from vidwatch.link.vqm.grid import Grid

GRID = Grid(33, 30, 3, 3, 6)


def features(*values):
    return BlockFeatures(GRID, *(np.broadcast_to(value, (3, 3)) for value in values))


def test_the_codes_are_those_of_the_model():
    assert [q.bits for q in (wire.SI, wire.HV, wire.Y, wire.CHROMA)] == [9, 9, 8, 9]
    assert all((np.diff(q.levels) > 0).all() for q in (wire.SI, wire.HV, wire.CHROMA))
    assert wire.SI.levels[0] == pytest.approx(3.0008836)
    assert wire.HV.codes[[0, 82, 284, 511]] == pytest.approx(
        [0.0991, 0.99291**202, 1, 1.00709**227]
    )
    assert wire.CHROMA.codes[[0, 255, 256, 295, 511]] == pytest.approx(
        [-(1.0216**215), 0, 0.1576, 1, 1.0216**216]
    )


def test_ties_go_down_and_the_ends_take_what_is_beyond():
    assert list(wire.Y.index(np.array([-5, 7.5, 7.51, 999]))) == [0, 7, 8, 255]
    assert list(wire.CHROMA.index(np.array([-0.147, -0.14, 0.14, 0.147]))) == [254, 255, 255, 256]
    assert [wire.ati_index(x) for x in (0, wire.ATI_STEP / 2, 0.11, 220, 255)] == [
        0,
        0,
        1,
        1023,
        1023,
    ]


def test_a_second_comes_back_within_half_a_step():
    random = np.random.default_rng(0)
    ranges = [(3, 120), (0.3, 4.9), (60, 255), (-98, -1), (1, 100)]
    sent = features(*(random.uniform(*limits, (3, 3)) for limits in ranges))
    data = wire.encode_second(sent)
    got = wire.decode_second(data)
    assert (got.grid, len(data)) == (GRID, 7 + 50)
    for name, tolerance in {"si": 0.004, "hv": 0.004, "y": 0.01, "cb": 0.011, "cr": 0.011}.items():
        assert getattr(got, name) == pytest.approx(getattr(sent, name), rel=tolerance)


def test_the_bytes_never_change():
    indices = "000000001" "100011100" "00010000" "011111111" "100100111"  # fmt: skip
    blocks = int(indices * 9 + "0000", 2).to_bytes(50)
    assert (
        wire.encode_second(features(3.01, 1, 16, 0, 1)) == bytes.fromhex("0021001e030306") + blocks
    )


@pytest.mark.parametrize(
    "data",
    [
        b"",
        wire.encode_grid(GRID) + bytes(49),
        wire.encode_grid(GRID) + bytes(51),
        wire.encode_grid(Grid(33, 30, 3, 3, 5)) + bytes(50),
        wire.encode_grid(Grid(33, 30, 1, 9, 6)) + bytes(50),
        wire.encode_grid(Grid(60000, 30, 3, 3, 6)) + bytes(50),
    ],
)
def test_a_bad_second_is_refused(data):
    with pytest.raises(WireError):
        wire.decode_second(data)


@given(st.binary(min_size=50, max_size=50), st.sampled_from([wire.encode_grid(GRID), bytes(7)]))
def test_whatever_decodes_encodes_to_the_same_bits(blocks, grid):
    with contextlib.suppress(WireError):
        assert wire.encode_second(wire.decode_second(grid + blocks))[:-1] == grid + blocks[:-1]
