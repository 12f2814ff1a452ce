"""Decoded pictures as a player shows them: whole frames, the right way up, at a known rate.

HEVC may code each field as a picture, and film may be coded with flags that repeat a field.
"""

import itertools
import statistics
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction

import numpy as np

from vidwatch.errors import InputError
from vidwatch.frame import MAX_HEIGHT, Plane, Scan, VideoFormat
from vidwatch.value import value
from vidwatch_drivers.video import libav
from vidwatch_drivers.video.decoder import Coded, Decoded
from vidwatch_drivers.video.planes import Planes
from vidwatch_drivers.video.rates import tidy_rate

BROADCAST_CODECS = ("mpeg2video", "h264", "hevc")  # those with flags for fields
SETTLING_PICTURES = 8  # two rounds of 3:2 pulldown
JUMP_S = 1.0  # after such a step in the timestamps, the encoder may have other settings
SHORTEST_STEP_S = 0.001  # a shorter one is a damaged timestamp, and tells no rate
THREE_FIELDS = 1.2, 1.8  # frames that such a picture may seem to last
CADENCE_PICTURES = 30  # for which the flags are still read after the last repeated field


@value
class Shown:
    format: VideoFormat
    planes: Planes
    pts_s: float | None
    damaged: bool
    source: Decoded  # the newest picture in it

    @property
    def coded(self) -> Coded:
        return self.source.coded


class Presenter:
    """`rate` and `scan` are a container's. With no rate, the timestamps tell it.

    A format is settled on the first few pictures that have it, which wait meanwhile.
    """

    def __init__(self, rate: Fraction | None = None, scan: Scan = Scan.PROGRESSIVE) -> None:
        self.is_unturned = False  # a picture could not be turned as its file asks
        self.refused, self.refusal = 0, ""  # pictures whose format is past the limits, and why
        self._rate, self._first_scan = rate, scan
        self._waiting: deque[Decoded] = deque()
        self._stretch: _Stretch | None = None
        self._last: Decoded | None = None
        self._layout: tuple[object, ...] = ()  # of that one

    def add(self, pictures: Iterable[Decoded]) -> list[Shown]:
        shown = []
        for decoded in pictures:
            was, self._layout = self._layout, _layout(decoded)
            if self._last and (was != self._layout or self._is_break(self._last, decoded)):
                shown += self.finish()
            self._last = decoded
            self._waiting.append(decoded)
            enough = SETTLING_PICTURES if decoded.codec in BROADCAST_CODECS else 1
            if self._stretch or len(self._waiting) >= enough:
                shown += self._release()
        return shown

    def finish(self) -> list[Shown]:
        shown = self._release() if self._waiting else []
        self._stretch = self._last = None
        return shown

    def _is_break(self, before: Decoded, after: Decoded) -> bool:
        if self._rate:
            return False
        step_s, stretch = _step_s(before, after), self._stretch
        # A stream that declares no rate may have come back with another.
        may_differ = stretch is not None and stretch.is_measured and abs(step_s or 0) > JUMP_S
        return may_differ or before.coded.rate != after.coded.rate

    def _release(self) -> list[Shown]:
        waiting, self._waiting = self._waiting, deque()
        if self._stretch is None:
            scan, self._first_scan = self._first_scan, Scan.PROGRESSIVE
            try:
                self._stretch = _Stretch(list(waiting), self._rate, scan)
            except InputError as error:
                self.refused, self.refusal = self.refused + len(waiting), str(error)
                return []
            self.is_unturned |= self._stretch.is_unturned
        return [shown for decoded in waiting for shown in self._stretch.show(decoded)]


class _Stretch:
    """Pictures of one format. Scan is settled once, since coders switch it with the content."""

    def __init__(self, first: list[Decoded], rate: Fraction | None, scan: Scan) -> None:
        picture, declared = libav.viewable(first[0].picture), first[0].coded.rate
        self._is_viewable = picture is first[0].picture
        self._order = libav.FieldOrder()
        self._has_flags = first[0].codec in BROADCAST_CODECS
        self._is_fields = first[0].codec == "hevc" and picture.interlaced_frame
        self._cadence = 0
        repeats = self._has_flags and any(
            self._repeats(*each) for each in itertools.pairwise(first)
        )
        timed = (_step_s(*pair) for pair in itertools.pairwise(first))
        steps_s = [step_s for step_s in timed if step_s and SHORTEST_STEP_S < step_s <= JUMP_S]
        self.is_measured = False
        if rate is None:
            fits = declared and any(abs(step_s * declared - 1) < 0.05 for step_s in steps_s)
            self.is_measured = bool(steps_s) and not (fits or (declared and repeats))
            rate = _rate_of(steps_s) if self.is_measured else tidy_rate(declared or Fraction(25))
        # A container that gives the film's own rate has already undone the pulldown.
        self._has_flags &= not self._is_fields and abs((declared or 0) - rate) < 0.01 * rate
        self._cadence = CADENCE_PICTURES if repeats and self._has_flags else 0
        width, height = picture.width, picture.height
        if self._is_fields:
            height *= 2
            if not steps_s or statistics.median(steps_s) * rate > 0.75:
                rate /= 2
        if picture.interlaced_frame:
            leader = next(
                (each for each in first if self._is_fields and each.picture.key_frame), None
            )
            is_top_first = self._order.is_top_first((leader or first[0]).picture)
            scan = Scan.TOP_FIRST if is_top_first else Scan.BOTTOM_FIRST
        elif self._cadence and rate < 45 and scan is Scan.PROGRESSIVE:
            scan = Scan.TOP_FIRST
        self._turn = libav.turn_of(first[0].picture)
        self.is_unturned = self._turn.swaps_sides and width > MAX_HEIGHT
        if self.is_unturned:
            self._turn = libav.UPRIGHT
        if self._turn.swaps_sides:
            width, height, scan = height, width, Scan.PROGRESSIVE
        depth, full_range = libav.depth_of(picture), libav.is_full_range(picture)
        self._format = VideoFormat(width, height, rate, depth, full_range, scan)
        self._previous: Shown | None = None
        self._half: Shown | None = None  # its first field waits for a second

    def show(self, decoded: Decoded) -> list[Shown]:
        picture = decoded.picture if self._is_viewable else libav.viewable(decoded.picture)
        planes = libav.planes_of(picture, self._format.depth)
        shown = Shown(self._format, planes, decoded.picture.time, decoded.damaged, decoded)
        frames = self._pair_fields(shown) if self._is_fields else self._pull_down(shown)
        if self._turn == libav.UPRIGHT:
            return frames
        return [replace(frame, planes=self._turn.applied_to(frame.planes)) for frame in frames]

    def _pair_fields(self, field: Shown) -> list[Shown]:
        """A field whose partner was lost stands in for it."""
        half, self._half = self._half, None
        if self._is_first_field(field):
            self._half = field
            return [self._woven(half, half, half.pts_s)] if half else []
        if half is None:
            return [] if self._previous is None else [self._woven(field, field, self._early(field))]
        self._previous = field
        return [self._woven(half, field, half.pts_s)]

    def _pull_down(self, shown: Shown) -> list[Shown]:
        """A picture's repeats are made when the next one comes, and shows how long it lasted."""
        if not self._has_flags:
            return [shown]
        previous, self._previous = self._previous, shown
        frames = self._repeats_of(previous, shown) if previous else []
        if not self._format.interlaced or not (self._cadence or self._half):
            return [*frames, replace(shown, format=self._format) if frames else shown]
        shown = replace(shown, format=self._format)
        if self._is_first_field(shown):  # the flags also put the cadence right after a loss
            self._half = None
            return [*frames, shown]
        half, self._half = self._half or shown, shown
        return [*frames, self._woven(half, shown, self._early(shown))]

    def _repeats_of(self, previous: Shown, after: Shown) -> list[Shown]:
        step_s, period_s = _step_s(previous.source, after.source), 1 / self._format.fps
        self._cadence = max(0, self._cadence - 1)
        if not self._repeats(previous.source, after.source):
            return []
        self._cadence = CADENCE_PICTURES
        lasted, start_s = (step_s or 0) / period_s, previous.pts_s
        if not self._format.interlaced and (lasted > 1.75 or self._format.fps > 45):
            times_s = [
                start_s and start_s + n * period_s for n in range(1, 3 if lasted > 2.5 else 2)
            ]
            return [replace(previous, pts_s=time_s) for time_s in times_s]
        if not self._format.interlaced:
            self._format = replace(self._format, scan=Scan.TOP_FIRST)
        if self._half is None:
            self._half = previous
            return []
        self._half = None
        return [replace(previous, format=self._format, pts_s=start_s and start_s + period_s / 2)]

    def _repeats(self, decoded: Decoded, after: Decoded) -> bool:
        """PyAV hides H.264's flag, but a third field takes time, and flips the field order."""
        if decoded.coded.repeats is not None:
            return decoded.coded.repeats
        frames = (_step_s(decoded, after) or 0) * (decoded.coded.rate or 0)
        if not (self._cadence or THREE_FIELDS[0] < frames < THREE_FIELDS[1]):
            return False
        return self._order.is_top_first(decoded.picture) != self._order.is_top_first(after.picture)

    def _is_first_field(self, shown: Shown) -> bool:
        is_top = self._order.is_top_first(shown.source.picture)
        return is_top == (self._format.scan is not Scan.BOTTOM_FIRST)

    def _early(self, shown: Shown) -> float | None:
        return None if shown.pts_s is None else shown.pts_s - 0.5 / self._format.fps

    def _woven(self, first: Shown, second: Shown, pts_s: float | None) -> Shown:
        is_top_first = self._format.scan is not Scan.BOTTOM_FIRST
        top, bottom = (first, second) if is_top_first else (second, first)
        luma, cb, cr = (
            None if upper is None or lower is None else self._weave(upper, lower)
            for upper, lower in zip(top.planes, bottom.planes, strict=True)
        )
        assert luma is not None
        source = second.source
        if self._is_fields:
            coded = replace(first.coded, arrived_s=second.coded.arrived_s)
            coded.follows_gap |= second.coded.follows_gap
            coded.follows_error |= second.coded.follows_error
            source = replace(source, coded=coded)
        return Shown(self._format, (luma, cb, cr), pts_s, first.damaged or second.damaged, source)

    def _weave(self, top: Plane, bottom: Plane) -> Plane:
        if not self._is_fields:
            top, bottom = top[::2], bottom[1::2]
        frame = np.empty((len(top) + len(bottom), top.shape[1]), top.dtype)
        frame[::2], frame[1::2] = top, bottom
        return frame


def _layout(decoded: Decoded) -> tuple[object, ...]:
    picture = decoded.picture
    return picture.width, picture.height, picture.format.name, decoded.codec


def _step_s(before: Decoded, after: Decoded) -> float | None:
    start_s, end_s = before.picture.time, after.picture.time
    return None if start_s is None or end_s is None else end_s - start_s


def _rate_of(steps_s: list[float]) -> Fraction:
    """Steps may alternate, or be rounded to milliseconds, so the usual ones are averaged."""
    pairs_s = [statistics.fmean(pair) for pair in itertools.pairwise(steps_s)] or steps_s
    usual_s = statistics.median_low(pairs_s)
    mean_s = statistics.fmean(each for each in pairs_s if abs(each / usual_s - 1) < 0.1)
    return tidy_rate(Fraction(1 / mean_s), tolerance=0.01)
