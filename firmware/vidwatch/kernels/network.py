"""A small fully connected network, whose weights ship with the package as numbers."""

import json
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]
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
