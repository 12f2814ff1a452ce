"""The table of J.188 III.2: from the legs' variance over that of their difference, to the SNR."""

import json
from collections.abc import Sequence
from importlib import resources
from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from vidwatch.errors import InputError

VERSION = 1
STEP_DB = 3
SMOOTHING_DB = 4.0
LEAST_SAMPLES = 10

Decibels = Annotated[float, Field(ge=-100, le=200)]


class Table(BaseModel):
    """Keys that a later release adds to this version are passed over."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, strict=True)

    format: Literal["vidwatch pair table"]
    version: Literal[1]
    made_by: str = ""
    shifted: bool
    samples: int = Field(0, ge=0)
    rows: tuple[tuple[Decibels, Decibels], ...] = Field(min_length=1, max_length=1000)

    @model_validator(mode="after")
    def _rows_rise(self) -> Self:
        if any(low[0] >= high[0] or low[1] > high[1] for low, high in pairwise(self.rows)):
            raise ValueError("the rows must rise")
        return self

    @classmethod
    def parse(cls, text: str | bytes) -> Self:
        try:
            return cls.model_validate_json(text)
        except ValidationError as error:
            problem = error.errors()[0]
        if problem["loc"] == ("version",) and problem["type"] == "literal_error":
            raise InputError(f"is a table of another version; this vidwatch reads {VERSION}")
        place = ".".join(map(str, problem["loc"]))
        raise InputError(f"is not a table from `vidwatch train`: {place} {problem['msg']}")

    @classmethod
    def default(cls, codec: str, shifted: bool) -> Self:
        name = f"data/{codec}{'-shifted' if shifted else ''}.json"
        return cls.parse((resources.files("vidwatch.pair") / name).read_bytes())

    @classmethod
    def fit(cls, samples: Sequence[tuple[float, float]], shifted: bool, made_by: str) -> Self:
        """Each sample is a measured ratio and the true SNR, in dB."""
        if len(samples) < LEAST_SAMPLES:
            raise InputError(
                f"only {len(samples)} frames can be used, and a table needs {LEAST_SAMPLES}: "
                "the legs must be sound, and differ from each other and from the source"
            )
        ratios, truths = np.array(samples).T
        low, high = np.round(np.percentile(ratios, (2, 98)) / STEP_DB) * STEP_DB
        steps = np.arange(low, high + 1, STEP_DB)
        # Equation 4's alpha changes slowly, so each row is the median of the samples near it.
        order = np.argsort(truths - ratios)
        alphas, ratios = (truths - ratios)[order], ratios[order]
        weights = np.exp(-(((ratios - steps[:, None]) / SMOOTHING_DB) ** 2) / 2).cumsum(1)
        snrs = np.maximum.accumulate(steps + alphas[(weights < weights[:, -1:] / 2).sum(1)])
        return cls(
            format="vidwatch pair table",
            version=1,
            made_by=made_by,
            shifted=shifted,
            samples=len(samples),
            rows=tuple((float(a), round(float(b), 2)) for a, b in zip(steps, snrs, strict=True)),
        )

    def snr_db(self, ratio_db: float) -> float:
        """Beyond the table's ends, alpha stays as it is there."""
        ratios, snrs = np.array(self.rows).T
        return ratio_db + float(np.interp(ratio_db, ratios, snrs - ratios))

    def text(self) -> str:
        fields = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in self)
        return "{\n" + ",\n".join(fields) + "\n}\n"
