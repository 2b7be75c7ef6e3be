"""The tables of a sweep file that belong to no solver, and what the solvers' tables are made of."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, PlainValidator

from kernels.support.arrays import Array
from sweep.schema import limits
from sweep.schema.axes import BUILT_IN
from sweep.schema.values import Number, axis, inclusive_range

STEADY = "steady"
_SMALLEST = 1e-9  # of a time, a constant or a target
_LARGEST = 1e9
_SHORT_OF_STOP = 1 - 1e-8  # a step that comes closer to the stop time is replaced by it


def count(low: int, example: str, high: int = limits.SAMPLES) -> PlainValidator:
    """Reads a whole number."""
    return PlainValidator(Number(low, high, example, whole=True))


def positive(example: str) -> PlainValidator:
    """Reads a number above 0."""
    return PlainValidator(Number(_SMALLEST, _LARGEST, example))


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


def _read_stop(value: Any) -> float:
    if isinstance(value, str) and value.strip().casefold() in (STEADY, "inf", "infinity", "∞"):
        return math.inf
    if isinstance(value, float | np.floating) and value == math.inf:
        return math.inf
    return Number(_SMALLEST, _LARGEST, f'50, or "{STEADY}"')(value)


class TimeGrid(Table):
    stop: Annotated[float, PlainValidator(_read_stop)]
    step: Annotated[float, positive("0.5")] = 0.5
    horizon: Annotated[float | None, positive("200")] = None  # the latest stop to which a run can be continued

    @property
    def may_go_on(self) -> bool:
        """Whether a later stop can continue this one."""
        return self.horizon is not None and self.horizon > self.stop

    @property
    def is_steady(self) -> bool:
        return self.stop == math.inf

    @property
    def points(self) -> int:
        """The number of times, without listing them. Rounding can make it one too many."""
        return 1 if self.is_steady else math.ceil(self.stop / self.step) + 1

    def values(self) -> Array:
        """The times from 0 to `stop`, which is included even where the steps miss it."""
        if self.is_steady:
            return np.array([math.inf])
        return np.array([*inclusive_range(0, self.stop * _SHORT_OF_STOP, self.step), self.stop])


class SolverTable(Table):
    """Every solver can be kept to some of the grid's sizes."""

    N: Annotated[tuple[int, ...] | None, PlainValidator(axis(BUILT_IN["N"].read))] = None
