"""All that a sender of version 1 said in twelve seconds, played to a receiver of this release.

The layouts have samples of their own. This one also shows that the numbers mean what they did.
"""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from tests.survival.world import SimulatedBox
from vidwatch.events import State
from vidwatch.frame import Frame, VideoFormat

SAMPLE = Path(__file__).parents[1] / "fixtures" / "conversation-v1.txt"  # a line for each frame
FORMAT = VideoFormat(160, 104, Fraction(5))
DELAY = 3


def sent(number):
    """Sums of whole numbers, so that every machine and release draws the same picture."""
    rows, columns = np.indices((FORMAT.height, FORMAT.width))
    x, y = columns + 3 * number + number**3 % 7, rows + number**2 % 5
    waves = ((x * x // 90 + y, 122), (y * y // 40 - x, 94), (3 * x + 2 * y, 74), (5 * y - x, 58))
    luma = sum(abs(place % period - period // 2) for place, period in waves)
    return (30 + luma + number**2 % 11).astype(np.uint8)


def frame_of(luma):
    cb, cr = luma[::2, ::2] // 4 + 100, 160 - luma[::2, ::2] // 4
    return lambda number, time_s: Frame(FORMAT, luma, cb, cr, number, time_s)


def test_a_receiver_still_measures_a_link_from_a_version_1_sender():
    rx = SimulatedBox("rx", "tx", links={"main": {"from": "tx/program", "to": "program"}})
    noise = np.random.default_rng(0)
    for number, line in enumerate(SAMPLE.read_text().splitlines()):
        luma = sent(number - DELAY)
        luma = (luma + noise.choice([-2, 2], luma.shape)).astype(np.uint8)
        heard = [("tx", bytes.fromhex(message)) for message in line.split()]
        rx.step(1 / FORMAT.fps, {"program": frame_of(luma)}, heard)
    link = rx.status.links["main"]
    assert (rx.status.state, rx.status.peers["tx"].bad_messages) == (State.OK, 0)
    assert link.psnr_db == pytest.approx(10 * np.log10(255**2 / 4), abs=0.5)
    assert link.vqm < 0.1
    assert link.calibration.gain == pytest.approx(1, abs=0.02)
    assert (link.calibration.shift_x, link.calibration.shift_y) == (0, 0)
