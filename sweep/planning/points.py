"""Which job serves a point of the grid."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any

from kernels.model.chain import Chain
from kernels.model.problem import Bath, Problem
from kernels.observables import DRIVEN, STATE
from kernels.support.arrays import Array
from sweep.errors import SpecError
from sweep.jobs.job import OWN_AXIS, Place
from sweep.schema.axes import Labels
from sweep.schema.model_table import MOST_BATHS
from sweep.schema.profiles import (
    BATH_PROFILES,
    CHAIN_PROFILES,
    INITIAL,
    BadValue,
    Profile,
    Resolver,
    baths_from,
    chain_at,
    start_from,
    usual_baths,
)
from sweep.schema.values import rounded
from sweep.solvers.base import Assignment, Point, skip
from sweep.solvers.convolved import chain_to_correlate
from sweep.solvers.needs import first_unmet, infinite_temperature
from sweep.solvers.table import CORRELATOR, PREDICTIONS, SOLVERS
from sweep.spec import Spec

_ODD_RING = skip("a ring needs an even N, so that the baths face each other")


class Source:
    """Gives a sweep its profiles and its correlators."""

    def profile(self, spec: Spec, profile: Profile, labels: Labels) -> Array:
        try:
            return Resolver(spec.model, spec.axes, spec.seed).values(profile, labels)
        except BadValue as error:
            raise SpecError(f"{'.'.join(error.path)}: {error}") from None

    def correlator(self, spec: Spec, point: Point, labels: Labels) -> Assignment:
        return SOLVERS[CORRELATOR].assign(point)


COMPUTED = Source()


def grid_of(axes: dict[str, tuple[Any, ...]]) -> Iterator[Labels]:
    """Every point, with the last axis fastest."""
    return (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))


def is_odd_ring(labels: Labels) -> bool:
    return labels.get("boundary") == "periodic" and labels["N"] % 2 == 1


def _not_listed(solver: str) -> Assignment:
    return skip(f"this size is not in {solver}.N")


class Assigner:
    """Points with the same closed chain share it, and its correlator."""

    def __init__(self, spec: Spec, source: Source) -> None:
        self._spec = spec
        self._source = source
        self._closed_axes = tuple(spec.closed_axes)
        self._named_axes = [axis for axis in spec.axes if axis.symbol and axis.key != "N"]
        measured = [each for each in spec.observables_of(DRIVEN) if each.operator or each.composed_of]
        self._extras = tuple(each for each in measured if each not in STATE)
        self._tables = {solver.options: spec.options(name) for name, solver in SOLVERS.items()}
        self._closed_points: dict[tuple[Any, ...], Point] = {}
        self._correlators: dict[tuple[Any, ...], Assignment] = {}
        self._chain_profiles = [profile for profile in spec.profiles if profile in CHAIN_PROFILES]

    def assign(self, name: str, labels: Labels) -> Assignment:
        """A solver's job at a point. The closed chain's solvers need no γ or μ among the labels."""
        if is_odd_ring(labels):
            return _ODD_RING
        if not self._spec.covers(name, labels["N"]):
            return _not_listed(name)
        closed = {axis: labels[axis] for axis in self._closed_axes}
        if name == CORRELATOR:
            return self._correlator(closed)
        solver = SOLVERS[name]
        point = self._closed_point(closed)
        if not solver.is_closed:
            point = point._replace(problem=self._problem(point.chain, labels), place=self._place(labels))
        if solver.is_prediction and not point.chain.beta and first_unmet(solver.needs, point.problem) is None:
            point = point._replace(correlator=self._correlator(closed, chain_to_correlate(point.problem)))
        return solver.assign(point)

    def _baths(self, chain: Chain, labels: Labels) -> tuple[Bath, ...]:
        if self._spec.model.baths is None:
            return usual_baths(chain, labels)
        return baths_from(*(self._source.profile(self._spec, profile, labels) for profile in BATH_PROFILES))

    def _problem(self, chain: Chain, labels: Labels) -> Problem:
        start: tuple[float, ...] = ()
        if self._spec.model.initial is not None:
            start = start_from(self._source.profile(self._spec, INITIAL, labels))
        elif chain.mu_bar:
            start = (rounded(chain.mu_bar / 2),) * chain.sites
        if chain.mu_bar:  # it is the correlators' alone: here the baths and the start say all
            chain = dataclasses.replace(chain, mu_bar=0.0)
        return Problem(chain, self._baths(chain, labels), start)

    def _baths_on_contacts(self, chain: Chain, closed: Labels) -> int:
        """For how many baths the predictions need this chain's own correlator, going by their first point."""
        if not self._spec.runs(PREDICTIONS, chain.sites):
            return 0
        first_labels = {key: values[0] for key, values in self._spec.grid.labels.items()}
        problem = self._problem(chain, first_labels | closed)
        return len(problem.baths) if chain_to_correlate(problem) == chain else 0

    def _place(self, labels: Labels) -> Place:
        named = [axis for axis in self._named_axes if axis.key in labels]
        return tuple((axis.sets or OWN_AXIS, f"{axis.symbol}={labels[axis.key]:g}") for axis in named)

    def _closed_point(self, closed: Labels) -> Point:
        key = tuple(closed.values())
        if key not in self._closed_points:
            spec = self._spec
            profiles = {profile: self._source.profile(spec, profile, closed) for profile in self._chain_profiles}
            chain = chain_at(closed, profiles)
            self._closed_points[key] = Point(
                problem=Problem(chain),
                place=self._place(closed),
                time=spec.time,
                tolerance=spec.tolerance,
                seed=spec.seed,
                extras=self._extras,
                tables=self._tables,
                predicted_baths=self._baths_on_contacts(chain, closed),
            )
        return self._closed_points[key]

    def _correlator(self, closed: Labels, chain: Chain | None = None) -> Assignment:
        """That of the result, or that of a prediction's chain, which may have other contacts or another μ̄."""
        if not self._spec.covers(CORRELATOR, closed["N"]):
            return _not_listed(CORRELATOR)
        if not self._spec.runs((CORRELATOR, *PREDICTIONS), closed["N"]):
            return skip("no solver needs the correlator at this size")
        point = self._closed_point(closed)
        if not self._spec.runs([CORRELATOR], closed["N"]) and (reason := infinite_temperature(point.problem)):
            return skip(reason)  # as are the predictions that would need it
        if chain is not None:
            baths = MOST_BATHS if self._spec.model.baths is None else len(self._spec.model.baths)
            point = point._replace(problem=Problem(chain), predicted_baths=baths)
        key = (*closed.values(), point.chain.moved_contacts, point.chain.mu_bar, point.predicted_baths)
        if key not in self._correlators:
            self._correlators[key] = self._source.correlator(self._spec, point, closed)
        return self._correlators[key]
