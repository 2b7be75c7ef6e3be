"""The signs that a sampled steady state has not relaxed, and how far each may still move it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kernels.columns import Columns
from kernels.lindblad.limit import is_calibrated, largest_values
from kernels.model.images import conserves_mirror
from kernels.model.problem import Problem
from kernels.observables import ENERGY, bond_directions
from kernels.support.arrays import Array
from kernels.support.statistics import Estimate, root_mean_square
from sweep.solvers.steady import memory

_SIGNIFICANT = 4.0  # standard errors, for the largest of all sites and bonds
_FEW_SAMPLES = 4  # over their number: how much more a spread from few samples must allow
_RELAXATION_TIMES = 4  # that a run must last
_DRIFT_LEFT = 1 / 3
"""Of the change between the two means, in a run of at least that length."""
_HOPELESS = 0.5  # the share of a mode that would be left after the longest run


class Leftover(NamedTuple):
    size: Array  # in the state's columns
    matters: bool
    longer_helps: bool


def _beyond_noise(values: Array, noise: Array) -> Array:
    return np.sqrt((values**2 - noise**2).clip(0))


@dataclass(frozen=True)
class Evidence:
    """What one level's runs have shown, in the state's columns."""

    problem: Problem  # with the μ at which the samples ran: 0 for `response`, whose result is per unit μ
    driven: Problem  # with the μ of the result
    columns: Columns
    tolerance: float
    duration: float
    levels_left: int
    late: Estimate  # the mean over the second half
    change: Estimate  # that less the mean over the quarter before
    polarized: list[Estimate]  # the late means from the other starts; a partial result may lack them

    def _is_hopeless(self, share_left: float) -> bool:
        """Whether a mode that has kept this share of its start outlasts the longest run too."""
        return min(share_left, 1) ** (2**self.levels_left) > _HOPELESS

    def _filling_time(self) -> float:
        """L² / π²D, with the D of the profile and the current. It is 0 while the current is lost in noise."""
        chain = self.problem.chain
        first, second = chain.contacts
        assert self.late.fluctuations is not None
        if not self.driven.bias:
            return 0.0
        per_unit_mu = np.vstack([self.late.mean, self.late.fluctuations]) / self.driven.bias
        directions = bond_directions(chain)
        current, *noises = per_unit_mu[:, self.columns.current] @ directions / np.count_nonzero(directions)
        if current <= _SIGNIFICANT * root_mean_square(np.array(noises)):
            return 0.0
        profile = per_unit_mu[0, self.columns.magnetization]
        drop = max(profile[first] - profile[second], 0)
        return float(chain.far_site * drop / np.pi**2 / current)

    def drift(self) -> Leftover:
        """The state still moves, or the run is too short to fill the chain."""
        noise = self.change.error
        allowed = _SIGNIFICANT * noise * (1 + _FEW_SAMPLES / self.late.samples)
        sizes = np.abs(self.late.mean)
        of_state = sizes[: self.columns.current.stop].max()
        allowed += self.tolerance * np.maximum(sizes, of_state)
        is_too_short = _RELAXATION_TIMES * self._filling_time() > self.duration
        size = _beyond_noise(self.change.mean, noise)
        if is_too_short or (abs(self.change.mean) > allowed).any():
            return Leftover(size, matters=True, longer_helps=True)
        return Leftover(size * _DRIFT_LEFT, matters=False, longer_helps=False)

    def memory(self) -> list[Leftover]:
        if not self.polarized:
            return [Leftover(largest_values(self.driven, self.columns.extras), matters=True, longer_helps=True)]
        return [self._memory_of(polarized) for polarized in self.polarized]

    def _memory_of(self, polarized: Estimate) -> Leftover:
        """The other start ends elsewhere. It lies 1/2 from each spin's limit, and the true one up to |μ|/2."""
        problem = self.problem
        spins = self.columns.magnetization
        scale = self.driven.spread if is_calibrated(problem) else min(2 * self.driven.spread, 1)
        gap = polarized.mean
        noise = polarized.error
        if problem.spread:
            gap = gap - self.late.mean
            noise = np.hypot(noise, self.late.error)
        if conserves_mirror(problem):  # only one of the two arcs was polarized
            gap = 2 * gap
            noise = 2 * noise
        shows = (abs(gap) > _SIGNIFICANT * noise + self.tolerance) & (scale * abs(gap) > self.late.error)
        slow_energy = ENERGY in self.columns and shows[self.columns.span(ENERGY)].any()
        if not (shows[spins].any() or slow_energy):
            chance = (2 if is_calibrated(problem) else 3) * noise  # without symmetries, more columns are independent
            return Leftover(scale * _beyond_noise(gap, chance), matters=False, longer_helps=False)
        is_hopeless = self._is_hopeless(2 * abs(gap[spins]).max())
        return Leftover(scale * np.hypot(gap, noise), matters=True, longer_helps=not is_hopeless)

    def mirror(self) -> Leftover:
        """The chain has not yet forgotten what its weakly broken mirror would conserve."""
        spins = self.columns.magnetization
        share_left = math.exp(-memory.mirror_rate(self.problem) * self.duration / 2)
        size = share_left * memory.mirror_shift(self.problem, self.late.mean, self.columns.extras)
        matters = bool(size[spins].max() > self.late.error[spins].max())
        return Leftover(size, matters, longer_helps=matters and not self._is_hopeless(share_left))

    def leftovers(self) -> list[Leftover]:
        return [self.drift(), *self.memory(), self.mirror()]
