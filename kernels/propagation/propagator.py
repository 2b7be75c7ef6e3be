"""exp(−iHt) on a state of fixed Sz, in place and up to a global phase."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kernels.model.chain import Chain
from kernels.model.problem import Bath
from kernels.propagation.blocks import Block, Queue, apply_block
from kernels.propagation.circuit import Circuit, compile_circuit
from kernels.propagation.compact import Rounding, conversion, dither, make_rounding
from kernels.propagation.gates import Gates, gates_for, make_gates
from kernels.propagation.layout import (
    LEFT,
    RIGHT,
    Layout,
    count_up,
    layout_for,
    left_strip,
    locate_right_strip,
    strip_count,
    up_on_arc,
)
from kernels.propagation.schedule import Footprint
from kernels.propagation.shuttle import Shuttle, Strip, load_strip, make_shuttle, unload
from kernels.propagation.simd import LANES, ROW
from kernels.propagation.simd.rows import expand_rows, round_rows
from kernels.propagation.splitting import Stepping
from kernels.support.arrays import Array, Record
from kernels.support.jit import ZERO, inlined_kernel, inner_kernel, kernel
from kernels.support.monitor import Monitor

_CACHED_BYTES = 2**19  # a state of this size stays in the core's cache


class Propagator(NamedTuple):
    """Steps of H + i Σ_B γ_B μ_B n_B. It has working space, so each thread needs its own."""

    layout: Layout
    circuit: Circuit
    gates: Gates
    shuttle: Shuttle
    ahead: Array  # offsets of the next strip's rows, where strips are short enough to prefetch whole
    fetched: Array  # how many of them have been requested
    halt: Array  # the monitor's flag
    rounding: Rounding | None  # for a compact state


def make_propagator(
    chain: Chain, stepping: Stepping, monitor: Monitor, baths: Sequence[Bath] = (), scale: Array | None = None
) -> Propagator:
    """A compact state needs its `scale`."""
    layout = layout_for(chain)
    circuit = compile_circuit(Footprint.of(chain, baths), stepping.weights, stepping.is_compact)
    gates = make_gates(chain, baths, circuit, np.result_type(stepping.dtype, np.float32), stepping.spacing)
    shuttle = make_shuttle(chain.sites, stepping.dtype)
    ahead = np.zeros(layout.group_row.max() + LANES, np.uint32)
    rounding = make_rounding(circuit, scale) if scale is not None and stepping.is_compact else None
    return Propagator(layout, circuit, gates, shuttle, ahead, np.zeros(1, np.int64), monitor.halt, rounding)


@inlined_kernel
def _next_block(circuit: Circuit, window: Record, blocks: int, up: int, after: int) -> tuple[int, int, Array]:
    """The next configuration outside a window that has rows in this strip, their spins up inside it, and the rows."""
    for outside in range(after + 1, blocks):
        inside = up - count_up(outside)
        if 0 <= inside <= window.sites:
            rows = circuit.rows[window.first_row + (outside << window.sites) :]
            start = circuit.block_start[window.sites]
            return outside, inside, rows[start[inside] : start[inside + 1]]
    return blocks, ZERO, circuit.rows[:0]


@inlined_kernel
def _queue_strip(propagator: Propagator, psi: Array, sector: int, arc: int, number: int) -> int:
    """Queue a strip's rows for prefetching, and return how many there are."""
    layout = propagator.layout
    ahead = propagator.ahead
    if number == strip_count(layout, arc) or up_on_arc(layout, sector, arc, number) < 0:
        return 0
    if arc == LEFT:
        span = left_strip(layout, sector, number)
        rows = (span.stop - span.start) // ROW
        for row in range(rows):
            ahead[row] = span.start + row * ROW
        return rows
    rows = 0
    for tile in propagator.shuttle.wanted[: locate_right_strip(layout, sector, number, propagator.shuttle.wanted)]:
        offset = tile.offset
        queue = ahead[rows:]
        for row in range(LANES):
            queue[row] = offset + row * ROW
        rows += tile.right_width
    return rows


@inlined_kernel
def _apply_window(
    propagator: Propagator, rounding: Rounding | None, strip: Strip, which: int, index: int, next_strip: Queue
) -> None:
    """Block by block. Where `rounding` is None, Numba leaves its branches out."""
    circuit = propagator.circuit
    gates = propagator.gates
    entries = strip.entries
    window = circuit.windows[index]
    scattered = not circuit.in_place[strip.arc]
    blocks = 1 << (propagator.layout.arc_length[strip.arc] - window.sites)
    amplitudes = entries.view(gates.shears.dtype) if rounding is None else rounding.block  # both must have one type
    factor, shift, offset = (0j, 0j, 0j) if rounding is None else conversion(circuit, rounding.scale[0], index)
    outside, next_inside, next_rows = _next_block(circuit, window, blocks, strip.up, ZERO - 1)
    while outside < blocks:
        inside = next_inside
        rows = next_rows
        outside, next_inside, next_rows = _next_block(circuit, window, blocks, strip.up, outside)
        queue = Queue(entries, next_rows, len(next_rows), propagator.fetched) if scattered else next_strip
        if rounding is not None:
            expand_rows(entries, rows, len(rows), rounding.block, factor, shift, strip.lanes)
        block = Block(amplitudes, circuit.corners, strip.width, rows, scattered and rounding is None)
        apply_block(circuit, gates, which, window, inside, block, queue)
        if rounding is not None:
            dither(rounding, rows, strip.lanes, index, strip.number)
            round_rows(entries, rows, len(rows), rounding.block, offset)


@inner_kernel
def apply_pass(
    propagator: Propagator, psi: Array, sector: int, index: int, duration: float, first: int, last: int
) -> None:
    """One pass of a step over the strips [first, last). Strips are independent, so threads can share a pass."""
    layout = propagator.layout
    circuit = propagator.circuit
    this = circuit.passes[index]
    which = gates_for(propagator.gates, circuit, index, duration)
    looks_ahead = circuit.in_place[this.arc] and layout.block_offset[sector, -1] * psi.itemsize > _CACHED_BYTES
    for number in range(first, last):
        if (
            up_on_arc(layout, sector, this.arc, number) < 0
            or this.first_window == this.last_window
            or propagator.halt[0]
        ):
            continue
        queued = _queue_strip(propagator, psi, sector, this.arc, number + 1) if looks_ahead else ZERO
        next_strip = Queue(psi, propagator.ahead, queued, propagator.fetched)
        strip = load_strip(layout, propagator.shuttle, psi, sector, this.arc, number, to_change=True)
        for window in range(this.first_window, this.last_window):
            _apply_window(propagator, propagator.rounding, strip, which, window, next_strip)
    if this.arc == RIGHT:
        unload(propagator.shuttle, psi)


@kernel
def advance(propagator: Propagator, psi: Array, sector: int, duration: float) -> None:
    """One step, which must be no longer than the stepping's."""
    for index in range(len(propagator.circuit.passes)):
        strips = strip_count(propagator.layout, propagator.circuit.passes[index].arc)
        apply_pass(propagator, psi, sector, index, duration, ZERO, strips)
