"""A correlator from random states."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kernels.closed.correlator import Correlator, sampling_times
from kernels.closed.known import mean_square
from kernels.closed.typicality import Share, correlator_kicks
from kernels.model.chain import Chain
from kernels.observables import ENERGY_FLOW, SPIN_FLOW, Flow
from kernels.propagation.compact import FEWEST_STATES
from kernels.propagation.evolution import SHARE_SIZE
from kernels.propagation.layout import sector_size
from kernels.propagation.splitting import Stepping
from kernels.support.arrays import Array
from kernels.support.monitor import Monitor
from kernels.support.statistics import REPLICAS, Estimate, Moments
from kernels.symmetry import Symmetries
from sweep.jobs.batches import largest_batch, sample_ranges
from sweep.jobs.job import Job, Kernel, Method, Sampling, Supply, Task
from sweep.jobs.keys import derived_seed, part_number
from sweep.jobs.outcome import Arrays, Cost, Outcome
from sweep.solvers.base import Assignment, Point, warning
from sweep.solvers.closed.sectors import Settings, record_bytes, reweighting, sector_batches
from sweep.solvers.closed.storage import FROM_COMPACT_STATES, choose_storage
from sweep.solvers.costs import evolution_cost, stepping_for

DEFAULT_ERROR = 3e-4
MOST_SAMPLES = 1000  # by default, where they go on to that error
_MOST_FOR_MU_BAR = 64  # the same, unless μ̄ = 0 takes more
_SAMPLE_NOISE = 0.4  # times 2^(−N/2): a bound on one sample's standard deviation
_STRICTNESS = 2.5  # the spin's J comes from a spline's derivative, and its errors do not spread over the sites
_COPIES = 4  # of each sample's record, while a task runs
_THREADED_SHARES = 4  # a state of so many shares gains from threads
_TOO_FEW = warning(
    f"with dephasing the correlator's errors come from its spread, which needs {REPLICAS} samples to show"
)


class Total(NamedTuple):
    moments: Moments
    rounding: Array | None  # [source, …] what compact states have added to the variance
    gains: Mapping[int, float] | None = None  # on each sector's share, where some stand in for others


class Quantity(NamedTuple):
    """The `variant` of this method: what it takes to sample one kind of correlator."""

    share: Callable[[Task, Stepping, int, Monitor], Share]  # from a seed
    sum_sectors: Callable[[Job, Sequence[Arrays]], Array]
    modelled_noise: Callable[[Job, Total, int], Estimate]  # from a seed
    judged: Callable[[Job, Array], Array]  # the part of its errors that a target is for
    outcome: Callable[[Job, Correlator], Outcome]
    flow: Flow | None = None  # of a current's correlator, which takes two runs for a sample


def _quantity(job: Job) -> Quantity:
    return job.method.variant


@functools.lru_cache(maxsize=4096)
def relative_size(chain: Chain, flow: Flow | None) -> float:
    """How many times larger than the spin current's the energy current's correlator is at t = 0. It is at least 1."""
    if flow != ENERGY_FLOW:
        return 1.0
    return max(8 * mean_square(chain, flow) / chain.sites, 1)


def sampling_target(chain: Chain, flow: Flow | None) -> float:
    return DEFAULT_ERROR * relative_size(chain, flow)


def stepping_tolerance(job: Job, flow: Flow | None) -> float:
    """Each of two currents brings a factor J, and a stepping allows for only one."""
    if flow == SPIN_FLOW:
        return job.tolerance / _STRICTNESS / job.chain.speed
    if flow == ENERGY_FLOW:
        return job.tolerance / max(job.chain.speed, relative_size(job.chain, flow) / job.chain.speed)
    return job.tolerance


def _stepping_tolerance(job: Job) -> float:
    return stepping_tolerance(job, _quantity(job).flow)


def _stepping(job: Job) -> Stepping:
    return stepping_for(job.chain, job.settings.stop, _stepping_tolerance(job), horizon=job.time.horizon)


def _stepping_of_task(task: Task) -> Stepping:
    stepping = _stepping(task.job)
    if task.job.settings.compact and math.comb(task.job.chain.sites, task.sector) >= FEWEST_STATES:
        return stepping.compacted()
    return stepping


def _steps(job: Job) -> float:
    return _stepping(job).intervals + correlator_kicks(job.chain).rate * job.settings.stop


def times_of(job: Job) -> Array:
    return sampling_times(job.chain, _stepping(job))


def _spacing(job: Job) -> float:
    return _stepping(job).spacing


def runs_cost(chain: Chain, stepping: Stepping, sector: int, steps: float, runs: int) -> Cost:
    size = sector_size(chain.sites, sector)
    cost = evolution_cost(chain, stepping, size, steps, runs)
    records = runs * record_bytes(chain, stepping)
    return dataclasses.replace(
        cost,
        memory=cost.memory + _COPIES * records,
        can_use_threads=size >= _THREADED_SHARES * SHARE_SIZE,
        final_states=cost.final_states + records,
    )


def _cost(task: Task) -> Cost:
    """Its seconds are those at full precision, so that both storages cut their samples into the same batches."""
    job = task.job
    runs = len(task.samples) * (2 if _quantity(job).flow else 1)
    cost = runs_cost(job.chain, _stepping(job), task.sector, _steps(job), runs)
    if not job.settings.compact:
        return cost
    compact = runs_cost(job.chain, _stepping_of_task(task), task.sector, 0, runs)
    return dataclasses.replace(cost, memory=compact.memory, final_states=compact.final_states)


def _compute(task: Task, correlator: Correlator | None, monitor: Monitor) -> Arrays:
    seed = derived_seed(task.job, part_number(task))
    share = _quantity(task.job).share(task, _stepping_of_task(task), seed, monitor)
    if share.rounding is None:
        return {"correlator": share.values}
    return {"correlator": share.values, "rounding": share.rounding}


def _ranges(job: Job) -> Sequence[range]:
    chain = job.chain
    seconds = _cost(Task(job, range(1), sector=chain.sites // 2)).seconds
    size = record_bytes(chain, _stepping(job)) * len(Symmetries(chain).sectors())
    return sample_ranges(job.samples, largest_batch(seconds, size), smallest=REPLICAS if chain.dephasing else 1)


def _absorb(job: Job, total: Total | None, samples: range, results: Sequence[Arrays]) -> Total:
    moments = Moments.of_samples(samples, _quantity(job).sum_sectors(job, results))
    rounding = None
    if total is not None:
        moments = total.moments.merge(moments)
        rounding = total.rounding
    for part, factor, result in zip(job.method.parts(job), reweighting(job), results, strict=True):
        if "rounding" in result:
            added = np.zeros((job.contacts, *result["rounding"].shape))
            added[part.contact] = factor**2 * result["rounding"]
            rounding = added if rounding is None else rounding + added
    return Total(moments, rounding)


def typical_error(job: Job, errors: Array) -> float:
    """That which a target is for."""
    return float(np.sqrt(np.mean(_quantity(job).judged(job, errors) ** 2)))


def _has_converged(job: Job, total: Total) -> bool:
    if job.target_error is None or total.moments.count < REPLICAS:
        return False
    return typical_error(job, total.moments.error) < job.target_error


def _correlator(job: Job, total: Total) -> Correlator:
    if total.moments.count >= REPLICAS or job.chain.dephasing:
        estimate = total.moments.estimate()
    else:
        estimate = _quantity(job).modelled_noise(job, total, derived_seed(job, "noise"))
    return Correlator(times_of(job), estimate, even=not job.chain.dephasing)


def notes_of(total: Total) -> tuple[str, ...]:
    return () if total.rounding is None else (FROM_COMPACT_STATES,)


def finish(job: Job, total: Total) -> Outcome:
    return dataclasses.replace(_quantity(job).outcome(job, job.correlator(total)), notes=notes_of(total))


KEYED = ("horizon", "tolerance", "seed")
KERNEL = Kernel(_cost, _compute)
SAMPLING = Sampling(ranges=_ranges, batches=sector_batches, absorb=_absorb, has_converged=_has_converged)
SUPPLY = Supply(_correlator, _spacing)


def noise_bound(chain: Chain) -> float:
    """On one sample's standard deviation, from all sectors."""
    return _SAMPLE_NOISE * 2 ** (-chain.sites / 2)


def default_samples(chain: Chain) -> int:
    """As many as bring the error down to DEFAULT_ERROR. A magnetized chain has fewer states to average over."""
    unmagnetized = _SAMPLE_NOISE**2 / 2**chain.sites / DEFAULT_ERROR**2
    needed = unmagnetized * (1 + chain.mu_bar**2) ** chain.sites * (4 * chain.susceptibility) ** 2
    return math.ceil(max(unmagnetized, min(needed, _MOST_FOR_MU_BAR)))


def assign(point: Point, method: Method, samples: int | None, storage: str, contacts: int) -> Assignment:
    """The noise of dephasing is known only from the samples' spread. So by default it goes on to a target."""
    target_error = None
    notes = []
    if not point.chain.dephasing:
        samples = samples or default_samples(point.chain)
    elif samples is None:
        samples = MOST_SAMPLES
        target_error = sampling_target(point.chain, method.variant.flow)
    elif samples < REPLICAS:
        samples = max(samples, 2)
        notes.append(_TOO_FEW)
    stop = point.time.stop
    job = point.job(method, settings=Settings(stop), samples=samples, target_error=target_error, contacts=contacts)
    longest = job.at_horizon
    compact, cautions = choose_storage(
        storage, job.chain, _stepping(longest), _steps(longest), _stepping_tolerance(job)
    )
    return Assignment(dataclasses.replace(job, settings=Settings(stop, compact)), notes=(*notes, *cautions))
