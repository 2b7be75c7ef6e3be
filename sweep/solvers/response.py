"""The exact response to first order in μ. One set of tasks serves every μ."""

import math
from dataclasses import dataclass

import numpy as np

from kernels.chain import Chain
from kernels.closed.correlator import Correlator
from kernels.curves import split_curves
from kernels.lindblad.response import kick_rate, response_curves, response_kicks, runs_per_sample, sector_bounds
from kernels.propagation.layout import MAX_SITES
from kernels.support.monitor import Monitor
from kernels.support.statistics import Moments
from sweep.jobs.job import Arrays, Cost, Outcome
from sweep.solvers.base import (
    LINEAR_MU,
    TOO_LONG,
    Assignment,
    Point,
    SampledJob,
    evolution_cost,
    pack,
    warning,
)

# Nine in ten steady states of `exact` at N = 4 and 6 differ from first order by less than these shares.
_SECOND_ORDER = 0.4  # times μ; it needs fields, because otherwise the spin flip makes all curves odd in μ
_THIRD_ORDER = 0.5  # times μ²
_FIFTH_ORDER = 0.5  # times μ⁴


def left_out(chain: Chain, mu: float) -> float:
    """The share of the signal that first order in μ may miss. Free fermions have no higher orders."""
    if chain.is_free:
        return 0.0
    asymmetry = min(2 * float(np.abs(chain.detunings).max()), 1)
    return _SECOND_ORDER * asymmetry * abs(mu) + _THIRD_ORDER * mu**2 + _FIFTH_ORDER * mu**4


@dataclass(frozen=True, kw_only=True)
class Response(SampledJob):
    kind = "response"

    def sample_cost(self) -> Cost:
        stepping = self.stepping()
        kicks = (kick_rate(self.gamma) + response_kicks(self.chain).rate) * self.time.stop
        steps = (stepping.intervals + kicks) * runs_per_sample(self.chain)
        return evolution_cost(self.chain, stepping, int(sector_bounds(self.chain.sites)[-1]), steps)

    def at_point(self, outcome: Outcome, scale: float) -> Outcome:
        """First order can miss by more than the errors well below LINEAR_MU, given enough samples."""
        estimate = outcome.estimate
        sites = self.chain.sites
        bias = np.zeros_like(estimate.mean)
        for part, signal in zip(split_curves(sites, bias), split_curves(sites, estimate.mean), strict=True):
            largest_so_far = np.maximum.accumulate(np.abs(signal).reshape(len(signal), -1).max(axis=1))
            part.T[:] = left_out(self.chain, scale) * largest_so_far
        noise = estimate.error[:, :sites].max()
        if abs(scale) > LINEAR_MU and not self.chain.is_free:
            caution = f"the response is of first order in μ, which is not enough at |μ| > {LINEAR_MU}"
        elif abs(scale) * (bias[:, :sites].max() - 2 * noise) > self.tolerance:
            caution = "the response is of first order in μ, and what that leaves out exceeds its noise"
        else:  # a symmetry of the first order can still leave single numbers without noise
            stands_out = abs(scale) * (bias - 2 * estimate.error) > self.tolerance
            return outcome.widened(np.where(stands_out, bias, 0))
        return outcome.widened(bias, warning(f"{caution}: the errors allow for that"))

    def compute(self, samples: range, sector: int, correlator: Correlator | None, monitor: Monitor) -> Arrays:
        seed = self.derived_seed(self.seed)
        times = self.time.values()
        curves = response_curves(self.chain, self.gamma, self.stepping(), times, seed, samples, monitor)
        return pack(Moments.of_samples(samples, curves))


def assign(point: Point) -> Assignment:
    if point.chain.sites > MAX_SITES:
        return TOO_LONG
    spec = point.spec
    target = point.spec.response.target_error
    if target is not None:  # the job works per unit μ, and each μ stops where it would on its own
        target = target / abs(point.mu) if point.mu else math.inf
    job = Response(
        chain=point.chain,
        time=spec.time,
        samples=spec.response.samples,
        target_error=target,
        gamma=point.gamma,
        tolerance=spec.tolerance,
        seed=spec.seed,
    )
    return Assignment(job, point.mu)
