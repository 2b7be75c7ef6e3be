"""A validated sweep. Its solvers' tables come from the table of solvers."""

import json
import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import InstanceOf, PlainValidator, create_model

from kernels.observables import COMPOSED, DRIVEN, OF_SPINS, SECOND_CORRELATOR, Observable, of_family
from sweep.schema.axes import Axes, Grid
from sweep.schema.model_table import BathEntry, ModelTable
from sweep.schema.profiles import CHAIN_PROFILES, FIELDS, PROFILES, Profile
from sweep.schema.tables import STEADY, SolverTable, Table, TimeGrid, count
from sweep.schema.values import Choice, Number, axis, flag, text
from sweep.solvers.table import CORRELATOR, PREDICTIONS, SOLVERS

FORMAT_VERSION = 1
PARAMETERS = "parameters"  # the table of its own axes, which a Spec holds in its grid
_solver_names = axis(Choice(tuple(SOLVERS), {}), keep_order=True)
_EXTRAS = tuple(dict.fromkeys(observable.asked_by for observable in COMPOSED))
_extra_names = axis(Choice((*_EXTRAS, "magnetization", "current"), {"energy_current": "energy"}))


def _read_observables(value: Any) -> tuple[str, ...] | None:
    """Those that are always measured may be named too."""
    named = () if isinstance(value, list | tuple) and not value else _extra_names(value)
    return tuple(name for name in _EXTRAS if name in named) or None


class _Common(Table):
    """The keys that belong to no solver."""

    format_version: Annotated[int, count(1, "1", high=FORMAT_VERSION)] = FORMAT_VERSION
    name: Annotated[str, PlainValidator(text)] = "sweep"
    solvers: Annotated[tuple[str, ...], PlainValidator(_solver_names)] = ("prediction",)
    observables: Annotated[tuple[str, ...] | None, PlainValidator(_read_observables)] = None
    seed: Annotated[int, count(0, "0", high=2**63 - 1)] = 0
    tolerance: Annotated[float, PlainValidator(Number(1e-10, 0.1, "1e-4"))] = 1e-4
    fluctuations: Annotated[bool, PlainValidator(flag)] = True
    grid: InstanceOf[Grid]
    model: ModelTable = ModelTable()
    time: TimeGrid


if TYPE_CHECKING:
    _Keys = _Common
else:
    _solver_tables = {name: (solver.options, solver.options()) for name, solver in SOLVERS.items()}
    _Keys = create_model("_Keys", __base__=_Common, __module__=__name__, **_solver_tables)


class Spec(_Keys):
    """Two sweeps that mean the same are equal, however they were typed."""

    def options(self, solver: str) -> Any:
        """A solver's table."""
        return getattr(self, solver)

    @property
    def axes(self) -> Axes:
        """All that this sweep may name."""
        return self.grid.axes

    @property
    def driven_solvers(self) -> tuple[str, ...]:
        """The labels of a result's `solver` dimension."""
        return tuple(solver for solver in self.solvers if not SOLVERS[solver].is_closed)

    @property
    def closed_axes(self) -> dict[str, tuple[Any, ...]]:
        """The dimensions of the closed chain's results, with their labels."""
        return {key: values for key, values in self.grid.labels.items() if self.axes[key].closed}

    @property
    def driven_axes(self) -> dict[str, tuple[Any, ...]]:
        """The same for the driven chain."""
        return {"solver": self.driven_solvers, **self.grid.labels}

    def axes_of(self, family: str) -> dict[str, tuple[Any, ...]]:
        return self.driven_axes if family == DRIVEN else self.closed_axes

    @property
    def has_predictions(self) -> bool:
        return any(solver in PREDICTIONS for solver in self.solvers)

    @property
    def families(self) -> set[str]:
        """Those of its result. A prediction brings its correlator along."""
        families = {SOLVERS[solver].family for solver in self.solvers}
        if self.has_predictions:
            families.add(OF_SPINS)
        return families

    @property
    def profiles(self) -> list[Profile]:
        """Those that its result holds."""
        named = [profile for profile in PROFILES if getattr(self.model, profile.key) is not None]
        if "field" in self.grid.labels and FIELDS not in named:
            named.insert(0, FIELDS)
        return named if self.driven_solvers else [profile for profile in named if profile in CHAIN_PROFILES]

    def observables_of(self, family: str) -> list[Observable]:
        """Those of a family that its result holds."""
        asked = ("", *(self.observables or ()))
        observables = [observable for observable in of_family(family) if observable.asked_by in asked]
        if "beta" not in self.grid.labels:
            observables = [observable for observable in observables if not observable.needs_beta]
        # A prediction then needs the correlator with each.
        baths_may_differ = any(profile in CHAIN_PROFILES for profile in self.profiles)
        if not (baths_may_differ and self.has_predictions):
            observables = [observable for observable in observables if observable != SECOND_CORRELATOR]
        return observables

    def covers(self, solver: str, sites: int) -> bool:
        """Whether the solver's table allows this size."""
        table: SolverTable = self.options(solver)
        return table.N is None or sites in table.N

    def runs(self, solvers: Iterable[str], sites: int) -> bool:
        """Whether any of these solvers is asked for at this size."""
        return any(solver in self.solvers and self.covers(solver, sites) for solver in solvers)

    def to_toml(self) -> str:
        """The sweep's text, with its defaults and without the tables of solvers that it does not use."""
        grid = dict(self.grid.labels)
        parameters = {key: grid.pop(key) for key in self.axes.own}
        tables = {"grid": grid, PARAMETERS: parameters, "model": dict(self.model), "time": dict(self.time)}
        has_storage = self.options(CORRELATOR).storage != "auto"  # the current correlator's default too
        for solver in SOLVERS:
            is_implied = solver == CORRELATOR and (self.has_predictions or has_storage)
            if solver in self.solvers or is_implied:
                tables[solver] = dict(self.options(solver))
        if CORRELATOR in tables and not has_storage:  # so that the text is one that every release reads
            del tables[CORRELATOR]["storage"]

        sections = [_assignments({key: value for key, value in self if not isinstance(value, Table | Grid)})]
        for key, table in tables.items():
            if body := _assignments(table):
                sections.append(f"[{key}]\n{body}")
        return "\n".join(sections)


def _written(value: Any) -> str:
    if isinstance(value, BathEntry):
        return f"{{ {', '.join(_assignments(value._asdict()).splitlines())} }}"
    if isinstance(value, tuple):
        return f"[{', '.join(map(_written, value))}]"
    # JSON's strings, numbers and booleans are also TOML's.
    return json.dumps(STEADY if value == math.inf else value, ensure_ascii=False)


def _assignments(values: Mapping[str, Any]) -> str:
    lines = []
    for key, value in values.items():
        if value is not None:
            lines.append(f"{key if key.isascii() else _written(key)} = {_written(value)}\n")
    return "".join(lines)
