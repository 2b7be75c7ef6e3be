"""What a solver is given, and what it answers."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

from kernels.model.chain import Chain
from kernels.model.problem import Problem
from kernels.observables import COMPOSED, Extras
from sweep.errors import WARNING
from sweep.jobs.job import Job, Method, Place
from sweep.schema.tables import SolverTable, TimeGrid
from sweep.schema.values import rounded

LINEAR_MU = 0.3
"""Here first order in μ is off by about 3% on a chain without fields."""

Options = TypeVar("Options", bound=SolverTable)


class Assignment(NamedTuple):
    """A point's result is `scale` times its job's. Without a job it is skipped, and the note says why."""

    job: Job | None
    scale: float = 1.0
    notes: tuple[str, ...] = ()


class Point(NamedTuple):
    """A point of the grid, with the settings of its sweep. For the closed chain's solvers it has no baths."""

    problem: Problem
    place: Place
    time: TimeGrid
    tolerance: float
    seed: int
    extras: Extras  # what the sweep wants measured beside the state
    tables: Mapping[type[SolverTable], Any]  # the solvers' options
    predicted_baths: int  # those for which some solver builds on this chain's correlator
    correlator: Assignment = Assignment(None)  # of this chain

    @property
    def chain(self) -> Chain:
        return self.problem.chain

    @property
    def composed(self) -> Extras:
        """Those of the extras that state vectors and matrix product states know."""
        return tuple(observable for observable in self.extras if observable in COMPOSED)

    def options(self, table: type[Options]) -> Options:
        return self.tables[table]

    def job(self, method: Method, **more: Any) -> Job:
        """The job that applies a method to this point. `more` has further fields, or another problem."""
        more.setdefault("problem", self.problem)
        return Job(method=method, time=self.time, tolerance=self.tolerance, seed=self.seed, place=self.place, **more)


def per_unit_mu(problem: Problem) -> tuple[Problem, float]:
    """For a job that is linear in the baths' μ: the problem that serves all their multiples, and this one's scale."""
    if problem.has_opposed_baths:
        return Problem.driven(problem.chain, problem.gamma, mu=1.0), problem.mu
    scale = max((bath.mu for bath in problem.baths), key=abs)
    baths = tuple(bath._replace(mu=rounded(bath.mu / scale) if scale else 1.0) for bath in problem.baths)
    return dataclasses.replace(problem, baths=baths), scale


def skip(reason: str) -> Assignment:
    return Assignment(None, notes=(reason,))


def unmeasured(wanted: Extras, given: Extras, reason: str) -> tuple[str, ...]:
    """The note for those of the extras that a job leaves out, if there are any."""
    names = [f"`{observable.name}`" for observable in wanted if observable not in given]
    if not names:
        return ()
    return (f"{' and '.join(names)} {'is' if len(names) == 1 else 'are'} NaN, because {reason}",)


def warning(text: str) -> str:
    return WARNING + text
