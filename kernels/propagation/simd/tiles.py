"""Exchanging a tile's rows and lanes."""

import functools
from typing import Any

from kernels.propagation.simd import HALF, LANES, ROW
from kernels.propagation.simd.emitter import I8, I64, Emitter, Value, emit, intrinsic

_SQUARE_BYTES = 16  # of a side; shuffles within so many bytes are the cheap ones


def _interleaving(size: int, start: int, lanes: int) -> list[int]:
    """The picks that take lanes from two vectors in turn, from `start` on, in each of their squares."""
    picks = []
    for square in range(0, lanes, size):
        for lane in range(square + start, square + start + size // 2):
            picks += [lane, lanes + lane]
    return picks


def _transpose_squares(e: Emitter, rows: list[Value]) -> list[Value]:
    """The rows of some squares, each transposed. A vector holds one row of all, side by side.

    No shuffle crosses between the squares, so all are cheap.
    """
    size = len(rows)
    half = size // 2
    low_lanes = _interleaving(size, 0, rows[0].type.count)
    high_lanes = _interleaving(size, half, rows[0].type.count)
    rounds = size.bit_length() - 1  # log2(size) perfect shuffles make a transposition
    for _ in range(rounds):
        shuffled = []
        for upper, lower in zip(rows[:half], rows[half:], strict=True):
            shuffled.append(e.shuffle(upper, lower, low_lanes))
            shuffled.append(e.shuffle(upper, lower, high_lanes))
        rows = shuffled
    return rows


def _transpose_quarter(e: Emitter, source: Value, target: Value) -> None:
    """One part of 8 rows and 8 lanes, two squares at a time."""
    size = _SQUARE_BYTES // e.item_bytes(source)
    for lane in range(0, HALF, size):
        for row in range(0, HALF, 2 * size):
            pieces = [e.load(source, (row + i) * ROW + lane, size) for i in range(2 * size)]
            joined = [e.join(pieces[i], pieces[size + i]) for i in range(size)]
            for i, vector in enumerate(_transpose_squares(e, joined)):
                e.store(vector, target, (lane + i) * ROW + row)


def _transpose_quarters(e: Emitter, source: Value, distance: int, target: Value) -> None:
    """Two that lie so far apart in the source, and side by side in the target."""
    if not e.holds_row(source, HALF):
        _transpose_quarter(e, source, target)
        _transpose_quarter(e, e.at(source, distance), e.at(target, HALF))
        return
    size = _SQUARE_BYTES // e.item_bytes(source)
    rows = [e.join(e.load(source, i * ROW, HALF), e.load(source, i * ROW + distance, HALF)) for i in range(HALF)]
    upper = _transpose_squares(e, rows[:size])
    lower = _transpose_squares(e, rows[size:])
    for lane in range(HALF):
        square, in_square = divmod(lane, size)
        starts = [quarter + vector + square * size for quarter in (0, HALF) for vector in (0, LANES)]
        picks = [start + i for start in starts for i in range(size)]
        e.store(e.shuffle(upper[in_square], lower[in_square], picks), target, lane * ROW)


@intrinsic
def transpose_tile(_: Any, source: Any, target: Any) -> Any:
    """Each side is an array, the tile's offset in it, and its rows' width. That is also the other side's height."""

    def body(e: Emitter, *arguments: Value) -> None:
        source, source_offset, source_width, target, target_offset, target_width = arguments
        source = e.at(source, source_offset)
        target = e.at(target, target_offset)
        if source.type.pointee == I8:  # the real and the imaginary parts are one square each
            whole_rows = [e.load(source, i * ROW, ROW) for i in range(LANES)]
            for i, vector in enumerate(_transpose_squares(e, whole_rows)):
                e.store(vector, target, i * ROW)
            return

        def transpose(before: int, after: int) -> None:
            """Between rows of these widths."""
            with e.loop(0, I64(before), HALF) as (lane, _count):
                lanes = e.at(source, lane)
                rows = e.at(target, e.build.mul(lane, I64(ROW)))
                if after == HALF:
                    _transpose_quarters(e, lanes, before, rows)  # the real and the imaginary parts
                    return
                for part in range(2):
                    _transpose_quarters(e, e.at(lanes, part * before), HALF * ROW, e.at(rows, part * after))

        def from_width(before: int) -> None:
            e.by_width(target, target_width, functools.partial(transpose, before))

        e.by_width(source, source_width, from_width)

    return emit(body, source, target)
