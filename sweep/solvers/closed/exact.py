"""A correlator without sampling: from the eigenstates of H, or with dephasing from the master equation."""

import dataclasses
import math

from kernels.closed.correlator import Correlator, sampling_times
from kernels.propagation.splitting import Stepping
from kernels.support.arrays import Array
from kernels.support.statistics import Estimate
from sweep.jobs.job import Job, Task
from sweep.jobs.outcome import Cost
from sweep.solvers.closed.sectors import record_bytes
from sweep.solvers.costs import integration_cost, stepping_for

KEYED = ("tolerance",)
_TIGHT = 1e-8  # times are cheap here, so this tolerance makes the interpolation as good as exact
_SETUP_SECONDS = 0.01
_OPERATIONS_IN_A_SECOND = 4e10
_EIGENSYSTEM_OPERATIONS = 12  # times the cube of the states
_MATRICES = 6
_QUICKER = 3  # a total current's correlator than the spins', which has an operator for each site


def _stepping(job: Job) -> Stepping:
    return stepping_for(job.chain, job.settings.stop, min(job.tolerance, _TIGHT))


def spacing(job: Job) -> float:
    return _stepping(job).spacing


def times_of(job: Job) -> Array:
    return sampling_times(job.chain, _stepping(job))


def correlator(job: Job, values: Array) -> Correlator:
    return Correlator(times_of(job), Estimate.exact(values), even=not job.chain.dephasing)


def diagonalization_cost(task: Task) -> Cost:
    chain = task.job.chain
    stepping = _stepping(task.job)
    states = math.comb(chain.sites, task.sector)
    in_eigenbasis = states**3 * (2 * chain.sites + _EIGENSYSTEM_OPERATIONS)
    oscillations = states**2 * 4 * chain.sites * stepping.intervals
    seconds = _SETUP_SECONDS + (in_eigenbasis + oscillations) / _OPERATIONS_IN_A_SECOND
    return Cost(seconds, 8 * _MATRICES * states**2 + 2 * record_bytes(chain, stepping))


def current_cost(task: Task) -> Cost:
    cost = diagonalization_cost(task)
    return dataclasses.replace(cost, seconds=cost.seconds / _QUICKER)


def master_equation_cost(task: Task) -> Cost:
    job = task.job
    entries = math.comb(job.chain.sites, task.sector) ** 2
    cost = integration_cost(job.problem, job.settings.stop, job.tolerance, entries, job.chain.sites)
    return Cost(cost.seconds, cost.memory + 4 * record_bytes(job.chain, _stepping(job)))
