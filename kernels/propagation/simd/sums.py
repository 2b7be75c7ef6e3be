"""The sums that observables are made of. Totals are in double precision."""

import functools
from typing import Any

from llvmlite import ir
from numba import types

from kernels.propagation.simd import LANES, ROW
from kernels.propagation.simd.emitter import I64, Amplitudes, Emitter, Value, emit, intrinsic

MAX_SPINS = 24
_PAIR_SUMS = 5
_SPINS_AT_ONCE = 8  # one byte of a configuration


def _add_neighbouring_lanes(e: Emitter, x: Value, y: Value) -> Value:
    """(x0 + x1, x2 + x3, …, y0 + y1, y2 + y3, …)"""
    even = e.shuffle(x, y, range(0, 2 * LANES, 2))
    odd = e.shuffle(x, y, range(1, 2 * LANES, 2))
    return e.build.fadd(even, odd)


def _sum_of_lanes(e: Emitter, vector: Value) -> Value:
    """By adding its two halves until one lane is left."""
    while vector.type.count > 1:
        half = vector.type.count // 2
        lower = e.shuffle(vector, vector, range(half))
        upper = e.shuffle(vector, vector, range(half, 2 * half))
        vector = e.build.fadd(lower, upper)
    return e.build.extract_element(vector, I64(0))


@intrinsic
def add_tile_weights(_: Any, psi: Any, offset: Any, by_row: Any, row: Any, by_lane: Any, lane: Any) -> Any:
    """Add a tile's |amplitude|², summed along each row and down each lane, to by_row[row:] and by_lane[lane:]."""

    def body(e: Emitter, psi: Value, offset: Value, by_row: Value, row: Value, by_lane: Value, lane: Value) -> None:
        tile = e.at(psi, offset)
        weights = []
        for index in range(LANES):
            re, im = e.load_row(tile, index * ROW)
            weights.append(e.fma(re, re, e.build.fmul(im, im)))
        # Each round halves the number of vectors, until one holds all 16 sums.
        down = weights
        along = weights
        while len(down) > 1:
            pairs = range(0, len(down), 2)
            down = [e.build.fadd(down[i], down[i + 1]) for i in pairs]
            along = [_add_neighbouring_lanes(e, along[i], along[i + 1]) for i in pairs]
        e.accumulate(along[0], e.at(by_row, row))
        e.accumulate(down[0], e.at(by_lane, lane))

    return emit(body, psi, types.int64, by_row, types.int64, by_lane, types.int64)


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
def sum_pair_currents(_: Any, strip: Any, narrow: Any, pairs: Any, first: Any, last: Any) -> Any:
    """Σ Im(x y*) over the rows x = strip[pairs[i]], y = strip[pairs[i + 1]], i = first, first + 2, …"""

    def body(e: Emitter, strip: Value, narrow: Value, pairs: Value, first: Value, last: Value) -> Value:
        total = e.variable(ir.DoubleType()(0))

        def load_member(i: Value, member: int, lanes: int) -> Amplitudes:
            offset = e.index(e.at(pairs, i), member)
            return e.load_row(e.at(strip, offset), 0, lanes)

        def sum_all(lanes: int) -> None:
            real = ir.DoubleType() if strip.type.pointee == ir.DoubleType() else ir.FloatType()
            zeros = ir.VectorType(real, lanes)(None)
            forward = e.variable(zeros)
            backward = e.variable(zeros)
            with e.loop(first, last, 2) as (i, _count):
                x_re, x_im = load_member(i, 0, lanes)
                y_re, y_im = load_member(i, 1, lanes)
                e.build.store(e.fma(x_im, y_re, e.build.load(forward)), forward)
                e.build.store(e.fma(x_re, y_im, e.build.load(backward)), backward)
            net = e.build.fsub(e.build.load(forward), e.build.load(backward))
            net = e.build.fpext(net, ir.VectorType(ir.DoubleType(), lanes))
            e.build.store(_sum_of_lanes(e, net), total)

        e.by_width(narrow, sum_all)
        return e.build.load(total)

    return emit(body, strip, types.boolean, pairs, types.int64, types.int64, returns=types.float64)


def _pair_sums(with_all: bool) -> Any:
    """The intrinsic for a hop's sums, in the order of `hops.py`. It leaves the last two at 0 unless `with_all`."""
    kind = types.UniTuple(types.float64, _PAIR_SUMS)

    def body(e: Emitter, strip: Value, narrow: Value, *arguments: Value) -> Value:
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

        e.by_width(narrow, sum_all)
        return e.context.make_tuple(e.build, kind, [e.build.load(total) for total in totals])

    @intrinsic
    def sum_over_pairs(_: Any, strip: Any, narrow: Any, pairs: Any, down_lanes: Any) -> Any:
        """`pairs` is the offsets, the watched spins, and the first and last entry in them."""
        return emit(body, strip, types.boolean, pairs, down_lanes, returns=kind)

    return sum_over_pairs


sum_dressed_currents = _pair_sums(with_all=False)
sum_all_of_pairs = _pair_sums(with_all=True)
