"""The observables that are sums of several operators: the energy, its current, and the products of two spins."""

import collections
import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kernels.model.chain import Chain
from kernels.model.repertoire import ANY_COUPLINGS
from kernels.model.terms import EXCHANGE, SPIN_CURRENT, SX, SY, SZ, Operator
from kernels.support.arrays import Array


class Piece(NamedTuple):
    """At each of its places, an operator adds to one entry of an observable."""

    operator: Operator
    strengths: Array  # [place]
    entries: Array  # [place]


class Dressed(NamedTuple):
    """The current Sx Sy − Sy Sx from one site to another, times the Sz of a third. They count from its place."""

    first: int
    second: int
    watched: int

    @property
    def operator(self) -> Operator:
        return _dressed_operator(self)


@functools.cache
def _dressed_operator(sites: Dressed) -> Operator:
    offsets = tuple(sorted(sites))

    def product(*matrices: Array) -> Array:
        by_site = dict(zip(sites, matrices, strict=True))
        return functools.reduce(np.kron, [by_site[site] for site in offsets])

    name = f"the current from {sites.first} to {sites.second}, times Sz on {sites.watched}"
    return Operator(name, offsets, product(SX, SY, SZ) - product(SY, SX, SZ))


ACROSS_A_SPIN = Dressed(0, 2, watched=1)


def beside_a_bond(distance: int) -> Dressed:
    """A bond's current, times the Sz that lies so far from the bond's first site."""
    first = max(-distance, 0)
    return Dressed(first, first + 1, watched=first + distance)


def _shares(chain: Chain, operator: Operator) -> dict[int, Array]:
    """How a term of H is shared among the bonds: its strengths [place], by the distance from the place to the bond."""
    strengths = chain.strengths(operator)
    if operator.reach:
        return dict.fromkeys(range(operator.reach), strengths / operator.reach)
    to_the_right = np.full(chain.sites, 0.5)
    if not chain.periodic:
        to_the_right[[0, -1]] = 1, 0
    return {-1: strengths * (1 - to_the_right), 0: strengths * to_the_right}


def energy_pieces(chain: Chain) -> list[Piece]:
    """e_r: bond r's term of H, half of the fields on its two sites, and half of each Δ′ term that spans it."""
    ANY_COUPLINGS.require(chain)
    pieces = []
    for operator in chain.operators:
        places = np.arange(chain.places(operator))
        for shift, strengths in _shares(chain, operator).items():
            pieces.append(Piece(operator, strengths, (places + shift) % chain.bonds))
    return pieces


def _taken(chain: Chain, values: Array, indices: Array) -> Array:
    """values[indices], which wrap around a ring, and are 0 past an open chain's ends."""
    exists = chain.periodic | ((indices >= 0) & (indices < len(values)))
    return np.where(exists, values[indices % len(values)], 0)


class _Transfer(NamedTuple):
    """A part of i[e_a, e_b]: energy that goes from bond a to bond b. Both count from the operator's place."""

    operator: Operator
    strengths: Array
    giver: int
    taker: int


def _transfers_against(chain: Chain, operator: Operator) -> Iterator[_Transfer]:
    """Between the exchange and a diagonal term, from i[exchange, Sz] = ∓ the current, on a bond's two sites."""
    exchange = chain.strengths(EXCHANGE)
    for touched in operator.offsets:
        for side, sign in ((0, -1), (1, 1)):
            start = side - touched  # of the term, from the bond's first site
            others = [start + offset for offset in operator.offsets if offset != touched]
            if others in ([0], [1]):  # a bond's own Ising term commutes with its exchange
                continue
            current = beside_a_bond(others[0]).operator if others else SPIN_CURRENT
            bond = beside_a_bond(others[0]).first if others else 0
            bonds = np.arange(chain.places(current)) + bond
            for shift, strengths in _shares(chain, operator).items():
                products = _taken(chain, exchange, bonds) * _taken(chain, strengths, bonds + start)
                yield _Transfer(current, sign * products, giver=bond, taker=bond + start + shift)


def _transfers(chain: Chain) -> Iterator[_Transfer]:
    exchange = chain.strengths(EXCHANGE)
    places = np.arange(chain.places(ACROSS_A_SPIN.operator))
    yield _Transfer(ACROSS_A_SPIN.operator, -exchange[places] * _taken(chain, exchange, places + 1), giver=0, taker=1)
    for operator in chain.operators:
        if operator.is_diagonal:
            yield from _transfers_against(chain, operator)


def energy_current_pieces(chain: Chain) -> list[Piece]:
    """j^E_r = i Σ [e_a, e_b] over the bonds with a < r ≤ b, so that de_r/dt = j^E_r − j^E_{r+1} under H."""
    ANY_COUPLINGS.require(chain)
    totals: dict[tuple[Operator, int], Array] = collections.defaultdict(lambda: np.zeros(1))
    for operator, strengths, giver, taker in _transfers(chain):
        for site in range(min(giver, taker) + 1, max(giver, taker) + 1):
            totals[operator, site] = totals[operator, site] + np.sign(taker - giver) * strengths
    return [
        Piece(operator, strengths, (np.arange(len(strengths)) + site) % chain.sites)
        for (operator, site), strengths in totals.items()
    ]


@functools.cache
def spin_pair(distance: int) -> Operator:
    return Operator(f"Sz Sz at the distance {distance}", (0, distance), np.kron(SZ, SZ))


def spin_pair_pieces(chain: Chain) -> list[Piece]:
    """Sz_r Sz_r′ at the entry N r + r′. The diagonal is left at 0."""
    pieces = []
    for distance in range(1, chain.sites):
        operator = spin_pair(distance)
        first = np.arange(chain.places(operator))
        second = (first + distance) % chain.sites
        once = 1.0 * (first < second)  # a ring has each pair at two distances
        pieces.append(Piece(operator, once, chain.sites * first + second))
        pieces.append(Piece(operator, once, chain.sites * second + first))
    return pieces
