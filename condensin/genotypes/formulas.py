"""The numbers that follow from a variant's counts, and the ways in which tools print them.

Only the four operations of IEEE doubles are used, so every reader gets the same digits.
"""

import numpy as np

from condensin.compiling.kernels import helper, inline
from condensin.core.arrays import Array, Bytes
from condensin.core.text import DOT, MINUS, PLUS, POWERS_OF_TEN, ZERO, append_byte, append_digits, append_number

SHARE, MINOR_SHARE, EQUILIBRIUM, EXCESS, LAST_BASE = range(5)
"""AF, MAF, HWE, ExcHet and END. A SHARE of a total of 1 is a sum."""
NO_VALUE = -1.0
MOST_RARE = 2048
"""The exact tests take time in step with the rarer allele's count, so they stop here."""
FIXED, TRIMMED, SCIENTIFIC, GENERAL = (notation << 4 for notation in range(4))
"""A *style* is one of these notations, plus a number of digits, plus SINGLE if the value is first made a float32."""
DIGITS = 15
NOTATION = 48
SINGLE = 64
MOST_DIGITS = 9
LARGEST = 1e9
SMALLEST = 1e-99
NUMBER_SIZE = 32
"""More than the bytes of any number that is printed."""
EXPONENT = ord("e")


@helper
def exact_test(formula: int, mixed: int, alternate: int, total: int, weights: Array) -> float:
    """The exact test of Hardy-Weinberg equilibrium (Wigginton et al. 2005), or its one side for too many heterozygotes.

    `mixed` samples are heterozygous, and `alternate` of `total` alleles are ALT. `weights` is scratch.
    """
    rare = min(alternate, total - alternate)
    if not mixed <= rare <= MOST_RARE or (rare ^ mixed | total) & 1 or not total:
        return NO_VALUE
    middle = rare * (total - rare) // total
    middle += (rare ^ middle) & 1
    weights[middle] = 1.0
    for count in range(middle, 1, -2):
        pairs = 4.0 * ((rare - count) // 2 + 1) * ((total - rare - count) // 2 + 1)
        weights[count - 2] = weights[count] * (count * (count - 1)) / pairs
    for count in range(middle, rare - 1, 2):
        pairs = 4.0 * ((rare - count) // 2) * ((total - rare - count) // 2)
        weights[count + 2] = weights[count] * pairs / ((count + 2) * (count + 1))
    whole = 0.0
    tail = 0.0
    for count in range(rare & 1, rare + 1, 2):
        whole += weights[count]
        if count >= mixed if formula == EXCESS else weights[count] <= weights[mixed]:
            tail += weights[count]
    return tail / whole


@inline
def _append_scaled(out: Bytes, at: int, digits: int, decimals: int, is_trimmed: bool) -> int:
    """An integer, with a point before its last `decimals` digits."""
    at = append_number(out, at, digits // POWERS_OF_TEN[decimals])
    if decimals:
        at = append_digits(out, append_byte(out, at, DOT), digits, decimals)
        while is_trimmed and out[at - 1] == ZERO:
            at -= 1
        at -= out[at - 1] == DOT
    return at


@helper
def append_styled(out: Bytes, at: int, value: float, style: int) -> int:
    """Returns the number's end, or -1 if the style can't print it."""
    notation = style & NOTATION
    decimals = (style & DIGITS) - (notation == GENERAL)
    if style & SINGLE:
        value = np.float64(np.float32(value))
    if not 0 <= decimals <= MOST_DIGITS or not (value == 0 or SMALLEST <= value < LARGEST):
        return -1
    if notation in (FIXED, TRIMMED):
        return _append_scaled(out, at, int(value * POWERS_OF_TEN[decimals] + 0.5), decimals, notation == TRIMMED)
    exponent = 0
    while 0 < value < 1:
        value *= 10
        exponent -= 1
    while value >= 10:
        value /= 10
        exponent += 1
    digits = int(value * POWERS_OF_TEN[decimals] + 0.5)
    if digits == POWERS_OF_TEN[decimals + 1]:
        digits = POWERS_OF_TEN[decimals]
        exponent += 1
    if notation == GENERAL and -4 <= exponent <= decimals:
        return _append_scaled(out, at, digits, decimals - exponent, True)
    at = append_byte(out, _append_scaled(out, at, digits, decimals, notation == GENERAL), EXPONENT)
    return append_digits(out, append_byte(out, at, MINUS if exponent < 0 else PLUS), abs(exponent), 2)
