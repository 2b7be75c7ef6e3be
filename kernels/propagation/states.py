"""Making states and acting on one spin: random states, jumps and kicks.

In the layout's tables, a negative configuration marks a row or a lane of padding.
"""

import math
from collections.abc import Iterator

import numpy as np

from kernels.propagation.compact import FIRST_UNIT
from kernels.propagation.layout import LEFT, RIGHT, Layout, count_up, left_strip, row_width, strip_count, up_on_arc
from kernels.propagation.simd import LANES, ROW
from kernels.propagation.simd.rows import copy_row, mix_rows, scale_lanes
from kernels.support.arrays import Array
from kernels.support.jit import kernel
from kernels.support.random_numbers import random_bits

_ALL_LANES = 2**LANES - 1  # one bit for each
_POWERS_OF_I = (1 + 0j, 1j, -1 + 0j, -1j)
_FAINT = 1e-14  # in place of an amplitude 0, so that no front leaves denormal numbers, which slow some processors


@kernel
def site_mask(layout: Layout, site: int) -> int:
    """The bit that holds this site, in a left-arc configuration followed by the right arc's inner spins."""
    position = (site + layout.sites - layout.arc_start[LEFT]) % layout.sites
    return 1 << position


@kernel
def _strip_bounds(layout: Layout, sector: int, number: int) -> tuple[int, int]:
    """Numba cannot return a slice to Python."""
    span = left_strip(layout, sector, number)
    return span.start, span.stop


def strip_parts(layout: Layout, psi: Array, sector: int) -> Iterator[Array]:
    """Each left strip as a view [row, real or imaginary, lane]."""
    for number in range(strip_count(layout, LEFT)):
        if up_on_arc(layout, sector, LEFT, number) >= 0:
            width = row_width(layout, psi, LEFT, number)
            start, stop = _strip_bounds(layout, sector, number)
            yield psi[start:stop].reshape(-1, ROW // width, width)[:, :2]


@kernel
def fill_random(layout: Layout, psi: Array, sector: int, key: int, ups: int, downs: int, first: int, last: int) -> None:
    """Set the left strips [first, last) to ±1 at random, and to 0 unless the spins in the two masks point so.

    Random signs are as unbiased as Gaussian amplitudes, and no noisier. Equal moduli make Sz exact at t = 0, and a
    real state makes ⟨Sz(t)⟩ even in time, sample by sample.
    """
    is_compact = psi.itemsize == 1
    unit = FIRST_UNIT if is_compact else 1
    pinned = ups | downs
    for number in range(first, last):
        up = up_on_arc(layout, sector, LEFT, number)
        if up < 0:
            continue
        span = left_strip(layout, sector, number)
        strip = psi[span]
        lanes = layout.inner[RIGHT, LANES * number : LANES * (number + 1)]
        for row in range(len(strip) // ROW):
            configuration = layout.left_rows[up, row]
            amplitudes = strip[ROW * row : ROW * (row + 1)]
            is_allowed = configuration >= 0 and (configuration & pinned) == ups
            modulus = unit if is_allowed else 0
            signs = random_bits(key, span.start // ROW + row)
            for lane in range(LANES):
                bit = (signs >> lane) & 1
                sign = 2 * bit - 1
                amplitudes[lane] = modulus * sign if lanes[lane] >= 0 else 0
                amplitudes[LANES + lane] = 0


@kernel
def _set_configuration(layout: Layout, psi: Array, sector: int, configuration: int) -> None:
    length = layout.arc_length[LEFT]
    on_left_arc = configuration & ((1 << length) - 1)
    right_inner = configuration >> length
    place = 0
    while layout.inner[RIGHT, place] != right_inner:
        place += 1
    number = place // LANES
    lane = place % LANES
    strip = psi[left_strip(layout, sector, number)]
    strip[layout.row_offset[LEFT, on_left_arc] + lane] = 1


def fill_configuration(layout: Layout, psi: Array, ups: list[int]) -> None:
    """Write the state in which just these spins point up."""
    sector = len(ups)
    fill_random(layout, psi, sector, 0, 0, 0, 0, strip_count(layout, LEFT))
    psi[: layout.block_offset[sector, -1]] *= _FAINT
    _set_configuration(layout, psi, sector, sum(site_mask(layout, site) for site in ups))


@kernel
def _scale_amplitudes(layout: Layout, psi: Array, sector: int, by_row: Array, by_lane: Array) -> None:
    """Multiply a real state by by_row[left configuration] · by_lane[right inner configuration]."""
    for number in range(strip_count(layout, LEFT)):
        up = up_on_arc(layout, sector, LEFT, number)
        if up < 0:
            continue
        strip = psi[left_strip(layout, sector, number)]
        for row in range(len(strip) // ROW):
            of_row = by_row[layout.left_rows[up, row]]  # any factor will do for padding
            for lane in range(LANES):
                strip[ROW * row + lane] *= max(of_row * by_lane[layout.inner[RIGHT, LANES * number + lane]], _FAINT)


def _root_probabilities(chances: Array) -> Array:
    """[configuration] of independent spins, with these chances to be up."""
    roots = np.ones(1)
    for chance in chances:
        roots = np.concatenate([roots * math.sqrt(1 - chance), roots * math.sqrt(chance)])
    return roots


def sector_chances(profile: Array) -> Array:
    """[spins up] for independent spins with these ⟨Sz⟩."""
    chances = np.ones(1)
    for spin in profile:
        chances = np.convolve(chances, [0.5 - spin, 0.5 + spin])
    return chances


def fill_mixed(layout: Layout, psi: Array, sector: int, key: int, profile: Array) -> None:
    """Write a random state that stands for one sector of independent spins: its amplitudes are ±√p(configuration)."""
    chances = np.roll(0.5 + profile, -layout.arc_start[LEFT])
    on_left_arc, right_inner = np.split(chances, [layout.arc_length[LEFT]])
    by_row = _root_probabilities(on_left_arc) / math.sqrt(sector_chances(profile)[sector])
    fill_random(layout, psi, sector, key, 0, 0, 0, strip_count(layout, LEFT))
    _scale_amplitudes(layout, psi, sector, by_row, _root_probabilities(right_inner))


@kernel
def flip_spin(layout: Layout, source: Array, target: Array, sector: int, site: int, change: int) -> None:
    """Write S+ (change = 1) or S− (change = −1) of a state in `sector` to `target`."""
    mask = site_mask(layout, site)
    raises = change > 0
    target_size = layout.block_offset[sector + change, -1]
    target[:target_size] = 0
    for number in range(strip_count(layout, LEFT)):
        up = up_on_arc(layout, sector, LEFT, number)
        if up < 0 or up_on_arc(layout, sector + change, LEFT, number) < 0:
            continue
        before = source[left_strip(layout, sector, number)]
        after = target[left_strip(layout, sector + change, number)]
        for row in range(len(before) // ROW):
            configuration = layout.left_rows[up, row]
            is_down = (configuration & mask) == 0
            if configuration >= 0 and is_down == raises:
                copy_row(before, ROW * row, after, layout.row_offset[LEFT, configuration ^ mask])


@kernel
def rotate_spin(layout: Layout, lower: Array, upper: Array, sector: int, site: int, keep: float, flip: complex) -> None:
    """Mix `sector` (site down, x) with the next one (site up, y): x ← keep x − flip* y and y ← keep y + flip x."""
    mask = site_mask(layout, site)
    for number in range(strip_count(layout, LEFT)):
        up = up_on_arc(layout, sector, LEFT, number)
        if up < 0 or up == layout.arc_length[LEFT]:
            continue
        downs = lower[left_strip(layout, sector, number)]
        ups = upper[left_strip(layout, sector + 1, number)]
        width = row_width(layout, lower, LEFT, number)
        for row in range(len(downs) // ROW):
            configuration = layout.left_rows[up, row]
            if configuration >= 0 and (configuration & mask) == 0:
                partner = layout.row_offset[LEFT, configuration | mask]
                mix_rows(downs, ROW * row, ups, partner, width, keep, flip.real, flip.imag)


@kernel
def turn_spin(layout: Layout, psi: Array, sector: int, site: int, angle: float, first: int, last: int) -> None:
    """Rotate any one spin about z, in the left strips [first, last): where it is up, multiply by exp(i angle)."""
    mask = site_mask(layout, site)
    length = layout.arc_length[LEFT]
    cos = math.cos(angle)
    sin = math.sin(angle)
    for number in range(first, last):
        up = up_on_arc(layout, sector, LEFT, number)
        if up < 0:
            continue
        strip = psi[left_strip(layout, sector, number)]
        width = row_width(layout, psi, LEFT, number)
        # The site's bit is either in the rows' configurations or in the lanes'.
        up_lanes = 0
        for lane in range(LANES):
            lane_spins = layout.inner[RIGHT, LANES * number + lane] << length
            is_up = (lane_spins & mask) != 0
            up_lanes |= is_up << lane
        for row in range(len(strip) // ROW):
            configuration = layout.left_rows[up, row]
            lanes = _ALL_LANES if configuration & mask else up_lanes
            if configuration >= 0 and lanes:
                scale_lanes(strip, ROW * row, width, lanes, cos, sin)


@kernel
def twist(layout: Layout, psi: Array, sector: int, quarter_turns: int, first: int, last: int) -> None:
    """Multiply the left strips [first, last) by i^quarter_turns for each spin that is up on an odd site."""
    odd_sites = 0
    for site in range(1, layout.sites, 2):
        odd_sites |= site_mask(layout, site)
    length = layout.arc_length[LEFT]
    for number in range(first, last):
        up = up_on_arc(layout, sector, LEFT, number)
        if up < 0:
            continue
        strip = psi[left_strip(layout, sector, number)]
        width = row_width(layout, psi, LEFT, number)
        for count in range(4):  # of such spins in a lane, but for whole turns
            lanes = 0
            for lane in range(LANES):
                lane_spins = max(layout.inner[RIGHT, LANES * number + lane], 0) << length
                lanes |= (count_up(lane_spins & odd_sites) % 4 == count) << lane
            for row in range(len(strip) // ROW if lanes else 0):
                in_row = count_up(max(layout.left_rows[up, row], 0) & odd_sites)
                factor = _POWERS_OF_I[quarter_turns * (count + in_row) % 4]
                scale_lanes(strip, ROW * row, width, lanes, factor.real, factor.imag)


@kernel
def favour_spin(layout: Layout, psi: Array, sector: int, site: int, tilt: float, first: int, last: int) -> None:
    """Apply 1 + 2 tilt Sz on a site of the left arc, in the left strips [first, last)."""
    mask = site_mask(layout, site)
    for number in range(first, last):
        up = up_on_arc(layout, sector, LEFT, number)
        if up < 0:
            continue
        strip = psi[left_strip(layout, sector, number)]
        width = row_width(layout, psi, LEFT, number)
        for row in range(len(strip) // ROW):
            factor = 1 + tilt if layout.left_rows[up, row] & mask else 1 - tilt
            scale_lanes(strip, ROW * row, width, _ALL_LANES, factor, 0.0)
