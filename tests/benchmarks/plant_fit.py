"""Fits the two networks that find a link's damage, on the tuning programmes of `plant`.

Each trial is coded and watched once, and its recording is cached. The networks' inputs do not
depend on their verdicts, so the first is fitted to single probes and the second to its results.
"""

import argparse
import zlib
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tests.benchmarks import plant, plant_clips, plant_faults
from tests.benchmarks.accuracy import clips_in
from tests.benchmarks.networks import fit, network_text
from tests.benchmarks.plant_damage import coarser, joined, with_damage
from tests.benchmarks.plant_readings import measure
from tests.benchmarks.plant_run import recording
from tests.support.shared import REPOSITORY
from vidwatch.link.judge.beliefs import BELIEF_FIGURES, belief_figures, new_beliefs
from vidwatch.link.judge.damage import DamageMeter, shipped_network
from vidwatch.link.judge.logos import ACQUITTED, NO_TRIAL

DATA = REPOSITORY / "firmware/vidwatch/link/judge/data"
HARMED_RMS, UNHARMED_RMS = 7.0, 2.5  # of a patch's worst block; between them it has no true answer
SOUND, DAMAGED, EITHER = 0, 1, -1
MADE_UP_FRAMES, MADE_UP_WEIGHT = 400, 0.3  # of each trial
BURST_WEIGHT = 6.0  # frames, shared among those of a burst, so that short ones count


class Stretch(NamedTuple):
    """Frames that one meter has examined in turn."""

    fps: float
    weight: float
    truth: np.ndarray  # by frame
    figures: np.ndarray
    errors: np.ndarray  # by frame and probe
    ratios: np.ndarray
    ends: np.ndarray  # of each frame's suspects, in the three below
    places: np.ndarray
    clues: np.ndarray
    harmed: np.ndarray


def fitting_trials(programmes):
    """Hours of healthy chains, for the rare frames that mislead; and every kind of poor one."""
    for turn, programme in enumerate(programmes):
        for n, (kind, _, chain, make) in enumerate(plant_faults.trials(programme, None)):
            is_dull = chain.hd or kind == "faults" or (kind == "healthy" and chain.is_plain)
            if kind in ("long", "poor") or (n % len(programmes) == turn and not is_dull):
                yield programme, make()
        yield from ((programme, make()) for *_, make in plant_clips.trials(programme))
        yield from ((programme, make()) for *_, make in plant_clips.hard_trials(programme))
        yield programme, plant_faults.as_coded(_softened(turn), programme)


def _softened(turn):
    """Blur and noise of many strengths, which come and go before a good coder."""
    filters = [
        "boxblur=1:1",
        "noise=alls=25:allf=t",
        "boxblur=4:1",
        "gblur=sigma=1.5",
        "boxblur=7:2",
    ]
    filters = filters[::-1] if turn % 2 else filters
    graph = ",".join(
        f"{each}:enable='between(mod(n,{100 * len(filters)}),{100 * n + 45},{100 * n + 99})'"
        for n, each in enumerate(filters)
    )
    return plant.plain("softened", f"-c:v mpeg2video -q:v {2 + turn} -g 12", graph, is_long=True)


def readings_by_meter(steps):
    """The scan of each meter in a recording, and the rows and readings that it had."""
    runs = []
    for row, reading, scan in steps:
        runs += [(scan, [])] if scan else []
        if reading:
            runs[-1][1].append((row, reading))
    return runs


def stretches(trial):
    """As it was; then a part with damage made up; then a part with fewer probes."""
    chance = np.random.default_rng(zlib.crc32(trial.received.name.encode()))
    for scan, steps in readings_by_meter(recording(trial).steps):
        numbers, readings = [row.number for row, _ in steps], [reading for _, reading in steps]
        grid = readings[0].errors.shape
        truth = [DAMAGED if n in trial.truth else EITHER * (n in trial.faulty) for n in numbers]
        harm = [_by_probe(trial.damage[n], grid) if n in trial.damage else None for n in numbers]
        yield _examined(scan, 1.0, readings, truth, harm)
        if len(steps) < 50:
            continue
        first = chance.integers(max(1, len(steps) - MADE_UP_FRAMES))
        readings, truth, harm = (x[first : first + MADE_UP_FRAMES] for x in (readings, truth, harm))
        if (by := chance.choice((1, 1, 2, 3))) > 1 and min(grid) >= 2 * by:
            readings = [coarser(each, by, has_psnr=by == 2) for each in readings]
            harm = [None if each is None else joined(each, by).max((2, 3)) for each in harm]
            truth = [EITHER * bool(each) for each in truth]  # most of it no longer shows
        spoilt, added = zip(*with_damage(readings, scan.received.fps, chance), strict=True)
        for n, more in enumerate(added):
            if more is not None:
                shows = (
                    np.abs(spoilt[n].errors - readings[n].errors) > 6 + 3 * readings[n].core
                ).sum()
                truth[n] = DAMAGED if shows >= 2 else truth[n] or EITHER
                harm[n] = more if harm[n] is None else np.maximum(more, harm[n])
        yield _examined(scan, MADE_UP_WEIGHT, spoilt, truth, harm)


def _by_probe(blocks, grid):
    """The worst block that each patch touches."""
    for axis, parts in enumerate(grid):
        edges = np.arange(parts + 1) * blocks.shape[axis] / parts
        spans = zip(np.floor(edges[:-1] + 0.2), np.ceil(edges[1:] - 0.2), strict=True)
        taken = (
            blocks.take(range(int(a), max(int(b), int(a) + 1)), axis, mode="clip") for a, b in spans
        )
        blocks = np.stack([each.max(axis) for each in taken], axis)
    return blocks


def _examined(scan, weight, readings, truth, harm):
    meter, frames, truth = DamageMeter(readings[0].errors.shape, scan), [], np.array(truth)
    tried = 0
    for n, reading in enumerate(readings):
        count, shown, logos = measure(meter, reading).suspects, meter.meter, meter.logos.now
        places, logos.is_damaged = shown.places[:count].copy(), False  # no verdict shapes inputs
        rms = np.zeros(len(places)) if harm[n] is None else harm[n].flat[places]
        harmed = np.where(rms > HARMED_RMS, DAMAGED, EITHER * (rms > UNHARMED_RMS))
        if truth[n] == DAMAGED and logos.is_withholding and DAMAGED not in harmed:
            truth[n] = EITHER  # the networks were not shown it
        tried = tried + 1 if logos.trial != NO_TRIAL else 0
        if logos.trial == ACQUITTED:  # the judge takes back what it has heard
            truth[n - tried + 1 : n + round(scan.received.fps)] = EITHER
            for earlier in frames[n - tried + 1 :]:
                earlier[-1][:] = EITHER
        grids = reading.errors, shown.ratios[0].copy()
        frames.append(
            (
                shown.inputs[0, BELIEF_FIGURES:].copy(),
                *grids,
                places,
                shown.clues[:count].astype("f2"),
                harmed,
            )
        )
    figures, errors, ratios, places, clues, harmed = zip(*frames, strict=True)
    whole = (np.array(each, np.float32) for each in (figures, errors, ratios))
    ends = np.cumsum([len(each) for each in places])
    suspects = map(np.concatenate, (places, clues, harmed))
    return Stretch(scan.received.fps, weight, truth, *whole, ends, *suspects)


def frame_inputs(stretch, probe_network):
    odds = probe_network(stretch.clues.astype(np.float32))
    errors, ratios = stretch.errors.astype(float), stretch.ratios.astype(float)
    beliefs, last, first = new_beliefs(errors.shape[1:], stretch.fps), 0 * errors[0], 0
    rows, chances = np.zeros((len(errors), BELIEF_FIGURES), np.float32), 0 * errors[0]
    for n, end in enumerate(stretch.ends):
        suspects = stretch.places[first:end], odds[first:end]
        belief_figures(beliefs, suspects, errors[n], last, ratios[n], chances, rows[n])
        last, first = errors[n], end
    return np.hstack([rows, stretch.figures])


def _frame_weights(stretch):
    runs = [(truth, len(list(run))) for truth, run in groupby(stretch.truth != SOUND)]
    burst = np.repeat(np.arange(len(runs)), [length for _, length in runs])
    is_damaged = stretch.truth == DAMAGED
    shared = BURST_WEIGHT / np.bincount(burst, is_damaged)[burst].clip(1)
    return stretch.weight * np.where(is_damaged, 1 + shared, stretch.truth == SOUND)


def _classifier(inputs, truth, weights, is_easy, widths, **options):
    """Most examples are plainly sound, so a tenth of those stand for them all."""
    lucky = np.random.default_rng(0).random(len(truth)) < 0.1
    is_easy = is_easy & (truth == SOUND)
    kept = (weights > 0) & (lucky | ~is_easy)
    weights = np.where(is_easy, 10 * weights, weights)[kept, None]
    truth = truth[kept, None] == DAMAGED

    def slope(outputs, rows):
        return weights[rows] * (1 / (1 + np.exp(-np.clip(outputs, -30, 30))) - truth[rows])

    return fit(inputs[kept, None], slope, widths, **options)


def fit_probes(examples, start=None):
    clues, harmed = (np.concatenate([getattr(s, n) for s in examples]) for n in ("clues", "harmed"))
    weights = np.concatenate([s.weight * (s.harmed != EITHER) for s in examples])
    ratios = np.concatenate(
        [
            s.ratios.reshape(len(s.ends), -1)[
                np.repeat(range(len(s.ends)), np.diff(s.ends, prepend=0)), s.places
            ]
            for s in examples
        ]
    )
    options = {"epochs": 6 if start else 20, "decay": 0.03, "jitter": 0.1, "start": start}
    return _classifier(clues, harmed, weights, ratios < 3, (32, 16), **options)


def fit_frames(examples, inputs, **options):
    inputs, truth = np.concatenate(inputs), np.concatenate([s.truth for s in examples])
    weights = np.concatenate([_frame_weights(s) for s in examples])
    options = {"epochs": 25, "decay": 0.1, "jitter": 0.35} | options
    return _classifier(inputs, truth, weights, np.zeros(len(truth), bool), (24, 12), **options)


def fitted(examples, refine):
    start = shipped_network if refine else lambda _: None
    probe = fit_probes(examples, start("probe"))
    inputs = [frame_inputs(each, probe) for each in examples]
    return probe, fit_frames(examples, inputs, start=start("frame"))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("footage", type=Path, help="a folder of clean clips")
    parser.add_argument("--check", action="store_true", help="leave each programme out in turn")
    parser.add_argument("--refine", action="store_true", help="start from the shipped networks")
    args = parser.parse_args()
    tuning = [each for each in plant.programmes(clips_in(args.footage)) if not each.is_held_out]
    examples = [(p.name, each) for p, trial in fitting_trials(tuning) for each in stretches(trial)]
    for name in (each.name for each in tuning if args.check):
        probe, frame = fitted([each for of, each in examples if of != name], args.refine)
        left_out = [each for of, each in examples if of == name and each.weight == 1]
        said = np.concatenate([frame(frame_inputs(each, probe)) > 0 for each in left_out])
        truth = np.concatenate([each.truth for each in left_out])
        found, false = said[truth == DAMAGED].mean(), said[truth == SOUND].mean()
        print(f"{name} left out: {found:.1%} of damaged frames, {false:.3%} of sound ones")
    made_by = f"python -m tests.benchmarks.plant_fit{' --refine' * args.refine} FOOTAGE"
    networks = fitted([each for _, each in examples], args.refine)
    for name, network in zip(("probe", "frame"), networks, strict=True):
        (DATA / f"{name}.json").write_text(network_text(network, made_by))


if __name__ == "__main__":
    main()
