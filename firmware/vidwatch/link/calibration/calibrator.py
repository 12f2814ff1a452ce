"""Decides when a link is calibrated, and keeps the received pictures that it takes."""

import math
from collections.abc import Mapping
from concurrent.futures import Executor, Future

import numpy as np
from numpy.typing import NDArray

from vidwatch.buffers import PLANES, Stocking
from vidwatch.config.monitoring import CalibrationSettings
from vidwatch.frame import VideoFormat
from vidwatch.link.calibration.correction import Correction
from vidwatch.link.calibration.sample import Sample
from vidwatch.link.calibration.solve import SampledFrame, calibrate, combine
from vidwatch.link.stream.features import Plan, is_sampled
from vidwatch.picture.unpack import Picture
from vidwatch.work import Attempts

FIRST_TRY, ENOUGH = 3, 6  # sampled frames
FIRST_PAUSE_S, LONGEST_PAUSE_S = 1.0, 30.0  # after a full try that could not tell
SCENES = 7  # for the median (ATIS-0100017 6.4)


class Calibrator:
    def __init__(
        self,
        source: VideoFormat,
        received: VideoFormat,
        samples: Mapping[int, Sample],
        settings: CalibrationSettings,
        background: Executor,
    ) -> None:
        self._formats, self._settings, self._background = (source, received), settings, background
        # Reframing is found from the frames either side.
        self._neighbours = int(received.interlaced and abs(source.fps / received.fps - 1) < 0.01)
        self._shape = (ENOUGH + 1, 1 + 2 * self._neighbours, received.height, received.width)
        self._free: list[NDArray[np.uint8]] = []
        self._stocking = Stocking(background) if settings.enabled else None  # until it has slots
        self._kept: dict[int, NDArray[np.uint8]] = {}  # by source frame
        self._samples = samples  # the source's, as they come
        self._tried = -1  # the newest source frame in the last try
        self._job: Future[Correction | None] | None = None
        self._job_is_full = self._job_is_stale = self._has_answered = False
        self.attempts = Attempts("calibration")
        self._results: list[Correction] = []
        self._dissent: Correction | None = None
        self._due_s = -np.inf
        self._pause_s = FIRST_PAUSE_S

    @property
    def is_settled(self) -> bool:
        return bool(self._results)

    @property
    def newest_sample(self) -> int:
        return max(self._samples, default=-1)

    def request(self) -> None:
        """Calibrate now, and forget the scenes so far: the link may have been changed."""
        self._due_s, self._results, self._has_answered = -np.inf, [], False
        self._pause_s = FIRST_PAUSE_S

    def conclude(self, nominal: Correction) -> Correction | None:
        """At the end of a file: what the pictures that are left can tell."""
        sampled = [self._sampled(number) for number in self._kept if number in self._samples]
        return None if self.is_settled else calibrate(sampled, *self._formats, nominal)

    def start_again(self) -> None:
        """The pictures kept so far were paired by a delay that no longer holds."""
        self._tried = max(self._kept, default=self._tried)
        self._job_is_stale = self._job is not None
        if self._job is None:
            self._release(keep=0)

    def offer(self, picture: Picture, before: int, shown: int, plan: Plan, now_s: float) -> None:
        """Copy the picture if the source samples the frame that it shows, or one that it skips."""
        if self._stocking and self._stocking.is_ready(math.prod(self._shape)):
            self._free, self._stocking = list(PLANES.take(self._shape)), None
        if now_s < self._due_s or self._job or not self.attempts.is_due(now_s):
            return
        passed = range(before + 1 - self._neighbours, shown + 1 - self._neighbours)
        middle = next((number for number in passed if is_sampled(plan, number)), None)
        if middle is None or middle in self._kept:
            return
        if len(self._kept) > ENOUGH and max(self._kept) > self.newest_sample:
            return  # video that comes before its features must wait for their samples
        lumas = [picture.earlier(2), picture.earlier(1), picture.luma][2 - 2 * self._neighbours :]
        self._release(keep=ENOUGH)
        if self._free and all(luma is not None for luma in lumas):
            slot = self._kept[middle] = self._free.pop()
            for copy, luma in zip(slot, lumas, strict=True):
                copy[:] = luma

    def advance(self, nominal: Correction, now_s: float) -> Correction | None:
        """The correction to use from now on, if a calibration has just ended."""
        if self._job is None and self._kept:
            self._try(nominal)
        if self._job is None or not self._job.done():
            return None
        result, self._job = self.attempts.result(self._job, now_s), None
        if self._job_is_stale:
            self._job_is_stale = False
            self._release(keep=0)
            return None
        if result is None:
            if self._job_is_full:
                self._due_s = now_s + self._pause_s
                self._pause_s = min(2 * self._pause_s, LONGEST_PAUSE_S)
            return None
        self.attempts.succeed()
        self._pause_s = FIRST_PAUSE_S
        return self._accept(result, now_s)

    def _try(self, nominal: Correction) -> None:
        numbers = [number for number in self._kept if number in self._samples][-ENOUGH:]
        least = ENOUGH if self._has_answered else FIRST_TRY
        if len(numbers) >= least and numbers[-1] != self._tried:
            self._tried, self._job_is_full = numbers[-1], len(numbers) == ENOUGH
            sampled = [self._sampled(number) for number in numbers]
            self._job = self._background.submit(calibrate, sampled, *self._formats, nominal)

    def _sampled(self, number: int) -> SampledFrame:
        lumas = self._kept[number]
        if self._neighbours:
            return SampledFrame(self._samples[number], lumas[1], lumas[0], lumas[2])
        return SampledFrame(self._samples[number], lumas[0])

    def _accept(self, result: Correction, now_s: float) -> Correction | None:
        if not self._job_is_full:
            self._has_answered = True
            return result  # a quick first answer, which a full one will replace
        self._release(keep=0)
        if self._results and not result.close_to(combine(self._results)):
            # One scene may mislead. Two in a row mean that the link itself has changed.
            if not (self._dissent and result.close_to(self._dissent)):
                self._dissent = result
                return None
            self._results = []
        self._results, self._dissent = [*self._results[1 - SCENES :], result], None
        self._due_s, self._has_answered = now_s + self._settings.every_s, True
        return combine(self._results)

    def _release(self, keep: int) -> None:
        while len(self._kept) > keep:
            self._free.append(self._kept.pop(next(iter(self._kept))))
