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
back. Both baths sit on the left arc, so a jump or a kick also acts on whole rows. For baths in other places the arcs
are turned along the chain, which counts as a ring for this: the site that takes the place of 0 is the *origin*.

A short chain has many strips with few lanes in use. Where they are 8 or fewer, the rows are *narrow*: 8 real parts,
8 imaginary parts, and then nothing. In single precision that is one cache line, and one AVX-512 register.

A *configuration* is an integer whose bit r is set if spin r, counted along the arc, points up. In a *shared state*,
the two low bits are the spins at the left arc's start, and the two high bits those at its end.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from kernels.model.chain import Chain
from kernels.propagation.simd import HALF, LANES, ROW, TILE
from kernels.support.arrays import Array
from kernels.support.jit import constant, inner_kernel, kernel

LEFT = constant(0)
RIGHT = constant(1)
SPINS_AT_A_CUT = 2
SHARED_SPINS = 2 * SPINS_AT_A_CUT
SHARED_STATES = 2**SHARED_SPINS
PADDING = -1  # in place of a configuration

# Two neighbouring spins, shifted down to the lowest bits.
PAIR_MASK = 0b11
UP_DOWN = 0b01
DOWN_UP = 0b10

PLACE = np.dtype([("offset", np.int64), ("left_width", np.int32), ("right_width", np.int32)])
"""Where a right strip's tile lies in the state, and the width of its rows there and in that strip."""
MAX_SITES = 44  # the tables grow as 2^(N/2); the state outgrows any machine first
LONGEST_WITH_NARROW_ROWS = 24  # sites; longer chains have few strips that could be narrow

_CACHE_LINE = 64  # bytes


class Layout(NamedTuple):
    """Index tables that serve every sector of a chain. `arc` is LEFT or RIGHT, and `up` counts up spins."""

    sites: int
    arc_length: Array  # [arc]
    arc_start: Array  # [arc] its first site
    group_row: Array  # [arc, up on the arc, shared state] the group's first row; entry 16 ends the strip
    first_tile: Array  # [arc, inner up] where those inner configurations start, in sixteens
    tile_up: Array  # [arc, tile] inner up spins in that sixteen
    tile_size: Array  # [arc, tile] how many of the sixteen exist
    tile_width: Array  # [arc, tile] of the rows that have them as lanes
    inner: Array  # [arc, 16 tile + lane] inner configurations, or PADDING
    row_offset: Array  # [arc, arc configuration] its row's offset in a strip
    left_rows: Array  # [up on the left arc, row] the configuration in that row, or PADDING
    block_offset: Array  # [sector, right inner up] offset of the first such left strip; the last entry is the size


def arc_lengths(sites: int) -> tuple[int, int]:
    """The sites on the left arc and on the right one. An even left arc puts both cuts in the same layer of gates."""
    between_cuts = 2 * ((sites + 2) // 4)  # the even number nearest to N / 2
    left = between_cuts + 2  # an arc reaches one site beyond each cut
    right = sites - between_cuts + 2
    return left, right


def _tiles(spins: int, up: int) -> int:
    """How many sixteens hold all configurations of these spins with so many up."""
    if up < 0:
        return 0
    return (math.comb(spins, up) + LANES - 1) // LANES


def _group_rows(length: int, up: int) -> list[int]:
    """[shared state] its rows, padding included, in a strip with so many spins up on an arc of this length."""
    inner_spins = length - SHARED_SPINS
    return [LANES * _tiles(inner_spins, up - shared.bit_count()) for shared in range(SHARED_STATES)]


def _block_sizes(sites: int, up: int) -> list[int]:
    """[right inner up] the real numbers in all such left strips of a sector."""
    left, right = arc_lengths(sites)
    inner_spins = right - SHARED_SPINS
    sizes = []
    for inner_up in range(inner_spins + 1):
        rows = sum(_group_rows(left, up - inner_up))
        strips = _tiles(inner_spins, inner_up)
        sizes.append(ROW * rows * strips)
    return sizes


@functools.cache
def sector_size(sites: int, up: int) -> int:
    """Real numbers in a sector's state, padding included."""
    return sum(_block_sizes(sites, up))


@functools.cache
def buffer_size(sites: int) -> int:
    """Real numbers in the largest right strip."""
    length = arc_lengths(sites)[RIGHT]
    return ROW * max(sum(_group_rows(length, up)) for up in range(length + 1))


def by_up_count(spins: int) -> list[Array]:
    """[up spins] the configurations with that many, in ascending order."""
    configurations = np.arange(2**spins)
    count = np.bitwise_count(configurations)
    return [configurations[count == up] for up in range(spins + 1)]


def _arc_configurations(arc: int, length: int, shared: int, inner: Array) -> Array:
    """The configurations of a whole arc, from a shared state and configurations of its inner spins."""
    low_pair = shared & PAIR_MASK
    high_pair = shared >> SPINS_AT_A_CUT
    if arc == LEFT:
        first_pair = low_pair
        last_pair = high_pair
    else:  # the right arc starts at the cut where the left one ends
        first_pair = high_pair
        last_pair = low_pair
    return first_pair | (inner << SPINS_AT_A_CUT) | (last_pair << (length - SPINS_AT_A_CUT))


@functools.lru_cache(maxsize=8)
def layout_of(sites: int, origin: int = 0) -> Layout:
    """The index tables of a chain with so many sites. Both arcs' tables have the size that the longer one needs."""
    lengths = arc_lengths(sites)
    longest = max(lengths)
    most_inner = longest - SHARED_SPINS
    tiles = sum(_tiles(most_inner, up) for up in range(most_inner + 1))

    group_row = np.zeros((2, longest + 1, SHARED_STATES + 1), np.int64)
    first_tile = np.zeros((2, most_inner + 2), np.int64)
    tile_up = np.zeros((2, tiles), np.int64)
    inner = np.full((2, tiles * LANES), PADDING, np.int64)
    row_offset = np.zeros((2, 2**longest), np.uint32)
    for arc, length in enumerate(lengths):
        inner_spins = length - SHARED_SPINS
        group_row[arc, :, 1:] = np.cumsum([_group_rows(length, up) for up in range(longest + 1)], axis=1)
        first_tile[arc, 1:] = np.cumsum([_tiles(inner_spins, up) for up in range(most_inner + 1)])
        for up, configurations in enumerate(by_up_count(inner_spins)):
            rank = np.arange(len(configurations))
            tile_up[arc, first_tile[arc, up] : first_tile[arc, up + 1]] = up
            inner[arc, LANES * first_tile[arc, up] + rank] = configurations
            for shared in range(SHARED_STATES):
                first_row = group_row[arc, up + shared.bit_count(), shared]
                on_the_arc = _arc_configurations(arc, length, shared, configurations)
                row_offset[arc, on_the_arc] = ROW * (first_row + rank)

    left_rows = np.full((lengths[LEFT] + 1, group_row[LEFT].max()), PADDING, np.int32)
    for up, configurations in enumerate(by_up_count(lengths[LEFT])):
        rows = row_offset[LEFT, configurations] // ROW
        left_rows[up, rows] = configurations

    left_start = (origin - 1) % sites
    right_start = (left_start + lengths[LEFT] - SPINS_AT_A_CUT) % sites
    block_sizes = [[0, *_block_sizes(sites, up)] for up in range(sites + 1)]
    tile_size = (inner != PADDING).reshape(2, tiles, LANES).sum(axis=2)
    is_narrow = (tile_size <= HALF) & (sites <= LONGEST_WITH_NARROW_ROWS)
    return Layout(
        sites=sites,
        arc_length=np.array(lengths),
        arc_start=np.array([left_start, right_start]),
        group_row=group_row,
        first_tile=first_tile,
        tile_up=tile_up,
        tile_size=tile_size,
        tile_width=np.where(is_narrow, HALF, LANES),
        inner=inner,
        row_offset=row_offset,
        left_rows=left_rows,
        block_offset=np.cumsum(block_sizes, axis=1, dtype=np.int64),
    )


def origin_for(chain: Chain) -> int:
    """One that puts both contacts on the left arc. An even one keeps the cuts in their layer of gates."""
    length = arc_lengths(chain.sites)[LEFT]
    for origin in (*range(0, chain.sites, 2), *range(1, chain.sites, 2)):
        if all((site - origin + 1) % chain.sites < length for site in chain.contacts):
            return origin
    raise AssertionError("any two sites lie on one half of a ring")


def layout_for(chain: Chain) -> Layout:
    return layout_of(chain.sites, origin_for(chain))


def checkpoint_mark(sites: int) -> Array:
    """An array to save beside a state. A checkpoint of another length is refused, so its length numbers the layout."""
    has_narrow_rows = sites <= LONGEST_WITH_NARROW_ROWS  # which version 1.2 and earlier had not
    return np.zeros(1 if has_narrow_rows else 0, np.int64)


def aligned_zeros(size: int, dtype: DTypeLike) -> Array:
    """Zeros that start on a cache line."""
    raw = np.zeros(size + _CACHE_LINE, dtype)
    bytes_to_next_line = (-raw.ctypes.data) % _CACHE_LINE
    start = bytes_to_next_line // raw.itemsize
    return raw[start : start + size]


@inner_kernel
def count_up(configuration: int) -> int:
    """The number of up spins."""
    count = 0
    while configuration:
        configuration &= configuration - 1  # clears the lowest bit that is set
        count += 1
    return count


@kernel
def strip_count(layout: Layout, arc: int) -> int:
    """How many strips an arc has: one for each sixteen of the other arc's inner configurations, its lanes."""
    return layout.first_tile[1 - arc, -1]


@kernel
def up_on_arc(layout: Layout, sector: int, arc: int, strip: int) -> int:
    """The up spins in each row of a strip, or −1 if the sector has no such strip."""
    up = sector - layout.tile_up[1 - arc, strip]
    return up if 0 <= up <= layout.arc_length[arc] else -1


@kernel
def row_width(layout: Layout, psi: Array, arc: int, strip: int) -> int:
    """How many real parts a strip's rows have before their imaginary ones. A compact state has no narrow rows."""
    return LANES if psi.itemsize == 1 else layout.tile_width[1 - arc, strip]


@inner_kernel
def left_strip(layout: Layout, sector: int, strip: int) -> slice:
    """Where a left strip lies in the sector's state."""
    lane_up = layout.tile_up[RIGHT, strip]
    size = ROW * layout.group_row[LEFT, sector - lane_up, SHARED_STATES]
    block_start = layout.block_offset[sector, lane_up]
    rank = strip - layout.first_tile[RIGHT, lane_up]
    start = block_start + rank * size
    return slice(start, start + size)


@inner_kernel
def locate_right_strip(layout: Layout, sector: int, strip: int, tiles: Array) -> int:
    """The number of tiles in a right strip. It writes their PLACEs to `tiles`."""
    lane_up = layout.tile_up[LEFT, strip]
    right_width = layout.tile_width[LEFT, strip]
    groups = layout.group_row[RIGHT, sector - lane_up]
    for shared in range(SHARED_STATES):
        if groups[shared] == groups[shared + 1]:
            continue
        inner_up = sector - lane_up - count_up(shared)
        # The group's tiles lie at the same place in consecutive left strips.
        left_groups = layout.group_row[LEFT, sector - inner_up]
        offset = layout.block_offset[sector, inner_up] + ROW * left_groups[shared]
        offset += TILE * (strip - layout.first_tile[LEFT, lane_up])
        widths = layout.tile_width[RIGHT, layout.first_tile[RIGHT, inner_up] :]
        for index in range((groups[shared + 1] - groups[shared]) // LANES):
            tile = tiles[groups[shared] // LANES + index]
            tile.offset = offset
            tile.left_width = widths[index]
            tile.right_width = right_width
            offset += ROW * left_groups[SHARED_STATES]  # one left strip
    return groups[SHARED_STATES] // LANES
