"""What the quantum correlators share: each is a sum over Sz sectors, on times of its own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kernels.closed.correlator import polarized_share
from kernels.model.chain import Chain
from kernels.observables import CORRELATOR
from kernels.propagation.splitting import Stepping
from kernels.support.arrays import Array
from kernels.symmetry import Symmetries
from sweep.jobs.job import Job, Part, Task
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


def spin_parts(job: Job) -> Sequence[Part]:
    sectors = Symmetries(job.chain).sectors()
    return [Part(sector, contact) for contact in range(job.contacts) for sector in sectors]


def sum_of_spins(job: Job, results: Sequence[Arrays]) -> Array:
    """The correlator […, time, source, column], from the results of `spin_parts`."""
    by_source = np.split(np.array([result["correlator"] for result in results]), job.contacts)
    total = np.stack([sectors.sum(axis=0) for sectors in by_source], axis=-2)
    total[..., Symmetries(job.chain).columns[CORRELATOR]] += polarized_share(job.chain)
    return total


def current_parts(job: Job) -> Sequence[Part]:
    return [Part(sector) for sector in Symmetries(job.chain, has_source=False).sectors()]


def sum_of_currents(job: Job, results: Sequence[Arrays]) -> Array:
    """The current correlator […, time], from the results of `current_parts`."""
    return np.sum([result["correlator"] for result in results], axis=0)
