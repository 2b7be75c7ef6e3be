"""The paper's prediction, averaged over jump sequences."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, NamedTuple

import numpy as np

from kernels.closed.correlator import Correlator
from kernels.columns import curve_columns
from kernels.prediction.jump_sequences import sequence_deposits
from kernels.support.arrays import Array
from kernels.support.monitor import Monitor
from kernels.support.statistics import REPLICAS, Estimate, Moments, root_mean_square
from sweep.jobs.batches import BATCH_SECONDS, sample_ranges
from sweep.jobs.job import Job, Kernel, Method, Sampling, Task
from sweep.jobs.keys import derived_seed
from sweep.jobs.outcome import Arrays, Cost, Outcome
from sweep.schema.tables import SolverTable, count
from sweep.solvers.base import Assignment, Point
from sweep.solvers.convolved import (
    cautions,
    convolution_cost,
    memories_of,
    source_of,
    strongest_driving,
    strongest_gamma,
    with_start,
)
from sweep.solvers.sampled import unseen_signal
from sweep.solvers.totals import merged, pack

_SMALLEST_BATCH = 100
_LARGEST_BATCH = 50_000
_JUMP_SECONDS = 5e-8
_PAIR_SECONDS = 1.5e-9  # each jump feels all earlier ones
_PROBES = range(256)
"""The sequences that are run again on each fluctuation of the correlator, to carry its noise into the result."""

_UNSEEN = 0.05  # a spread below this share of what rare jumps should give has not met them


class Options(SolverTable):
    sequences: Annotated[int, count(REPLICAS, "100_000")] = 100_000


class Total(NamedTuple):
    moments: Moments
    from_correlator: Array | None  # [replica, time, column]: what its fluctuations do to the curves


def _sequence_seconds(job: Job) -> float:
    jumps = 2 * strongest_gamma(job.problem) * job.time.stop
    amplitudes = source_of(job).contacts * jumps
    return _JUMP_SECONDS * (amplitudes + 1) + _PAIR_SECONDS * amplitudes**2


def _cost(task: Task) -> Cost:
    convolutions = convolution_cost(task.job)
    return Cost(convolutions.seconds + len(task.samples) * _sequence_seconds(task.job), convolutions.memory)


def _ranges(job: Job) -> Sequence[range]:
    size = int(np.clip(BATCH_SECONDS / _sequence_seconds(job), _SMALLEST_BATCH, _LARGEST_BATCH))
    return sample_ranges(job.samples, size, smallest=size)


def _compute(task: Task, correlator: Correlator | None, monitor: Monitor) -> Arrays:
    job = task.job
    times = job.time.values()
    memories = memories_of(job, correlator)
    has_probes = task.samples.start == 0 and len(memories) > 1
    probed = memories if has_probes else []
    runs = [(memories[0], task.samples)] + [(memory, _PROBES) for memory in probed]
    deposits, *of_probes = sequence_deposits(runs, derived_seed(job), monitor)
    result = pack(Moments.of_groups(task.samples, memories[0].curves(deposits, times)))

    probes = []
    for memory, by_group in zip(probed, of_probes, strict=True):
        monitor.check()
        probes.append(memory.curves(by_group.sum(axis=0), times))
    if has_probes:
        result["from_correlator"] = (np.array(probes[1:]) - probes[0]) / len(_PROBES)
    return result


def _absorb(job: Job, total: Total | None, samples: range, results: Sequence[Arrays]) -> Total:
    (result,) = results
    if total is None:
        return Total(merged(None, result), result.get("from_correlator"))
    return Total(merged(total.moments, result), total.from_correlator)


def _finish(job: Job, total: Total) -> Outcome:
    columns = curve_columns(job.chain)
    moments, from_correlator = total
    mean = with_start(job, moments.mean)
    if from_correlator is None:
        return Outcome(columns, replace(moments.estimate(), mean=mean))
    error = np.hypot(moments.error, root_mean_square(from_correlator))
    return Outcome(columns, Estimate(mean, error, moments.fluctuations() + from_correlator, moments.count))


def _at_point(job: Job, outcome: Outcome, scale: float) -> Outcome:
    """A spread says nothing of jumps that no sequence has met."""
    mu = strongest_driving(job.problem)
    bias = np.zeros(len(job.time.values()))
    for bath in job.problem.baths:
        unseen = unseen_signal(2 * bath.gamma * job.time.values(), outcome.estimate.samples, mu)
        spread = outcome.estimate.error[:, outcome.columns.magnetization]
        spread = spread.max(axis=1) if job.problem.has_opposed_baths else spread[:, bath.site]
        unseen[(spread > _UNSEEN * unseen) | (unseen <= job.tolerance * mu)] = 0
        bias = np.maximum(bias, unseen)
    return outcome.widened(np.broadcast_to(bias[:, None], outcome.estimate.mean.shape))


PREDICTION = Method(
    kind="prediction",
    keyed=("gamma", "mu", "time", "tolerance", "seed"),
    kernel=Kernel(_cost, _compute),
    sampling=Sampling(ranges=_ranges, absorb=_absorb),
    finish=_finish,
    at_point=_at_point,
)


def assign(point: Point) -> Assignment:
    source = point.correlator.job
    if source is None:
        return point.correlator
    problem = replace(point.problem, chain=source.chain)
    job = point.job(PREDICTION, problem=problem, source=source, samples=point.options(Options).sequences)
    return Assignment(job, notes=cautions(point, source))
