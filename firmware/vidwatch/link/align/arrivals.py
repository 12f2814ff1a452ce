"""The features of received frames, while they wait for the source's."""

import dataclasses
import operator

import numpy as np

from vidwatch.buffers import PLANES
from vidwatch.link.align.ring import FeatureRing, Values
from vidwatch.link.stream.features import FrameFeatures
from vidwatch.picture.analyser import Symptoms

_as_record = operator.attrgetter(*(field.name for field in dataclasses.fields(Symptoms)))


class Arrivals(FeatureRing):
    """Frame numbers may have gaps, so each frame is kept by its turn."""

    def __init__(self, capacity: int, probes: int) -> None:
        super().__init__(capacity, probes)
        self.textures = PLANES.take((capacity, 4, probes), np.float64)

    def add(self, frame: FrameFeatures, texture: Values) -> int:
        """Returns its turn."""
        fields, coefficients = frame.fields, frame.coefficients
        self.newest += 1
        slot = self.newest % self.capacity
        self._headers[slot] = (
            frame.number,
            frame.sequence or 0,
            frame.time_s,
            frame.ati,
            *frame.plan.keys,
            coefficients is not None,
            frame.colour is not None,
            fields is not None,
            _as_record(frame.symptoms),
        )
        self._motion[slot], self._tiles[slot] = frame.motion, frame.tiles
        self._pictures[slot], self._colour[slot] = frame.probes, frame.colour
        self.textures[slot] = texture
        if fields is not None:
            self._fields[slot] = fields
        if coefficients is not None:
            self._make_room(coefficients.size)
            self._coefficients[slot, : coefficients.size] = coefficients
        return self.newest
