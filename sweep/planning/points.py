"""Which job serves a point of the grid."""

import itertools
from collections.abc import Iterator
from typing import Any

from kernels.model.problem import Problem
from kernels.observables import DRIVEN, STATE
from kernels.support.arrays import Array
from sweep.jobs.job import Place
from sweep.schema.axes import Labels
from sweep.schema.profiles import Profile, chain_at
from sweep.solvers.base import Assignment, Point, skip
from sweep.solvers.table import CORRELATOR, PREDICTIONS, SOLVERS
from sweep.spec import Spec

_ODD_RING = skip("a ring needs an even N, so that the baths face each other")


class Source:
    """Gives a sweep its closed chains: their profiles, and their correlators."""

    def profile(self, spec: Spec, profile: Profile, labels: Labels) -> Array:
        return profile.values(spec.model, spec.seed, labels)

    def correlator(self, spec: Spec, point: Point, labels: Labels) -> Assignment:
        return SOLVERS[CORRELATOR].assign(point)


COMPUTED = Source()


def grid_of(axes: dict[str, tuple[Any, ...]]) -> Iterator[Labels]:
    """Every point, with the last axis fastest."""
    return (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))


def _not_listed(solver: str) -> Assignment:
    return skip(f"this size is not in {solver}.N")


class Assigner:
    """Points with the same closed chain share it, and its correlator."""

    def __init__(self, spec: Spec, source: Source) -> None:
        self._spec = spec
        self._source = source
        self._closed_axes = tuple(spec.closed_axes)
        self._named_axes = [axis for axis in spec.axes if axis.sets]
        self._extras = tuple(each for each in spec.observables_of(DRIVEN) if each.operator and each not in STATE)
        self._tables = {solver.options: spec.options(name) for name, solver in SOLVERS.items()}
        self._closed_points: dict[tuple[Any, ...], Point] = {}
        self._correlators: dict[tuple[Any, ...], Assignment] = {}

    def assign(self, name: str, labels: Labels) -> Assignment:
        """A solver's job at a point. The closed chain's solvers need no γ or μ among the labels."""
        if labels["boundary"] == "periodic" and labels["N"] % 2:
            return _ODD_RING
        if not self._spec.covers(name, labels["N"]):
            return _not_listed(name)
        closed = {axis: labels[axis] for axis in self._closed_axes}
        if name == CORRELATOR:
            return self._correlator(closed)
        solver = SOLVERS[name]
        point = self._closed_point(closed)
        if not solver.is_closed:
            problem = Problem.driven(point.chain, labels["gamma"], labels["mu"])
            point = point._replace(problem=problem, place=self._place(labels))
        if solver.is_prediction:
            point = point._replace(correlator=self._correlator(closed))
        return solver.assign(point)

    def _place(self, labels: Labels) -> Place:
        named = [axis for axis in self._named_axes if axis.key in labels]
        return tuple((axis.sets, f"{axis.symbol}={labels[axis.key]:g}") for axis in named)

    def _closed_point(self, closed: Labels) -> Point:
        key = tuple(closed.values())
        if key not in self._closed_points:
            spec = self._spec
            profiles = {profile: self._source.profile(spec, profile, closed) for profile in spec.profiles}
            self._closed_points[key] = Point(
                problem=Problem(chain_at(spec.axes, closed, profiles)),
                place=self._place(closed),
                time=spec.time,
                tolerance=spec.tolerance,
                seed=spec.seed,
                extras=self._extras,
                tables=self._tables,
                feeds_prediction=spec.runs(PREDICTIONS, closed["N"]),
            )
        return self._closed_points[key]

    def _correlator(self, closed: Labels) -> Assignment:
        if not self._spec.covers(CORRELATOR, closed["N"]):
            return _not_listed(CORRELATOR)
        if not self._spec.runs((CORRELATOR, *PREDICTIONS), closed["N"]):
            return skip("no solver needs the correlator at this size")
        key = tuple(closed.values())
        if key not in self._correlators:
            self._correlators[key] = self._source.correlator(self._spec, self._closed_point(closed), closed)
        return self._correlators[key]
