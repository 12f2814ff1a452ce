"""Two videos through a real sender and link, as `compare` reports them.

The first pass finds the delay and the correction. The second starts again from frame 0 with both
known, so its result is what two locked boxes would have said.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, islice

from vidwatch.config.detectors import DetectorSettings
from vidwatch.config.monitoring import LinkSettings, SideChannelSettings
from vidwatch.errors import InputError
from vidwatch.events import Event
from vidwatch.frame import Frame, VideoFormat
from vidwatch.link.align.match import fits_well, is_alike
from vidwatch.link.align.states import LockState
from vidwatch.link.calibration.correction import Correction
from vidwatch.link.comparator import Comparator
from vidwatch.link.conversion.aspect import FULL, Aspect
from vidwatch.link.conversion.matrix import Matrix
from vidwatch.link.receiver import Pairing, Receiver
from vidwatch.link.sender import Sender
from vidwatch.link.status import calibration_status
from vidwatch.link.stream.features import Plan
from vidwatch.link.stream.packet import FEATURE_OVERHEAD_BYTES
from vidwatch.link.vqm.score import ClipScorer, VqmScore, VqmSecond
from vidwatch.picture.analyser import AnalysedFrame, Analyser
from vidwatch.status import Calibration
from vidwatch.timeline import TimeMap
from vidwatch.work import InlineExecutor

Video = Callable[[], Iterable[Frame]]  # from the start, each time that it is called

# The source runs so far ahead that delays of 15 s either way are found.
SEARCH_LEAD_S, SEARCH = 16, LinkSettings(min_delay_s=0, max_delay_s=31)
LEAD_S = 3  # and so far ahead of the frame that is due, in the replay
ENDS_APART_S = 1.0
ENOUGH_S = 20  # of a lock whose probes fit; across a conversion, calibration may never settle


@dataclass(frozen=True, slots=True)
class Ends:
    """The settings of the two boxes."""

    side_channel: SideChannelSettings = field(default_factory=SideChannelSettings)
    link: LinkSettings = field(default_factory=LinkSettings)
    detect: DetectorSettings = field(default_factory=DetectorSettings)  # the receiver's


@dataclass(frozen=True, slots=True)
class Result:
    frames: int
    fps: float
    psnr_db: float | None
    vqm: VqmScore | None
    side_channel_kbps: float
    events: list[Event]
    calibration: Calibration
    conversion: str = ""  # what the link does to the picture when it is well
    note: str = ""  # what is not measured, and why
    pairings: tuple[Pairing, ...] = ()


@dataclass(frozen=True, slots=True)
class _FirstPass:
    time_map: TimeMap | None = None
    locked: bool = True
    registered: bool = True
    no_match: bool = False
    correction: Correction | None = None
    aspect: Aspect = FULL
    matrix: Matrix = Matrix.SAME

    def apply_to(self, comparator: Comparator) -> None:
        comparator.restorer.use(self.aspect, None)
        comparator.restorer.use_matrix(self.matrix)
        if self.correction:
            comparator.correct(self.correction)


def compare(
    source: Video, received: Video, *, calibrate: bool = True, ends: Ends | None = None
) -> Result:
    ends = ends or Ends()
    found = _first_pass(source, received, ends.detect) if calibrate else _FirstPass()
    return _replay(source, received, found, ends, calibrate)


def _analysed(video: Video, name: str, detect: DetectorSettings) -> Iterator[AnalysedFrame]:
    analyser: Analyser | None = None
    for frame in video():
        analyser = analyser or Analyser(frame.format, detect)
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

    def __init__(self, video: Video, settings: SideChannelSettings) -> None:
        frames = _analysed(video, "source", DetectorSettings())
        first = next(frames)
        self.format = first.picture.format
        self.frames = self.bytes = 0  # frames that an outage took count too
        self.frames_sent = 0
        self.has_ended = False
        self._frames = chain([first], frames)
        self._sender = Sender(self.format, settings, 0, InlineExecutor())

    @property
    def plan(self) -> Plan:
        return self._sender.plan

    def serve(self, link: Receiver) -> None:
        """Measure from now on what the link asks for."""
        self._sender.crop_to(link.crop, link.masks)

    def run_to(self, frames: float, link: Receiver | None) -> None:
        while self.frames < frames and not self.has_ended:
            if frame := next(self._frames, None):
                self._sender.add(frame)
                self.frames, self.frames_sent = frame.picture.number + 1, self.frames_sent + 1
            else:
                self._sender.flush()
                self.has_ended = True
            for packet in self._sender.take_packets():
                self.bytes += len(packet) + FEATURE_OVERHEAD_BYTES
                if link:
                    link.receive(packet, 0)


def _open_link(
    received: Video,
    settings: LinkSettings,
    detect: DetectorSettings,
    tally: Callable[[VqmSecond], None] | None = None,
) -> tuple[Receiver, VideoFormat, Iterator[AnalysedFrame]]:
    frames = _analysed(received, "received", detect)
    first = next(frames)
    link = Receiver("", settings, detect, InlineExecutor(), tally, live=False)
    link.expect(first.picture.format)
    return link, first.picture.format, chain([first], frames)


def _uncalibrated(settings: LinkSettings) -> LinkSettings:
    """For a link whose correction is known already."""
    calibration = settings.calibration.model_copy(update={"enabled": False})
    return settings.model_copy(update={"calibration": calibration})


def _first_pass(
    source: Video, received: Video, detect: DetectorSettings, known: _FirstPass | None = None
) -> _FirstPass:
    sender = _Source(source, SideChannelSettings())
    link, format, frames = _open_link(received, SEARCH, detect)
    fps, lead = format.fps, SEARCH_LEAD_S * sender.format.fps
    sender.run_to(lead, link)
    if (comparator := link.comparator) is None:
        return _FirstPass(locked=False)
    lock, restorer = comparator.lock, comparator.restorer
    if known and known.time_map:
        known.apply_to(comparator)
        lock.assume(known.time_map, LockState.LOCKED)
    corrector, fits = restorer.corrector, Counter[bool]()
    guess: tuple[int, TimeMap] | None = None  # the first frame that matched any, and by which map
    maps: list[TimeMap] = []  # while locked, since the latest correction
    opening: TimeMap | None = None  # before any slip
    for frame in frames:
        number, changes, slipped_at = frame.picture.number, lock.changes, lock.slipped_at
        sender.run_to(number * comparator.scan.rate + lead, link)
        link.add(frame, frame.time_s)
        if comparator.match and is_alike(comparator.match):
            fits[fits_well(comparator.match)] += 1
        if restorer.corrector is not corrector:
            corrector, maps = restorer.corrector, []
        if (time_map := lock.time_map) is None:
            continue
        guess = guess or (number, time_map)
        if not lock.is_locked:
            continue
        maps.append(time_map)
        if opening is None or (lock.changes != changes and lock.slipped_at == slipped_at):
            opening = time_map
        is_source_used_up = sender.has_ended and time_map.due(number) >= sender.frames
        is_fitting = restorer.words and comparator.is_registered and len(maps) > ENOUGH_S * fps
        if (
            is_source_used_up
            or is_fitting
            or (comparator.calibrator.is_settled and len(maps) >= fps)
        ):
            break
    comparator.conclude()
    maps = maps if restorer.corrector is corrector else []
    correction = restorer.correction
    found = _FirstPass(
        registered=fits[True] > fits[False],
        correction=correction,
        aspect=restorer.aspect,
        matrix=restorer.matrix,
    )
    if lock.is_locked and lock.time_map and opening:
        if correction is None and known is None and len(maps) <= ENOUGH_S * fps:
            # A short clip: use all of it.
            return _first_pass(source, received, detect, replace(found, time_map=opening))
        time_map = maps[0] if maps else lock.time_map
        found = replace(found, time_map=time_map, registered=found.registered or bool(correction))
        if correction and time_map.delay > (fps if time_map.delay == opening.delay else 0):
            return replace(found, time_map=_opening(source, received, detect, found) or time_map)
        return found
    found = replace(found, locked=False, no_match=lock.is_unlike)
    if guess is None:
        return found
    # Whatever comes before a still may be there only because of the delay.
    number, time_map = guess
    later = max(0, number - time_map.delay) * time_map.rate if lock.is_still else 0
    return replace(found, time_map=time_map.later(float(later)))


def _opening(
    source: Video, received: Video, detect: DetectorSettings, found: _FirstPass
) -> TimeMap | None:
    """The frames that the map leaves with no partner may have one: the delay grew after them."""
    sender = _Source(source, SideChannelSettings())
    link, format, frames = _open_link(received, _uncalibrated(SEARCH), detect)
    lead = SEARCH_LEAD_S * sender.format.fps
    sender.run_to(lead, link)
    assert link.comparator and found.time_map
    found.apply_to(link.comparator)
    lock = link.comparator.lock
    for frame in islice(frames, found.time_map.delay + round(format.fps)):
        sender.run_to(frame.picture.number * found.time_map.rate + lead, link)
        link.add(frame, frame.time_s)
        if lock.is_locked:
            return lock.time_map
    return None


def _replay(source: Video, received: Video, found: _FirstPass, ends: Ends, follow: bool) -> Result:
    sender = _Source(source, ends.side_channel)
    scorer = ClipScorer(sender.format.fps)
    delays = LinkSettings().model_dump(include={"min_delay_s", "max_delay_s"})
    settings = _uncalibrated(ends.link).model_copy(update=delays)
    link, format, arriving = _open_link(received, settings, ends.detect, scorer.take)
    link.presume(sender.plan)
    if comparator := link.comparator:
        comparator.trusted, comparator.finds_conversions = found.registered, follow
        found.apply_to(comparator)
        state = LockState.GIVEN_NO_MATCH if found.no_match else LockState.GIVEN
        is_followed = follow and found.locked and found.registered
        time_map = found.time_map or TimeMap(0, comparator.scan.rate)
        comparator.lock.assume(time_map, LockState.LOCKED if is_followed else state)

    events: list[Event] = []
    delays_seen: Counter[int] = Counter()
    words: Counter[str] = Counter()
    frames = due = 0
    for frame in arriving:
        frames += 1
        time_map = (comparator.lock.time_map if comparator else None) or TimeMap(0)
        due = time_map.due(frame.picture.number)
        sender.serve(link)
        sender.run_to(due + LEAD_S * sender.format.fps, link)
        # Frames that have no partner only because of the delay are no event.
        if comparator is None or 0 <= due < sender.frames:
            events += link.add(frame, frame.time_s)
            delays_seen[time_map.delay] += 1
            words[comparator.restorer.words if comparator else ""] += 1
        if comparator and frames == 1 and found.correction and found.correction.reframed:
            comparator.psnr.forget_since(0)  # one of its fields came before the file begins
    events += link.stop(0)
    sender.run_to(math.inf, None)

    delay = delays_seen.most_common(1)[0][0] if found.locked and delays_seen else None
    if comparator is None:
        calibration = Calibration()
    elif follow:
        calibration = calibration_status(comparator, delay)
    else:
        assumed = Correction.nominal(sender.format, format)
        scales = assumed.scale_x, assumed.scale_y
        calibration = Calibration(0, 0, 0, *scales, 1.0, 0.0, sender.format.whole, False)
    no_psnr = comparator.restorer.no_psnr if comparator else link.incomparable
    result = Result(
        frames=frames,
        fps=format.fps,
        psnr_db=comparator.psnr.overall_db if comparator and not no_psnr else None,
        vqm=scorer.score(),
        side_channel_kbps=sender.bytes * 8 / 1000 * sender.format.fps / sender.frames_sent,
        events=sorted(events, key=lambda event: event.first_frame),
        calibration=calibration,
        conversion=next((each for each, _ in words.most_common() if each), ""),
        pairings=tuple(link.pairings),
    )
    if comparator and result.psnr_db is None:
        no_psnr = no_psnr or comparator.examiner.unclipper.no_psnr
    note = link.incomparable or _note(result, found, follow, no_psnr)
    note = note or ("" if sender.plan.blocks else "the side channel has no room for PSNR")
    left_over_s = (sender.frames - 1 - due) / sender.format.fps if comparator else 0.0
    unmatched = _unmatched(left_over_s, (delay or 0) / format.fps)
    return replace(result, note="; ".join(filter(None, [note, unmatched])))


def _unmatched(source_left_s: float, delay_s: float) -> str:
    """Two recordings that were stopped together differ by the delay, which needs no word."""
    if source_left_s > max(0, delay_s) + ENDS_APART_S:
        return f"the received video ends {source_left_s:.1f} s early, so the rest is not compared"
    if -source_left_s > max(0, -delay_s) + ENDS_APART_S:
        return f"the source ends {-source_left_s:.1f} s early, so the rest is not compared"
    return ""


def _note(result: Result, found: _FirstPass, calibrate: bool, no_psnr: str) -> str:
    if not found.registered:
        unmatched = "the two could not be matched pixel for pixel, so PSNR and VQM are not measured"
        if found.no_match:
            return f"{unmatched}; nothing sent within 15 s resembles what arrives"
        return f"{unmatched}; calibration cannot tell yet, as with still, blank or short video"
    if not found.locked:
        return "cannot tell the delay yet: the video is too still or too short"
    if no_psnr:
        return no_psnr
    if calibrate and found.correction is None:
        return "calibration cannot tell yet: the video is too still, too dark or too short"
    return "the VQM needs 4 s of video, at least 96 pixels each way" if result.vqm is None else ""
