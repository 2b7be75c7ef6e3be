"""The sums that observables are made of. Totals are in double precision."""

import functools
from typing import Any

from llvmlite import ir
from numba import types

from kernels.propagation.simd import HALF, ROW
from kernels.propagation.simd.emitter import I64, Emitter, Value, emit, intrinsic

MAX_SPINS = 24
_PAIR_SUMS = 5
_PAIRS_AT_ONCE = 4  # each with sums of its own, so that none waits for another
_SPINS_AT_ONCE = 8  # one byte of a configuration

# The lanes of two vectors that are added to those a distance further on. Only the last round crosses between their
# halves, which is slower.
_NEIGHBOURS = ((0, 2, 8, 10, 4, 6, 12, 14), 1)
_HALVES = ((0, 1, 2, 3, 8, 9, 10, 11), 4)
_ROUNDS_OF_SUMS = (_NEIGHBOURS, _NEIGHBOURS, _HALVES)


def _fold(e: Emitter, vector: Value, lanes: int) -> Value:
    """Add a vector's two halves until so many lanes are left."""
    while vector.type.count > lanes:
        vector = e.build.fadd(*e.halves(vector))
    return vector


def _sum_of_lanes(e: Emitter, vector: Value) -> Value:
    return e.build.extract_element(_fold(e, vector, 1), I64(0))


def _sums_along(e: Emitter, rows: list[Value]) -> Value:
    """The vector of eight rows' sums. Each round halves the number of vectors."""
    rows = [_fold(e, row, HALF) for row in rows]
    for picks, distance in _ROUNDS_OF_SUMS:
        partners = [pick + distance for pick in picks]
        pairs = zip(rows[::2], rows[1::2], strict=True)
        rows = [e.build.fadd(e.shuffle(x, y, picks), e.shuffle(x, y, partners)) for x, y in pairs]
    return rows[0]


@intrinsic
def add_row_weights(_: Any, rows: Any, count: Any, width: Any, by_row: Any, by_lane: Any) -> Any:
    """The sum of |amplitude|² in so many rows. It adds the sums along each row and down each lane to the two tables."""

    def body(e: Emitter, rows: Value, count: Value, width: Value, by_row: Value, by_lane: Value) -> Value:
        total = e.variable(ir.DoubleType()(0))

        def weigh(lanes: int) -> None:
            doubles = ir.VectorType(ir.DoubleType(), lanes)
            down = e.variable(doubles(None))
            with e.loop(0, count, HALF) as (first, _count):
                half_tile = e.at(rows, e.build.mul(first, I64(ROW)))
                amplitudes = [e.load_row(half_tile, row * ROW, lanes) for row in range(HALF)]
                weights = [e.fma(re, re, e.build.fmul(im, im)) for re, im in amplitudes]
                e.accumulate(_sums_along(e, weights), e.at(by_row, first))
                together = e.build.fpext(functools.reduce(e.build.fadd, weights), doubles)
                e.build.store(e.build.fadd(e.build.load(down), together), down)
            e.accumulate(e.build.load(down), by_lane)
            e.build.store(_sum_of_lanes(e, e.build.load(down)), total)

        e.by_width(rows, width, weigh)
        return e.build.load(total)

    return emit(body, rows, types.int64, types.int64, by_row, by_lane, returns=types.float64)


@intrinsic
def sum_by_spin(_: Any, configurations: Any, weights: Any, count: Any, by_spin: Any) -> Any:
    """by_spin[r] = the sum of the first `count` weights whose configuration has spin r up, for r < MAX_SPINS."""

    def body(e: Emitter, configurations: Value, weights: Value, count: Value, by_spin: Value) -> None:
        zeros = ir.VectorType(ir.DoubleType(), _SPINS_AT_ONCE)(None)
        sums = {first_spin: e.variable(zeros) for first_spin in range(0, MAX_SPINS, _SPINS_AT_ONCE)}
        with e.loop(0, count) as (i, _count):
            spins = e.build.load(e.at(configurations, i))
            weight = e.splat(e.build.load(e.at(weights, i)), _SPINS_AT_ONCE)
            for first_spin, total in sums.items():
                before = e.build.load(total)
                is_up = e.mask(e.build.lshr(spins, spins.type(first_spin)), _SPINS_AT_ONCE)
                after = e.build.select(is_up, e.build.fadd(before, weight), before)
                e.build.store(after, total)
        for first_spin, total in sums.items():
            e.store(e.build.load(total), by_spin, first_spin)

    return emit(body, configurations, weights, types.int64, by_spin)


@intrinsic
def sum_pair_currents(_: Any, strip: Any, width: Any, pairs: Any, first: Any, last: Any) -> Any:
    """Σ Im(x y*) over the rows x = strip[pairs[i]], y = strip[pairs[i + 1]], i = first, first + 2, …"""

    def body(e: Emitter, strip: Value, width: Value, pairs: Value, first: Value, last: Value) -> Value:
        total = e.variable(ir.DoubleType()(0))

        def products(i: Value, pair: int, width: int) -> list[tuple[Value, Value]]:
            """The factors of x_im y_re and then of x_re y_im, in one vector if they fit."""
            x, y = (e.at(strip, e.index(e.at(pairs, i), 2 * pair + member)) for member in range(2))
            if e.holds_row(strip, width):
                return [(e.exchange_halves(e.load(x, 0, 2 * width)), e.load(y, 0, 2 * width))]
            x_re, x_im = e.load_row(x, 0, width)
            y_re, y_im = e.load_row(y, 0, width)
            return [(x_im, y_re), (x_re, y_im)]

        def sum_all(width: int) -> None:
            real = ir.DoubleType() if strip.type.pointee == ir.DoubleType() else ir.FloatType()
            vectors = 1 if e.holds_row(strip, width) else 2
            zeros = ir.VectorType(real, 2 * width // vectors)(None)
            at_once = _PAIRS_AT_ONCE if e.register_lanes(strip) >= width else 1  # else a row has sums enough
            sums = [[e.variable(zeros) for _ in range(vectors)] for _ in range(at_once)]

            def add_pairs(start: Value, stop: Value, count: int) -> None:
                with e.loop(start, stop, 2 * count) as (i, _count):
                    for pair in range(count):
                        for variable, (a, b) in zip(sums[pair], products(i, pair, width), strict=True):
                            e.build.store(e.fma(a, b, e.build.load(variable)), variable)

            left_over = e.build.urem(e.build.sub(last, first), I64(2 * at_once))
            middle = e.build.sub(last, left_over)
            add_pairs(first, middle, at_once)
            add_pairs(middle, last, 1)
            totals = [functools.reduce(e.build.fadd, map(e.build.load, each)) for each in zip(*sums, strict=True)]
            there, back = e.halves(totals[0]) if vectors == 1 else totals
            net = e.build.fpext(e.build.fsub(there, back), ir.VectorType(ir.DoubleType(), width))
            e.build.store(_sum_of_lanes(e, net), total)

        e.by_width(strip, width, sum_all)
        return e.build.load(total)

    return emit(body, strip, types.int64, pairs, types.int64, types.int64, returns=types.float64)


def _pair_sums(with_all: bool) -> Any:
    """The intrinsic for a hop's sums, in the order of `hops.py`. It leaves the last two at 0 unless `with_all`."""
    kind = types.UniTuple(types.float64, _PAIR_SUMS)

    def body(e: Emitter, strip: Value, width: Value, *arguments: Value) -> Value:
        offsets, watched, first, last, *down_lanes = arguments
        totals = [e.variable(ir.DoubleType()(0)) for _ in range(_PAIR_SUMS)]
        real = ir.DoubleType() if strip.type.pointee == ir.DoubleType() else ir.FloatType()

        def add(variable: Value, a: Value, b: Value) -> None:
            e.build.store(e.fma(a, b, e.build.load(variable)), variable)

        def sum_all(lanes: int) -> None:
            zeros = ir.VectorType(real, lanes)(None)
            current, *dressed = (e.variable(zeros) for _ in range(3))
            # Each product has a sum of its own, so that none waits for another.
            exchanged = [e.variable(zeros) for _ in range(2)]
            squares = [e.variable(zeros) for _ in range(4)]
            with e.loop(first, last, 2) as (i, _count):
                x, y = (e.load_row(e.at(strip, e.index(e.at(offsets, i), member)), 0, lanes) for member in range(2))
                flow = e.fma(x[1], y[0], e.build.fneg(e.build.fmul(x[0], y[1])))
                e.build.store(e.build.fadd(e.build.load(current), flow), current)
                for member, variable in enumerate(dressed):
                    spin = e.build.fpext(e.build.load(e.at(e.at(watched, i), member)), real)
                    add(variable, e.splat(spin, lanes), flow)
                if with_all:
                    for variable, x_part, y_part in zip(exchanged, x, y, strict=True):
                        add(variable, x_part, y_part)
                    for variable, part in zip(squares, (*x, *y), strict=True):
                        add(variable, part, part)

            vectors = [e.build.load(current)]
            for variable, bits in zip(dressed, down_lanes, strict=True):
                vector = e.build.load(variable)
                vectors.append(e.build.select(e.mask(bits, lanes), e.build.fneg(vector), vector))
            if with_all:
                vectors += [functools.reduce(e.build.fadd, map(e.build.load, parts)) for parts in (exchanged, squares)]
            for total, vector in zip(totals, vectors, strict=False):
                e.build.store(e.build.fpext(_sum_of_lanes(e, vector), ir.DoubleType()), total)

        e.by_width(strip, width, sum_all)
        return e.context.make_tuple(e.build, kind, [e.build.load(total) for total in totals])

    @intrinsic
    def sum_over_pairs(_: Any, strip: Any, width: Any, pairs: Any, down_lanes: Any) -> Any:
        """`pairs` is the offsets, the watched spins, and the first and last entry in them."""
        return emit(body, strip, types.int64, pairs, down_lanes, returns=kind)

    return sum_over_pairs


sum_dressed_currents = _pair_sums(with_all=False)
sum_all_of_pairs = _pair_sums(with_all=True)
