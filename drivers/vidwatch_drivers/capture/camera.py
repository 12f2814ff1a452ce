"""Camera sensors through picamera2. It cannot read an HDMI bridge, which V4L2 does."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from vidwatch.frame import Frame, VideoFormat
from vidwatch.ports import NoSignal
from vidwatch_drivers.capture.found import Found

BUFFERS = 6
STALL_S = 3.0


def cameras() -> list[Found]:
    """None if picamera2 is not installed. It lists USB grabbers too, which V4L2 reads better."""
    try:
        from picamera2 import Picamera2

        found = Picamera2.global_camera_info()
    except (ImportError, RuntimeError):
        return []
    return [
        Found(f"camera {camera['Model']}", {"camera": number})
        for number, camera in enumerate(found)
        if "/usb" not in camera["Id"]
    ]


class CameraFeed:
    def __init__(self, number: int, wanted: VideoFormat) -> None:
        with contextlib.ExitStack() as stack, _as_no_signal(number):
            from picamera2 import MappedArray, Picamera2

            self._number, self._mapped = number, MappedArray
            self._camera = stack.enter_context(contextlib.closing(Picamera2(number)))
            self._camera.configure(
                self._camera.create_video_configuration(
                    main={"size": (wanted.width, wanted.height), "format": "YUV420"},
                    controls={"FrameRate": wanted.fps},
                    buffer_count=BUFFERS,
                )
            )
            stream = self._camera.camera_configuration()["main"]
            width, height = stream["size"]
            self._format = replace(wanted, width=width, height=height)
            self._copy = np.empty((height * 3 // 2, stream["stride"]), np.uint8)
            self._camera.start()
            stack.pop_all()
        self._job: Any = None
        self._heard_s = time.monotonic()
        self._last: tuple[int, int] | None = None  # the frame's number and the sensor's

    def read(self, timeout_s: float) -> Frame | None:
        with _as_no_signal(self._number):
            self._job = self._job or self._camera.capture_request(wait=False)
            try:
                request = self._camera.wait(self._job, timeout_s)
            except TimeoutError:
                if time.monotonic() - self._heard_s > STALL_S:
                    raise NoSignal(f"camera {self._number} has stopped sending frames") from None
                return None
            self._job, self._heard_s = None, time.monotonic()
            try:
                sequence = request.request.buffers[request.stream_map["main"]].metadata.sequence
                with self._mapped(request, "main", write=False) as mapped:
                    np.copyto(self._copy, mapped.array)
            finally:
                request.release()
        number = self._last[0] + max(1, sequence - self._last[1]) if self._last else 0
        self._last = number, sequence
        width, height = self._format.width, self._format.height
        cb, cr = self._copy[height:].reshape(2, height // 2, -1)[:, :, : width // 2]
        return Frame(self._format, self._copy[:height, :width], cb, cr, number, self._heard_s)

    def close(self) -> None:
        with contextlib.suppress(RuntimeError, OSError):
            self._camera.cancel_all_and_flush()  # or stopping waits behind a frame that never comes
            self._camera.close()


@contextlib.contextmanager
def _as_no_signal(number: int) -> Iterator[None]:
    try:
        yield
    except ImportError:
        raise NoSignal("picamera2 is not installed; install python3-picamera2") from None
    except IndexError:
        raise NoSignal(f"no device: there is no camera {number}") from None
    except (RuntimeError, OSError, ValueError) as error:
        raise NoSignal(f"camera {number}: {error}") from None
