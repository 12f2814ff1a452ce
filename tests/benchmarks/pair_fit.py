"""Fitting a small network by Adam. Each example is seen twice, once from each leg's side."""

import argparse
import json
from itertools import pairwise
from pathlib import Path

import numpy as np

from tests.benchmarks.pair_corpus import excerpts
from tests.benchmarks.pair_examples import CASE_FRAMES, examples
from tests.support.shared import REPOSITORY
from vidwatch.kernels.network import VERSION, Network
from vidwatch.pair.weights import weight_clues

BATCH = 256
DATA = REPOSITORY / "firmware/vidwatch/pair/data"


def fit(inputs, slope, widths, *, epochs, decay=0.02, jitter=0.1, seed=0) -> Network:
    """`inputs` is examples x 2 x clues; `slope(outputs, rows)` is the loss's gradient."""
    chance = np.random.default_rng(seed)
    sample = inputs[:: max(1, len(inputs) // 20_000)].astype(np.float32)
    mean, spread = sample.mean((0, 1)), sample.std((0, 1)) + 1e-3
    sizes = (inputs.shape[-1], *widths, 1)
    values = []
    for before, after in pairwise(sizes):
        values += [chance.normal(0, before**-0.5, (before, after)), np.zeros(after)]
    values = [value.astype(np.float32) for value in values]
    firsts, seconds = ([np.zeros_like(value) for value in values] for _ in range(2))
    noise = jitter * chance.standard_normal((64 * BATCH, sizes[0]), np.float32)
    steps = epochs * len(inputs) // BATCH
    for step in range(1, steps + 1):
        rows, at = chance.integers(len(inputs), size=BATCH), chance.integers(62 * BATCH)
        batch = (inputs[rows].astype(np.float32).reshape(2 * BATCH, -1) - mean) / spread
        layers = [batch + noise[at : at + 2 * BATCH]]
        for weights, bias in zip(values[:-2:2], values[1::2], strict=False):
            layers.append(np.maximum(layers[-1] @ weights + bias, 0))
        outputs = (layers[-1] @ values[-2] + values[-1]).reshape(BATCH, 2)
        error = slope(outputs, rows).reshape(-1, 1).astype(np.float32) / BATCH
        rate = np.float32(3e-3 * min(step / 100, 1.001 - step / steps))
        for index in reversed(range(len(layers))):
            gradients = layers[index].T @ error, error.sum(0)
            if index:
                error = (error @ values[2 * index].T) * (layers[index] > 0)
            for at, gradient in enumerate(gradients, 2 * index):
                firsts[at] += 0.1 * (gradient - firsts[at])
                seconds[at] += 0.01 * (gradient**2 - seconds[at])
                values[at] -= rate * (
                    firsts[at] / (np.sqrt(seconds[at]) + 1e-8) + decay * values[at]
                )
    values[0] = values[0] / spread[:, None]
    values[1] = values[1] - mean @ values[0]
    return Network(tuple(zip(values[::2], values[1::2], strict=True)))


def network_text(network: Network, made_by: str) -> str:
    def short(array):
        return np.vectorize(lambda value: float(f"{value:.4g}") if abs(value) > 1e-6 else 0.0)(
            array
        ).tolist()

    layers = [{"weights": short(weights), "bias": short(bias)} for weights, bias in network.layers]
    stored = {"version": VERSION, "made_by": made_by, "layers": layers}
    return json.dumps(stored, separators=(",", ":")) + "\n"


def fit_damage(examples, epochs=10) -> Network:
    """Three outcomes for a block: sound, damaged in A, damaged in B."""
    damage, energy = examples["damage"], examples["energy"][:, None]
    # Damage far below the legs' difference did not cause it.
    truth = np.clip((damage / (energy + 1) - 0.1) / 0.4, 0, 1)

    def slope(outputs, rows):
        odds = np.exp(np.clip(outputs, -30, 30))
        weight = np.where(truth[rows].any(1, keepdims=True), 1, 2)  # a false alarm costs more
        return weight * (odds / (1 + odds.sum(1, keepdims=True)) - truth[rows])

    return fit(examples["clues"], slope, (64, 32), epochs=epochs, decay=0.15, jitter=0.5)


def fit_weights(examples, epochs=40) -> Network:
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

    return fit(clues, slope, (32,), epochs=epochs, decay=0.1)


def main():
    parser = argparse.ArgumentParser(description="Train the two networks that a pair uses.")
    parser.add_argument("clips", nargs="+", type=Path, help="clean footage of many kinds")
    parser.add_argument("--cache", type=Path, required=True, help="a folder for some GB of encodes")
    args = parser.parse_args()
    args.cache.mkdir(exist_ok=True)
    parts = [examples(path) for _, path in excerpts(args.clips, args.cache)]
    whole = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    names = " ".join(clip.name for clip in args.clips)
    for name, network in (("damage", fit_damage(whole)), ("weight", fit_weights(whole))):
        made_by = f"python -m tests.benchmarks.pair_fit --cache DIR {names}"
        (DATA / f"{name}.json").write_text(network_text(network, made_by))


if __name__ == "__main__":
    main()
