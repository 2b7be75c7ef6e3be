"""Where each amplitude of an Sz sector lives in memory.

The chain is covered by two arcs that share the four spins beside two cuts (N = 12 here):

    site        11 | 0  1  2  3  4  5 | 6  7  8  9 10 11 | 0
    left arc     s   s  L  L  L  L  s   s
    right arc                       s   s  R  R  R  R  s   s        s: shared; L, R: inner

A *strip* holds every configuration of one arc (its rows) for 16 configurations of the other arc's inner
spins (its lanes). A gate inside the arc mixes whole rows, so it is pure vector work. The sector is stored as the
left arc's strips, one after another:

                          lanes: 16 configurations of R
                        ┌──────────────┬──────────────┐ ┐
      shared = ↓↓↓↓   ┌ │ 16 real      │ 16 imaginary │ │ a tile: 16 rows
      rows: every L   │ │ …            │ …            │ │
      that completes  │ ├──────────────┼──────────────┤ ┘
      the sector      └ │ … zeros up to a whole tile  │
                        ├──────────────┼──────────────┤
      shared = ↓↓↓↑     │ …            │ …            │

A right strip is one tile from each of many left strips, transposed. It is gathered into a buffer and written
back. Both baths sit on the left arc, so a jump or a kick also acts on whole rows.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from kernels.propagation.simd import LANES, ROW, TILE
from kernels.support.arrays import Array
from kernels.support.jit import constant, inner_kernel, kernel

LEFT = constant(0)
RIGHT = constant(1)
SHARED_STATES = 16
PLACE = np.dtype([("offset", np.int64), ("rows", np.int32), ("lanes", np.int32)])
"""Where a right strip's tile lies in the state, and how much of it is in use."""
MAX_SITES = 44  # the tables grow as 2^(N/2); the state outgrows any machine first


class Layout(NamedTuple):
    """Index tables that serve every sector of a chain. `arc` is LEFT or RIGHT, and `up` counts up spins."""

    sites: int
    arc_length: Array  # [arc]
    arc_start: Array  # [arc] its first site
    group_row: Array  # [arc, up on the arc, shared state] the group's first row; entry 16 ends the strip
    first_tile: Array  # [arc, inner up] where those inner configurations start, in sixteens
    tile_up: Array  # [arc, tile] inner up spins in that sixteen
    tile_size: Array  # [arc, tile] how many of the sixteen exist
    inner: Array  # [arc, 16 tile + lane] inner configurations, −1 for padding
    row_offset: Array  # [arc, arc configuration] its row's offset in a strip
    left_rows: Array  # [up on the left arc, row] the configuration in that row, −1 for padding
    block_offset: Array  # [sector, right inner up] offset of the first such left strip; the last entry is the size


def arc_lengths(sites: int) -> tuple[int, int]:
    """An even left arc puts both cuts in the same layer of gates."""
    left = (sites + 2) // 4 * 2
    return left + 2, sites - left + 2


def _tiles(spins: int, up: int) -> int:
    return -(-math.comb(spins, up) // LANES) if up >= 0 else 0


def _group_rows(length: int, up: int) -> list[int]:
    return [LANES * _tiles(length - 4, up - shared.bit_count()) for shared in range(SHARED_STATES)]


def _block_sizes(sites: int, up: int) -> list[int]:
    left, right = arc_lengths(sites)
    return [ROW * sum(_group_rows(left, up - inner)) * _tiles(right - 4, inner) for inner in range(right - 3)]


@functools.cache
def sector_size(sites: int, up: int) -> int:
    """Real numbers in a sector's state, padding included."""
    return sum(_block_sizes(sites, up))


def buffer_size(sites: int) -> int:
    """Real numbers in the largest right strip."""
    length = arc_lengths(sites)[RIGHT]
    return ROW * max(sum(_group_rows(length, up)) for up in range(length + 1))


def by_up_count(spins: int) -> list[Array]:
    """All configurations, ascending within each number of up spins."""
    configurations = np.arange(2**spins)
    count = np.bitwise_count(configurations)
    return [configurations[count == up] for up in range(spins + 1)]


@functools.lru_cache(maxsize=8)
def layout_of(sites: int) -> Layout:
    lengths = arc_lengths(sites)
    longest = max(lengths)
    group_row = np.zeros((2, longest + 1, SHARED_STATES + 1), np.int64)
    first_tile = np.zeros((2, longest - 2), np.int64)
    tiles = sum(_tiles(longest - 4, up) for up in range(longest - 3))
    tile_up = np.zeros((2, tiles), np.int64)
    inner = np.full((2, tiles * LANES), -1, np.int64)
    row_offset = np.zeros((2, 2**longest), np.uint32)
    for arc, length in enumerate(lengths):
        group_row[arc, :, 1:] = np.cumsum([_group_rows(length, up) for up in range(longest + 1)], axis=1)
        first_tile[arc, 1:] = np.cumsum([_tiles(length - 4, up) for up in range(longest - 3)])
        for up, configurations in enumerate(by_up_count(length - 4)):
            rank = np.arange(len(configurations))
            tile_up[arc, first_tile[arc, up] : first_tile[arc, up + 1]] = up
            inner[arc, LANES * first_tile[arc, up] + rank] = configurations
            for shared in range(SHARED_STATES):
                # The left arc starts at the cut where the right one ends.
                start, end = divmod(shared, 4)[:: -1 if arc == LEFT else 1]
                rows = group_row[arc, up + shared.bit_count(), shared] + rank
                row_offset[arc, start | configurations << 2 | end << length - 2] = ROW * rows

    left_rows = np.full((lengths[LEFT] + 1, group_row[LEFT].max()), -1, np.int32)
    for up, configurations in enumerate(by_up_count(lengths[LEFT])):
        left_rows[up, row_offset[LEFT, configurations] // ROW] = configurations
    block_offset = np.cumsum([[0, *_block_sizes(sites, up)] for up in range(sites + 1)], axis=1, dtype=np.int64)
    starts = np.array([sites - 1, lengths[LEFT] - 3])
    tile_size = (inner >= 0).reshape(2, tiles, LANES).sum(axis=2)
    return Layout(
        sites,
        np.array(lengths),
        starts,
        group_row,
        first_tile,
        tile_up,
        tile_size,
        inner,
        row_offset,
        left_rows,
        block_offset,
    )


def aligned_zeros(size: int, dtype: DTypeLike) -> Array:
    """Zeros that start on a cache line."""
    raw = np.zeros(size + 64, dtype)
    start = -raw.ctypes.data % 64 // raw.itemsize
    return raw[start : start + size]


@inner_kernel
def count_up(configuration: int) -> int:
    count = 0
    while configuration:
        configuration &= configuration - 1
        count += 1
    return count


@kernel
def strip_count(layout: Layout, arc: int) -> int:
    """Strips are numbered by the tile of the other arc's inner configurations that gives their lanes."""
    return layout.first_tile[1 - arc, -1]


@kernel
def up_on_arc(layout: Layout, sector: int, arc: int, strip: int) -> int:
    """The up spins in each row of a strip, or −1 if the sector has no such strip."""
    up = sector - layout.tile_up[1 - arc, strip]
    return up if 0 <= up <= layout.arc_length[arc] else -1


@kernel
def left_strip(layout: Layout, sector: int, strip: int) -> slice:
    """Where a left strip lies in the sector's state."""
    lane_up = layout.tile_up[RIGHT, strip]
    size = ROW * layout.group_row[LEFT, sector - lane_up, SHARED_STATES]
    start = layout.block_offset[sector, lane_up] + (strip - layout.first_tile[RIGHT, lane_up]) * size
    return slice(start, start + size)


@inner_kernel
def locate_right_strip(layout: Layout, sector: int, strip: int, tiles: Array) -> int:
    """List the places of a right strip's tiles, and return how many there are."""
    lane_up = layout.tile_up[LEFT, strip]
    groups = layout.group_row[RIGHT, sector - lane_up]
    for shared in range(SHARED_STATES):
        if groups[shared] == groups[shared + 1]:
            continue
        inner_up = sector - lane_up - count_up(shared)
        left_groups = layout.group_row[LEFT, sector - inner_up]
        offset = layout.block_offset[sector, inner_up] + ROW * left_groups[shared]
        offset += TILE * (strip - layout.first_tile[LEFT, lane_up])
        sizes = layout.tile_size[RIGHT, layout.first_tile[RIGHT, inner_up] :]
        for index in range((groups[shared + 1] - groups[shared]) // LANES):
            tile = tiles[groups[shared] // LANES + index]
            tile.offset = offset
            tile.rows = sizes[index]
            tile.lanes = layout.tile_size[LEFT, strip]
            offset += ROW * left_groups[SHARED_STATES]
    return groups[SHARED_STATES] // LANES
