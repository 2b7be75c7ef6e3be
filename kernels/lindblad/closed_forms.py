"""Steady states of open chains that are known at any N. Each returns ⟨Sz⟩ on the sites, then the bond currents."""

import itertools
import math

import numpy as np
from scipy.special import logsumexp

from kernels.chain import Chain
from kernels.support.arrays import Array


def free_chain(chain: Chain, gamma: float, mu: float) -> Array:
    """Δ = Δ′ = 0 without fields: resistances in series, one for each bath and each bond."""
    resistances = np.full(chain.bonds, 2.0 * chain.dephasing)
    resistances[[0, -1]] += 2 * gamma
    current = mu / (1 / gamma + resistances.sum())
    profile = mu / 2 - current * np.cumsum([1 / (2 * gamma), *resistances])
    return np.concatenate([(profile - profile[::-1]) / 2, np.full(chain.bonds, current)])


def _log_squares(delta: float, count: int) -> tuple[Array, Array]:
    """Of cos rλ and sin rλ / sin λ, with Δ = cos λ. Both follow x_{r+1} = 2Δ x_r − x_{r−1}."""
    growth = abs(delta) + math.sqrt(delta**2 - 1) if abs(delta) > 1 else 1.0
    scaled = [np.array([1.0, 0.0]), np.array([delta, 1.0]) / growth]
    while len(scaled) < count:
        scaled.append((2 * delta * scaled[-1] - scaled[-2] / growth) / growth)
    with np.errstate(divide="ignore"):
        cosines, sines = 2 * (np.log(np.abs(scaled)).T + math.log(growth) * np.arange(count))
    return cosines, sines


def fully_driven_chain(chain: Chain, gamma: float, mu: float) -> Array:
    """|μ| = 1 on a clean chain, from the transfer matrix of Prosen, arXiv:1106.2978.

    Its entries are positive, and overflow for |Δ| > 1, so all is done in logarithms.
    """
    (c, b) = _log_squares(chain.delta, chain.sites // 2 + 1)
    coupling = 4 * gamma
    with np.errstate(divide="ignore"):
        mixing = 2 * np.log(abs(1 - chain.delta**2 + coupling**2 / 4))
    diagonal = np.logaddexp(c, 2 * math.log(coupling / 2) + b)
    upper = b[1:] - math.log(4)
    lower = np.logaddexp(2 * math.log(coupling) + c, b + mixing)[:-1]

    def powers(forward: Array, backward: Array) -> Array:
        """The first row of Tⁿ for n = 0 … N, or with the off-diagonals exchanged its first column."""
        rows = np.full((chain.sites + 1, len(diagonal)), -np.inf)
        rows[0, 0] = 0
        for before, row in itertools.pairwise(rows):
            row[:] = before + diagonal
            row[1:] = np.logaddexp(row[1:], before[:-1] + forward)
            row[:-1] = np.logaddexp(row[:-1], before[1:] + backward)
        return rows

    left = powers(upper, lower)
    right = powers(lower, upper)[-2::-1]
    shorter, whole = left[-2:, 0]
    up = np.exp(logsumexp(left[:-1, :-1] + upper + right[:, 1:], axis=1) - whole)
    down = np.exp(logsumexp(left[:-1, 1:] + lower + right[:, :-1], axis=1) - whole)
    return mu * np.concatenate([(up - down) / 2, np.full(chain.bonds, gamma * math.exp(shorter - whole))])


def diffusing_chain(chain: Chain, gamma: float, mu: float, constant: float) -> Array:
    """Perfect diffusion between the baths, on either boundary: the limit of Volterra's equation."""
    length = chain.baths.second
    site = np.arange(chain.sites)
    current = mu / (chain.paths / gamma + length / constant)
    profile = current / constant * (abs(site - length) - length / 2)
    return np.concatenate([profile, np.where(site < length, current, -current)[: chain.bonds]])
