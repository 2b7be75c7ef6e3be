"""What a solver is given, and what it answers."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

from kernels.model.chain import Chain
from kernels.model.problem import Problem
from kernels.observables import Observable
from sweep.errors import WARNING
from sweep.jobs.job import Job, Method, Place
from sweep.schema.tables import SolverTable, TimeGrid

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
    extras: tuple[Observable, ...]  # what the sweep wants measured beside the state
    tables: Mapping[type[SolverTable], Any]  # the solvers' options
    feeds_prediction: bool  # whether any solver builds on the correlator at this size
    correlator: Assignment = Assignment(None)  # of this chain

    @property
    def chain(self) -> Chain:
        return self.problem.chain

    def options(self, table: type[Options]) -> Options:
        return self.tables[table]

    def job(self, method: Method, **more: Any) -> Job:
        """The job that applies a method to this point. `more` has further fields, or another problem."""
        more.setdefault("problem", self.problem)
        return Job(method=method, time=self.time, tolerance=self.tolerance, seed=self.seed, place=self.place, **more)


def per_unit_mu(chain: Chain, gamma: float) -> Problem:
    """The problem of a job that is linear in μ, and so serves every μ."""
    return Problem.driven(chain, gamma, mu=1.0)


def skip(reason: str) -> Assignment:
    return Assignment(None, notes=(reason,))


def warning(text: str) -> str:
    return WARNING + text
