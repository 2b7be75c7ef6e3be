"""The pairs of rows that differ by one spin's hop, and the operators that are sums over them.

In a pair, x is the row with the hop's first site up and its second down, and y is the other. A hop also *watches* two
further spins. Any three sites in a row lie on one arc; a watched spin that does not is known by its lane.
"""

import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from kernels.model.chain import Chain
from kernels.model.densities import ACROSS_A_SPIN, beside_a_bond
from kernels.model.terms import EXCHANGE, ISING, NEXT_ISING, SPIN, SPIN_CURRENT, Operator, Term
from kernels.propagation.layout import LEFT, RIGHT, SPINS_AT_A_CUT, Layout, by_up_count, layout_of, origin_for
from kernels.propagation.shuttle import Strip
from kernels.propagation.simd import LANES
from kernels.propagation.simd.sums import sum_all_of_pairs, sum_dressed_currents
from kernels.support.arrays import Array
from kernels.support.jit import inlined_kernel

# The sums over a hop's pairs.
CURRENT, FIRST_WATCHED, SECOND_WATCHED = range(3)  # Im x y*, alone and times each watched spin
EXCHANGED = 3  # Re x y*
ANTIPARALLEL = 4  # |x|² + |y|²
SUMS = 5
TILTED = 5  # |x|² − |y|², which is never measured

_SPAN = np.dtype([("first", np.int64), ("last", np.int64)])


class _Kind(NamedTuple):
    """Sites, from a hop's first one."""

    second: int
    watched: tuple[int, int]


_ON_A_BOND = _Kind(1, watched=(-1, 2))
_WATCHING_FURTHER = _Kind(1, watched=(-2, 3))
_OVER_A_SITE = _Kind(2, watched=(1, 1))


class _Reading(NamedTuple):
    """An operator's value is `if_parallel` + `factor` times one of the sums."""

    kind: _Kind
    sum: int
    first: int = 0  # the hop's first site, from the operator's place
    factor: float = 1.0
    if_parallel: float = 0.0


_READINGS = {
    SPIN_CURRENT: _Reading(_ON_A_BOND, CURRENT),
    EXCHANGE: _Reading(_ON_A_BOND, EXCHANGED),
    ISING: _Reading(_ON_A_BOND, ANTIPARALLEL, factor=-1 / 2, if_parallel=1 / 4),
    NEXT_ISING: _Reading(_OVER_A_SITE, ANTIPARALLEL, factor=-1 / 2, if_parallel=1 / 4),
    ACROSS_A_SPIN.operator: _Reading(_OVER_A_SITE, FIRST_WATCHED),
    beside_a_bond(-1).operator: _Reading(_ON_A_BOND, FIRST_WATCHED, first=1),
    beside_a_bond(2).operator: _Reading(_ON_A_BOND, SECOND_WATCHED),
    beside_a_bond(-2).operator: _Reading(_WATCHING_FURTHER, FIRST_WATCHED, first=2),
    beside_a_bond(3).operator: _Reading(_WATCHING_FURTHER, SECOND_WATCHED),
}


class Hops(NamedTuple):
    arc: Array  # [hop] the arc on which it is taken
    span: Array  # [hop, up on the arc] the `first` and `last` entry in `offsets`
    offsets: Array  # of x and of y, in turns
    watched: Array  # the two spins, in turns beside those; 1/2 for one that is not on the arc…
    down_lanes: Array  # [hop, strip, watched spin] …which has a bit here for each lane in which it is down
    needs_all: Array  # [hop] more than its currents are wanted


def _arc_with(layout: Layout, sites: Array) -> int:
    positions = (sites - layout.arc_start[LEFT]) % layout.sites
    return LEFT if (positions < layout.arc_length[LEFT]).all() else RIGHT


def _down_lanes(layout: Layout, arc: int, site: int) -> Array:
    """[strip]. They are 0 for a site on the arc."""
    lanes = layout.inner[1 - arc].reshape(-1, LANES)
    if (site - layout.arc_start[arc]) % layout.sites < layout.arc_length[arc]:
        return np.zeros(len(lanes), np.int64)
    position = (site - layout.arc_start[1 - arc] - SPINS_AT_A_CUT) % layout.sites
    is_down = 1 - ((lanes >> position) & 1)
    return is_down @ 2 ** np.arange(LANES)


@functools.lru_cache(maxsize=4)
def _hops(sites: int, origin: int, hops: tuple[tuple[_Kind, int], ...]) -> Hops:
    """Each hop is its kind and its first site."""
    layout = layout_of(sites, origin)
    arcs = np.zeros(len(hops), np.int64)
    span = np.zeros((len(hops), layout.arc_length.max() + 1), _SPAN)
    down_lanes = np.zeros((len(hops), layout.tile_size.shape[1], 2), np.int64)
    offsets = [np.zeros(0, np.uint32)]
    watched = [np.zeros(0, np.float32)]
    by_arc = [by_up_count(length) for length in layout.arc_length]
    size = 0
    for hop, (kind, site) in enumerate(hops):
        ends = np.array([site, site + kind.second])
        arc = _arc_with(layout, ends)
        arcs[hop] = arc
        first, second = 1 << (ends - layout.arc_start[arc]) % sites
        positions = (site + np.array(kind.watched) - layout.arc_start[arc]) % sites
        down_lanes[hop] = np.transpose([_down_lanes(layout, arc, site + each) for each in kind.watched])
        for up, configurations in enumerate(by_arc[arc]):
            xs = configurations[configurations & (first | second) == first]
            in_turns = np.stack([xs, xs ^ (first | second)], axis=1).ravel()
            offsets.append(layout.row_offset[arc, in_turns])
            counts_as_up = (xs[:, None] >> positions) & 1 | (positions >= layout.arc_length[arc])
            watched.append(counts_as_up.ravel().astype(np.float32) - 0.5)
            span["first"][hop, up] = size
            size += len(in_turns)
            span["last"][hop, up] = size
    return Hops(arcs, span, np.concatenate(offsets), np.concatenate(watched), down_lanes, np.zeros(len(hops), bool))


def bond_pairs(sites: int, bonds: int, origin: int = 0) -> Hops:
    """The hops on a chain's first `bonds` bonds."""
    return _hops(sites, origin, tuple((_ON_A_BOND, bond) for bond in range(bonds)))


class HopOperators:
    """Some operators, and the `hops` that they need. Others, such as a single spin, are passed over."""

    def __init__(self, chain: Chain, operators: Iterable[Operator]) -> None:
        self._chain = chain
        self._readings = {operator: _READINGS[operator] for operator in operators if operator in _READINGS}
        kinds = sorted({reading.kind for reading in self._readings.values()})
        places = {kind: chain.sites if chain.periodic else chain.sites - kind.second for kind in kinds}
        self._listed = tuple((kind, site) for kind in kinds for site in range(places[kind]))
        with_all = {reading.kind for reading in self._readings.values() if reading.sum >= EXCHANGED}
        needs_all = np.array([kind in with_all for kind, _ in self._listed], bool)
        self.hops = _hops(chain.sites, origin_for(chain), self._listed)._replace(needs_all=needs_all)

    def _hops_of(self, operator: Operator) -> Array:
        """[place]."""
        reading = self._readings[operator]
        sites = (np.arange(self._chain.places(operator)) + reading.first) % self._chain.sites
        return self._listed.index((reading.kind, 0)) + sites

    def read(self, sums: Array) -> dict[Operator, Array]:
        """Each operator's values […, place], from sums[…, hop, sum] in a state of norm 1."""
        return {
            operator: reading.if_parallel + reading.factor * sums[..., self._hops_of(operator), reading.sum]
            for operator, reading in self._readings.items()
        }

    def weights(self, terms: Iterable[Term]) -> Array:
        """[hop, sum]: the terms' total in these sums, less its value in a polarized state. Fields must add up to 0."""
        weights = np.zeros((len(self._listed), TILTED + 1))
        for operator, strength in terms:
            if operator == SPIN:  # Σ h_r Sz_r = Σ (h_1 + … + h_r) (Sz_r − Sz_{r+1})
                bonds = self._hops_of(EXCHANGE)
                weights[bonds, TILTED] += np.cumsum(strength)[: len(bonds)]
            else:
                reading = self._readings[operator]
                weights[self._hops_of(operator), reading.sum] += reading.factor * strength
        return weights


@inlined_kernel
def hop_sums(hops: Hops, strip: Strip, hop: int) -> tuple[float, float, float, float, float]:
    """What a strip of the hop's arc adds to its sums. The last two are 0 unless it `needs_all`."""
    span = hops.span[hop, strip.up]
    pairs = (hops.offsets, hops.watched, span.first, span.last)
    down_lanes = (hops.down_lanes[hop, strip.number, 0], hops.down_lanes[hop, strip.number, 1])
    if hops.needs_all[hop]:
        return sum_all_of_pairs(strip.entries, strip.width, pairs, down_lanes)
    return sum_dressed_currents(strip.entries, strip.width, pairs, down_lanes)


@inlined_kernel
def add_i_times(hops: Hops, strip: Strip, hop: int, weights: Array) -> None:
    """With real amplitudes r, add the hop's part of (K + iR) r. K has the weights of the currents, R the others.

    That is imaginary, so it fits beside r.
    """
    span = hops.span[hop, strip.up]
    exchange = weights[EXCHANGED] / 2
    on_x = weights[ANTIPARALLEL] + weights[TILTED]
    on_y = weights[ANTIPARALLEL] - weights[TILTED]
    first_down = hops.down_lanes[hop, strip.number, 0]
    second_down = hops.down_lanes[hop, strip.number, 1]
    for index in range(span.first, span.last, 2):
        x = strip.entries[hops.offsets[index] :]
        y = strip.entries[hops.offsets[index + 1] :]
        by_first = weights[FIRST_WATCHED] * hops.watched[index]
        by_second = weights[SECOND_WATCHED] * hops.watched[index + 1]
        for lane in range(strip.width):
            first_sign = 1 - 2 * ((first_down >> lane) & 1)
            second_sign = 1 - 2 * ((second_down >> lane) & 1)
            current = (weights[CURRENT] + first_sign * by_first + second_sign * by_second) / 2
            x[strip.width + lane] += (exchange + current) * y[lane] + on_x * x[lane]
            y[strip.width + lane] += (exchange - current) * x[lane] + on_y * y[lane]
