"""The Lindblad equation of an open chain in the basis of Pauli strings, where it is real, and its layers of gates."""

import collections
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from kernels.model.chain import Chain
from kernels.model.problem import Problem
from kernels.model.terms import NEXT_ISING, SPIN, Unsupported
from kernels.support.arrays import Array

PAULIS = np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])
"""1, Z, X, Y."""

_PAIRS = np.array([np.kron(first, second) for first in PAULIS for second in PAULIS])
_ROUNDING = 1e-12
_DIGITS = 14  # steps that agree to these digits share their gates
_STEEP = 3.5  # times the largest detuning: the field on the ends of the chains on which the errors were measured
_SWAP = np.eye(16).reshape(4, 4, 16).transpose(1, 0, 2).reshape(16, 16)


class Generators(NamedTuple):
    """The equation's parts on two sites each: [place, to, from]."""

    on_bonds: Array
    on_next: Array | None  # Δ′, on the sites r and r + 2


class Layer(NamedTuple):
    """Gates on some bonds that do not touch."""

    gates: Array  # [kind, to, from]: the distinct ones
    kinds: Array  # [bond]
    bonds: range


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


def has_steep_ends(chain: Chain) -> bool:
    """Whether an end's field lies far from the mean, as in a long tilt."""
    ends = chain.field_profile[[0, -1]] - chain.field_profile.mean()
    rounding = _ROUNDING * np.abs(chain.field_profile).max()
    return bool(np.abs(ends).max() > _STEEP * np.abs(chain.detunings).max() + rounding)


def _fields_by_layer(chain: Chain) -> Array:
    """[even or odd bonds, site]. Each layer has half of a field, but an end's lies in one layer alone.

    The splitting feels the steps within each layer's fields. So where that would be a large one, it is spread evenly
    along the chain.
    """
    fields = chain.field_profile - chain.field_profile.mean()
    last_sign = 1 if chain.sites % 2 == 0 else -1  # whether the last bond is even
    if has_steep_ends(chain):
        fields -= (fields[0] + fields[-1]) / 2
        surplus = np.linspace(fields[0], last_sign * fields[-1], chain.sites)
    else:
        surplus = np.zeros(chain.sites)
        surplus[[0, -1]] = fields[0], last_sign * fields[-1]
    return np.array([fields + surplus, fields - surplus]) / 2


def pauli_generators(problem: Problem, weight: float = 1.0) -> Generators:
    """X, Y and Z count `weight` times. A site's own terms are shared among its bonds."""
    chain = problem.chain
    on_bonds = [operator for operator in chain.operators if operator not in (SPIN, NEXT_ISING)]
    if chain.periodic or any(operator.offsets != (0, 1) for operator in on_bonds):
        raise Unsupported("gates on Pauli strings take only Δ′ and the nearest neighbours of an open chain")
    fields = _fields_by_layer(chain)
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
            hamiltonian += fields[bond % 2, site] * _on_bond(SPIN.matrix, site, bond)
            jumps += [(share * jump.rate, _on_bond(jump.matrix, site, bond)) for jump in jumps_on[site]]
        generators.append(_generator(hamiltonian, jumps))
    on_one_site = np.array([1, weight, weight, weight])
    weights = np.kron(on_one_site, on_one_site)
    weighting = weights[:, None] / weights
    on_next = None
    if NEXT_ISING in chain.operators:
        on_next = np.multiply.outer(chain.strengths(NEXT_ISING), _generator(NEXT_ISING.matrix, []) * weighting)
    return Generators(np.array(generators) * weighting, on_next)


def _distinct(matrices: Array) -> tuple[Array, Array]:
    """Each matrix once, and which of them stands at each place."""
    kinds: dict[bytes, int] = {}
    places = np.array([kinds.setdefault(matrix.tobytes(), len(kinds)) for matrix in matrices])
    return matrices[np.unique(places, return_index=True)[1]], places


def _gates(generators: Array, duration: float) -> Array:
    distinct, kinds = _distinct(generators)
    return scipy.linalg.expm(duration * distinct)[kinds]


def _layer(gates: Array, first_bond: int) -> Layer:
    return Layer(*_distinct(gates), range(first_bond, len(gates), 2))


def _with_next_neighbours(generators: Generators, before: float, after: float) -> list[Layer]:
    """The even bonds for the time `before`, Δ′ for both times, and the even bonds for the time `after`.

    Swaps on the even bonds bring the next neighbours together: a b|c d|e f → b a|c d|f e → a b|d c|e f, and back.
    """
    assert generators.on_next is not None
    bonds = np.arange(len(generators.on_bonds))
    nothing = np.broadcast_to(np.eye(16), generators.on_bonds.shape)
    next_gates = _gates(generators.on_next, before + after)

    def swapping(which: Array) -> Array:
        return np.where(which[:, None, None], _SWAP, nothing)

    def across(is_swapped: Array) -> Layer:
        """Where the pair before an odd bond is swapped, that bond holds the sites r − 1 and r + 1; else r and r + 2."""
        gates = nothing.copy()
        for bond in bonds[1::2]:
            place = bond - 1 if is_swapped[bond - 1] else bond
            if place < len(next_gates):
                gates[bond] = next_gates[place]
        return _layer(gates, 1)

    first_pairs = bonds % 4 == 0
    second_pairs = bonds % 4 == 2
    return [
        _layer(swapping(first_pairs) @ _gates(generators.on_bonds, before), 0),
        across(first_pairs),
        _layer(swapping(first_pairs | second_pairs), 0),
        across(second_pairs),
        _layer(_gates(generators.on_bonds, after) @ swapping(second_pairs), 0),
    ]


def layer_count(chain: Chain, weights: Sequence[float]) -> int:
    """How many `layers_of` returns."""
    with_swaps = len(weights) // 2 if NEXT_ISING in chain.operators else 0
    return len(weights) + 4 * with_swaps


def layers_of(generators: Generators, weights: Sequence[float], duration: float) -> list[Layer]:
    """A product formula's layers. The odd bonds come first.

    The formula is also a product of first-order steps, forwards and mirrored in turn, and each of its weights is the
    sum of two such steps' lengths. So Δ′ can go where two of them meet, within the even layers, at the same order.
    """

    @functools.cache
    def plain(weight: float, first_bond: int) -> Layer:
        return _layer(_gates(generators.on_bonds, weight * duration), first_bond)

    with_swaps = functools.cache(functools.partial(_with_next_neighbours, generators))
    layers = []
    before = 0.0  # the length of the step that ends in this layer
    for index, weight in enumerate(weights):
        after = weight - before
        first_bond = 1 - index % 2
        if first_bond == 0 and generators.on_next is not None:
            layers += with_swaps(round(before, _DIGITS) * duration, round(after, _DIGITS) * duration)
        else:
            layers.append(plain(weight, first_bond))
        before = after
    return layers
