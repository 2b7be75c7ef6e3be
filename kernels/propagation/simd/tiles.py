"""Exchanging a tile's rows and lanes."""

from typing import Any

from numba import types

from kernels.propagation.simd import HALF, LANES, ROW
from kernels.propagation.simd.emitter import I8, Emitter, Value, emit, intrinsic

_SQUARE_BYTES = 16  # of a side; shuffles within so many bytes are the cheap ones


def _interleaving(size: int, start: int) -> list[int]:
    """The picks that take lanes from two vectors in turn, from `start` on, in each of their two squares."""
    second_vector = 2 * size
    picks = []
    for square in (0, size):
        for lane in range(square + start, square + start + size // 2):
            picks += [lane, second_vector + lane]
    return picks


def _transpose_squares(e: Emitter, rows: list[Value]) -> list[Value]:
    """The rows of two squares, each transposed. A vector holds one row of both, side by side.

    No shuffle crosses between the squares, so all are cheap.
    """
    size = len(rows)
    half = size // 2
    low_lanes = _interleaving(size, 0)
    high_lanes = _interleaving(size, half)
    rounds = size.bit_length() - 1  # log2(size) perfect shuffles make a transposition
    for _ in range(rounds):
        shuffled = []
        for upper, lower in zip(rows[:half], rows[half:], strict=True):
            shuffled.append(e.shuffle(upper, lower, low_lanes))
            shuffled.append(e.shuffle(upper, lower, high_lanes))
        rows = shuffled
    return rows


def _transpose_quarter(e: Emitter, source: Value, target: Value) -> None:
    """Half of the rows and half of the lanes, two squares at a time."""
    size = _SQUARE_BYTES // e.item_bytes(source)
    for part in (0, LANES):  # real, imaginary
        for lane in range(0, HALF, size):
            for row in range(0, HALF, 2 * size):
                pieces = [e.load(source, (row + i) * ROW + part + lane, size) for i in range(2 * size)]
                joined = [e.shuffle(pieces[i], pieces[size + i], range(2 * size)) for i in range(size)]
                for i, vector in enumerate(_transpose_squares(e, joined)):
                    e.store(vector, target, (lane + i) * ROW + part + row)


@intrinsic
def transpose_tile(
    _: Any, source: Any, source_offset: Any, target: Any, target_offset: Any, rows: Any, lanes: Any
) -> Any:
    """Copy a tile, of which so many rows and lanes are in use. Padding may be left out."""

    def body(
        e: Emitter, source: Value, source_offset: Value, target: Value, target_offset: Value, rows: Value, lanes: Value
    ) -> None:
        source = e.at(source, source_offset)
        target = e.at(target, target_offset)
        if source.type.pointee == I8:  # the real and the imaginary parts are one square each
            whole_rows = [e.load(source, i * ROW, ROW) for i in range(LANES)]
            for i, vector in enumerate(_transpose_squares(e, whole_rows)):
                e.store(vector, target, i * ROW)
            return
        with e.loop(0, lanes, HALF) as (lane, _), e.loop(0, rows, HALF) as (row, _):
            _transpose_quarter(e, _entry(e, source, row, lane), _entry(e, target, lane, row))

    return emit(body, source, types.int64, target, types.int64, types.int64, types.int64)


def _entry(e: Emitter, tile: Value, row: Value, lane: Value) -> Value:
    """A pointer to a real part in a tile."""
    row_start = e.at(tile, e.build.mul(row, row.type(ROW)))
    return e.at(row_start, lane)
