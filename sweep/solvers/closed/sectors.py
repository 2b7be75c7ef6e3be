"""What the quantum correlators share: each is a sum over Sz sectors, on times of its own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kernels.closed.correlator import polarized_share
from kernels.model.chain import Chain
from kernels.model.problem import Problem
from kernels.observables import CORRELATOR, Flow
from kernels.propagation.splitting import Stepping
from kernels.support.arrays import Array
from kernels.symmetry import Symmetries
from sweep.jobs.job import Batch, Job, Part, Task
from sweep.jobs.outcome import Arrays


@dataclass(frozen=True)
class Settings:
    """A correlator samples on a grid of its own, so of the sweep's times only the last is in its keys."""

    stop: float
    compact: bool = False  # its large sectors take two bytes for an amplitude


def record_bytes(chain: Chain, stepping: Stepping) -> int:
    """The size of one sample's result in one sector."""
    return 8 * (stepping.intervals + 1) * chain.sites


def source_site(task: Task) -> int:
    return task.job.chain.contacts[task.contact]


def flow_of(job: Job) -> Flow:
    """That of a current's correlator."""
    return job.method.variant.flow


def symmetries_of(job: Job) -> Symmetries:
    if job.method.parts is spin_parts:
        return Symmetries(job.chain)
    return Symmetries.of_flow(job.chain, flow_of(job))


def sector_batches(job: Job) -> list[Batch]:
    """One set of tasks serves every μ̄."""
    chain = symmetries_of(job).for_any_mu_bar.chain
    shared = job if chain == job.chain else replace(job, problem=Problem(chain))
    parts = job.method.parts(job)
    return [tuple(Task(shared, samples, *part) for part in parts) for samples in job.sample_ranges()]


def reweighting(job: Job) -> list[float]:
    """For each part, the factor on its task's result at this job's μ̄."""
    symmetries = symmetries_of(job)
    return [symmetries.reweighting(part.sector) for part in job.method.parts(job)]


def weighted(job: Job, results: Sequence[Arrays], name: str) -> Array:
    """[part, …]: this array of each result, at this job's μ̄."""
    return np.array([factor * result[name] for factor, result in zip(reweighting(job), results, strict=True)])


def spin_parts(job: Job) -> Sequence[Part]:
    sectors = Symmetries(job.chain).sectors()
    return [Part(sector, contact) for contact in range(job.contacts) for sector in sectors]


def sum_of_spins(job: Job, results: Sequence[Arrays]) -> Array:
    """The correlator […, time, source, column], from the results of `spin_parts`."""
    by_source = np.split(weighted(job, results, "correlator"), job.contacts)
    total = np.stack([sectors.sum(axis=0) for sectors in by_source], axis=-2)
    total[..., Symmetries(job.chain).columns[CORRELATOR]] += polarized_share(job.chain)
    return total


def current_parts(job: Job) -> Sequence[Part]:
    return [Part(sector) for sector in symmetries_of(job).sectors()]


def sum_of_currents(job: Job, results: Sequence[Arrays]) -> Array:
    """The current correlator […, time], from the results of `current_parts`."""
    return weighted(job, results, "correlator").sum(axis=0)
