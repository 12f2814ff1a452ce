"""The recent features of one end, sorted by frame number however they arrived (J.240 5.5)."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidwatch.buffers import PLANES
from vidwatch.kernels.compile import kernel, portable, portable_properties
from vidwatch.kernels.records import new_records
from vidwatch.link.stream.features import Plan
from vidwatch.link.stream.frames import (
    Batch,
    Codes,
    coefficient_step,
    restore_arrays,
    restore_coefficients,
    restore_scalars,
)
from vidwatch.link.stream.supplement import DAMAGED, restore_supplement
from vidwatch.picture.analyser import Symptoms
from vidwatch.picture.colour import TILES, is_discoloured

Values = NDArray[np.float64]
Probes = NDArray[np.uint8]

WOVEN, FIRST_FIELD, SECOND_FIELD = range(3)
_NO_SUPPLEMENT = np.zeros((0, 0), np.int64)


class Header:
    """A record of a frame's single figures."""

    number: int
    sequence: int  # the source frame whose J.240 sequence was used
    time_s: float
    ati: float | None
    plan: int  # its key
    blocks: int  # the key of J.240's layout
    has_coefficients: bool
    has_colour: bool
    has_fields: bool
    symptoms: Symptoms


class Ring(NamedTuple):
    """By slot."""

    newest: int
    numbers: NDArray[np.int64]
    headers: Sequence[Header]
    motion: Values  # of two fields; a progressive frame gives its own to both
    tiles: Values
    pictures: Probes  # of the woven frame, and of each field if it has them
    colour: Values
    fields: Probes
    coefficients: Values  # as wide as any plan has needed


@portable_properties
class Features(NamedTuple):
    """One frame's part of a ring."""

    headers: Sequence[Header]  # from its own on
    motion: Values
    tiles: Values
    probes: Probes
    colour: Values
    fields: Probes
    coefficients: Values

    @property
    def header(self) -> Header:
        return self.headers[0]

    @property
    def symptoms(self) -> Symptoms:
        return self.headers[0].symptoms


@portable
def holds(ring: Ring, number: int) -> bool:
    return number >= 0 and bool(ring.numbers[number % ring.numbers.size] == number)


@portable
def features_of(ring: Ring, number: int) -> Features:
    at = number % ring.numbers.size
    return Features(
        ring.headers[at:],
        ring.motion[at],
        ring.tiles[at],
        ring.pictures[at, WOVEN],
        ring.colour[at],
        ring.fields[at],
        ring.coefficients[at],
    )


@portable
def pictures_of(ring: Ring, number: int) -> Probes:
    pictures: Probes = ring.pictures[number % ring.numbers.size]
    return pictures


class FeatureRing:
    """Frame n lives in slot n modulo the capacity, until a newer one takes its place."""

    def __init__(self, capacity: int, probes: int = 0, pictures: int = 1) -> None:
        self.capacity = capacity
        self.newest = -1
        self._numbers = np.full(capacity, -1, np.int64)
        self._headers = new_records(Header, capacity)
        self._motion = np.zeros((capacity, 2, 3))
        self._tiles = np.zeros((capacity, TILES))
        self._pictures = np.zeros((capacity, pictures, probes), np.uint8)
        self._colour = np.zeros((capacity, 2, TILES))
        self._fields = np.zeros((capacity, probes), np.uint8)
        self._coefficients = np.zeros((capacity, 0))

    @property
    def arrays(self) -> tuple[Any, ...]:
        """A `Ring`, unnamed."""
        return (
            self.newest,
            self._numbers,
            self._headers,
            self._motion,
            self._tiles,
            self._pictures,
            self._colour,
            self._fields,
            self._coefficients,
        )

    def put(self, number: int, tiles: Values, motion: Values) -> None:
        """Only what a search by motion reads."""
        if number > self.newest - self.capacity:
            slot, self.newest = number % self.capacity, max(self.newest, number)
            self._numbers[slot], self._tiles[slot], self._motion[slot] = number, tiles, motion

    def motion(self, numbers: range) -> Values:
        """Frames x 2 fields x 3 features, NaN where a frame is missing."""
        return self._gather(self._motion, numbers)

    def tiles(self, numbers: range) -> Values:
        return self._gather(self._tiles, numbers)

    def _gather(self, ring: Values, numbers: range) -> Values:
        wanted = np.arange(numbers.start, numbers.stop)
        slots = wanted % self.capacity
        values = ring[slots]
        values[(self._numbers[slots] != wanted) | (wanted < 0)] = np.nan
        return values

    def _make_room(self, blocks: int) -> None:
        if blocks > (width := self._coefficients.shape[1]):
            narrow = self._coefficients
            self._coefficients = PLANES.take((self.capacity, blocks), np.float64)
            self._coefficients[:, :width] = narrow


class SourceRing(FeatureRing):
    """Packets are restored straight into it."""

    def __init__(self, capacity: int, plan: Plan) -> None:
        super().__init__(capacity, plan.probes, 3 if plan.format.interlaced else 1)
        self._plans: list[Plan | None] = [None] * capacity

    def add(self, batch: Batch) -> None:
        plan, numbers, supplement = batch.plan, batch.numbers, batch.supplement
        if (3 if plan.format.interlaced else 1, plan.probes) != self._pictures.shape[1:]:
            raise ValueError("a batch has other probes than its ring")
        self.newest = max(self.newest, numbers[-1])
        kept = max(0, self.newest + 1 - self.capacity - numbers.start)
        blocks = plan.blocks.count if plan.blocks and len(batch.indices) else 0
        self._make_room(blocks)
        _restore(
            (batch.codes, batch.indices, _NO_SUPPLEMENT if supplement is None else supplement),
            (numbers.start, kept, blocks, *plan.keys),
            (batch.time_s, plan.format.fps, coefficient_step(plan.coefficient_bits)),
            plan.format.full_range,
            self.arrays,
        )
        for number in numbers[kept:]:
            self._plans[number % self.capacity] = plan

    def plan(self, number: int) -> Plan | None:
        """None unless it holds the frame."""
        slot = number % self.capacity
        return self._plans[slot] if self._numbers.item(slot) == number else None

    def time_s(self, number: int) -> float | None:
        return self._figure("time_s", number)

    def ati(self, number: int) -> float | None:
        return self._figure("ati", number)

    def _figure(self, name: str, number: int) -> float | None:
        figure: float = self._headers[name].item(number % self.capacity)
        return None if math.isnan(figure) or self.plan(number) is None else figure


@kernel
def _restore(
    tables: tuple[Codes, Codes, Codes],
    counts: tuple[int, int, int, int, int],
    measures: tuple[float, float, float],
    is_full_range: bool,
    arrays: tuple[Any, ...],
) -> None:
    (codes, indices, supplement), ring, at = tables, Ring(*arrays), 0
    (first, kept, blocks, plan_key, blocks_key), (time_s, fps, step) = counts, measures
    for n in range(len(codes)):
        number, start = first + n, at
        at += blocks * codes[n, 0]
        if n < kept:
            continue
        frame, pictures = features_of(ring, number), pictures_of(ring, number)
        header = frame.header
        ring.numbers[number % ring.numbers.size] = header.number = header.sequence = number
        header.time_s, header.plan, header.blocks = time_s + n / fps, plan_key, blocks_key
        header.has_coefficients, header.has_colour = at > start, len(supplement) > 0
        header.has_fields = header.has_colour and len(pictures) > 1
        restore_scalars(codes[n], header)
        restore_arrays(codes[n], frame.motion, frame.tiles, frame.probes)
        restore_coefficients(indices[start:at], step, number, frame.coefficients)
        symptoms: Any = header.symptoms
        symptoms.damaged = symptoms.discoloured = False
        if header.has_colour:
            restore_supplement(supplement[n], frame.colour, frame.fields)
            symptoms.damaged = supplement[n, DAMAGED] > 0
            symptoms.discoloured = is_discoloured(frame.colour, is_full_range)
        for probe in range(frame.probes.size if len(pictures) > 1 else 0):
            half = frame.fields[probe] if header.has_fields else 0
            pictures[FIRST_FIELD, probe] = frame.probes[probe] + half
            pictures[SECOND_FIELD, probe] = frame.probes[probe] - half
