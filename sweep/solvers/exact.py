"""The master equation, integrated directly."""

import math
from dataclasses import dataclass

from kernels.closed.correlator import Correlator
from kernels.lindblad.master_equation import master_equation_curves
from kernels.propagation.splitting import frequency
from kernels.support.monitor import Monitor
from sweep.jobs.job import Arrays, Cost, Job
from sweep.solvers.base import Assignment, Point, check_steps, curves_bytes, skip, time_points

LARGEST = 12


@dataclass(frozen=True, kw_only=True)
class MasterEquation(Job):
    kind = "exact"

    gamma: float
    mu: float
    tolerance: float

    def cost(self, samples: int, sector: int) -> Cost:
        sites, steps = self.chain.sites, self.time.stop * frequency(self.chain, self.gamma)
        check_steps(steps, self.kind, self.chain)
        entries, evaluations = math.comb(2 * sites, sites), 2 * sites * steps * (1e-4 / self.tolerance) ** 0.1
        memory = 8 * 40 * entries + 3 * curves_bytes(self.chain, time_points(self.time))
        return Cost(evaluations * (3e-4 + 3e-8 * entries), memory)

    def compute(self, samples: range, sector: int, correlator: Correlator | None, monitor: Monitor) -> Arrays:
        times = self.time.values()
        return {"curves": master_equation_curves(self.chain, self.gamma, self.mu, times, self.tolerance, monitor)}


def assign(point: Point) -> Assignment:
    if point.chain.sites > LARGEST:
        return skip(f"the master equation is limited to N ≤ {LARGEST}; use response or trajectories")
    spec = point.spec
    return Assignment(
        MasterEquation(chain=point.chain, time=spec.time, gamma=point.gamma, mu=point.mu, tolerance=spec.tolerance)
    )
