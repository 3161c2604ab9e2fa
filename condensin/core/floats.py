"""Floating-point numbers as text, inside kernels."""

import math
from typing import Any

import numpy as np
from numba.core import types

from condensin.compiling.kernels import helper, inline
from condensin.compiling.machine import I64, load32, operation, store16, store32
from condensin.core.arrays import Bytes
from condensin.core.text import (
    DOT,
    MINUS,
    PLUS,
    POWERS_OF_TEN,
    ZERO,
    append_byte,
    append_digits,
    append_number,
    is_digit,
)

NAN = int.from_bytes(b"nan", "little")
INFINITY = int.from_bytes(b"inf", "little")
EXPONENT = ord("e")


@operation(types.float64, "ii")
def float_from_bits(context: Any, builder: Any, bits: Any, size: Any) -> Any:
    """The float32 or float64 with these bits, by its size in bytes."""
    single = context.get_value_type(types.float32)
    double = context.get_value_type(types.float64)
    narrow = builder.fpext(builder.bitcast(builder.trunc(bits, context.get_value_type(types.int32)), single), double)
    return builder.select(builder.icmp_signed("==", size, I64(4)), narrow, builder.bitcast(bits, double))


@inline
def _scaled(value: float, power: int) -> float:
    """value * 10^power, by a division where that is exact and a multiplication wouldn't be."""
    first = math.pow(10.0, min(abs(power), 300))
    rest = math.pow(10.0, max(abs(power) - 300, 0))
    return value * first * rest if power >= 0 else value / first / rest


@helper
def append_float(out: Bytes, at: int, value: float, precision: int) -> int:
    """As C's `%g` does: `precision` digits, without trailing zeros."""
    if math.copysign(1.0, value) < 0:
        at = append_byte(out, at, MINUS)
        value = -value
    if value == 0:
        return append_byte(out, at, ZERO)
    if not math.isfinite(value):
        store32(out, at, INFINITY if value > 0 else NAN)
        return at + 3
    exponent = math.floor(math.log10(value))
    digits = round(_scaled(value, precision - 1 - exponent))
    if digits >= POWERS_OF_TEN[precision]:
        digits = POWERS_OF_TEN[precision - 1]
        exponent += 1
    plain = -4 <= exponent < precision
    decimals = precision - 1 - (exponent if plain else 0)
    while decimals and digits % 10 == 0:
        digits = digits // 10
        decimals -= 1
    at = append_number(out, at, digits // POWERS_OF_TEN[decimals])
    if decimals:
        at = append_byte(out, at, DOT)
        at = append_digits(out, at, digits, decimals)
    if plain:
        return at
    store16(out, at, EXPONENT | (MINUS if exponent < 0 else PLUS) << 8)
    return append_digits(out, at + 2, abs(exponent), 2 if abs(exponent) < 100 else 3)


@helper
def parse_float(text: Bytes, at: int, end: int) -> tuple[float, bool]:
    """The value of a run, and whether it is a number at all."""
    sign = -1.0 if at < end and text[at] == MINUS else 1.0
    at += at < end and text[at] in (MINUS, PLUS)
    word = (load32(text, at) | 0x202020) & 0xFFFFFF  # the first three letters, in lower case
    if end - at in (3, 8) and word in (NAN, INFINITY):
        return math.nan if word == NAN else sign * math.inf, True
    mantissa = 0
    power = 0
    digits = 0
    has_point = False
    while at < end and (is_digit(text[at]) or (text[at] == DOT and not has_point)):
        if text[at] == DOT:
            has_point = True
        elif mantissa < POWERS_OF_TEN[17]:
            mantissa = 10 * mantissa + text[at] - ZERO
            power -= has_point
            digits += 1
        else:
            power += not has_point
        at += 1
    if at + 1 < end and text[at] | 32 == EXPONENT:
        direction = -1 if text[at + 1] == MINUS else 1
        exponent = 0
        at += 1 + (text[at + 1] in (MINUS, PLUS) and at + 2 < end)
        while at < end and is_digit(text[at]):
            exponent = min(10 * exponent + text[at] - ZERO, 600)
            at += 1
        power += direction * exponent
    return sign * _scaled(float(mantissa), max(-600, min(power, 600))), digits > 0 and at == end


@helper
def append_exact_float32(out: Bytes, at: int, value: float) -> int:
    """Six digits, as htslib prints, or as many more as it takes to read the same float32 back."""
    for precision in range(6, 9):
        end = append_float(out, at, value, precision)
        if np.float32(parse_float(out, at, end)[0]) == np.float32(value):
            return end
    return append_float(out, at, value, 9)
