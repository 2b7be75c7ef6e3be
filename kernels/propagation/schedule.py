"""Order a product formula's gates into passes over the state.

A *pass* takes one arc as far through the formula as causality allows. The arcs overlap, so that is four layers of
bonds for one trip through memory, or fewer if Δ′ widens the light cone. A long arc is cut the same way into two
*windows*, whose rows stay in the core's own cache.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from kernels.model.chain import Chain
from kernels.model.problem import Bath
from kernels.model.terms import EXCHANGE, NEXT_ISING
from kernels.propagation.layout import LEFT, RIGHT, Layout, origin_for

LONGEST_WINDOW = 14
"""Sites. A window's rows take up to 0.4 MB in single precision."""

Gate = tuple[int, ...]  # the sites of one term


class Footprint(NamedTuple):
    """Where a Hamiltonian acts. Chains that differ only in their strengths share a circuit."""

    sites: int
    bonds: int
    diagonal: tuple[Gate, ...]  # one site, or next-nearest neighbours
    origin: int  # of its layout
    has_one_exchange: bool  # then cubes on different bonds share their shears
    only_drives: bool  # the diagonal terms are the baths', whose factors are real

    @classmethod
    def of(cls, chain: Chain, baths: Sequence[Bath] = ()) -> Self:
        acted_on = set(np.flatnonzero(chain.field_profile).tolist())
        only_drives = not acted_on and NEXT_ISING not in chain.operators
        acted_on |= {bath.site for bath in baths if bath.gamma * bath.mu}
        pairs: list[Gate] = []
        if NEXT_ISING in chain.operators:
            acted_on = set(range(chain.sites))  # `gates.py` moves a part of each pair's energy to its sites
            pairs = [(site, (site + NEXT_ISING.reach) % chain.sites) for site in range(chain.places(NEXT_ISING))]
        singles = [(site,) for site in sorted(acted_on)]
        has_one_exchange = EXCHANGE not in chain.varying_operators
        return cls(chain.sites, chain.bonds, (*singles, *pairs), origin_for(chain), has_one_exchange, only_drives)


class Layer(NamedTuple):
    """Commuting gates that act for the same fraction of a step."""

    gates: tuple[Gate, ...]
    weight: float
    is_diagonal: bool = False


class Stage(NamedTuple):
    """A layer of bonds, which may be empty, and the diagonal layers that ride on it."""

    bonds: Layer
    diagonals: list[Layer]


def formula_layers(footprint: Footprint, weights: Sequence[float]) -> list[Layer]:
    """Alternate odd and even bonds, with the diagonal terms between them.

    Any splitting in two parts is a chain of first-order steps, forward and backward in turn. Putting a third part
    in the middle of each of those keeps the formula's order.
    """
    layers = []
    ramp = 0.0
    for index, weight in enumerate(weights):
        bonds = range(1 - index % 2, footprint.bonds, 2)
        layers.append(Layer(tuple((bond, (bond + 1) % footprint.sites) for bond in bonds), weight))
        ramp = weight - ramp
        if footprint.diagonal and index < len(weights) - 1:
            layers.append(Layer(footprint.diagonal, ramp, is_diagonal=True))
    return layers


def _light_cone(layers: list[Layer], sites: Sequence[int], keep_whole: bool) -> tuple[list[Layer], list[Layer]]:
    """Split gates into those that can run now within the consecutive `sites`, and those that must wait.

    A narrow layer costs nearly as much as a wide one. `keep_whole` stops before the first layer that would lose
    more than its two end bonds.
    """
    bonds = list(itertools.pairwise(sites))
    inside = {*bonds, *((site,) for site in sites), *zip(sites, sites[2:], strict=False)}
    behind_a_bond: set[int] = set()  # diagonal terms commute, so they wait only for these
    behind_any: set[int] = set()
    now: list[Layer] = []
    later: list[Layer] = []
    for index, layer in enumerate(layers):
        blocked = behind_a_bond if layer.is_diagonal else behind_any
        if keep_whole and any(gate in layer.gates and not blocked.isdisjoint(gate) for gate in bonds[1:-1]):
            return now, later + layers[index:]
        ready = tuple(gate for gate in layer.gates if gate in inside and blocked.isdisjoint(gate))
        waiting = tuple(gate for gate in layer.gates if gate not in ready)
        behind_any.update(*waiting)
        if not layer.is_diagonal:
            behind_a_bond.update(*waiting)
        if ready:
            now.append(layer._replace(gates=ready))
        if waiting:
            later.append(layer._replace(gates=waiting))
    return now, later


def _stages(layers: list[Layer]) -> list[Stage]:
    stages = [Stage(Layer((), 0.0), [])] if layers[0].is_diagonal else []
    for layer in layers:
        if layer.is_diagonal:
            stages[-1].diagonals.append(layer)
        else:
            stages.append(Stage(layer, []))
    return stages


def _along_arc(layer: Layer, sites: list[int]) -> Layer:
    """The layer with each site replaced by its position among these."""
    return layer._replace(gates=tuple(tuple(map(sites.index, gate)) for gate in layer.gates))


def passes(layout: Layout, layers: list[Layer]) -> Iterator[tuple[int, list[list[Stage]]]]:
    """Each pass's arc and its windows' stages, with sites counted along the arc.

    The first and the last pass are two on the left arc, even if empty, so that a measurement can join them.
    """
    visited_right = False
    for arc in itertools.cycle((LEFT, RIGHT)):
        length = layout.arc_length[arc]
        sites = [int(layout.arc_start[arc] + position) % layout.sites for position in range(length)]
        now, layers = _light_cone(layers, sites, keep_whole=True)
        now = [_along_arc(layer, sites) for layer in now]
        windows = [now]
        if length > LONGEST_WINDOW:
            first_window = range(length // 2 + 2)
            windows = list(_light_cone(now, first_window, keep_whole=False))
        yield arc, [_stages(window) for window in windows if window]
        visited_right |= arc == RIGHT
        if not layers and arc == LEFT and visited_right:
            return
