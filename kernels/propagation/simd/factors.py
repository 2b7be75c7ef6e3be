"""Tables of complex factors, which each step that is cut short refills. Numba would not vectorize these loops."""

from typing import Any

from llvmlite import ir
from numba import types

from kernels.propagation.simd.emitter import Emitter, Value, emit, intrinsic

SPAN = 4  # complex numbers at a time


def _parts(e: Emitter, table: Value, index: Value) -> Value:
    """A pointer to the real part of table[index], which its imaginary part follows."""
    real = table.type.pointee.elements[0]
    return e.build.bitcast(e.at(table, index), real.as_pointer())


@intrinsic
def scale_span(_: Any, table: Any, source: Any, target: Any, count: Any, re: Any, im: Any) -> Any:
    """table[target:][:count] = (re + i im) · table[source:][:count], for a count that SPAN divides."""

    def body(e: Emitter, table: Value, source: Value, target: Value, count: Value, re: Value, im: Value) -> None:
        # (re + i im) (x + i y) is re (x, y) + (−im, im) (y, x).
        lanes = 2 * SPAN
        signs = ir.VectorType(ir.DoubleType(), lanes)([-1, 1] * SPAN)
        re = e.splat(re, lanes)
        signed_im = e.build.fmul(signs, e.splat(im, lanes))
        other_part = [lane ^ 1 for lane in range(lanes)]
        with e.loop(0, count, SPAN) as (index, _count):
            before = e.load(_parts(e, e.at(table, source), index), 0, lanes)
            exchanged = e.shuffle(before, before, other_part)
            after = e.fma(signed_im, exchanged, e.build.fmul(re, before))
            e.store(after, _parts(e, e.at(table, target), index), 0)

    return emit(body, table, types.int64, types.int64, types.int64, types.float64, types.float64)


@intrinsic
def look_up(_: Any, table: Any, indices: Any, count: Any, found: Any) -> Any:
    """found[:count] = table[indices[:count]], in the precision of `found`."""

    def body(e: Emitter, table: Value, indices: Value, count: Value, found: Value) -> None:
        with e.loop(0, count) as (index, _count):
            place = _parts(e, found, index)
            entry = _parts(e, table, e.index(indices, index))
            value = e.load(entry, 0, lanes=2)
            rounded = e.build.fptrunc(value, ir.VectorType(place.type.pointee, 2))
            e.store(rounded, place, 0)

    return emit(body, table, indices, types.int64, found)
