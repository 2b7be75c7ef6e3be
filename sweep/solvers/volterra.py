"""The prediction without sampling noise, to first order in μ. One job serves every μ."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from kernels.closed.correlator import Correlator
from kernels.prediction.convolution import Memory, cell_count
from kernels.prediction.volterra import volterra_curves
from kernels.support.monitor import Monitor
from kernels.support.statistics import REPLICAS, Estimate, root_mean_square
from sweep.jobs.job import Arrays, CorrelatorJob, Cost, Job, Outcome
from sweep.solvers.base import LINEAR_MU, Assignment, Point, check_steps, curves_bytes, time_points, warning

_STRONG_GAMMA = 0.3
_SHORT_CHAIN = 12
_LEAST_DELTA, _MOST_DELTA = 1.2, 2  # by the maps in docs/solvers.md
_MOST_DELTA2, _MOST_DETUNING, _STRONG_DEPHASING = 0.25, 0.1, 1  # the same


@dataclass(frozen=True, kw_only=True)
class Volterra(Job):
    kind = "volterra"

    source: CorrelatorJob
    gamma: float
    tolerance: float

    def correlator_job(self) -> CorrelatorJob:
        return self.source

    def at_full_precision(self) -> Self:
        source = self.source.at_full_precision()
        return self if source is self.source else replace(self, source=source)

    def cells(self) -> int:
        return cell_count(self.time.stop, self.source.spacing(), self.gamma, self.tolerance)

    def memories(self, correlator: Correlator | None) -> list[Memory]:
        assert correlator is not None
        return Memory.of(self.chain, correlator, self.time.stop, self.cells())

    def cost(self, samples: int, sector: int) -> Cost:
        check_steps(self.cells())
        size = self.source.sources * curves_bytes(self.chain, self.cells() + time_points(self.time))
        return Cost(0.02 + 1e-6 * size, 6 * REPLICAS * size)

    def compute(self, samples: range, sector: int, correlator: Correlator | None, monitor: Monitor) -> Arrays:
        times = self.time.values()
        curves = []
        for memory in self.memories(correlator):
            monitor.check()
            curves.append(volterra_curves(memory, self.gamma, times))
        return {"curves": curves[0], "fluctuations": np.array(curves)[1:] - curves[0]}

    def finish(self, total: Arrays) -> Outcome:
        if not total["fluctuations"].size:
            return super().finish(total)
        return Outcome(Estimate(total["curves"], root_mean_square(total["fluctuations"]), total["fluctuations"], 0))


def cautions(point: Point, source: CorrelatorJob) -> tuple[str, ...]:
    """Where a prediction from the closed chain's correlator is known to miss the Lindblad equation."""
    chain = point.chain
    quantum = source.is_quantum
    coherent = quantum and chain.dephasing < _STRONG_DEPHASING
    known_failures = {
        f"strong driving (|μ| > {LINEAR_MU})": abs(point.mu) > LINEAR_MU,
        f"strong coupling (γ > {_STRONG_GAMMA})": point.gamma > _STRONG_GAMMA,
        "ballistic transport (|Δ| < 1)": coherent and abs(chain.delta) < 1,
        f"nearly isotropic chains (1 ≤ |Δ| < {_LEAST_DELTA})": coherent and 1 <= abs(chain.delta) < _LEAST_DELTA,
        f"strong anisotropy (|Δ| > {_MOST_DELTA})": quantum and abs(chain.delta) > _MOST_DELTA,
        f"next-nearest neighbours (|Δ′| > {_MOST_DELTA2})": quantum and abs(chain.delta2) > _MOST_DELTA2,
        f"fields that differ by over {_MOST_DETUNING} on a bond": quantum
        and abs(chain.detunings).max() > _MOST_DETUNING,
        "open chains, whose edge spins relax slowly": coherent and not chain.periodic,
        f"short chains (N ≤ {_SHORT_CHAIN})": coherent and chain.sites <= _SHORT_CHAIN,
    }
    unreliable = [
        warning(f"the prediction is unreliable for {case}") for case, holds in known_failures.items() if holds
    ]
    return (*point.correlator.notes, *unreliable)


def assign(point: Point) -> Assignment:
    spec = point.spec
    source = point.correlator.job
    if not isinstance(source, CorrelatorJob):
        return point.correlator
    job = Volterra(chain=source.chain, time=spec.time, source=source, gamma=point.gamma, tolerance=spec.tolerance)
    return Assignment(job, point.mu, cautions(point, source))
