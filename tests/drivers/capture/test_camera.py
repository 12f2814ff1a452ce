"""Against a stand-in for the few calls of picamera2 that are used."""

import contextlib
import sys
from types import SimpleNamespace as Bag

import numpy as np
import pytest

from vidwatch.config.sources import SourceSettings
from vidwatch.daemon.sources import make_source
from vidwatch.ports import NoSignal
from vidwatch_drivers.capture import camera


@pytest.fixture
def sensor(monkeypatch):
    sensor = Bag(sequences=[], held=0, is_open=False)
    rows = np.full((72, 128), 255, np.uint8)  # 64x48, padded
    rows[:48, :64] = 10
    rows[48:].reshape(2, 24, 64)[:, :, :32] = [[[20]], [[30]]]

    def release():
        sensor.held -= 1

    class Picamera2:
        def __init__(self, number):
            self.global_camera_info()[number]
            sensor.is_open = True

        @staticmethod
        def global_camera_info():
            return [{"Model": "imx708", "Id": "/base/i2c"}, {"Model": "UVC", "Id": "/base/usb@0"}]

        def create_video_configuration(self, main, controls, buffer_count):
            assert (main["format"], controls) == ("YUV420", {"FrameRate": 50})
            return {"main": {"size": (64, 48), "stride": 128}}

        def configure(self, configuration):
            self.camera_configuration = lambda: configuration

        def wait(self, job, timeout):
            if not sensor.sequences:
                raise TimeoutError
            sensor.held += 1
            buffers = {0: Bag(metadata=Bag(sequence=sensor.sequences.pop(0)))}
            return Bag(request=Bag(buffers=buffers), stream_map={"main": 0}, release=release)

        def close(self):
            sensor.is_open = False

        start = capture_request = cancel_all_and_flush = lambda self, **_: object()

    def mapped(request, stream, write):
        return contextlib.nullcontext(Bag(array=rows))

    monkeypatch.setitem(sys.modules, "picamera2", Bag(Picamera2=Picamera2, MappedArray=mapped))
    return sensor


def test_frames_gaps_and_a_stall(sensor, monkeypatch):
    sensor.sequences = [7, 8, 11]
    source = make_source(SourceSettings(camera=0, mode="66x48p50"))
    for number in (0, 1, 4):
        frame = source.read(5)
        assert (frame.number, str(frame.format), sensor.held) == (number, "64x48p50", 0)
        assert [set(plane.flat) for plane in (frame.luma, frame.cb, frame.cr)] == [{10}, {20}, {30}]
    monkeypatch.setattr(camera, "STALL_S", -1)
    with pytest.raises(NoSignal, match="stopped sending"):
        source.read(0)
    assert not sensor.is_open


def test_only_sensors_are_listed_and_a_missing_one_is_no_signal(sensor):
    assert [found.yaml for found in camera.cameras()] == ["{camera: 0}"]
    with pytest.raises(NoSignal, match="no camera 5"):
        make_source(SourceSettings(camera=5)).read(0)


def test_without_picamera2(monkeypatch):
    monkeypatch.setitem(sys.modules, "picamera2", None)
    assert camera.cameras() == []
    with pytest.raises(NoSignal, match="python3-picamera2"):
        make_source(SourceSettings(camera=0)).read(0)
