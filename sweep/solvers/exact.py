"""The master equation, integrated directly."""

import math
from dataclasses import dataclass

from kernels.closed.correlator import Correlator
from kernels.lindblad.master_equation import master_equation_curves
from kernels.support.monitor import Monitor
from sweep.jobs.job import Arrays, Cost, Job
from sweep.solvers.base import Assignment, Point, curves_bytes, integration_cost, skip, solvers_for_long, time_points

LARGEST = 12


@dataclass(frozen=True, kw_only=True)
class MasterEquation(Job):
    kind = "exact"

    gamma: float
    mu: float
    tolerance: float

    def cost(self, samples: int, sector: int) -> Cost:
        sites = self.chain.sites
        entries, spins = (sites**2, 8) if self.chain.is_free else (math.comb(2 * sites, sites), sites)
        cost = integration_cost(self.chain, self.gamma, self.time.stop, self.tolerance, entries, spins)
        return Cost(cost.seconds, cost.memory + 3 * curves_bytes(self.chain, time_points(self.time)))

    def compute(self, samples: range, sector: int, correlator: Correlator | None, monitor: Monitor) -> Arrays:
        times = self.time.values()
        return {"curves": master_equation_curves(self.chain, self.gamma, self.mu, times, self.tolerance, monitor)}


def assign(point: Point) -> Assignment:
    if point.chain.sites > LARGEST and not point.chain.is_free:
        return skip(f"the master equation is limited to N ≤ {LARGEST}{solvers_for_long(point.chain)}")
    spec = point.spec
    return Assignment(
        MasterEquation(chain=point.chain, time=spec.time, gamma=point.gamma, mu=point.mu, tolerance=spec.tolerance)
    )
