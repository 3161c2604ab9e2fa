"""Prints alignments as SAM, as htslib would."""

from condensin.codecs.bases.nucleotides import LETTERS
from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import load64, store16, store32
from condensin.compiling.vectors import LANES, TILE, add_chunk, translate_row
from condensin.core.arrays import MAX_DECODED, Bytes, Ints, padded, padded_copy
from condensin.core.floats import append_float, float_from_bits
from condensin.core.ragged import Ragged
from condensin.core.shapes import sound
from condensin.core.text import (
    COLON,
    COMMA,
    EQUALS,
    NEWLINE,
    STAR,
    TAB,
    append,
    append_byte,
    append_number,
)
from condensin.interchange.sam.records import (
    ARRAY,
    ARRAY_HEAD,
    CHARACTER,
    DOUBLE,
    FLOAT,
    INT32,
    MOST_OPERATION_TEXT,
    NO_QUALITY,
    TAG_HEAD,
    WIDTHS,
    Records,
    append_cigar,
    is_integer,
    read_integer,
    tag_end,
)

PHRED_OFFSET = 33
FLOAT_DIGITS = 6
TEXT_PER_TAG_BYTE = 5
"""The most text that a byte of a tag can become, as in ",-128"."""
FIXED_TEXT = 72
"""The most bytes of a line's numbers, tabs and stars."""
MAX_TEXT = TEXT_PER_TAG_BYTE * MAX_DECODED
"""The most room that printing the records of one decoding step may ask for."""


@inline
def _append_element(out: Bytes, at: int, tags: Bytes, start: int, kind: int) -> int:
    if kind in (FLOAT, DOUBLE):
        return append_float(out, at, float_from_bits(load64(tags, start), WIDTHS[kind]), FLOAT_DIGITS)
    return append_number(out, at, read_integer(tags, start, kind))


@helper
def append_tag_value(out: Bytes, at: int, tags: Bytes, start: int, end: int) -> int:
    """What follows the second colon of the tag at `start`. At most five bytes for each byte of the tag."""
    kind = tags[start + 2]
    if kind == ARRAY:
        element_kind = tags[start + TAG_HEAD]
        at = append_byte(out, at, element_kind)
        for element in range(start + ARRAY_HEAD, end, WIDTHS[element_kind]):
            at = append_byte(out, at, COMMA)
            at = _append_element(out, at, tags, element, element_kind)
        return at
    value_at = start + TAG_HEAD
    if kind == CHARACTER or not WIDTHS[kind]:
        text_end = end if kind == CHARACTER else end - 1  # a string ends with a zero byte
        return append(out, at, tags, value_at, text_end - value_at)
    return _append_element(out, at, tags, value_at, kind)


@inline
def append_letters(out: Bytes, at: int, bases: Bytes, start: int, count: int) -> int:
    for done in range(0, count, TILE):
        translate_row(out, at + done, bases, start + done, LETTERS)
    return at + count


@inline
def append_qualities(out: Bytes, at: int, qualities: Bytes, start: int, count: int) -> int:
    for done in range(0, count, LANES):
        add_chunk(out, at + done, qualities, start + done, PHRED_OFFSET)
    return at + count


@helper
def _append_contig(out: Bytes, at: int, names: Bytes, bounds: Ints, contig: int) -> int:
    if contig < 0:
        return append_byte(out, at, STAR)
    return append(out, at, names, bounds[contig], bounds[contig + 1] - bounds[contig])


@helper
def _append_number_field(out: Bytes, at: int, value: int) -> int:
    """A tab and a number."""
    at = append_byte(out, at, TAB)
    return append_number(out, at, value)


@kernel
def _size(records: Records, picked: Ints, bounds: Ints) -> int:
    """The most bytes that the picked rows can take as SAM. `bounds` are those of the contigs' names."""
    size = 0
    for k in range(len(picked)):
        place = records.places[picked[k]]
        detail = records.details[picked[k]]
        size += FIXED_TEXT + detail.name_size + 2 * place.length
        size += TEXT_PER_TAG_BYTE * detail.tags_size + MOST_OPERATION_TEXT * place.cigar_count
        for contig in (place.contig, detail.mate_contig):
            size += bounds[contig + 1] - bounds[contig] if contig >= 0 else 0
    return size


@kernel
def _print(records: Records, picked: Ints, names: Bytes, bounds: Ints, out: Bytes) -> tuple[int, int]:
    """Write the picked rows' lines. Returns their size, and how many rows have tags that are malformed."""
    at = 0
    malformed = 0
    tags = records.tags
    for k in range(len(picked)):
        place = records.places[picked[k]]
        detail = records.details[picked[k]]
        at = append(out, at, records.names, detail.name_at, detail.name_size)
        at = _append_number_field(out, at, place.flag)
        at = append_byte(out, at, TAB)
        at = _append_contig(out, at, names, bounds, place.contig)
        at = _append_number_field(out, at, place.start + 1)
        at = _append_number_field(out, at, place.mapq)
        at = append_byte(out, at, TAB)
        at = append_cigar(out, at, place, records.cigars) if place.cigar_count else append_byte(out, at, STAR)
        at = append_byte(out, at, TAB)
        if detail.mate_contig == place.contig >= 0:
            at = append_byte(out, at, EQUALS)
        else:
            at = _append_contig(out, at, names, bounds, detail.mate_contig)
        at = _append_number_field(out, at, detail.mate_start + 1)
        at = _append_number_field(out, at, detail.template_length)
        at = append_byte(out, at, TAB)
        if place.length:
            at = append_letters(out, at, records.bases, place.base_at, place.length)
        else:
            at = append_byte(out, at, STAR)
        at = append_byte(out, at, TAB)
        if place.has_qualities and records.qualities[place.base_at] != NO_QUALITY:
            at = append_qualities(out, at, records.qualities, place.base_at, place.length)
        else:
            at = append_byte(out, at, STAR)
        start = detail.tags_at
        end = detail.tags_at + detail.tags_size
        while start < end:
            stop = tag_end(tags, start, end)
            if stop < 0:
                malformed += 1
                break
            store32(out, at, TAB | tags[start] << 8 | tags[start + 1] << 16 | COLON << 24)
            store16(out, at + 4, (INT32 if is_integer(tags[start + 2]) else tags[start + 2]) | COLON << 8)
            at = append_tag_value(out, at + 6, tags, start, stop)
            start = stop
        at = append_byte(out, at, NEWLINE)
    return at, malformed


class SamPrinter:
    def __init__(self, contigs: Ragged) -> None:
        self._names = padded_copy(contigs.values)
        self._bounds = contigs.offsets
        self.met_malformed_tags = False

    def print(self, records: Records, picked: Ints) -> Bytes:
        room = _size(records, picked, self._bounds)
        sound(room <= MAX_TEXT, "a block prints to more bytes than the limit")
        out = padded(room)
        size, malformed = _print(records, picked, self._names, self._bounds, out)
        self.met_malformed_tags |= malformed > 0
        return out[:size]
