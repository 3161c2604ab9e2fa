"""A key's value in one cell is stored as a *template* and numbers.

The template is the value's text, with a tab in place of each item of its list that is a number as the key's *spelling*
would print it. Anything else stays in the template, so any text comes back as it was. Template 0 stands for a key that
a cell leaves off. In GT's column, the template that is one tab stands for the call.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from condensin.codecs.cells.lane_model import PLANES
from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import divide, load32, store32, trailing_zeros
from condensin.compiling.vectors import select
from condensin.core.arrays import Array, Bytes, Ints, padded_copy
from condensin.core.guards import require
from condensin.core.shapes import sound
from condensin.core.text import (
    COLON,
    COMMA,
    DOT,
    MINUS,
    NEWLINE,
    POWERS_OF_TEN,
    SEMICOLON,
    TAB,
    ZERO,
    append_byte,
    append_digits,
    append_number,
    find_byte,
    is_digit,
)
from condensin.interchange.vcf.vcf_parse import BAR
from condensin.interchange.vcf.vcf_values import Numbers

HOLE = TAB
MAX_PLACES = PLANES - 1
"""Later items of a list always stay in the template."""
MAX_DECIMALS = 9
LIMIT = 1 << 30
"""Numbers lie between this and its negation, once their point is taken out."""
NUMBER_SIZE = 13
"""The most bytes that a number is printed as."""
NO_NUMBER = -(1 << 62)
LEFT_OFF = 0
SHORT = np.array([int.from_bytes(b"%-4d%c" % (number, len(str(number))), "little") for number in range(1 << 13)])
"""For each small number, its digits, and in the fifth byte their count."""


class Spelling(NamedTuple):
    decimals: int = 0
    is_trimmed: bool = False
    """Whether zeros at the end of the decimals are left out, and the point if nothing follows it."""
    is_pieced: bool = False
    """Whether bars and semicolons part the items too, as in HipSTR's "-2|1;0|27". Only a key of text is read so."""

    @property
    def flags(self) -> int:
        return self.is_trimmed + 2 * self.is_pieced


@inline
def is_separator(byte: int, is_pieced: bool) -> bool:
    return byte == COMMA or (is_pieced and byte in (BAR, SEMICOLON))


@inline
def read_spelt(text: Bytes, at: int, decimals: int, is_trimmed: bool) -> tuple[int, int]:
    """The number at `at` without its point, or NO_NUMBER if it isn't spelt so; and where its digits end."""
    is_negative = text[at] == MINUS
    if is_negative:
        at += 1
    first = at
    value = 0
    while is_digit(text[at]) and value < LIMIT:
        value = 10 * value + text[at] - ZERO
        at += 1
    if at == first or (at > first + 1 and text[first] == ZERO):
        return NO_NUMBER, at
    if decimals:
        count = 0
        if text[at] == DOT:
            at += 1
            while is_digit(text[at]) and count < decimals and value < LIMIT:
                value = 10 * value + text[at] - ZERO
                at += 1
                count += 1
            if not count or (is_trimmed and text[at - 1] == ZERO):
                return NO_NUMBER, at
        if count < decimals and (not is_trimmed or value >= LIMIT):
            return NO_NUMBER, at
        value *= POWERS_OF_TEN[decimals - count]
    if value >= LIMIT or (is_negative and not value):
        return NO_NUMBER, at
    return -value if is_negative else value, at


@inline
def read_short(text: Bytes, at: int) -> tuple[int, int]:
    """As `read_spelt` without decimals, for up to four digits and no sign. No branch depends on their number."""
    digits = load32(text, at) ^ 0x30303030
    others = ((digits & 0x7F7F7F7F) + 0x76767676 | digits) & 0x80808080
    size = trailing_zeros(others | 1 << 32) >> 3
    is_plain = (size == 1) | ((size > 1) & (digits & 0xFF != 0))
    digits = digits << (32 - 8 * size) & 0xFFFFFFFF
    pairs = (digits * 10 + (digits >> 8)) & 0x00FF00FF
    return select(is_plain, (pairs & 0xFF) * 100 + (pairs >> 16), NO_NUMBER), at + size


@inline
def append_short(out: Bytes, at: int, value: int) -> int:
    store32(out, at, SHORT[value])
    return at + (SHORT[value] >> 32)


@inline
def append_spelt(out: Bytes, at: int, value: int, decimals: int, is_trimmed: bool) -> int:
    if (not decimals and 0 <= value < len(SHORT)) or (is_trimmed and not value):
        return append_short(out, at, value)
    if not decimals:
        return append_number(out, at, value)
    if value < 0:
        at = append_byte(out, at, MINUS)
    whole = divide(abs(value), POWERS_OF_TEN[decimals])
    fraction = abs(value) - whole * POWERS_OF_TEN[decimals]
    at = append_number(out, at, whole)
    if is_trimmed and not fraction:
        return at
    at = append_byte(out, at, DOT)
    at = append_digits(out, at, fraction, decimals)
    while is_trimmed and out[at - 1] == ZERO:
        at -= 1
    return at


@helper
def holes_of(text: Bytes, at: int, end: int, is_pieced: bool) -> int:
    """A bit for each place of a template that is a hole."""
    holes = 0
    place = 0
    while at < end:
        if text[at] == HOLE:
            require(place < MAX_PLACES and (text[at - 1] == NEWLINE or is_separator(text[at - 1], is_pieced)))
            require(text[at + 1] in (NEWLINE, COLON) or is_separator(text[at + 1], is_pieced))
            holes |= 1 << place
        elif is_separator(text[at], is_pieced):
            place += 1
        at += 1
    return holes


@kernel
def _measure(text: Bytes, bounds: Ints, is_pieced: bool, holes: Array, value_ends: Ints) -> None:
    """Leave each template's holes, and where its value ends: at a colon, if the cell has more values than keys."""
    for number in range(len(holes)):
        end = bounds[number + 1] - 1
        value_ends[number] = find_byte(text, bounds[number], end, COLON)
        require(find_byte(text, value_ends[number], end, HOLE) == end)
        holes[number] = holes_of(text, bounds[number], end, is_pieced)


class Templates:
    """The templates of a key in one batch. In `stored`, a newline ends each, and the first is empty."""

    def __init__(self, stored: Bytes, is_calls: bool, is_pieced: bool) -> None:
        sound(len(stored) and stored[0] == NEWLINE and stored[-1] == NEWLINE, "a key's templates make no sense")
        self.stored = stored
        self.text = padded_copy(stored)
        self.bounds = np.append(0, np.flatnonzero(stored == NEWLINE) + 1)
        self.holes = np.empty(len(self.bounds) - 1, np.int32)
        self._value_ends = np.empty(len(self.holes), np.int64)
        _measure(self.text, self.bounds, is_pieced, self.holes, self._value_ends)
        if is_calls:
            self.holes[:] = 0
        self.item_holes = self.holes
        """The holes that are items of a list of numbers. A value with other separators has none."""
        if is_pieced:
            has_others = np.logical_or.reduceat(np.isin(stored, (BAR, SEMICOLON)), self.bounds[:-1])
            self.item_holes = np.where(has_others, np.int32(0), self.holes)

    def __len__(self) -> int:
        return len(self.holes)

    @property
    def longest(self) -> int:
        """The most bytes that one is printed as."""
        return int(np.diff(self.bounds).max()) + NUMBER_SIZE * int(np.bitwise_or.reduce(self.holes)).bit_count()

    @property
    def values(self) -> Ints:
        """The starts and the ends of what queries read of each."""
        return np.stack([self.bounds[:-1], self._value_ends])

    @cached_property
    def numbers(self) -> Numbers:
        """The items of each one's list. Holes can't be read."""
        return Numbers(self.text, self.values, True)
