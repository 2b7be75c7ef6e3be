"""A window's gates on one *block*: the rows of a strip that share their spins outside the window."""

from typing import NamedTuple

import numpy as np

from kernels.propagation.circuit import Circuit
from kernels.propagation.gates import Gates
from kernels.propagation.simd.cubes import hop_1, hop_2, hop_3, hop_4, rotate_0, rotate_1, rotate_2, rotate_3, rotate_4
from kernels.support.arrays import Array, Record
from kernels.support.jit import inlined_kernel


class Block(NamedTuple):
    """The gates read these fields, and the queue's, in this order."""

    amplitudes: Array
    corners: Array  # the circuit's
    width: int  # of each row
    rows: Array  # where the rows lie, if they are scattered
    scattered: bool


class Queue(NamedTuple):
    """Rows that are needed next, to prefetch meanwhile."""

    entries: Array
    rows: Array  # offsets in them
    length: int
    requested: Array  # one number: how many of them have been prefetched


@inlined_kernel
def apply_block(
    circuit: Circuit, gates: Gates, which: int, window: Record, up: int, block: Block, queue: Queue
) -> None:
    """Apply a window's stages to a block with `up` spins up in the window. `which` is the set of gates."""
    factors = gates.row_factors[which]
    queue.requested[0] = 0
    for index in range(window.first_stage, window.last_stage):
        stage = circuit.stages[index]
        runs = circuit.stage_runs[index, up]
        of_stage = gates.shears[which, index]
        has_factors = stage.has_factors
        offset = stage.factor_offset
        for position in range(runs.first, runs.last):
            run = circuit.runs[np.uint64(position)]  # unsigned, so Numba tests for no negative index
            bonds = run.bonds
            shears = (of_stage, np.int64(run.places))
            first = run.first_corner
            last = run.last_corner
            # Each size of cube has its own unrolled code. `hop` is the shears alone, and `rotate` adds the factors.
            if has_factors and run.is_last_turn:
                if bonds == 0:
                    rotate_0(block, queue, first, last, shears, factors, offset)
                elif bonds == 1:
                    rotate_1(block, queue, first, last, shears, factors, offset)
                elif bonds == 2:
                    rotate_2(block, queue, first, last, shears, factors, offset)
                elif bonds == 3:
                    rotate_3(block, queue, first, last, shears, factors, offset)
                else:
                    rotate_4(block, queue, first, last, shears, factors, offset)
            elif bonds == 1:
                hop_1(block, queue, first, last, shears, factors, offset)
            elif bonds == 2:
                hop_2(block, queue, first, last, shears, factors, offset)
            elif bonds == 3:
                hop_3(block, queue, first, last, shears, factors, offset)
            elif bonds == 4:
                hop_4(block, queue, first, last, shears, factors, offset)
