"""What a reload does to the threads that work on video."""

import contextlib
import threading
import time

import pytest

from tests.support.boxes import eventually
from tests.support.pairs import source
from vidwatch.config.box import BoxSettings
from vidwatch.daemon import input_worker
from vidwatch.daemon.pair.runner import PairRunner
from vidwatch.daemon.workers import Workers
from vidwatch.ports import NoSignal


class Device:
    """A capture device whose reads can hang, as in a USB ioctl."""

    def __init__(self):
        self.answers, self.hanging = threading.Event(), threading.Event()
        self.answers.set()
        self.closed = False

    def read(self, timeout_s):
        if not self.answers.is_set():
            self.hanging.set()
            self.answers.wait()
        time.sleep(0.01)
        raise NoSignal("no cable")

    def close(self):
        self.closed = True


@pytest.fixture
def devices(monkeypatch):
    made = []
    make = lambda *_: made.append(device := Device()) or device  # noqa: E731
    monkeypatch.setattr("vidwatch.daemon.sources.make_source", make)
    monkeypatch.setattr(input_worker, "compile_kernels", lambda _: None)
    return made


@pytest.fixture
def workers(devices):
    with contextlib.closing(Workers(lambda: None)) as workers:
        yield workers


def start(workers, noise):
    inputs = {"program": {"device": "/dev/video0", "detect": {"noise": noise}}}
    workers.configure(BoxSettings(name="rx", inputs=inputs))
    eventually(lambda: workers.inputs["program"].report)


def test_a_reload_keeps_the_device_open(workers, devices):
    start(workers, 3)
    start(workers, 4)
    assert [device.closed for device in devices] == [False]
    workers.close()
    eventually(lambda: devices[0].closed)


def test_a_device_that_hangs_through_a_reload_is_closed_when_it_answers(
    workers, devices, monkeypatch
):
    monkeypatch.setattr(input_worker, "HAND_OVER_S", 0.01)
    start(workers, 3)
    devices[0].answers.clear()
    devices[0].hanging.wait()
    start(workers, 4)
    devices[0].answers.set()
    eventually(lambda: [device.closed for device in devices] == [True, False], within_s=10)


def test_a_reload_does_not_wait_for_a_pair_but_the_pairs_new_output_does(
    workers, tmp_path, monkeypatch
):
    def configure(max_delay_s):
        inputs = {leg: {"device": f"/dev/{leg}"} for leg in "ab"}
        pair = {
            "a": "a",
            "b": "b",
            "max_delay_s": max_delay_s,
            "output": {"file": tmp_path / "out"},
        }
        workers.configure(BoxSettings(name="rx", inputs=inputs, pairs={"feed": pair}))

    may_close, closed, close = threading.Event(), [], PairRunner.close
    monkeypatch.setattr("vidwatch.daemon.pair.runner.compile_kernels", lambda _: None)
    monkeypatch.setattr(
        PairRunner, "close", lambda r: (may_close.wait(10), closed.append(close(r)))
    )
    configure(1)
    configure(2)
    workers._pairs["feed"][1]._output.send(source(1)[0])
    time.sleep(0.2)
    assert (closed, (tmp_path / "out").exists()) == ([], False)
    may_close.set()
    eventually((tmp_path / "out").exists)
