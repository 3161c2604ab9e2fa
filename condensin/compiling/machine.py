"""Machine operations that kernels need and numba lacks: unaligned words, block moves and bit counts.

Offsets count elements of the array. Words are little-endian. All of these are checked under NUMBA_BOUNDSCHECK.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from condensin.compiling.kernels import check_range, inline

I8 = ir.IntType(8)
I32 = ir.IntType(32)
I64 = ir.IntType(64)
GOLDEN = 0x9E3779B97F4A7C15 - (1 << 64)
"""2^64 over the golden ratio, the usual multiplier for hashing."""


def operation(result: Any, arguments: str) -> Callable[[Callable[..., Any]], Any]:
    """Define an intrinsic from `emit(context, builder, *values)`.

    `arguments` has a letter for each: `i` is cast to int64, `a` is an array and arrives as an ArrayValue, and `v` is
    passed as it is.
    """

    def define(emit: Callable[..., Any]) -> Any:
        def type_and_emit(*given: Any) -> Any:
            kinds = [types.int64 if letter == "i" else kind for letter, kind in zip(arguments, given, strict=True)]

            def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
                values = [
                    ArrayValue(context, builder, kind, value) if letter == "a" else value
                    for letter, kind, value in zip(arguments, kinds, args, strict=True)
                ]
                outcome = emit(context, builder, *values)
                return context.get_dummy_value() if outcome is None else outcome

            return result(*kinds), codegen

        # numba reads an intrinsic's arity from its signature.
        by_arity: list[Callable[..., Any]] = [
            lambda _, a: type_and_emit(a),
            lambda _, a, b: type_and_emit(a, b),
            lambda _, a, b, c: type_and_emit(a, b, c),
            lambda _, a, b, c, d: type_and_emit(a, b, c, d),
            lambda _, a, b, c, d, e: type_and_emit(a, b, c, d, e),
        ]
        return intrinsic(by_arity[len(arguments) - 1])

    return define


class ArrayValue:
    """A contiguous array while code is being emitted."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        if kind.layout != "C":
            raise TypeError("machine operations need contiguous arrays")
        self.context = context
        self.builder = builder
        self.fields = context.make_array(kind)(context, builder, value)
        self.element = context.get_data_type(kind.dtype)
        self.item_size = context.get_abi_sizeof(self.element)

    def pointer(self, at: Any, count: Any, target: Any = I8) -> Any:
        """A pointer of type `target` to element `at`, of which `count` will be touched."""
        count = I64(count) if isinstance(count, int) else count
        check_range(self.context, self.builder, at, count, self.fields.nitems)
        return self.builder.bitcast(self.builder.gep(self.fields.data, [at]), target.as_pointer())


def call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    """Call an LLVM intrinsic or a C library function."""
    kind = ir.FunctionType(result, [argument.type for argument in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _loader(size: int, signed: bool) -> Any:
    @operation(types.int64, "ai")
    def load(context: Any, builder: Any, array: ArrayValue, at: Any) -> Any:
        word = builder.load(array.pointer(at, size, ir.IntType(8 * size)), align=1)
        return builder.sext(word, I64) if signed else builder.zext(word, I64)

    return load


def _storer(size: int) -> Any:
    @operation(types.void, "aii")
    def store(context: Any, builder: Any, array: ArrayValue, at: Any, value: Any) -> None:
        word = ir.IntType(8 * size)
        builder.store(builder.trunc(value, word), array.pointer(at, size, word), align=1)

    return store


def _viewer(dtype: Any) -> Any:
    kind = types.Array(dtype, 1, "C")

    @operation(kind, "ii")
    def view(context: Any, builder: Any, address: Any, count: Any) -> Any:
        array = context.make_array(kind)(context, builder)
        size = I64(dtype.bitwidth // 8)
        data = builder.inttoptr(address, array.data.type)
        context.populate_array(array, data=data, shape=[count], strides=[size], itemsize=size, meminfo=None)
        return array._getvalue()

    return view


load16 = _loader(2, False)
load32 = _loader(4, False)
load_signed32 = _loader(4, True)
load64 = _loader(8, True)
store16 = _storer(2)
store32 = _storer(4)
store64 = _storer(8)
# (address, count) as an array, for state that is kept in a record.
bytes_at = _viewer(types.uint8)
shorts_at = _viewer(types.int16)
words_at = _viewer(types.int32)
ints_at = _viewer(types.int64)


@operation(types.int64, "aii")
def address_of(context: Any, builder: Any, array: ArrayValue, at: Any, count: Any) -> Any:
    """address_of(array, at, count) is where element `at` lies, of which `count` will be touched."""
    return builder.ptrtoint(array.pointer(at, count), I64)


@operation(types.void, "aiaii")
def copy(context: Any, builder: Any, target: ArrayValue, at: Any, source: ArrayValue, start: Any, count: Any) -> None:
    """copy(target, at, source, start, count). The two ranges may overlap."""
    size = builder.mul(count, I64(target.item_size))
    cgutils.raw_memmove(builder, target.pointer(at, count), source.pointer(start, count), size, 1)


@operation(types.void, "aiii")
def fill(context: Any, builder: Any, target: ArrayValue, at: Any, count: Any, byte: Any) -> None:
    """fill(target, at, count, byte) sets every byte of `count` elements."""
    cgutils.memset(
        builder, target.pointer(at, count), builder.mul(count, I64(target.item_size)), builder.trunc(byte, I8)
    )


@operation(types.int64, "aiaii")
def compare(context: Any, builder: Any, left: ArrayValue, at: Any, right: ArrayValue, start: Any, count: Any) -> Any:
    """compare(left, at, right, start, count) orders two runs of bytes: below, at or above 0."""
    return builder.sext(call(builder, "memcmp", I32, left.pointer(at, count), right.pointer(start, count), count), I64)


@operation(types.int64, "aiii")
def find(context: Any, builder: Any, text: ArrayValue, start: Any, end: Any, byte: Any) -> Any:
    """find(text, start, end, byte) is the first place of `byte` from `start` on, or else `end`."""
    count = builder.sub(end, start)
    first = text.pointer(start, count)
    found = builder.ptrtoint(call(builder, "memchr", I8.as_pointer(), first, builder.trunc(byte, I32), count), I64)
    place = builder.add(start, builder.sub(found, builder.ptrtoint(first, I64)))
    return builder.select(builder.icmp_unsigned("==", found, I64(0)), end, place)


@operation(types.void, "ai")
def prefetch(context: Any, builder: Any, array: ArrayValue, at: Any) -> None:
    call(builder, "llvm.prefetch.p0", ir.VoidType(), array.pointer(at, 0), I32(0), I32(3), I32(1))


@operation(types.int64, "i")
def bit_length(context: Any, builder: Any, value: Any) -> Any:
    return builder.sub(I64(64), builder.ctlz(value, cgutils.false_bit))


@operation(types.int64, "i")
def trailing_zeros(context: Any, builder: Any, value: Any) -> Any:
    return builder.cttz(value, cgutils.false_bit)


@operation(types.int64, "i")
def count_ones(context: Any, builder: Any, value: Any) -> Any:
    return builder.ctpop(value)


@operation(types.int64, "i")
def swap_bytes(context: Any, builder: Any, value: Any) -> Any:
    return builder.bswap(value)


@operation(types.int64, "ii")
def shift_down(context: Any, builder: Any, value: Any, bits: Any) -> Any:
    """A right shift that brings in zeros."""
    return builder.lshr(value, bits)


@operation(types.int64, "ii")
def divide(context: Any, builder: Any, dividend: Any, divisor: Any) -> Any:
    """`//` for operands that aren't negative, without Python's correction for those that are."""
    return builder.udiv(dividend, divisor)


@operation(types.int64, "i")
def scramble(context: Any, builder: Any, value: Any) -> Any:
    """The product with GOLDEN, modulo 2^64. (Overflow in numba's own `*` is undefined.)"""
    return builder.mul(value, I64(GOLDEN))


@inline
def hash_bits(value: int, bits: int) -> int:
    """A hash of `value` that is `bits` wide."""
    return shift_down(scramble(value), 64 - bits)


@inline
def zigzag(value: int) -> int:
    """0, -1, 1, -2 ... as 0, 1, 2, 3 ..."""
    return (value << 1) ^ (value >> 63)


@inline
def unzigzag(value: int) -> int:
    return (value >> 1) ^ -(value & 1)
