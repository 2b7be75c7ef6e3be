"""A rough, linear model of how a little more spin on one site spreads: free fermions, dephased by the Ising terms.

It serves only the control variate, where a poor model costs precision but cannot bias a result.
Its state is X = Re ρ + Im ρ of the fermions' matrix ρ_ab, for the pairs of sites that are close to each other.
"""

import functools
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from kernels.model.chain import Chain
from kernels.model.problem import Problem
from kernels.model.terms import EXCHANGE, ISING, NEXT_ISING
from kernels.support.arrays import Array

_REACH = 3  # sites, over which ρ_ab is kept
_ESCAPE = 0.5  # times J: the damping at that distance, without which the cut would reflect
# Chosen for the least variance on rings at Δ = 0.5 to 8. The rate saturates, because some hops cost nothing at any Δ.
_LARGEST_SCATTERING = 1.35  # times J
_HALF_SCATTERING = 1.7  # the (Δ/J)² at which it is half of that


class Model(NamedTuple):
    """Its matrices act on rows: dX/dt = X @ generator."""

    generator: Array  # [entry, entry]
    spins: Array  # [site, entry]: X of a unit of spin on that site
    readings: Array  # [entry, column]: the state's columns


class Step(NamedTuple):
    """What becomes of X over an interval, and of spin that is added in its middle."""

    of_state: Array  # [entry, entry]
    of_spins: Array  # [site, entry]


def _mean_exchange(chain: Chain) -> float:
    return float(np.abs(chain.strengths(EXCHANGE)).mean())


def _scattering(chain: Chain) -> float:
    """The rate at which the neighbours' random Ising fields dephase a hop."""
    next_ising = chain.coupling(NEXT_ISING)
    squared = np.mean((chain.strengths(ISING) - next_ising) ** 2) + next_ising**2
    exchange = _mean_exchange(chain)
    if not squared:
        return 0.0
    return float(_LARGEST_SCATTERING * exchange * squared / (squared + _HALF_SCATTERING * exchange**2))


def _distances(chain: Chain) -> Array:
    """[site, site]."""
    site = np.arange(chain.sites)
    distances = np.abs(site[:, None] - site)
    return np.minimum(distances, chain.sites - distances) if chain.periodic else distances


def _damping(problem: Problem) -> Array:
    """Of each ρ_ab: [site, site]."""
    chain = problem.chain
    gammas = np.zeros(chain.sites)
    for bath in problem.baths:
        gammas[bath.site] += bath.gamma
    distances = _distances(chain)
    dephasing = (chain.dephasing + _scattering(chain)) * (distances > 0)
    escape = _ESCAPE * _mean_exchange(chain) * (distances == _REACH)
    return gammas[:, None] + gammas + dephasing + escape


@functools.lru_cache(maxsize=16)
def spreading_model(problem: Problem) -> Model:
    """dρ/dt = −i[h, ρ] − damping ρ, which is dX/dt = [Xᵀ, h] − damping X."""
    chain = problem.chain
    sites = chain.sites
    exchange = chain.strengths(EXCHANGE)
    left = np.arange(chain.bonds)
    right = (left + 1) % sites
    hopping = np.diag(chain.field_profile).astype(float)
    hopping[left, right] = hopping[right, left] = exchange / 2

    entry = np.arange(sites**2).reshape(sites, sites)
    identity = scipy.sparse.identity(sites)
    commutator = scipy.sparse.csr_array(scipy.sparse.kron(identity, hopping) - scipy.sparse.kron(hopping, identity))
    kept = entry[_distances(chain) <= _REACH]
    transposed = entry.T.ravel()[kept]
    generator = commutator[transposed][:, kept].toarray() - np.diag(_damping(problem).ravel()[kept])

    def picks(entries: Array) -> Array:
        return 1.0 * (kept[:, None] == entries)

    spins = picks(entry.diagonal())
    currents = exchange * (picks(entry[left, right]) - picks(entry[right, left])) / 2
    return Model(generator, spins.T, np.hstack([spins, currents]))


@functools.lru_cache(maxsize=64)
def spreading_step(problem: Problem, duration: float) -> Step:
    model = spreading_model(problem)
    half = scipy.linalg.expm(model.generator * duration / 2)
    return Step(half @ half, model.spins @ half)
