"""The gates, on several bonds in one trip through the registers."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types

from kernels.propagation.simd import HALF, LANES, ROW
from kernels.propagation.simd.emitter import I32, I64, Emitter, Value, emit, intrinsic

MAX_TURN = 4  # bonds
Shears = list[tuple[Value, Value]]  # [bond]

_REAL = 0  # a row's two parts
_IMAGINARY = 1
_SIGN_BIT = -(2**31)


def _part_at(corner: int, first_part: int) -> int:
    """The part of a corner's row that is in the same half of the cube as `first_part` of the first row."""
    return (first_part + corner.bit_count()) % 2


def _shear(e: Emitter, target: Value, part: int, strength: Value, source: Value) -> Value:
    """This part of target − i · strength · source, given the source's other part."""
    if part == _IMAGINARY:
        source = e.build.fneg(source)
    return e.fma(strength, source, target)


def _hop(e: Emitter, rows: list[Value], load: Callable[[Value, int], Value], part: int, shears: Shears) -> list[Value]:
    """[corner] half of a cube, after two shears on each of its bonds. `load(row, part)` reads it.

    The shears couple a row's real part only to its neighbours' imaginary parts, so the cube splits into two halves.
    This is the half that holds `part` of the first row.
    """
    if len(rows) == 1:
        return [load(rows[0], part)]

    # The last bond joins two smaller cubes, corner to corner: x where it is ↑↓, and y where it is ↓↑.
    *others, (a, b) = shears
    size = len(rows) // 2
    other_part = 1 - part
    xs = _hop(e, rows[:size], load, part, others)
    ys = _hop(e, rows[size:], load, other_part, others)
    for corner in range(size):
        xs[corner] = _shear(e, xs[corner], _part_at(corner, part), a, ys[corner])
    for corner in range(size):
        ys[corner] = _shear(e, ys[corner], _part_at(corner, other_part), b, xs[corner])
    return xs + ys


def _factor(e: Emitter, factors: Value, corner: int, lanes: int) -> tuple[Value, Value]:
    re = e.build.load(e.at(factors, 2 * corner + _REAL))
    im = e.build.load(e.at(factors, 2 * corner + _IMAGINARY))
    return e.splat(re, lanes), e.splat(im, lanes)


def _rotate(e: Emitter, rows: list[Value], width: int, lanes: int, shears: Shears, factors: Value | None) -> None:
    """Shear the first lanes of a cube's rows, and multiply each by its factor if there is one."""

    def load(row: Value, part: int) -> Value:
        return e.load(row, part * width, lanes)

    def place(corner: int, first_part: int) -> int:
        return _part_at(corner, first_part) * width

    first_half = _hop(e, rows, load, _REAL, shears)
    parks = factors is None or 2 * len(rows) >= e.registers()  # the first half waits in memory rather than spill
    if parks:
        for corner, row in enumerate(rows):
            e.store(first_half[corner], row, place(corner, _REAL))

    second_half = _hop(e, rows, load, _IMAGINARY, shears)
    for corner, row in enumerate(rows):
        second = second_half[corner]
        if factors is None:
            e.store(second, row, place(corner, _IMAGINARY))
            continue
        first = e.load(row, place(corner, _REAL), lanes) if parks else first_half[corner]
        amplitudes = (first, second) if _part_at(corner, _REAL) == _REAL else (second, first)
        re, im = e.times(_factor(e, factors, corner, lanes), amplitudes)
        e.store(re, row, 0)
        e.store(im, row, width)


def _signed(e: Emitter, vector: Value) -> Value:
    """With the sign of its second half changed. An integer operation does that, and leaves the multipliers free."""
    bits = ir.VectorType(I32, LANES)
    flipped = e.build.xor(e.build.bitcast(vector, bits), bits([0] * HALF + [_SIGN_BIT] * HALF))
    return e.build.bitcast(flipped, vector.type)


def _rotate_narrow(e: Emitter, rows: list[Value], shears: Shears, factors: Value | None) -> None:
    """The same for rows that fit one register, where the cube's two halves lie side by side.

    So every second corner has its imaginary part first, and the shears must be `_signed`.
    """

    def load(row: Value, part: int) -> Value:
        both = e.load(row, 0)
        return both if part == _REAL else e.exchange_halves(both)

    for corner, (row, own) in enumerate(zip(rows, _hop(e, rows, load, _REAL, shears), strict=True)):
        other = e.exchange_halves(own)
        re_im, im_re = (own, other) if _part_at(corner, _REAL) == _REAL else (other, own)
        if factors is not None:
            a, b = _factor(e, factors, corner, LANES)
            re_im = e.fma(e.build.fneg(im_re), _signed(e, b), e.build.fmul(a, re_im))
        e.store(re_im, row, 0)


def _cube_rotation(bonds: int, with_factors: bool) -> Any:
    """The intrinsic for gates on `bonds` antiparallel pairs at once, on the 2^bonds rows that they connect.

    With x = ↑↓ and y = ↓↑, the shears (a, b) are x ← x − i a y and then y ← y − i b x: two multiply-adds per row, in
    place. The rest of each gate is diagonal, and goes into one complex factor for each row.
    """
    size = 2**bonds
    requests = size // 4 + 1  # rows that each cube prefetches

    def body(e: Emitter, *arguments: Value) -> None:
        strip, corners, row_width, rows, scattered = arguments[:5]  # the Block
        source, ahead, queued, fetched = arguments[5:9]  # the Queue
        first, last, shear_table, places, factors, offset = arguments[9:]
        factors = e.build.bitcast(e.at(factors, offset), strip.type)  # as pairs of real numbers
        next_row = e.variable(e.build.load(fetched))
        queue_end = e.build.sub(queued, I64(requests - 1))  # so that no cube reads past the queue

        def prefetch_some() -> None:
            position = e.build.load(next_row)
            with e.build.if_then(e.build.icmp_signed("<", position, queue_end)):
                for row in range(requests):
                    row_offset = e.index(e.at(ahead, position), row)
                    e.prefetch(e.at(source, row_offset))
                e.build.store(e.build.add(position, I64(requests)), next_row)

        def row_at(cube: Value, corner: int, is_scattered: bool) -> Value:
            row_offset = e.index(e.at(corners, cube), corner)
            if is_scattered:
                row_in_block = e.build.udiv(row_offset, I64(ROW))
                row_offset = e.index(rows, row_in_block)
            return e.at(strip, row_offset)

        def shears_of(bond: int, lanes: int) -> tuple[Value, Value]:
            in_window = e.build.and_(e.build.lshr(places, I64(8 * bond)), I64(0xFF))
            pair = e.at(shear_table, e.build.add(in_window, in_window))
            return e.splat(e.build.load(pair), lanes), e.splat(e.build.load(e.at(pair, 1)), lanes)

        def rotate_all(width: int, is_scattered: bool = False) -> None:
            holds_row = e.holds_row(strip, width)
            lanes = LANES if holds_row else min(e.register_lanes(strip), width)
            shears = [shears_of(bond, lanes) for bond in range(bonds)]
            if holds_row:
                shears = [(_signed(e, a), _signed(e, b)) for a, b in shears]
            with e.loop(first, last, size) as (cube, _count):  # the index of its first corner
                prefetch_some()
                pointers = [row_at(cube, corner, is_scattered) for corner in range(size)]
                cube_factors = e.at(factors, e.build.add(cube, cube)) if with_factors else None
                if holds_row:
                    _rotate_narrow(e, pointers, shears, cube_factors)
                else:
                    for lane in range(0, width, lanes):
                        _rotate(e, [e.at(row, lane) for row in pointers], width, lanes, shears, cube_factors)

        with e.build.if_else(scattered) as (through_the_table, directly):
            with through_the_table:
                rotate_all(LANES, is_scattered=True)
            with directly:
                e.by_width(strip, row_width, rotate_all)
        e.build.store(e.build.load(next_row), fetched)

    @intrinsic
    def rotate_cubes(
        _: Any, block: Any, queue: Any, first: Any, last: Any, shears: Any, factors: Any, offset: Any
    ) -> Any:
        """On the rows at corners[first:last] in a `blocks.Block`.

        `shears` are the stage's table and the run's places in it. A row's factor is factors[offset + corner]. Cubes hop
        about in memory, which defeats the processor's prefetcher. So each also requests a few rows of a
        `blocks.Queue`, and their transfer hides behind the arithmetic.
        """
        return emit(body, block, queue, types.int64, types.int64, shears, factors, types.int64)

    return rotate_cubes


hop_1 = _cube_rotation(1, with_factors=False)
hop_2 = _cube_rotation(2, with_factors=False)
hop_3 = _cube_rotation(3, with_factors=False)
hop_4 = _cube_rotation(4, with_factors=False)

rotate_0 = _cube_rotation(0, with_factors=True)
rotate_1 = _cube_rotation(1, with_factors=True)
rotate_2 = _cube_rotation(2, with_factors=True)
rotate_3 = _cube_rotation(3, with_factors=True)
rotate_4 = _cube_rotation(4, with_factors=True)
