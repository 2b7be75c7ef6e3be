"""What the intrinsics are written in.

An intrinsic's `body` runs once, while Numba compiles. Its Python loops are unrolled, and each call on the emitter `e`
appends an instruction. Only `e.loop` and the builder's `if`s are left to run time.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from kernels.propagation.simd import HALF, LANES, ROW

intrinsic: Any = extending.intrinsic  # its stubs count the typing context among the arguments

I8 = ir.IntType(8)
I16 = ir.IntType(16)
I32 = ir.IntType(32)
I64 = ir.IntType(64)
Value = Any  # an LLVM value
Amplitudes = tuple[Value, Value]  # real and imaginary parts

_ROUNDER = 1.5 * 2**23
"""Adding this to a single-precision number leaves the nearest integer in its lowest bits."""

_LARGEST_INT8 = 127
_SMALLEST_INT8 = -128
_CACHE_LINE = 64  # bytes

# The arguments of llvm.prefetch.
_FOR_READING = I32(0)
_INTO_SECOND_LEVEL = I32(2)
_AS_DATA = I32(1)


def _integer(number: Value | int) -> Value:
    return I64(number) if isinstance(number, int) else number


class Emitter:
    """LLVM's instruction builder. Rows of 8-bit integers are read and written as single precision."""

    def __init__(self, context: Any, builder: ir.IRBuilder) -> None:
        self.context = context
        self.build = builder
        _triple, _processor, features = context.codegen().magic_tuple()
        self.features = features.split(",")

    def registers(self) -> int:
        """How many vector registers the processor has."""
        return 32 if "+avx512f" in self.features or "+neon" in self.features else 16

    def register_bytes(self) -> int:
        if "+avx512f" in self.features:
            return 64
        if "+avx" in self.features:
            return 32
        return 16

    def item_bytes(self, pointer: Value) -> int:
        return self.context.get_abi_sizeof(pointer.type.pointee)

    def register_lanes(self, pointer: Value) -> int:
        """How many of these numbers fit one register. Wider vectors would only add spills."""
        return self.register_bytes() // self.item_bytes(pointer)

    def holds_row(self, pointer: Value, width: int) -> bool:
        """Whether one register takes both parts of a row of this width."""
        return pointer.type.pointee != I8 and self.register_lanes(pointer) >= 2 * width

    def variable(self, value: Value) -> Value:
        """A pointer to a new local variable with this value."""
        return cgutils.alloca_once_value(self.build, value)

    def loop(self, first: Value | int, last: Value, step: int = 1) -> Any:
        """A context that gives the index, and the count so far."""
        return cgutils.for_range_slice(self.build, _integer(first), last, I64(step))

    def by_width(self, rows: Value, width: Value, body: Callable[[int], None]) -> None:
        """Emit `body(width)` for each width that these rows can have."""
        if rows.type.pointee == I8:
            body(LANES)
            return
        is_narrow = self.build.icmp_signed("==", width, width.type(HALF))
        with self.build.if_else(is_narrow) as (if_narrow, otherwise):
            with if_narrow:
                body(HALF)
            with otherwise:
                body(LANES)

    def prefetch(self, pointer: Value, count: int = ROW) -> None:
        """Ask for so many numbers to be brought into the core's cache."""
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, I32, I32, I32])
        prefetch = cgutils.get_or_insert_function(self.build.module, kind, "llvm.prefetch.p0")
        start = self.build.bitcast(pointer, cgutils.voidptr_t)
        for line in range(0, count * self.item_bytes(pointer), _CACHE_LINE):
            self.build.call(prefetch, [self.at(start, line), _FOR_READING, _INTO_SECOND_LEVEL, _AS_DATA])

    def at(self, pointer: Value, offset: Value | int) -> Value:
        """A pointer to pointer[offset]."""
        return self.build.gep(pointer, [_integer(offset)])

    def index(self, table: Value, position: Value | int) -> Value:
        """table[position], an unsigned integer, widened to 64 bits."""
        entry = self.build.load(self.at(table, position))
        return self.build.zext(entry, I64)

    def load(self, pointer: Value, offset: int, lanes: int = LANES) -> Value:
        """The vector pointer[offset : offset + lanes]."""
        vector = ir.VectorType(pointer.type.pointee, lanes)
        address = self.build.bitcast(self.at(pointer, offset), vector.as_pointer())
        return self.build.load(address, align=4)

    def store(self, vector: Value, pointer: Value, offset: int) -> None:
        address = self.build.bitcast(self.at(pointer, offset), vector.type.as_pointer())
        self.build.store(vector, address, align=4)

    def load_row(self, pointer: Value, offset: int = 0, width: int = LANES) -> Amplitudes:
        re = self.load(pointer, offset, width)
        im = self.load(pointer, offset + width, width)
        if pointer.type.pointee != I8:
            return re, im
        single = ir.VectorType(ir.FloatType(), width)
        return self.build.sitofp(re, single), self.build.sitofp(im, single)

    def store_row(self, row: Amplitudes, pointer: Value, offset: int = 0) -> None:
        """Integers are rounded to the nearest, and saturate."""
        re, im = row
        if pointer.type.pointee != I8:
            self.store(re, pointer, offset)
            self.store(im, pointer, offset + re.type.count)
            return
        words = ir.VectorType(I16, ROW)  # each single-precision number as two, of which the first has its lowest bits
        rounder = self.splat(ir.FloatType()(_ROUNDER), LANES)
        re_words = self.build.bitcast(self.build.fadd(re, rounder), words)
        im_words = self.build.bitcast(self.build.fadd(im, rounder), words)
        nearest = self.shuffle(re_words, im_words, range(0, 2 * ROW, 2))
        largest = words([_LARGEST_INT8] * ROW)
        smallest = words([_SMALLEST_INT8] * ROW)
        nearest = self.build.select(self.build.icmp_signed("<", nearest, largest), nearest, largest)
        nearest = self.build.select(self.build.icmp_signed(">", nearest, smallest), nearest, smallest)
        self.store(self.build.trunc(nearest, ir.VectorType(I8, ROW)), pointer, offset)

    def accumulate(self, vector: Value, totals: Value) -> None:
        """Add a vector to as many totals in double precision."""
        before = self.load(totals, 0, vector.type.count)
        in_double = self.build.fpext(vector, before.type)
        self.store(self.build.fadd(before, in_double), totals, 0)

    def shuffle(self, x: Value, y: Value, picks: Iterable[int]) -> Value:
        """The vector of these entries of x and y, which are numbered as if joined end to end."""
        mask = list(picks)
        return self.build.shuffle_vector(x, y, ir.Constant(ir.VectorType(I32, len(mask)), mask))

    def join(self, x: Value, y: Value) -> Value:
        return self.shuffle(x, y, range(2 * x.type.count))

    def halves(self, vector: Value) -> tuple[Value, Value]:
        half = vector.type.count // 2
        return self.shuffle(vector, vector, range(half)), self.shuffle(vector, vector, range(half, 2 * half))

    def exchange_halves(self, vector: Value) -> Value:
        half = vector.type.count // 2
        return self.shuffle(vector, vector, [lane ^ half for lane in range(2 * half)])

    def splat(self, scalar: Value, lanes: int) -> Value:
        """The vector with this number in every lane."""
        blank = ir.VectorType(scalar.type, lanes)(ir.Undefined)
        in_first_lane = self.build.insert_element(blank, scalar, I32(0))
        return self.shuffle(in_first_lane, blank, [0] * lanes)

    def splat_complex(self, number: Value) -> Amplitudes:
        re = self.splat(self.build.extract_value(number, 0), LANES)
        im = self.splat(self.build.extract_value(number, 1), LANES)
        return re, im

    def fma(self, a: Value, b: Value, c: Value) -> Value:
        """a b + c, fused where the processor can."""
        name = f"llvm.fmuladd.v{a.type.count}{a.type.element.intrinsic_name}"
        kind = ir.FunctionType(a.type, [a.type, a.type, a.type])
        function = cgutils.get_or_insert_function(self.build.module, kind, name)
        return self.build.call(function, [a, b, c])

    def times(self, factor: Amplitudes, row: Amplitudes) -> Amplitudes:
        """(a + i b) (re + i im), lane by lane."""
        a, b = factor
        re, im = row
        product_re = self.fma(self.build.fneg(b), im, self.build.fmul(a, re))
        product_im = self.fma(b, re, self.build.fmul(a, im))
        return product_re, product_im

    def mask(self, bits: Value, lanes: int) -> Value:
        """An integer's lowest bits as a vector of booleans."""
        lowest = self.build.trunc(bits, ir.IntType(lanes))
        return self.build.bitcast(lowest, ir.VectorType(ir.IntType(1), lanes))


def emit(body: Callable[..., Any], *argument_types: Any, returns: Any = types.void) -> tuple[Any, Callable[..., Any]]:
    """An intrinsic that hands `body` an emitter, then its arguments, with tuples spread and arrays as pointers."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: list[Value]) -> Value:
        def unpacked(kinds: Any, values: Iterable[Value]) -> Iterator[Value]:
            for kind, value in zip(kinds, values, strict=True):
                if isinstance(kind, types.BaseTuple):
                    yield from unpacked(kind, cgutils.unpack_tuple(builder, value))
                elif isinstance(kind, types.Array):
                    yield context.make_array(kind)(context, builder, value).data
                else:
                    yield value

        return body(Emitter(context, builder), *unpacked(signature.args, arguments))

    return returns(*argument_types), generate
