"""A box's status in Prometheus's terms. An unknown value has no sample."""

import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from vidwatch.events import State
from vidwatch.report.hardware import Hardware
from vidwatch.status import (
    STREAM_ERRORS,
    BoxStatus,
    InputStatus,
    LinkStatus,
    PairStatus,
    PeerStatus,
    SoundLinkStatus,
    SoundStatus,
    StreamStatus,
)

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

Part = TypeVar("Part")
Sample = tuple[Sequence[str], float | None]


@dataclass(frozen=True)
class Series(Generic[Part]):
    name: str  # a counter if it ends in _total
    help: str
    value: Callable[[Part], float | None]


def _scaled(value: float | None, factor: float) -> float | None:
    return None if value is None else value * factor


_INPUT: list[Series[InputStatus]] = [
    Series("signal", "1 while frames arrive.", lambda i: i.signal == "ok"),
    Series("frames_total", "Frames captured.", lambda i: i.frames),
    Series("dropped_frames_total", "Frames that this box lost.", lambda i: i.dropped),
    Series("errored_frames_total", "Frames in a picture fault.", lambda i: i.errored_frames),
    Series("brief_faults_total", "Faults too short to be events.", lambda i: i.brief_faults),
    Series(
        "blockiness_ratio", "Share that is blocky.", lambda i: _scaled(i.blockiness_percent, 0.01)
    ),
    Series("budget_seconds", "Time allowed for a frame.", lambda i: _scaled(i.budget_ms, 1e-3)),
    Series("frame_seconds", "Recent mean time for a frame.", lambda i: _scaled(i.frame_ms, 1e-3)),
    Series(
        "slowest_frame_seconds",
        "99.9th percentile of that.",
        lambda i: _scaled(i.slowest_frame_ms, 1e-3),
    ),
    Series("shed_stages", "Kinds of work left out to hold the budget.", lambda i: len(i.shed)),
]


def _stream_count(name: str, help: str) -> Series[StreamStatus]:
    return Series(f"{name}_total", help, operator.attrgetter(name))


_STREAM: list[Series[StreamStatus]] = [
    Series("bytes_per_second", "Rate of the multiplex.", lambda s: _scaled(s.kbps, 1000 / 8)),
    Series("service", "The number of the service that is watched.", lambda s: s.service),
    Series("scrambled", "1 while its video is scrambled.", lambda s: s.scrambled),
    _stream_count("packets", "Transport packets received."),
    *(_stream_count(name, f"Each {words}.") for name, words in STREAM_ERRORS.items()),
    _stream_count("service_errors", "Losses and transport errors in the service itself."),
    _stream_count("srt_lost_packets", "SRT packets that had to be asked for again."),
    _stream_count("junk_datagrams", "Datagrams that were not part of the stream."),
    _stream_count("overruns", "Times that this box lost packets itself."),
]
_SOUND: list[Series[SoundStatus]] = [
    Series("signal", "1 while sound is captured.", lambda s: s.signal == "ok"),
    Series("momentary_lufs", "Loudness over 0.4 s.", lambda s: s.momentary_lufs),
    Series("short_term_lufs", "Loudness over 3 s.", lambda s: s.short_term_lufs),
    Series("loudness_lufs", "Integrated loudness.", lambda s: s.loudness_lufs),
    Series("loudness_range_lu", "Loudness range.", lambda s: s.loudness_range_lu),
    Series("true_peak_dbtp", "The highest true peak.", lambda s: s.true_peak_dbtp),
    Series("correlation_ratio", "Of left and right.", lambda s: s.correlation),
    Series("gaps_total", "Times that this box lost sound itself.", lambda s: s.gaps),
]
_COMPARED_SOUND: list[Series[SoundLinkStatus]] = [
    Series("compared", "1 while the two sounds are aligned.", lambda s: s.compared),
    Series("gain_decibels", "Change of level.", lambda s: s.gain_db),
    Series("delay_seconds", "How much later the sound is than its features.", lambda s: s.delay_s),
]
_LINK: list[Series[LinkStatus]] = [
    Series("locked", "1 while the two ends are aligned.", lambda k: k.locked),
    Series("opted_out", "1 while the far end shows its own programme.", lambda k: k.opted_out),
    Series("psnr_decibels", "Estimated luma PSNR.", lambda k: k.psnr_db),
    Series("vqm", "NTIA VQM; 0 is perfect and 1 is very poor.", lambda k: k.vqm),
    Series("delay_seconds", "How much later the video is than its features.", lambda k: k.delay_s),
    Series(
        "side_channel_bytes_per_second",
        "Rate of features.",
        lambda k: _scaled(k.side_channel_kbps, 1000 / 8),
    ),
    Series("frames_total", "Frames judged against the source.", lambda k: k.frames),
    Series("errored_frames_total", "Frames in a fault of the link.", lambda k: k.errored_frames),
    Series("brief_faults_total", "Faults too short to be events.", lambda k: k.brief_faults),
    Series(
        "lip_sync_seconds",
        "How much earlier the link makes the sound.",
        lambda k: _scaled(k.lip_sync_ms, 1e-3),
    ),
    Series("slips_total", "Small changes of delay.", lambda k: k.slips),
    Series("shift_x_pixels", "Shift to the right.", lambda k: k.calibration.shift_x),
    Series("shift_y_pixels", "Shift downwards.", lambda k: k.calibration.shift_y),
    Series("scale_x_ratio", "Received over source width.", lambda k: k.calibration.scale_x),
    Series("scale_y_ratio", "Received over source height.", lambda k: k.calibration.scale_y),
    Series("gain_ratio", "Luma gain.", lambda k: k.calibration.gain),
    Series("offset_levels", "Luma offset on the 8-bit scale.", lambda k: k.calibration.offset),
]
_PAIR: list[Series[PairStatus]] = [
    Series("locked", "1 while the two legs are aligned.", lambda p: p.locked),
    Series("psnr_decibels", "One leg's estimated luma PSNR.", lambda p: p.psnr_db),
    Series("delay_frames", "How much later leg b is than leg a.", lambda p: p.delay_frames),
    Series("frames_total", "Frames compared.", lambda p: p.frames),
    Series("errored_frames_total", "Frames with a failed leg.", lambda p: p.errored_frames),
    Series(
        "output_dropped_frames_total", "Frames that the output lost.", lambda p: p.output_dropped
    ),
    Series(
        "changeover_on_b",
        "1 while the changeover outputs select leg b.",
        lambda p: p.changeover == "b" if p.changeover else None,
    ),
]
_PEER: list[Series[PeerStatus]] = [
    Series("connected", "1 while the peer is heard.", lambda p: p.connected),
    Series("bad_messages_total", "Messages that were refused.", lambda p: p.bad_messages),
    Series(
        "dropped_messages_total", "Messages with no room to be sent.", lambda p: p.dropped_messages
    ),
]
_BOARD: list[Series[Hardware]] = [
    Series("temperature_celsius", "The processor's temperature.", lambda b: b.temperature_c),
    Series("throttled", "1 while the processor is being slowed down.", lambda b: b.throttled),
    Series("under_voltage", "1 while the supply is too weak.", lambda b: b.under_voltage),
]


def metrics_text(status: BoxStatus, hardware: Hardware) -> bytes:
    registry = CollectorRegistry()
    registry.register(_BoxCollector(status, hardware))
    ProcessCollector(registry=registry)
    return generate_latest(registry)


@dataclass(frozen=True, eq=False)
class _BoxCollector(Collector):
    status: BoxStatus
    hardware: Hardware

    def collect(self) -> Iterator[Metric]:
        box = self.status
        states: list[Sample] = [([state], state is box.state) for state in State]
        yield self._family("state", "1 for the state that the box is in.", ["state"], states)
        identity: list[Sample] = [([box.version or "", box.config_checksum or ""], 1)]
        yield self._family(
            "info",
            "The release, and the settings in force.",
            ["version", "config_checksum"],
            identity,
        )
        yield self._family("uptime_seconds", "Time since the start.", [], [([], box.uptime_s)])
        problems: list[Sample] = [([], len(box.problems))]
        yield self._family("problems", "Problems with the box itself.", [], problems)
        # A latched alarm may stand beside a new one of its kind, and a series may appear only once.
        alarms = {(a.subject, a.type, a.origin, a.severity) for a in box.alarms if not a.shelved}
        yield self._family(
            "alarm",
            "1 for each alarm or warning that is raised and not shelved.",
            ["subject", "type", "origin", "severity"],
            [(labels, 1) for labels in sorted(alarms)],
        )
        yield from self._parts("input", box.inputs, _INPUT)
        streams = {name: each.stream for name, each in box.inputs.items() if each.stream}
        yield from self._parts("stream", streams, _STREAM, label="input")
        yield from self._parts("link", box.links, _LINK)
        yield from self._parts("pair", box.pairs, _PAIR)
        yield from self._sound()
        yield from self._parts("peer", box.peers, _PEER)
        for reading in _BOARD:
            sample: Sample = ([], reading.value(self.hardware))
            yield self._family(f"board_{reading.name}", reading.help, [], [sample])

    def _sound(self) -> Iterator[Metric]:
        box = self.status
        sounds = {name: each.audio for name, each in box.inputs.items() if each.audio}
        yield from self._parts("audio", sounds, _SOUND, label="input")
        levels: list[Sample] = [
            ([name, channel], level)
            for name, sound in sounds.items()
            for channel, level in sound.levels_dbfs.items()
        ]
        if levels:
            help = "A channel's highest level in the last 0.5 s."
            yield self._family("audio_level_dbfs", help, ["input", "channel"], levels)
        for kind, parts in (("link", box.links), ("pair", box.pairs)):
            compared = {name: each.audio for name, each in parts.items() if each.audio}
            yield from self._parts(f"{kind}_audio", compared, _COMPARED_SOUND, label=kind)

    def _parts(
        self, kind: str, parts: Mapping[str, Part], readings: list[Series[Part]], label: str = ""
    ) -> Iterator[Metric]:
        for reading in readings if parts else ():
            samples: list[Sample] = [([name], reading.value(part)) for name, part in parts.items()]
            yield self._family(f"{kind}_{reading.name}", reading.help, [label or kind], samples)

    def _family(self, name: str, help: str, labels: list[str], samples: list[Sample]) -> Metric:
        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        family = kind(f"vidwatch_{name}", help, labels=["box", *labels])
        for values, value in samples:
            if value is not None and math.isfinite(value):
                family.add_metric([self.status.name, *values], float(value))
        return family
