"""The keys of a sweep file, with their ranges and defaults."""

import json
import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, PlainValidator, create_model

from kernels.support.arrays import Array
from sweep.schema import limits
from sweep.schema.axes import AXES, AXIS, Axis
from sweep.schema.patterns import Pattern, read_pattern
from sweep.schema.values import Choice, Number, axis, flag, inclusive_range, text

FORMAT_VERSION = 1
SOLVER_NAMES = (
    "correlator",
    "prediction",
    "volterra",
    "trajectories",
    "response",
    "exact",
    "tebd",
    "current_correlator",
)
CLOSED_SOLVERS = ("correlator", "current_correlator")
STEADY = "steady"

_STORAGE = Choice(("auto", "full", "compact"), {})
_SOURCE = Choice(("auto", "typicality", "exact", "diffusive"), {})
_sizes = PlainValidator(axis(AXIS["N"].read))


def _count(low: int, example: str, high: int = limits.SAMPLES) -> PlainValidator:
    return PlainValidator(Number(low, high, example, whole=True))


def _positive(example: str) -> PlainValidator:
    return PlainValidator(Number(1e-9, 1e9, example))


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


def _grid_field(row: Axis) -> tuple[Any, Any]:
    """The reader asks for the baths' axes itself, because a sweep of the closed chain needs none."""
    return Annotated[tuple, PlainValidator(axis(row.read))], ... if row.required and row.closed else row.default


if TYPE_CHECKING:

    class Grid(Table):
        N: tuple[int, ...]

else:
    Grid = create_model("Grid", __base__=Table, __module__=__name__, **{row.key: _grid_field(row) for row in AXES})


def _read_stop(value: Any) -> float:
    word = value.strip().casefold() if isinstance(value, str) else None
    if word in (STEADY, "inf", "infinity", "∞") or (isinstance(value, float | np.floating) and value == math.inf):
        return math.inf
    return Number(1e-9, 1e9, f'50, or "{STEADY}"')(value)


class TimeGrid(Table):
    stop: Annotated[float, PlainValidator(_read_stop)]
    step: Annotated[float, _positive("0.5")] = 0.5

    @property
    def is_steady(self) -> bool:
        return self.stop == math.inf

    def values(self) -> Array:
        """From 0 to `stop`, which is included even where the steps miss it."""
        if self.is_steady:
            return np.array([math.inf])
        return np.array([*inclusive_range(0, self.stop * (1 - 1e-8), self.step), self.stop])


class ModelTable(Table):
    pattern: Annotated[Pattern | None, PlainValidator(read_pattern)] = None


class SolverTable(Table):
    N: Annotated[tuple[int, ...] | None, _sizes] = None


class CorrelatorTable(SolverTable):
    source: Annotated[str, PlainValidator(_SOURCE)] = "auto"
    samples: Annotated[int | None, _count(1, "4")] = None
    D: Annotated[float | None, _positive("0.6")] = None
    storage: Annotated[str, PlainValidator(_STORAGE)] = "auto"


class CurrentCorrelatorTable(SolverTable):
    source: Annotated[str, PlainValidator(Choice(("auto", "typicality", "exact"), {}))] = "auto"
    samples: Annotated[int | None, _count(1, "4")] = None
    storage: Annotated[str | None, PlainValidator(_STORAGE)] = None  # as the correlator's


class PredictionTable(SolverTable):
    sequences: Annotated[int, _count(16, "100_000")] = 100_000


class TrajectoriesTable(SolverTable):
    samples: Annotated[int, _count(2, "10_000")] = 10_000
    target_error: Annotated[float | None, _positive("1e-3")] = None


class ResponseTable(TrajectoriesTable):
    samples: Annotated[int, _count(2, "64")] = 64


class TebdTable(SolverTable):
    chi: Annotated[int, _count(1, "128", high=16_384)] = 128
    dt: Annotated[float, PlainValidator(Number(1e-6, 1, "0.05"))] = 0.05
    target_error: Annotated[float | None, PlainValidator(Number(1e-6, 0.5, "0.02"))] = None


class Spec(Table):
    """A validated sweep. Two that mean the same are equal, however they were typed."""

    format_version: Annotated[int, _count(1, "1", high=FORMAT_VERSION)] = FORMAT_VERSION
    name: Annotated[str, PlainValidator(text)] = "sweep"
    solvers: Annotated[tuple[str, ...], PlainValidator(axis(Choice(SOLVER_NAMES, {}), keep_order=True))] = (
        "prediction",
    )
    seed: Annotated[int, _count(0, "0", high=2**63 - 1)] = 0
    tolerance: Annotated[float, PlainValidator(Number(1e-10, 0.1, "1e-4"))] = 1e-4
    fluctuations: Annotated[bool, PlainValidator(flag)] = True
    grid: Grid
    model: ModelTable = ModelTable()
    time: TimeGrid
    correlator: CorrelatorTable = CorrelatorTable()
    current_correlator: CurrentCorrelatorTable = CurrentCorrelatorTable()
    prediction: PredictionTable = PredictionTable()
    volterra: SolverTable = SolverTable()
    trajectories: TrajectoriesTable = TrajectoriesTable()
    response: ResponseTable = ResponseTable()
    exact: SolverTable = SolverTable()
    tebd: TebdTable = TebdTable()

    @property
    def driven_solvers(self) -> tuple[str, ...]:
        """The labels of a result's `solver` dimension."""
        return tuple(solver for solver in self.solvers if solver not in CLOSED_SOLVERS)

    @property
    def has_correlator(self) -> bool:
        return not {"correlator", "prediction", "volterra"}.isdisjoint(self.solvers)

    @property
    def has_second_correlator(self) -> bool:
        """Fields can make the baths differ, and a prediction then needs the correlator with each."""
        return "field" in self.closed_axes and not {"prediction", "volterra"}.isdisjoint(self.solvers)

    @property
    def closed_axes(self) -> dict[str, tuple[Any, ...]]:
        """The dimensions of the closed chain's results, with their labels."""
        return {key: values for key, values in self.grid if values and AXIS[key].closed}

    @property
    def driven_axes(self) -> dict[str, tuple[Any, ...]]:
        """The same for the driven chain."""
        return {"solver": self.driven_solvers} | {key: values for key, values in self.grid if values}

    def covers(self, solver: str, sites: int) -> bool:
        """Whether the solver's table allows this size."""
        sizes = getattr(self, solver).N
        return sizes is None or sites in sizes

    def runs(self, solvers: Iterable[str], sites: int) -> bool:
        """Whether any of these solvers is asked for at this size."""
        return any(solver in self.solvers and self.covers(solver, sites) for solver in solvers)

    def to_toml(self) -> str:
        """The sweep's text, with its defaults and without the tables of solvers that it does not use."""
        has_storage = self.correlator.storage != "auto"  # else the text is one that every release reads
        used = {"grid", "model", "time", *self.solvers, *["correlator"] * (self.has_correlator or has_storage)}
        tables = {key: dict(table) for key, table in self if key in used}
        if "correlator" in tables and not has_storage:
            del tables["correlator"]["storage"]
        sections = [_assignments({key: value for key, value in self if not isinstance(value, Table)})]
        sections += [f"[{key}]\n{body}" for key, table in tables.items() if (body := _assignments(table))]
        return "\n".join(sections)


def _assignments(values: Mapping[str, Any]) -> str:
    # JSON's strings, numbers, booleans and lists are also TOML's.
    present = {key: STEADY if value == math.inf else value for key, value in values.items() if value not in (None, ())}
    return "".join(f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in present.items())
