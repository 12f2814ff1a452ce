"""Frames from a V4L2 device. Any trouble closes it, and the source then opens it afresh."""

import contextlib
import logging
import math
import select
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

from vidwatch.frame import Frame, VideoFormat
from vidwatch.ports import NoSignal
from vidwatch_drivers.capture.v4l2 import api
from vidwatch_drivers.capture.v4l2.fields import Weaver
from vidwatch_drivers.capture.v4l2.node import LINUX, System, explain
from vidwatch_drivers.capture.v4l2.setup import CaptureOptions, Device, Setup, video_node
from vidwatch_drivers.capture.v4l2.structs import v4l2_buffer
from vidwatch_drivers.capture.v4l2.timing import FrameCounter, RateMeter

STALL_S = 1.0  # beyond three frame periods
FIRST_FRAME_S = 5.0  # USB grabbers take their time
SIGNAL_CHECK_S = 1.0
HALTED_S = 0.2  # beyond three frame periods, after a bridge has told of a change
CHANGED = "the signal has changed"

log = logging.getLogger(__name__)
log.addHandler(logging.NullHandler())


class V4l2Capture:
    """Opens feeds, and remembers the measured rate from one to the next while the mode holds."""

    def __init__(self, options: CaptureOptions, system: System = LINUX) -> None:
        self._options, self._system = options, system
        self._metered: tuple[VideoFormat, RateMeter] | None = None
        self.buffers: str | None = None  # in words, as they were last
        self.shortfall: str | None = None  # if the device did not grant the mode that was asked for

    def open(self) -> "V4l2Feed":
        path = video_node(self._options.device, self._system)
        try:
            with contextlib.ExitStack() as stack:
                device = Device(path, self._system, stack)
                setup = Setup(device, self._options, stack)
                if self._metered is None or self._metered[0] != setup.format:
                    self._metered = setup.format, RateMeter(setup.format.rate)
                    self._compare_with_mode(path, setup)
                self.buffers = setup.intake.description
                return V4l2Feed(device, setup, self._metered[1], stack)
        except OSError as error:
            raise NoSignal(explain(path, error)) from None

    def _compare_with_mode(self, path: Path, setup: Setup) -> None:
        asked, granted, self.shortfall = self._options.mode, setup.format, None
        if asked is None or setup.timings:
            return
        if asked.whole != granted.whole or not _is_near(asked.rate, granted.rate):
            self.shortfall = f"{path} does not offer the mode {asked}, and gives {granted}"
            log.warning("%s", self.shortfall)


class V4l2Feed:
    def __init__(
        self, device: Device, setup: Setup, meter: RateMeter, stack: contextlib.ExitStack
    ) -> None:
        self._node, self._receiver, self._system = device.node, device.receiver, device.node.system
        self._intake, self._timings, self._format = setup.intake, setup.timings, setup.format
        self._is_bridge = device.bridge is not None
        self._weaver = Weaver(setup.buffer_format.field, setup.format.scan)
        self._counter, self._meter = FrameCounter(), meter
        meter.restart()
        self._events = {self._node.descriptor: select.POLLIN}
        self._is_told = self._receiver.subscribe()
        if self._is_told:
            told = self._receiver.node.descriptor
            self._events[told] = self._events.get(told, 0) | select.POLLPRI
        setup.start()
        now_s = self._system.monotonic()
        self._stalled_s = now_s + FIRST_FRAME_S
        self._check_s = now_s  # the signal may have changed just before we subscribed
        self._doubted_s = math.inf  # since when the stream may have been halted
        self._only_bad_frames = False
        self._open = stack.pop_all()

    def read(self, timeout_s: float) -> Frame | None:
        try:
            self._intake.release()
            longest_s = SIGNAL_CHECK_S if self._doubted_s == math.inf else HALTED_S / 2
            ready = self._system.poll(self._events, min(timeout_s, longest_s))
            has_event = ready.get(self._receiver.node.descriptor, 0) & select.POLLPRI
            if has_event and self._receiver.has_changed():
                self._take_change()
            buffer = self._intake.buffers.take() if ready else None
            if buffer is None and any(events & select.POLLERR for events in ready.values()):
                raise NoSignal(f"{self._node.path} has stopped streaming")
            frame = self._frame(buffer) if buffer else None
            self._watch(frame)
            return frame
        except OSError as error:
            raise NoSignal(explain(self._node.path, error)) from None

    def close(self) -> None:
        self._open.close()

    def _take_change(self) -> None:
        """A bridge is polled once a second, so it may tell late of the signal that we locked to.

        It tells in the same way of a brief loss that has halted it. Only a new frame shows which.
        """
        was, now = self._timings, self._receiver.detect()
        if not (self._is_bridge and was and now and now == was and _is_near(now.rate, was.rate)):
            raise NoSignal(CHANGED)
        self._doubted_s = min(self._doubted_s, self._system.monotonic())

    def _frame(self, buffer: v4l2_buffer) -> Frame | None:
        """None for half a frame or a bad one, which then shows as a gap in the numbers."""
        flags, field, sequence = buffer.flags, buffer.field, buffer.sequence
        stamp_s, timecode = self._stamp(buffer), _timecode(buffer)
        planes = self._intake.unpack(buffer)
        if flags & api.BUF_FLAG_ERROR:
            planes = None
        self._only_bad_frames = planes is None
        if planes is None or (planes := self._weaver.add(planes, field, sequence)) is None:
            return None
        number = self._counter.count(sequence, stamp_s, self._format.fps)
        self._meter.add(number, stamp_s)
        if (self._meter.rate, self._weaver.scan) != (self._format.rate, self._format.scan):
            self._format = replace(self._format, rate=self._meter.rate, scan=self._weaver.scan)
        return Frame(self._format, *planes, number, stamp_s, timecode)

    def _stamp(self, buffer: v4l2_buffer) -> float:
        stamp_s: float = buffer.timestamp.tv_sec + buffer.timestamp.tv_usec / 1e6
        monotonic = buffer.flags & api.BUF_FLAG_TIMESTAMP_MASK == api.BUF_FLAG_TIMESTAMP_MONOTONIC
        return stamp_s if monotonic and stamp_s else self._system.monotonic()

    def _watch(self, frame: Frame | None) -> None:
        """Some devices go on sending frames with no signal, and some just stop."""
        now_s = self._system.monotonic()
        if frame:
            self._stalled_s = now_s + STALL_S + 3 / self._format.fps
            if frame.time_s > self._doubted_s:
                self._doubted_s = math.inf
        elif now_s >= self._doubted_s + HALTED_S + 3 / self._format.fps:
            raise NoSignal(CHANGED)
        if now_s >= min(self._check_s, self._stalled_s):
            self._check_s = math.inf if self._is_told else now_s + SIGNAL_CHECK_S
            if self._receiver.detect() != self._timings:
                raise NoSignal(CHANGED)
        if now_s >= self._stalled_s:
            trouble = "sends only damaged frames" if self._only_bad_frames else "sends no frames"
            raise NoSignal(f"no signal: {self._node.path} {trouble}")


def _is_near(one: Fraction, other: Fraction) -> bool:
    """Drivers do not tell 59.94 from 60."""
    return abs(one / other - 1) < 0.01


def _timecode(buffer: v4l2_buffer) -> str | None:
    if not buffer.flags & api.BUF_FLAG_TIMECODE:
        return None
    code = buffer.timecode
    mark = ";" if code.flags & api.TC_FLAG_DROPFRAME else ":"
    return f"{code.hours:02}:{code.minutes:02}:{code.seconds:02}{mark}{code.frames:02}"
