"""Moving and changing whole rows."""

from typing import Any

from numba import types

from kernels.propagation.simd import LANES, ROW, TILE
from kernels.propagation.simd.emitter import I64, Amplitudes, Emitter, Value, emit, intrinsic


@intrinsic
def copy_row(_: Any, source: Any, source_offset: Any, target: Any, target_offset: Any) -> Any:
    def body(e: Emitter, source: Value, source_offset: Value, target: Value, target_offset: Value) -> None:
        e.store_row(e.load_row(e.at(source, source_offset)), e.at(target, target_offset))

    return emit(body, source, types.int64, target, types.int64)


@intrinsic
def mix_rows(_: Any, xs: Any, x_offset: Any, ys: Any, y_offset: Any, width: Any, keep: Any, re: Any, im: Any) -> Any:
    """x ← keep x − flip* y and y ← keep y + flip x, with flip = re + i im."""

    def body(e: Emitter, xs: Value, x_offset: Value, ys: Value, y_offset: Value, width: Value, *scalars: Value) -> None:
        def mix_both(width: int) -> None:
            keep, re, im = (e.splat(scalar, width) for scalar in scalars)

            def mixed(own: Amplitudes, other: Amplitudes, flip_re: Value) -> Amplitudes:
                """keep · own + (flip_re + i im) · other"""
                own_re, own_im = own
                other_re, other_im = other
                partial_re = e.fma(flip_re, other_re, e.build.fmul(keep, own_re))
                partial_im = e.fma(flip_re, other_im, e.build.fmul(keep, own_im))
                return e.fma(e.build.fneg(im), other_im, partial_re), e.fma(im, other_re, partial_im)

            x_row = e.at(xs, x_offset)
            y_row = e.at(ys, y_offset)
            x = e.load_row(x_row, 0, width)
            y = e.load_row(y_row, 0, width)
            e.store_row(mixed(x, y, e.build.fneg(re)), x_row)
            e.store_row(mixed(y, x, re), y_row)

        e.by_width(xs, width, mix_both)

    real = xs.dtype
    return emit(body, xs, types.int64, ys, types.int64, types.int64, real, real, real)


@intrinsic
def scale_lanes(_: Any, strip: Any, offset: Any, width: Any, lanes: Any, re: Any, im: Any) -> Any:
    """Multiply a row's amplitudes by re + i im, in the lanes whose bit is set."""

    def body(e: Emitter, strip: Value, offset: Value, width: Value, lanes: Value, re: Value, im: Value) -> None:
        def scale(width: int) -> None:
            row = e.at(strip, offset)
            chosen = e.mask(lanes, width)
            old_re, old_im = e.load_row(row, 0, width)
            factor = (e.splat(re, width), e.splat(im, width))
            scaled_re, scaled_im = e.times(factor, (old_re, old_im))
            new_re = e.build.select(chosen, scaled_re, old_re)
            new_im = e.build.select(chosen, scaled_im, old_im)
            e.store_row((new_re, new_im), row)

        e.by_width(strip, width, scale)

    real = types.float32 if strip.dtype == types.int8 else strip.dtype
    return emit(body, strip, types.int64, types.int64, types.int64, real, real)


@intrinsic
def expand_rows(_: Any, strip: Any, rows: Any, count: Any, block: Any, factor: Any, shift: Any, lanes: Any) -> Any:
    """Fill the block with factor · strip[rows[:count]], plus the shift in so many lanes."""

    def body(
        e: Emitter, strip: Value, rows: Value, count: Value, block: Value, factor: Value, shift: Value, lanes: Value
    ) -> None:
        a, b = e.splat_complex(factor)
        lane_bits = e.build.sub(e.build.shl(I64(1), lanes), I64(1))  # 2^lanes − 1
        used = e.mask(lane_bits, LANES)
        shift_re, shift_im = e.splat_complex(shift)
        zeros = shift_re.type(None)
        shift_re = e.build.select(used, shift_re, zeros)
        shift_im = e.build.select(used, shift_im, zeros)
        with e.loop(0, count) as (row, _count):
            re, im = e.load_row(e.at(strip, e.index(rows, row)))
            expanded_re = e.fma(e.build.fneg(b), im, e.fma(a, re, shift_re))
            expanded_im = e.fma(b, re, e.fma(a, im, shift_im))
            in_block = e.at(block, e.build.mul(row, I64(ROW)))
            e.store_row((expanded_re, expanded_im), in_block)

    return emit(body, strip, rows, types.int64, block, types.complex64, types.complex64, types.int64)


@intrinsic
def round_rows(_: Any, strip: Any, rows: Any, count: Any, block: Any, offset: Any) -> Any:
    """Round the block back into strip[rows[:count]], plus an offset that is too small to change a zero."""

    def body(e: Emitter, strip: Value, rows: Value, count: Value, block: Value, offset: Value) -> None:
        offset_re, offset_im = e.splat_complex(offset)
        with e.loop(0, count) as (row, _count):
            in_block = e.at(block, e.build.mul(row, I64(ROW)))
            re, im = e.load_row(in_block)
            shifted = (e.build.fadd(re, offset_re), e.build.fadd(im, offset_im))
            e.store_row(shifted, e.at(strip, e.index(rows, row)))

    return emit(body, strip, rows, types.int64, block, types.complex64)


@intrinsic
def prefetch_tile(_: Any, array: Any, offset: Any) -> Any:
    """Ask for the tile at this offset to be brought into the core's cache."""

    def body(e: Emitter, array: Value, offset: Value) -> None:
        e.prefetch(e.at(array, offset), TILE)

    return emit(body, array, types.int64)
