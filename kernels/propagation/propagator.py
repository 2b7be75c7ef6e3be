"""exp(−iHt) on a state of fixed Sz, in place and up to a global phase."""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from kernels.chain import Chain
from kernels.propagation.circuit import Circuit, compile_circuit
from kernels.propagation.layout import (
    GATHER,
    LEFT,
    SCATTER,
    Layout,
    address_of,
    aligned_zeros,
    buffer_size,
    count_up,
    layout_of,
    left_strip,
    locate_right_strip,
    move_right_strip,
    strip_count,
    up_on_arc,
)
from kernels.propagation.simd import (
    LANES,
    MAX_CUBE,
    ROW,
    TILE,
    prefetch_row,
    rotate_1,
    rotate_2,
    rotate_3,
    rotate_4,
    scale_row,
)
from kernels.support.arrays import Array, Record
from kernels.support.jit import ZERO, kernel
from kernels.support.monitor import Monitor


class Propagator(NamedTuple):
    """One step of H + i · drive · (n_B1 − n_B2). It has working space, so each thread needs its own."""

    layout: Layout
    circuit: Circuit
    delta: float
    drive: float
    gates: Array  # [layer, bonds per cube] `tan` θ, and the cube's factor `re` + i `im`
    buffer: Array  # one right strip
    tiles: Array  # where its tiles belong
    ahead: Array  # addresses of the rows to prefetch
    halt: Array  # the monitor's flag


def make_propagator(
    chain: Chain, weights: Sequence[float], dtype: DTypeLike, monitor: Monitor, drive: float = 0.0
) -> Propagator:
    circuit = compile_circuit(chain, tuple(weights), drive != 0)
    gates = np.zeros((len(circuit.weights), MAX_CUBE + 1), [(part, dtype) for part in ("tan", "re", "im")])
    buffer = aligned_zeros(buffer_size(chain.sites), dtype)
    layout = layout_of(chain.sites)
    tiles, ahead = np.zeros(len(buffer) // TILE, np.int64), np.zeros(layout.group_row.max() + LANES, np.int64)
    return Propagator(layout, circuit, float(chain.delta), float(drive), gates, buffer, tiles, ahead, monitor.halt)


@kernel
def set_duration(propagator: Propagator, duration: float) -> None:
    """Work out the gates for a step of this length. Parallel spins' phase is divided out, so they stay untouched."""
    circuit, gates = propagator.circuit, propagator.gates
    for layer in range(len(gates)):
        time = circuit.weights[layer] * duration
        if circuit.is_bath[layer]:
            gates[layer, 0].re = math.exp(propagator.drive * time)
            continue
        gates[layer, 0].tan = math.tan(time / 2)
        tan = gates[layer, 0].tan
        # The cosine of the rounded tangent keeps the gate unitary.
        cosine = 1 / math.sqrt(1 + np.float64(tan) ** 2)
        per_bond, factor = cmath.rect(cosine, propagator.delta * time / 2), 1 + 0j
        for bonds in range(1, MAX_CUBE + 1):
            factor *= per_bond
            gate = gates[layer, bonds]
            gate.tan, gate.re, gate.im = tan, factor.real, factor.imag


@kernel
def _apply_block(propagator: Propagator, strip: Array, window: Record, block: int, up: int, queued: int) -> None:
    """A window's layers on one block of rows.

    Cubes hop about in memory, which defeats the processor's prefetcher. So each cube also requests a few of the
    `queued` rows that are needed next, and their transfer hides behind the arithmetic.
    """
    circuit, gates, ahead = propagator.circuit, propagator.gates, propagator.ahead
    rows, corners = circuit.rows, circuit.corners
    fetched = 0
    for layer in range(window.first_layer, window.last_layer):
        cubes = circuit.layers[layer, up]
        for index in range(cubes.first_run, cubes.last_run):
            run = circuit.runs[index]
            bonds, gate = run.bonds, gates[layer, run.bonds]
            size, tan, re, im = 1 << bonds, gate.tan, gate.re, gate.im
            for cube in range(run.first_corner, run.last_corner, size):
                if fetched < queued:
                    for _ in range(size // 4 + 1):
                        prefetch_row(strip, ahead[np.uint64(fetched)])
                        fetched += 1
                if bonds == 0:
                    scale_row(strip, rows, block, corners, cube, tan, re, im)
                elif bonds == 1:
                    rotate_1(strip, rows, block, corners, cube, tan, re, im)
                elif bonds == 2:
                    rotate_2(strip, rows, block, corners, cube, tan, re, im)
                elif bonds == 3:
                    rotate_3(strip, rows, block, corners, cube, tan, re, im)
                else:
                    rotate_4(strip, rows, block, corners, cube, tan, re, im)


@kernel
def _apply_split_window(propagator: Propagator, strip: Array, length: int, up: int, window: Record) -> None:
    """A window that is shorter than its arc: one block for each configuration of the spins outside it."""
    circuit = propagator.circuit
    offset, sites = window.first_row, window.sites
    address, block, inside = address_of(strip, ZERO), -1, -1
    for outside in range(1 << length - sites):
        next_block, next_inside = offset + (outside << sites), up - count_up(outside)
        if not 0 <= next_inside <= sites:
            continue
        start = circuit.block_start[sites]
        rows = circuit.rows[next_block + start[next_inside] : next_block + start[next_inside + 1]]
        for row in range(len(rows)):
            propagator.ahead[row] = address + rows[row] * strip.itemsize
        if block >= 0:
            _apply_block(propagator, strip, window, block, inside, len(rows))
        block, inside = next_block, next_inside
    _apply_block(propagator, strip, window, block, inside, ZERO)


@kernel
def _queue_strip(propagator: Propagator, psi: Array, sector: int, arc: int, number: int) -> int:
    """Queue a strip's rows for prefetching, and return how many there are."""
    layout, ahead, row_bytes = propagator.layout, propagator.ahead, ROW * psi.itemsize
    if number == strip_count(layout, arc) or up_on_arc(layout, sector, arc, number) < 0:
        return 0
    if arc == LEFT:
        span = left_strip(layout, sector, number)
        address, rows = address_of(psi, span.start), (span.stop - span.start) // ROW
        for row in range(rows):
            ahead[row] = address + row * row_bytes
        return rows
    tiles = locate_right_strip(layout, sector, number, propagator.tiles)
    for tile in range(tiles):
        address = address_of(psi, propagator.tiles[tile])
        for row in range(LANES):
            ahead[LANES * tile + row] = address + row * row_bytes
    return LANES * tiles


@kernel
def load_strip(propagator: Propagator, psi: Array, sector: int, arc: int, number: int) -> int:
    """Gather a right strip into the buffer, and return the tiles moved. A left strip is used where it lies."""
    if arc == LEFT:
        return 0
    tiles = locate_right_strip(propagator.layout, sector, number, propagator.tiles)
    move_right_strip(psi, propagator.tiles[:tiles], propagator.buffer, GATHER)
    return tiles


@kernel
def apply_pass(propagator: Propagator, psi: Array, sector: int, index: int, first: int, last: int) -> None:
    """One pass over the strips [first, last). Strips are independent, so threads can share a pass."""
    layout, circuit = propagator.layout, propagator.circuit
    this = circuit.passes[index]
    arc, windows = this.arc, circuit.windows[this.first_window : this.last_window]
    length, whole_arc = layout.arc_length[arc], circuit.whole_arc[arc]
    for number in range(first, last):
        up = up_on_arc(layout, sector, arc, number)
        if up < 0 or len(windows) == 0 or propagator.halt[0]:
            continue
        queued = _queue_strip(propagator, psi, sector, arc, number + 1) if whole_arc else 0
        strip = psi[left_strip(layout, sector, number)] if arc == LEFT else propagator.buffer
        tiles = load_strip(propagator, psi, sector, arc, number)
        for window in windows:
            if whole_arc:
                _apply_block(propagator, strip, window, window.first_row, up, queued)
            else:
                _apply_split_window(propagator, strip, length, up, window)
        move_right_strip(psi, propagator.tiles[:tiles], strip, SCATTER)


@kernel
def advance(propagator: Propagator, psi: Array, sector: int) -> None:
    """One step, of the length given to `set_duration`."""
    for index in range(len(propagator.circuit.passes)):
        strips = strip_count(propagator.layout, propagator.circuit.passes[index].arc)
        apply_pass(propagator, psi, sector, index, ZERO, strips)
