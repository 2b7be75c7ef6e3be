"""Compile a schedule into index tables.

Within a window, a stage is a list of *cubes*: the 2^m rows that m antiparallel bonds connect. A cube that is too
large for the registers takes two *turns*, one right after the other.

A layer's prefactors commute with its hops. So one factor per row, between two stages, serves them both.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kernels.propagation import schedule
from kernels.propagation.layout import Layout, by_up_count, layout_of
from kernels.propagation.schedule import Stage, Terms
from kernels.propagation.simd import ROW
from kernels.propagation.simd.cubes import MAX_TURN
from kernels.support.arrays import Array

MAX_CUBE = 2 * MAX_TURN
MAX_WINDOW = 2 * MAX_CUBE  # sites


def _table(*columns: str, kind: type = np.int64) -> np.dtype:
    return np.dtype([(column, kind) for column in columns])


PASS = _table("arc", "first_window", "last_window")
WINDOW = _table("first_row", "first_site", "sites", "first_stage", "last_stage")
RUNS = _table("first", "last")
RUN = _table("bonds", "is_last_turn", "first_corner", "last_corner", kind=np.int32)
STAGE = np.dtype(
    [
        ("weight", np.float64),  # the bonds' fraction of the step
        ("has_factors", np.bool_),  # one for each row, after the hops
        ("factor_offset", np.int64),  # from a corner's index to that factor
    ],
    align=True,
)
DIAGONAL = np.dtype([("site", np.float64), ("pair", np.float64), ("bond_stage", np.int64)])
"""What a site adds to a stage's factors: the fractions of the step for its own term and for its pair with the site two
before it, and the stage whose gate on the bond before it needs its prefactor, or NO_STAGE."""
NO_STAGE = -1


class Circuit(NamedTuple):
    """Nested ranges: each table points at the [first, last) entries of the next."""

    in_place: Array  # [arc] a whole strip is one block, and is worked on where it lies
    passes: Array  # [pass] PASS
    windows: Array  # [window] WINDOW
    stages: Array  # [stage] STAGE
    diagonals: Array  # [stage, site in the window] DIAGONAL
    stage_runs: Array  # [stage, up in the window] RUNS
    runs: Array  # [run] RUN: turns of one size
    corners: Array  # their rows' offsets: in a strip if in place, else in a block laid out as `rows` lists it
    corner_spins: Array  # their configurations of the window
    rows: Array  # row offsets: a block for each configuration outside a window, sorted by up spins inside it
    block_start: Array  # [window sites, up] where a block's rows with that many up spins start
    row_factors: int  # how many all stages have together


class _Run(NamedTuple):
    bonds: int
    is_last_turn: bool
    spins: Array


def _runs(configurations: Array, bonds: Array) -> Iterator[_Run]:
    pair = configurations[:, None] >> bonds & 3
    antiparallel = (pair == 1) | (pair == 2)
    is_origin = ~(pair == 2).any(axis=1)
    for size in range(len(bonds) + 1):
        chosen = is_origin & (antiparallel.sum(axis=1) == size)
        if not chosen.any():
            continue
        cubes = configurations[chosen, None]
        for bond in bonds[np.nonzero(antiparallel[chosen])[1]].reshape(len(cubes), size).T:
            cubes = np.hstack([cubes, cubes ^ 3 << bond[:, None]])
        if size <= MAX_TURN:
            yield _Run(size, True, cubes.ravel())
            continue
        second = size // 2
        for cube in cubes:
            yield _Run(size - second, False, cube)
            yield _Run(second, True, cube.reshape(2**second, -1).T.ravel())


@functools.lru_cache(maxsize=256)
def _cubes(sites: int, bonds: tuple[int, ...], masks: tuple[int, ...]) -> list[list[_Run]]:
    """For each number of up spins in a window. Without bonds, only rows with all spins of some mask up take part."""
    sectors = by_up_count(sites)
    wanted = np.array(masks, int)
    sectors = sectors if bonds else [each[(each[:, None] & wanted == wanted).any(axis=1)] for each in sectors]
    return [list(_runs(configurations, np.array(bonds, int))) for configurations in sectors]


def _window_rows(layout: Layout, arc: int, start: int, sites: int) -> Array:
    outside = np.arange(2 ** (layout.arc_length[arc] - sites))[:, None]
    below = outside & (1 << start) - 1
    above = outside >> start
    inside = np.concatenate(by_up_count(sites))
    return layout.row_offset[arc, below | inside << start | above << start + sites].ravel()


def _offsets_in_a_block(sites: int) -> Array:
    offsets = np.zeros(2**sites, int)
    for configurations in by_up_count(sites):
        offsets[configurations] = ROW * np.arange(len(configurations))
    return offsets


def _sharing_factors(stages: list[Stage]) -> list[list[Stage]]:
    """A stage needs no factors of its own if it has no diagonal terms, and the one before has factors for all rows."""
    groups: list[list[Stage]] = []
    for stage in stages:
        before = set(groups[-1][0].bonds.gates) if groups and len(groups[-1]) == 1 else set()
        if before and before.isdisjoint(stage.bonds.gates) and not stage.diagonals:
            groups[-1].append(stage)
        else:
            groups.append([stage])
    return groups


class _Tables:
    """Collects a circuit's index tables, each distinct one once."""

    def __init__(self, layout: Layout, in_place: Array) -> None:
        self.layout = layout
        self.in_place = in_place
        self.rows: list[Array] = []
        self.corners: list[Array] = []
        self.corner_spins: list[Array] = []
        self.corner_count = self.row_factors = 0
        self.runs: list[tuple[int, int, int, int]] = []
        self.windows: list[tuple[int, int, int, int, int]] = []
        self.stages: list[tuple[float, bool, int]] = []
        self.diagonals: list[Array] = []
        self.stage_runs: list[Array] = []
        self._rows_offset = functools.cache(self._add_rows)
        self._cube_runs = functools.cache(self._add_cubes)

    def _add_rows(self, arc: int, start: int, sites: int) -> int:
        self.rows.append(_window_rows(self.layout, arc, start, sites))
        return sum(map(len, self.rows[:-1]))

    def _add_cubes(self, arc: int, sites: int, bonds: tuple[int, ...], masks: tuple[int, ...]) -> tuple[Array, range]:
        ranges = np.zeros(MAX_WINDOW + 1, RUNS)
        first_corner = self.corner_count
        offsets = self.layout.row_offset[arc] if self.in_place[arc] else _offsets_in_a_block(sites)
        for up, runs in enumerate(_cubes(sites, bonds, masks)):
            ranges[up] = len(self.runs), len(self.runs) + len(runs)
            for run in runs:
                self.runs.append((run.bonds, run.is_last_turn, self.corner_count, self.corner_count + len(run.spins)))
                self.corner_count += len(run.spins)
                self.corners.append(offsets[run.spins])
                self.corner_spins.append(run.spins)
        return ranges, range(first_corner, self.corner_count)

    def _add_stage(self, arc: int, stage: Stage, start: int, sites: int, served: list[Stage]) -> None:
        """Its factors hold the prefactors of the stages `served`: none, itself, or itself and the next."""
        bonds = tuple(gate[0] - start for gate in stage.bonds.gates)
        masks = {sum(1 << site - start for site in gate) for layer in stage.diagonals for gate in layer.gates}
        ranges, corners = self._cube_runs(arc, sites, bonds, () if bonds else tuple(sorted(masks)))
        diagonal = np.full(MAX_WINDOW, np.array((0, 0, NO_STAGE), DIAGONAL))
        for layer in stage.diagonals:
            for gate in layer.gates:
                diagonal["site" if len(gate) == 1 else "pair"][gate[-1] - start] += layer.weight
        for index, each in enumerate(served, len(self.stages)):
            diagonal["bond_stage"][[gate[1] - start for gate in each.bonds.gates]] = index
        self.stages.append((stage.bonds.weight, bool(served), self.row_factors - corners.start))
        self.row_factors += len(corners) * bool(served)
        self.stage_runs.append(ranges)
        self.diagonals.append(diagonal)

    def add_window(self, arc: int, stages: list[Stage]) -> None:
        start = 0
        sites = int(self.layout.arc_length[arc])
        if not self.in_place[arc]:
            layers = [layer for stage in stages for layer in (stage.bonds, *stage.diagonals)]
            touched = [site for layer in layers for gate in layer.gates for site in gate]
            start = min(touched)
            sites = max(touched) - min(touched) + 1
        assert sites <= MAX_WINDOW
        first_site = self.layout.arc_start[arc] + start
        first_stage = len(self.stages)
        for group in _sharing_factors(stages):
            self._add_stage(arc, group[0], start, sites, served=group)
            for stage in group[1:]:
                self._add_stage(arc, stage, start, sites, served=[])
        self.windows.append((self._rows_offset(arc, start, sites), first_site, sites, first_stage, len(self.stages)))


@functools.lru_cache(maxsize=8)
def compile_circuit(terms: Terms, weights: tuple[float, ...], compact: bool) -> Circuit:
    layout = layout_of(terms.sites)
    tables = _Tables(layout, (layout.arc_length <= schedule.LONGEST_WINDOW) & (not compact))
    passes = []
    for arc, windows in schedule.passes(layout, schedule.formula_layers(terms, weights)):
        passes.append((arc, len(tables.windows), len(tables.windows) + len(windows)))
        for stages in windows:
            tables.add_window(arc, stages)

    block_start = np.zeros((MAX_WINDOW + 1, MAX_WINDOW + 2), np.int64)
    window_table = np.array(tables.windows, WINDOW)
    for sites in set(window_table["sites"]):
        block_start[sites, 1 : sites + 2] = np.cumsum([len(sector) for sector in by_up_count(sites)])
    return Circuit(
        in_place=tables.in_place,
        passes=np.array(passes, PASS),
        windows=window_table,
        stages=np.array(tables.stages, STAGE),
        diagonals=np.array(tables.diagonals),
        stage_runs=np.array(tables.stage_runs),
        runs=np.array(tables.runs, RUN),
        corners=np.concatenate(tables.corners).astype(np.uint32),
        corner_spins=np.concatenate(tables.corner_spins).astype(np.uint16),
        rows=np.concatenate(tables.rows),
        block_start=block_start,
        row_factors=tables.row_factors,
    )
