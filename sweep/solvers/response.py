"""The exact response to first order in μ. One set of tasks serves every μ."""

import dataclasses
import math
from typing import Annotated

import numpy as np

from kernels.lindblad.free_fermions import are_free_fermions
from kernels.lindblad.response import bath_kicks, response_curves, response_kicks, runs_per_sample, sector_bounds
from kernels.model.problem import Problem
from kernels.propagation.splitting import Stepping
from kernels.support.arrays import Array
from kernels.support.monitor import Monitor
from sweep.jobs.job import Job, Method
from sweep.jobs.outcome import Cost, Outcome
from sweep.schema.tables import SolverTable, count, positive
from sweep.solvers import sampled
from sweep.solvers.base import LINEAR_MU, Assignment, Point, per_unit_mu, warning
from sweep.solvers.costs import evolution_cost, stepping_for
from sweep.solvers.sampled import Sampler
from sweep.solvers.totals import Runs

# Nine in ten steady states of `exact` at N = 4 and 6 differ from first order by less than these shares.
_SECOND_ORDER = 0.4  # times μ; it needs fields, because otherwise the spin flip makes all curves odd in μ
_THIRD_ORDER = 0.5  # times μ²
_FIFTH_ORDER = 0.5  # times μ⁴
_HIDDEN = 2  # standard errors: a smaller bias is lost in the noise


class Options(SolverTable):
    samples: Annotated[int, count(2, "64")] = 64
    target_error: Annotated[float | None, positive("1e-3")] = None


def left_out(problem: Problem, mu: float) -> float:
    """The share of the signal that first order in μ may miss. Free fermions have no higher orders."""
    if are_free_fermions(problem):
        return 0.0
    asymmetry = min(2 * float(np.abs(problem.chain.detunings).max()), 1)
    return _SECOND_ORDER * asymmetry * abs(mu) + _THIRD_ORDER * mu**2 + _FIFTH_ORDER * mu**4


def _stepping(job: Job) -> Stepping:
    return stepping_for(job.chain, job.time.stop, job.tolerance, job.problem.baths, horizon=job.time.horizon)


def _sample_cost(job: Job) -> Cost:
    stepping = _stepping(job)
    kicks = (bath_kicks(job.problem).rate + response_kicks(job.chain).rate) * job.time.stop
    steps = (stepping.intervals + kicks) * runs_per_sample(job.problem)
    cost = evolution_cost(job.chain, stepping, int(sector_bounds(job.chain.sites)[-1]), steps)
    return dataclasses.replace(cost, final_states=runs_per_sample(job.problem) * cost.final_states)


def _curves(job: Job, stepping: Stepping, times: Array, seed: int, samples: range, monitor: Monitor) -> Runs:
    """A steady state measures its currents on the bonds, which is less noisy over a long run."""
    return Runs(response_curves(job.problem, stepping, times, seed, samples, monitor, with_currents=job.time.is_steady))


def _higher_orders(problem: Problem, outcome: Outcome, mu: float) -> Array:
    """What they may add, per unit μ: [time, column]. It is a share of each observable's largest value so far."""
    columns = outcome.columns
    bias = np.zeros_like(outcome.estimate.mean)
    for observable in columns.observables:
        span = columns.span(observable)
        largest = np.abs(outcome.estimate.mean[:, span]).max(axis=1, keepdims=True)
        bias[:, span] = left_out(problem, mu) * np.maximum.accumulate(largest)
    return bias


def at_point(job: Job, outcome: Outcome, scale: float) -> Outcome:
    """First order can miss by more than the errors well below LINEAR_MU, given enough samples. `scale` is μ."""
    error = outcome.estimate.error
    spins = outcome.columns.magnetization
    bias = _higher_orders(job.problem, outcome, scale)
    if abs(scale) > LINEAR_MU and not are_free_fermions(job.problem):
        caution = f"the response is of first order in μ, which is not enough at |μ| > {LINEAR_MU}"
    elif abs(scale) * (bias[:, spins].max() - _HIDDEN * error[:, spins].max()) > job.tolerance:
        caution = "the response is of first order in μ, and what that leaves out exceeds its noise"
    else:  # a symmetry of the first order can still leave single numbers without noise
        stands_out = abs(scale) * (bias - _HIDDEN * error) > job.tolerance
        return outcome.widened(np.where(stands_out, bias, 0))
    return outcome.widened(bias, warning(f"{caution}: the errors allow for that"))


RESPONSE = Method(
    kind="response",
    keyed=("gamma", "time", "horizon", "tolerance", "seed"),
    kernel=sampled.KERNEL,
    sampling=sampled.SAMPLING,
    finish=sampled.finish,
    at_point=at_point,
    variant=Sampler(_stepping, _sample_cost, _curves),
)


def assign(point: Point) -> Assignment:
    options = point.options(Options)
    problem, mu = per_unit_mu(point.problem)
    target = options.target_error
    if target is not None:  # the job works per unit μ, and each μ stops where it would on its own
        target = target / abs(mu) if mu else math.inf
    return Assignment(point.job(RESPONSE, problem=problem, samples=options.samples, target_error=target), scale=mu)
