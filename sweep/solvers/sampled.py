"""The method of `trajectories` and `response`: the mean over random runs of the propagator on a driven chain."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from kernels.closed.correlator import Correlator
from kernels.connected import connected_estimate
from kernels.observables import curve_columns
from kernels.propagation.splitting import Stepping
from kernels.support.arrays import Array
from kernels.support.monitor import Monitor
from kernels.support.statistics import REPLICAS, Moments
from sweep.jobs.batches import largest_batch, sample_ranges
from sweep.jobs.job import Job, Kernel, Sampling, Task
from sweep.jobs.keys import derived_seed
from sweep.jobs.outcome import Arrays, Cost, Outcome
from sweep.solvers.base import warning
from sweep.solvers.costs import curves_bytes

FEW_EVENTS = 30
"""Fewer random events than this, in all samples together, do not show their own spread."""

FIRST_BATCH = 8  # samples
_COPIES = 4  # of each sample's curves, while a task runs


Curves = Callable[[Job, Stepping, Array, int, range, Monitor], Array]
"""A job's curves [sample, time, column] at some times, from a seed."""


class Sampler(NamedTuple):
    """The `variant` of a sampled method."""

    stepping: Callable[[Job], Stepping]
    sample_cost: Callable[[Job], Cost]
    curves: Curves


def sampler_of(job: Job) -> Sampler:
    return job.method.variant


def pack(moments: Moments) -> Arrays:
    return {"sizes": moments.sizes, "sums": moments.sums, "scatter": moments.scatter}


def merged(total: Moments | None, result: Arrays) -> Moments:
    """The total with a result that `pack` has made."""
    moments = Moments(result["sizes"], result["sums"], result["scatter"])
    return moments if total is None else total.merge(moments)


def target_note(is_met: bool) -> str:
    return "stopped at target_error" if is_met else warning("stopped at `samples` before reaching target_error")


def unseen_signal(events: Array, samples: int, mu: float) -> Array:
    """How far the magnetization can be off, if one sample expects so few events[time] that each carry spin μ."""
    return np.where(events * samples < FEW_EVENTS, abs(mu) * events / np.sqrt(1 + events * samples), 0)


def sample_bytes(job: Job) -> int:
    return curves_bytes(job.chain, sampler_of(job).stepping(job).intervals + job.time.points, job.extras)


def _cost(task: Task) -> Cost:
    samples = len(task.samples)
    one = sampler_of(task.job).sample_cost(task.job)
    records = _COPIES * (samples + REPLICAS) * sample_bytes(task.job)
    final_states = samples * (one.final_states + sample_bytes(task.job))
    return Cost(samples * one.seconds, one.memory + records, samples * one.gates, final_states=final_states)


def _compute(task: Task, correlator: Correlator | None, monitor: Monitor) -> Arrays:
    job = task.job
    sampler = sampler_of(job)
    seed = derived_seed(job)
    curves = sampler.curves(job, sampler.stepping(job), job.time.values(), seed, task.samples, monitor)
    return pack(Moments.of_samples(task.samples, curves))


def _ranges(job: Job) -> Sequence[range]:
    largest = largest_batch(sampler_of(job).sample_cost(job).seconds, sample_bytes(job))
    return sample_ranges(job.samples, largest, FIRST_BATCH)


def _absorb(job: Job, total: Moments | None, samples: range, results: Sequence[Arrays]) -> Moments:
    return merged(total, results[0])


def _has_converged(job: Job, total: Moments) -> bool:
    # A few samples could pass by a lucky small spread.
    if job.target_error is None or total.count < REPLICAS:
        return False
    return bool(total.error[:, curve_columns(job.chain).magnetization].max() < job.target_error)


def finish(job: Job, total: Moments) -> Outcome:
    notes = () if job.target_error is None else (target_note(_has_converged(job, total)),)
    columns = curve_columns(job.chain, job.extras)
    return Outcome(columns, connected_estimate(columns, total.estimate()), notes)


KERNEL = Kernel(_cost, _compute)
SAMPLING = Sampling(ranges=_ranges, absorb=_absorb, has_converged=_has_converged)
