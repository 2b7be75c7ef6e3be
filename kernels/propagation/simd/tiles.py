"""Exchanging a tile's rows and lanes."""

from typing import Any

from numba import types

from kernels.propagation.simd import HALF, LANES, ROW
from kernels.propagation.simd.emitter import I8, Emitter, Value, emit, intrinsic


def _transpose_squares(e: Emitter, rows: list[Value]) -> list[Value]:
    """Each vector holds one row of two squares, side by side. No shuffle crosses between them, so all are cheap."""
    size = len(rows)
    low, high = (
        [square + start + lane // 2 + lane % 2 * 2 * size for square in (0, size) for lane in range(size)]
        for start in (0, size // 2)
    )
    for _ in range(size.bit_length() - 1):
        rows = [e.shuffle(rows[i], rows[i + size // 2], picks) for i in range(size // 2) for picks in (low, high)]
    return rows


def _transpose_quarter(e: Emitter, source: Value, target: Value) -> None:
    """Half of the rows and half of the lanes, in squares of 16 bytes a side."""
    size = 16 // e.context.get_abi_sizeof(source.type.pointee)
    for part in (0, LANES):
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
        e: Emitter, source: Value, source_offset: Value, target: Value, target_offset: Value, *used: Value
    ) -> None:
        source = e.at(source, source_offset)
        target = e.at(target, target_offset)
        if source.type.pointee == I8:
            for i, vector in enumerate(_transpose_squares(e, [e.load(source, i * ROW, ROW) for i in range(LANES)])):
                e.store(vector, target, i * ROW)
            return
        with e.loop(0, used[1], HALF) as (lane, _), e.loop(0, used[0], HALF) as (row, _):
            _transpose_quarter(e, _entry(e, source, row, lane), _entry(e, target, lane, row))

    return emit(body, source, types.int64, target, types.int64, types.int64, types.int64)


def _entry(e: Emitter, tile: Value, row: Value, lane: Value) -> Value:
    return e.at(e.at(tile, e.build.mul(row, row.type(ROW))), lane)
