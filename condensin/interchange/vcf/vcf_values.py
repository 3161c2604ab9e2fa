"""Reads the numbers in INFO and FORMAT values, however they are spelt, and sums up what a key's values are like."""

import math

import numpy as np

from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import load64
from condensin.core.arrays import Array, Bytes, Ints, Record, offsets_of, struct
from condensin.core.floats import parse_float
from condensin.core.ragged import Ragged
from condensin.core.text import COMMA, DOT, MINUS, PLUS, SPACE, count_byte, find_byte, parse_digits, parse_plain_number

MISSING, INTEGER, DECIMAL, UNREADABLE = range(4)
"""What a value is. One that is spelt as a decimal, such as 66.0 or 2e+05, is an INTEGER if it is whole."""
EXACT_FLOAT = float(1 << 53)
INFINITY = int.from_bytes(b"infinity", "little")
LOWER_CASE = int.from_bytes(b" " * 8, "little")
HAS_INTEGERS = 1
HAS_OTHERS = 2
HAS_LISTS = 4
"""These three go by spelling: a plain 32-bit integer, any other value, and a value after a comma."""
HAS_DECIMALS = 8
HAS_RESERVED = 16
"""-1 or -2, which stand for no value in an array of integers."""
HAS_NON_ONES = 32
"""Some value isn't 1, so it can't be a flag's."""
NO_ROW = (1 << 63) - 1
NO_BOUND = 1 << 62
SUMMARY = struct("traits size least most unreadable first_list first_decimal first_unreadable first_non_one")
"""A key's traits, the most values in one list, whole bounds of its numbers, how many values aren't numbers, and the
first row in which each oddity occurs."""


def new_summaries(count: int) -> Array:
    return np.array([(0, 0, NO_BOUND, -NO_BOUND, 0, NO_ROW, NO_ROW, NO_ROW, NO_ROW)], SUMMARY).repeat(count)


@helper
def read_number(text: Bytes, start: int, end: int) -> tuple[int, int, float]:
    """What a value is, and its number as an integer and as a float. Spaces around it don't count."""
    while start < end and text[start] == SPACE:
        start += 1
    while start < end and text[end - 1] == SPACE:
        end -= 1
    if start == end or (end == start + 1 and text[start] == DOT):
        return MISSING, 0, math.nan
    first_digit = start + 1 if text[start] in (MINUS, PLUS) else start
    integer = parse_digits(text, first_digit, end)
    if integer >= 0:
        sign = -1 if text[start] == MINUS else 1
        return INTEGER, sign * integer, sign * float(integer)
    number, is_number = parse_float(text, start, end)
    is_word = text[first_digit] > ord("9") and end - first_digit == 8
    if not is_number or (is_word and load64(text, first_digit) | LOWER_CASE != INFINITY):
        return UNREADABLE, 0, math.nan
    if abs(number) <= EXACT_FLOAT and number == math.floor(number):
        return INTEGER, int(number), number
    return DECIMAL, 0, number


@inline
def note_number(summary: Record, number: float, is_whole: bool, row: int) -> None:
    if not is_whole:
        summary.traits |= HAS_DECIMALS
        summary.first_decimal = min(summary.first_decimal, row)
    if number in (-1.0, -2.0):
        summary.traits |= HAS_RESERVED
    if math.isfinite(number):
        bounded = max(-float(NO_BOUND), min(number, float(NO_BOUND)))
        summary.least = min(summary.least, math.floor(bounded))
        summary.most = max(summary.most, math.ceil(bounded))


@helper
def note_values(summary: Record, text: Bytes, at: int, end: int, row: int, times: int) -> None:
    """Add a list of values that occurs so many times, first in `row`."""
    size = 0
    while at <= end:
        stop = find_byte(text, at, end, COMMA)
        kind, _, number = read_number(text, at, stop)
        if stop > at and not (stop == at + 1 and text[at] == DOT):
            plain = parse_plain_number(text, at + 1 if text[at] == MINUS else at, stop)
            is_plain = (1 if text[at] == MINUS else 0) <= plain < 1 << 31
            summary.traits |= HAS_INTEGERS if is_plain else HAS_OTHERS
            if size:
                summary.traits |= HAS_LISTS
                summary.first_list = min(summary.first_list, row)
            if number != 1.0:
                summary.traits |= HAS_NON_ONES
                summary.first_non_one = min(summary.first_non_one, row)
        if kind == UNREADABLE:
            summary.unreadable += times
            summary.first_unreadable = min(summary.first_unreadable, row)
        elif kind != MISSING:
            note_number(summary, number, kind == INTEGER, row)
        size += 1
        at = stop + 1
    summary.size = max(summary.size, size)


@kernel
def _summarise(text: Bytes, spans: Ints, summaries: Array) -> None:
    """Add the values at (2, rows) spans to the first summary. A span that starts at -1 has none."""
    for row in range(spans.shape[1]):
        if spans[0, row] >= 0:
            note_values(summaries[0], text, spans[0, row], spans[1, row], row, 1)


def summarise(text: Bytes, spans: Ints) -> Array:
    summaries = new_summaries(1)
    _summarise(text, np.ascontiguousarray(spans), summaries)
    return summaries


@kernel
def _count_values(text: Bytes, spans: Ints, counts: Ints) -> None:
    """Leave the length of each span's list in `counts`."""
    for row in range(len(counts)):
        counts[row] = count_byte(text, spans[0, row], spans[1, row], COMMA) + 1 if spans[0, row] < spans[1, row] else 0


@kernel
def _read_values(text: Bytes, spans: Ints, offsets: Ints, kinds: Bytes, integers: Ints, floats: Array) -> None:
    """Read as many values of each span as `offsets` gives it. The last takes all that is left of the span."""
    for row in range(len(offsets) - 1):
        start = spans[0, row]
        for at in range(offsets[row], offsets[row + 1]):
            end = spans[1, row] if at + 1 == offsets[row + 1] else find_byte(text, start, spans[1, row], COMMA)
            kinds[at], integers[at], floats[at] = read_number(text, start, end)
            start = end + 1


def without_dots(text: Bytes, spans: Ints) -> Ints:
    """The spans, with a lone dot made absent."""
    return np.where((spans[1] - spans[0] == 1) & (text[spans[0]] == DOT), -1, spans)


class Numbers:
    """The numbers at some spans of a text."""

    def __init__(self, text: Bytes, spans: Ints, is_list: bool) -> None:
        spans = np.maximum(without_dots(text, spans), 0)
        self.counts = np.ones(spans.shape[1], np.int64)
        if is_list:
            _count_values(text, spans, self.counts)
        self.offsets = offsets_of(self.counts)
        self.kinds = np.empty(self.offsets[-1], np.uint8)
        self.integers = np.empty(self.offsets[-1], np.int64)
        self.floats = np.empty(self.offsets[-1])
        _read_values(text, spans, self.offsets, self.kinds, self.integers, self.floats)

    def masked(self, is_integer: bool) -> Array:
        """int64 or float64, with what isn't such a number masked."""
        if is_integer:
            is_absent = self.kinds != INTEGER
            return np.ma.array(np.where(is_absent, -1, self.integers), mask=is_absent)
        return np.ma.array(self.floats, mask=(self.kinds == MISSING) | (self.kinds == UNREADABLE))

    def lists(self, is_integer: bool) -> Ragged:
        return Ragged(self.masked(is_integer), self.offsets, self.counts == 0)

    def firsts(self, is_integer: bool) -> Array:
        """The first number of each list, as a masked array."""
        values = self.masked(is_integer)
        firsts = np.ma.array(np.full(len(self.counts), -1 if is_integer else np.nan, values.dtype), mask=True)
        firsts[self.counts > 0] = values[self.offsets[:-1][self.counts > 0]]
        return firsts
