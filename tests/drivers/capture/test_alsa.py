"""The real libasound on a device that reads a file, and a stand-in for what only a card does."""

import ctypes.util
import errno
import itertools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.support.sounds import Clock, alsa_file, music
from vidwatch.ports import NoSignal, Withheld
from vidwatch_drivers.capture.sound import alsa
from vidwatch_drivers.capture.sound.alsa import AlsaSource
from vidwatch_drivers.capture.sound.cards import card_of_bridge, card_of_node
from vidwatch_drivers.capture.sound.libasound import Stamp

# libasound reads its configuration once, so this has a process of its own.
CAPTURE = """
import sys, numpy
from vidwatch_drivers.capture.sound.alsa import AlsaSource
source = AlsaSource(lambda: "test", [2, 1])
numpy.save(sys.argv[1], numpy.hstack([source.read(0.1).samples for _ in range(5)]))
try:
    AlsaSource(lambda: "absent").read(0.1)
except Exception as error:
    print(error)
"""


@pytest.mark.skipif(not ctypes.util.find_library("asound"), reason="needs libasound2")
def test_the_real_library_gives_exact_samples_and_says_what_is_missing(tmp_path):
    samples = (np.rint(music(1) * 2**23) / 2**23).astype(np.float32)
    command = [sys.executable, "-c", CAPTURE, tmp_path / "heard.npy"]
    done = subprocess.run(command, env=alsa_file(tmp_path, samples), capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("absent: no such sound card\n", "")
    assert np.array_equal(np.load(tmp_path / "heard.npy"), samples[::-1, :9600])


class Card:
    """Its own clock runs at `true_rate`, and its timestamps jitter by a millisecond."""

    channels, rate, capacity = 2, 48000, 48000

    def __init__(self):
        self.clock, self.true_rate, self.error, self.opened = Clock(), 48000.0, None, []
        self.first_s = None  # when the last block really began
        self._random = np.random.default_rng(0)
        self.source = AlsaSource(lambda: "hw:0", open_pcm=self._open, clock=self.clock)

    def run(self, seconds):
        found, end_s = [], self.clock.now_s + seconds
        while self.clock.now_s < end_s:
            try:
                found += filter(None, [self.source.read(0.1)])
            except NoSignal as error:
                found.append(error)
        return found

    def _open(self, name, channels):
        self.opened.append(self.clock.now_s)
        if self.error:
            raise OSError(self.error, "")
        return self

    def wait(self, timeout_s):
        if self.error:
            raise OSError(self.error, "")
        self.first_s = self.clock.now_s
        self.clock.sleep(1920 / self.true_rate if self.true_rate else timeout_s)
        return self.true_rate and Stamp(1920, self.clock.now_s + self._random.uniform(-1, 1) / 1e3)

    def read(self, count):
        return np.zeros((2, count), np.int16)

    def restart(self):
        self.error = None

    def close(self):
        pass


def test_timestamps_follow_a_drifting_clock_without_its_jitter():
    card = Card()
    card.true_rate *= 1.0001
    blocks = card.run(120)
    assert not any(each.discontinuity for each in blocks[1:])
    assert blocks[-1].time_s == pytest.approx(card.first_s, abs=0.0004)
    assert max(abs(b.time_s - a.end_s) for a, b in itertools.pairwise(blocks)) < 0.0002


@pytest.mark.parametrize("rate", [32000, 44100, 96000])
def test_a_change_of_rate_that_alsa_is_not_told_of_is_measured(rate):
    card = Card()
    card.run(1)
    card.true_rate = rate
    card.run(1)
    assert {(each.rate, each.discontinuity) for each in card.run(2)} == {(rate, False)}


def test_an_overrun_is_our_gap_and_a_stopped_clock_is_the_signals():
    card = Card()
    card.run(1)
    card.error = errno.EPIPE
    card.clock.sleep(3)
    first, *_ = card.run(1)
    assert (first.discontinuity, first.follows_lack) == (True, False)
    card.true_rate = 0
    assert {(type(e), str(e)) for e in card.run(12)} == {(NoSignal, "no sound comes from hw:0")}
    card.true_rate = 48000
    first, *_ = card.run(1)
    assert (first.discontinuity, first.follows_lack) == (False, True)


def test_a_user_outside_the_group_is_told_so(monkeypatch):
    monkeypatch.setattr(alsa, "is_forbidden", lambda: True)
    card = Card()
    card.error = errno.ENODEV
    assert "group audio" in str(card.run(0.1)[0])


def test_a_card_that_goes_is_opened_again_with_back_off(monkeypatch):
    monkeypatch.setattr(alsa, "is_forbidden", lambda: False)
    card = Card()
    card.run(1)
    card.error = errno.ENODEV
    assert {(type(e), str(e)) for e in card.run(10)} == {(Withheld, "hw:0: no such sound card")}
    assert np.diff(card.opened[1:]) == pytest.approx([0.1, 0.2, 0.4, 0.8, 1.6, 2, 2, 2])
    card.error = None
    assert card.run(3)[-1].rate == 48000


def test_a_grabbers_card_is_the_one_on_its_own_usb_device(tmp_path):
    def plug(kind, name, device, id=None):
        (folder := tmp_path / "class" / kind / name).mkdir(parents=True)
        (target := tmp_path / "devices" / device).mkdir(parents=True)
        (folder / "device").symlink_to(target)
        (folder / "id").write_text(f"{id}\n")
        if ":" in device:
            (target / "bInterfaceNumber").touch()

    for port in (1, 2, 3):
        plug("video4linux", f"video{port}", f"usb1/1-{port}/1-{port}:1.0")
    plug("sound", "card0", "usb1/1-2/1-2:1.2", "MS2109")
    plug("sound", "card1", "usb1/1-1/1-1:1.2", "MS2109_1")
    cards = [card_of_node(Path(f"/dev/video{port}"), tmp_path) for port in (1, 2, 3)]
    assert cards == ["hw:CARD=MS2109_1", "hw:CARD=MS2109", None]
    assert card_of_bridge(tmp_path) is None
    plug("sound", "card2", "platform/sound", "tc358743")
    assert card_of_bridge(tmp_path) == "hw:CARD=tc358743"
