"""The solver `correlator`: the connected c_r(t) = ⟨Sz_r(t) Sz_B⟩, from each of its sources."""

import dataclasses
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import PlainValidator

from kernels.closed.correlator import Correlator
from kernels.closed.diagonalization import exact_sector_correlator
from kernels.closed.long_chain import folded, long_correlator
from kernels.closed.noise import modelled_noise
from kernels.closed.typicality import Share, sector_correlator
from kernels.lindblad.master_equation import dephased_sector_correlator
from kernels.observables import CORRELATOR
from kernels.propagation.splitting import Stepping
from kernels.support.arrays import Array
from kernels.support.monitor import Monitor
from kernels.support.statistics import Estimate
from kernels.symmetry import Symmetries
from sweep.jobs.job import Job, Kernel, Method, Sampling, Supply, Task
from sweep.jobs.outcome import Arrays
from sweep.schema.tables import positive
from sweep.schema.values import Choice
from sweep.solvers.base import Assignment, Point, skip
from sweep.solvers.closed import diffusive, exact, long_chains, thermal, typicality
from sweep.solvers.closed.outcomes import at_the_sweeps_times, finish_spins
from sweep.solvers.closed.sectors import sector_batches, source_site, spin_parts, sum_of_spins
from sweep.solvers.closed.sources import QUANTUM_SOURCES, SOURCE_ALIASES, STORAGES, SourceOptions, Sources


class Options(SourceOptions):
    source: Annotated[str, PlainValidator(Choice((*QUANTUM_SOURCES, "diffusive"), SOURCE_ALIASES))] = "auto"
    D: Annotated[float | None, positive("0.6")] = None
    storage: Annotated[str, PlainValidator(STORAGES)] = "auto"


def _share(task: Task, stepping: Stepping, seed: int, monitor: Monitor) -> Share:
    return sector_correlator(task.job.chain, task.sector, stepping, seed, task.samples, monitor, source_site(task))


def _modelled_noise(job: Job, total: typicality.Total, seed: int) -> Estimate:
    moments = total.moments
    times = typicality.times_of(job)
    return modelled_noise(job.chain, times, moments.mean, moments.count, seed, total.rounding, total.gains)


def _from_first_contact(job: Job, errors: Array) -> Array:
    return errors[:, 0, Symmetries(job.chain).columns[CORRELATOR]]


TYPICALITY = Method(
    kind="correlator",
    keyed=typicality.KEYED,
    kernel=typicality.KERNEL,
    sampling=typicality.SAMPLING,
    parts=spin_parts,
    finish=typicality.finish,
    supply=typicality.SUPPLY,
    variant=typicality.Quantity(_share, sum_of_spins, _modelled_noise, _from_first_contact, at_the_sweeps_times),
)


def _diagonalize(task: Task, correlator: Correlator | None, monitor: Monitor) -> Arrays:
    job = task.job
    values = exact_sector_correlator(job.chain, task.sector, exact.times_of(job), monitor, source_site(task))
    return {"correlator": values}


def _integrate(task: Task, correlator: Correlator | None, monitor: Monitor) -> Arrays:
    job = task.job
    times = exact.times_of(job)
    values = dephased_sector_correlator(job.chain, task.sector, times, job.tolerance, monitor, source_site(task))
    return {"correlator": values}


def _absorb_exact(job: Job, total: None, samples: range, results: Sequence[Arrays]) -> Array:
    return sum_of_spins(job, results)


DIAGONALIZATION = Method(
    kind="exact correlator",
    keyed=exact.KEYED,
    kernel=Kernel(exact.diagonalization_cost, _diagonalize),
    sampling=Sampling(batches=sector_batches, absorb=_absorb_exact),
    parts=spin_parts,
    finish=finish_spins,
    supply=Supply(exact.correlator, exact.spacing),
)
_DEPHASED = dataclasses.replace(DIAGONALIZATION, kernel=Kernel(exact.master_equation_cost, _integrate))


def _on_the_chain(job: Job, results: Sequence[Arrays]) -> Array:
    """[time, source, column]."""
    chain = job.chain
    by_source = [result["correlator"] for result in results]
    if chain.periodic:
        by_source = [
            folded(chain, result["correlator"], int(result["origin"]), site)
            for result, site in zip(results, chain.contacts, strict=False)
        ]
    return Symmetries(chain).mirror_average(np.stack(by_source, axis=1))


_LONG = long_chains.method_for(
    long_chains.Quantity("correlator", long_correlator, _on_the_chain, at_the_sweeps_times, largest=1 / 4)
)
_SOURCES = Sources(TYPICALITY, DIAGONALIZATION, _DEPHASED, _LONG, *thermal.methods_for("correlator", flow=None))


def assign(point: Point) -> Assignment:
    options = point.options(Options)
    if options.D is not None:
        return diffusive.assign(point, options.D)
    contacts = Symmetries(point.chain).sources if point.predicted_baths > 1 and not point.chain.beta else 1
    return _SOURCES.assign(point, options, options.storage, contacts)


def assign_steady(point: Point) -> Assignment:
    constant = point.options(Options).D
    if constant is not None:
        return diffusive.assign(point, constant)
    if point.options(Options).source in long_chains.LONG_SOURCES:
        return skip("this source follows the correlator in time. Give time.stop a number, or use the diffusive source")
    return skip("a finite chain's correlator has no steady limit. Give time.stop a number, or use the diffusive source")
