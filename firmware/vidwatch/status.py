"""A running box as `status`, the page and fleet systems see it. None means unknown."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal, NamedTuple

from vidwatch.events import Alarm, EventType, Health, Origin, State
from vidwatch.region import Region

SubjectKind = Literal["link", "pair", "input"]

# The counts in a StreamStatus that are errors, and what one of each is called.
STREAM_ERRORS = {
    "sync_losses": "sync loss",
    "sync_byte_errors": "sync byte error",
    "pat_errors": "PAT error",
    "continuity_errors": "continuity error",
    "pmt_errors": "PMT error",
    "pid_errors": "PID error",
    "transport_errors": "transport error",
    "crc_errors": "CRC error",
    "pcr_repetition_errors": "PCR repetition error",
    "pcr_discontinuity_errors": "PCR discontinuity error",
    "decoder_errors": "decoder error",
    "rtp_lost_packets": "lost RTP packet",
    "srt_dropped_packets": "dropped SRT packet",
}


def errors_in_words(counts: Mapping[str, int]) -> str:
    plural = {name: "es" if word.endswith("s") else "s" for name, word in STREAM_ERRORS.items()}
    return ", ".join(
        f"{count} {word}{plural[name] * (count > 1)}"
        for name, word in STREAM_ERRORS.items()
        if (count := counts.get(name))
    )


@dataclass(slots=True)
class StreamStatus:
    """A transport stream's checks, counted since the start over the whole multiplex.

    The checks count into one of these, and hand out copies.
    """

    service: int | None = None
    service_name: str | None = None
    services: int = 0  # in the multiplex
    codec: str | None = None
    kbps: float | None = None
    scrambled: bool = False
    missing: tuple[str, ...] = ()  # tables, PIDs and PCRs that are overdue now
    service_incomplete: bool = False  # one of those belongs to the service
    packets: int = 0
    sync_losses: int = 0
    sync_byte_errors: int = 0
    pat_errors: int = 0
    continuity_errors: int = 0
    pmt_errors: int = 0
    pid_errors: int = 0
    transport_errors: int = 0
    crc_errors: int = 0
    pcr_repetition_errors: int = 0
    pcr_discontinuity_errors: int = 0
    service_errors: int = 0  # losses and transport errors in the service's own video and sound
    decoder_errors: int = 0  # pictures
    rtp_lost_packets: int | None = None
    srt_lost_packets: int | None = None  # at the first try
    srt_dropped_packets: int | None = None  # for good
    junk_datagrams: int | None = None
    overruns: int | None = None  # times that this box lost packets itself

    def errors_since(
        self, earlier: "StreamStatus", names: Iterable[str] = STREAM_ERRORS
    ) -> dict[str, int]:
        """Those that have risen."""
        rises = {name: (getattr(self, name) or 0) - (getattr(earlier, name) or 0) for name in names}
        return {name: rise for name, rise in rises.items() if rise > 0}


@dataclass(frozen=True, slots=True)
class SoundStatus:
    signal: str = "starting"  # "ok", or why no sound comes
    rate_hz: int | None = None
    content: str | None = None  # "programme", "silence", "tone" or "data"
    detail: str = ""  # which tone, or which data
    levels_dbfs: dict[str, float] = field(default_factory=dict)  # each channel's recent highest
    momentary_lufs: float | None = None
    short_term_lufs: float | None = None
    loudness_lufs: float | None = None  # integrated; it and the next two are over `over_s`
    loudness_range_lu: float | None = None
    true_peak_dbtp: float | None = None
    correlation: float | None = None  # of the first pair
    gaps: int = 0  # times that this box lost some itself


@dataclass(frozen=True, slots=True)
class SoundLinkStatus:
    compared: bool = False
    delay_s: float | None = None  # how much later the sound arrives than its features
    gain_db: float | None = None
    side_channel_kbps: float | None = None
    note: str = "starting"  # why it is not compared


@dataclass(frozen=True, slots=True)
class InputStatus:
    format: str | None = None
    frames: int = 0
    dropped: int = 0  # lost by this box, so no fault of the feed
    shed: tuple[str, ...] = ()
    signal: str = "starting"  # "ok", or why no frames come
    timecode: str | None = None
    blockiness_percent: float | None = None
    budget_ms: float | None = None
    frame_ms: float | None = None  # the recent mean
    slowest_frame_ms: float | None = None  # the 99.9th percentile
    stage_ms: dict[str, float] = field(default_factory=dict)
    brief_faults: int = 0  # too short to be events
    errored_frames: int = 0  # inside a picture fault, less the programme's own short holds
    missing_frames: int = 0  # that the signal did not bring
    failed_jobs: int = 0  # seconds of the VQM, for the links that it feeds, that ended in an error
    note: str = ""  # what has failed, until it next succeeds
    stream: StreamStatus | None = None
    audio: SoundStatus | None = None


@dataclass(frozen=True, slots=True)
class Calibration:
    """What the link does to the picture. Received luma = gain x source luma + offset."""

    delay_frames: int | None = None
    shift_x: int | None = None
    shift_y: int | None = None
    scale_x: float | None = None
    scale_y: float | None = None
    gain: float | None = None
    offset: float | None = None
    valid_region: Region | None = None
    reframed: bool | None = None  # the received fields pair up one field late


@dataclass(frozen=True, slots=True)
class LinkStatus:
    upstream: str = ""  # the two ends, as the YAML names them
    downstream: str = ""
    locked: bool = False
    psnr_db: float | None = None
    vqm: float | None = None
    vqm_parameters: dict[str, float] | None = None
    side_channel_kbps: float | None = None
    delay_s: float | None = None  # how much later the video arrives than its features
    calibration: Calibration = field(default_factory=Calibration)
    note: str = ""  # what is not measured, and why
    frames: int = 0  # judged against the source
    errored_frames: int = 0  # of those, inside a fault of the link
    brief_faults: int = 0
    lag_s: float = 0.0  # of those three counts, as frames wait for their features
    slips: int = 0
    failed_jobs: int = 0  # calibrations and seconds of the VQM that ended in an error
    conversion: str | None = None  # what the link does to scan, rate, aspect and colour
    logos: tuple[dict[str, float], ...] = ()  # that it adds, each as a mask would give it
    opted_out: bool = False
    lip_sync_ms: float | None = None  # what the link adds; positive when sound is early
    audio: SoundLinkStatus | None = None

    @property
    def is_watched(self) -> bool:
        """Whether all is being judged that can be."""
        return self.locked or self.opted_out


@dataclass(frozen=True, slots=True)
class LinkSight:
    """How well a link can be seen, for the box's own use. Each time is the latest."""

    health: Health = field(default_factory=Health)
    judged_s: float = -math.inf  # a frame was held against what was sent
    moving_s: float = -math.inf  # a moving picture arrived
    heard_s: float = -math.inf  # new features arrived
    gap_s: float = -math.inf  # they showed that the source's own capture had missed frames
    delay_s: float | None = None  # as it was last known
    shown_s: tuple[tuple[float, float], ...] = ()  # capture times of matched frames, at both ends
    offset_s: float | None = None  # a picture's capture time here, less that on the sender's clock
    is_late: bool = False  # features queue on the side channel


@dataclass(frozen=True, slots=True)
class PairStatus:
    a: str = ""
    b: str = ""
    locked: bool = False
    delay_frames: int | None = None
    psnr_db: float | None = None
    snr_db: float | None = None
    using: str | None = None  # "both", "a" or "b"
    note: str = ""
    frames: int = 0
    errored_frames: int = 0
    output_dropped: int = 0
    changeover: str | None = None  # the leg that its changeover outputs select, if it has any
    audio: SoundLinkStatus | None = None  # of leg b against leg a


@dataclass(frozen=True, slots=True)
class PeerStatus:
    connected: bool = False
    note: str = ""
    bad_messages: int = 0
    dropped_messages: int = 0  # to it, because the side channel was too slow for them


@dataclass(frozen=True, slots=True)
class ShelfStatus:
    """Alarms that move no output until that time. No subject or no type means any."""

    subject: str | None
    type: EventType | None
    until: datetime


@dataclass(frozen=True, slots=True)
class BoxStatus:
    name: str
    state: State
    inputs: dict[str, InputStatus] = field(default_factory=dict)
    peers: dict[str, PeerStatus] = field(default_factory=dict)
    links: dict[str, LinkStatus] = field(default_factory=dict)
    pairs: dict[str, PairStatus] = field(default_factory=dict)
    alarms: tuple[Alarm, ...] = ()
    problems: tuple[str, ...] = ()  # with the box itself: a dead output, a full disk
    uptime_s: float = 0.0
    shelves: tuple[ShelfStatus, ...] = ()
    version: str | None = None  # of vidwatch
    config_checksum: str | None = None  # of the settings that are in force


class Booking(NamedTuple):
    """A stretch of the monotonic clock that counts against a subject's availability."""

    kind: SubjectKind
    subject: str
    type: EventType
    start_s: float
    end_s: float
    settled: Origin | None = None  # as found afterwards; `source` then counts as available
