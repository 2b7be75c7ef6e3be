"""The three correlators at β ≠ 0, from random states or from eigenstates. Both give a ratio of sums over sectors."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from kernels.closed.correlator import Correlator
from kernels.closed.current import cooled_current_correlator
from kernels.closed.diagonalization import exact_thermal_correlator, exact_thermal_current_correlator
from kernels.closed.thermal import Sector, flow_correlator, spin_correlator, thermal_symmetries, weighted_sums
from kernels.closed.typicality import cooled_correlator
from kernels.columns import columns_of
from kernels.model.problem import Problem
from kernels.observables import CORRELATOR, Flow
from kernels.propagation.cooling import cooling_steps
from kernels.propagation.splitting import Stepping
from kernels.support.monitor import Monitor
from kernels.support.ratios import WeightedSums
from kernels.support.statistics import REPLICAS, Estimate
from sweep.jobs.batches import largest_batch, sample_ranges
from sweep.jobs.job import Batch, Job, Kernel, Method, Part, Sampling, Task
from sweep.jobs.keys import derived_seed
from sweep.jobs.outcome import Arrays, Cost, Outcome
from sweep.solvers.base import Assignment, Point, warning
from sweep.solvers.closed import exact, typicality
from sweep.solvers.closed.outcomes import flow_outcome
from sweep.solvers.closed.sectors import Settings, record_bytes
from sweep.solvers.costs import check_steps, stepping_for

_RUNS = 2  # for each sample
_DRUDE_WEIGHTS = 2  # that follow an exact current correlator's last time
_COPIES = 3  # of a batch's records, while they are added up
_TOO_FEW = warning(f"at β ≠ 0 the correlator's errors come from its spread, which needs {REPLICAS} samples to show")
_RAN_OUT = f"stopped at the default limit of {typicality.MOST_SAMPLES:,} samples, short of the usual error"


def _flow(job: Job) -> Flow | None:
    """The `variant` of these methods. It is None for the spins' correlator."""
    return job.method.variant


def _parts(job: Job) -> Sequence[Part]:
    return [Part(sector) for sector in thermal_symmetries(job.chain, _flow(job)).sectors()]


def _batches(job: Job) -> list[Batch]:
    """One set of tasks serves every μ̄."""
    shared = dataclasses.replace(job, problem=Problem(dataclasses.replace(job.chain, mu_bar=0.0)))
    return [tuple(Task(shared, samples, *part) for part in _parts(job)) for samples in job.sample_ranges()]


def _absorb(job: Job, total: WeightedSums | None, samples: range, results: Sequence[Arrays]) -> WeightedSums:
    computed = {part.sector: Sector(**result) for part, result in zip(_parts(job), results, strict=True)}
    sums = weighted_sums(job.chain, _flow(job), samples, computed)
    return sums if total is None else total.merge(sums)


def _spin_outcome(job: Job, correlator: Correlator) -> Outcome:
    return Outcome(columns_of(job.chain, (CORRELATOR,)), correlator.at(job.time.values()))


# From the eigenstates.


def _diagonalize(task: Task, correlator: Correlator | None, monitor: Monitor) -> Arrays:
    job = task.job
    if flow := _flow(job):
        return exact_thermal_current_correlator(job.chain, task.sector, exact.times_of(job), monitor, flow)._asdict()
    return exact_thermal_correlator(job.chain, task.sector, exact.times_of(job), monitor)._asdict()


def _finish_exact(job: Job, total: WeightedSums) -> Outcome:
    flow = _flow(job)
    if flow is None:
        return _spin_outcome(job, exact.correlator(job, spin_correlator(job.chain, total).mean))
    estimate, susceptibility = flow_correlator(job.chain, total)
    values, drude = np.split(estimate.mean, [-_DRUDE_WEIGHTS])
    return flow_outcome(job, flow, exact.correlator(job, values), drude, susceptibility)


# From random states.


def _stepping(job: Job) -> Stepping:
    tolerance = typicality.stepping_tolerance(job, _flow(job))
    return stepping_for(job.chain, job.settings.stop, tolerance, horizon=job.time.horizon)


def _cost(task: Task) -> Cost:
    job = task.job
    stepping = _stepping(job)
    steps = stepping.intervals + cooling_steps(job.chain.without_mean_field(), stepping)
    check_steps(steps)
    return typicality.runs_cost(job.chain, stepping, task.sector, steps, _RUNS * len(task.samples))


def _ranges(job: Job) -> Sequence[range]:
    chain = job.chain
    seconds = _cost(Task(job, range(1), sector=chain.sites // 2)).seconds
    size = _COPIES * record_bytes(chain, _stepping(job)) * chain.sites
    return sample_ranges(job.samples, largest_batch(seconds, size), smallest=REPLICAS)


def _sample(task: Task, correlator: Correlator | None, monitor: Monitor) -> Arrays:
    job = task.job
    arguments = job.chain, task.sector, _stepping(job), derived_seed(job, task.sector), task.samples, monitor
    flow = _flow(job)
    sector = cooled_current_correlator(*arguments, flow) if flow else cooled_correlator(*arguments)
    return sector._asdict()


def _estimate(job: Job, total: WeightedSums) -> Estimate:
    return flow_correlator(job.chain, total)[0] if _flow(job) else spin_correlator(job.chain, total)


def _has_converged(job: Job, total: WeightedSums) -> bool:
    if job.target_error is None or total.count < REPLICAS:
        return False
    return bool(np.sqrt(np.mean(_estimate(job, total).error ** 2)) < job.target_error)


def _finish_sampled(job: Job, total: WeightedSums) -> Outcome:
    flow = _flow(job)
    estimate = _estimate(job, total)
    correlator = Correlator(_stepping(job).times, estimate, even=True)
    if flow is None:
        outcome = _spin_outcome(job, correlator)
    else:
        outcome = flow_outcome(job, flow, correlator, susceptibility=flow_correlator(job.chain, total)[1])
    if job.target_error is not None and total.count == job.samples and not _has_converged(job, total):
        return dataclasses.replace(outcome, notes=(_RAN_OUT,))
    return outcome


def methods_for(name: str, flow: Flow | None) -> tuple[Method, Method]:
    """The sampled method and the exact one, for the correlator of this name."""
    sampled = Method(
        kind=f"thermal {name}",
        keyed=typicality.KEYED,
        kernel=Kernel(_cost, _sample),
        sampling=Sampling(_ranges, _batches, _absorb, _has_converged),
        parts=_parts,
        finish=_finish_sampled,
        variant=flow,
    )
    diagonalized = dataclasses.replace(
        sampled,
        kind=f"exact thermal {name}",
        keyed=exact.KEYED,
        kernel=Kernel(exact.current_cost if flow else exact.diagonalization_cost, _diagonalize),
        sampling=Sampling(batches=_batches, absorb=_absorb),
        finish=_finish_exact,
    )
    return sampled, diagonalized


def assign(point: Point, method: Method, samples: int | None) -> Assignment:
    """Its noise is known only from the samples' spread. So by default it goes on to a target."""
    job = point.job(method, settings=Settings(point.time.stop))
    if samples is None:
        target = typicality.sampling_target(point.chain, _flow(job))
        return Assignment(dataclasses.replace(job, samples=typicality.MOST_SAMPLES, target_error=target))
    notes = (_TOO_FEW,) if samples < REPLICAS else ()
    return Assignment(dataclasses.replace(job, samples=max(samples, 2)), notes=notes)
