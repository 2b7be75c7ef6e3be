"""What the intrinsics are written in."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from kernels.propagation.simd import HALF, LANES, ROW

intrinsic: Any = extending.intrinsic  # its stubs count the typing context among the arguments

I8, I16, I32, I64 = map(ir.IntType, (8, 16, 32, 64))
Value = Any  # an LLVM value
Amplitudes = tuple[Value, Value]  # real and imaginary parts

_ROUNDER = 1.5 * 2**23
"""Adding this to a single-precision number leaves the nearest integer in its lowest bits."""


class Emitter:
    """LLVM's instruction builder. Rows of 8-bit integers are read and written as single precision."""

    def __init__(self, context: Any, builder: ir.IRBuilder) -> None:
        self.context = context
        self.build = builder
        self.features = context.codegen().magic_tuple()[2].split(",")

    def registers(self) -> int:
        return 32 if "+avx512f" in self.features or "+neon" in self.features else 16

    def register_lanes(self, pointer: Value) -> int:
        """How many of these numbers fit one register. Wider vectors would only add spills."""
        width = 64 if "+avx512f" in self.features else 32 if "+avx" in self.features else 16
        return width // self.context.get_abi_sizeof(pointer.type.pointee)

    def variable(self, value: Value) -> Value:
        return cgutils.alloca_once_value(self.build, value)

    def loop(self, first: Value | int, last: Value, step: int = 1) -> Any:
        """A context that gives the index, and the count so far."""
        return cgutils.for_range_slice(self.build, I64(first) if isinstance(first, int) else first, last, I64(step))

    def by_width(self, narrow: Value, body: Callable[[int], None]) -> None:
        """Emit `body(lanes)` for half a row and for a whole one."""
        with self.build.if_else(narrow) as branches:
            for branch, lanes in zip(branches, (HALF, LANES), strict=True):
                with branch:
                    body(lanes)

    def prefetch(self, pointer: Value, count: int = ROW) -> None:
        """Ask for so many numbers to be brought into the core's cache."""
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, I32, I32, I32])
        prefetch = cgutils.get_or_insert_function(self.build.module, kind, "llvm.prefetch.p0")
        start = self.build.bitcast(pointer, cgutils.voidptr_t)
        for line in range(0, count * self.context.get_abi_sizeof(pointer.type.pointee), 64):
            self.build.call(prefetch, [self.at(start, line), I32(0), I32(2), I32(1)])

    def at(self, pointer: Value, offset: Value | int) -> Value:
        return self.build.gep(pointer, [I64(offset) if isinstance(offset, int) else offset])

    def index(self, table: Value, position: Value | int) -> Value:
        return self.build.zext(self.build.load(self.at(table, position)), I64)

    def load(self, pointer: Value, offset: int, lanes: int = LANES) -> Value:
        vector = ir.VectorType(pointer.type.pointee, lanes)
        return self.build.load(self.build.bitcast(self.at(pointer, offset), vector.as_pointer()), align=4)

    def store(self, vector: Value, pointer: Value, offset: int) -> None:
        self.build.store(vector, self.build.bitcast(self.at(pointer, offset), vector.type.as_pointer()), align=4)

    def load_row(self, pointer: Value, offset: int = 0, lanes: int = LANES) -> Amplitudes:
        re = self.load(pointer, offset, lanes)
        im = self.load(pointer, offset + LANES, lanes)
        if pointer.type.pointee != I8:
            return re, im
        single = ir.VectorType(ir.FloatType(), lanes)
        return self.build.sitofp(re, single), self.build.sitofp(im, single)

    def store_row(self, row: Amplitudes, pointer: Value, offset: int = 0) -> None:
        """Integers are rounded to the nearest, and saturate."""
        if pointer.type.pointee != I8:
            self.store(row[0], pointer, offset)
            self.store(row[1], pointer, offset + LANES)
            return
        words = ir.VectorType(I16, ROW)
        rounder = self.splat(ir.FloatType()(_ROUNDER), LANES)
        re, im = (self.build.bitcast(self.build.fadd(part, rounder), words) for part in row)
        nearest = self.shuffle(re, im, range(0, 2 * ROW, 2))
        for comparison, limit in (("<", words([127] * ROW)), (">", words([-128] * ROW))):
            nearest = self.build.select(self.build.icmp_signed(comparison, nearest, limit), nearest, limit)
        self.store(self.build.trunc(nearest, ir.VectorType(I8, ROW)), pointer, offset)

    def accumulate(self, vector: Value, totals: Value) -> None:
        """Add a vector to 16 totals in double precision."""
        before = self.load(totals, 0)
        self.store(self.build.fadd(before, self.build.fpext(vector, before.type)), totals, 0)

    def shuffle(self, x: Value, y: Value, picks: Iterable[int]) -> Value:
        mask = list(picks)
        return self.build.shuffle_vector(x, y, ir.Constant(ir.VectorType(I32, len(mask)), mask))

    def splat(self, scalar: Value, lanes: int) -> Value:
        blank = ir.VectorType(scalar.type, lanes)(ir.Undefined)
        return self.shuffle(self.build.insert_element(blank, scalar, I32(0)), blank, [0] * lanes)

    def splat_complex(self, number: Value) -> Amplitudes:
        re, im = (self.splat(self.build.extract_value(number, part), LANES) for part in range(2))
        return re, im

    def fma(self, a: Value, b: Value, c: Value) -> Value:
        """a b + c, fused where the processor can."""
        name = f"llvm.fmuladd.v{a.type.count}{a.type.element.intrinsic_name}"
        function = cgutils.get_or_insert_function(self.build.module, ir.FunctionType(a.type, [a.type] * 3), name)
        return self.build.call(function, [a, b, c])

    def times(self, factor: Amplitudes, row: Amplitudes) -> Amplitudes:
        (a, b) = factor
        (re, im) = row
        return self.fma(self.build.fneg(b), im, self.build.fmul(a, re)), self.fma(b, re, self.build.fmul(a, im))

    def mask(self, bits: Value, lanes: int) -> Value:
        return self.build.bitcast(self.build.trunc(bits, ir.IntType(lanes)), ir.VectorType(ir.IntType(1), lanes))


def emit(body: Callable[..., Any], *argument_types: Any, returns: Any = types.void) -> tuple[Any, Callable[..., Any]]:
    """An intrinsic that hands `body` an emitter, then its arguments, with tuples spread and arrays as pointers."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: list[Value]) -> Value:
        def unpacked(kinds: Any, values: Iterable[Value]) -> Iterator[Value]:
            for kind, value in zip(kinds, values, strict=True):
                if isinstance(kind, types.BaseTuple):
                    yield from unpacked(kind, cgutils.unpack_tuple(builder, value))
                else:
                    yield (
                        context.make_array(kind)(context, builder, value).data
                        if isinstance(kind, types.Array)
                        else value
                    )

        return body(Emitter(context, builder), *unpacked(signature.args, arguments))

    return returns(*argument_types), generate
