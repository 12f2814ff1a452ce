"""ITU-T J.188: two legs of one programme in; failures, quality and one protected programme out.

A frame is examined as it comes, matched with its partner once the delay has had time to show a
change, and passed on once the judge has heard the frames after it.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple, Protocol

import numpy as np

from vidwatch.config.detectors import DetectorSettings
from vidwatch.config.pairs import PairSettings
from vidwatch.frame import Frame, VideoFormat
from vidwatch.pair.blocks import compare_blocks, watched_blocks
from vidwatch.pair.delay import DelayTracker, Stretch, ThumbMaker, thumb_distance
from vidwatch.pair.difference import Difference, DifferenceFinder
from vidwatch.pair.evidence import BRIEF_FRAMES, DAMAGED, EvidenceFinder, LegEvidence
from vidwatch.pair.failures import Failure, FailureLog, Heard
from vidwatch.pair.judge import Failed, LegVerdict, PairJudge
from vidwatch.pair.legs import Leg, LegLook, LegMatch, Shot, matches
from vidwatch.pair.parting import PartingFollower
from vidwatch.pair.pixels import conformed, frame_like, layout_of
from vidwatch.pair.quality import PairReading, reading_of
from vidwatch.pair.store import FrameStore, Timing
from vidwatch.pair.switch import Emit, LegSwitch
from vidwatch.picture import analyser
from vidwatch.picture.analyser import Analyser
from vidwatch.work import Shed

GAP_S = 0.3  # a failure goes on across good frames for so long


class Onlooker(Protocol):
    def heard(self, heard: Heard | None, format: VideoFormat, time_s: float, now_s: float) -> None:
        """Nothing heard is the end of the legs' format."""

    def failed(self, frame: Frame, other: Frame | None, difference: Difference | None) -> None: ...


class _Waiting(NamedTuple):
    """For its verdict."""

    match: LegMatch
    heard: Heard
    reading: PairReading | None
    difference: Difference | None


class Pair:
    """Both legs have the size and rate of `like`, and are brought to its depth, range and chroma.

    With a `route`, found beforehand, the delay is not searched for. With `follow_a`, the output has
    one frame for each of A's, and not each picture once. `on_reading` is given each good frame's
    measure of quality.
    """

    def __init__(
        self,
        like: Frame,
        settings: PairSettings,
        detect: DetectorSettings,
        stores: tuple[FrameStore, FrameStore],
        timing: Timing,
        *,
        on_reading: Callable[[PairReading], None] = lambda _: None,
        emit: Emit | None = None,
        route: Stretch | None = None,
        follow_a: bool = False,
        onlooker: Onlooker | None = None,
    ) -> None:
        self._onlooker, self._now_s = onlooker, 0.0
        self.format = format = like.format
        self.layout = layout_of(like)
        self.frames = self.errored_frames = 0
        self.passed = 0, 0.0  # the number and the capture time of the latest verdict
        self.ended: list[Failure] = []  # for the caller to take
        self.legs = Leg(timing, stores[0].release), Leg(timing, stores[1].release)
        self.failures = FailureLog(round(GAP_S * format.fps), timing.patience)
        self._like, self._stores, self._timing = frame_like(like), stores, timing
        self._on_reading, self._route, self._follow_a = on_reading, route, follow_a
        self._analysers = Analyser(format, detect), Analyser(format, detect)
        self._thumbs = ThumbMaker(self._analysers[0].watched)
        spare = timing.longest_gap + timing.lag + timing.look_ahead + 2
        self.tracker = DelayTracker(timing.reach, spare, self._thumbs.size)
        watched = watched_blocks(self._analysers[0].watched, format)
        self._finder = DifferenceFinder(format.fps, settings.shift_b, watched)
        self._partings = PartingFollower(watched)
        self._evidence, self._judge = EvidenceFinder(), PairJudge(timing.look_ahead)
        self.switch = LegSwitch(self.legs, like, settings, emit)
        self._heard: deque[_Waiting] = deque()
        self._tracked = self._matched = 0  # the next slot for each
        self._unsure_for = 0  # moving frames, until the delay would have shown a change

    @property
    def aligned(self) -> bool:
        return self._route is not None or self.tracker.locked

    def push(
        self, index: int, frame: Frame, strained: bool = False, look: LegLook | None = None
    ) -> None:
        """Takes over a frame from this leg's store. `strained`: the box is running late.

        `look` is from an input that has analysed these very pixels, with the pair's settings.
        """
        if layout_of(frame) != self.layout:
            stored, frame, look = frame, conformed(frame, self._like), None
            self._stores[index].release(stored)
        frame, self._now_s = frame.relabelled(self.format, frame.number, frame.time_s), frame.time_s
        slot = self.legs[index].place(frame, self.legs[1 - index], strained)
        if self.legs[index].has_break_between((slot, slot)):
            # The writer of a pipe may have dropped frames behind those that had queued.
            self._unsure_for = self._timing.patience
        luma = frame.luma.view(np.uint8)
        if look is None or self.format.depth > 8:
            analysed = self._analysers[index].analyse(frame, Shed.BLOCKINESS)
            look = LegLook.of(analysed)
            luma = luma if self.format.depth == 8 else analysed.picture.luma.copy()
        self.legs[index].add(Shot(slot, frame, luma, look.symptoms))
        self.tracker.add(index, slot, self._thumbs.of(look), frame.timecode)
        self._advance(min(leg.newest for leg in self.legs if not leg.silent))

    def finish(self) -> None:
        """No more frames will come: pass on all that are held."""
        last = max(leg.newest for leg in self.legs)
        self._advance(last)
        self._match_until(last + self._timing.reach)
        for verdict in self._judge.finish():
            self._pass_on(verdict)
        self.ended += self.failures.finish()

    def _advance(self, slot: int) -> None:
        while self._tracked <= slot:
            if self._route is None:
                self.tracker.advance(self._tracked)
            self._match_until(self._tracked - self._timing.lag)
            self._tracked += 1

    def _match_until(self, slot: int) -> None:
        while self._matched <= slot:
            time, self._matched = self._matched, self._matched + 1
            delay = (self._route or self.tracker.route).at(time).delay
            for match in matches(self.legs, time, delay):
                if match.shots[0] or not (self._follow_a and match.other_is_silent):
                    self._hear(match, time)
            if not self._follow_a:
                self.tracker.forget(time)

    def _hear(self, match: LegMatch, time: int) -> None:
        evidence, reading, difference = self._weigh(match)
        if self._route is None:
            evidence = self._with_doubts(evidence, match, time)
        is_blank = all(shot and shot.symptoms.empty for shot in match.shots)
        is_blind = is_blank or not (all(match.shots) or match.other_is_silent or match.slipped)
        heard = Heard(evidence, match.slots[0], self.aligned or self._follow_a, is_blind)
        self._heard.append(_Waiting(match, heard, reading, difference))
        if self._onlooker:
            self._onlooker.heard(heard, self.format, match.time_s, self._now_s)
        if verdict := self._judge.hear(evidence):
            self._pass_on(verdict)

    def _with_doubts(self, evidence: LegEvidence, match: LegMatch, time: int) -> LegEvidence:
        """A slip that is not yet followed, or frames that the box lost, can pass for damage."""
        a, b = match.shots
        if not (a and b):
            if match.other_is_silent:  # it may come back with another delay, and in a still
                self._unsure_for = self._timing.lag + self._timing.look_ahead + BRIEF_FRAMES
            return evidence
        is_unsure = self._unsure_for > 0 and evidence.needs_alignment
        self._unsure_for -= not any(each.symptoms.still or each.symptoms.empty for each in (a, b))
        places = list(zip(self.legs, match.slots, strict=True))
        broken = [not leg.is_unbroken_at(at) for leg, at in places]
        if all(broken) or any(
            leg.has_break_between(match.slots) or leg.is_unplaced(at) for leg, at in places
        ):  # the box's own doing, which says nothing of either leg
            side = 0.0 if evidence.needs_alignment else evidence.side
            return replace(evidence, firm=False, side=side)
        is_doubtful = is_unsure or any(broken) or self.tracker.doubts(time)
        return replace(evidence, firm=False) if is_doubtful else evidence

    def _weigh(self, match: LegMatch) -> tuple[LegEvidence, PairReading | None, Difference | None]:
        a, b = match.shots
        if a is None or b is None:
            alone = a or b
            assert alone is not None
            leg, silent = int(a is None), match.other_is_silent
            return self._evidence.of_one(leg, alone.symptoms, silent, self.aligned), None, None
        blocks = compare_blocks(a.frame, b.frame, a.luma, b.luma)
        pictures = self.legs[0].round_about(a), self.legs[1].round_about(b)
        difference = self._finder.find(blocks, pictures)
        # Until the delay is known, every cut reaches one leg first.
        stray = self._partings.stray(blocks, pictures) if self.aligned else None
        evidence = self._evidence.of_both(difference, (a.symptoms, b.symptoms), self.aligned, stray)
        if evidence.cause in ("", DAMAGED):  # a frozen or wrong picture must not become usual
            self._finder.learn()
        return evidence, reading_of(blocks, self._finder.watched, match.slots[0]), difference

    def _pass_on(self, verdict: LegVerdict) -> None:
        match, heard, reading, difference = self._heard.popleft()
        a, b = match.shots
        if self._onlooker and verdict.failed is not Failed.NEITHER:
            bad, good = (b, a) if verdict.failed is Failed.B else (a, b)
            if bad:
                self._onlooker.failed(bad.frame, good.frame if good else None, difference)
        if a or not self._follow_a:
            self.ended += self.failures.add(verdict, heard)
            self.passed = self.failures.verdicts, match.time_s
            self.frames += 1
            self.errored_frames += verdict.failed is not Failed.NEITHER and bool(self.failures.open)
        if a and b:
            self.switch.pair(a, b, verdict, self.aligned)
        elif self._follow_a:
            self.switch.each_of_a(match, verdict)
        else:
            repeat = any(shot and shot.symptoms.still for shot in match.shots)
            again = match.slipped and self.tracker.alike(*match.slots)
            self.switch.each_picture(match, verdict, repeat or again)
        if reading and verdict.failed is Failed.NEITHER:
            self._on_reading(reading)
        for leg, shot in zip(self.legs, match.shots, strict=True):
            if shot:
                leg.drop_before(shot.slot)


def warm_up() -> None:
    """Compile every kernel, on two small legs of which one fails, at both sample sizes."""
    analyser.warm_up()
    thumb_distance(*np.zeros((2, 1), np.int16))
    settings, noise = PairSettings(a="a", b="b"), np.random.default_rng(0)
    for depth, dtype in ((8, np.uint8), (10, np.uint16)):
        format, stores = VideoFormat(64, 64, Fraction(25), depth), (FrameStore(), FrameStore())
        packed = np.zeros((64, 128), dtype)
        frame = Frame(format, packed[:, 1::2], packed[:, ::4], packed[:, 2::4], 0, 0.0)
        timing = Timing(reach=4, wait=3, lag=1, look_ahead=1)
        pair = Pair(frame, settings, DetectorSettings(), stores, timing, emit=lambda _: None)
        for number in range(12):
            packed[:] = noise.integers(0, 1 << depth, packed.shape)
            for leg, store in enumerate(stores):
                pair.push(leg, store.keep(replace(frame, number=number, time_s=number / 25)))
                packed[: 32 * (number == 11)] = 0
        pair.finish()
