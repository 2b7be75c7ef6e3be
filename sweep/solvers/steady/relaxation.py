"""The steady state of `trajectories` and `response`: each sample's mean over the second half of a long run.

Samples are independent, so their spread allows for any correlation in time. If that mean differs from the one over
the quarter before, or if the chain may remember its start, the job goes on to its next level.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kernels.closed.correlator import Correlator
from kernels.columns import state_columns, without_injected
from kernels.connected import connected_bounds
from kernels.lindblad.limit import by_column
from kernels.model.problem import Problem
from kernels.support.arrays import Array
from kernels.support.monitor import Monitor
from kernels.support.statistics import REPLICAS, Estimate, Moments
from sweep.jobs.batches import largest_batch, sample_ranges
from sweep.jobs.job import Batch, Job, Kernel, Method, Sampling, Task
from sweep.jobs.keys import derived_seed
from sweep.jobs.outcome import Arrays, Outcome
from sweep.schema.tables import TimeGrid
from sweep.solvers import response, trajectories
from sweep.solvers.base import Assignment, Point, warning
from sweep.solvers.sampled import FIRST_BATCH, sample_bytes, sampler_of, target_note, unseen_minority
from sweep.solvers.steady import memory, runs
from sweep.solvers.steady.leftovers import Evidence
from sweep.solvers.steady.outcomes import steady_outcome, with_remainder
from sweep.solvers.totals import Total, merged

_SPLITTING_TIME = 50.0  # the baths erase the splitting's errors, so they add up for about this long at most
_LATE = 0  # a sample's result is its late mean…
_CHANGE = 1  # …and that less the mean over the quarter before
_NOT_RELAXED = warning("the chain has not relaxed in the runs that it can be given: its errors allow for that")
_WEAKLY_BROKEN = warning("the chain's symmetry is broken too weakly to relax in a run: its errors allow for that")


class _Variant(NamedTuple):
    is_linear: bool  # its samples run at μ = 0 and are integrals, whose noise does not average out in time


class _Total(NamedTuple):
    level: int
    sums: Total  # [_LATE or _CHANGE, column]
    polarized: list[Moments]


def _as_run(job: Job) -> Problem:
    """The problem with the μ at which the samples run."""
    if job.method.variant.is_linear:
        return replace(job.problem, baths=tuple(bath._replace(mu=0.0) for bath in job.problem.baths))
    return job.problem


def _samples(job: Job, level: int) -> int:
    if job.method.variant.is_linear:
        return job.samples
    return max(job.samples // 2**level, min(job.samples, REPLICAS))


def _level_ranges(job: Job, level: int) -> Sequence[range]:
    single = runs.single_of(job)
    seconds = runs.lengths(job, level) * sampler_of(single).sample_cost(single).seconds
    size = runs.lengths(job, level) * sample_bytes(single)
    return sample_ranges(_samples(job, level), largest_batch(seconds, size), FIRST_BATCH)


def _ranges(job: Job) -> Sequence[range]:
    return [samples for level in runs.levels(job) for samples in _level_ranges(job, level)]


def _batches(job: Job) -> list[Batch]:
    """The first of each level also has the runs from the other starts."""
    batches: list[Batch] = []
    for level in runs.levels(job):
        first, *others = [Task(job, samples, level=level) for samples in _level_ranges(job, level)]
        batches.append((first, *memory.polarized_tasks(job, _as_run(job), level)))
        batches.extend((task,) for task in others)
    return batches


def _compute(task: Task, correlator: Correlator | None, monitor: Monitor) -> Arrays:
    job = task.job
    stepping, quarters = runs.in_quarters(task)
    seed = derived_seed(runs.single_of(job), "steady", task.level)
    curves = sampler_of(runs.single_of(job)).curves(job, stepping, quarters.ravel(), seed, task.samples, monitor)

    def late_and_change(values: Array) -> Array:
        second_quarter, second_half = np.split(without_injected(values), [len(quarters[0])], axis=1)
        late = second_half.mean(axis=1)
        return np.stack([late, late - second_quarter.mean(axis=1)], axis=1)

    return curves.reduced(late_and_change).result(task.samples) | {"level": np.array(task.level)}


def _absorb(job: Job, total: _Total | None, samples: range, results: Sequence[Arrays]) -> _Total:
    level = int(results[0]["level"])
    if total is not None and total.level == level:
        return total._replace(sums=Total.of(total.sums, results[0]))
    polarized = [merged(None, result) for result in results[1:]]
    return _Total(level, Total.of(None, results[0]), polarized)


def _evidence(job: Job, total: _Total) -> Evidence:
    both = total.sums.corrected(job.problem, job.state_columns).estimate()
    return Evidence(
        problem=_as_run(job),
        driven=job.problem,
        columns=job.state_columns,
        tolerance=job.tolerance,
        duration=runs.duration(job.problem, total.level),
        levels_left=runs.levels(job)[-1] - total.level,
        late=both.rearranged(lambda values: values[..., _LATE, :]),
        change=both.rearranged(lambda values: values[..., _CHANGE, :]),
        polarized=[moments.estimate() for moments in total.polarized],
    )


def _estimate(job: Job, total: _Total, evidence: Evidence) -> Estimate:
    spin = unseen_minority(job.problem, total.sums.count)
    unseen = by_column(job.chain, spin, spin * job.chain.speed, job.extras, share_of_range=spin)
    remainder = np.linalg.norm([unseen, *(leftover.size for leftover in evidence.leftovers())], axis=0)
    columns = evidence.columns
    late = total.sums.estimate(evidence.problem, columns).rearranged(lambda values: values[..., _LATE, :])
    return with_remainder(columns, late.mean, connected_bounds(columns, evidence.late.mean, remainder), late)


def _has_met_target(job: Job, total: _Total, evidence: Evidence) -> bool:
    if job.target_error is None or evidence.late.samples < REPLICAS:
        return False
    return bool(_estimate(job, total, evidence).error[state_columns(job.chain).magnetization].max() < job.target_error)


def _has_converged(job: Job, total: _Total) -> bool:
    has_all = total.sums.count == _samples(job, total.level)
    if not has_all and job.target_error is None:
        return False
    evidence = _evidence(job, total)
    has_enough = has_all or _has_met_target(job, total, evidence)
    return has_enough and not any(leftover.longer_helps for leftover in evidence.leftovers())


def _finish(job: Job, total: _Total) -> Outcome:
    evidence = _evidence(job, total)
    notes = [f"the mean over {evidence.duration / 2:g} ≤ tJ ≤ {evidence.duration:g}"]
    if evidence.drift().matters or any(leftover.matters for leftover in evidence.memory()):
        notes.append(_NOT_RELAXED)
    if evidence.mirror().matters:
        notes.append(_WEAKLY_BROKEN)
    if job.target_error is not None:
        notes.append(target_note(_has_met_target(job, total, evidence)))
    return steady_outcome(job, _estimate(job, total, evidence), tuple(notes))


_TRAJECTORIES = Method(
    kind="steady trajectories",
    keyed=(),  # its job in time has all that counts
    kernel=Kernel(runs.cost, _compute),
    sampling=Sampling(_ranges, _batches, _absorb, _has_converged, may_stop_early=True),
    part_name=runs.name,
    finish=_finish,
    variant=_Variant(is_linear=False),
)
_RESPONSE = replace(
    _TRAJECTORIES,
    kind="steady response",
    at_point=response.at_point,
    variant=_Variant(is_linear=True),
)


def _relaxing(method: Method, in_time: Assignment) -> Assignment:
    job = in_time.job
    assert job is not None
    single = replace(job, time=TimeGrid(stop=_SPLITTING_TIME), samples=1, target_error=None)
    return in_time._replace(job=replace(job, method=method, single=single))


def assign_trajectories(point: Point) -> Assignment:
    return _relaxing(_TRAJECTORIES, trajectories.assign(point))


def assign_response(point: Point) -> Assignment:
    return _relaxing(_RESPONSE, response.assign(point))
