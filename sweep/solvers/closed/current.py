"""The solver `current_correlator`: C(t) = ⟨J(t) J⟩ / N, with J the total current."""

import dataclasses
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import PlainValidator

from kernels.closed.correlator import Correlator
from kernels.closed.current import known_drude_weight, sector_current_correlator
from kernels.closed.diagonalization import exact_sector_current_correlator
from kernels.closed.long_chain import long_current_correlator
from kernels.closed.noise import modelled_current_noise
from kernels.closed.typicality import Share
from kernels.lindblad.master_equation import dephased_sector_current_correlator
from kernels.observables import CURRENT_CORRELATOR, CURRENT_CORRELATOR_LIMIT, columns_of
from kernels.propagation.splitting import Stepping
from kernels.support.arrays import Array
from kernels.support.monitor import Monitor
from kernels.support.statistics import Estimate
from sweep.jobs.job import Job, Kernel, Method, Sampling, Supply, Task
from sweep.jobs.outcome import Arrays, Cost, Outcome
from sweep.solvers.base import Assignment, Point, skip
from sweep.solvers.closed import exact, long_chains, spins, typicality
from sweep.solvers.closed.sectors import current_parts, sector_batches, sum_of_currents, weighted
from sweep.solvers.closed.sources import STORAGES, SourceOptions, Sources

_STRICTNESS = 2.5  # J comes from a spline's derivative, and its errors do not spread over the sites
_QUICKER = 3  # than the spins' diagonalization, which has an operator for each site


class Options(SourceOptions):
    storage: Annotated[str | None, PlainValidator(STORAGES)] = None  # as the correlator's


def _outcome(job: Job, correlator: Correlator, drude: Array | None = None, notes: tuple[str, ...] = ()) -> Outcome:
    """`drude` is the least and the most Drude weight that the spectrum allows. A closed form goes before it."""
    columns = columns_of(job.chain, (CURRENT_CORRELATOR,))
    estimate = correlator.at(job.time.values()).rearranged(lambda values: columns.join({CURRENT_CORRELATOR: values}))
    timeless = {}
    known = known_drude_weight(job.chain)
    if known is not None:
        timeless[CURRENT_CORRELATOR_LIMIT] = Estimate.exact(np.array(known))
    elif drude is not None:
        least, most = drude
        timeless[CURRENT_CORRELATOR_LIMIT] = Estimate(most, most - least, fluctuations=None, samples=0)
    return Outcome(columns, estimate, notes, timeless=timeless)


def _share(task: Task, stepping: Stepping, seed: int, monitor: Monitor) -> Share:
    return sector_current_correlator(task.job.chain, task.sector, stepping, seed, task.samples, monitor)


def _modelled_noise(job: Job, total: typicality.Total, seed: int) -> Estimate:
    moments = total.moments
    rounding = None if total.rounding is None else total.rounding[0]  # it has one source
    return modelled_current_noise(job.chain, typicality.times_of(job), moments.mean, moments.count, seed, rounding)


def _at_all_times(job: Job, errors: Array) -> Array:
    return errors


def _finish_sampled(job: Job, total: typicality.Total) -> Outcome:
    return _outcome(job, job.correlator(total), notes=typicality.notes_of(total))


_TYPICALITY = Method(
    kind="current correlator",
    keyed=typicality.KEYED,
    kernel=typicality.KERNEL,
    sampling=typicality.SAMPLING,
    parts=current_parts,
    finish=_finish_sampled,
    supply=typicality.SUPPLY,
    variant=typicality.Quantity(
        _share, sum_of_currents, _modelled_noise, _at_all_times, runs=2, strictness=_STRICTNESS, has_two_currents=True
    ),
)


class _Exact(NamedTuple):
    values: Array
    drude: Array | None  # the least and the most; entries from version 1.2 do not have it


def _diagonalization_cost(task: Task) -> Cost:
    cost = exact.diagonalization_cost(task)
    return dataclasses.replace(cost, seconds=cost.seconds / _QUICKER)


def _diagonalize(task: Task, correlator: Correlator | None, monitor: Monitor) -> Arrays:
    values, drude = exact_sector_current_correlator(task.job.chain, task.sector, exact.times_of(task.job), monitor)
    return {"correlator": values, "drude": drude}


def _integrate(task: Task, correlator: Correlator | None, monitor: Monitor) -> Arrays:
    job = task.job
    values = dephased_sector_current_correlator(job.chain, task.sector, exact.times_of(job), job.tolerance, monitor)
    return {"correlator": values}


def _absorb_exact(job: Job, total: None, samples: range, results: Sequence[Arrays]) -> _Exact:
    drude = None
    if all("drude" in result for result in results):
        drude = weighted(job, results, "drude").sum(axis=0)
    return _Exact(sum_of_currents(job, results), drude)


def _exact_correlator(job: Job, total: _Exact) -> Correlator:
    return exact.correlator(job, total.values)


def _finish_exact(job: Job, total: _Exact) -> Outcome:
    return _outcome(job, job.correlator(total), total.drude)


_DIAGONALIZATION = Method(
    kind="exact current correlator",
    keyed=exact.KEYED,
    kernel=Kernel(_diagonalization_cost, _diagonalize),
    sampling=Sampling(batches=sector_batches, absorb=_absorb_exact),
    parts=current_parts,
    finish=_finish_exact,
    supply=Supply(_exact_correlator, exact.spacing),
)
_DEPHASED = dataclasses.replace(_DIAGONALIZATION, kernel=Kernel(exact.master_equation_cost, _integrate))


def _on_the_chain(job: Job, results: Sequence[Arrays]) -> Array:
    """It is already a mean over the sites, so folding leaves it as it is."""
    (result,) = results
    return result["correlator"]


_LONG = long_chains.method_for(
    long_chains.Quantity(
        "current_correlator", long_current_correlator, _on_the_chain, _outcome, largest=1 / 8, infinite_revision=1
    )
)
_SOURCES = Sources(_TYPICALITY, _DIAGONALIZATION, _DEPHASED, _LONG)


def assign(point: Point) -> Assignment:
    options = point.options(Options)
    storage = options.storage or point.options(spins.Options).storage
    return _SOURCES.assign(point, options, storage)


def assign_steady(point: Point) -> Assignment:
    return skip("the current correlator is a function of time. Give time.stop a number")
