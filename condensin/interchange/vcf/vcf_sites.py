"""Finds things in the text of VCF records: columns, INFO values, positions and extents."""

import numpy as np

from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import load32
from condensin.core.arrays import Array, Bytes, Ints, padded_copy, struct
from condensin.core.text import (
    COLON,
    COMMA,
    DOT,
    EQUALS,
    SEMICOLON,
    TAB,
    count_byte,
    find_byte,
    letters,
    nth_piece,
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
    key_place,
)
from condensin.interchange.vcf.vcf_values import INTEGER, read_number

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
    """A whole number in any spelling, or NO_POSITION."""
    kind, value, _ = read_number(text, start, end)
    return value if kind == INTEGER else NO_POSITION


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
    info, info_end = column_span(lines, row, INFO)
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
    """Leave each record's position, span and number of alleles in `places`."""
    for row in range(len(places)):
        place = places[row]
        start, end = column_span(lines, row, POS)
        place.position = parse_integer(lines.text, start, end)
        place.span = 1 if place.position == NO_POSITION else min(_span(lines, row, place.position), MAX_SPAN)
        start, end = column_span(lines, row, ALT)
        has_alternate = end > start + 1 or lines.text[start] != DOT or is_plink
        place.alleles = (2 if has_alternate else 1) + count_byte(lines.text, start, end, COMMA)


def locate(lines: Lines, is_plink: bool) -> Array:
    """Each record's PLACE, but for its contig."""
    places = np.zeros(len(lines.spans), PLACE)
    _locate(lines, is_plink, places)
    return places


@kernel
def _column_spans(lines: Lines, column: int, key: Bytes, size: int, out: Ints) -> None:
    """Leave a column's bounds in `out`, or those of an INFO key's value if the key's `size` isn't -1."""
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
