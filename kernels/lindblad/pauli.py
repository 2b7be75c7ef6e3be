"""The Lindblad equation of an open chain in the basis of Pauli strings, where it is real."""

import functools
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from kernels.chain import Chain
from kernels.support.arrays import Array

PAULIS = np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])
"""1, Z, X, Y. No term changes whether a string has an even or an odd number of the last two."""

_ONE = PAULIS[0]
_SZ = PAULIS[1] / 2
_SX = PAULIS[2] / 2
_SY = PAULIS[3] / 2
_PAIRS = np.array([np.kron(first, second) for first in PAULIS for second in PAULIS])


def _generator(hamiltonian: Array, jumps: list[tuple[float, Array]]) -> Array:
    """On two sites: [to, from]."""
    change = -1j * (hamiltonian @ _PAIRS - _PAIRS @ hamiltonian)
    for rate, jump in jumps:
        loss = jump.conj().T @ jump / 2
        change += rate * (jump @ _PAIRS @ jump.conj().T - loss @ _PAIRS - _PAIRS @ loss)
    return np.einsum("aij,bji->ab", _PAIRS, change).real / 4


def bond_generators(chain: Chain, gamma: float, mu: float, weight: float = 1.0) -> Array:
    """[bond, to, from]. A site's own terms are shared among its bonds, and X, Y and Z count `weight` times."""
    exchange = np.kron(_SX, _SX) + np.kron(_SY, _SY) + chain.delta * np.kron(_SZ, _SZ)
    fields = chain.field_profile - chain.field_profile.mean()
    generators = []
    for bond in range(chain.bonds):
        hamiltonian = exchange
        jumps = []
        for site, order, bias in ((bond, 1, mu), (bond + 1, -1, -mu)):
            x, y, z = (np.kron(*(spin, _ONE)[::order]) for spin in (_SX, _SY, _SZ))
            share = 1 if site in chain.baths else 0.5
            hamiltonian = hamiltonian + share * fields[site] * z
            jumps.append((share * chain.dephasing, z))
            if site in chain.baths:
                jumps += [(gamma * (1 + bias), x + 1j * y), (gamma * (1 - bias), x - 1j * y)]
        generators.append(_generator(hamiltonian, jumps))
    weights = np.kron(*[np.array([1, weight, weight, weight])] * 2)
    return np.array(generators) * weights[:, None] / weights


def layers_of(generators: Array, weights: Sequence[float], duration: float) -> list[tuple[Array, range]]:
    """A product formula's layers, each as its gates and the bonds that they are for."""
    gates = functools.cache(lambda weight: _gates(generators, weight * duration))
    return [(gates(weight), range(1 - index % 2, len(generators), 2)) for index, weight in enumerate(weights)]


def _gates(generators: Array, duration: float) -> Array:
    """[direction, bond, to, from]. The second direction is the mirrored chain's."""
    gates = scipy.linalg.expm(duration * generators)
    return np.array([gates, gates[::-1].reshape(-1, 4, 4, 4, 4).transpose(0, 2, 1, 4, 3).reshape(gates.shape)])
