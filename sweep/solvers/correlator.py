"""The closed chain's correlator, from its three sources."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kernels.chain import Chain
from kernels.closed import typicality
from kernels.closed.correlator import Correlator, diffusive_correlator, diffusive_spacing, modelled_noise
from kernels.closed.diagonalization import exact_sector_correlator
from kernels.propagation.layout import MAX_SITES, sector_size
from kernels.propagation.splitting import Stepping
from kernels.support.monitor import Monitor
from kernels.support.statistics import REPLICAS, Estimate, Moments
from kernels.symmetry import Symmetries
from sweep.jobs.batches import largest_batch, sample_ranges
from sweep.jobs.job import Arrays, CorrelatorJob, Cost
from sweep.solvers.base import TOO_LONG, Assignment, check_steps, evolution_cost, skip, stepping_for
from sweep.spec import Spec

EXACT_BY_DEFAULT, EXACT_AT_MOST = 12, 16  # sites
DEFAULT_ERROR = 3e-4


@dataclass(frozen=True, kw_only=True)
class QuantumCorrelator(CorrelatorJob):
    """A sum over Sz sectors."""

    tolerance: float

    def stepping(self) -> Stepping:
        return stepping_for(self.chain, self.stop, self.tolerance)

    def spacing(self) -> float:
        return self.stepping().spacing

    def sectors(self) -> Sequence[int]:
        return Symmetries(self.chain).sectors()

    def record_bytes(self) -> int:
        return 8 * (self.stepping().intervals + 1) * self.chain.sites

    def sum_sectors(self, results: Sequence[Arrays]) -> np.ndarray:
        return np.sum([result["correlator"] for result in results], axis=0) + typicality.polarized_share(self.chain)


@dataclass(frozen=True, kw_only=True)
class Typicality(QuantumCorrelator):
    kind = "correlator"

    seed: int

    def cost(self, samples: int, sector: int) -> Cost:
        stepping, size = self.stepping(), sector_size(self.chain.sites, sector)
        cost = evolution_cost(self.chain, stepping, size, stepping.intervals, samples)
        memory = cost.memory + 4 * samples * self.record_bytes()
        return dataclasses.replace(cost, memory=memory, can_use_threads=size >= 4 * typicality.SHARE_SIZE)

    def sample_ranges(self) -> Sequence[range]:
        seconds = self.cost(1, self.chain.sites // 2).seconds
        return sample_ranges(self.samples, largest_batch(seconds, self.record_bytes() * len(self.sectors())))

    def compute(self, samples: range, sector: int, correlator: Correlator | None, monitor: Monitor) -> Arrays:
        seed = self.derived_seed(self.seed, sector)
        return {"correlator": typicality.sector_correlator(self.chain, sector, self.stepping(), seed, samples, monitor)}

    def absorb(self, total: Moments | None, samples: range, results: Sequence[Arrays]) -> Moments:
        moments = Moments.of_samples(samples, self.sum_sectors(results))
        return moments if total is None else total.merge(moments)

    def correlator(self, total: Moments) -> Correlator:
        if total.count >= REPLICAS:
            estimate = total.estimate()
        else:
            estimate = modelled_noise(self.chain, total.mean, total.count, self.derived_seed(self.seed, "noise"))
        return Correlator(self.stepping().times, estimate, even=True)


@dataclass(frozen=True, kw_only=True)
class Diagonalization(QuantumCorrelator):
    kind = "exact correlator"

    def stepping(self) -> Stepping:
        # Samples are cheap here, so make the interpolation as good as exact.
        return stepping_for(self.chain, self.stop, min(self.tolerance, 1e-8))

    def cost(self, samples: int, sector: int) -> Cost:
        states, sites = math.comb(self.chain.sites, sector), self.chain.sites
        operations = states**2 * (states * (2 * sites + 12) + 4 * sites * self.stepping().intervals)
        return Cost(0.01 + operations / 4e10, 48 * states**2 + 2 * self.record_bytes())

    def compute(self, samples: range, sector: int, correlator: Correlator | None, monitor: Monitor) -> Arrays:
        return {"correlator": exact_sector_correlator(self.chain, sector, self.stepping().times, monitor)}

    def absorb(self, total: None, samples: range, results: Sequence[Arrays]) -> np.ndarray:
        return self.sum_sectors(results)

    def correlator(self, total: np.ndarray) -> Correlator:
        return Correlator(self.stepping().times, Estimate.exact(total), even=True)


@dataclass(frozen=True, kw_only=True)
class PerfectDiffusion(CorrelatorJob):
    """A closed form, so it has no tasks."""

    kind = "diffusive correlator"

    constant: float
    tolerance: float

    @property
    def is_quantum(self) -> bool:
        return False

    def spacing(self) -> float:
        return diffusive_spacing(self.constant, self.tolerance)

    def sample_ranges(self) -> Sequence[range]:
        return ()

    def correlator(self, total: None) -> Correlator:
        return diffusive_correlator(self.chain, self.constant, self.stop, self.tolerance)


def default_samples(sites: int) -> int:
    """One sample's standard deviation is at most about 0.4 · 2^(−N/2)."""
    return math.ceil(0.4**2 / 2**sites / DEFAULT_ERROR**2)


def assign(spec: Spec, chain: Chain) -> Assignment:
    table, time, tolerance = spec.correlator, spec.time, spec.tolerance
    if table.D is not None:
        job = PerfectDiffusion(chain=chain, time=time, stop=time.stop, tolerance=tolerance, constant=table.D)
        check_steps(time.stop / job.spacing(), job.kind, chain)
        return Assignment(job)
    if table.source == "exact" or (table.source == "auto" and chain.sites <= EXACT_BY_DEFAULT):
        if chain.sites > EXACT_AT_MOST:
            return skip(f"the exact correlator is limited to N ≤ {EXACT_AT_MOST}; use the source typicality")
        return Assignment(Diagonalization(chain=chain, time=time, stop=time.stop, tolerance=tolerance))
    if chain.sites > MAX_SITES:
        return TOO_LONG
    samples = table.samples or default_samples(chain.sites)
    return Assignment(
        Typicality(chain=chain, time=time, stop=time.stop, tolerance=tolerance, seed=spec.seed, samples=samples)
    )
