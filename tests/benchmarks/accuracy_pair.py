"""A pair on footage: legs coded separately by FFmpeg, with transport-stream packets removed."""

import os
import random
import shutil
import statistics
import tempfile
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from tests.benchmarks.pair_examples import shifted
from tests.benchmarks.pair_legs import Coding, decode, excerpt, held, lose_packets, read
from tests.support.pairs import play
from vidwatch.pair.blocks import DEVIATION, boundary_steps, compare_blocks
from vidwatch.pair.quality import QualityMeter, ratio_db
from vidwatch.pair.table import Table
from vidwatch_drivers.video.reader import VideoFile

HELD_OUT = {"city", "dog", "tv-studio"}
FRAMES = 100
USUAL = {"mpeg2": Coding("mpeg2", 5, gop=12), "h264": Coding("h264", 27, gop=25)}
POOR = {"mpeg2": 16, "h264": 37}
VISIBLE_BLOCKS, VISIBLE_RMS = 3, 10
RULE_THRESHOLD = 6  # levels, for the standard's rule


def report(clips: list[Path]):
    if shutil.which("ffmpeg") is None:
        print("Not run: it needs the ffmpeg command.")
        return
    groups = defaultdict(list)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(os.environ.get("VIDWATCH_CACHE", scratch))
        for clip in clips:
            is_held_out = clip.stem in HELD_OUT
            trial = Trial(clip, folder)
            for codec in USUAL:
                trial.clean(codec)
                for case in range(6 if is_held_out else 2):
                    trial.damaged(codec, case)
            print(f"{clip.name}: {trial.summary()}", flush=True)
            groups["held out" if is_held_out else "used in tuning"].append(trial.figures)
    for name, trials in groups.items():
        _print_group(name, trials)
    _print_leave_one_out([figures for trials in groups.values() for figures in trials])


class Trial:
    def __init__(self, clip, folder):
        with VideoFile(clip) as video:
            length_s = (video.frame_count or 0) / video.format.fps
        start_s = round(0.4 * length_s) if length_s > 20 else 0
        self.path = excerpt(clip, folder / f"{clip.stem}.y4m", start_s=start_s, frames=FRAMES)
        self.source = read(self.path)
        self.figures = defaultdict(list)
        self._legs = {}

    def leg(self, coding):
        if coding not in self._legs:
            self._legs[coding] = held(decode(coding.encode(self.path).read_bytes(), self.source))
        return self._legs[coding]

    def clean(self, codec):
        self._legs.clear()
        usual, poor = USUAL[codec], replace(USUAL[codec], quality=POOR[codec])
        cases = {
            "no shift": (usual, replace(usual, phase=5)),
            "4-pixel shift": (usual, replace(usual, phase=5, shift=(4, 0))),
            "poor": (poor, replace(poor, phase=7)),
            "unequal": (usual, replace(poor, phase=7)),
        }
        for name, codings in cases.items():
            a, b = map(self.leg, codings)
            shift = codings[1].shift
            played = play(a, b, shift_b=shift)
            errors = [_errors(leg, self.source) for leg in (a, _unshifted(b, shift), played.output)]
            self.figures["clean"].append(bool(played.failures))
            self.figures[f"gain, {name}"].append(_psnr(errors[2]) - max(map(_psnr, errors[:2])))
            if name != "unequal":
                noise = (errors[0] + errors[1]) / 2
                self.figures["quality"].append(((codec, any(shift)), played.readings, noise))

    def damaged(self, codec, case):
        """Two spells of loss in one leg, the other leg being some frames late."""
        chance = random.Random(f"{self.path.stem} {codec} {case}")
        shift = (4, 0) if case % 4 >= 2 else (0, 0)
        codings = USUAL[codec], replace(USUAL[codec], phase=5, shift=shift)
        bad, delay = case % 2, chance.randrange(-9, 10)
        stream = codings[bad].encode(self.path).read_bytes()
        for start, end in ((0.6, 0.8), (0.15, 0.4)):
            stream = lose_packets(stream, chance, start, end)
        legs = [self.leg(coding) for coding in codings]
        sound, legs[bad] = legs[bad], held(decode(stream, self.source))
        first = max(delay, 0)  # A's first frame; B is late if A has lost its start
        a, b = legs[0][first:], legs[1][max(-delay, 0) :]
        visible = [n for n in range(abs(delay), len(sound)) if _is_visible(legs[bad][n], sound[n])]
        if not visible:
            return
        aligned = legs[0], _unshifted(legs[1], shift)
        truth, good = self.source[first:], _errors(aligned[1 - bad], self.source)[first:]
        at = [n - first for n in visible]
        for mode in ("recorded", "live"):
            played = play(a, b, shift_b=shift, live=mode == "live")
            self.figures[mode] += [_mark(played.blamed(n), "ab"[bad]) for n in at]
            output = _errors(played.output, truth)
            self.figures[f"{mode} output"].append(_psnr(output) - _psnr(good))
            self.figures[f"{mode} switched"].append(_psnr(output[at]) - _psnr(good[at]))
        self.figures["rule"] += [_mark(_rule(*(x[n] for x in aligned)), "ab"[bad]) for n in visible]

    def summary(self):
        marks = (f"{mode} {_right(self.figures[mode])}" for mode in ("recorded", "live", "rule"))
        return f"right leg: {', '.join(marks)}; {sum(self.figures['clean'])} false"


def _rule(a, b):
    """Appendix II as written, with each block's mean and deviation as the features."""
    features = compare_blocks(a, b, a.luma, b.luma).features[:, : DEVIATION + 1]
    corrupted = (np.abs(features[0] - features[1]) > RULE_THRESHOLD).any(0)
    steps = boundary_steps(features, corrupted).max(1).sum(-1)
    return set() if steps[0] == steps[1] else {"ab"[int(steps.argmax())]}


def _is_visible(frame, sound):
    error = compare_blocks(frame, sound, frame.luma, sound.luma).error
    return (error > VISIBLE_RMS**2).sum() >= VISIBLE_BLOCKS


def _mark(blamed, leg):
    if blamed == {leg}:
        return "right"
    return "missed" if not blamed else "cannot tell" if blamed == {None} else "wrong or both"


def _right(marks):
    return f"{marks.count('right')}/{len(marks)}"


def _unshifted(frames, shift):
    return shifted(frames, (-shift[0], -shift[1])) if any(shift) else frames


def _errors(frames, source):
    pairs = zip(frames, source, strict=True)
    return np.array([np.mean(np.subtract(x.luma, y.luma, dtype=np.float32) ** 2) for x, y in pairs])


def _psnr(errors):
    return ratio_db(255**2, max(float(errors.mean()), 1e-6))


def _estimate_error(table, readings, noise):
    meter = QualityMeter(table)
    for reading in readings:
        meter.add(reading)
    return abs(meter.quality.psnr_db - _psnr(noise)) if meter.quality else float("inf")


def _print_group(name, trials):
    def of(key):
        return [value for figures in trials for value in figures[key]]

    print(f"\nClips {name}: {len(trials)}")
    for mode, label in (
        ("recorded",) * 2,
        ("live", "live timing"),
        ("rule", "the rule as written"),
    ):
        marks = Counter(of(mode))
        shares = (f"{mark} {100 * n / marks.total():.1f} %" for mark, n in marks.most_common())
        print(f"  {marks.total()} visibly damaged frames, {label}: {', '.join(shares)}")
    print(f"  clean pairs with a failure: {sum(of('clean'))} of {len(of('clean'))}")
    spreads = {
        f"output over the good leg, {mode}, {frames}": of(f"{mode} {key}")
        for mode in ("recorded", "live")
        for key, frames in (("output", "whole clip"), ("switched", "damaged frames"))
    }
    for case in ("4-pixel shift", "no shift", "poor", "unequal"):
        spreads[f"output over the better clean leg, {case}"] = of(f"gain, {case}")
    spreads["error of the PSNR estimate, default tables"] = [
        _estimate_error(Table.default(*kind), readings, noise)
        for kind, readings, noise in of("quality")
    ]
    for label, values in spreads.items():
        if values:
            low, middle, high = min(values), statistics.median(values), max(values)
            print(f"  {label}: median {middle:.2f} dB, {low:.2f} to {high:.2f} ({len(values)})")


def _print_leave_one_out(trials):
    errors = []
    for left_out in trials if len(trials) > 1 else ():
        for kind, readings, noise in left_out["quality"]:
            samples = [
                (ratio_db(each.variance, each.error), ratio_db(each.variance, truth[each.slot]))
                for figures in trials
                if figures is not left_out
                for other_kind, others, truth in figures["quality"]
                if other_kind == kind
                for each in others
                if truth[each.slot] > 0
            ]
            errors.append(_estimate_error(Table.fit(samples, kind[1], ""), readings, noise))
    if errors:
        median = statistics.median(errors)
        print(
            f"\nError of the PSNR estimate, each clip left out of its table: median {median:.2f} dB"
        )
