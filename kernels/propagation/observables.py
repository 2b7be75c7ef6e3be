"""Measuring ⟨Sz_r⟩ and the bond currents. Sums run in double precision and in a fixed order."""

from typing import NamedTuple

import numpy as np

from kernels.propagation.hops import SUMS, Hops, hop_sums
from kernels.propagation.layout import (
    LEFT,
    RIGHT,
    SHARED_SPINS,
    SHARED_STATES,
    Layout,
    count_up,
    left_strip,
    row_width,
    strip_count,
    up_on_arc,
)
from kernels.propagation.propagator import Propagator
from kernels.propagation.shuttle import Strip, load_strip
from kernels.propagation.simd import LANES, ROW
from kernels.propagation.simd.sums import MAX_SPINS, add_row_weights, sum_by_spin, sum_pair_currents
from kernels.support.arrays import Array
from kernels.support.jit import ZERO, inlined_kernel, inner_kernel, kernel

_WHOLE_WEIGHT = -1  # the column of `Meter.by_strip` that follows the sites


class Meter(NamedTuple):
    """Working space for sums of |amplitude|². Each thread needs its own, but they may share the last three."""

    origin: int  # the layout's; sites count from there until they are read
    by_row: Array  # [left inner configuration] zeros between two weighings
    by_lane: Array  # [lane]
    by_spin: Array  # [inner spin]
    by_strip: Array  # [left strip, site] the weight with that site up; the last column is the whole weight
    flow: Array  # [arc, strip] its share of the current that is measured
    peak: Array  # [left strip] the largest entry of a compact state


def make_meter(layout: Layout) -> Meter:
    """A meter that has weighed nothing yet."""
    strips = layout.first_tile[RIGHT, -1]
    return Meter(
        origin=int(layout.arc_start[LEFT] + 1) % layout.sites,
        by_row=np.zeros(layout.inner.shape[1]),
        by_lane=np.zeros(LANES),
        by_spin=np.zeros(MAX_SPINS),
        by_strip=np.zeros((strips, layout.sites + 1)),
        flow=np.zeros(layout.tile_size.shape),
        peak=np.zeros(strips, np.int8),
    )


@inlined_kernel
def _add_site_weights(meter: Meter, configurations: Array, weights: Array, by_site: Array) -> None:
    """Add each weight to by_site[r] for every spin r that is up in its configuration."""
    sum_by_spin(configurations, weights, len(weights), meter.by_spin)
    for site in range(len(by_site)):
        by_site[site] += meter.by_spin[site]


@inner_kernel
def _weigh_rows_and_lanes(layout: Layout, meter: Meter, psi: Array, sector: int, number: int) -> None:
    """`weigh_strip`, but the weights of the left arc's inner spins stay in `meter.by_row`."""
    up = up_on_arc(layout, sector, LEFT, number)
    strip = psi[left_strip(layout, sector, number)]
    groups = layout.group_row[LEFT, up]
    tiles = layout.first_tile[LEFT]
    width = row_width(layout, psi, LEFT, number)
    by_site = meter.by_strip[number]

    # The shared sites are N − 1, 0, cut and cut + 1. The two arcs' inner sites lie between them.
    last_site = layout.sites - 1
    cut = layout.arc_length[LEFT] - 3  # the arc also has the sites N − 1 and cut + 1
    shared_sites = (last_site, 0, cut, cut + 1)

    meter.by_lane[:] = 0
    for shared in range(SHARED_STATES):
        if groups[shared] == groups[shared + 1]:
            continue
        inner_up = up - count_up(shared)
        padding = LANES - layout.tile_size[LEFT, tiles[inner_up + 1] - 1]
        rows = groups[shared + 1] - groups[shared] - padding
        by_row = meter.by_row[LANES * tiles[inner_up] :]
        weight = add_row_weights(strip[ROW * groups[shared] :], rows, width, by_row, meter.by_lane)
        for bit, site in enumerate(shared_sites):
            occupation = (shared >> bit) & 1
            by_site[site] += weight * occupation
        by_site[_WHOLE_WEIGHT] += weight
    _add_site_weights(meter, layout.inner[RIGHT, LANES * number :], meter.by_lane, by_site[cut + 2 : last_site])


@inlined_kernel
def _collect_rows(layout: Layout, meter: Meter, fewest_up: int, most_up: int, number: int) -> None:
    """Move the weights of the left inner configurations with so many spins up from `by_row` to a strip's sites."""
    inner_spins = layout.arc_length[LEFT] - SHARED_SPINS
    first = LANES * layout.first_tile[LEFT, max(fewest_up, 0)]
    last = LANES * layout.first_tile[LEFT, min(most_up, inner_spins) + 1]
    by_row = meter.by_row[first:last]
    _add_site_weights(meter, layout.inner[LEFT, first:last], by_row, meter.by_strip[number, 1 : 1 + inner_spins])
    by_row[:] = 0


@inner_kernel
def weigh_strip(layout: Layout, meter: Meter, psi: Array, sector: int, number: int) -> None:
    """Add one left strip's weights to its own row of `meter.by_strip`."""
    up = up_on_arc(layout, sector, LEFT, number)
    if up >= 0:
        _weigh_rows_and_lanes(layout, meter, psi, sector, number)
        _collect_rows(layout, meter, up - SHARED_SPINS, up, number)


@kernel
def weigh_sector(layout: Layout, meter: Meter, psi: Array, sector: int) -> None:
    """Add a whole sector's weights to `meter.by_strip`."""
    for number in range(len(meter.by_strip)):
        if up_on_arc(layout, sector, LEFT, number) >= 0:
            _weigh_rows_and_lanes(layout, meter, psi, sector, number)
    _collect_rows(layout, meter, ZERO, sector, ZERO)


@kernel
def read_magnetization(meter: Meter, magnetization: Array) -> float:
    """The squared norm of all that was weighed. It writes ⟨Sz_r⟩ to magnetization[site], and clears the meter."""
    magnetization[:] = 0
    norm = 0.0
    for strip in range(len(meter.by_strip)):
        norm += meter.by_strip[strip, _WHOLE_WEIGHT]
        site = meter.origin
        for weight in meter.by_strip[strip, :_WHOLE_WEIGHT]:
            magnetization[site] += weight
            site = site + 1 if site + 1 < len(magnetization) else 0
    for site in range(len(magnetization)):
        magnetization[site] = magnetization[site] / norm - 0.5
    meter.by_strip[:] = 0
    return norm


@inlined_kernel
def strip_current(pairs: Hops, strip: Strip, bond: int) -> float:
    """What a strip of the bond's arc adds to ⟨Sx_r Sy_{r+1} − Sy_r Sx_{r+1}⟩, without the norm."""
    span = pairs.span[bond, strip.up]
    return sum_pair_currents(strip.entries, strip.width, pairs.offsets, span.first, span.last)


@inner_kernel
def _add_strip_currents(pairs: Hops, strip: Strip, scale: float, currents: Array) -> None:
    for bond in range(len(pairs.arc)):
        if pairs.arc[bond] == strip.arc:
            currents[bond] += scale * strip_current(pairs, strip, bond)


@inner_kernel
def _add_strip_sums(hops: Hops, strip: Strip, scale: float, sums: Array) -> None:
    for hop in range(len(hops.arc)):
        if hops.arc[hop] == strip.arc:
            for index, value in enumerate(hop_sums(hops, strip, hop)):
                sums[SUMS * hop + index] += scale * value


@inner_kernel
def add_hop_sums(
    propagator: Propagator, hops: Hops, psi: Array, sector: int, scale: float, sums: Array, only_currents: bool
) -> None:
    """Add a sector's share, times `scale`, to sums[SUMS · hop + sum], or only the currents to sums[hop]."""
    layout = propagator.layout
    for arc in range(2):
        for number in range(strip_count(layout, arc)):
            if up_on_arc(layout, sector, arc, number) < 0 or propagator.halt[0]:
                continue
            strip = load_strip(layout, propagator.shuttle, psi, sector, arc, number, to_change=False)
            if only_currents:
                _add_strip_currents(hops, strip, scale, sums)
            else:
                _add_strip_sums(hops, strip, scale, sums)


@kernel
def add_currents(propagator: Propagator, pairs: Hops, psi: Array, sector: int, norm: float, currents: Array) -> None:
    """Add a sector's share to currents[bond], in a state of this squared norm."""
    add_hop_sums(propagator, pairs, psi, sector, 1 / norm, currents, only_currents=True)
