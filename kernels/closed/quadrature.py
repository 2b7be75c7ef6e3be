"""A sum over Sz sectors, from a few of them.

Within the sector of magnetization m, a correlator is often a smooth function of m. A polynomial through the sectors
at hand then stands in for the others. Any degree from m² on keeps the sum rule and t = 0 exact.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.ndimage import uniform_filter1d

from kernels.model.chain import Chain
from kernels.model.terms import ISING
from kernels.support.arrays import Array
from kernels.support.statistics import REPLICAS, Estimate
from kernels.symmetry import Symmetries

_CHEAP = 0.09  # of all the work: the smallest sectors, which come first
_GAUSS_NODE = 0.74  # standard deviations of m: the inner node of the four-point rule
_CENTRAL_WEIGHT = 0.1  # of the largest, from which a magnetized chain needs a sector near m = 0
_LEAST_WEIGHT = 3e-3  # of the largest, for a sector to be fitted; that is 3.4 standard deviations
_SPARE = 2  # sectors on each side beyond the polynomial's coefficients, whose residuals show how well it holds
_MOST_POWERS = 6  # on each side
_SAFETY = 3  # residuals come mostly from small sectors, but the miss from large ones; see `benchmarks/few_sectors.py`
_ALTERNATING = 3  # times more where even and odd sectors may differ, because that does not fade towards the centre
_WINDOW = 9  # sampling times, over which an oscillating miss has its envelope


def may_alternate(chain: Chain) -> bool:
    """Whether spin may fly round a ring. The fermions are then periodic or antiperiodic, by their number's parity."""
    return chain.periodic and bool(np.abs(chain.strengths(ISING)).min() < chain.speed)


class Rule(NamedTuple):
    """Factors on the sectors' shares of the correlator. They are 0 for those that are not at hand."""

    gains: Array  # [sector]
    probes: Array  # [probe, sector]: each gives a pattern of what the rule may miss
    noisiness: float = 0.0  # the miss that sampling noise alone would feign, in standard errors of the sum


@dataclass(frozen=True)
class Sectors:
    """Those of one correlator, in the order of `Symmetries.sectors`."""

    chain: Chain
    ups: Array
    magnetizations: Array
    weights: Array  # their probabilities
    states: Array  # their sizes, to which work is proportional, and the noise's variance inversely
    is_even: bool  # in m; each sector then stands for its twin too

    @classmethod
    def of(cls, symmetries: Symmetries) -> "Sectors":
        sites = symmetries.chain.sites
        ups = symmetries.sectors()
        return cls(
            chain=symmetries.chain,
            ups=np.array(ups),
            magnetizations=np.array(ups) - sites / 2,
            weights=np.array([symmetries.sector_weight(up) for up in ups]),
            states=np.array([math.comb(sites, up) for up in ups], float),
            is_even=symmetries.twin_image is not None,
        )

    def _nearest(self, magnetization: float) -> int:
        place = -abs(magnetization) if self.is_even else magnetization
        return int(np.abs(self.magnetizations - place).argmin())

    def _first(self) -> Array:
        """[sector] whether it is cheap, or next to an inner node of Gauss's rule."""
        by_size = np.argsort(self.states, kind="stable")
        is_first = np.zeros(len(self.ups), bool)
        is_first[by_size] = np.cumsum(self.states[by_size]) <= _CHEAP * self.states.sum()
        mean = self.chain.sites * self.chain.mu_bar / 2
        spread = math.sqrt(self.chain.sites * self.chain.susceptibility)
        for node in (mean - _GAUSS_NODE * spread, mean + _GAUSS_NODE * spread):
            is_first[self._nearest(node)] = True
        central = self._nearest(math.copysign(_GAUSS_NODE * spread, mean))  # a correlator may bend sharply at m = 0
        is_first[central] |= self.weights[central] > _CENTRAL_WEIGHT * self.weights.max()
        return is_first

    def stages(self) -> list[list[int]]:
        """The sectors to add in turn, by their numbers of spins up. Each fills the widest gap that has weight."""
        is_taken = self._first()
        stages = [self.ups[is_taken].tolist()]
        while not is_taken.all():
            gaps = np.abs(self.ups[:, None] - self.ups[is_taken]).min(axis=1)
            worth = self.weights * gaps**2 / self.states
            is_best = ~is_taken & (worth >= (1 - 1e-9) * worth.max())
            cheapest = np.where(is_best, self.states, np.inf).argmin()
            is_taken[cheapest] = True
            stages.append([int(self.ups[cheapest])])
        return stages

    def rule(self, known: Collection[int]) -> Rule | None:
        """That from the sectors with these numbers of spins up. None if they are too few to judge it by."""
        is_known = np.isin(self.ups, list(known))
        missing = np.where(is_known, 0, self.weights)
        if not missing.any():
            return Rule(np.ones(len(self.ups)), np.zeros((0, len(self.ups))))
        is_fitted = is_known & (self.weights >= _LEAST_WEIGHT * self.weights.max())
        sides = 1 if self.is_even else 2
        count = min(int(is_fitted.sum()) - sides * _SPARE, sides * _MOST_POWERS)
        parabola = sides + 1  # coefficients up to m², which a lower degree must still have
        if count - sides < parabola:
            return None

        variable = self.magnetizations**2 if self.is_even else self.magnetizations
        fitted = variable[is_fitted]
        basis = np.polynomial.chebyshev.chebvander((2 * (variable - fitted.min()) / np.ptp(fitted)) - 1, count - 1)
        precision = np.sqrt(self.states[is_fitted])
        design = precision[:, None] * basis[is_fitted]

        def stand_ins(powers: int) -> Array:
            """[fitted sector] the weight that each takes over, in a least-squares fit with so many coefficients."""
            return missing @ basis[:, :powers] @ np.linalg.pinv(design[:, :powers]) * precision

        taken_over = stand_ins(count)
        from_degree = [taken_over - stand_ins(count - sides)]
        if count - 2 * sides >= parabola + sides:  # two high degrees can agree by chance
            from_degree.append(taken_over - stand_ins(count - 2 * sides))
        # The residuals are in units of the noise. Times the noise that the fit brings in, they show what it misses.
        residuals = scipy.linalg.null_space(design.T).T * precision
        noise = math.sqrt(np.sum((taken_over / precision) ** 2) + np.sum(missing**2 / self.states))
        safety = _SAFETY * (_ALTERNATING if may_alternate(self.chain) else 1)
        from_residuals = safety * noise / math.sqrt(len(residuals)) * residuals

        gains = is_known.astype(float)
        gains[is_fitted] += taken_over / self.weights[is_fitted]
        probes = np.zeros((len(from_degree) + len(residuals), len(self.ups)))
        probes[:, is_fitted] = np.vstack([from_degree, from_residuals]) / self.weights[is_fitted]
        noises = self.weights / np.sqrt(self.states)
        return Rule(gains, probes, float(np.linalg.norm(probes * noises) / np.linalg.norm(gains * noises)))


def largest_miss(patterns: Array) -> Array:
    """What a rule may miss, from its patterns[probe, time, …]: [time, …]."""
    squared = np.sum(patterns**2, axis=0)
    envelope = np.sqrt(uniform_filter1d(squared, _WINDOW, axis=0, mode="mirror").clip(0))
    envelope[0] = 0  # t = 0 is exact
    return envelope


def is_within(tolerance: float, patterns: Array, from_noise: Array) -> bool:
    """Whether the miss is, less what noise explains. Taking off more than the tolerance could hide a bias."""
    excused = np.minimum(from_noise, tolerance)
    return bool(np.all(largest_miss(patterns) <= np.hypot(tolerance, excused)))


def with_miss(estimate: Estimate, patterns: Array) -> Estimate:
    """The estimate with errors that cover the miss. Its fluctuations get the patterns, which keep the sum rule."""
    assert estimate.fluctuations is not None
    signs = np.resize(scipy.linalg.hadamard(REPLICAS)[1:], (len(patterns), REPLICAS))
    fluctuations = estimate.fluctuations + np.tensordot(signs, patterns, axes=(0, 0))
    return Estimate(estimate.mean, np.hypot(estimate.error, largest_miss(patterns)), fluctuations, estimate.samples)
