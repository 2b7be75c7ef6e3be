"""Making states and acting on one spin: random states, jumps and kicks.

In the layout's tables, a negative configuration marks a row or a lane of padding.
"""

import math

from kernels.propagation.compact import FIRST_UNIT
from kernels.propagation.layout import LEFT, RIGHT, Layout, left_strip, strip_count, up_on_arc
from kernels.propagation.simd import LANES, ROW
from kernels.propagation.simd.rows import mix_rows, scale_lanes
from kernels.support.arrays import Array
from kernels.support.jit import kernel
from kernels.support.random_numbers import random_bits

_ALL_LANES = 2**LANES - 1  # one bit for each


@kernel
def site_mask(layout: Layout, site: int) -> int:
    """The bit that holds this site, in a left-arc configuration followed by the right arc's inner spins."""
    position = (site + layout.sites - layout.arc_start[LEFT]) % layout.sites
    return 1 << position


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
def fill_configuration(layout: Layout, psi: Array, sector: int, configuration: int) -> None:
    """Write the state in which just the spins of `configuration`, a sum of their masks, point up."""
    length = layout.arc_length[LEFT]
    on_left_arc = configuration & ((1 << length) - 1)
    right_inner = configuration >> length
    place = 0
    while layout.inner[RIGHT, place] != right_inner:
        place += 1
    number = place // LANES
    lane = place % LANES
    psi[:] = 0
    strip = psi[left_strip(layout, sector, number)]
    strip[layout.row_offset[LEFT, on_left_arc] + lane] = 1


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
                old_row = before[ROW * row :]
                new_row = after[layout.row_offset[LEFT, configuration ^ mask] :]
                for entry in range(ROW):
                    new_row[entry] = old_row[entry]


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
        for row in range(len(downs) // ROW):
            configuration = layout.left_rows[up, row]
            if configuration >= 0 and (configuration & mask) == 0:
                partner = layout.row_offset[LEFT, configuration | mask]
                mix_rows(downs, ROW * row, ups, partner, keep, flip.real, flip.imag)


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
                scale_lanes(strip, ROW * row, lanes, cos, sin)
