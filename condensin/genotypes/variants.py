"""The two groups that describe variants: `places`, which is all that a region query needs, and `variants`."""

from typing import Any

import numpy as np

from condensin.codecs.entropy.stream_decoder import open_block
from condensin.codecs.fields.fields import (
    GIVEN,
    ITEM,
    NUMBER,
    ROW,
    TEXT,
    Field,
    Items,
    add_item,
    get_number,
    get_text,
    remember,
    start_block,
    start_row,
)
from condensin.compiling.kernels import helper, inline, kernel
from condensin.core.arrays import PAD, Array, Bytes, Ints, Record, padded
from condensin.core.guards import need_room, require
from condensin.core.interning import word_number
from condensin.core.text import (
    EQUALS,
    MINUS,
    SEMICOLON,
    TAB,
    append,
    append_byte,
    append_number,
    find_byte,
    parse_plain_number,
)
from condensin.genotypes import values
from condensin.genotypes.values import Registry, get_values, list_values
from condensin.index.keys import key_span, meets
from condensin.index.regions import NO_KEY, KeyRanges
from condensin.interchange.vcf.vcf_parse import SITE, SITE_END, TAIL, TAIL_END, Lines
from condensin.interchange.vcf.vcf_sites import NO_POSITION

PLACE_FIELDS = (
    Field("", GIVEN),
    *(Field(name, NUMBER) for name in ("CHROM number", "POS high", "POS low", "POS span", "ALT count")),
)
CONTIG, HIGH, LOW, SPAN, ALLELES = range(1, 6)
LOW_BITS = 31
FIXED_FIELDS = (
    Field("", GIVEN),
    Field("span", GIVEN),
    *(Field(f"{name} text", TEXT) for name in ("POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "line ends")),
)
KNOWN_SPAN = 1
SPELT_POSITION = 2
FIRST_COLUMN = 3
TEMPLATE = 8
LINE_END = 9
"""A position is spelt out only if it isn't a plain number; the text then starts with a tab."""


@inline
def _extent(place: Record) -> tuple[int, int, int]:
    """The contig, start and end by which a record is found. As in tabix, position 0 counts as the first base."""
    start = 0 if place.position == 0 else place.position - 1
    return -1 if place.position == NO_POSITION else place.contig, start, max(start + 1, place.position - 1 + place.span)


@kernel
def _list_places(places: Array, bounds: Ints, items: Array, index: Ints) -> None:
    at = 0
    for block in range(len(bounds) - 1):
        index[0, block] = NO_KEY
        for row in range(bounds[block], bounds[block + 1]):
            place = places[row]
            numbers = (
                place.contig,
                place.position >> LOW_BITS,
                place.position & ((1 << LOW_BITS) - 1),
                place.span,
                place.alleles,
            )
            for k in range(len(numbers)):
                at = add_item(items, at, CONTIG + k, numbers[k], 0)
            contig, start, end = _extent(place)
            index[2, block] |= contig < 0
            if contig >= 0:
                low, high = key_span(contig, start, end)
                index[0, block], index[1, block] = min(index[0, block], low), max(index[1, block], high)


def place_items(places: Array, bounds: Ints) -> tuple[Items, dict[str, Ints]]:
    """The items of the places, and the index columns of their blocks."""
    items = np.empty(ALLELES * len(places), ITEM)
    index = np.zeros((3, len(bounds) - 1), np.int64)
    _list_places(places, bounds, items, index)
    return Items(items, ALLELES * bounds, padded(0)), dict(zip(("low", "high", "unplaced"), index, strict=True))


@kernel
def get_places(reader: Record, state: Record, fields: Array, bounds: Ints, contigs: int, places: Array) -> None:
    for block in range(len(bounds) - 1):
        open_block(reader, block)
        start_block(state, fields)
        for row in range(bounds[block], bounds[block + 1]):
            for field in range(CONTIG, ALLELES + 1):
                get_number(reader, fields, field)
            place = places[row]
            place.contig = fields[CONTIG].value
            place.span = fields[SPAN].value
            place.alleles = fields[ALLELES].value
            place.position = fields[HIGH].value << LOW_BITS | fields[LOW].value
            require(0 <= place.contig < contigs and 0 < place.alleles < 1 << 28)


@kernel
def pick_places(places: Array, rows: Ints, ranges: KeyRanges) -> int:
    """Keep those of `rows` that meet the ranges. Returns how many there are."""
    count = 0
    for k in range(len(rows)):
        contig, start, end = _extent(places[rows[k]])
        rows[count] = rows[k]
        count += meets(ranges, contig, start, end)
    return count


@helper
def _list_info(
    registry: Registry, text: Bytes, at: int, end: int, used: int, items: Array, count: int
) -> tuple[int, int]:
    template = count
    first = used
    count = add_item(items, count, TEMPLATE, first, 0)
    while at <= end:
        stop = find_byte(text, at, end, SEMICOLON)
        name_end = find_byte(text, at, stop, EQUALS)
        key = word_number(registry.keys, text, at, name_end - at, True)
        used = append(text, used, text, at, min(name_end + 1, stop) - at)
        if name_end < stop:
            used, count, _ = list_values(registry, key, 0, text, name_end + 1, stop, used, items, count)
        used = append_byte(text, used, SEMICOLON) if stop < end else used
        at = stop + 1
    items[template].size = used - first
    return used, count


@kernel
def _list_variants(
    lines: Lines, used: int, places: Array, bounds: Ints, registry: Registry, items: Array, edges: Ints
) -> None:
    text = lines.text
    count = 0
    for block in range(len(bounds) - 1):
        for row in range(bounds[block], bounds[block + 1]):
            end = lines.spans[row, SITE_END]
            at = find_byte(text, lines.spans[row, SITE], end, TAB)
            stop = find_byte(text, at + 1, end, TAB)
            is_plain = parse_plain_number(text, at + 1 + (text[at + 1] == MINUS), stop) >= (text[at + 1] == MINUS)
            count = add_item(items, add_item(items, count, ROW, 0, 0), KNOWN_SPAN, places[row].span, 0)
            count = add_item(items, count, SPELT_POSITION, at, 0 if is_plain else stop - at)
            for field in range(FIRST_COLUMN, TEMPLATE):
                at = stop + 1
                stop = find_byte(text, stop + 1, end, TAB)
                count = add_item(items, count, field, at, stop - at)
            used, count = _list_info(registry, text, stop + 1, end, used, items, count)
            count = add_item(
                items, count, LINE_END, lines.spans[row, TAIL], lines.spans[row, TAIL_END] - lines.spans[row, TAIL]
            )
        edges[block + 1] = count


def variant_items(lines: Lines, size: int, places: Array, bounds: Ints) -> tuple[dict[str, Any], Items]:
    """The batch's keys and its items. The lines take `size` bytes, and their text has as many again for templates."""
    sites = int((lines.spans[:, SITE_END] - lines.spans[:, SITE]).sum())
    registry = values.new_registry(len(FIXED_FIELDS), room=sites)
    items = np.empty(len(FIXED_FIELDS) * len(places) + sites // 2, ITEM)
    edges = np.zeros(len(bounds), np.int64)
    _list_variants(lines, size, places, bounds, registry, items, edges)
    return values.describe(registry), Items(items[: edges[-1]], edges, lines.text)


def variant_fields(described: dict[str, Any]) -> list[Field]:
    return [*FIXED_FIELDS, *values.value_fields("INFO", described)]


@helper
def _get_info(reader: Record, state: Record, fields: Array, registry: Registry, out: Bytes, start: int) -> int:
    """Decode a template to `start`, and the column after it. Returns the column's end."""
    end = get_text(reader, state, fields, TEMPLATE, out, start)
    at = end
    while start <= end:
        stop = find_byte(out, start, end, SEMICOLON)
        name_end = find_byte(out, start, stop, EQUALS)
        need_room(at + stop - start + 1 <= len(out) - PAD)
        at = append(out, at, out, start, min(name_end + 1, stop) - start)
        if name_end < stop:
            key = word_number(registry.keys, out, start, name_end - start, False)
            at, _ = get_values(reader, state, fields, registry, key, 0, out, name_end + 1, stop, at)
        at = append_byte(out, at, SEMICOLON) if stop < end else at
        start = stop + 1
    return at


@kernel
def get_variants(
    reader: Record,
    state: Record,
    fields: Array,
    registry: Registry,
    bounds: Ints,
    stop: int,
    places: Array,
    contigs: tuple[Bytes, Ints],
    lines: Lines,
) -> None:
    """Decode the first eight columns and the tail of the rows before `stop`."""
    out = lines.text
    at = 0
    (names, name_bounds) = contigs
    for block in range(len(bounds) - 1):
        open_block(reader, block)
        start_block(state, fields)
        for row in range(bounds[block], min(stop, bounds[block + 1])):
            place = places[row]
            start_row(state, 0)
            remember(fields[KNOWN_SPAN], place.span)
            first = at
            for field in range(SPELT_POSITION, TEMPLATE):
                at = get_text(reader, state, fields, field, out, at)
            info_end = _get_info(reader, state, fields, registry, out, at)
            info = at + fields[TEMPLATE].size
            name = name_bounds[place.contig]
            lines.spans[row, TAIL] = info_end
            at = get_text(reader, state, fields, LINE_END, out, info_end)
            lines.spans[row, TAIL_END] = lines.spans[row, SITE] = at
            need_room(2 * at - first + name_bounds[place.contig + 1] - name + 32 <= len(out) - PAD)
            at = append(out, at, names, name, name_bounds[place.contig + 1] - name)
            if not fields[SPELT_POSITION].size:
                at = append_number(out, append_byte(out, at, TAB), place.position)
            for field in range(SPELT_POSITION, TEMPLATE):
                at = append(
                    out,
                    append_byte(out, at, TAB) - (field == SPELT_POSITION),
                    out,
                    fields[field].start,
                    fields[field].size,
                )
            at = lines.spans[row, SITE_END] = append(out, append_byte(out, at, TAB), out, info, info_end - info)
