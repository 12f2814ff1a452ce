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
from vidwatch.frame import Frame
from vidwatch.link.calibration.correction import Correction
from vidwatch.link.receiver import Receiver
from vidwatch.link.sender import Sender
from vidwatch.link.status import calibration_status
from vidwatch.link.stream.packet import FEATURE_OVERHEAD_BYTES
from vidwatch.link.vqm.score import ClipScorer, VqmScore, VqmSecond
from vidwatch.picture.analyser import AnalysedFrame, Analyser
from vidwatch.region import Region
from vidwatch.status import Calibration
from vidwatch.work import InlineExecutor, Stopwatch

Video = Callable[[], Iterable[Frame]]  # from the start, each time that it is called

# The source runs so far ahead that delays of 15 s either way are found.
SURVEY_LEAD_S, SURVEY = 16, LinkSettings(min_delay_s=0, max_delay_s=31)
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
class _Survey:
    offset: int = 0
    locked: bool = True
    correction: Correction | None = None
    registered: bool = True
    stranger: bool = False


def compare(
    source: Video,
    received: Video,
    *,
    calibrate: bool = True,
    side_channel: SideChannelSettings | None = None,
) -> Result:
    survey = _survey(source, received) if calibrate else _Survey()
    return _replay(source, received, survey, side_channel or SideChannelSettings(), calibrate)


def _takes(video: Video, name: str) -> Iterator[AnalysedFrame]:
    tap: Analyser | None = None
    for frame in video():
        tap = tap or Analyser(frame.format, DetectorSettings(), Stopwatch(float))
        if frame.format != tap.format:
            raise InputError(
                f"the {name} video changes from {tap.format} to {frame.format} at frame "
                f"{frame.number}; compare each part by itself"
            )
        yield tap.take(frame)
    if tap is None:
        raise InputError(f"the {name} video has no frames")


class _Source:
    """The sending box, which is run on as far as the link needs."""

    def __init__(self, video: Video, settings: SideChannelSettings, crop: Region | None) -> None:
        takes = _takes(video, "source")
        first = next(takes)
        self.format = first.picture.format
        self.frames = self.bytes = 0
        self.has_ended = False
        self._takes = chain([first], takes)
        self._sender = Sender(self.format, settings, 0, InlineExecutor())
        self._sender.crop_to(crop)

    def run_to(self, frames: float, link: Receiver | None) -> None:
        while self.frames < frames and not self.has_ended:
            if take := next(self._takes, None):
                self._sender.add(take)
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
) -> tuple[Receiver, Iterator[AnalysedFrame]]:
    takes = _takes(received, "received")
    first = next(takes)
    format = first.picture.format
    link = Receiver(format, settings, DetectorSettings(), InlineExecutor(), tally, live=False)
    return link, chain([first], takes)


def _survey(source: Video, received: Video, known_offset: int | None = None) -> _Survey:
    sender = _Source(source, SideChannelSettings(), None)
    link, takes = _open_link(received, SURVEY)
    fps = link.format.fps
    sender.run_to(SURVEY_LEAD_S * fps, link)
    if (upstream := link.upstream) is None:
        return _Survey(locked=False)
    aligner, follower = upstream.aligner, upstream.aligner.follower
    follower.adopt(known_offset, locked=known_offset is not None)
    view, fits = upstream.view, Counter[bool | None]()
    guess: tuple[int, int] | None = None  # the first frame that matched any, and its offset
    offsets: list[int] = []  # while locked, since the latest correction
    opening: int | None = None  # the offset before any slip
    for take in takes:
        number, before, slipped_at = take.picture.number, follower.offset, follower.slipped_at
        sender.run_to(number + SURVEY_LEAD_S * fps, link)
        link.add(take, take.time_s)
        fits[aligner.fits_well] += 1
        if upstream.view is not view:
            view, offsets = upstream.view, []
        if follower.offset is not None:
            guess = guess or (number, follower.offset)
        if not follower.locked or follower.offset is None:
            continue
        offsets.append(follower.offset)
        if opening is None or (follower.offset != before and follower.slipped_at == slipped_at):
            opening = follower.offset
        is_source_used_up = sender.has_ended and number - follower.offset >= sender.frames
        if is_source_used_up or (upstream.calibrator.is_settled and len(offsets) >= fps):
            break
    if correction := upstream.calibrator.conclude():
        upstream.correct(correction)
        offsets = offsets if upstream.view is view else []
    correction, is_matched = upstream.view.correction, fits[True] > fits[False]
    if follower.locked and follower.offset is not None:
        if correction is None and known_offset is None:
            return _survey(source, received, opening)  # a short clip: use all of it
        offset = offsets[0] if offsets else follower.offset
        if correction and offset > (fps if offset == opening else 0):
            offset = _opening_offset(source, received, correction, offset)
        return _Survey(offset, True, correction, is_matched or correction is not None)
    # Whatever comes before a still may be there only because of the delay.
    offset = 0 if guess is None else max(guess) if aligner.still else guess[1]
    return _Survey(offset, False, correction, is_matched, stranger=aligner.is_unlike)


def _opening_offset(source: Video, received: Video, correction: Correction, offset: int) -> int:
    """The frames that `offset` leaves with no partner may have one: the delay grew after them."""
    sender = _Source(source, SideChannelSettings(), None)
    link, takes = _open_link(received, SURVEY.model_copy(update={"calibration": GIVEN}))
    fps = link.format.fps
    sender.run_to(SURVEY_LEAD_S * fps, link)
    assert link.upstream is not None
    link.upstream.correct(correction)
    follower = link.upstream.aligner.follower
    for take in islice(takes, offset + round(fps)):
        sender.run_to(take.picture.number + SURVEY_LEAD_S * fps, link)
        link.add(take, take.time_s)
        if follower.locked and follower.offset is not None:
            return follower.offset
    return offset


def _replay(
    source: Video,
    received: Video,
    survey: _Survey,
    side_channel: SideChannelSettings,
    follow: bool,
) -> Result:
    correction = survey.correction
    sender = _Source(source, side_channel, correction.valid_region if correction else None)
    scorer = ClipScorer(sender.format.fps)
    link, takes = _open_link(received, LinkSettings(calibration=GIVEN), scorer.take)
    fps = link.format.fps
    sender.run_to(fps, link)
    if upstream := link.upstream:
        upstream.trusted, upstream.aligner.stranger = survey.registered, survey.stranger
        if correction:
            upstream.correct(correction)
        upstream.aligner.fixed = not (follow and survey.locked and survey.registered)
        upstream.aligner.follower.adopt(survey.offset, locked=True)

    events: list[Event] = []
    offsets: Counter[int] = Counter()
    frames = 0
    for take in takes:
        frames += 1
        offset = (upstream.aligner.follower.offset or 0) if upstream else 0
        due = take.picture.number - offset
        sender.run_to(due + LEAD_S * fps, link)
        # Frames that have no partner only because of the delay are no event.
        if upstream is None or 0 <= due < sender.frames:
            events += link.add(take, take.time_s)
            offsets[offset] += 1
        if upstream and frames == 1 and correction and correction.reframed:
            upstream.psnr.forget_since(0)  # one of its fields came before the file begins
    events += link.finish(0)
    sender.run_to(math.inf, None)

    delay = offsets.most_common(1)[0][0] if survey.locked and offsets else None
    if upstream is None:
        calibration = Calibration()
    elif follow:
        calibration = calibration_status(upstream, delay)
    else:
        assumed = Correction.nominal(sender.format, link.format)
        scales = assumed.scale_x, assumed.scale_y
        calibration = Calibration(0, 0, 0, *scales, 1.0, 0.0, sender.format.whole, False)
    result = Result(
        frames=frames,
        fps=fps,
        psnr_db=upstream.psnr.overall_db if upstream else None,
        vqm=scorer.score(),
        side_channel_kbps=sender.bytes * 8 / 1000 * sender.format.fps / sender.frames,
        events=sorted(events, key=lambda event: event.first_frame),
        calibration=calibration,
    )
    has_psnr = upstream is not None and upstream.plan.blocks is not None
    return replace(result, note=link.incomparable or _note(result, survey, follow, has_psnr))


def _note(result: Result, survey: _Survey, calibrate: bool, has_psnr: bool) -> str:
    if not survey.registered:
        unmatched = "the two could not be matched pixel for pixel, so PSNR and VQM are not measured"
        if survey.stranger:
            return f"{unmatched}; nothing sent within 15 s resembles what arrives"
        return f"{unmatched}; calibration cannot tell yet, as with still, blank or short video"
    if not survey.locked:
        return "cannot tell the delay yet: the video is too still or too short"
    if calibrate and survey.correction is None:
        return "calibration cannot tell yet: the video is too still, too dark or too short"
    if result.vqm is None:
        return "the VQM needs 4 s of video, at least 96 pixels each way"
    return "" if has_psnr else "the side channel has no room for PSNR"
