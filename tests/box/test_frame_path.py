"""What must never happen while frames are coming: compiling, and frame-sized allocation."""

import itertools
import subprocess
import sys
import tracemalloc
from concurrent.futures import Future
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from tests.support.calibration import Link
from tests.support.faults import Freeze, Injection, Loss, Mosaic, Wrong
from tests.support.links import SMALL, LiveLink, clip, monitor
from tests.support.pictures import at_depth
from vidwatch.box.exchange import Assignment, Framing
from vidwatch.box.input import FIRST_BYTES
from vidwatch.buffers import PLANES
from vidwatch.config.monitoring import LinkSettings
from vidwatch.daemon.kernels import _kernels
from vidwatch.frame import Scan, VideoFormat
from vidwatch.link.warm_up import warm_up
from vidwatch.picture.photos import full_photo
from vidwatch.tools.bench import LOCKS_AT_ONCE, as_uyvy
from vidwatch.work import InlineExecutor
from vidwatch_drivers.capture.pattern import programme


def laid_out(frame, depth, step, is_writable):
    """Each sample `step` apart, in rows with padding."""

    def plane(samples):
        rows, columns = samples.shape
        view = np.zeros((rows, step * columns + 8), samples.dtype)[:, : step * columns : step]
        view[:] = samples
        view.setflags(write=is_writable)
        return view

    frame = at_depth(frame, depth)
    return replace(frame, luma=plane(frame.luma), cb=plane(frame.cb), cr=plane(frame.cr))


def compiled():
    return {
        f"{kernel.py_func.__module__}.{kernel.__name__}{signature}"
        for kernel in _kernels()
        for signature in kernel.signatures
    }


def run_links():
    faults = [Freeze(150, 160), Loss(165, 170, part="top"), Mosaic(175, 185), Wrong(190, 199)]
    for scan, carrier, *layout in (
        (Scan.PROGRESSIVE, Link(shift=(2, 2)), 8, 2, False),
        (Scan.TOP_FIRST, Link(scale=(1.05, 1), gain=0.9), 8, 1, False),
        (Scan.PROGRESSIVE, Link(gain=0.9), 10, 2, True),
        (Scan.BOTTOM_FIRST, Link(shift=(4, 0), scale=(1.05, 1)), 10, 1, True),
    ):
        format = replace(SMALL, scan=scan)
        source = clip(200, format)
        received = (replace(frame, luma=carrier.carry(frame.luma, format)) for frame in source)
        link = LiveLink(settings=LinkSettings(min_delay_s=0)).run(
            (laid_out(frame, *layout) for frame in source),
            (laid_out(frame, *layout) for frame in Injection(received, faults)),
        )
        full_photo(link.receiver.latest.picture, 0)
        assert link.first(lambda status: status.calibration.gain is not None) < 150
        assert ("freeze", "link") in link.raised()


def test_no_kernel_is_left_to_compile_after_the_warm_up():
    """In a new process, where no other test has compiled anything."""
    command = [sys.executable, "-m", "tests.box.test_frame_path"]
    run = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert (run.returncode, run.stdout) == (0, ""), run.stdout + run.stderr


class Peaks(InlineExecutor):
    """The most memory that is taken between two jobs for the background."""

    most = held = 0

    def note(self):
        self.most = max(self.most, tracemalloc.get_traced_memory()[1] - self.held)

    def submit(self, *job):
        self.note()
        done = super().submit(*job)
        tracemalloc.reset_peak()
        self.held = tracemalloc.get_traced_memory()[0]
        return done


def test_no_frame_allocates_as_much_as_half_a_picture(monkeypatch):
    warm_up()
    monkeypatch.setattr("tests.support.links.InlineExecutor", lambda: peaks)
    format, peaks = VideoFormat(1280, 720, Fraction(10)), Peaks()
    sender, receiver = monitor("tx"), monitor("rx", link=LOCKS_AT_ONCE)
    for frame in itertools.islice(as_uyvy(programme(format)), 52):
        if frame.number >= 40:
            tracemalloc.start()
        for packet in sender.process(frame, frame.time_s):
            receiver.receivers["main"].receive(packet, frame.time_s)
        receiver.process(frame, frame.time_s)
        peaks.note()
        tracemalloc.stop()
        peaks.held = 0
    assert receiver.report(frame.time_s).links["main"].psnr_db is not None
    assert 0 < peaks.most < format.whole.area / 2


def test_a_new_crop_or_stream_takes_the_memory_that_the_last_one_left():
    warm_up()
    format = VideoFormat(1280, 720, Fraction(10))
    sender, frames = monitor("tx"), as_uyvy(programme(format))
    cropped = Framing(frozenset([format.whole.inset(20, 20)]))
    for assignment in (Assignment(subscribed=True), Assignment(), Assignment({}, cropped, True)):
        sender.obey(assignment, 0)
        largest = 0
        for frame in itertools.islice(frames, 11):
            tracemalloc.start()
            sender.process(frame, frame.time_s)
            largest = max([largest, *(each.size for each in tracemalloc.take_snapshot().traces)])
            tracemalloc.stop()
    assert 0 < largest < format.whole.area / 2


def test_a_receiver_takes_no_new_picture_memory_for_a_new_stream():
    warm_up()
    format = VideoFormat(1280, 720, Fraction(10))
    sender, receiver = monitor("tx"), monitor("rx", link=LOCKS_AT_ONCE)
    streams, largest = set(), 0
    for frame in itertools.islice(as_uyvy(programme(format)), 60):
        sender.obey(Assignment(subscribed=frame.number != 40), frame.time_s)
        packets = sender.process(frame, frame.time_s)
        if frame.number >= 40:
            tracemalloc.start()
        for packet in packets:
            receiver.receivers["main"].receive(packet, frame.time_s)
        receiver.process(frame, frame.time_s)
        if tracemalloc.is_tracing():
            largest = max([largest, *(each.size for each in tracemalloc.take_snapshot().traces)])
            streams.add(receiver.receivers["main"].source.id)
        tracemalloc.stop()
    assert len(streams) == 2
    assert 0 < largest < format.whole.area


class Untraced(InlineExecutor):
    """What its jobs allocate is not traced. Each may be done only after the next few frames."""

    def __init__(self, late):
        self.late, self.waiting = late, []

    def submit(self, job, *arguments):
        self.waiting.append([self.late, done := Future(), partial(job, *arguments)])
        return done

    def run(self):
        for each in self.waiting:
            each[0] -= 1
        while self.waiting and self.waiting[0][0] < 0:
            _, done, job = self.waiting.pop(0)
            if done.set_running_or_notify_cancel():
                done.set_result(job())


WIDE = VideoFormat(1024, 512, Fraction(10))


def darker(frame):
    return replace(frame, luma=frame.luma - frame.luma // 8)


def letterboxed(frame):
    luma = np.full_like(frame.luma, 16)
    rows = frame.luma.repeat(3, axis=0).reshape(-1, 4, WIDE.width)
    luma[64:-64] = rows.mean(axis=1).round()
    return replace(frame, luma=luma)


def in_another_matrix(frame):
    cb, cr = (each.repeat(2, 0).repeat(2, 1) - 128.0 for each in (frame.cb, frame.cr))
    luma = frame.luma + 0.09931 * cb + 0.1917 * cr
    return replace(frame, luma=luma.round().clip(0, 255).astype(np.uint8))


def larger(frame):
    planes = {name: getattr(frame, name).repeat(2, 0) for name in ("luma", "cb", "cr")}
    return replace(frame, format=replace(WIDE, height=1024), **planes)


@pytest.mark.parametrize(
    ("change", "at", "is_found"),
    [
        (darker, 0, lambda status: status.calibration.gain < 0.9),
        (letterboxed, 60, lambda status: status.conversion == "letterbox"),
        (in_another_matrix, 0, lambda status: status.conversion == "BT.709 to BT.601"),
        (larger, 60, lambda status: "1024x1024" in status.conversion),
    ],
)
def test_a_change_to_a_link_finds_its_planes_ready(monkeypatch, change, at, is_found):
    """Only a new format has the stock that a box starts with. The rest have room for sums."""
    warm_up()
    sender, background, largest = monitor("tx"), Untraced(late=2), 0
    monkeypatch.setattr("tests.support.links.InlineExecutor", lambda: background)
    receiver = monitor("rx", link=LinkSettings(min_delay_s=0, max_delay_s=2))
    for frame in itertools.islice(programme(WIDE), 110):
        if frame.number == 1:
            PLANES._blocks.clear()
            sizes = [FIRST_BYTES] if change is larger else [5 * WIDE.whole.area] * 3
            stock = [PLANES.take((size,)) for size in sizes]
            del stock
        packets = sender.process(frame, frame.time_s)
        received = change(frame) if frame.number >= at else frame
        if frame.number >= 25:  # by when the VQM has its sums
            tracemalloc.start()
        for packet in packets:
            receiver.receivers["main"].receive(packet, frame.time_s)
        receiver.process(received, frame.time_s)
        if tracemalloc.is_tracing():
            largest = max([largest, *(each.size for each in tracemalloc.take_snapshot().traces)])
        tracemalloc.stop()
        background.run()
    report = receiver.report(frame.time_s)
    assert is_found(report.links["main"])
    assert 0 < largest < WIDE.whole.area
    assert not [fault for fault in report.faults if fault.type.is_picture and change is not darker]


def test_a_busy_background_does_not_hide_a_fault_after_a_new_aspect(monkeypatch):
    sender, background = monitor("tx"), Untraced(late=0)
    monkeypatch.setattr("tests.support.links.InlineExecutor", lambda: background)
    receiver, found = monitor("rx", link=LinkSettings(min_delay_s=0, max_delay_s=2)), set()
    frames = clip(85, WIDE)
    for frame, received in zip(frames, Injection(frames, [Freeze(66, 80)]), strict=True):
        if frame.number == 60:
            PLANES._blocks.clear()
            background.late = 100
        for packet in sender.process(frame, frame.time_s):
            receiver.receivers["main"].receive(packet, frame.time_s)
        receiver.process(letterboxed(received) if frame.number >= 60 else received, frame.time_s)
        found |= {str(fault.type) for fault in receiver.report(frame.time_s).faults}
        background.run()
    assert found == {"freeze"}


def test_an_input_is_quiet_until_the_first_frame_of_a_fault():
    at, quiet = monitor("program"), []
    for frame in Injection(clip(30), [Loss(20, 24)]):
        at.process(frame, frame.time_s)
        quiet.append(at.is_quiet)
    assert quiet.index(False) == 20
    assert quiet[-1]


def test_an_inputs_counts_never_fall_when_its_signal_is_lost_or_changes():
    """The history takes a count that falls for a restart, and would add all of it again."""
    at, counts, now_s = monitor("program"), [], 0.0
    repeating = [frame for n, frame in enumerate(clip(30)) for _ in range(1 + 2 * (n % 10 == 5))]
    for number, frame in enumerate(
        [*repeating, *[None] * 60, *clip(10, replace(SMALL, rate=Fraction(30)))]
    ):
        now_s += 1 / 25
        if frame is None:
            at.miss("", now_s)
        else:
            at.process(replace(frame, number=number, time_s=now_s), now_s)
        counts.append(at.report(now_s).input.brief_faults)
    assert (counts == sorted(counts), counts[-1]) == (True, 3)


if __name__ == "__main__":
    warm_up()
    ready = compiled()
    run_links()
    print(*sorted(compiled() - ready), sep="\n", end="")
