"""Tables of complex factors, which each step that is cut short refills. Numba would not vectorize these loops."""

from typing import Any

from llvmlite import ir
from numba import types

from kernels.propagation.simd.emitter import Emitter, Value, emit, intrinsic

SPAN = 4  # complex numbers at a time


def _parts(e: Emitter, table: Value, index: Value) -> Value:
    return e.build.bitcast(e.at(table, index), table.type.pointee.elements[0].as_pointer())


@intrinsic
def scale_span(_: Any, table: Any, source: Any, target: Any, count: Any, re: Any, im: Any) -> Any:
    """table[target:][:count] = (re + i im) · table[source:][:count], for a count that SPAN divides."""

    def body(e: Emitter, table: Value, source: Value, target: Value, count: Value, re: Value, im: Value) -> None:
        signs = ir.VectorType(ir.DoubleType(), 2 * SPAN)([-1, 1] * SPAN)
        re = e.splat(re, 2 * SPAN)
        im = e.build.fmul(signs, e.splat(im, 2 * SPAN))
        with e.loop(0, count, SPAN) as (index, _count):
            before = e.load(_parts(e, e.at(table, source), index), 0, 2 * SPAN)
            exchanged = e.shuffle(before, before, (part ^ 1 for part in range(2 * SPAN)))
            e.store(e.fma(im, exchanged, e.build.fmul(re, before)), _parts(e, e.at(table, target), index), 0)

    return emit(body, table, *[types.int64] * 3, *[types.float64] * 2)


@intrinsic
def look_up(_: Any, table: Any, indices: Any, count: Any, found: Any) -> Any:
    """found[:count] = table[indices[:count]], in the precision of `found`."""

    def body(e: Emitter, table: Value, indices: Value, count: Value, found: Value) -> None:
        with e.loop(0, count) as (index, _count):
            place = _parts(e, found, index)
            value = e.load(_parts(e, table, e.index(indices, index)), 0, 2)
            e.store(e.build.fptrunc(value, ir.VectorType(place.type.pointee, 2)), place, 0)

    return emit(body, table, indices, types.int64, found)
