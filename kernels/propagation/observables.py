"""Measuring ⟨Sz_r⟩ and the bond currents. Sums run in double precision and in a fixed order."""

import functools
from typing import NamedTuple

import numpy as np

from kernels.propagation.layout import (
    LEFT,
    RIGHT,
    SHARED_STATES,
    Layout,
    by_up_count,
    count_up,
    layout_of,
    left_strip,
    strip_count,
    up_on_arc,
)
from kernels.propagation.propagator import Propagator
from kernels.propagation.shuttle import Strip, load_strip
from kernels.propagation.simd import HALF, LANES, ROW
from kernels.propagation.simd.sums import MAX_SPINS, add_tile_weights, sum_by_spin, sum_pair_currents
from kernels.support.arrays import Array
from kernels.support.jit import inlined_kernel, inner_kernel, kernel


class Meter(NamedTuple):
    """Working space for sums of |amplitude|². Each thread needs its own, but they may share the last three."""

    by_row: Array  # [left inner configuration]
    by_lane: Array  # [shared state × lane]
    by_spin: Array  # [inner spin]
    by_strip: Array  # [left strip, site] the weight with that site up; the last column is the whole weight
    flow: Array  # [left strip] the current on the first bond
    peak: Array  # [left strip] the largest entry of a compact state


class BondPairs(NamedTuple):
    """The rows (↑↓, ↓↑) on each bond."""

    arc: Array  # [bond] the arc on which it is measured
    span: Array  # [bond, up on the arc] the `first` and `last` entry in `offsets`
    offsets: Array


def make_meter(layout: Layout) -> Meter:
    by_strip = np.zeros((layout.first_tile[RIGHT, -1], layout.sites + 1))
    return Meter(
        np.zeros(layout.inner.shape[1]),
        np.zeros(SHARED_STATES * LANES),
        np.zeros(MAX_SPINS),
        by_strip,
        np.zeros(len(by_strip)),
        np.zeros(len(by_strip), np.int8),
    )


@functools.lru_cache(maxsize=4)
def bond_pairs(sites: int, bonds: int) -> BondPairs:
    """For the first few bonds of a chain."""
    layout = layout_of(sites)
    arcs = np.zeros(bonds, np.int64)
    span = np.zeros((bonds, layout.arc_length.max() + 1), [("first", np.int64), ("last", np.int64)])
    offsets = [np.zeros(0, np.uint32)]
    size = 0
    for bond in range(bonds):
        positions = (bond - layout.arc_start) % sites
        arcs[bond] = arc = LEFT if positions[LEFT] < layout.arc_length[LEFT] - 1 else RIGHT
        for up, configurations in enumerate(by_up_count(layout.arc_length[arc])):
            up_down = configurations[configurations >> positions[arc] & 3 == 1]
            offsets.append(layout.row_offset[arc, np.stack([up_down, up_down ^ 3 << positions[arc]], 1).ravel()])
            span[bond, up] = size, size + len(offsets[-1])
            size += len(offsets[-1])
    return BondPairs(arcs, span, np.concatenate(offsets))


@inlined_kernel
def _add_site_weights(meter: Meter, configurations: Array, weights: Array, by_site: Array) -> None:
    sum_by_spin(configurations, weights, len(weights), meter.by_spin)
    for site in range(len(by_site)):
        by_site[site] += meter.by_spin[site]


@inner_kernel
def weigh_strip(layout: Layout, meter: Meter, psi: Array, sector: int, number: int) -> None:
    """Add one left strip's weights to `meter.by_strip`."""
    up = up_on_arc(layout, sector, LEFT, number)
    if up < 0:
        return
    strip = psi[left_strip(layout, sector, number)]
    groups = layout.group_row[LEFT, up]
    by_row = meter.by_row
    by_lane = meter.by_lane
    by_site = meter.by_strip[number]
    cut = layout.arc_start[RIGHT]
    tiles = layout.first_tile[LEFT]
    first = LANES * tiles[max(up - 4, 0)]
    last = LANES * tiles[min(up, cut - 1) + 1]
    by_row[first:last] = 0
    by_lane[:] = 0
    for shared in range(SHARED_STATES):
        for row in range(groups[shared], groups[shared + 1], LANES):
            inner = LANES * tiles[up - count_up(shared)] + row - groups[shared]
            add_tile_weights(strip, ROW * row, by_row, inner, by_lane, LANES * shared)
        weight = 0.0
        for lane in range(LANES):
            weight += by_lane[LANES * shared + lane]
            if shared:  # gather all groups' lanes in the first
                by_lane[lane] += by_lane[LANES * shared + lane]
        for bit, site in enumerate((layout.sites - 1, 0, cut, cut + 1)):
            by_site[site] += weight * (shared >> bit & 1)
        by_site[-1] += weight
    _add_site_weights(meter, layout.inner[LEFT, first:last], by_row[first:last], by_site[1:cut])
    _add_site_weights(meter, layout.inner[RIGHT, LANES * number :], by_lane[:LANES], by_site[cut + 2 : -2])


@kernel
def weigh_sector(layout: Layout, meter: Meter, psi: Array, sector: int) -> None:
    for number in range(len(meter.by_strip)):
        weigh_strip(layout, meter, psi, sector, number)


@kernel
def read_magnetization(meter: Meter, magnetization: Array) -> float:
    """Write ⟨Sz_r⟩ of all that was weighed, clear the meter, and return the squared norm."""
    magnetization[:] = 0
    norm = 0.0
    for strip in range(len(meter.by_strip)):
        norm += meter.by_strip[strip, -1]
        for site in range(len(magnetization)):
            magnetization[site] += meter.by_strip[strip, site]
    for site in range(len(magnetization)):
        magnetization[site] = magnetization[site] / norm - 0.5
    meter.by_strip[:] = 0
    return norm


@inlined_kernel
def strip_current(pairs: BondPairs, strip: Strip, bond: int) -> float:
    """What a strip of the bond's arc adds to ⟨Sx_r Sy_{r+1} − Sy_r Sx_{r+1}⟩, without the norm."""
    span = pairs.span[bond, strip.up]
    return sum_pair_currents(strip.entries, strip.lanes <= HALF, pairs.offsets, span.first, span.last)


@kernel
def add_currents(
    propagator: Propagator, pairs: BondPairs, psi: Array, sector: int, norm: float, currents: Array
) -> None:
    """Add a sector's share of the bond currents, in a state of this squared norm."""
    layout = propagator.layout
    for arc in range(2):
        for number in range(strip_count(layout, arc)):
            if up_on_arc(layout, sector, arc, number) < 0 or propagator.halt[0]:
                continue
            strip = load_strip(layout, propagator.shuttle, psi, sector, arc, number, to_change=False)
            for bond in range(len(currents)):
                if pairs.arc[bond] == arc:
                    currents[bond] += strip_current(pairs, strip, bond) / norm
