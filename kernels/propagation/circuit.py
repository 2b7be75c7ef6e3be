"""Compile a product formula into passes over the state.

A *pass* takes one arc as far through the formula as causality allows. The arcs overlap, so that is four layers
of gates for one trip through memory. A long arc is cut the same way into two *windows*, whose rows stay in the
core's own cache. Within a window, a layer is a list of *cubes*: the 2^m rows that m antiparallel bonds connect.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kernels.chain import Chain
from kernels.propagation.layout import LEFT, RIGHT, Layout, by_up_count, layout_of
from kernels.propagation.simd import MAX_CUBE
from kernels.support.arrays import Array

LONGEST_WINDOW = 14
"""Sites. A window's rows take up to 0.4 MB in single precision."""

Gate = tuple[int, ...]  # a bond's two sites, or the one site of a bath term


class Layer(NamedTuple):
    """Commuting gates that act for the same fraction of a step."""

    gates: tuple[Gate, ...]
    weight: float


def _table(*columns: str) -> np.dtype:
    return np.dtype([(column, np.int64) for column in columns])


PASS = _table("arc", "first_window", "last_window")
WINDOW = _table("first_row", "sites", "first_layer", "last_layer")
LAYER = _table("first_run", "last_run")
RUN = _table("bonds", "first_corner", "last_corner")  # cubes of one size


class Circuit(NamedTuple):
    """Nested ranges: each table points at the [first, last) entries of the next."""

    whole_arc: Array  # [arc] it is short enough to be one window
    passes: Array  # [pass] PASS
    windows: Array  # [window] WINDOW
    layers: Array  # [layer, up in the window] LAYER
    runs: Array  # [run] RUN
    corners: Array  # positions in a block of `rows`
    rows: Array  # row offsets: a block for each configuration outside a window, sorted by up spins inside it
    block_start: Array  # [window sites, up] where a block's rows with that many up spins start
    weights: Array  # [layer] fraction of the step
    is_bath: Array  # [layer] a bath term rather than bonds


def formula_layers(chain: Chain, weights: Sequence[float], driven: bool) -> list[Layer]:
    """Alternate odd and even bonds. With `driven`, add the bath terms n_B1 − n_B2 between them.

    Any splitting in two parts is a chain of first-order steps, forward and backward in turn. Putting a third part
    in the middle of each of those keeps the formula's order.
    """
    layers, ramp = [], 0.0
    for index, weight in enumerate(weights):
        bonds = range(1 - index % 2, chain.bonds, 2)
        layers.append(Layer(tuple((bond, (bond + 1) % chain.sites) for bond in bonds), weight))
        ramp = weight - ramp
        if driven and index < len(weights) - 1:
            layers += [Layer(((chain.baths.first,),), ramp), Layer(((chain.baths.second,),), -ramp)]
    return layers


def _light_cone(layers: list[Layer], sites: Sequence[int], keep_whole: bool) -> tuple[list[Layer], list[Layer]]:
    """Split gates into those that can run now within the consecutive `sites`, and those that must wait.

    A narrow layer costs nearly as much as a wide one. `keep_whole` stops before the first layer that would lose
    more than its two end bonds.
    """
    bonds = list(itertools.pairwise(sites))
    inside = {*bonds, *((site,) for site in sites)}
    blocked: set[int] = set()
    now: list[Layer] = []
    later: list[Layer] = []
    for index, (gates, weight) in enumerate(layers):
        if keep_whole and any(gate in gates and not blocked.isdisjoint(gate) for gate in bonds[1:-1]):
            return now, later + layers[index:]
        ready = tuple(gate for gate in gates if gate in inside and blocked.isdisjoint(gate))
        waiting = tuple(gate for gate in gates if gate not in ready)
        blocked.update(site for gate in waiting for site in gate)
        now += [Layer(ready, weight)] if ready else []
        later += [Layer(waiting, weight)] if waiting else []
    return now, later


def _passes(layout: Layout, layers: list[Layer]) -> Iterator[tuple[int, list[list[Layer]]]]:
    """Each pass's arc and its windows' layers, with sites counted along the arc.

    The first and the last pass are two on the left arc, even if empty, so that a measurement can join them.
    """
    visited_right = False
    for arc in itertools.cycle((LEFT, RIGHT)):
        length = layout.arc_length[arc]
        sites = [int(layout.arc_start[arc] + position) % layout.sites for position in range(length)]
        now, layers = _light_cone(layers, sites, keep_whole=True)
        now = [Layer(tuple(tuple(map(sites.index, gate)) for gate in gates), weight) for gates, weight in now]
        windows = [now] if length <= LONGEST_WINDOW else _light_cone(now, range(length // 2 + 2), keep_whole=False)
        yield arc, [window for window in windows if window]
        visited_right |= arc == RIGHT
        if not layers and arc == LEFT and visited_right:
            return


@functools.lru_cache(maxsize=256)
def _cubes(sites: int, gates: tuple[Gate, ...]) -> list[list[tuple[int, Array]]]:
    """For each number of up spins in a window: runs of (bonds per cube, corners)."""
    sectors = by_up_count(sites)
    position = np.argsort(np.concatenate(sectors))
    if len(gates[0]) == 1:
        return [[(0, position[sector[sector >> gates[0][0] & 1 == 1]])] for sector in sectors]

    bonds = np.array([gate[0] for gate in gates])
    runs: list[list[tuple[int, Array]]] = []
    for sector in sectors:
        pair = sector[:, None] >> bonds & 3
        antiparallel = (pair == 1) | (pair == 2)
        turn = (np.cumsum(antiparallel, axis=1) - 1) // MAX_CUBE  # a larger cube takes several turns
        runs.append([])
        for this_turn in range(turn.max() + 1):
            active = antiparallel & (turn == this_turn)
            is_origin = ~(active & (pair == 2)).any(axis=1)
            for size in range(1, MAX_CUBE + 1):
                chosen = is_origin & (active.sum(axis=1) == size)
                corners = sector[chosen, None]
                for bond in bonds[np.nonzero(active[chosen])[1]].reshape(-1, size).T:
                    corners = np.hstack([corners, corners ^ 3 << bond[:, None]])
                if corners.size:
                    runs[-1].append((size, position[corners.ravel()]))
    return runs


def _window_rows(layout: Layout, arc: int, start: int, sites: int) -> Array:
    outside = np.arange(2 ** (layout.arc_length[arc] - sites))[:, None]
    below, above = outside & (1 << start) - 1, outside >> start
    inside = np.concatenate(by_up_count(sites))
    return layout.row_offset[arc, below | inside << start | above << start + sites].ravel()


class _Tables:
    """Collects a circuit's index tables, each distinct one once."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.rows: list[Array] = []
        self.corners: list[Array] = []
        self.corner_count = 0
        self.runs: list[tuple[int, int, int]] = []
        self.rows_offset = functools.cache(self._add_rows)
        self.run_ranges = functools.cache(self._add_cubes)

    def _add_rows(self, arc: int, start: int, sites: int) -> int:
        self.rows.append(_window_rows(self.layout, arc, start, sites))
        return sum(map(len, self.rows[:-1]))

    def _add_cubes(self, sites: int, gates: tuple[Gate, ...]) -> Array:
        ranges = np.zeros(self.layout.arc_length.max() + 1, LAYER)
        for up, runs in enumerate(_cubes(sites, gates)):
            ranges[up] = len(self.runs), len(self.runs) + len(runs)
            for size, corners in runs:
                self.runs.append((size, self.corner_count, self.corner_count + len(corners)))
                self.corner_count += len(corners)
                self.corners.append(corners)
        return ranges


@functools.lru_cache(maxsize=8)
def compile_circuit(chain: Chain, weights: tuple[float, ...], driven: bool) -> Circuit:
    layout = layout_of(chain.sites)
    tables = _Tables(layout)
    passes, ranges = [], []
    windows: list[tuple[int, int, int, int]] = []
    layers: list[Layer] = []
    for arc, pass_windows in _passes(layout, formula_layers(chain, weights, driven)):
        passes.append((arc, len(windows), len(windows) + len(pass_windows)))
        for window in pass_windows:
            touched = [site for layer in window for gate in layer.gates for site in gate]
            start, sites = min(touched), max(touched) - min(touched) + 1
            if layout.arc_length[arc] <= LONGEST_WINDOW:
                start, sites = 0, int(layout.arc_length[arc])
            windows.append((tables.rows_offset(arc, start, sites), sites, len(layers), len(layers) + len(window)))
            layers += window
            for gates, _ in window:
                ranges.append(tables.run_ranges(sites, tuple(tuple(site - start for site in gate) for gate in gates)))

    longest = layout.arc_length.max()
    block_start = np.zeros((longest + 1, longest + 2), np.int64)
    for sites in {sites for _, sites, _, _ in windows}:
        block_start[sites, 1 : sites + 2] = np.cumsum([len(sector) for sector in by_up_count(sites)])
    return Circuit(
        whole_arc=layout.arc_length <= LONGEST_WINDOW,
        passes=np.array(passes, PASS),
        windows=np.array(windows, WINDOW),
        layers=np.array(ranges),
        runs=np.array(tables.runs, RUN),
        corners=np.concatenate(tables.corners).astype(np.uint16),
        rows=np.concatenate(tables.rows),
        block_start=block_start,
        weights=np.array([layer.weight for layer in layers]),
        is_bath=np.array([len(layer.gates[0]) == 1 for layer in layers]),
    )
