"""A small fully connected network, whose weights ship with the package as numbers."""

import json
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from vidwatch.kernels.compile import kernel

Floats = NDArray[np.float32]
Packed = tuple[Floats, NDArray[np.int64], Floats]  # every number, the widths, and room to work
VERSION = 1


@dataclass(frozen=True, slots=True)
class Network:
    """Rectified layers, then one linear output. Each layer is a matrix and a bias."""

    layers: tuple[tuple[Floats, Floats], ...]

    @classmethod
    def parse(cls, text: str) -> Self:
        stored = json.loads(text)
        if stored["version"] != VERSION:
            raise ValueError(f"a network of version {stored['version']}; expected {VERSION}")
        return cls(
            tuple(
                (np.array(layer["weights"], np.float32), np.array(layer["bias"], np.float32))
                for layer in stored["layers"]
            )
        )

    def __call__(self, inputs: Floats) -> Floats:
        """One number for each row along the last axis."""
        for weights, bias in self.layers[:-1]:
            inputs = np.maximum(inputs @ weights + bias, 0)
        weights, bias = self.layers[-1]
        outputs: Floats = (inputs @ weights + bias)[..., 0]
        return outputs

    def packed(self, inputs: int) -> Packed:
        """For `run_network` on one thread, with rows of so many inputs."""
        widths = np.array([len(self.layers[0][0]), *(len(bias) for _, bias in self.layers)])
        if inputs != widths[0]:
            raise ValueError(f"need rows of {widths[0]} inputs, not {inputs}")
        values = np.concatenate([each.ravel() for layer in self.layers for each in layer])
        return values, widths, np.zeros((2, widths.max()), np.float32)


@kernel
def run_network(network: Packed, inputs: Floats, outputs: Floats) -> None:
    """The same results as `Network` gives, for a few rows, and with no new arrays."""
    values, widths, spare = network
    for row in range(inputs.shape[0]):
        before, at = inputs[row], 0
        for layer in range(1, widths.size):
            after, width = spare[layer % 2], widths[layer]
            bias = values[at + widths[layer - 1] * width :]
            for n in range(width):
                after[n] = bias[n]
            for source in range(widths[layer - 1]):
                value, weights = before[source], values[at + source * width :]
                if layer == 1 or value > 0:  # the rectifier
                    for n in range(width):
                        after[n] += value * weights[n]
            before, at = after, at + (widths[layer - 1] + 1) * width
        outputs[row] = before[0]
