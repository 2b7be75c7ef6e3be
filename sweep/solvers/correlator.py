"""The closed chain's correlator, from its three sources."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from kernels.chain import Chain
from kernels.closed import typicality
from kernels.closed.correlator import (
    Correlator,
    diffusive_correlator,
    diffusive_spacing,
    polarized_share,
    sampling_times,
)
from kernels.closed.diagonalization import exact_sector_correlator
from kernels.closed.noise import modelled_noise
from kernels.lindblad.master_equation import dephased_sector_correlator
from kernels.propagation.compact import FEWEST_STATES
from kernels.propagation.evolution import SHARE_SIZE
from kernels.propagation.layout import MAX_SITES, sector_size
from kernels.propagation.splitting import Stepping
from kernels.support.arrays import Array
from kernels.support.monitor import Monitor
from kernels.support.statistics import REPLICAS, Estimate, Moments
from kernels.symmetry import Symmetries
from sweep.jobs.batches import largest_batch, sample_ranges
from sweep.jobs.job import Arrays, CorrelatorJob, Cost, Outcome
from sweep.solvers.base import (
    TOO_LONG,
    Assignment,
    check_steps,
    evolution_cost,
    integration_cost,
    skip,
    stepping_for,
    warning,
)
from sweep.solvers.storage import FROM_COMPACT_STATES, choose_storage
from sweep.spec import Spec

EXACT_BY_DEFAULT, EXACT_AT_MOST, DEPHASED_AT_MOST = 12, 16, 14  # sites
DEFAULT_ERROR = 3e-4
MOST_DEPHASED_SAMPLES = 1000  # by default
NO_LIMIT = skip("a finite chain's correlator has no steady limit. Give time.stop a number, or use the diffusive source")


@dataclass(frozen=True, kw_only=True)
class QuantumCorrelator(CorrelatorJob):
    """A sum over Sz sectors."""

    tolerance: float

    def stepping(self) -> Stepping:
        return stepping_for(self.chain, self.stop, self.tolerance)

    def spacing(self) -> float:
        return self.stepping().spacing

    def times(self) -> Array:
        return sampling_times(self.chain, self.stepping())

    def sectors(self) -> Sequence[int]:
        return [sign * sector for sign in (1, -1)[: self.sources] for sector in Symmetries(self.chain).sectors()]

    def record_bytes(self) -> int:
        return 8 * (self.stepping().intervals + 1) * self.chain.sites

    def sum_sectors(self, results: Sequence[Arrays]) -> Array:
        """[…, time, source, column]."""
        by_source = np.split(np.array([result["correlator"] for result in results]), self.sources)
        total = np.stack([sectors.sum(axis=0) for sectors in by_source], axis=-2)
        total[..., : self.chain.sites] += polarized_share(self.chain)
        return total


class Sampled(NamedTuple):
    moments: Moments
    rounding: Array | None  # [source, …] what compact states have added to the variance


@dataclass(frozen=True, kw_only=True)
class Typicality(QuantumCorrelator):
    kind = "correlator"
    strictness: ClassVar[float] = 1  # of its stepping, over the tolerance

    seed: int
    compact: bool = False

    def at_full_precision(self) -> Self:
        return dataclasses.replace(self, compact=False) if self.compact else self

    def stepping(self) -> Stepping:
        return stepping_for(self.chain, self.stop, self.tolerance / self.strictness)

    def stepping_in(self, sector: int) -> Stepping:
        is_compact = self.compact and math.comb(self.chain.sites, abs(sector)) >= FEWEST_STATES
        return self.stepping().compacted() if is_compact else self.stepping()

    def steps(self) -> float:
        return self.stepping().intervals + typicality.correlator_kicks(self.chain).rate * self.stop

    def cost(self, samples: int, sector: int) -> Cost:
        """Its seconds are those at full precision, so that both storages cut their samples into the same batches."""
        size = sector_size(self.chain.sites, abs(sector))
        cost = evolution_cost(self.chain, self.stepping(), size, self.steps(), samples)
        memory = evolution_cost(self.chain, self.stepping_in(sector), size, 0).memory
        memory += 4 * samples * self.record_bytes()
        return dataclasses.replace(cost, memory=memory, can_use_threads=size >= 4 * SHARE_SIZE)

    def sample_ranges(self) -> Sequence[range]:
        seconds = self.cost(1, self.chain.sites // 2).seconds
        sectors = Symmetries(self.chain).sectors()
        largest = largest_batch(seconds, self.record_bytes() * len(sectors))
        return sample_ranges(self.samples, largest, REPLICAS if self.chain.dephasing else 1)

    def share(self, samples: range, sector: int, monitor: Monitor) -> typicality.Share:
        seed = self.derived_seed(self.seed, sector)
        source = self.chain.baths[sector < 0]
        stepping = self.stepping_in(sector)
        return typicality.sector_correlator(self.chain, abs(sector), stepping, seed, samples, monitor, source)

    def compute(self, samples: range, sector: int, correlator: Correlator | None, monitor: Monitor) -> Arrays:
        values, rounding = self.share(samples, sector, monitor)
        return {"correlator": values} | ({} if rounding is None else {"rounding": rounding})

    def absorb(self, total: Sampled | None, samples: range, results: Sequence[Arrays]) -> Sampled:
        moments = Moments.of_samples(samples, self.sum_sectors(results))
        rounding = total.rounding if total else None
        for sector, result in zip(self.sectors(), results, strict=True):
            if "rounding" in result:
                added = np.multiply.outer(np.arange(self.sources) == (sector < 0), result["rounding"])
                rounding = added if rounding is None else rounding + added
        return Sampled(total.moments.merge(moments) if total else moments, rounding)

    def has_converged(self, total: Sampled) -> bool:
        if self.target_error is None or total.moments.count < REPLICAS:
            return False
        return bool(np.sqrt(np.mean(total.moments.error[:, 0, : self.chain.sites] ** 2)) < self.target_error)

    def modelled_noise(self, total: Sampled, seed: int) -> Estimate:
        return modelled_noise(self.chain, total.moments.mean, total.moments.count, seed, total.rounding)

    def correlator(self, total: Sampled) -> Correlator:
        if total.moments.count >= REPLICAS or self.chain.dephasing:
            estimate = total.moments.estimate()
        else:
            estimate = self.modelled_noise(total, self.derived_seed(self.seed, "noise"))
        return Correlator(self.times(), estimate, even=not self.chain.dephasing)

    def finish(self, total: Sampled) -> Outcome:  # type: ignore[override]
        return dataclasses.replace(super().finish(total), notes=(FROM_COMPACT_STATES,) * (total.rounding is not None))


@dataclass(frozen=True, kw_only=True)
class Diagonalization(QuantumCorrelator):
    kind = "exact correlator"

    def stepping(self) -> Stepping:
        # Samples are cheap here, so make the interpolation as good as exact.
        return stepping_for(self.chain, self.stop, min(self.tolerance, 1e-8))

    def cost(self, samples: int, sector: int) -> Cost:
        states = math.comb(self.chain.sites, abs(sector))
        sites = self.chain.sites
        operations = states**2 * (states * (2 * sites + 12) + 4 * sites * self.stepping().intervals)
        return Cost(0.01 + operations / 4e10, 48 * states**2 + 2 * self.record_bytes())

    def compute(self, samples: range, sector: int, correlator: Correlator | None, monitor: Monitor) -> Arrays:
        source = self.chain.baths[sector < 0]
        return {"correlator": exact_sector_correlator(self.chain, abs(sector), self.times(), monitor, source)}

    def absorb(self, total: None, samples: range, results: Sequence[Arrays]) -> Array:
        return self.sum_sectors(results)

    def correlator(self, total: Array) -> Correlator:
        return Correlator(self.times(), Estimate.exact(total), even=not self.chain.dephasing)


@dataclass(frozen=True, kw_only=True)
class DephasedExactly(Diagonalization):
    """With dephasing there is no H to diagonalize, so the master equation evolves the operator."""

    def cost(self, samples: int, sector: int) -> Cost:
        entries = math.comb(self.chain.sites, abs(sector)) ** 2
        cost = integration_cost(self.chain, 0.0, self.stop, self.tolerance, entries, self.chain.sites)
        return Cost(cost.seconds, cost.memory + 4 * self.record_bytes())

    def compute(self, samples: range, sector: int, correlator: Correlator | None, monitor: Monitor) -> Arrays:
        source = self.chain.baths[sector < 0]
        values = dephased_sector_correlator(self.chain, abs(sector), self.times(), self.tolerance, monitor, source)
        return {"correlator": values}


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

    def finish(self, total: None) -> Outcome:
        if self.time.is_steady:
            return Outcome(Estimate.exact(np.full((1, 1, self.chain.sites), 0.25 / self.chain.sites)))
        return super().finish(total)


def default_samples(sites: int) -> int:
    """One sample's standard deviation is at most about 0.4 · 2^(−N/2)."""
    return math.ceil(0.4**2 / 2**sites / DEFAULT_ERROR**2)


def _sampling(chain: Chain, asked: int | None) -> tuple[dict[str, Any], tuple[str, ...]]:
    """A job's samples and target, and any warning. The noise of dephasing is known only from the samples' spread."""
    if not chain.dephasing:
        return {"samples": asked or default_samples(chain.sites)}, ()
    if asked is None:
        return {"samples": MOST_DEPHASED_SAMPLES, "target_error": DEFAULT_ERROR}, ()
    few = warning(
        f"with dephasing the correlator's errors come from its spread, which needs {REPLICAS} samples to show"
    )
    return {"samples": max(asked, 2)}, (few,) * (asked < REPLICAS)


def _perfect_diffusion(spec: Spec, chain: Chain, constant: float) -> Assignment:
    stop = spec.time.stop
    chain = Chain(chain.sites, chain.delta, chain.periodic)
    if spec.time.is_steady:  # the slowest mode between the baths is below the tolerance for the last quarter
        stop = math.ceil(4 / 3 * math.log(1 / spec.tolerance) * (chain.baths.second + 1) ** 2 / np.pi**2 / constant)
    job = PerfectDiffusion(chain=chain, time=spec.time, stop=stop, tolerance=spec.tolerance, constant=constant)
    if not spec.time.is_steady:
        check_steps(stop / job.spacing())
    return Assignment(job)


class Sources(NamedTuple):
    """The jobs that can give one kind of correlator."""

    sampled: type[Typicality]
    diagonalized: type[Diagonalization]
    dephased: type[Diagonalization]

    def assign(
        self, spec: Spec, chain: Chain, source: str, samples: int | None, storage: str, sources: int = 1
    ) -> Assignment:
        common: dict[str, Any] = {"time": spec.time, "stop": spec.time.stop, "tolerance": spec.tolerance}
        if chain.sites > MAX_SITES:  # for either source
            return TOO_LONG
        if source == "exact" or (source == "auto" and chain.sites <= EXACT_BY_DEFAULT):
            exact, largest = (
                (self.dephased, DEPHASED_AT_MOST) if chain.dephasing else (self.diagonalized, EXACT_AT_MOST)
            )
            if chain.sites > largest:
                case = " with dephasing" * bool(chain.dephasing)
                return skip(f"the exact correlator{case} is limited to N ≤ {largest}; use the source typicality")
            return Assignment(exact(chain=chain, sources=sources, **common))
        sampling, notes = _sampling(chain, samples)
        job = self.sampled(chain=chain, sources=sources, seed=spec.seed, **sampling, **common)
        compact, cautions = choose_storage(storage, chain, job.stepping(), job.steps(), job.tolerance / job.strictness)
        return Assignment(dataclasses.replace(job, compact=compact), notes=notes + cautions)


def assign(spec: Spec, chain: Chain) -> Assignment:
    table = spec.correlator
    if table.D is not None:
        return _perfect_diffusion(spec, chain, table.D)
    if spec.time.is_steady:
        return NO_LIMIT
    sources = Symmetries(chain).sources if spec.runs(("prediction", "volterra"), chain.sites) else 1
    return Sources(Typicality, Diagonalization, DephasedExactly).assign(
        spec, chain, table.source, table.samples, table.storage, sources
    )
