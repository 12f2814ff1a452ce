"""A box's status as the objects of VIDWATCH-MIB. An unknown value has no instance."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

from pysnmp.proto.rfc1902 import (
    Counter64,
    Gauge32,
    Integer32,
    ObjectIdentifier,
    OctetString,
    TimeTicks,
)

from vidwatch.events import Alarm, Origin, Severity, State, utc_text
from vidwatch.report.hardware import Hardware
from vidwatch.status import BoxStatus

Oid = tuple[int, ...]
Binding = tuple[Oid, Any]
Part = TypeVar("Part")

ROOT: Oid = (1, 3, 6, 1, 4, 1, 8072, 9999, 9999, 7240)
COLD_START: Oid = (1, 3, 6, 1, 6, 3, 1, 1, 5, 1)
RAISED, CLEARED = (*ROOT, 0, 1), (*ROOT, 0, 2)
_BOX, _ALARMS, _LINKS, _INPUTS, _PEERS, _PAIRS = ((*ROOT, 1, arc) for arc in range(1, 7))
_STREAMS: Oid = (*ROOT, 1, 7)
_SOUNDS, _LINK_SOUNDS = (*ROOT, 1, 8), (*ROOT, 1, 9)
_STREAM_COUNTS = (  # in the order of the MIB's columns
    *("packets", "sync_losses", "sync_byte_errors", "pat_errors", "continuity_errors"),
    *("pmt_errors", "pid_errors", "transport_errors", "crc_errors", "pcr_repetition_errors"),
    *("pcr_discontinuity_errors", "service_errors", "decoder_errors", "rtp_lost_packets"),
    *("srt_lost_packets", "srt_dropped_packets", "junk_datagrams", "overruns"),
)
_SYSTEM: Oid = (1, 3, 6, 1, 2, 1, 1)
_UPTIME: Oid = (*_SYSTEM, 3, 0)
_TRAP_OID: Oid = (1, 3, 6, 1, 6, 3, 1, 1, 4, 1, 0)
_MAX_KEY_BYTES = 96

# These numbers are in the MIB, so none may change.
_STATES = {State.OK: 1, State.WARNING: 2, State.ALARM: 3, State.UNKNOWN: 4}
_ORIGINS = {Origin.LINK: 1, Origin.SOURCE: 2, Origin.UNKNOWN: 3}
_SEVERITIES = {Severity.ALARM: 3, Severity.WARNING: 6}  # X.733's critical and warning (RFC 3877)
_SEVERITY_CLEARED = 1


def objects(box: BoxStatus, hardware: Hardware) -> dict[Oid, Any]:
    """All that can be polled."""
    return {oid: value for oid, value in _bindings(box, hardware) if value is not None}


def notification(kind: Oid, box: BoxStatus, alarm: Alarm | None = None) -> list[Binding]:
    bindings: list[Binding] = [
        (_UPTIME, _ticks(box.uptime_s)),
        (_TRAP_OID, ObjectIdentifier(kind)),
        ((*_BOX, 1, 0), _text(box.name)),
    ]
    if alarm is not None:
        bindings += list(_alarm_row(alarm, cleared=kind == CLEARED))[:6]
    return bindings


def _bindings(box: BoxStatus, hardware: Hardware) -> Iterator[Binding]:
    yield (*_SYSTEM, 1, 0), _text("vidwatch broadcast link monitor")
    yield (*_SYSTEM, 2, 0), ObjectIdentifier(ROOT)
    yield _UPTIME, _ticks(box.uptime_s)
    yield (*_SYSTEM, 5, 0), _text(box.name)
    raised = [alarm.severity for alarm in box.alarms if not alarm.shelved]
    scalars = [
        _text(box.name),
        Integer32(_STATES[box.state]),
        Gauge32(raised.count(Severity.ALARM)),
        Gauge32(raised.count(Severity.WARNING)),
        _text("; ".join(box.problems)),
        _scaled(hardware.temperature_c, 10),
        _truth(hardware.throttled),
        _truth(hardware.under_voltage),
        *(_text(each) if each else None for each in (box.version, box.config_checksum)),
    ]
    yield from (((*_BOX, arc, 0), value) for arc, value in enumerate(scalars, 1))
    for alarm in box.alarms:
        yield from _alarm_row(alarm)
    for key, name, link in _keyed(box.links):
        yield from _row(
            _LINKS,
            key,
            _text(name),
            _text(link.upstream),
            _text(link.downstream),
            _truth(link.locked),
            _scaled(link.psnr_db, 100),
            _scaled(link.vqm, 1000),
            _scaled(link.delay_s, 1000),
            _scaled(link.side_channel_kbps, 1000),
            _count(link.frames),
            _count(link.errored_frames),
        )
    for key, name, source in _keyed(box.inputs):
        yield from _row(
            _INPUTS,
            key,
            _text(name),
            _truth(source.signal == "ok"),
            _text(source.format or ""),
            _count(source.frames),
            _count(source.dropped),
            _scaled(source.frame_ms, 1000),
            _scaled(source.budget_ms, 1000),
        )
        if stream := source.stream:
            counts = (getattr(stream, each) for each in _STREAM_COUNTS)
            yield from _row(
                _STREAMS,
                key,
                _scaled(stream.service, 1),
                _text(stream.service_name or ""),
                _scaled(stream.kbps, 1),
                _truth(stream.scrambled),
                *(None if count is None else _count(count) for count in counts),
                first_column=1,
            )
    yield from _sound_bindings(box)
    for key, name, peer in _keyed(box.peers):
        yield from _row(_PEERS, key, _text(name), _truth(peer.connected), _count(peer.bad_messages))
    for key, name, pair in _keyed(box.pairs):
        yield from _row(
            _PAIRS,
            key,
            _text(name),
            _truth(pair.locked),
            _text(pair.using or ""),
            _scaled(pair.psnr_db, 100),
            _count(pair.frames),
            _count(pair.errored_frames),
        )


def _sound_bindings(box: BoxStatus) -> Iterator[Binding]:
    for key, _, source in _keyed(box.inputs):
        if sound := source.audio:
            yield from _row(
                _SOUNDS,
                key,
                _truth(sound.signal == "ok"),
                _text(sound.content or ""),
                _scaled(min(sound.levels_dbfs.values(), default=None), 100),
                _scaled(sound.short_term_lufs, 100),
                _scaled(sound.loudness_lufs, 100),
                _scaled(sound.loudness_range_lu, 100),
                _scaled(sound.true_peak_dbtp, 100),
                _count(sound.gaps),
                first_column=1,
            )
    for key, _, link in _keyed(box.links):
        if link.audio:
            figures = _scaled(link.lip_sync_ms, 1), _scaled(link.audio.gain_db, 100)
            yield from _row(
                _LINK_SOUNDS, key, _truth(link.audio.compared), *figures, first_column=1
            )


def _alarm_row(alarm: Alarm, *, cleared: bool = False) -> Iterator[Binding]:
    """A clear has the same index as its raise, so a manager can pair them."""
    kind, origin = alarm.type.snmp_number, _ORIGINS[alarm.origin]
    return _row(
        _ALARMS,
        (*_key(alarm.subject), kind, origin),
        _text(alarm.subject),
        Integer32(kind),
        Integer32(origin),
        Integer32(_SEVERITY_CLEARED if cleared else _SEVERITIES[alarm.severity]),
        _text(utc_text(alarm.since)),
        _text(alarm.detail),
        _truth(alarm.acknowledged),
        _truth(alarm.latched),
        _truth(alarm.shelved),
        first_column=4,
    )


def _row(table: Oid, key: Oid, *values: Any, first_column: int = 2) -> Iterator[Binding]:
    return (((*table, 1, arc, *key), value) for arc, value in enumerate(values, first_column))


def _keyed(parts: Mapping[str, Part]) -> Iterator[tuple[Oid, str, Part]]:
    return ((_key(name), name, part) for name, part in parts.items())


def _key(name: str) -> Oid:
    """Rows go by name, so that editing the box's file moves none of them (RFC 2578, 7.7)."""
    octets = name.encode()[:_MAX_KEY_BYTES]
    return len(octets), *octets


def _text(text: str) -> Any:
    return OctetString(text.encode()[:255].decode(errors="ignore").encode())


def _truth(value: bool | None) -> Any:
    return None if value is None else Integer32(1 if value else 2)


def _count(value: int) -> Any:
    return Counter64(int(value))


def _scaled(value: float | None, factor: int) -> Any:
    if value is None or not math.isfinite(value):
        return None
    return Integer32(max(-(2**31), min(2**31 - 1, round(value * factor))))


def _ticks(seconds: float) -> Any:
    return TimeTicks(int(seconds * 100) % 2**32)
