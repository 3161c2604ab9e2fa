"""Reads values out of the text of VCF records: positions and extents, INFO and FORMAT fields, and numbers."""

import numpy as np

from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import load32
from condensin.core.arrays import Array, Bytes, Ints, offsets_of, padded_copy, struct
from condensin.core.floats import parse_float
from condensin.core.ragged import Column, Ragged
from condensin.core.text import (
    COLON,
    COMMA,
    DOT,
    EQUALS,
    MINUS,
    PLUS,
    SEMICOLON,
    TAB,
    count_byte,
    find_byte,
    letters,
    nth_piece,
    parse_digits,
    same_text,
)
from condensin.interchange.vcf.vcf_parse import (
    ALT,
    CELLS,
    CELLS_END,
    FORMAT,
    FORMAT_END,
    INFO,
    POS,
    REF,
    SITE,
    SITE_END,
    Lines,
)

PLACE = struct("contig position span alleles")
"""`span` is how many bases the record covers. A position that isn't a number is NO_POSITION."""
NO_POSITION = -(1 << 62)
MAX_SPAN = 1 << 32
KEYS = letters(b"ENDSVLENLEN".ljust(64))
ON_REFERENCE = tuple(int.from_bytes(name, "little") for name in (b"<DEL", b"<DUP", b"<CNV", b"<INV"))
"""The symbolic alleles whose SVLEN is a length on the reference."""
CLOSE = ord(">")
UNSPECIFIED = letters(b"<*><NON_REF>".ljust(64))
"""The two spellings of the allele that marks a reference block."""


@inline
def column_span(lines: Lines, row: int, column: int) -> tuple[int, int]:
    return nth_piece(lines.text, lines.spans[row, SITE], lines.spans[row, SITE_END], TAB, column)


@helper
def parse_integer(text: Bytes, start: int, end: int) -> int:
    """A signed integer in any spelling, or NO_POSITION."""
    signed = start < end and text[start] in (MINUS, PLUS)
    value = parse_digits(text, start + signed, end)
    return NO_POSITION if value < 0 else -value if signed and text[start] == MINUS else value


@helper
def find_info(text: Bytes, at: int, end: int, key: Bytes, start: int, size: int) -> tuple[int, int]:
    """The bounds of a key's value, which are empty for a flag, or (-1, -1)."""
    while at < end:
        stop = find_byte(text, at, end, SEMICOLON)
        name_end = find_byte(text, at, stop, EQUALS)
        if same_text(text, at, name_end - at, key, start, size):
            return min(name_end + 1, stop), stop
        at = stop + 1
    return -1, -1


@helper
def key_place(text: Bytes, at: int, end: int, key: Bytes, start: int, size: int) -> int:
    """A key's place in a FORMAT column, or -1."""
    place = 0
    while at < end:
        stop = find_byte(text, at, end, COLON)
        if same_text(text, at, stop - at, key, start, size):
            return place
        at = stop + 1
        place = place + 1
    return -1


@helper
def _is_reference_block(text: Bytes, at: int, end: int) -> bool:
    while at < end:
        stop = find_byte(text, at, end, COMMA)
        if same_text(text, at, stop - at, UNSPECIFIED, 0, 3) or same_text(text, at, stop - at, UNSPECIFIED, 3, 9):
            return True
        at = stop + 1
    return False


@helper
def _span(lines: Lines, row: int, position: int) -> int:
    """As htslib has it: the most that REF, END, SVLEN or, in a reference block, a sample's LEN says."""
    text = lines.text
    start, end = column_span(lines, row, REF)
    span = max(1, end - start)
    (info, info_end) = column_span(lines, row, INFO)
    start, end = find_info(text, info, info_end, KEYS, 0, 3)
    if start >= 0:
        span = max(span, parse_integer(text, start, end) - position + 1)
    allele, alleles_end = column_span(lines, row, ALT)
    if find_byte(text, allele, alleles_end, CLOSE) == alleles_end:
        return span
    is_block = _is_reference_block(text, allele, alleles_end)
    start, end = find_info(text, info, info_end, KEYS, 3, 5)
    while 0 <= start < end and allele < alleles_end:
        stop = find_byte(text, start, end, COMMA)
        length = parse_integer(text, start, stop)
        if load32(text, allele) in ON_REFERENCE and text[allele + 4] in (CLOSE, COLON) and length != NO_POSITION:
            span = max(span, abs(length) + 1)
        start = stop + 1
        allele = find_byte(text, allele, alleles_end, COMMA) + 1
    place = key_place(text, lines.spans[row, FORMAT], lines.spans[row, FORMAT_END], KEYS, 8, 3)
    cell = lines.spans[row, CELLS]
    while is_block and place >= 0 and cell < lines.spans[row, CELLS_END]:
        stop = find_byte(text, cell + 1, lines.spans[row, CELLS_END], TAB)
        start, end = nth_piece(text, cell + 1, stop, COLON, place)
        span = max(span, parse_integer(text, start, end))
        cell = stop
    return span


@kernel
def _locate(lines: Lines, is_plink: bool, places: Array) -> None:
    for row in range(len(places)):
        place = places[row]
        (start, end) = column_span(lines, row, POS)
        place.position = parse_integer(lines.text, start, end)
        place.span = 1 if place.position == NO_POSITION else min(_span(lines, row, place.position), MAX_SPAN)
        start, end = column_span(lines, row, ALT)
        has_alternate = end > start + 1 or lines.text[start] != DOT or is_plink
        place.alleles = 1 + has_alternate + count_byte(lines.text, start, end, COMMA)


def locate(lines: Lines, is_plink: bool) -> Array:
    """Each record's PLACE, but for its contig."""
    places = np.zeros(len(lines.spans), PLACE)
    _locate(lines, is_plink, places)
    return places


@kernel
def _column_spans(lines: Lines, column: int, key: Bytes, size: int, out: Ints) -> None:
    for row in range(len(lines.spans)):
        start, end = column_span(lines, row, column)
        out[0, row], out[1, row] = (
            find_info(lines.text, start, end, key, 0, size) if size >= 0 else (min(start, end), end)
        )


def column_spans(lines: Lines, column: int, key: bytes | None = None) -> Ints:
    """The starts and the ends of a column, or of an INFO key's value. Both are -1 where a record lacks the key."""
    out = np.empty((2, len(lines.spans)), np.int64)
    _column_spans(lines, column, padded_copy(key or b""), -1 if key is None else len(key), out)
    return out


@kernel
def _cell_spans(text: Bytes, formats: Ints, cells: Array, key: Bytes, size: int, out: Ints) -> None:
    for row in range(len(formats)):
        place = key_place(text, formats[row, 0], formats[row, 1], key, 0, size)
        for sample in range(cells.shape[1]):
            start, end = nth_piece(text, cells[row, sample, 0], cells[row, sample, 1], COLON, max(place, 0))
            at = row * cells.shape[1] + sample
            out[0, at], out[1, at] = (start, end) if place >= 0 and start < end else (-1, -1)


def cell_spans(text: Bytes, formats: Ints, cells: Array, key: bytes) -> Ints:
    """The starts and the ends of a FORMAT key's values in (rows, samples, 2) cells, row by row."""
    out = np.empty((2, cells.shape[0] * cells.shape[1]), np.int64)
    _cell_spans(text, formats, cells, padded_copy(key), len(key), out)
    return out


@kernel
def _count_values(text: Bytes, spans: Ints, counts: Ints) -> None:
    for row in range(len(counts)):
        counts[row] = count_byte(text, spans[0, row], spans[1, row], COMMA) + 1 if spans[0, row] < spans[1, row] else 0


@kernel
def _parse_values(text: Bytes, spans: Ints, offsets: Ints, integers: Ints, floats: Array, absent: Array) -> None:
    for row in range(len(offsets) - 1):
        start = spans[0, row]
        for at in range(offsets[row], offsets[row + 1]):
            end = find_byte(text, start, spans[1, row], COMMA)
            if len(integers):
                integers[at] = parse_integer(text, start, end)
                absent[at] = integers[at] == NO_POSITION
            else:
                floats[at], is_number = parse_float(text, start, end)
                absent[at] = not is_number
            start = end + 1


def without_dots(text: Bytes, spans: Ints) -> Ints:
    """The spans, with a lone dot made absent."""
    return np.where((spans[1] - spans[0] == 1) & (text[spans[0]] == DOT), -1, spans)


def parse_numbers(text: Bytes, spans: Ints, is_integer: bool, is_list: bool) -> Column:
    """A masked int64 or float64 array, or a Ragged of one. What isn't such a number is masked."""
    spans, counts = without_dots(text, spans), np.ones(spans.shape[1], np.int64)
    if is_list:
        _count_values(text, spans, counts)
    offsets = offsets_of(counts)
    integers = np.zeros(offsets[-1] * is_integer, np.int64)
    floats = np.zeros(offsets[-1] * (not is_integer))
    absent = np.zeros(offsets[-1], bool)
    _parse_values(text, np.maximum(spans, 0), offsets, integers, floats, absent)
    values = np.ma.array(
        np.where(absent, -1, integers) if is_integer else np.where(absent, np.nan, floats), mask=absent
    )
    return Ragged(values, offsets, counts == 0) if is_list else values
