"""Portable SIMD for kernels, on LLVM's generic vector types.

`Lanes` is a numba type that holds 32 lanes of 32 bits. It has the integer operators, with scalars spread over all
lanes and comparisons giving 0 or 1, so one helper can serve a vector kernel and its scalar twin.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from condensin.compiling.machine import I8, I32, I64, ArrayValue, call, operation

I16 = ir.IntType(16)
LANES = 32
GROUP = 8
"""Lanes that one shuffle serves: a 256-bit register of them."""
VECTOR = ir.VectorType(I32, LANES)
CHUNK = ir.VectorType(I8, LANES)
TILE = 16
ROW_UNIT = 128


class Lanes(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, VECTOR)


lanes = Lanes()


def _shuffle(builder: Any, left: Any, right: Any, order: Any) -> Any:
    order = [int(index) for index in order]
    return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(I32, len(order)), order))


def _spread(builder: Any, value: Any, kind: Any = VECTOR) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    narrow = builder.zext if value.type.width < kind.element.width else builder.trunc
    first = builder.insert_element(ir.Constant(kind, None), narrow(value, kind.element), I32(0))
    return _shuffle(builder, first, first, [0] * kind.count)


def _assemble(builder: Any, values: list[Any]) -> Any:
    vector = ir.Constant(ir.VectorType(values[0].type, len(values)), None)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, I32(lane))
    return vector


def _lanes_of(builder: Any, vector: Any) -> list[Any]:
    return [builder.extract_element(vector, I32(lane)) for lane in range(vector.type.count)]


def _look_up(builder: Any, table: Any, indexes: Any) -> Any:
    """table[index] for each lane. LLVM makes one shuffle of this where the machine has one."""
    return _assemble(builder, [builder.extract_element(table, index) for index in _lanes_of(builder, indexes)])


def _has_feature(context: Any, name: str) -> bool:
    return f"+{name}" in context.codegen().magic_tuple()[2].split(",")


def _define_operator(function: Any, emit: Callable[[Any, Any, Any], Any]) -> None:
    type_callable(function)(lambda context: lambda left, right: lanes if lanes in (left, right) else None)
    for kinds in ((Lanes, Lanes), (Lanes, types.Integer), (types.Integer, Lanes)):
        lower_builtin(function, *kinds)(
            lambda context, builder, signature, args: emit(builder, *(_spread(builder, value) for value in args))
        )


def _comparison(symbol: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, left, right: builder.zext(builder.icmp_signed(symbol, left, right), VECTOR)


def _extreme(symbol: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, left, right: builder.select(builder.icmp_signed(symbol, left, right), left, right)


for _function, _emit in {
    operator.add: ir.IRBuilder.add,
    operator.sub: ir.IRBuilder.sub,
    operator.mul: ir.IRBuilder.mul,
    operator.and_: ir.IRBuilder.and_,
    operator.or_: ir.IRBuilder.or_,
    operator.xor: ir.IRBuilder.xor,
    operator.lshift: ir.IRBuilder.shl,
    operator.rshift: ir.IRBuilder.ashr,
    operator.lt: _comparison("<"),
    operator.gt: _comparison(">"),
    operator.ge: _comparison(">="),
    operator.eq: _comparison("=="),
    min: _extreme("<"),
    max: _extreme(">"),
}.items():
    _define_operator(_function, _emit)


@intrinsic  # type: ignore[untyped-decorator]
def _select(typing_context: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    """select(condition, chosen, otherwise) without a branch, for scalars or lane by lane."""
    if condition != lanes:
        return types.int64(types.boolean, types.int64, types.int64), lambda _, builder, __, args: builder.select(*args)

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        test = builder.icmp_signed("!=", args[0], ir.Constant(VECTOR, None))
        return builder.select(test, _spread(builder, args[1]), _spread(builder, args[2]))

    return lanes(condition, chosen, otherwise), codegen


select: Any = _select


@operation(lanes, "ai")
def load_lanes(context: Any, builder: Any, array: ArrayValue, at: Any) -> Any:
    loaded = builder.load(array.pointer(at, LANES, ir.VectorType(array.element, LANES)), align=1)
    return builder.zext(loaded, VECTOR)


@operation(types.void, "aiv")
def store_lanes(context: Any, builder: Any, array: ArrayValue, at: Any, values: Any) -> None:
    kind = ir.VectorType(array.element, LANES)
    builder.store(builder.trunc(values, kind), array.pointer(at, LANES, kind), align=1)


@operation(types.void, "aiv")
def store_all_lanes(context: Any, builder: Any, array: ArrayValue, at: Any, values: Any) -> None:
    """For 32-bit words, some of which stay as they are. LLVM would make a masked store of that, which can be slow."""
    builder.store(values, _hidden(builder, array.pointer(at, LANES, VECTOR)), align=1)


def _hidden(builder: Any, pointer: Any) -> Any:
    """The same pointer, with what it points to hidden from LLVM. This emits no instruction."""
    return builder.asm(ir.FunctionType(pointer.type, [pointer.type]), "", "=r,0", [pointer], side_effect=True)


def _spilled(builder: Any, vector: Any) -> Callable[[int], Any]:
    """A reader of single lanes. Going through memory takes fewer steps than picking them out of registers."""
    memory = cgutils.alloca_once(builder, VECTOR)
    builder.store(vector, memory)
    words = _hidden(builder, builder.bitcast(memory, I32.as_pointer()))
    return lambda lane: builder.zext(builder.load(builder.gep(words, [I32(lane)])), I64)


@operation(lanes, "avav")
def gather_rows(context: Any, builder: Any, rows: ArrayValue, keys: Any, table: ArrayValue, columns: Any) -> Any:
    """table[rows[key] * ROW_UNIT + column] for each lane, by plain loads, which match hardware gathers."""
    key_of = _spilled(builder, keys)
    column_of = _spilled(builder, columns)
    found = []
    for lane in range(LANES):
        row = builder.zext(builder.load(rows.pointer(key_of(lane), 1, rows.element)), I64)
        place = builder.add(builder.mul(row, I64(ROW_UNIT)), column_of(lane))
        found.append(builder.load(table.pointer(place, 1, table.element)))
    return _assemble(builder, found)


@operation(lanes, "av")
def gather(context: Any, builder: Any, table: ArrayValue, keys: Any) -> Any:
    """table[key] for each lane, from a table of 32-bit words."""
    key_of = _spilled(builder, keys)
    return _assemble(builder, [builder.load(table.pointer(key_of(lane), 1, table.element)) for lane in range(LANES)])


@operation(lanes, "av")
def gather_few(context: Any, builder: Any, table: ArrayValue, keys: Any) -> Any:
    """table[key] for each lane, from the first GROUP words of a table."""
    words = builder.load(table.pointer(I64(0), GROUP, ir.VectorType(I32, GROUP)), align=1)
    groups = [
        _look_up(builder, words, _shuffle(builder, keys, keys, range(first, first + GROUP)))
        for first in range(0, LANES, GROUP)
    ]
    return _join_groups(builder, groups)


def _join_groups(builder: Any, groups: list[Any]) -> Any:
    halves = [_shuffle(builder, groups[first], groups[first + 1], range(2 * GROUP)) for first in (0, 2)]
    return _shuffle(builder, halves[0], halves[1], range(LANES))


@operation(types.int64, "v")
def lane_mask(context: Any, builder: Any, values: Any) -> Any:
    """Bit k tells whether lane k isn't zero."""
    return builder.zext(builder.bitcast(builder.icmp_signed("!=", values, ir.Constant(VECTOR, None)), I32), I64)


@operation(types.int64, "v")
def lane_sum(context: Any, builder: Any, values: Any) -> Any:
    """The sum of the lanes, modulo 2^32."""
    return builder.zext(call(builder, f"llvm.vector.reduce.add.v{LANES}i32", I32, values), I64)


@operation(lanes, "v")
def float_bits(context: Any, builder: Any, values: Any) -> Any:
    """The bits of each lane as a 32-bit float. Below 2^24, they are its exact logarithm and leading digits."""
    return builder.bitcast(builder.sitofp(values, ir.VectorType(ir.FloatType(), LANES)), VECTOR)


@operation(lanes, "vv")
def quotient(context: Any, builder: Any, dividend: Any, divisor: Any) -> Any:
    """The exact `//` of 31-bit lanes whose quotients are below 2^21: a float division, corrected by one."""
    floats = ir.VectorType(ir.FloatType(), LANES)
    guess = builder.fptosi(builder.fdiv(builder.sitofp(dividend, floats), builder.sitofp(divisor, floats)), VECTOR)
    rest = builder.sub(dividend, builder.mul(guess, divisor))
    guess = builder.sub(guess, builder.zext(builder.icmp_signed("<", rest, ir.Constant(VECTOR, None)), VECTOR))
    return builder.add(guess, builder.zext(builder.icmp_signed(">=", rest, divisor), VECTOR))


_MASK_BITS = (np.arange(1 << GROUP)[:, None] >> np.arange(GROUP)) & 1
EXPAND = np.ascontiguousarray(np.cumsum(_MASK_BITS, axis=1) - _MASK_BITS, np.int32).ravel()
"""For each mask of a group: the word that each lane takes."""
COMPRESS = np.argsort(_MASK_BITS, axis=1, kind="stable").astype(np.int32).ravel()
"""For each mask of a group: an order of the lanes that ends with the chosen ones."""


def _group_masks(builder: Any, wanted: Any) -> list[Any]:
    bits = builder.bitcast(builder.icmp_signed("!=", wanted, ir.Constant(VECTOR, None)), I32)
    bits = builder.zext(bits, I64)
    return [builder.and_(builder.lshr(bits, I64(first)), I64(255)) for first in range(0, LANES, GROUP)]


def _permute(context: Any, builder: Any, values: Any, orders: ArrayValue, mask: Any) -> Any:
    place = orders.pointer(builder.mul(mask, I64(GROUP)), GROUP, ir.VectorType(I32, GROUP))
    order = builder.load(_hidden(builder, place), align=1)
    if _has_feature(context, "avx2"):  # in a large kernel, LLVM may fail to see the shuffle and go lane by lane
        return call(builder, "llvm.x86.avx2.permd", values.type, values, order)
    return _look_up(builder, values, order)


def _take_by_expanding(builder: Any, data: ArrayValue, at: Any, wanted: Any) -> tuple[Any, Any]:
    """AVX-512 has an instruction for this, so a lane waits for no table."""
    half = ir.VectorType(I32, LANES // 2)
    halves = []
    for first in (0, half.count):
        own = _shuffle(builder, wanted, wanted, range(first, first + half.count))
        mask = builder.icmp_signed("!=", own, half(None))
        words = builder.load(data.pointer(at, LANES, ir.VectorType(I16, half.count)), align=1)
        halves.append(
            call(builder, "llvm.x86.avx512.mask.expand.v16i32", half, builder.zext(words, half), half(None), mask)
        )
        at = builder.add(at, builder.shl(builder.ctpop(builder.zext(builder.bitcast(mask, I16), I64)), I64(1)))
    return _shuffle(builder, halves[0], halves[1], range(LANES)), at


@operation(types.Tuple([lanes, types.int64]), "aiva")
def take_words(context: Any, builder: Any, data: ArrayValue, at: Any, wanted: Any, expand: ArrayValue) -> Any:
    """Hand consecutive 16-bit words at byte `at` to the wanted lanes. Returns them and the byte after them."""
    if _has_feature(context, "avx512f"):
        return cgutils.make_anonymous_struct(builder, _take_by_expanding(builder, data, at, wanted))
    groups = []
    for mask in _group_masks(builder, wanted):
        words = builder.load(data.pointer(at, 2 * GROUP, ir.VectorType(I16, GROUP)), align=1)
        groups.append(_permute(context, builder, builder.zext(words, ir.VectorType(I32, GROUP)), expand, mask))
        at = builder.add(at, builder.shl(builder.ctpop(mask), I64(1)))
    return cgutils.make_anonymous_struct(builder, [_join_groups(builder, groups), at])


@operation(types.int64, "aivva")
def give_words(
    context: Any, builder: Any, data: ArrayValue, end: Any, wanted: Any, values: Any, compress: ArrayValue
) -> Any:
    """Write the low 16 bits of the wanted lanes so that they end at byte `end`. Returns where they start."""
    words = ir.VectorType(I16, GROUP)
    for group, mask in reversed(list(enumerate(_group_masks(builder, wanted)))):
        members = _shuffle(builder, values, values, range(group * GROUP, (group + 1) * GROUP))
        place = data.pointer(builder.sub(end, I64(2 * GROUP)), 2 * GROUP, words)
        builder.store(builder.trunc(_permute(context, builder, members, compress, mask), words), place, align=1)
        end = builder.sub(end, builder.shl(builder.ctpop(mask), I64(1)))
    return end


@operation(types.void, "aiai")
def transpose_tile(
    context: Any, builder: Any, target: ArrayValue, target_stride: Any, source: ArrayValue, source_stride: Any
) -> None:
    """Transpose the 16 x 16 bytes at the start of `source` to the start of `target`."""
    row = ir.VectorType(I8, TILE)
    rows = [builder.load(source.pointer(builder.mul(source_stride, I64(k)), TILE, row), align=1) for k in range(TILE)]
    zipped = np.arange(2 * TILE).reshape(2, TILE).T.ravel()
    for _ in range(4):
        rows = [
            _shuffle(builder, rows[k], rows[k + TILE // 2], order)
            for k in range(TILE // 2)
            for order in (zipped[:TILE], zipped[TILE:])
        ]
    for k, values in enumerate(rows):
        builder.store(values, target.pointer(builder.mul(target_stride, I64(k)), TILE, row), align=1)


def _chunk(builder: Any, array: ArrayValue, at: Any) -> Any:
    return builder.load(array.pointer(at, LANES, CHUNK), align=1)


@operation(types.int64, "aii")
def equal_mask(context: Any, builder: Any, text: ArrayValue, at: Any, byte: Any) -> Any:
    """Bit k tells whether text[at + k] is `byte`, for 32 bytes."""
    same = builder.icmp_unsigned("==", _chunk(builder, text, at), _spread(builder, byte, CHUNK))
    return builder.zext(builder.bitcast(same, I32), I64)


@operation(types.int64, "aiai")
def differ_mask(context: Any, builder: Any, left: ArrayValue, at: Any, right: ArrayValue, start: Any) -> Any:
    """Bit k tells whether left[at + k] differs from right[start + k], for 32 bytes."""
    differ = builder.icmp_unsigned("!=", _chunk(builder, left, at), _chunk(builder, right, start))
    return builder.zext(builder.bitcast(differ, I32), I64)


@operation(types.void, "aiai")
def copy_chunk(context: Any, builder: Any, target: ArrayValue, at: Any, source: ArrayValue, start: Any) -> None:
    """Copy 32 bytes."""
    builder.store(_chunk(builder, source, start), target.pointer(at, LANES, CHUNK), align=1)


@operation(types.void, "aiaii")
def add_chunk(
    context: Any, builder: Any, target: ArrayValue, at: Any, source: ArrayValue, start: Any, byte: Any
) -> None:
    """Copy 32 bytes, adding `byte` to each."""
    added = builder.add(_chunk(builder, source, start), _spread(builder, byte, CHUNK))
    builder.store(added, target.pointer(at, LANES, CHUNK), align=1)


@operation(types.void, "aiai")
def reverse_chunk(context: Any, builder: Any, target: ArrayValue, at: Any, source: ArrayValue, start: Any) -> None:
    """Copy 32 bytes, last first."""
    chunk = _chunk(builder, source, start)
    builder.store(_shuffle(builder, chunk, chunk, range(LANES)[::-1]), target.pointer(at, LANES, CHUNK), align=1)


def _translated(builder: Any, source: ArrayValue, start: Any, table: ArrayValue) -> Any:
    row = ir.VectorType(I8, TILE)
    entries = builder.load(_hidden(builder, table.pointer(I64(0), TILE, row)), align=1)
    codes = builder.and_(builder.load(source.pointer(start, TILE, row), align=1), ir.Constant(row, [15] * TILE))
    return _look_up(builder, entries, codes)


@operation(types.void, "aiaia")
def translate_row(
    context: Any, builder: Any, target: ArrayValue, at: Any, source: ArrayValue, start: Any, table: ArrayValue
) -> None:
    """Write table[byte & 15] for each of 16 bytes."""
    found = _translated(builder, source, start, table)
    builder.store(found, target.pointer(at, TILE, found.type), align=1)


@operation(types.void, "aiaii")
def translate_states(
    context: Any, builder: Any, target: ArrayValue, at: Any, source: ArrayValue, start: Any, table: Any
) -> None:
    """For each of 32 bytes below 4, write that byte of the word `table`."""
    states = _chunk(builder, source, start)
    found = _spread(builder, table, CHUNK)
    for state in range(1, 4):
        value = _spread(builder, builder.lshr(table, I64(8 * state)), CHUNK)
        found = builder.select(builder.icmp_unsigned("==", states, CHUNK([state] * LANES)), value, found)
    builder.store(found, target.pointer(at, LANES, CHUNK), align=1)


@operation(types.void, "aiii")
def spread_bits(context: Any, builder: Any, target: ArrayValue, at: Any, low: Any, high: Any) -> None:
    """Write 32 bytes, of which byte k has bit k of `low` and of `high`, as 1 and 2."""
    flags = ir.VectorType(ir.IntType(1), LANES)
    ones, twos = (
        builder.select(builder.bitcast(builder.trunc(bits, I32), flags), CHUNK([value] * LANES), CHUNK(None))
        for value, bits in ((1, low), (2, high))
    )
    builder.store(builder.or_(ones, twos), target.pointer(at, LANES, CHUNK), align=1)


@operation(types.int64, "aia")
def pack_nibbles(context: Any, builder: Any, source: ArrayValue, start: Any, table: ArrayValue) -> Any:
    """table[byte & 15] for each of 16 bytes, two to a byte with the first in the high half, as one word."""
    found = _translated(builder, source, start, table)
    high = _shuffle(builder, found, found, range(0, TILE, 2))
    low = _shuffle(builder, found, found, range(1, TILE, 2))
    return builder.bitcast(builder.or_(builder.shl(high, ir.Constant(high.type, [4] * GROUP)), low), I64)


@operation(types.void, "aiia")
def unpack_nibbles(context: Any, builder: Any, target: ArrayValue, at: Any, word: Any, table: ArrayValue) -> None:
    """The reverse of `pack_nibbles`, given the reverse table."""
    packed = builder.bitcast(word, ir.VectorType(I8, GROUP))
    high = builder.lshr(packed, ir.Constant(packed.type, [4] * GROUP))
    low = builder.and_(packed, ir.Constant(packed.type, [15] * GROUP))
    halves = _shuffle(builder, high, low, np.arange(TILE).reshape(2, GROUP).T.ravel())
    entries = builder.load(_hidden(builder, table.pointer(I64(0), TILE, halves.type)), align=1)
    builder.store(_look_up(builder, entries, halves), target.pointer(at, TILE, halves.type), align=1)


@operation(types.void, "aii")
def merge_codes(context: Any, builder: Any, target: ArrayValue, at: Any, word: Any) -> None:
    """Put each two bits of a word, lowest first, into one of 32 bytes, unless that byte is above 3."""
    packed = builder.bitcast(word, ir.VectorType(I8, GROUP))
    masked = builder.and_(_shuffle(builder, packed, packed, np.arange(LANES) // 4), CHUNK([3, 12, 48, -64] * GROUP))
    has_low = builder.icmp_unsigned("!=", builder.and_(masked, CHUNK([0x55] * LANES)), CHUNK(None))
    has_high = builder.icmp_unsigned("!=", builder.and_(masked, CHUNK([~0x55] * LANES)), CHUNK(None))
    codes = builder.or_(builder.zext(has_low, CHUNK), builder.select(has_high, CHUNK([2] * LANES), CHUNK(None)))
    old = _chunk(builder, target, at)
    merged = builder.select(builder.icmp_unsigned(">", old, CHUNK([3] * LANES)), old, builder.or_(old, codes))
    builder.store(merged, target.pointer(at, LANES, CHUNK), align=1)
