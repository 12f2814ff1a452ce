"""From what a trial noted to a verdict on each part, with the figures behind it."""

import enum
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from vidwatch.report.hardware import Hardware
from vidwatch.tools.trial.facts import BoardFacts
from vidwatch.tools.trial.record import TrialRecord

FEWEST_FRAMES = 5
SAME_RATE, NEAR_RATE = 5e-4, 0.01  # 59.94 is 1e-3 from 60
SILENT_DBFS = -60
WARM_C = 75  # a Pi slows down from 80
OLDEST_PI_5_BOOTLOADER = "2025-02-11"


class Mark(enum.StrEnum):
    PASS = "pass"
    WARNING = "warning"
    FAIL = "fail"
    UNCHECKED = "unchecked"


@dataclass(frozen=True, slots=True)
class BoardCheck:
    check: str
    subject: str | None
    result: Mark
    detail: str
    figures: dict[str, object] = field(default_factory=dict)


def judge_input(name: str, record: TrialRecord) -> list[BoardCheck]:
    if len(record.timings) < FEWEST_FRAMES:
        why = record.trouble or f"too few frames came: {len(record.timings)}"
        checks = [BoardCheck("capture", name, Mark.FAIL, why)]
        checks += [
            BoardCheck(check, name, Mark.UNCHECKED, "it needs frames")
            for check in ("rate", "frame_times")
        ]
    else:
        checks = [_capture(name, record), _rate(name, record), _frame_times(name, record)]
    return [*checks, _sound(name, record)]


def judge_heat(readings: Sequence[Hardware]) -> BoardCheck:
    degrees = [each.temperature_c for each in readings if each.temperature_c is not None]
    throttled = _ever([each.throttled for each in readings])
    under_voltage = _ever([each.under_voltage for each in readings])
    first, highest = (degrees[0], max(degrees)) if degrees else (None, None)
    grade, detail = Mark.UNCHECKED, "this board does not tell its temperature"
    if highest is not None:
        grade, detail = Mark.PASS, f"from {first:.0f} to at most {highest:.0f} degrees C"
        if highest >= WARM_C:
            grade, detail = Mark.WARNING, f"{detail}; it needs better cooling"
    if throttled:
        grade, detail = Mark.FAIL, "the processor was slowed down; it needs better cooling"
    if under_voltage:
        grade, detail = Mark.FAIL, "the supply voltage fell too low; use the maker's supply"
    figures = {"first_c": first, "highest_c": highest}
    figures |= {"throttled": throttled, "under_voltage": under_voltage}
    return BoardCheck("temperature", None, grade, detail, dict(figures))


def judge_system(facts: BoardFacts) -> BoardCheck:
    grade, detail = Mark.PASS, f"{facts.model or facts.machine}, Linux {facts.kernel}"
    is_pi_5 = (facts.model or "").startswith(("Raspberry Pi 5", "Raspberry Pi Compute Module 5"))
    if facts.kernel_oops:
        grade, detail = Mark.FAIL, "the kernel has oopsed since it started; `dmesg` shows where"
    elif is_pi_5 and facts.bootloader and facts.bootloader < OLDEST_PI_5_BOOTLOADER:
        grade = Mark.WARNING
        detail = f"the bootloader is of {facts.bootloader}; update it with Raspberry Pi Imager"
    return BoardCheck("system", None, grade, detail)


def _ever(flags: list[bool | None]) -> bool | None:
    return None if set(flags) <= {None} else any(flags)


def _capture(name: str, record: TrialRecord) -> BoardCheck:
    frames, grade = len(record.timings), Mark.PASS
    detail = f"{frames} frames of {record.format}, none dropped"
    if record.breaks or record.trouble:
        grade, detail = Mark.FAIL, f"the frames stopped: {record.trouble or 'the signal changed'}"
    elif record.dropped:
        grade, detail = Mark.FAIL, f"{record.dropped} of {frames + record.dropped} were dropped"
    elif record.shortfall:
        grade, detail = Mark.WARNING, record.shortfall
    elif record.faults:
        grade = Mark.WARNING
        detail += f", but with {', '.join(sorted(record.faults))}; look at `vidwatch still`"
    figures: dict[str, object] = {
        "format": str(record.format),
        "frames": frames,
        "dropped": record.dropped,
        "reopened": record.breaks,
        "buffers": record.buffers,
        "faults": sorted(record.faults),
    }
    return BoardCheck("capture", name, grade, detail, figures)


def _rate(name: str, record: TrialRecord) -> BoardCheck:
    assert record.format
    numbers, times_s = (np.array(record.timings)[:, :2] - record.timings[0][:2]).T
    period_s, start_s = np.polyfit(numbers, times_s, 1)
    if period_s <= 0:
        return BoardCheck("rate", name, Mark.FAIL, "the device's timestamps do not advance")
    fps, taken = float(1 / period_s), record.format.fps
    error = abs(fps / taken - 1)
    grade = Mark.PASS if error < SAME_RATE else Mark.WARNING if error < NEAR_RATE else Mark.FAIL
    figures: dict[str, object] = {
        "measured_fps": round(fps, 4),
        "format_fps": round(taken, 4),
        "jitter_ms": round(1000 * float(np.std(times_s - start_s - period_s * numbers)), 3),
        "timestamp_age_ms": round(record.mean_ms("age_s"), 3),
    }
    detail = f"{fps:.3f} frames a second, where the format says {taken:.3f}"
    return BoardCheck("rate", name, grade, detail, figures)


def _frame_times(name: str, record: TrialRecord) -> BoardCheck:
    assert record.format
    times_ms = [1000 * (each.capture_s + each.took_s) for each in record.timings]
    mean_ms, slowest_ms = float(np.mean(times_ms)), float(np.percentile(times_ms, 99.9))
    period_ms, grade = 1000 / record.format.fps, Mark.PASS
    detail = (
        f"{mean_ms:.1f} ms of {period_ms:.1f} with capture, and {slowest_ms:.1f} at the slowest"
    )
    if mean_ms > period_ms:
        grade, detail = Mark.FAIL, f"{detail}; this board cannot keep up"
    elif record.shed:
        grade, detail = Mark.WARNING, f"{detail}, after shedding {', '.join(sorted(record.shed))}"
    elif not record.locked:
        grade = Mark.WARNING
        detail += "; a link takes more, but the trial's did not lock, as it needs a moving picture"
    figures: dict[str, object] = {
        "period_ms": round(period_ms, 3),
        "mean_ms": round(mean_ms, 3),
        "slowest_ms": round(slowest_ms, 3),
        "capture_ms": round(record.mean_ms("capture_s"), 3),
        "shed": sorted(record.shed),
        "locked": record.locked,
    }
    return BoardCheck("frame_times", name, grade, detail, figures)


def _sound(name: str, record: TrialRecord) -> BoardCheck:
    if not record.sound:
        return BoardCheck("sound", name, Mark.UNCHECKED, "this input has no `audio`")
    first, last = record.sound[0], record.sound[-1]
    if lacks := [each.signal for each in record.sound if each.signal != "ok"]:
        return BoardCheck("sound", name, Mark.FAIL, lacks[-1])
    levels = {
        channel: max(each.levels_dbfs.get(channel, -math.inf) for each in record.sound)
        for channel in last.levels_dbfs
    }
    grade, detail = Mark.PASS, f"{last.content or 'sound'} at {last.rate_hz} Hz, with no gap"
    if gaps := last.gaps - first.gaps:
        grade, detail = Mark.FAIL, f"this box lost samples {gaps} times"
    elif silent := [channel for channel, level in levels.items() if level < SILENT_DBFS]:
        grade = Mark.WARNING
        detail = f"only silence on {', '.join(silent)}; check the source and the wiring"
    figures: dict[str, object] = {
        "rate_hz": last.rate_hz,
        "gaps": gaps,
        "levels_dbfs": {channel: round(max(level, -200), 1) for channel, level in levels.items()},
    }
    return BoardCheck("sound", name, grade, detail, figures)
