"""Explicit vector instructions on rows and tiles, which LLVM lowers for AVX-512, AVX2, SSE and NEON.

A row holds 16 amplitudes: their real parts, then their imaginary parts. A tile is 16 rows.
Offsets count real numbers. Every function serves single and double precision.
"""

from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

intrinsic: Any = extending.intrinsic  # its stubs count the typing context among the arguments

LANES = 16
ROW = 2 * LANES
TILE = LANES * ROW
MAX_CUBE = 4  # bonds rotated in one trip through the registers

_I32, _I64 = ir.IntType(32), ir.IntType(64)
Value = Any  # an LLVM value
Amplitudes = tuple[Value, Value]  # real and imaginary parts


class _Emitter:
    """LLVM's instruction builder, in the terms that the functions below need."""

    def __init__(self, context: Any, builder: ir.IRBuilder) -> None:
        self.context, self.build = context, builder

    def register_lanes(self, pointer: Value) -> int:
        """How many of these numbers fit one register. Wider vectors would only add spills."""
        features = self.context.codegen().magic_tuple()[2].split(",")
        width = 64 if "+avx512f" in features else 32 if "+avx" in features else 16
        return width // self.context.get_abi_sizeof(pointer.type.pointee)

    def at(self, pointer: Value, offset: Value | int) -> Value:
        return self.build.gep(pointer, [_I64(offset) if isinstance(offset, int) else offset])

    def index(self, table: Value, position: Value | int) -> Value:
        return self.build.zext(self.build.load(self.at(table, position)), _I64)

    def load(self, pointer: Value, offset: int, lanes: int = LANES) -> Value:
        vector = ir.VectorType(pointer.type.pointee, lanes)
        return self.build.load(self.build.bitcast(self.at(pointer, offset), vector.as_pointer()), align=4)

    def store(self, vector: Value, pointer: Value, offset: int) -> None:
        self.build.store(vector, self.build.bitcast(self.at(pointer, offset), vector.type.as_pointer()), align=4)

    def load_row(self, pointer: Value, offset: int = 0, lanes: int = LANES) -> Amplitudes:
        return self.load(pointer, offset, lanes), self.load(pointer, offset + LANES, lanes)

    def accumulate(self, vector: Value, totals: Value) -> None:
        """Add a vector to 16 totals in double precision."""
        before = self.load(totals, 0)
        self.store(self.build.fadd(before, self.build.fpext(vector, before.type)), totals, 0)

    def shuffle(self, x: Value, y: Value, picks: Iterable[int]) -> Value:
        mask = list(picks)
        return self.build.shuffle_vector(x, y, ir.Constant(ir.VectorType(_I32, len(mask)), mask))

    def splat(self, scalar: Value, lanes: int) -> Value:
        blank = ir.VectorType(scalar.type, lanes)(ir.Undefined)
        return self.shuffle(self.build.insert_element(blank, scalar, _I32(0)), blank, [0] * lanes)

    def fma(self, a: Value, b: Value, c: Value) -> Value:
        """a b + c, fused where the processor can."""
        name = f"llvm.fmuladd.v{a.type.count}{a.type.element.intrinsic_name}"
        function = cgutils.get_or_insert_function(self.build.module, ir.FunctionType(a.type, [a.type] * 3), name)
        return self.build.call(function, [a, b, c])

    def transpose(self, rows: list[Value]) -> list[Value]:
        """Transpose a square of registers by swapping ever larger off-diagonal blocks."""
        size, block = len(rows), 1
        while block < size:
            low = [lane - block + size if lane & block else lane for lane in range(size)]
            high = [lane + size if lane & block else lane + block for lane in range(size)]
            rows = [self.shuffle(rows[i & ~block], rows[i | block], high if i & block else low) for i in range(size)]
            block *= 2
        return rows


def _emit(body: Callable[..., None], *argument_types: Any) -> tuple[Any, Callable[..., None]]:
    """An intrinsic that hands `body` an emitter, then its arguments, with arrays as bare pointers."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: list[Value]) -> None:
        unpacked = [
            context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args, arguments, strict=True)
        ]
        body(_Emitter(context, builder), *unpacked)

    return types.void(*argument_types), generate


def _cube_rotation(bonds: int) -> Any:
    """Gates on `bonds` antiparallel pairs at once, on the 2^bonds rows that they connect.

    Each gate is cos θ · e^(iφ) · (1 − i tan θ · swap). The bracket takes two multiply-adds per row, and the
    prefactors of all the gates are one complex factor, applied once.
    """

    def body(
        e: _Emitter, strip: Value, rows: Value, block: Value, corners: Value, first: Value, *scalars: Value
    ) -> None:
        rows, corners = e.at(rows, block), e.at(corners, first)
        pointers = [e.at(strip, e.index(rows, e.index(corners, corner))) for corner in range(2**bonds)]
        lanes = e.register_lanes(strip)
        tan, factor_re, factor_im = (e.splat(scalar, lanes) for scalar in scalars)
        minus_tan, minus_factor_im = e.build.fneg(tan), e.build.fneg(factor_im)

        def hop(x: Amplitudes, y: Amplitudes) -> Amplitudes:
            return e.fma(tan, y[1], x[0]), e.fma(minus_tan, y[0], x[1])

        def rotate(cube: list[Value], lane: int) -> list[Amplitudes]:
            if len(cube) == 1:
                return [e.load_row(cube[0], lane, lanes)]
            half = len(cube) // 2
            pairs = list(zip(rotate(cube[:half], lane), rotate(cube[half:], lane), strict=True))
            return [hop(x, y) for x, y in pairs] + [hop(y, x) for x, y in pairs]

        for lane in range(0, LANES, lanes):
            for pointer, (re, im) in zip(pointers, rotate(pointers, lane), strict=True):
                e.store(e.fma(minus_factor_im, im, e.build.fmul(factor_re, re)), pointer, lane)
                e.store(e.fma(factor_im, re, e.build.fmul(factor_re, im)), pointer, lane + LANES)

    @intrinsic
    def rotate_cube(
        _: Any, strip: Any, rows: Any, block: Any, corners: Any, first: Any, tan: Any, re: Any, im: Any
    ) -> Any:
        """The cube's rows are at strip[rows[block + corners[first + corner]]]."""
        return _emit(body, strip, rows, types.int64, corners, types.int64, *[strip.dtype] * 3)

    return rotate_cube


scale_row, rotate_1, rotate_2, rotate_3, rotate_4 = (_cube_rotation(bonds) for bonds in range(MAX_CUBE + 1))


@intrinsic
def mix_rows(_: Any, xs: Any, x_offset: Any, ys: Any, y_offset: Any, keep: Any, re: Any, im: Any) -> Any:
    """x ← keep x − flip* y and y ← keep y + flip x, with flip = re + i im."""

    def body(e: _Emitter, xs: Value, x_offset: Value, ys: Value, y_offset: Value, *scalars: Value) -> None:
        keep, re, im = (e.splat(scalar, LANES) for scalar in scalars)
        x_row, y_row = e.at(xs, x_offset), e.at(ys, y_offset)
        x, y = e.load_row(x_row), e.load_row(y_row)
        for row, own, other, flip_re in ((x_row, x, y, e.build.fneg(re)), (y_row, y, x, re)):
            e.store(e.fma(e.build.fneg(im), other[1], e.fma(flip_re, other[0], e.build.fmul(keep, own[0]))), row, 0)
            e.store(e.fma(im, other[0], e.fma(flip_re, other[1], e.build.fmul(keep, own[1]))), row, LANES)

    return _emit(body, xs, types.int64, ys, types.int64, *[xs.dtype] * 3)


@intrinsic
def transpose_tile(_: Any, source: Any, source_offset: Any, target: Any, target_offset: Any) -> Any:
    """Copy a tile, exchanging rows and lanes."""

    def body(e: _Emitter, source: Value, source_offset: Value, target: Value, target_offset: Value) -> None:
        source, target = e.at(source, source_offset), e.at(target, target_offset)
        size = e.register_lanes(source)
        for part in (0, LANES):
            for row in range(0, LANES, size):
                for lane in range(0, LANES, size):
                    square = [e.load(source, (row + i) * ROW + part + lane, size) for i in range(size)]
                    for i, vector in enumerate(e.transpose(square)):
                        e.store(vector, target, (lane + i) * ROW + part + row)

    return _emit(body, source, types.int64, target, types.int64)


@intrinsic
def add_tile_weights(_: Any, psi: Any, offset: Any, by_row: Any, row: Any, by_lane: Any, lane: Any) -> Any:
    """Add a tile's |amplitude|², summed along each row and down each lane, to by_row[row:] and by_lane[lane:]."""

    def body(e: _Emitter, psi: Value, offset: Value, by_row: Value, row: Value, by_lane: Value, lane: Value) -> None:
        tile = e.at(psi, offset)
        weights = [e.fma(re, re, e.build.fmul(im, im)) for re, im in (e.load_row(tile, i * ROW) for i in range(LANES))]
        down, along = weights, weights
        while len(down) > 1:
            down = [e.build.fadd(x, y) for x, y in zip(down[::2], down[1::2], strict=True)]
            along = [
                e.build.fadd(e.shuffle(x, y, range(0, ROW, 2)), e.shuffle(x, y, range(1, ROW, 2)))
                for x, y in zip(along[::2], along[1::2], strict=True)
            ]
        e.accumulate(along[0], e.at(by_row, row))
        e.accumulate(down[0], e.at(by_lane, lane))

    return _emit(body, psi, types.int64, by_row, types.int64, by_lane, types.int64)


@intrinsic
def add_pair_currents(_: Any, strip: Any, pairs: Any, first: Any, last: Any, by_lane: Any) -> Any:
    """Add Im(x y*) to by_lane, over the rows x = strip[pairs[i]], y = strip[pairs[i + 1]], i = first, first + 2, …"""

    def body(e: _Emitter, strip: Value, pairs: Value, first: Value, last: Value, by_lane: Value) -> None:
        zero = ir.VectorType(strip.type.pointee, LANES)(None)
        forward, backward = (cgutils.alloca_once_value(e.build, zero) for _ in range(2))
        with cgutils.for_range_slice(e.build, first, last, _I64(2)) as (i, _count):
            x, y = (e.load_row(e.at(strip, e.index(e.at(pairs, i), which))) for which in range(2))
            e.build.store(e.fma(x[1], y[0], e.build.load(forward)), forward)
            e.build.store(e.fma(x[0], y[1], e.build.load(backward)), backward)
        e.accumulate(e.build.fsub(e.build.load(forward), e.build.load(backward)), by_lane)

    return _emit(body, strip, pairs, types.int64, types.int64, by_lane)


@intrinsic
def prefetch_row(_: Any, like: Any, address: Any) -> Any:
    """Ask for the row at a byte address to be brought into the core's cache. `like` gives the precision."""

    def body(e: _Emitter, like: Value, address: Value) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _I32, _I32, _I32])
        prefetch = cgutils.get_or_insert_function(e.build.module, kind, "llvm.prefetch.p0")
        row = e.build.inttoptr(address, cgutils.voidptr_t)
        for line in range(0, ROW * e.context.get_abi_sizeof(like.type.pointee), 64):
            e.build.call(prefetch, [e.at(row, line), _I32(0), _I32(2), _I32(1)])

    return _emit(body, like, types.int64)
