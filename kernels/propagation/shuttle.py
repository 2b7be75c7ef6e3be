"""Moving right strips through a buffer, tile by tile.

A tile stays in its slot until the next strip needs that slot, and is only then written back. That takes one trip
through the buffer rather than two, and the two tiles are neighbours in the state.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from kernels.propagation.layout import (
    LEFT,
    PLACE,
    Layout,
    aligned_zeros,
    buffer_size,
    left_strip,
    locate_right_strip,
    row_width,
    up_on_arc,
)
from kernels.propagation.simd import TILE
from kernels.propagation.simd.rows import prefetch_tile
from kernels.propagation.simd.tiles import transpose_tile
from kernels.support.arrays import Array
from kernels.support.jit import inlined_kernel

_SLOTS_AHEAD = 4  # the tiles are too far apart for the processor to guess the next one
_CACHED_SLOTS = 256  # a strip of at most so many has been prefetched whole, behind the gates of the one before


class Strip(NamedTuple):
    entries: Array  # its rows, one after another
    arc: int
    number: int
    up: int  # in each row
    lanes: int  # in use
    width: int  # of each row


class Shuttle(NamedTuple):
    buffer: Array
    wanted: Array  # [slot] the PLACE of the strip's tile, from `locate_right_strip`
    held: Array  # [slot] the PLACE to which it must be written back, with no right width if there is none


def make_shuttle(sites: int, dtype: DTypeLike) -> Shuttle:
    """An empty shuttle with room for the chain's largest right strip."""
    slots = buffer_size(sites) // TILE
    buffer = aligned_zeros(slots * TILE, dtype)
    return Shuttle(buffer, wanted=np.zeros(slots, PLACE), held=np.zeros(slots, PLACE))


@inlined_kernel
def _write_back(shuttle: Shuttle, psi: Array, slot: int) -> None:
    tile = shuttle.held[slot]
    if tile.right_width:
        transpose_tile((shuttle.buffer, slot * TILE, tile.right_width), (psi, tile.offset, tile.left_width))
        tile.right_width = 0


@inlined_kernel
def load_strip(
    layout: Layout, shuttle: Shuttle, psi: Array, sector: int, arc: int, number: int, to_change: bool
) -> Strip:
    """A left strip where it lies, or a right one in the buffer. Changes to that are all in the state after `unload`."""
    up = up_on_arc(layout, sector, arc, number)
    lanes = layout.tile_size[1 - arc, number]
    width = row_width(layout, psi, arc, number)
    if arc == LEFT:
        return Strip(psi[left_strip(layout, sector, number)], arc, number, up, lanes, width)
    slots = locate_right_strip(layout, sector, number, shuttle.wanted)
    for slot in range(slots):
        if len(shuttle.wanted) > _CACHED_SLOTS:
            ahead = min(slot + _SLOTS_AHEAD, slots - 1)
            prefetch_tile(psi, shuttle.wanted[ahead].offset)
        tile = shuttle.wanted[slot]
        _write_back(shuttle, psi, slot)
        transpose_tile((psi, tile.offset, tile.left_width), (shuttle.buffer, slot * TILE, width))
        if to_change:
            shuttle.held[slot] = tile
    return Strip(shuttle.buffer, arc, number, up, lanes, width)


@inlined_kernel
def unload(shuttle: Shuttle, psi: Array) -> None:
    """Write back every tile that the buffer still holds."""
    for slot in range(len(shuttle.held)):
        _write_back(shuttle, psi, slot)
