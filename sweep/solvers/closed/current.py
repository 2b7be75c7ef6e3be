"""The solvers `current_correlator` and `energy_current_correlator`: C(t) = ⟨J(t) J⟩ / N, with J a total current."""

import dataclasses
from collections.abc import Sequence
from typing import Annotated, NamedTuple

from pydantic import PlainValidator

from kernels.closed.correlator import Correlator
from kernels.closed.current import sector_current_correlator
from kernels.closed.diagonalization import exact_sector_current_correlator
from kernels.closed.long_chain import long_current_correlator
from kernels.closed.noise import modelled_current_noise
from kernels.closed.typicality import Share
from kernels.lindblad.master_equation import dephased_sector_current_correlator
from kernels.observables import ENERGY_FLOW, SPIN_FLOW, Flow
from kernels.propagation.splitting import Stepping
from kernels.support.arrays import Array
from kernels.support.monitor import Monitor
from kernels.support.statistics import Estimate
from sweep.jobs.job import Job, Kernel, Method, Sampling, Supply, Task
from sweep.jobs.outcome import Arrays, Outcome
from sweep.solvers.base import Assignment, Point, skip
from sweep.solvers.closed import exact, long_chains, spins, thermal, typicality
from sweep.solvers.closed.outcomes import flow_outcome
from sweep.solvers.closed.sectors import current_parts, flow_of, sector_batches, sum_of_currents, weighted
from sweep.solvers.closed.sources import STORAGES, SourceOptions, Sources


class Options(SourceOptions):
    storage: Annotated[str | None, PlainValidator(STORAGES)] = None  # as the correlator's


class EnergyOptions(Options):
    """The same keys, set apart."""


def _share(task: Task, stepping: Stepping, seed: int, monitor: Monitor) -> Share:
    job = task.job
    return sector_current_correlator(job.chain, task.sector, stepping, seed, task.samples, monitor, flow_of(job))


def _modelled_noise(job: Job, total: typicality.Total, seed: int) -> Estimate:
    moments = total.moments
    rounding = None if total.rounding is None else total.rounding[0]  # it has one source
    times = typicality.times_of(job)
    return modelled_current_noise(
        job.chain, times, moments.mean, moments.count, seed, rounding, flow_of(job), total.gains
    )


def _at_all_times(job: Job, errors: Array) -> Array:
    return errors


def _sampled_outcome(job: Job, correlator: Correlator) -> Outcome:
    return flow_outcome(job, flow_of(job), correlator)


class _Exact(NamedTuple):
    values: Array
    drude: Array | None  # the least and the most; entries from version 1.2 do not have it


def _diagonalize(task: Task, correlator: Correlator | None, monitor: Monitor) -> Arrays:
    job = task.job
    values, drude = exact_sector_current_correlator(job.chain, task.sector, exact.times_of(job), monitor, flow_of(job))
    return {"correlator": values, "drude": drude}


def _integrate(task: Task, correlator: Correlator | None, monitor: Monitor) -> Arrays:
    job = task.job
    times = exact.times_of(job)
    values = dephased_sector_current_correlator(job.chain, task.sector, times, job.tolerance, monitor, flow_of(job))
    return {"correlator": values}


def _absorb_exact(job: Job, total: None, samples: range, results: Sequence[Arrays]) -> _Exact:
    drude = None
    if all("drude" in result for result in results):
        drude = weighted(job, results, "drude").sum(axis=0)
    return _Exact(sum_of_currents(job, results), drude)


def _exact_correlator(job: Job, total: _Exact) -> Correlator:
    return exact.correlator(job, total.values)


def _finish_exact(job: Job, total: _Exact) -> Outcome:
    return flow_outcome(job, flow_of(job), job.correlator(total), total.drude)


def _sources(flow: Flow, long: Method | None) -> Sources:
    name = flow.correlator.name.replace("_", " ")
    sampled = Method(
        kind=name,
        keyed=typicality.KEYED,
        kernel=typicality.KERNEL,
        sampling=typicality.SAMPLING,
        parts=current_parts,
        finish=typicality.finish,
        supply=typicality.SUPPLY,
        variant=typicality.Quantity(_share, sum_of_currents, _modelled_noise, _at_all_times, _sampled_outcome, flow),
    )
    diagonalized = dataclasses.replace(
        sampled,
        kind=f"exact {name}",
        keyed=exact.KEYED,
        kernel=Kernel(exact.current_cost, _diagonalize),
        sampling=Sampling(batches=sector_batches, absorb=_absorb_exact),
        finish=_finish_exact,
        supply=Supply(_exact_correlator, exact.spacing),
    )
    dephased = dataclasses.replace(diagonalized, kernel=Kernel(exact.master_equation_cost, _integrate))
    return Sources(sampled, diagonalized, dephased, long, *thermal.methods_for(name, flow))


def _long_outcome(job: Job, correlator: Correlator) -> Outcome:
    return flow_outcome(job, SPIN_FLOW, correlator)


def _on_the_chain(job: Job, results: Sequence[Arrays]) -> Array:
    """It is already a mean over the sites, so folding leaves it as it is."""
    (result,) = results
    return result["correlator"]


_LONG = long_chains.method_for(
    long_chains.Quantity(
        "current_correlator", long_current_correlator, _on_the_chain, _long_outcome, largest=1 / 8, infinite_revision=1
    )
)
_OF_SPIN = _sources(SPIN_FLOW, _LONG)
_OF_ENERGY = _sources(ENERGY_FLOW, long=None)


def assign(point: Point) -> Assignment:
    options = point.options(Options)
    storage = options.storage or point.options(spins.Options).storage
    return _OF_SPIN.assign(point, options, storage)


def assign_energy(point: Point) -> Assignment:
    options = point.options(EnergyOptions)
    return _OF_ENERGY.assign(point, options, options.storage or "auto")


def assign_steady(point: Point) -> Assignment:
    return skip("the current correlator is a function of time. Give time.stop a number")
