"""Compile a schedule into index tables.

Within a window, a stage is a list of *cubes*: the 2^m rows that m antiparallel bonds connect. A cube that is too
large for the registers takes two *turns*, one right after the other.

A layer's prefactors commute with its hops. So one factor per row, between two stages, serves them both. It can hold the
baths' drive after the second stage too: a real factor passes through a gate, and only *skews* its two shears.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kernels.propagation import schedule
from kernels.propagation.layout import DOWN_UP, PAIR_MASK, UP_DOWN, Layout, by_up_count, layout_of
from kernels.propagation.schedule import Footprint, Stage
from kernels.propagation.simd import LANES, ROW
from kernels.propagation.simd.cubes import MAX_TURN
from kernels.support.arrays import Array

MAX_CUBE = 2 * MAX_TURN
MAX_WINDOW = 2 * MAX_CUBE  # sites


def _table(*columns: str, kind: type = np.int64) -> np.dtype:
    return np.dtype([(column, kind) for column in columns])


PASS = _table("arc", "first_window", "last_window")
WINDOW = _table("first_row", "first_site", "sites", "first_stage", "last_stage")
RUNS = _table("first", "last")
RUN = _table("bonds", "is_last_turn", "places", "first_corner", "last_corner", kind=np.int32)
STAGE = np.dtype(
    [
        ("weight", np.float64),  # the bonds' fraction of the step
        ("bonds", np.int64),  # a bit for the first site of each, counted in the window
        ("has_factors", np.bool_),  # one for each row, after the hops
        ("factor_offset", np.int64),  # from a corner's index to that factor
    ],
    align=True,
)
DIAGONAL = np.dtype([("site", np.float64), ("pair", np.float64), ("bond_stage", np.int64)])
"""What a site adds to a stage's factors: the fractions of the step for its own term and for its pair with the site two
before it, and the stage whose gate on the bond before it needs its prefactor, or NO_STAGE. A stage without factors
lists the drives that skew its shears."""
NO_STAGE = -1


class Circuit(NamedTuple):
    """Nested ranges: each table points at the [first, last) entries of the next."""

    in_place: Array  # [arc] a whole strip is one block, and is worked on where it lies
    passes: Array  # [pass] PASS
    windows: Array  # [window] WINDOW
    stages: Array  # [stage] STAGE
    diagonals: Array  # [stage, site in the window] DIAGONAL
    stage_runs: Array  # [stage, up in the window] RUNS
    runs: Array  # [run] RUN: turns of one size, with the same shears
    corners: Array  # their rows' offsets: in a strip if in place, else in a block laid out as `rows` lists it
    corner_spins: Array  # their configurations of the window
    rows: Array  # row offsets: a block for each configuration outside a window, sorted by up spins inside it
    block_start: Array  # [window sites, up] where a block's rows with that many up spins start
    row_factors: int  # how many all stages have together


class _Run(NamedTuple):
    bonds: int
    is_last_turn: bool
    spins: Array

    @property
    def places(self) -> int:
        """The first turn's bonds, counted in the window, with a byte for each."""
        pairs = self.spins[0] ^ self.spins[2 ** np.arange(self.bonds)]  # bond k tells corner 2^k from corner 0
        return int.from_bytes(bytes(int(pair // PAIR_MASK).bit_length() - 1 for pair in pairs), "little")


def _runs(configurations: Array, bonds: Array, unlike: tuple[int, ...]) -> Iterator[_Run]:
    """The cubes that these bonds form among these configurations, from the smallest to the largest.

    The bonds that are `unlike` have shears of their own, and all others have the same.
    """
    pair = (configurations[:, None] >> bonds) & PAIR_MASK  # [configuration, bond]
    antiparallel = (pair == UP_DOWN) | (pair == DOWN_UP)
    is_origin = (pair != DOWN_UP).all(axis=1)  # each cube has one such corner
    for size in range(len(bonds) + 1):
        chosen = is_origin & (antiparallel.sum(axis=1) == size)
        if not chosen.any():
            continue
        cubes = configurations[chosen, None]  # [cube, corner]
        _, which_bonds = np.nonzero(antiparallel[chosen])
        cube_bonds = bonds[which_bonds].reshape(len(cubes), size)
        for bond in cube_bonds.T:
            exchanged = cubes ^ (PAIR_MASK << bond[:, None])
            cubes = np.hstack([cubes, exchanged])
        if size <= MAX_TURN:
            labels = np.where(np.isin(cube_bonds, unlike), cube_bonds + 1, 0)  # [cube, bond]
            kinds = labels @ MAX_WINDOW ** np.arange(size)  # a cube's labels, as the digits of one number
            for kind in np.unique(kinds):
                yield _Run(size, is_last_turn=True, spins=cubes[kinds == kind].ravel())
            continue
        second_turn = size // 2  # bonds
        for cube in cubes:
            yield _Run(size - second_turn, is_last_turn=False, spins=cube)
            other_bonds_first = cube.reshape(2**second_turn, -1).T.ravel()
            yield _Run(second_turn, is_last_turn=True, spins=other_bonds_first)


@functools.lru_cache(maxsize=256)
def _cubes(sites: int, bonds: tuple[int, ...], masks: tuple[int, ...], unlike: tuple[int, ...]) -> list[list[_Run]]:
    """[up in the window] its runs. Without bonds, only rows with all spins of some mask up take part."""
    wanted = np.array(masks, int)
    runs = []
    for configurations in by_up_count(sites):
        if not bonds:
            all_up = (configurations[:, None] & wanted) == wanted  # [configuration, mask]
            configurations = configurations[all_up.any(axis=1)]
        runs.append(list(_runs(configurations, np.array(bonds, int), unlike)))
    return runs


def _window_rows(layout: Layout, arc: int, start: int, sites: int) -> Array:
    """One window's part of `Circuit.rows`."""
    outside = np.arange(2 ** (layout.arc_length[arc] - sites))[:, None]
    below = outside & ((1 << start) - 1)
    above = outside >> start
    inside = np.concatenate(by_up_count(sites))
    on_the_arc = below | (inside << start) | (above << (start + sites))
    return layout.row_offset[arc, on_the_arc].ravel()


def _offsets_in_a_block(sites: int) -> Array:
    """[the window's configuration] its row's offset in a block."""
    offsets = np.zeros(2**sites, int)
    for configurations in by_up_count(sites):
        offsets[configurations] = ROW * np.arange(len(configurations))
    return offsets


def _can_serve(before: Stage, stage: Stage, only_drives: bool) -> bool:
    """A stage needs no factors if it has no diagonal terms but drives, and the one before has factors for all rows."""
    bonds_before = set(before.bonds.gates)
    if (stage.diagonals and not only_drives) or not bonds_before:
        return False
    return bonds_before.isdisjoint(stage.bonds.gates)


def _sharing_factors(stages: list[Stage], only_drives: bool) -> list[list[Stage]]:
    """The stages alone or in pairs, of which the first has the factors of both."""
    groups: list[list[Stage]] = []
    for stage in stages:
        if groups and len(groups[-1]) == 1 and _can_serve(groups[-1][0], stage, only_drives):
            groups[-1].append(stage)
        else:
            groups.append([stage])
    return groups


def _diagonal_masks(stage: Stage, start: int) -> tuple[int, ...]:
    """The sites of each diagonal term, as bits of the window that begins at `start`."""
    masks = set()
    for layer in stage.diagonals:
        for gate in layer.gates:
            masks.add(sum(1 << (site - start) for site in gate))
    return tuple(sorted(masks))


def _diagonal_terms(stages: list[Stage], start: int) -> Array:
    """[site in the window] the DIAGONAL of these stages together, without prefactors."""
    diagonal = np.zeros(MAX_WINDOW, DIAGONAL)
    diagonal["bond_stage"] = NO_STAGE
    for stage in stages:
        for layer in stage.diagonals:
            for gate in layer.gates:
                term = "site" if len(gate) == 1 else "pair"
                diagonal[term][gate[-1] - start] += layer.weight
    return diagonal


class _Tables:
    """Collects a circuit's index tables, each distinct one once."""

    def __init__(self, layout: Layout, in_place: Array, footprint: Footprint) -> None:
        self.footprint = footprint
        self.layout = layout
        self.in_place = in_place
        self.rows: list[Array] = []
        self.corners: list[Array] = []
        self.corner_spins: list[Array] = []
        self.corner_count = 0
        self.row_factors = 0
        self.runs: list[tuple[int, int, int, int, int]] = []
        self.windows: list[tuple[int, int, int, int, int]] = []
        self.stages: list[tuple[float, int, bool, int]] = []
        self.diagonals: list[Array] = []
        self.stage_runs: list[Array] = []
        self._rows_offset = functools.cache(self._add_rows)
        self._cube_runs = functools.cache(self._add_cubes)

    def _add_rows(self, arc: int, start: int, sites: int) -> int:
        """Where the window's rows start among all."""
        first_row = sum(len(rows) for rows in self.rows)
        self.rows.append(_window_rows(self.layout, arc, start, sites))
        return first_row

    def _add_cubes(
        self, arc: int, sites: int, bonds: tuple[int, ...], masks: tuple[int, ...], unlike: tuple[int, ...]
    ) -> tuple[Array, range]:
        """The RUNS for each number of up spins, and the corners that they span."""
        ranges = np.zeros(MAX_WINDOW + 1, RUNS)
        first_corner = self.corner_count
        offsets = self.layout.row_offset[arc] if self.in_place[arc] else _offsets_in_a_block(sites)
        for up, runs in enumerate(_cubes(sites, bonds, masks, unlike)):
            ranges["first"][up] = len(self.runs)
            for run in runs:
                end = self.corner_count + len(run.spins)
                self.runs.append((run.bonds, run.is_last_turn, run.places, self.corner_count, end))
                self.corner_count = end
                self.corners.append(offsets[run.spins])
                self.corner_spins.append(run.spins)
            ranges["last"][up] = len(self.runs)
        return ranges, range(first_corner, self.corner_count)

    def _add_stage(self, arc: int, stage: Stage, start: int, sites: int, served: list[Stage]) -> None:
        """Its factors hold the diagonal parts of the stages `served`: none, itself, or itself and the next."""
        bonds = tuple(first_site - start for first_site, _ in stage.bonds.gates)
        masks = () if bonds else _diagonal_masks(stage, start)
        diagonal = _diagonal_terms(served or [stage], start)
        skewed = () if served else tuple(bond for bond in bonds if diagonal["site"][bond : bond + 2].any())
        unlike = skewed if self.footprint.has_one_exchange else bonds
        ranges, corners = self._cube_runs(arc, sites, bonds, masks, unlike)

        for index, each in enumerate(served, start=len(self.stages)):
            for _, second_site in each.bonds.gates:
                diagonal["bond_stage"][second_site - start] = index

        has_factors = len(served) > 0
        factor_offset = self.row_factors - corners.start
        self.stages.append((stage.bonds.weight, sum(1 << bond for bond in bonds), has_factors, factor_offset))
        if has_factors:
            self.row_factors += len(corners)
        self.stage_runs.append(ranges)
        self.diagonals.append(diagonal)

    def add_window(self, arc: int, stages: list[Stage]) -> None:
        if self.in_place[arc]:
            start = 0
            sites = int(self.layout.arc_length[arc])
        else:
            layers = [layer for stage in stages for layer in (stage.bonds, *stage.diagonals)]
            touched = [site for layer in layers for gate in layer.gates for site in gate]
            start = min(touched)
            sites = max(touched) - start + 1
        assert sites <= MAX_WINDOW
        first_site = self.layout.arc_start[arc] + start
        first_stage = len(self.stages)
        for group in _sharing_factors(stages, self.footprint.only_drives):
            self._add_stage(arc, group[0], start, sites, served=group)
            for stage in group[1:]:
                self._add_stage(arc, stage, start, sites, served=[])
        first_row = self._rows_offset(arc, start, sites)
        self.windows.append((first_row, first_site, sites, first_stage, len(self.stages)))


@functools.lru_cache(maxsize=8)
def compile_circuit(footprint: Footprint, weights: tuple[float, ...], compact: bool) -> Circuit:
    """The index tables for one step of the product formula with these weights."""
    layout = layout_of(footprint.sites, footprint.origin)
    in_place = layout.arc_length <= schedule.LONGEST_WINDOW  # [arc]
    if compact:  # its rows are first expanded into a block
        in_place[:] = False
    assert compact or in_place.all() or (layout.tile_width == LANES).all(), "scattered rows are never narrow"
    tables = _Tables(layout, in_place, footprint)
    passes = []
    for arc, windows in schedule.passes(layout, schedule.formula_layers(footprint, weights)):
        first_window = len(tables.windows)
        passes.append((arc, first_window, first_window + len(windows)))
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
