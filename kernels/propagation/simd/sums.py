"""The sums that observables are made of. Totals are in double precision."""

from typing import Any

from llvmlite import ir
from numba import types

from kernels.propagation.simd import LANES, ROW
from kernels.propagation.simd.emitter import Emitter, Value, emit, intrinsic

MAX_SPINS = 24


@intrinsic
def add_tile_weights(_: Any, psi: Any, offset: Any, by_row: Any, row: Any, by_lane: Any, lane: Any) -> Any:
    """Add a tile's |amplitude|², summed along each row and down each lane, to by_row[row:] and by_lane[lane:]."""

    def body(e: Emitter, psi: Value, offset: Value, by_row: Value, row: Value, by_lane: Value, lane: Value) -> None:
        tile = e.at(psi, offset)
        weights = [e.fma(re, re, e.build.fmul(im, im)) for re, im in (e.load_row(tile, i * ROW) for i in range(LANES))]
        down = weights
        along = weights
        while len(down) > 1:
            down = [e.build.fadd(x, y) for x, y in zip(down[::2], down[1::2], strict=True)]
            along = [
                e.build.fadd(e.shuffle(x, y, range(0, ROW, 2)), e.shuffle(x, y, range(1, ROW, 2)))
                for x, y in zip(along[::2], along[1::2], strict=True)
            ]
        e.accumulate(along[0], e.at(by_row, row))
        e.accumulate(down[0], e.at(by_lane, lane))

    return emit(body, psi, types.int64, by_row, types.int64, by_lane, types.int64)


@intrinsic
def sum_by_spin(_: Any, configurations: Any, weights: Any, count: Any, by_spin: Any) -> Any:
    """by_spin[r] = the sum of the first `count` weights whose configuration has spin r up, for r < MAX_SPINS."""

    def body(e: Emitter, configurations: Value, weights: Value, count: Value, by_spin: Value) -> None:
        sums = [e.variable(ir.VectorType(ir.DoubleType(), 8)(None)) for _ in range(0, MAX_SPINS, 8)]
        with e.loop(0, count) as (i, _count):
            spins = e.build.load(e.at(configurations, i))
            weight = e.splat(e.build.load(e.at(weights, i)), 8)
            for byte, total in enumerate(sums):
                before = e.build.load(total)
                up = e.mask(e.build.lshr(spins, spins.type(8 * byte)), 8)
                e.build.store(e.build.select(up, e.build.fadd(before, weight), before), total)
        for byte, total in enumerate(sums):
            e.store(e.build.load(total), by_spin, 8 * byte)

    return emit(body, configurations, weights, types.int64, by_spin)


@intrinsic
def sum_pair_currents(_: Any, strip: Any, narrow: Any, pairs: Any, first: Any, last: Any) -> Any:
    """Σ Im(x y*) over the rows x = strip[pairs[i]], y = strip[pairs[i + 1]], i = first, first + 2, …"""

    def body(e: Emitter, strip: Value, narrow: Value, pairs: Value, first: Value, last: Value) -> Value:
        total = e.variable(ir.DoubleType()(0))

        def sum_all(lanes: int) -> None:
            real = ir.DoubleType() if strip.type.pointee == ir.DoubleType() else ir.FloatType()
            forward, backward = (e.variable(ir.VectorType(real, lanes)(None)) for _ in range(2))
            with e.loop(first, last, 2) as (i, _count):
                x, y = (e.load_row(e.at(strip, e.index(e.at(pairs, i), which)), 0, lanes) for which in range(2))
                e.build.store(e.fma(x[1], y[0], e.build.load(forward)), forward)
                e.build.store(e.fma(x[0], y[1], e.build.load(backward)), backward)
            net = e.build.fsub(e.build.load(forward), e.build.load(backward))
            net = e.build.fpext(net, ir.VectorType(ir.DoubleType(), lanes))
            while lanes := lanes // 2:
                net = e.build.fadd(e.shuffle(net, net, range(lanes)), e.shuffle(net, net, range(lanes, 2 * lanes)))
            e.build.store(e.build.extract_element(net, first.type(0)), total)

        e.by_width(narrow, sum_all)
        return e.build.load(total)

    return emit(body, strip, types.boolean, pairs, types.int64, types.int64, returns=types.float64)
