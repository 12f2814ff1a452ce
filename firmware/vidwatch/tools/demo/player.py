"""Codes the script's video and plays it into the boxes' pipes in real time."""

import contextlib
import fcntl
import itertools
import os
import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from vidwatch.frame import Frame
from vidwatch.link.stream.psnr import psnr_db
from vidwatch.link.vqm.score import WINDOW_SECONDS
from vidwatch.tools.demo import script
from vidwatch.tools.demo.footage import FPS, Footage
from vidwatch.tools.demo.script import Scene
from vidwatch_drivers.sound.pattern import RATE, tune
from vidwatch_drivers.video.nut import NutWriter
from vidwatch_drivers.video.writer import VideoWriter

# How many frames late the video is at each place where it is tapped.
DELAYS = {
    "sent": 0,
    "received": script.LINK_DELAY_FRAMES,
    "leg-a": script.LINK_DELAY_FRAMES - script.LEG_B_DELAY_FRAMES,
    "leg-b": script.LINK_DELAY_FRAMES,
}
PIPE_BYTES = 1 << 20
CATCH_UP_S = 0.5


@dataclass(frozen=True, slots=True)
class Cue:
    """The first frame of a scene has reached the receiving box."""

    scene: Scene
    time_s: float


@dataclass(frozen=True, slots=True)
class _Tick:
    taps: dict[str, Frame]
    sounds: dict[str, script.Samples]  # at the two ends of the link
    opens: Scene | None
    squared_error: float


class Player:
    """Plays clean video until `begin` is called, then the faults: once, or over and over."""

    def __init__(self, footage: Footage, pipes: Mapping[str, Path], *, repeat: bool) -> None:
        self.cues: queue.SimpleQueue[Cue] = queue.SimpleQueue()
        self.finished = False
        self.lost_s = 0.0  # by which the faults have fallen behind real time
        self.failure: Exception | None = None
        self._footage, self._repeat = footage, repeat
        self._outlets = {tap: _Outlet(path) for tap, path in pipes.items()}
        self._errors: deque[float] = deque(maxlen=WINDOW_SECONDS * FPS)
        self._coded: queue.Queue[_Tick | None] = queue.Queue(FPS)
        self._begun = self._stopping = False
        self._threads = [
            threading.Thread(target=self._guarded, args=[work], daemon=True)
            for work in (self._code, self._play)
        ]
        for thread in self._threads:
            thread.start()

    @property
    def is_watched(self) -> bool:
        """Every input has opened its pipe, which it does once its kernels are compiled."""
        return all(outlet.is_open for outlet in self._outlets.values())

    def begin(self) -> None:
        self._begun = True

    def true_psnr_db(self, frames: int) -> float | None:
        """From every pixel of the last frames received, over the box's own window at most."""
        errors = list(self._errors.copy())[-frames:]
        return psnr_db(sum(errors) / len(errors)) if errors else None

    def close(self) -> None:
        self._stopping = True
        for thread in self._threads:
            thread.join(2)

    def _guarded(self, work: Callable[[], None]) -> None:
        try:
            work()
        except Exception as error:
            self.failure = error

    def _scenes(self) -> Iterator[Scene]:
        while not self._begun:
            yield script.LEAD_IN
        yield script.CALM
        while True:
            for fault in script.FAULTS:
                yield fault
                yield script.CALM
            yield script.CONVERSION
            if not self._repeat:
                return
            yield script.FIELDS_KEPT

    def _code(self) -> None:
        source = (replace(frame, number=n) for n, frame in enumerate(self._footage.frames))
        sounds = _latest_sounds()
        ticks = (tick for scene in self._scenes() for tick in _ticks(scene, source, sounds))
        for tick in itertools.chain(ticks, [None]):
            while not self._stopping:
                with contextlib.suppress(queue.Full):
                    self._coded.put(tick, timeout=0.1)
                    break
            else:
                return

    def _play(self) -> None:
        while not self._stopping and not any(each.connect() for each in self._outlets.values()):
            time.sleep(0.05)
        recent: deque[_Tick] = deque(maxlen=max(DELAYS.values()) + 1)
        due_s = time.monotonic()
        with contextlib.ExitStack() as outlets:
            for outlet in self._outlets.values():
                outlets.callback(outlet.close)
            while not self._stopping:
                try:
                    tick = self._coded.get(timeout=0.1)
                except queue.Empty:
                    continue
                if tick is None:
                    self.finished = True
                    continue  # the pipes stay open, or the boxes would raise no_signal
                recent.appendleft(tick)
                time.sleep(max(0.0, due_s - time.monotonic()))
                lost_s = max(0.0, time.monotonic() - CATCH_UP_S - due_s)
                due_s += lost_s + 1 / FPS
                self.lost_s += lost_s if self._begun else 0
                self._deliver(recent)

    def _deliver(self, recent: deque[_Tick]) -> None:
        if len(recent) > DELAYS["received"]:
            arriving = recent[DELAYS["received"]]
            self._errors.append(arriving.squared_error)
            if arriving.opens:
                self.cues.put(Cue(arriving.opens, time.monotonic()))
        for tap, delay in DELAYS.items():
            if delay < len(recent):
                self._outlets[tap].write(recent[delay].taps[tap], recent[delay].sounds.get(tap))


def _latest_sounds() -> Iterator[Sequence[script.Samples]]:
    """A block of the tune lasts one frame."""
    latest: deque[script.Samples] = deque(maxlen=FPS)
    for block in tune():
        latest.appendleft(block.samples)
        yield latest


def _ticks(
    scene: Scene, source: Iterator[Frame], sounds: Iterator[Sequence[script.Samples]]
) -> Iterator[_Tick]:
    """Each scene starts its coders afresh, so no damage outlasts it."""
    sent, link, a, b = itertools.tee(scene.source(itertools.islice(source, scene.frames)), 4)
    paths = sent, scene.link(link), scene.leg_a(a), scene.leg_b(script.shifted(b))
    for index, frames in enumerate(zip(*paths, strict=True)):
        difference = np.subtract(frames[0].luma, frames[1].luma, dtype=np.float32)
        taps = dict(zip(DELAYS, frames, strict=True))
        heard = {"sent": (blocks := next(sounds))[0], "received": scene.sound(blocks)}
        yield _Tick(taps, heard, None if index else scene, float(np.mean(difference**2)))


class _Outlet:
    """A named pipe. Like a cable, it loses what is sent while nothing is plugged in."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file: BinaryIO | None = None
        self._writer: VideoWriter | NutWriter | None = None

    @property
    def is_open(self) -> bool:
        return self._file is not None

    def connect(self) -> BinaryIO | None:
        if self._file is None:
            with contextlib.suppress(OSError):
                descriptor = os.open(self._path, os.O_WRONLY | os.O_NONBLOCK)
                os.set_blocking(descriptor, True)
                self._file = os.fdopen(descriptor, "wb", buffering=0)
                if hasattr(fcntl, "F_SETPIPE_SZ"):  # room for a whole frame, where there may be
                    fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
        return self._file

    def write(self, frame: Frame, sound: script.Samples | None) -> None:
        if file := self.connect():
            if self._writer is None:
                format = frame.format
                self._writer = (
                    VideoWriter(file, format) if sound is None else NutWriter(file, format, RATE)
                )
            try:
                if isinstance(self._writer, VideoWriter):
                    self._writer.write(frame)
                elif sound is not None:
                    self._writer.write(frame, sound)
            except BrokenPipeError:
                self.close()

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
        self._file = self._writer = None
