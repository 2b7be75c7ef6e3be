"""The total current's correlator. Its jobs are those of the density's, with one source and one column."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from kernels.chain import Chain
from kernels.closed.correlator import Correlator
from kernels.closed.current import sector_current_correlator
from kernels.closed.diagonalization import exact_sector_current_correlator
from kernels.closed.noise import modelled_current_noise
from kernels.closed.typicality import Share
from kernels.lindblad.master_equation import dephased_sector_current_correlator
from kernels.support.arrays import Array
from kernels.support.monitor import Monitor
from kernels.support.statistics import Estimate
from kernels.symmetry import Symmetries
from sweep.jobs.job import Arrays, Cost, Outcome
from sweep.solvers.base import Assignment, skip
from sweep.solvers.correlator import DephasedExactly, Diagonalization, QuantumCorrelator, Sampled, Sources, Typicality
from sweep.spec import Spec


@dataclass(frozen=True, kw_only=True)
class _OfTheCurrent(QuantumCorrelator):
    def sectors(self) -> Sequence[int]:
        return Symmetries(self.chain, has_source=False).sectors()

    def sum_sectors(self, results: Sequence[Arrays]) -> Array:
        return np.sum([result["correlator"] for result in results], axis=0)[..., None, None]

    def limit(self, total: Any) -> Estimate | None:
        """The Drude weight, where it is known without a window of times."""
        chain = self.chain
        if chain.dephasing or not chain.periodic:  # J decays, or it is the rate of change of a bounded Σ r Sz_r
            return Estimate.exact(np.array(0.0))
        if chain.is_clean and chain.delta == 0:  # J is conserved, and each bond has ⟨j²⟩ = 1/8
            return Estimate.exact(np.array(1 / 8))
        return None

    def finish(self, total: Any) -> Outcome:
        return dataclasses.replace(super().finish(total), limit=self.limit(total))


@dataclass(frozen=True, kw_only=True)
class CurrentTypicality(_OfTheCurrent, Typicality):
    kind = "current correlator"
    strictness = 2.5  # J comes from a spline's derivative, and its errors do not spread over the sites

    def cost(self, samples: int, sector: int) -> Cost:
        return super().cost(2 * samples, sector)

    def share(self, samples: range, sector: int, monitor: Monitor) -> Share:
        seed = self.derived_seed(self.seed, sector)
        return sector_current_correlator(self.chain, sector, self.stepping_in(sector), seed, samples, monitor)

    def modelled_noise(self, total: Sampled, seed: int) -> Estimate:
        moments = total.moments
        rounding = None if total.rounding is None else total.rounding[0]
        estimate = modelled_current_noise(
            self.chain, self.times(), moments.mean[:, 0, 0], moments.count, seed, rounding
        )
        return estimate.rearranged(lambda values: values[..., None, None])


class _Diagonalized(NamedTuple):
    correlator: Array
    drude: Array | None  # the least and the most; entries from version 1.2 do not have it


@dataclass(frozen=True, kw_only=True)
class CurrentDiagonalization(_OfTheCurrent, Diagonalization):
    kind = "exact current correlator"

    def cost(self, samples: int, sector: int) -> Cost:
        cost = super().cost(samples, sector)
        return dataclasses.replace(cost, seconds=cost.seconds / 3)

    def compute(self, samples: range, sector: int, correlator: Correlator | None, monitor: Monitor) -> Arrays:
        values, drude = exact_sector_current_correlator(self.chain, sector, self.times(), monitor)
        return {"correlator": values, "drude": drude}

    def absorb(self, total: None, samples: range, results: Sequence[Arrays]) -> _Diagonalized:  # type: ignore[override]
        has_drude = all("drude" in result for result in results)
        drude = np.sum([result["drude"] for result in results], axis=0) if has_drude else None
        return _Diagonalized(self.sum_sectors(results), drude)

    def correlator(self, total: _Diagonalized) -> Correlator:  # type: ignore[override]
        return super().correlator(total.correlator)

    def limit(self, total: _Diagonalized) -> Estimate | None:
        known = super().limit(total)
        if known is not None or total.drude is None:
            return known
        least, most = total.drude
        return Estimate(most, most - least, None, 0)


@dataclass(frozen=True, kw_only=True)
class CurrentDephasedExactly(_OfTheCurrent, DephasedExactly):
    kind = "exact current correlator"

    def compute(self, samples: range, sector: int, correlator: Correlator | None, monitor: Monitor) -> Arrays:
        return {
            "correlator": dephased_sector_current_correlator(self.chain, sector, self.times(), self.tolerance, monitor)
        }


def assign(spec: Spec, chain: Chain) -> Assignment:
    if spec.time.is_steady:
        return skip("the current correlator is a function of time. Give time.stop a number")
    table = spec.current_correlator
    sources = Sources(CurrentTypicality, CurrentDiagonalization, CurrentDephasedExactly)
    return sources.assign(spec, chain, table.source, table.samples, table.storage or spec.correlator.storage)
