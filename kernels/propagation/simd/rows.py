"""Moving and changing whole rows."""

from typing import Any

from numba import types

from kernels.propagation.simd import LANES, ROW, TILE
from kernels.propagation.simd.emitter import I64, Emitter, Value, emit, intrinsic


@intrinsic
def mix_rows(_: Any, xs: Any, x_offset: Any, ys: Any, y_offset: Any, keep: Any, re: Any, im: Any) -> Any:
    """x ← keep x − flip* y and y ← keep y + flip x, with flip = re + i im."""

    def body(e: Emitter, xs: Value, x_offset: Value, ys: Value, y_offset: Value, *scalars: Value) -> None:
        keep, re, im = (e.splat(scalar, LANES) for scalar in scalars)
        x_row = e.at(xs, x_offset)
        y_row = e.at(ys, y_offset)
        x = e.load_row(x_row)
        y = e.load_row(y_row)
        for row, own, other, flip_re in ((x_row, x, y, e.build.fneg(re)), (y_row, y, x, re)):
            e.store(e.fma(e.build.fneg(im), other[1], e.fma(flip_re, other[0], e.build.fmul(keep, own[0]))), row, 0)
            e.store(e.fma(im, other[0], e.fma(flip_re, other[1], e.build.fmul(keep, own[1]))), row, LANES)

    return emit(body, xs, types.int64, ys, types.int64, *[xs.dtype] * 3)


@intrinsic
def scale_lanes(_: Any, strip: Any, offset: Any, lanes: Any, re: Any, im: Any) -> Any:
    """Multiply a row's amplitudes by re + i im, in the lanes whose bit is set."""

    def body(e: Emitter, strip: Value, offset: Value, lanes: Value, re: Value, im: Value) -> None:
        row = e.at(strip, offset)
        chosen = e.mask(lanes, LANES)
        before = e.load_row(row)
        after = e.times((e.splat(re, LANES), e.splat(im, LANES)), before)
        e.store_row((e.build.select(chosen, after[0], before[0]), e.build.select(chosen, after[1], before[1])), row)

    return emit(
        body, strip, types.int64, types.int64, *[types.float32 if strip.dtype == types.int8 else strip.dtype] * 2
    )


@intrinsic
def expand_rows(_: Any, strip: Any, rows: Any, count: Any, block: Any, factor: Any, shift: Any, lanes: Any) -> Any:
    """Fill the block with factor · strip[rows[:count]], plus the shift in so many lanes."""

    def body(e: Emitter, strip: Value, rows: Value, count: Value, block: Value, *numbers: Value) -> None:
        (a, b) = e.splat_complex(numbers[0])
        used = e.mask(e.build.sub(e.build.shl(I64(1), numbers[2]), I64(1)), LANES)
        x, y = (e.build.select(used, part, part.type(None)) for part in e.splat_complex(numbers[1]))
        with e.loop(0, count) as (row, _count):
            re, im = e.load_row(e.at(strip, e.index(rows, row)))
            expanded = e.fma(e.build.fneg(b), im, e.fma(a, re, x)), e.fma(b, re, e.fma(a, im, y))
            e.store_row(expanded, e.at(block, e.build.mul(row, I64(ROW))))

    return emit(body, strip, rows, types.int64, block, types.complex64, types.complex64, types.int64)


@intrinsic
def round_rows(_: Any, strip: Any, rows: Any, count: Any, block: Any, offset: Any) -> Any:
    """Put those rows back, plus an offset that is too small to change a zero."""

    def body(e: Emitter, strip: Value, rows: Value, count: Value, block: Value, offset: Value) -> None:
        x, y = e.splat_complex(offset)
        with e.loop(0, count) as (row, _count):
            re, im = e.load_row(e.at(block, e.build.mul(row, I64(ROW))))
            e.store_row((e.build.fadd(re, x), e.build.fadd(im, y)), e.at(strip, e.index(rows, row)))

    return emit(body, strip, rows, types.int64, block, types.complex64)


@intrinsic
def prefetch_tile(_: Any, array: Any, offset: Any) -> Any:
    """Ask for the tile at this offset to be brought into the core's cache."""

    return emit(lambda e, array, offset: e.prefetch(e.at(array, offset), TILE), array, types.int64)
