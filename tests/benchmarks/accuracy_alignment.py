"""How soon, and how exactly, two live stations lock through a real codec."""

from tests.benchmarks.footage import excerpt, label
from tests.support import pictures
from tests.support.faults import Codec, Delay, Injection, Slip
from tests.support.links import LiveLink

DELAY, SLIP, SHIFT = 9, 3, 6


def report(clips):
    print(
        "clip         untouched: lock  frames out  slip followed   moved: lock  frames out  alarms"
    )
    for clip in clips:
        source = excerpt(clip, most_frames=600)
        fps, slip_at = source[0].format.fps, round(0.8 * len(source))
        coded = list(Injection(source, [Codec("h264", quality=28, gop=25), Delay(DELAY)]))
        plain = LiveLink().run(source, Injection(coded, [Slip(slip_at, SLIP)]))
        moved = LiveLink().run(source, (pictures.rolled(frame, SHIFT) for frame in coded))
        followed = plain.first(lambda status: status.calibration.delay_frames == DELAY + SLIP)
        alarms = sum(origin == "link" for link in (plain, moved) for _, origin in link.raised())
        slip = _seconds(followed and followed - slip_at - SLIP, fps)
        print(
            f"{label(clip)}{_lock(plain, fps):>28}{slip:>15}{_lock(moved, fps):>26}{alarms:>8}",
            flush=True,
        )


def _lock(link, fps):
    """The time from the first common frame, and the delay's error then."""
    place = link.first(lambda status: status.locked)
    if place is None:
        return f"never{'':>12}"
    error = link.reports[place].links["main"].calibration.delay_frames - DELAY
    return f"{_seconds(place - DELAY, fps)}{error:>12}"


def _seconds(frames, fps):
    return "never" if frames is None else f"{frames / fps:.2f} s"
