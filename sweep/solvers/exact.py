"""The master equation, integrated directly."""

import math

from kernels.closed.correlator import Correlator
from kernels.columns import curve_columns
from kernels.lindblad.free_fermions import are_free_fermions, from_fermions
from kernels.lindblad.master_equation import master_equation_curves, needs_only_fermions
from kernels.support.monitor import Monitor
from kernels.support.statistics import Estimate
from sweep.jobs.job import Job, Kernel, Method, Task
from sweep.jobs.outcome import Arrays, Cost, Outcome
from sweep.solvers.base import Assignment, Point, skip, unmeasured
from sweep.solvers.costs import curves_bytes, integration_cost
from sweep.solvers.needs import solvers_for_long

LARGEST = 12  # sites
_FERMION_SPINS = 8  # the fermions' spectrum is as wide as that of so many spins
_COPIES = 3  # of the curves, while a task runs


def _cost(task: Task) -> Cost:
    job = task.job
    sites = job.chain.sites
    if needs_only_fermions(job.problem, job.extras):
        cost = integration_cost(job.problem, job.time.stop, job.tolerance, sites**2, _FERMION_SPINS)
    else:
        cost = integration_cost(job.problem, job.time.stop, job.tolerance, math.comb(2 * sites, sites), sites)
    return Cost(cost.seconds, cost.memory + _COPIES * curves_bytes(job.chain, job.time.points, job.extras))


def _compute(task: Task, correlator: Correlator | None, monitor: Monitor) -> Arrays:
    job = task.job
    return {"curves": master_equation_curves(job.problem, job.time.values(), job.tolerance, monitor, job.extras)}


def _finish(job: Job, total: Arrays) -> Outcome:
    return Outcome(curve_columns(job.chain, job.extras), Estimate.exact(total["curves"]))


MASTER_EQUATION = Method(
    kind="exact", keyed=("gamma", "mu", "time", "tolerance"), kernel=Kernel(_cost, _compute), finish=_finish
)


def assign(point: Point) -> Assignment:
    problem = point.problem
    if point.chain.sites <= LARGEST:
        return Assignment(point.job(MASTER_EQUATION, extras=point.extras))
    if not are_free_fermions(problem):
        return skip(f"the master equation is limited to N ≤ {LARGEST}{solvers_for_long(problem)}")
    extras = from_fermions(problem, point.extras)
    reason = (
        f"the fermions' matrix does not tell it here, and the master equation is limited to N ≤ {LARGEST}; use tebd"
    )
    return Assignment(point.job(MASTER_EQUATION, extras=extras), notes=unmeasured(point.extras, extras, reason))
