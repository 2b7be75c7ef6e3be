"""The master equation's steady state: a closed form where one holds, and else a linear solve."""

import math

import numpy as np

from kernels.closed.correlator import Correlator
from kernels.lindblad.free_fermions import are_free_fermions, from_fermions
from kernels.lindblad.limit import allowed_errors
from kernels.lindblad.steady_fermions import free_steady_state
from kernels.lindblad.steady_state import cycle_length, krylov_steady_state
from kernels.model.problem import Problem
from kernels.support.monitor import Monitor
from sweep.jobs.job import Job, Kernel, Method, Task
from sweep.jobs.outcome import Arrays, Cost, Outcome
from sweep.solvers.base import Assignment, Point, skip, unmeasured, warning
from sweep.solvers.needs import baths_on_ends, solvers_for_long
from sweep.solvers.steady.formulas import assign_formula
from sweep.solvers.steady.outcomes import steady_outcome, with_remainder

LARGEST = 14  # sites
_UNCONVERGED = warning("the steady state did not converge to the tolerance: its errors show what is left")
_EXTRAS_UNCONVERGED = (
    "a slow mode keeps the `observables` from the tolerance: their errors show what is left, or they are NaN"
)
_UNRESOLVED = warning(
    "values are NaN where a mode relaxes too slowly for double precision, or never, as a state that the baths cannot"
    " see; a number as time.stop gives the chain at that time"
)

# The fermions' sparse factors.
_FERMION_SETUP = Cost(seconds=0.01, memory=10**7)
_FERMION_SECONDS = 8e-8  # times N³
_FERMION_BYTES = 500  # times N² log N

# GMRES.
_SETUP_SECONDS = 0.02
_ITERATION_SECONDS = 5e-4
_PRODUCT_SECONDS = 2e-10
_ENTRY_SECONDS = 5e-8
_ITERATIONS_FOR_A_SITE = 3  # at weak driving and the default tolerance
_SPARE_VECTORS = 10
_LOCALIZED = 16  # a mean squared detuning beyond which it gets no harder


def _is_between_ends(problem: Problem) -> bool:
    """Whether free fermions carry one current from end to end."""
    return are_free_fermions(problem) and baths_on_ends(problem) is None


def _needs_only_fermions(job: Job) -> bool:
    return _is_between_ends(job.problem) and from_fermions(job.problem, job.extras) == job.extras


def _iterations(job: Job) -> float:
    """A rough fit to what GMRES takes."""
    chain = job.chain
    damping = max(bath.gamma for bath in job.problem.baths) + chain.dephasing / 20
    hardness = (1 + 2 * math.sqrt(damping)) * (1 + job.problem.spread)
    localization = min(np.mean(chain.detunings**2), _LOCALIZED) * (chain.sites / 10) ** 6  # it brings slow modes
    hardness *= 1 + localization
    return _ITERATIONS_FOR_A_SITE * chain.sites * hardness * math.log(job.tolerance / 100) / math.log(1e-6)


def _cost(task: Task) -> Cost:
    sites = task.job.chain.sites
    if _needs_only_fermions(task.job):
        memory = _FERMION_SETUP.memory + _FERMION_BYTES * sites**2 * math.log2(sites)
        return Cost(_FERMION_SETUP.seconds + _FERMION_SECONDS * sites**3, int(memory))
    entries = math.comb(2 * sites, sites)
    products = sum(math.comb(sites, up) ** 3 for up in range(sites + 1))
    iteration = _ITERATION_SECONDS + _PRODUCT_SECONDS * products + _ENTRY_SECONDS * entries
    vectors = 8 * entries * (cycle_length(entries) + _SPARE_VECTORS)
    rate_equation = 8 * 4**sites
    return Cost(_SETUP_SECONDS + _iterations(task.job) * iteration, vectors + rate_equation)


def _compute(task: Task, correlator: Correlator | None, monitor: Monitor) -> Arrays:
    job = task.job
    if _needs_only_fermions(job):
        limit = free_steady_state(job.problem, job.tolerance, job.extras)
    else:
        limit = krylov_steady_state(job.problem, job.tolerance, monitor, job.extras)
    return {name: np.asarray(value) for name, value in limit._asdict().items()}


def _finish(job: Job, total: Arrays) -> Outcome:
    """Extras that fall short cast no doubt on spins and currents that have converged."""
    state = slice(job.state_columns.current.stop)
    values = total["values"][state]
    notes = []
    if not total["converged"]:
        has_state = (total["errors"][state] <= allowed_errors(job.problem, job.tolerance, values)).all()
        notes.append(_EXTRAS_UNCONVERGED if job.extras and has_state else _UNCONVERGED)
    if np.isnan(values).any():
        notes.append(_UNRESOLVED)
    return steady_outcome(job, with_remainder(job.state_columns, total["values"], total["errors"]), tuple(notes))


LINEAR_SOLVE = Method(
    kind="steady exact", keyed=("gamma", "mu", "tolerance"), revision=1, kernel=Kernel(_cost, _compute), finish=_finish
)


def assign(point: Point) -> Assignment:
    """A closed form has no extras, so it is passed over where a solve can give them."""
    problem = point.problem
    from_formula = assign_formula(point)
    if from_formula and not point.composed:
        return from_formula
    is_short = point.chain.sites <= LARGEST
    extras = point.composed if is_short else from_fermions(problem, point.composed)
    job = point.job(LINEAR_SOLVE, extras=extras)
    beyond = f"the exact steady state is limited to N ≤ {LARGEST}"
    advice = solvers_for_long(problem, is_steady=True)
    if _needs_only_fermions(job) and (extras or not from_formula):
        lacking = unmeasured(point.composed, extras, f"with dephasing {beyond}; use tebd")
        return Assignment(job, notes=("from the equation of free fermions", *lacking))
    if is_short:
        return Assignment(job)
    if from_formula:
        lacking = unmeasured(point.composed, (), f"beyond this closed form {beyond}; use tebd")
        return from_formula._replace(notes=from_formula.notes + lacking)
    return skip(beyond + advice)
