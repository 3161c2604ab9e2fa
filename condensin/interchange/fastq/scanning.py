"""Finds where the lines and records of FASTQ and FASTA text end."""

from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import find
from condensin.core.arrays import Bytes, Ints
from condensin.core.text import (
    NEWLINE,
    PLUS,
    RETURN,
    SPACE,
)

AT, ANGLE, DOT, FIRST_COLOUR, LAST_COLOUR = b"@>.03"
FAULTS = (
    "",
    "a record must start with '@'",
    "the file ends inside a record",
    "the record has more qualities than bases, or too few and has run into the next one",
    "a quality isn't a printable character",
    "the record has no '+' line",
)
NO_START, TRUNCATED, WRONG_LENGTH, BAD_QUALITY, NO_PLUS = range(1, len(FAULTS))


@inline
def line_at(text: Bytes, at: int, size: int) -> tuple[int, int]:
    """Where a line's content ends, and where the next line starts; past `size` if it has no newline."""
    end = find(text, at, size, NEWLINE)
    return end - (end > at and text[end - 1] == RETURN), end + 1


@helper
def skip_blank_lines(text: Bytes, at: int, size: int) -> int:
    """Where the next line that isn't blank starts, or `size`."""
    start = at
    while at < size and text[at] <= SPACE:
        at += 1
        start = at if text[at - 1] == NEWLINE or at == size else start
    return start


@helper
def _is_lone(text: Bytes, at: int, size: int) -> bool:
    """Whether the next line that isn't blank has one character, as the last of wrapped qualities may."""
    at = skip_blank_lines(text, min(at, size), size)
    return at < size and line_at(text, at, size)[0] == at + 1


@helper
def _is_colour_space(text: Bytes, at: int, length: int) -> bool:
    """Whether the text at `at` is a primer base and then colours."""
    for k in range(at + 1, at + length):
        if not (FIRST_COLOUR <= text[k] <= LAST_COLOUR or text[k] == DOT):
            return False
    return length > 1 and text[at] > AT


@helper
def _fastq_end(text: Bytes, at: int, size: int) -> tuple[int, int]:
    """Where the record at `at` ends, and a fault. With a fault, it gives the place of that."""
    if text[at] != AT:
        return at, NO_START
    bases = 0
    last = at
    at = line_at(text, at, size)[1]
    while at < size and text[at] != PLUS:
        if text[at] == AT:
            return at, NO_PLUS
        end, following = line_at(text, at, size)
        bases = bases + end - at
        last = at
        at = following
    if at >= size:
        return last, TRUNCATED
    sequence = last
    length = bases
    first = last = at = line_at(text, at, size)[1]
    while bases > 0:
        if bases == 1 and last == first and _is_colour_space(text, sequence, length) and not _is_lone(text, at, size):
            return skip_blank_lines(text, min(at, size), size), 0
        if at >= size:
            return min(last, size - 1), TRUNCATED
        end, following = line_at(text, at, size)
        bases = bases - (end - at)
        last = at
        at = following
    at = skip_blank_lines(text, min(at, size), size)
    took_a_title = last > first and text[last] == AT and at < size and text[at] != AT
    return (first, WRONG_LENGTH) if bases or took_a_title else (at, 0)


@inline
def _fasta_end(text: Bytes, at: int, size: int) -> int:
    """Where the record at `at` ends: at the next '>' that starts a line."""
    end = find(text, at + 1, size, ANGLE)
    while end < size and text[end - 1] != NEWLINE:
        end = find(text, end + 1, size, ANGLE)
    return end


@kernel
def find_records(text: Bytes, at: int, size: int, is_last: bool, is_fasta: bool, starts: Ints) -> tuple[int, int, int]:
    """Fill `starts` with the bounds of whole records. Returns their count, a fault or 0, and the fault's place.

    `is_last` says that the file ends at `size`.
    """
    count = 0
    starts[0] = at
    while at < size and count < len(starts) - 1:
        if is_fasta:
            end = _fasta_end(text, at, size)
            fault = 0
        else:
            end, fault = _fastq_end(text, at, size)
        # Until the file ends, a record is whole only once the next has begun.
        if not is_last and (fault == TRUNCATED or (not fault and skip_blank_lines(text, end, size) >= size)):
            break
        if fault:
            return count, fault, end
        count = count + 1
        at = end
        starts[count] = at
    return count, 0, 0
