"""A pair on live inputs, through changes of format, as `status` and the alarms see it."""

from dataclasses import replace

from vidwatch.config.detectors import DetectorSettings
from vidwatch.config.pairs import PairSettings, pair_subjects
from vidwatch.events import Event, Fault
from vidwatch.frame import Frame, VideoFormat
from vidwatch.pair.comparator import Onlooker, Pair
from vidwatch.pair.failures import LEG_NAMES, Failure
from vidwatch.pair.legs import LegLook, same_raster
from vidwatch.pair.pixels import layout_of
from vidwatch.pair.quality import PairReading, QualityMeter
from vidwatch.pair.store import FrameStore, Timing
from vidwatch.pair.switch import Emit
from vidwatch.pair.table import Table
from vidwatch.status import PairStatus
from vidwatch.tracking import FaultLog

QUALITY_S = 5.0
GONE_S = 1.0  # after this, a leg has no say in the format


class LivePair:
    def __init__(
        self,
        name: str,
        settings: PairSettings,
        detect: DetectorSettings,
        table: Table,
        stores: tuple[FrameStore, FrameStore],
        emit: Emit | None,
        onlooker: Onlooker | None = None,
    ) -> None:
        self._onlooker = onlooker
        logs = map(FaultLog, pair_subjects(name))
        self._logs = dict(zip((*LEG_NAMES, None), logs, strict=True))
        self._settings, self._detect, self._table = settings, detect, table
        self._stores, self._emit = stores, emit
        self._pair: Pair | None = None
        self._meter = QualityMeter(table)
        self._last: list[tuple[VideoFormat, float] | None] = [None, None]
        self._now_s = self._read_s = 0.0
        self._frames = self._errored_frames = 0  # before the last change of format

    def push(
        self, leg: int, frame: Frame, strained: bool = False, look: LegLook | None = None
    ) -> None:
        """Takes over a frame from this leg's store."""
        first_of_a = leg == 0 and self._last[0] is None
        self._now_s, self._last[leg] = frame.time_s, (frame.format, frame.time_s)
        pair, other = self._pair, self._last[1 - leg]
        if pair and not same_raster(frame.format, pair.format):
            if other and same_raster(other[0], pair.format) and frame.time_s < other[1] + GONE_S:
                self._stores[leg].release(frame)  # so to the pair, this leg is silent
                return
            pair = None
        if pair is None or (first_of_a and not pair.frames and layout_of(frame) != pair.layout):
            pair = self._restart(frame)
        pair.push(leg, frame, strained, look)
        for log in self._logs.values():
            log.mark(*pair.passed, pair.format.fps)
        self._end(pair.ended)
        pair.ended.clear()

    def report(self) -> tuple[PairStatus, tuple[Fault, ...]]:
        settings, pair = self._settings, self._pair
        if pair is None:
            return PairStatus(settings.a, settings.b, note="waiting for pictures"), ()
        quality = self._meter.quality if self._now_s < self._read_s + QUALITY_S else None
        on_air = pair.switch.on_air
        is_comparing = pair.aligned and not any(leg.silent for leg in pair.legs)
        status = PairStatus(
            settings.a,
            settings.b,
            locked=is_comparing and not pair.failures.is_in_doubt,
            delay_frames=pair.tracker.route.delay if pair.aligned else None,
            psnr_db=round(quality.psnr_db, 2) if quality else None,
            snr_db=round(quality.snr_db, 2) if quality else None,
            using="both" if on_air is None else LEG_NAMES[on_air],
            note=self._note(pair, quality is not None),
            frames=self._frames + pair.frames,
            errored_frames=self._errored_frames + pair.errored_frames,
        )
        faults: list[Fault] = []
        for leg, log in self._logs.items():
            lasting = [self._named(each) for each in pair.failures.open if each.leg == leg]
            faults += log.faults(lasting, self._now_s)
        return status, tuple(faults)

    def _restart(self, like: Frame) -> Pair:
        if old := self._pair:
            self._end(old.failures.finish())
            if self._onlooker:
                self._onlooker.heard(None, old.format, self._now_s, self._now_s)
            self._frames += old.frames
            self._errored_frames += old.errored_frames
        fps = like.format.fps
        self._meter = QualityMeter(self._table, round(QUALITY_S * fps))
        self._pair = Pair(
            like,
            self._settings,
            self._detect,
            self._stores,
            Timing.live(fps, self._settings.max_delay_s),
            on_reading=self._take,
            emit=self._emit,
            onlooker=self._onlooker,
        )
        return self._pair

    def _take(self, reading: PairReading) -> None:
        if self._pair and self._pair.aligned:
            self._meter.add(reading)
            self._read_s = self._now_s

    def _note(self, pair: Pair, has_quality: bool) -> str:
        a, b = self._last
        if a and b and not same_raster(a[0], b[0]):
            return f"leg a is {a[0]} and leg b is {b[0]}; they must have one size and rate"
        for name, leg in zip(LEG_NAMES, pair.legs, strict=True):
            if leg.silent:
                return f"leg {name} has no picture"
        if not pair.aligned:
            return "looking for the delay, which needs moving pictures on both legs"
        if pair.failures.is_in_doubt:
            return "the failure may not be over: both legs are blank, or this box has lost frames"
        return "" if has_quality else "PSNR needs two healthy legs from separate encoders"

    def _end(self, failures: list[Failure]) -> None:
        for failure in failures:
            self._logs[failure.leg].end([self._named(failure)], self._now_s)

    def _named(self, failure: Failure) -> Event:
        where = {"a": self._settings.a, "b": self._settings.b, None: "cannot tell which leg"}
        return replace(failure.event, detail=f"{where[failure.leg]}: {failure.event.detail}")
