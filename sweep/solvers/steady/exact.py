"""The master equation's steady state: a closed form where one holds, and else a linear solve."""

import math
from dataclasses import dataclass

import numpy as np

from kernels.closed.correlator import Correlator
from kernels.lindblad.closed_forms import free_chain, fully_driven_chain
from kernels.lindblad.steady_fermions import free_steady_state
from kernels.lindblad.steady_state import cycle_length, krylov_steady_state
from kernels.support.arrays import Array
from kernels.support.monitor import Monitor
from sweep.jobs.job import Arrays, Cost, Outcome
from sweep.solvers.base import Assignment, Point, skip, solvers_for_long, warning
from sweep.solvers.steady.base import ClosedForm, SteadyJob, with_remainder

LARGEST = 14
_UNCONVERGED = warning("the steady state did not converge to the tolerance: its errors show what is left")
_UNRESOLVED = warning("values are NaN where a mode relaxes too slowly for double precision")
_FREE = "from the equation of free fermions"


@dataclass(frozen=True, kw_only=True)
class Formula(ClosedForm):
    kind = "steady formula"

    gamma: float
    mu: float

    def values(self) -> Array:
        return (free_chain if self.chain.is_free else fully_driven_chain)(self.chain, self.gamma, self.mu)


@dataclass(frozen=True, kw_only=True)
class LinearSolve(SteadyJob):
    kind = "steady exact"
    revision = 1

    gamma: float
    mu: float
    tolerance: float

    def cost(self, samples: int, sector: int) -> Cost:
        chain = self.chain
        sites = self.chain.sites
        if chain.is_free:
            return Cost(0.01 + 8e-8 * sites**3, int(10**7 + 500 * sites**2 * math.log2(sites)))
        entries = math.comb(2 * sites, sites)
        products = sum(math.comb(sites, up) ** 3 for up in range(sites + 1))
        hardness = (1 + 2 * math.sqrt(self.gamma + chain.dephasing / 20)) * (1 + abs(self.mu))
        hardness *= 1 + min(np.mean(chain.detunings**2), 16) * (sites / 10) ** 6  # localization brings slow modes
        iterations = 3 * sites * hardness * math.log(self.tolerance / 100) / math.log(1e-6)
        rates = 8 * 4**sites
        memory = 8 * entries * (cycle_length(entries) + 10) + rates
        return Cost(0.02 + iterations * (5e-4 + 2e-10 * products + 5e-8 * entries), memory)

    def compute(self, samples: range, sector: int, correlator: Correlator | None, monitor: Monitor) -> Arrays:
        problem = self.chain, self.gamma, self.mu, self.tolerance
        limit = free_steady_state(*problem) if self.chain.is_free else krylov_steady_state(*problem, monitor)
        return {name: np.asarray(value) for name, value in limit._asdict().items()}

    def finish(self, total: Arrays) -> Outcome:
        estimate = with_remainder(self.chain, total["values"], total["errors"])
        notes = [] if total["converged"] else [_UNCONVERGED]
        if np.isnan(total["values"]).any():
            notes.append(_UNRESOLVED)
        return Outcome(estimate, tuple(notes))


def assign(point: Point) -> Assignment:
    chain = point.chain
    spec = point.spec
    formula = Formula(chain=chain, time=spec.time, gamma=point.gamma, mu=point.mu)
    if chain.is_free and not chain.fields:
        return Assignment(formula, notes=("from the closed form for free fermions",))
    if abs(point.mu) == 1 and chain.is_clean and not chain.periodic:
        return Assignment(formula, notes=("from Prosen's closed form for |μ| = 1",))
    if chain.sites > LARGEST and not chain.is_free:
        return skip(f"the exact steady state is limited to N ≤ {LARGEST}{solvers_for_long(chain)}")
    job = LinearSolve(chain=chain, time=spec.time, gamma=point.gamma, mu=point.mu, tolerance=spec.tolerance)
    return Assignment(job, notes=(_FREE,) * chain.is_free)
