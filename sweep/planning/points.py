"""Which job serves a point of the grid."""

import itertools
from collections.abc import Iterator
from typing import Any

from kernels.chain import Chain
from kernels.support.arrays import Array
from sweep import solvers
from sweep.jobs.chains import chain_at, fields_at
from sweep.schema.axes import Labels
from sweep.solvers import correlator, current_correlator
from sweep.solvers.base import Assignment, Point, skip
from sweep.spec import Spec

_ODD_RING = skip("a ring needs an even N, so that the baths face each other")


class Source:
    """Gives a sweep its closed chains: their fields, and their correlators."""

    def fields(self, spec: Spec, labels: Labels) -> Array:
        return fields_at(spec, labels)

    def correlator(self, spec: Spec, chain: Chain, labels: Labels) -> Assignment:
        return correlator.assign(spec, chain)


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
        self._chains: dict[tuple[Any, ...], Chain] = {}
        self._correlators: dict[tuple[Any, ...], Assignment] = {}

    def assign(self, solver: str, labels: Labels) -> Assignment:
        """The closed chain's solvers need no γ or μ among the labels."""
        if labels["boundary"] == "periodic" and labels["N"] % 2:
            return _ODD_RING
        if not self._spec.covers(solver, labels["N"]):
            return _not_listed(solver)
        closed = {axis: labels[axis] for axis in self._closed_axes}
        if solver == "correlator":
            return self._correlator(closed)
        if solver == "current_correlator":
            return current_correlator.assign(self._spec, self._chain(closed))
        point = Point(self._spec, self._chain(closed), labels["gamma"], labels["mu"], self._correlator(closed))
        return solvers.assign(solver, point)

    def _chain(self, closed: Labels) -> Chain:
        key = tuple(closed.values())
        if key not in self._chains:
            self._chains[key] = chain_at(closed, self._source.fields(self._spec, closed))
        return self._chains[key]

    def _correlator(self, closed: Labels) -> Assignment:
        if not self._spec.covers("correlator", closed["N"]):
            return _not_listed("correlator")
        if not self._spec.runs(("correlator", "prediction", "volterra"), closed["N"]):
            return skip("no solver needs the correlator at this size")
        key = tuple(closed.values())
        if key not in self._correlators:
            self._correlators[key] = self._source.correlator(self._spec, self._chain(closed), closed)
        return self._correlators[key]
