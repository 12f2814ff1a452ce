"""Fitting a small network by Adam, and writing it down."""

import json
from itertools import chain, pairwise

import numpy as np

from vidwatch.kernels.network import VERSION, Network

BATCH = 256


def fit(inputs, slope, widths, *, epochs, decay=0.02, jitter=0.1, seed=0, start=None) -> Network:
    """`inputs` is examples x views x clues; `slope(outputs, rows)` is the loss's gradient."""
    chance = np.random.default_rng(seed)
    sample = inputs[:: max(1, len(inputs) // 20_000)].astype(np.float32)
    mean, spread = sample.mean((0, 1)), sample.std((0, 1)) + 1e-3
    views = inputs.shape[1]
    sizes = (inputs.shape[-1], *widths, 1)
    values = []
    for before, after in pairwise(sizes):
        values += [chance.normal(0, before**-0.5, (before, after)), np.zeros(after)]
    if start:  # a network to refine, which takes smaller steps
        values = _standardised(start, mean, spread)
    top_rate = 1e-3 if start else 3e-3
    values = [value.astype(np.float32) for value in values]
    firsts, seconds = ([np.zeros_like(value) for value in values] for _ in range(2))
    noise = jitter * chance.standard_normal((64 * BATCH, sizes[0]), np.float32)
    steps = epochs * len(inputs) // BATCH
    for step in range(1, steps + 1):
        rows, at = chance.integers(len(inputs), size=BATCH), chance.integers(62 * BATCH)
        batch = (inputs[rows].astype(np.float32).reshape(views * BATCH, -1) - mean) / spread
        layers = [batch + noise[at : at + views * BATCH]]
        for weights, bias in zip(values[:-2:2], values[1::2], strict=False):
            layers.append(np.maximum(layers[-1] @ weights + bias, 0))
        outputs = (layers[-1] @ values[-2] + values[-1]).reshape(BATCH, views)
        error = slope(outputs, rows).reshape(-1, 1).astype(np.float32) / BATCH
        rate = np.float32(top_rate * min(step / 100, 1.001 - step / steps))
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


def _standardised(network, mean, spread):
    """Its values for inputs of mean 0 and spread 1. Clues added since it was made begin at 0."""
    (weights, bias), *rest = network.layers
    weights = np.pad(weights, ((0, len(mean) - len(weights)), (0, 0)))
    return [weights * spread[:, None], bias + mean @ weights, *chain.from_iterable(rest)]


def network_text(network: Network, made_by: str) -> str:
    def short(array):
        return np.vectorize(lambda value: float(f"{value:.4g}") if abs(value) > 1e-6 else 0.0)(
            array
        ).tolist()

    layers = [{"weights": short(weights), "bias": short(bias)} for weights, bias in network.layers]
    stored = {"version": VERSION, "made_by": made_by, "layers": layers}
    return json.dumps(stored, separators=(",", ":")) + "\n"
