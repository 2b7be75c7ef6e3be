"""The gates, on several bonds in one trip through the registers."""

from collections.abc import Callable
from typing import Any

from numba import types

from kernels.propagation.simd import LANES, ROW
from kernels.propagation.simd.emitter import I64, Emitter, Value, emit, intrinsic

MAX_TURN = 4  # bonds
Shears = tuple[Value, Value]


def _hop(e: Emitter, rows: list[Value], lane: int, part: int, shears: Shears) -> list[Value]:
    """Two shears on each bond of a cube. They couple a row's real part only to its neighbours' imaginary parts, so the
    cube splits into two halves. This is the half that holds `part` of the first row."""
    if len(rows) == 1:
        return [e.load(rows[0], lane + part * LANES, shears[0].type.count)]

    def shear(sign: int, strength: Value, source: Value, target: Value) -> Value:
        return e.fma(strength, e.build.fneg(source) if sign % 2 else source, target)

    half = len(rows) // 2
    xs = _hop(e, rows[:half], lane, part, shears)
    ys = _hop(e, rows[half:], lane, 1 - part, shears)
    xs = [shear(part + corner.bit_count(), shears[0], ys[corner], xs[corner]) for corner in range(half)]
    return xs + [shear(part + corner.bit_count() + 1, shears[1], xs[corner], ys[corner]) for corner in range(half)]


def _rotate(e: Emitter, rows: list[Value], lane: int, shears: Shears, factors: Value | None) -> None:
    lanes = shears[0].type.count
    parks = factors is None or 2 * len(rows) >= e.registers()  # the first half waits in memory rather than spill
    places = [[lane + (part + corner.bit_count()) % 2 * LANES for corner in range(len(rows))] for part in range(2)]
    first = _hop(e, rows, lane, 0, shears)
    for row, value, place in zip(rows, first, places[0], strict=True) if parks else ():
        e.store(value, row, place)
    for corner, (row, second) in enumerate(zip(rows, _hop(e, rows, lane, 1, shears), strict=True)):
        if factors is None:
            e.store(second, row, places[1][corner])
            continue
        both = e.load(row, places[0][corner], lanes) if parks else first[corner], second
        re, im = (e.splat(e.build.load(e.at(factors, 2 * corner + part)), lanes) for part in range(2))
        e.store_row(e.times((re, im), both[:: -1 if corner.bit_count() % 2 else 1]), row, lane)


def _cube_rotation(bonds: int, with_factors: bool) -> Any:
    """Gates on `bonds` antiparallel pairs at once, on the 2^bonds rows that they connect.

    With x = ↑↓ and y = ↓↑, the shears (a, b) are x ← x − i a y and then y ← y − i b x: two multiply-adds per row, in
    place. The rest of each gate is diagonal, and goes into one complex factor for each row.
    """
    size = 2**bonds
    requests = size // 4 + 1  # rows that each cube prefetches

    def body(e: Emitter, *arguments: Value) -> None:
        strip, corners, narrow, rows, scattered = arguments[:5]
        source, ahead, queued, fetched = arguments[5:9]
        first, last, a, b, factors, offset = arguments[9:]
        factors = e.build.bitcast(e.at(factors, offset), strip.type)
        next_row = e.variable(e.build.load(fetched))
        queue_end = e.build.sub(queued, I64(requests - 1))  # so that no cube reads past the queue

        def rotate_all(width: int, place: Callable[[Value], Value] = lambda offset: offset) -> None:
            lanes = min(e.register_lanes(strip), width)
            shears = e.splat(a, lanes), e.splat(b, lanes)
            with e.loop(first, last, size) as (cube, _count):
                with e.build.if_then(e.build.icmp_signed("<", position := e.build.load(next_row), queue_end)):
                    for row in range(requests):
                        e.prefetch(e.at(source, e.index(e.at(ahead, position), row)))
                    e.build.store(e.build.add(position, I64(requests)), next_row)
                pointers = [e.at(strip, place(e.index(e.at(corners, cube), corner))) for corner in range(size)]
                for lane in range(0, width, lanes):
                    _rotate(e, pointers, lane, shears, e.at(factors, e.build.add(cube, cube)) if with_factors else None)

        with e.build.if_else(scattered) as (through_the_table, directly):
            with through_the_table:
                rotate_all(LANES, lambda offset: e.index(rows, e.build.udiv(offset, I64(ROW))))
            with directly:
                e.by_width(narrow, rotate_all)
        e.build.store(e.build.load(next_row), fetched)

    @intrinsic
    def rotate_cubes(
        _: Any, block: Any, queue: Any, first: Any, last: Any, shears: Any, factors: Any, offset: Any
    ) -> Any:
        """On the rows at corners[first:last] in a `blocks.Block`.

        A row's factor is factors[offset + corner]. Cubes hop about in memory, which defeats the processor's
        prefetcher. So each also requests a few rows of a `blocks.Queue`, and their transfer hides behind
        the arithmetic.
        """
        return emit(body, block, queue, types.int64, types.int64, shears, factors, types.int64)

    return rotate_cubes


hop_1, hop_2, hop_3, hop_4 = (_cube_rotation(bonds, with_factors=False) for bonds in range(1, MAX_TURN + 1))
rotate_0, rotate_1, rotate_2, rotate_3, rotate_4 = (
    _cube_rotation(bonds, with_factors=True) for bonds in range(MAX_TURN + 1)
)
