"""The Lindblad equation of an open chain in the basis of Pauli strings, where it is real."""

import collections
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from kernels.model.problem import Problem
from kernels.model.terms import SPIN, Unsupported
from kernels.support.arrays import Array

PAULIS = np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])
"""1, Z, X, Y. No term changes whether a string has an even or an odd number of the last two."""

_PAIRS = np.array([np.kron(first, second) for first in PAULIS for second in PAULIS])


def _generator(hamiltonian: Array, jumps: list[tuple[float, Array]]) -> Array:
    """On two sites: [to, from]. Each jump is its rate and its matrix."""
    change = -1j * (hamiltonian @ _PAIRS - _PAIRS @ hamiltonian)
    for rate, jump in jumps:
        loss = jump.conj().T @ jump / 2
        change += rate * (jump @ _PAIRS @ jump.conj().T - loss @ _PAIRS - _PAIRS @ loss)
    return np.einsum("aij,bji->ab", _PAIRS, change).real / 4


def _on_bond(matrix: Array, site: int, bond: int) -> Array:
    """One site's matrix, on the two sites of a bond."""
    return np.kron(matrix, np.eye(2)) if site == bond else np.kron(np.eye(2), matrix)


def bond_generators(problem: Problem, weight: float = 1.0) -> Array:
    """The equation's part on each bond: [bond, to, from]. X, Y and Z count `weight` times.

    A site's own terms are shared among its bonds.
    """
    chain = problem.chain
    on_bonds = [operator for operator in chain.operators if operator != SPIN]
    if chain.periodic or any(operator.offsets != (0, 1) for operator in on_bonds):
        raise Unsupported("gates on Pauli strings join only the nearest neighbours of an open chain")
    fields = chain.field_profile - chain.field_profile.mean()
    jumps_on = collections.defaultdict(list)
    for jump in problem.jumps:
        jumps_on[jump.site].append(jump)

    generators = []
    for bond in range(chain.bonds):
        hamiltonian = np.zeros((4, 4), complex)
        for operator in on_bonds:
            hamiltonian += chain.strengths(operator)[bond] * operator.matrix
        jumps = []
        for site in (bond, bond + 1):
            share = 1 if site in (0, chain.sites - 1) else 0.5
            hamiltonian += share * fields[site] * _on_bond(SPIN.matrix, site, bond)
            jumps += [(share * jump.rate, _on_bond(jump.matrix, site, bond)) for jump in jumps_on[site]]
        generators.append(_generator(hamiltonian, jumps))
    on_one_site = np.array([1, weight, weight, weight])
    weights = np.kron(on_one_site, on_one_site)
    return np.array(generators) * weights[:, None] / weights


def layers_of(generators: Array, weights: Sequence[float], duration: float) -> list[tuple[Array, range]]:
    """A product formula's layers, each as its gates and the bonds that they are for. The odd bonds come first."""
    gates = {weight: _gates(generators, weight * duration) for weight in set(weights)}
    layers = []
    for index, weight in enumerate(weights):
        first_bond = 1 - index % 2
        layers.append((gates[weight], range(first_bond, len(generators), 2)))
    return layers


def _gates(generators: Array, duration: float) -> Array:
    """[direction, bond, to, from]. The second direction is the mirrored chain's."""
    gates = scipy.linalg.expm(duration * generators)
    by_site = gates[::-1].reshape(-1, 4, 4, 4, 4)
    mirrored = np.einsum("bijkl->bjilk", by_site).reshape(gates.shape)
    return np.array([gates, mirrored])
