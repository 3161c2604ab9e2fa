"""Kernel helpers for runs of bytes: moving, comparing and hashing them, and decimal numbers.

They read and write up to 32 bytes past a run's end, which PAD allows for.
"""

import numpy as np

from condensin.compiling.kernels import helper, inline
from condensin.compiling.machine import (
    bit_length,
    count_ones,
    divide,
    load64,
    scramble,
    shift_down,
    store16,
    trailing_zeros,
)
from condensin.compiling.vectors import LANES, copy_chunk, differ_mask, equal_mask, reverse_chunk
from condensin.core.arrays import Bytes

TAB = 9
NEWLINE = 10
RETURN = 13
SPACE = 32
STAR, PLUS, COMMA, MINUS, DOT, SLASH, ZERO, COLON, SEMICOLON, EQUALS = b"*+,-./0:;="
POWERS_OF_TEN = 10 ** np.arange(19, dtype=np.int64)
DIGIT_PAIRS = np.frombuffer(b"".join(b"%02d" % pair for pair in range(100)), "<u2").copy()


def letters(text: bytes) -> Bytes:
    """A constant for kernels to index."""
    return np.frombuffer(text, np.uint8).copy()


@inline
def append(out: Bytes, at: int, source: Bytes, start: int, size: int) -> int:
    """Copy a run to `at` and return its end. What follows it in `out` is overwritten, so write from left to right."""
    copy_chunk(out, at, source, start)
    done = LANES
    while done < size:
        copy_chunk(out, at + done, source, start + done)
        done += LANES
    return at + size


@inline
def append_reversed(out: Bytes, at: int, source: Bytes, start: int, size: int) -> int:
    """Copy a run to `at`, last byte first, and return its end."""
    if size < LANES:
        for k in range(size):
            out[at + k] = source[start + size - 1 - k]
    else:
        for done in range(0, size - LANES, LANES):
            reverse_chunk(out, at + done, source, start + size - LANES - done)
        reverse_chunk(out, at + size - LANES, source, start)
    return at + size


@inline
def append_byte(out: Bytes, at: int, byte: int) -> int:
    out[at] = byte
    return at + 1


@inline
def common_prefix(left: Bytes, at: int, right: Bytes, start: int, most: int) -> int:
    """How many bytes two runs share at their start, up to `most`."""
    done = 0
    while done < most:
        differences = differ_mask(left, at + done, right, start + done)
        if differences:
            return min(most, done + trailing_zeros(differences))
        done += LANES
    return most


@inline
def same_text(left: Bytes, at: int, size: int, right: Bytes, start: int, other_size: int) -> bool:
    return size == other_size and common_prefix(left, at, right, start, size) == size


@inline
def hash_text(text: Bytes, start: int, size: int) -> int:
    """A 64-bit hash whose high bits are the best. The name index stores it, so it is part of the format."""
    state = size
    for done in range(0, size, 8):
        word = load64(text, start + done)
        if size - done < 8:
            word &= (1 << 8 * (size - done)) - 1
        state = scramble(state ^ word)
        state ^= shift_down(state, 32)
    return scramble(state)


@inline
def is_digit(byte: int) -> bool:
    return ZERO <= byte <= ZERO + 9


@inline
def digit_count(value: int) -> int:
    estimate = bit_length(value | 1) * 1233 >> 12  # 1233 / 4096 is just below log10(2)
    return estimate + ((value | 1) >= POWERS_OF_TEN[estimate])


@inline
def append_digits(out: Bytes, at: int, value: int, count: int) -> int:
    """Write the last `count` decimal digits of a value that isn't negative."""
    place = at + count
    while place - at >= 2:
        rest = divide(value, 100)
        place -= 2
        store16(out, place, DIGIT_PAIRS[value - 100 * rest])
        value = rest
    if place > at:
        out[at] = ZERO + value - 10 * divide(value, 10)
    return at + count


@inline
def append_number(out: Bytes, at: int, value: int) -> int:
    if 0 <= value < 10:
        return append_byte(out, at, ZERO + value)
    out[at] = MINUS
    return append_digits(out, at + (value < 0), abs(value), digit_count(abs(value)))


@helper
def parse_digits(text: Bytes, start: int, end: int) -> int:
    """The value of 1 to 18 decimal digits, or -1 if the run is anything else."""
    if not 0 < end - start <= 18:
        return -1
    value = 0
    for at in range(start, end):
        if not is_digit(text[at]):
            return -1
        value = 10 * value + text[at] - ZERO
    return value


@inline
def parse_plain_number(text: Bytes, start: int, end: int) -> int:
    """Like `parse_digits`, but only for the spelling that `append_number` gives back: no leading zeros."""
    return -1 if end - start > 1 and text[start] == ZERO else parse_digits(text, start, end)


@inline
def find_byte(text: Bytes, at: int, end: int, byte: int) -> int:
    """The first place of a byte from `at` on, or `end`. For short runs, this is quicker than a call to memchr."""
    while at < end:
        matches = equal_mask(text, at, byte)
        if matches:
            return min(end, at + trailing_zeros(matches))
        at += LANES
    return end


@helper
def count_byte(text: Bytes, start: int, end: int, byte: int) -> int:
    count = 0
    for at in range(start, end, LANES):
        count += count_ones(equal_mask(text, at, byte) & ((1 << min(LANES, end - at)) - 1))
    return count


@helper
def nth_piece(text: Bytes, start: int, end: int, separator: int, number: int) -> tuple[int, int]:
    """The start and end of a piece between separators. One that isn't there starts past `end`."""
    for _ in range(number):
        start = find_byte(text, start, end, separator) + 1
    return start, find_byte(text, start, end, separator)
