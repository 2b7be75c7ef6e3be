"""The method of `trajectories` and `response`: the mean over random runs of the propagator on a driven chain."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kernels.closed.correlator import Correlator
from kernels.columns import curve_columns
from kernels.model.problem import Problem
from kernels.propagation.splitting import Stepping
from kernels.support.arrays import Array
from kernels.support.monitor import Monitor
from kernels.support.statistics import REPLICAS
from sweep.jobs.batches import largest_batch, sample_ranges
from sweep.jobs.job import Job, Kernel, Sampling, Task
from sweep.jobs.keys import derived_seed
from sweep.jobs.outcome import Arrays, Cost, Outcome
from sweep.solvers.base import warning
from sweep.solvers.costs import curves_bytes
from sweep.solvers.totals import Runs, Total

FEW_EVENTS = 30
"""Fewer random events than this, in all samples together, do not show their own spread."""

FIRST_BATCH = 8  # samples
_COPIES = 4  # of each sample's curves, while a task runs


Curves = Callable[[Job, Stepping, Array, int, range, Monitor], Runs]
"""A job's curves at some times, from a seed."""


class Sampler(NamedTuple):
    """The `variant` of a sampled method."""

    stepping: Callable[[Job], Stepping]
    sample_cost: Callable[[Job], Cost]
    curves: Curves
    with_unseen: Callable[[Job, Outcome], Outcome] | None = None  # widens the errors by what samples may have missed


@dataclass(frozen=True)
class Controlled:
    """The settings of a job with a control variate. One without has none. Both have the same seeds."""

    control_variate: bool


def is_controlled(job: Job) -> bool:
    return isinstance(job.settings, Controlled)


def sampler_of(job: Job) -> Sampler:
    return job.method.variant


def target_note(is_met: bool) -> str:
    return "stopped at target_error" if is_met else warning("stopped at `samples` before reaching target_error")


def unseen_signal(events: Array, samples: int, mu: float) -> Array:
    """How far the magnetization can be off, if one sample expects so few events[time] that each carry spin μ."""
    return np.where(events * samples < FEW_EVENTS, abs(mu) * events / np.sqrt(1 + events * samples), 0)


def unseen_minority(problem: Problem, samples: int) -> float:
    """How far a spin can be off, if the samples of a polarized chain have missed the few that point the other way."""
    polarization = 1 - 2 * problem.minority
    return polarization * min(problem.minority, 1 / samples)


def sample_bytes(job: Job) -> int:
    return curves_bytes(job.chain, sampler_of(job).stepping(job).intervals + job.time.points, job.extras)


def working_bytes(job: Job) -> int:
    """Of one sample's curves, and of its controls if it has them."""
    return sample_bytes(job) * (2 if is_controlled(job) else 1)


def _cost(task: Task) -> Cost:
    samples = len(task.samples)
    one = sampler_of(task.job).sample_cost(task.job)
    records = _COPIES * (samples + REPLICAS) * working_bytes(task.job)
    final_states = samples * (one.final_states + sample_bytes(task.job))
    return Cost(samples * one.seconds, one.memory + records, samples * one.gates, final_states=final_states)


def _compute(task: Task, correlator: Correlator | None, monitor: Monitor) -> Arrays:
    job = task.job
    sampler = sampler_of(job)
    seed = derived_seed(job)
    runs = sampler.curves(job, sampler.stepping(job), job.time.values(), seed, task.samples, monitor)
    return runs.result(task.samples)


def _ranges(job: Job) -> Sequence[range]:
    largest = largest_batch(sampler_of(job).sample_cost(job).seconds, sample_bytes(job))
    return sample_ranges(job.samples, largest, FIRST_BATCH)


def _absorb(job: Job, total: Total | None, samples: range, results: Sequence[Arrays]) -> Total:
    return Total.of(total, results[0])


def _outcome(job: Job, total: Total) -> Outcome:
    columns = curve_columns(job.chain, job.extras)
    outcome = Outcome(columns, total.estimate(job.problem, columns))
    with_unseen = sampler_of(job).with_unseen
    return with_unseen(job, outcome) if with_unseen else outcome


def _has_converged(job: Job, total: Total) -> bool:
    # A few samples could pass by a lucky small spread.
    if job.target_error is None or total.count < REPLICAS:
        return False
    outcome = _outcome(job, total)
    return bool(outcome.estimate.error[:, outcome.columns.magnetization].max() < job.target_error)


def finish(job: Job, total: Total) -> Outcome:
    notes = () if job.target_error is None else (target_note(_has_converged(job, total)),)
    outcome = _outcome(job, total)
    return replace(outcome, notes=notes + outcome.notes)


KERNEL = Kernel(_cost, _compute)
SAMPLING = Sampling(ranges=_ranges, absorb=_absorb, has_converged=_has_converged)
