"""Fits a pair's networks. Each example is seen twice, once from each leg's side."""

import argparse
from pathlib import Path

import numpy as np

from tests.benchmarks.footage import HELD_OUT
from tests.benchmarks.networks import fit, network_text
from tests.benchmarks.pair_corpus import excerpts
from tests.benchmarks.pair_examples import CASE_FRAMES, examples
from tests.support.shared import REPOSITORY
from vidwatch.kernels.network import Network
from vidwatch.pair.weights import weight_clues

DATA = REPOSITORY / "firmware/vidwatch/pair/data"


def fit_damage(examples, start=None, epochs=10) -> Network:
    """Three outcomes for a block: sound, damaged in A, damaged in B."""
    clues, damage, energy = examples["clues"], examples["damage"], examples["energy"][:, None]
    # Damage far below the legs' difference did not cause it.
    truth = np.clip((damage / (energy + 1) - 0.1) / 0.4, 0, 1)

    def slope(outputs, rows):
        odds = np.exp(np.clip(outputs, -30, 30))
        weight = np.where(truth[rows].any(1, keepdims=True), 1, 2)  # a false alarm costs more
        return weight * (odds / (1 + odds.sum(1, keepdims=True)) - truth[rows])

    return fit(clues, slope, (64, 32), epochs=epochs, decay=0.15, jitter=0.5, start=start)


def mostly_onsets(examples):
    """Fewer of the blocks whose damage is old: the blame is mostly settled when it starts."""
    case, number = examples["case"], examples["number"]
    starts = np.diff(case, prepend=-1) != 0
    frames = np.cumsum(starts | (np.diff(number, prepend=-1) != 0))
    age = frames - np.maximum.accumulate(frames * starts)
    lucky = np.random.default_rng(0).random(len(age)) < np.maximum(0.15, 1 / (1 + age))
    kept = examples["fresh"] | ~examples["damage"].any(1) | lucky
    return examples | {key: examples[key][kept] for key in ("clues", "damage", "energy")}


def fit_weights(examples, start=None, epochs=40) -> Network:
    """The loss is the average's error in dB, which follows from the errors of its parts."""
    cases = examples["energies"].reshape(-1, CASE_FRAMES, *examples["energies"].shape[1:])
    lately = cases.cumsum(1) / np.arange(1, CASE_FRAMES + 1)[:, None, None]
    clues = weight_clues(cases, lately).reshape(len(examples["errors"]), 2, -1)

    def slope(outputs, rows):
        weight = 1 / (1 + np.exp(np.clip(outputs[:, 1] - outputs[:, 0], -30, 30)))
        a, b, apart = examples["errors"][rows, :3].T
        error = weight * a + (1 - weight) * b - weight * (1 - weight) * apart
        rise = (a - b - (1 - 2 * weight) * apart) / (error + 0.02 * apart + 0.05)
        return (rise * weight * (1 - weight))[:, None] * (1, -1)

    return fit(clues, slope, (32,), epochs=epochs, decay=0.1, start=start)


def halfway(start: Network, refined: Network) -> Network:
    """On clips held out, this did better than either: each has seen what the other has not."""
    layers = zip(start.layers, refined.layers, strict=True)
    return Network(
        tuple(
            ((np.pad(old, ((0, len(new) - len(old)), (0, 0))) + new) / 2, (old_bias + bias) / 2)
            for (old, old_bias), (new, bias) in layers
        )
    )


def main():
    parser = argparse.ArgumentParser(description="Train the two networks that a pair uses.")
    parser.add_argument("clips", nargs="+", type=Path, help="clean footage of many kinds")
    parser.add_argument("--cache", type=Path, required=True, help="a folder for some GB of encodes")
    parser.add_argument("--refine", action="store_true", help="start from the shipped networks")
    args = parser.parse_args()
    if held_out := HELD_OUT & {clip.stem for clip in args.clips}:
        parser.error(f"these are held out of all tuning: {' '.join(sorted(held_out))}")
    args.cache.mkdir(exist_ok=True)
    parts = [mostly_onsets(examples(path)) for path in excerpts(args.clips, args.cache)]
    whole = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    names = " ".join(clip.name for clip in args.clips)
    made_by = f"python -m tests.benchmarks.pair_fit{' --refine' * args.refine} --cache DIR {names}"
    for name, fit_one in (("damage", fit_damage), ("weight", fit_weights)):
        path = DATA / f"{name}.json"
        start = Network.parse(path.read_text()) if args.refine else None
        network = fit_one(whole, start)
        path.write_text(network_text(halfway(start, network) if start else network, made_by))


if __name__ == "__main__":
    main()
