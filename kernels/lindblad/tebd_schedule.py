"""How TEBD approaches a steady state: from which starts, in which steps, at which χ, and for how long."""

import math
from typing import NamedTuple

import numpy as np

from kernels.lindblad.limit import is_calibrated
from kernels.model.problem import Problem
from kernels.model.terms import ISING, NEXT_ISING
from kernels.mps.state import full_chi
from kernels.propagation.splitting import frequency
from kernels.support.arrays import Array

FIRST_CHI = 16
RELAXATION_SHARE = 0.2  # of the target, that a run aims to leave to relaxation
RELAXED_PROFILE = 0.05  # of |μ|: a spin with more than this left to relax has not settled

# A phase is the step times the frequency.
_SPLITTING = 3e-3  # an envelope of the current's relative error…
_AT_PHASE = 4.5  # …at this phase
_SPLITTING_SHARE = 0.1  # of the target
_WIDEST_PHASE = 3.5
_SHORTER_STEP = 0.7  # where modes may be slow: the splitting then competes with their small rates

_MOST_BLOCKS = 2000  # measurements at one χ
_FEWEST_BLOCKS = 16
_SHORTEST_RUN = 40  # in time, besides that to cross the chain and to reach the baths
_LONGEST_RUN = 10  # times the shortest, besides the time to diffuse
_MOST_SCATTERING = 1.3  # a bond's resistance from Δ and Δ′, in the first guess at the profile

# Without fields and within these limits, the slowest mode is that of diffusion between the baths.
_WEAKEST_PLAIN_GAMMA = 0.04
_STRONGEST_PLAIN_GAMMA = 4.0
_PLAIN_DELTA = 2.0
_PLAIN_MU = 0.3  # for |Δ| > 1, where strong driving builds domains


class Schedule(NamedTuple):
    """Time passes in blocks of a few steps, with a measurement after each."""

    starts: Array  # [run, site]: ⟨Sz⟩ of independent spins
    dimensions: list[int]  # the χ of each stage
    step: float
    steps: int  # in a block
    fewest_blocks: int  # at one χ
    most_blocks: int
    splitting_error: float  # relative

    @property
    def block(self) -> float:
        return self.steps * self.step


def bond_dimensions(sites: int, largest: int) -> list[int]:
    """Up to `largest`, or to where nothing is truncated. A state that is truncated needs two, to compare."""
    last = min(largest, full_chi(sites))
    doublings = max(round(math.log2(last / FIRST_CHI)), 1)
    return [max(last >> halvings, 1) for halvings in range(doublings, -1, -1)]


def may_hide_slow_modes(problem: Problem) -> bool:
    """Whether a detuned spin, a domain or a poor contact could relax more slowly than the current suggests."""
    if not is_calibrated(problem):
        return True
    chain = problem.chain
    has_fields = bool(chain.detunings.any())
    has_poor_contacts = not _WEAKEST_PLAIN_GAMMA <= problem.gamma <= _STRONGEST_PLAIN_GAMMA
    largest_plain_delta = _PLAIN_DELTA if abs(problem.mu) <= _PLAIN_MU else 1
    binding = abs(chain.coupling(ISING)) + 2 * abs(chain.coupling(NEXT_ISING))  # of a spin to a domain
    has_domains = binding > largest_plain_delta
    return has_fields or has_poor_contacts or has_domains


def _linear_profile(problem: Problem) -> Array:
    """That of diffusion with a rough D, in series with the contacts."""
    chain = problem.chain
    gamma = problem.gamma
    scattering = min(chain.coupling(ISING) ** 4 / 2 + chain.coupling(NEXT_ISING) ** 2, _MOST_SCATTERING)
    resistance = chain.bonds * (2 * chain.dephasing + scattering)
    drop = problem.mu * resistance / (resistance + 1 / gamma + 4 * gamma)
    return drop * np.linspace(0.5, -0.5, chain.sites)


def opposite_starts(problem: Problem) -> Array:
    """[run, site]: the whole chain in equilibrium with one bath, and with the other."""
    return np.outer([bath.mu / 2 for bath in problem.baths], np.ones(problem.chain.sites))


def _phase(target: float) -> float:
    return float(min(_WIDEST_PHASE, _AT_PHASE * (_SPLITTING_SHARE * target / _SPLITTING) ** (1 / 4)))


def usual_splitting_error(target: float) -> float:
    """The current's relative error at the longest step, unless a mode is slow."""
    return _SPLITTING * (_phase(target) / _AT_PHASE) ** 4


def longest_step(problem: Problem, target: float) -> float:
    """The step whose error is a small share of `target`, unless a mode is slow."""
    return _phase(target) / frequency(problem.chain, problem.baths)


def schedule(problem: Problem, largest: int, target: float) -> Schedule:
    """The plan for a current with the relative error `target`, at a χ of at most `largest`."""
    sites = problem.chain.sites
    step = longest_step(problem, target)
    if may_hide_slow_modes(problem):
        starts = opposite_starts(problem)
        step *= _SHORTER_STEP
    else:
        starts = _linear_profile(problem)[None]

    weakest = min(bath.gamma for bath in problem.baths)
    shortest = _SHORTEST_RUN + sites / 2 + 2 / max(weakest, _WEAKEST_PLAIN_GAMMA)
    longest = _LONGEST_RUN * shortest + sites**2 * (1 + 2 * problem.chain.dephasing)
    longest *= len(starts) ** 2  # two starts have further to go, and the slowest mode of all to wait for
    steps = max(math.ceil(shortest / _FEWEST_BLOCKS / step), math.ceil(longest / _MOST_BLOCKS / step))
    return Schedule(
        starts=starts,
        dimensions=bond_dimensions(sites, largest),
        step=step,
        steps=steps,
        fewest_blocks=_FEWEST_BLOCKS,
        most_blocks=math.ceil(longest / (steps * step)),
        splitting_error=usual_splitting_error(target),
    )
