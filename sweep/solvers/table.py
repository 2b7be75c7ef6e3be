"""The table of solvers. The sweep file, the plan, the Dataset, the comparisons and the tests' oracle all read it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from kernels.observables import DRIVEN, OF_CURRENT, OF_ENERGY_CURRENT, OF_SPINS
from sweep.schema.tables import SolverTable
from sweep.solvers import exact, prediction, response, tebd, trajectories, volterra
from sweep.solvers.base import Assignment, Point, skip, unmeasured
from sweep.solvers.closed import current, spins
from sweep.solvers.needs import (
    ON_STATE_VECTORS,
    Need,
    driven_equilibrium,
    exchange_current,
    first_unmet,
    infinite_temperature,
    known_energy,
    known_jumps,
    matrix_product_gates,
    relaxes,
    weak_driving,
)
from sweep.solvers.steady import diffusive, formulas, relaxation
from sweep.solvers.steady import exact as steady_exact
from sweep.solvers.steady import tebd as steady_tebd


@dataclass(frozen=True, kw_only=True)
class Solver:
    name: str
    options: type[SolverTable] = SolverTable  # its table in a sweep file
    family: str = DRIVEN  # of the observables that it gives
    needs: tuple[Need, ...]  # what it asks of a problem; its jobs may ask for more, such as a small N
    in_time: Callable[[Point], Assignment]
    steady: Callable[[Point], Assignment]
    rank: float = math.inf  # among the driven chain's solvers: 1 is the most trusted
    is_prediction: bool = False  # it builds on the correlator, and does not solve the Lindblad equation
    truncates: bool = False  # it has a χ, and a `truncation_error`
    samples_key: str = "samples"  # the option that sets how many samples it takes
    without_steps: str | None = None  # the solver that finds the same steady state without a run in time
    without_extras: str | None = None  # why it measures nothing beside the state

    @property
    def is_closed(self) -> bool:
        return self.family != DRIVEN

    def assign(self, point: Point) -> Assignment:
        """A grid point's job, or the reason why it has none."""
        if reason := known_jumps(point.problem):
            return skip(reason)
        if not self.is_closed and (reason := infinite_temperature(point.problem)):
            return skip(reason)
        if point.time.is_steady and not self.is_closed:
            if at_rest := formulas.assign_at_rest(point):
                return at_rest
            if reason := relaxes(point.problem):
                return skip(reason)
        if reason := first_unmet(self.needs, point.problem):
            return skip(reason)
        found = self.steady(point) if point.time.is_steady else self.in_time(point)
        if found.job and self.without_extras and point.extras:
            reason = f"{self.without_extras}; use exact, trajectories or tebd"
            return found._replace(notes=found.notes + unmeasured(point.extras, (), reason))
        return found


_ONLY_SPINS = "a prediction knows only the correlator of the spins"
_ROWS = (  # in the order of their tables in a sweep's text
    Solver(
        name="correlator",
        options=spins.Options,
        family=OF_SPINS,
        needs=(),  # each source has its own
        in_time=spins.assign,
        steady=spins.assign_steady,
    ),
    Solver(
        name="current_correlator",
        options=current.Options,
        family=OF_CURRENT,
        needs=(),
        in_time=current.assign,
        steady=current.assign_steady,
    ),
    Solver(
        name="energy_current_correlator",
        options=current.EnergyOptions,
        family=OF_ENERGY_CURRENT,
        needs=(known_energy,),
        in_time=current.assign_energy,
        steady=current.assign_steady,
    ),
    Solver(
        name="prediction",
        options=prediction.Options,
        needs=(driven_equilibrium,),
        in_time=prediction.assign,
        steady=diffusive.assign_prediction,
        rank=6,
        is_prediction=True,
        samples_key="sequences",
        without_steps="volterra",
        without_extras=_ONLY_SPINS,
    ),
    Solver(
        name="volterra",
        needs=(driven_equilibrium,),
        in_time=volterra.assign,
        steady=diffusive.assign_volterra,
        rank=5,
        is_prediction=True,
        without_extras=_ONLY_SPINS,
    ),
    Solver(
        name="trajectories",
        options=trajectories.Options,
        needs=ON_STATE_VECTORS,
        in_time=trajectories.assign,
        steady=relaxation.assign_trajectories,
        rank=3,
        without_steps="exact",
    ),
    Solver(
        name="response",
        options=response.Options,
        needs=(weak_driving, *ON_STATE_VECTORS),
        in_time=response.assign,
        steady=relaxation.assign_response,
        rank=4,
        without_steps="exact",
        without_extras="the response is of first order in μ, while Sz Sz and its energy start at the second",
    ),
    Solver(
        name="exact",
        needs=(exchange_current,),
        in_time=exact.assign,
        steady=steady_exact.assign,
        rank=1,
    ),
    Solver(
        name="tebd",
        options=tebd.Options,
        needs=(matrix_product_gates,),
        in_time=tebd.assign,
        steady=steady_tebd.assign,
        rank=2,
        truncates=True,
        without_steps="exact",
    ),
)
SOLVERS = {solver.name: solver for solver in _ROWS}


def closed_solver(family: str) -> Solver:
    """The one solver of a family of the closed chain."""
    (solver,) = [solver for solver in _ROWS if solver.family == family]
    return solver


CORRELATOR = closed_solver(OF_SPINS).name
"""The solver on whose jobs the predictions build."""
CLOSED_SOLVERS = tuple(solver.name for solver in _ROWS if solver.is_closed)
PREDICTIONS = tuple(solver.name for solver in _ROWS if solver.is_prediction)
BY_TRUST = tuple(solver.name for solver in sorted(_ROWS, key=lambda solver: solver.rank) if not solver.is_closed)
"""The driven chain's solvers, the most trusted first."""
