"""Two videos through a real sender and link, as `compare` reports them.

The first pass finds the delay and the correction. The second starts again from frame 0 with both
known, so its result is what two locked boxes would have said.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice

from vidwatch.config.detectors import DetectorSettings
from vidwatch.config.monitoring import CalibrationSettings, LinkSettings, SideChannelSettings
from vidwatch.errors import InputError
from vidwatch.events import Event
from vidwatch.frame import Frame, VideoFormat
from vidwatch.link.align.states import LockState
from vidwatch.link.calibration.correction import Correction
from vidwatch.link.receiver import Receiver
from vidwatch.link.sender import Sender
from vidwatch.link.status import calibration_status
from vidwatch.link.stream.packet import FEATURE_OVERHEAD_BYTES
from vidwatch.link.vqm.score import ClipScorer, VqmScore, VqmSecond
from vidwatch.picture.analyser import AnalysedFrame, Analyser
from vidwatch.region import Region
from vidwatch.status import Calibration
from vidwatch.timeline import TimeMap
from vidwatch.work import InlineExecutor

Video = Callable[[], Iterable[Frame]]  # from the start, each time that it is called

# The source runs so far ahead that delays of 15 s either way are found.
SEARCH_LEAD_S, SEARCH = 16, LinkSettings(min_delay_s=0, max_delay_s=31)
LEAD_S = 3  # and so far ahead of the frame that is due, in the replay
GIVEN = CalibrationSettings(enabled=False)  # the correction is known already


@dataclass(frozen=True, slots=True)
class Result:
    frames: int
    fps: float
    psnr_db: float | None
    vqm: VqmScore | None
    side_channel_kbps: float
    events: list[Event]
    calibration: Calibration
    note: str = ""  # what is not measured, and why


@dataclass(frozen=True, slots=True)
class _FirstPass:
    offset: int = 0
    locked: bool = True
    correction: Correction | None = None
    registered: bool = True
    no_match: bool = False


def compare(
    source: Video,
    received: Video,
    *,
    calibrate: bool = True,
    side_channel: SideChannelSettings | None = None,
) -> Result:
    found = _first_pass(source, received) if calibrate else _FirstPass()
    return _replay(source, received, found, side_channel or SideChannelSettings(), calibrate)


def _analysed(video: Video, name: str) -> Iterator[AnalysedFrame]:
    analyser: Analyser | None = None
    for frame in video():
        analyser = analyser or Analyser(frame.format, DetectorSettings())
        if frame.format != analyser.format:
            raise InputError(
                f"the {name} video changes from {analyser.format} to {frame.format} at frame "
                f"{frame.number}; compare each part by itself"
            )
        yield analyser.analyse(frame)
    if analyser is None:
        raise InputError(f"the {name} video has no frames")


class _Source:
    """The sending box, which is run on as far as the link needs."""

    def __init__(self, video: Video, settings: SideChannelSettings, crop: Region | None) -> None:
        frames = _analysed(video, "source")
        first = next(frames)
        self.format = first.picture.format
        self.frames = self.bytes = 0
        self.has_ended = False
        self._frames = chain([first], frames)
        self._sender = Sender(self.format, settings, 0, InlineExecutor())
        self._sender.crop_to(crop)

    def run_to(self, frames: float, link: Receiver | None) -> None:
        while self.frames < frames and not self.has_ended:
            if frame := next(self._frames, None):
                self._sender.add(frame)
                self.frames += 1
            else:
                self._sender.flush()
                self.has_ended = True
            for packet in self._sender.take_packets():
                self.bytes += len(packet) + FEATURE_OVERHEAD_BYTES
                if link:
                    link.receive(packet, 0)


def _open_link(
    received: Video, settings: LinkSettings, tally: Callable[[VqmSecond], None] | None = None
) -> tuple[Receiver, VideoFormat, Iterator[AnalysedFrame]]:
    frames = _analysed(received, "received")
    first = next(frames)
    link = Receiver("", settings, DetectorSettings(), InlineExecutor(), tally, live=False)
    link.expect(first.picture.format)
    return link, first.picture.format, chain([first], frames)


def _first_pass(source: Video, received: Video, known_offset: int | None = None) -> _FirstPass:
    sender = _Source(source, SideChannelSettings(), None)
    link, format, frames = _open_link(received, SEARCH)
    fps = format.fps
    sender.run_to(SEARCH_LEAD_S * fps, link)
    if (comparator := link.comparator) is None:
        return _FirstPass(locked=False)
    lock = comparator.lock
    if known_offset is not None:
        lock.assume(TimeMap.of_frames(known_offset), LockState.LOCKED)
    corrector, fits = comparator.corrector, Counter[bool | None]()
    guess: tuple[int, int] | None = None  # the first frame that matched any, and its offset
    offsets: list[int] = []  # while locked, since the latest correction
    opening: int | None = None  # the offset before any slip
    for frame in frames:
        number, before, slipped_at = frame.picture.number, lock.time_map, lock.slipped_at
        sender.run_to(number + SEARCH_LEAD_S * fps, link)
        link.add(frame, frame.time_s)
        fits[link.match.fits_well if link.match else None] += 1
        if comparator.corrector is not corrector:
            corrector, offsets = comparator.corrector, []
        if (time_map := lock.time_map) is None:
            continue
        guess = guess or (number, time_map.offset_frames)
        if not lock.is_locked:
            continue
        offsets.append(time_map.offset_frames)
        if opening is None or (time_map != before and lock.slipped_at == slipped_at):
            opening = time_map.offset_frames
        is_source_used_up = sender.has_ended and time_map.due(number) >= sender.frames
        if is_source_used_up or (comparator.calibrator.is_settled and len(offsets) >= fps):
            break
    if correction := comparator.calibrator.conclude():
        comparator.correct(correction)
        offsets = offsets if comparator.corrector is corrector else []
    correction, is_matched = comparator.correction, fits[True] > fits[False]
    if lock.is_locked and lock.time_map:
        if correction is None and known_offset is None:
            return _first_pass(source, received, opening)  # a short clip: use all of it
        offset = offsets[0] if offsets else lock.time_map.offset_frames
        if correction and offset > (fps if offset == opening else 0):
            offset = _opening_offset(source, received, correction, offset)
        return _FirstPass(offset, True, correction, is_matched or correction is not None)
    # Whatever comes before a still may be there only because of the delay.
    offset = 0 if guess is None else max(guess) if lock.is_still else guess[1]
    return _FirstPass(offset, False, correction, is_matched, no_match=lock.is_unlike)


def _opening_offset(source: Video, received: Video, correction: Correction, offset: int) -> int:
    """The frames that `offset` leaves with no partner may have one: the delay grew after them."""
    sender = _Source(source, SideChannelSettings(), None)
    link, format, frames = _open_link(received, SEARCH.model_copy(update={"calibration": GIVEN}))
    sender.run_to(SEARCH_LEAD_S * format.fps, link)
    assert link.comparator is not None
    link.comparator.correct(correction)
    lock = link.comparator.lock
    for frame in islice(frames, offset + round(format.fps)):
        sender.run_to(frame.picture.number + SEARCH_LEAD_S * format.fps, link)
        link.add(frame, frame.time_s)
        if lock.is_locked and lock.time_map:
            return lock.time_map.offset_frames
    return offset


def _replay(
    source: Video,
    received: Video,
    found: _FirstPass,
    side_channel: SideChannelSettings,
    follow: bool,
) -> Result:
    correction = found.correction
    sender = _Source(source, side_channel, correction.valid_region if correction else None)
    scorer = ClipScorer(sender.format.fps)
    link, format, arriving = _open_link(received, LinkSettings(calibration=GIVEN), scorer.take)
    fps = format.fps
    sender.run_to(fps, link)
    if comparator := link.comparator:
        comparator.trusted = found.registered
        if correction:
            comparator.correct(correction)
        state = LockState.GIVEN_NO_MATCH if found.no_match else LockState.GIVEN
        is_followed = follow and found.locked and found.registered
        time_map = TimeMap.of_frames(found.offset)
        comparator.lock.assume(time_map, LockState.LOCKED if is_followed else state)

    events: list[Event] = []
    offsets: Counter[int] = Counter()
    frames = 0
    for frame in arriving:
        frames += 1
        time_map = (comparator.lock.time_map if comparator else None) or TimeMap(0)
        due = time_map.due(frame.picture.number)
        sender.run_to(due + LEAD_S * fps, link)
        # Frames that have no partner only because of the delay are no event.
        if comparator is None or 0 <= due < sender.frames:
            events += link.add(frame, frame.time_s)
            offsets[time_map.offset_frames] += 1
        if comparator and frames == 1 and correction and correction.reframed:
            comparator.psnr.forget_since(0)  # one of its fields came before the file begins
    events += link.stop(0)
    sender.run_to(math.inf, None)

    delay = offsets.most_common(1)[0][0] if found.locked and offsets else None
    if comparator is None:
        calibration = Calibration()
    elif follow:
        calibration = calibration_status(comparator, delay)
    else:
        assumed = Correction.nominal(sender.format, format)
        scales = assumed.scale_x, assumed.scale_y
        calibration = Calibration(0, 0, 0, *scales, 1.0, 0.0, sender.format.whole, False)
    result = Result(
        frames=frames,
        fps=fps,
        psnr_db=comparator.psnr.overall_db if comparator else None,
        vqm=scorer.score(),
        side_channel_kbps=sender.bytes * 8 / 1000 * sender.format.fps / sender.frames,
        events=sorted(events, key=lambda event: event.first_frame),
        calibration=calibration,
    )
    has_psnr = comparator is not None and comparator.source.plan.blocks is not None
    return replace(result, note=link.incomparable or _note(result, found, follow, has_psnr))


def _note(result: Result, found: _FirstPass, calibrate: bool, has_psnr: bool) -> str:
    if not found.registered:
        unmatched = "the two could not be matched pixel for pixel, so PSNR and VQM are not measured"
        if found.no_match:
            return f"{unmatched}; nothing sent within 15 s resembles what arrives"
        return f"{unmatched}; calibration cannot tell yet, as with still, blank or short video"
    if not found.locked:
        return "cannot tell the delay yet: the video is too still or too short"
    if calibrate and found.correction is None:
        return "calibration cannot tell yet: the video is too still, too dark or too short"
    if result.vqm is None:
        return "the VQM needs 4 s of video, at least 96 pixels each way"
    return "" if has_psnr else "the side channel has no room for PSNR"
