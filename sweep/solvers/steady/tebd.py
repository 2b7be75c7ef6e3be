"""The steady state of an open chain, as a matrix product state whose χ grows until the current is precise enough."""

from dataclasses import dataclass

import numpy as np

from kernels.closed.correlator import Correlator
from kernels.columns import state_columns
from kernels.lindblad.steady_tebd import tebd_steady_state
from kernels.lindblad.steady_whole import MOST_BLOCKS, STEPS_IN_A_BLOCK, is_whole
from kernels.lindblad.tebd_schedule import FIRST_CHI, schedule
from kernels.model.problem import Problem
from kernels.mps.pauli import layer_count
from kernels.propagation.splitting import BLANES_MOAN_4
from kernels.support.monitor import Monitor
from sweep.jobs.job import Job, Kernel, Method, Task
from sweep.jobs.outcome import Arrays, Cost, Outcome
from sweep.solvers.base import Assignment, Point, skip, warning
from sweep.solvers.costs import SMALL_ARRAYS, check_steps, curves_bytes, layers_cost
from sweep.solvers.needs import baths_on_ends
from sweep.solvers.steady.outcomes import steady_outcome, with_remainder
from sweep.solvers.tebd import Options

DEFAULT_TARGET = 0.02
_WEAKEST_MU = 1e-9  # rounding would hide a weaker signal, which is linear in μ anyway
_USUAL_BLOCKS = 32  # of one run at one χ; two runs take about four times as many each
_WHOLE_SECONDS = 2e-6  # for each Pauli string, and each step in a block
_WHOLE_BYTES = 32  # for each Pauli string, and each block


@dataclass(frozen=True)
class _Settings:
    chi: int  # the largest to try
    precision: float  # the target for the current's relative error


def _cost(task: Task) -> Cost:
    """If it needs every χ, and the usual time at each."""
    job = task.job
    sites = job.chain.sites
    if is_whole(sites, job.settings.chi):
        strings = 4**sites
        return Cost(
            _WHOLE_SECONDS * strings * sum(STEPS_IN_A_BLOCK), SMALL_ARRAYS + _WHOLE_BYTES * MOST_BLOCKS * strings
        )
    plan = schedule(job.problem, job.settings.chi, job.settings.precision)
    check_steps(plan.fewest_blocks * plan.steps)
    runs = len(plan.starts)
    layers = layer_count(job.chain, BLANES_MOAN_4.weights()) * plan.steps * _USUAL_BLOCKS
    first_layers = layers * runs**3
    history = runs * curves_bytes(job.chain, plan.most_blocks, job.extras)
    costs = [layers_cost(sites, plan.dimensions[0], first_layers)]
    costs += [layers_cost(sites, chi, runs * layers) for chi in plan.dimensions[1:]]
    return Cost(sum(cost.seconds for cost in costs), runs * costs[-1].memory + history)


def _compute(task: Task, correlator: Correlator | None, monitor: Monitor) -> Arrays:
    job = task.job
    relaxed = tebd_steady_state(job.problem, job.settings.chi, job.settings.precision, monitor, job.extras)
    return {name: np.asarray(value) for name, value in relaxed._asdict().items()}


def _shortfall(job: Job, total: Arrays) -> str | None:
    """Why the result is not as good as was asked for."""
    chi = int(total["chi"])
    if not np.isfinite(total["values"]).all():
        return "truncation destroyed the state, so there is no value: raise tebd.chi"
    if chi < FIRST_CHI:
        return f"below χ = {FIRST_CHI} the errors span all possible values: raise tebd.chi"
    if not total["has_settled"]:
        return "a mode relaxes too slowly for the longest run, and the errors allow for it"
    bonds = state_columns(job.chain).current
    if (total["errors"][bonds] > job.settings.precision * abs(total["values"][bonds])).any():
        advice = "it is too small for the shortest step" if is_whole(job.chain.sites, chi) else "raise tebd.chi"
        return f"the current has not converged to target_error: {advice}"
    return None


def _finish(job: Job, total: Arrays) -> Outcome:
    notes = [f"stopped at χ = {int(total['chi'])}"]
    if shortfall := _shortfall(job, total):
        notes.append(warning(shortfall))
    estimate = with_remainder(job.state_columns, total["values"], total["errors"])
    return steady_outcome(job, estimate, tuple(notes), truncation_error=float(total["discarded"]))


STEADY_TEBD = Method(
    kind="steady tebd",
    keyed=("gamma", "mu"),
    revision=1,
    kernel=Kernel(_cost, _compute),
    finish=_finish,
    sized_by="tebd.chi or N",
)


def assign(point: Point) -> Assignment:
    if reason := baths_on_ends(point.problem):
        return skip(reason)
    options = point.options(Options)
    settings = _Settings(options.chi, options.target_error or DEFAULT_TARGET)
    problem = Problem(point.chain, point.problem.baths)  # baths on the ends erase any start
    scale = 1.0
    if problem.has_opposed_baths and abs(problem.mu) < _WEAKEST_MU:
        scale = problem.mu / _WEAKEST_MU
        problem = Problem.driven(point.chain, problem.gamma, _WEAKEST_MU)
    return Assignment(point.job(STEADY_TEBD, problem=problem, settings=settings, extras=point.composed), scale)
