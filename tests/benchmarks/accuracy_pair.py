"""A pair on footage: legs coded separately by FFmpeg, with transport-stream packets removed."""

import hashlib
import random
import shutil
import statistics
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from tests.benchmarks.footage import HELD_OUT, cached
from tests.benchmarks.pair_legs import (
    USUAL_BITS,
    Coding,
    decode,
    excerpt,
    held,
    lose_packets,
    read,
    unshifted,
)
from tests.support.pairs import play
from vidwatch.pair.blocks import DEVIATION, boundary_steps, compare_blocks
from vidwatch.pair.quality import QualityMeter, ratio_db
from vidwatch.pair.table import Table
from vidwatch_drivers.video.reader import VideoFile

FRAMES = 100
STEADY = {"mpeg2": Coding("mpeg2", 5, gop=12), "h264": Coding("h264", 27, gop=25)}
POOR = {"mpeg2": 16, "h264": 37}
CONSTANT = {
    codec: Coding(codec, 0, bits, gop=12 if codec == "mpeg2" else 25)
    for codec, bits in USUAL_BITS.items()
}
VISIBLE_BLOCKS, VISIBLE_RMS = 3, 10
RULE_THRESHOLD = 6  # levels, for the standard's rule
MODES = ("recorded", "live")
LEAST_GAIN_DB = -0.1


def report(clips: list[Path]):
    if shutil.which("ffmpeg") is None:
        print("Not run: it needs the ffmpeg command.")
        return
    groups = defaultdict(list)
    for clip in clips:
        trial = Trial(clip)
        trial.run()
        print(f"{clip.name}: {trial.summary()}", flush=True)
        groups["held out" if clip.stem in HELD_OUT else "used in tuning"].append(trial.figures)
    for name, trials in groups.items():
        _print_group(name, trials)


class Trial:
    def __init__(self, clip):
        with VideoFile(clip) as video:
            length_s = (video.frame_count or 0) / video.format.fps
        start_s = round(0.4 * length_s) if length_s > 20 else 0
        folder = hashlib.sha256(bytes(clip.resolve())).hexdigest()[:16]
        target = cached(f"{folder}/{clip.stem}.y4m")
        self.path = excerpt(clip, target, start_s=start_s, frames=FRAMES)
        self.source = read(self.path)
        self.figures = defaultdict(list)
        self._legs = {}

    def run(self):
        """Each clip takes one of the codecs for its poor legs, and one for its constant rates."""
        chance = random.Random(self.path.stem)
        self.poor(chance.choice(list(STEADY)))
        for codec, coding in STEADY.items():
            self.clean(codec)
            for case in range(3):
                self.damaged(coding, case)
        constant = chance.choice(list(CONSTANT.values()))
        self.sound("constant rates", constant, replace(constant, phase=5), live=True)
        for case in range(2):
            self.damaged(constant, case)

    def leg(self, coding):
        if coding not in self._legs:
            self._legs[coding] = held(decode(coding.encode(self.path).read_bytes(), self.source))
        return self._legs[coding]

    def clean(self, codec):
        for name, shift in (("no shift", (0, 0)), ("4-pixel shift", (4, 0))):
            codings = STEADY[codec], replace(STEADY[codec], phase=5, shift=shift)
            readings, noise = self.sound(name, *codings)
            self.figures["quality"].append(((codec, any(shift)), readings, noise))

    def poor(self, codec):
        poor = replace(STEADY[codec], quality=POOR[codec])
        self.sound("poor", poor, replace(poor, phase=5))
        self.sound("unequal", poor, replace(STEADY[codec], phase=5))

    def sound(self, name, *codings, live=False):
        """Returns the pair's readings of quality, and the legs' true noise."""
        (a, b), shift = map(self.leg, codings), codings[1].shift
        played = play(a, b, shift_b=shift, live=live)
        *legs, output = (_errors(x, self.source) for x in (a, unshifted(b, shift), played.output))
        self.figures[f"gain, {name}"].append(_psnr(output) - max(map(_psnr, legs)))
        self.figures["false"].append(len(played.failures))
        return played.readings, sum(legs) / 2

    def damaged(self, coding, case):
        """Two spells of loss in one leg, the other leg being some frames late."""
        chance = random.Random(f"{self.path.stem} {coding.codec} {coding.quality} {case}")
        shift = (4, 0) if case % 4 >= 2 else (0, 0)
        codings = coding, replace(coding, phase=5, shift=shift)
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
        aligned = legs[0], unshifted(legs[1], shift)
        truth, good = self.source[first:], _errors(aligned[1 - bad], self.source)[first:]
        at = [n - first for n in visible]
        for mode in MODES:
            played = play(a, b, shift_b=shift, live=mode == "live")
            self.figures[mode] += [_mark(played.blamed(n), "ab"[bad]) for n in at]
            self.figures[f"{mode} aired"] += [
                np.array_equal(played.output[n - first].luma, aligned[bad][n].luma) for n in visible
            ]
            output = _errors(played.output, truth)
            self.figures[f"{mode} output"].append(_psnr(output) - _psnr(good))
        self.figures["rule"] += [_mark(_rule(*(x[n] for x in aligned)), "ab"[bad]) for n in visible]

    def summary(self):
        marks = (f"{mode} {_right(self.figures[mode])}" for mode in (*MODES, "rule"))
        worst = min((gain for mode in MODES for gain in self.figures[f"{mode} output"]), default=0)
        false = sum(self.figures["false"])
        return f"right leg: {', '.join(marks)}; {false} false; worst output {worst:.2f} dB"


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
    for mode in MODES:
        print(f"  of those, put on air alone, {mode}: {sum(of(f'{mode} aired'))}")
    print(f"  failures in {len(of('false'))} healthy pairs: {sum(of('false'))}")
    gains = {f"output over the good leg, {mode}": of(f"{mode} output") for mode in MODES}
    for case in ("4-pixel shift", "no shift", "poor", "unequal", "constant rates"):
        gains[f"output over the better clean leg, {case}"] = of(f"gain, {case}")
    for label, values in gains.items():
        under = sum(value < LEAST_GAIN_DB for value in values)
        print(f"  {label}: {_spread(values)}, {under} under {LEAST_GAIN_DB}")
    errors = [_estimate_error(Table.default(*kind), *rest) for kind, *rest in of("quality")]
    print(f"  error of the PSNR estimate: {_spread(errors)}")


def _spread(values):
    if not values:
        return "no case"
    low, middle, high = min(values), statistics.median(values), max(values)
    return f"median {middle:.2f} dB, {low:.2f} to {high:.2f} ({len(values)})"
