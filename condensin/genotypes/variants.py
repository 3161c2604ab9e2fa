"""The two groups that describe variants: `places`, which is all that a region query needs, and `variants`."""

import re
import statistics
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from condensin.codecs.entropy.stream_decoder import open_block
from condensin.codecs.features import DERIVED_INFO, TABLES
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
from condensin.codecs.fields.tables import MAX_COLUMNS
from condensin.compiling.kernels import helper, inline, kernel
from condensin.core.arrays import PAD, Array, Bytes, Ints, Record, padded, with_room
from condensin.core.guards import need_room, require
from condensin.core.interning import word_number, words_of
from condensin.core.ragged import to_text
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
from condensin.genotypes import derived, values
from condensin.genotypes.values import FieldSource, Listing, get_values, list_values
from condensin.index.keys import key_span, meets
from condensin.index.regions import NO_KEY, KeyRanges
from condensin.interchange.vcf.vcf_parse import BAR, INFO, SITE, SITE_END, TAIL, TAIL_END, Lines
from condensin.interchange.vcf.vcf_sites import NO_POSITION, column_spans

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
SAMPLED_ROWS = 100
SAMPLED_BYTES = 1 << 18
HISTOGRAM = re.compile(rb"[0-9|,.]*")
LEAST_COLUMNS = 5
MOST_TABLE_FIELDS = 512


@inline
def _extent(place: Record) -> tuple[int, int, int]:
    """The contig, start and end by which a record is found. As in tabix, position 0 counts as the first base."""
    start = 0 if place.position == 0 else place.position - 1
    return -1 if place.position == NO_POSITION else place.contig, start, max(start + 1, place.position - 1 + place.span)


@kernel
def _list_places(places: Array, bounds: Ints, items: Array, index: Ints) -> None:
    """Leave each place's items in `items`, and each block's low and high keys and whether any lacks one in `index`."""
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
    """Decode the blocks of rows between `bounds` into `places`."""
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
def _list_info(listing: Listing, at: int, end: int, used: int, count: int) -> tuple[int, int]:
    registry, text, items = listing
    template = count
    first = used
    count = add_item(items, count, TEMPLATE, first, 0)
    while at <= end:
        stop = find_byte(text, at, end, SEMICOLON)
        name_end = find_byte(text, at, stop, EQUALS)
        key = word_number(registry.keys, text, at, name_end - at, True)
        used = append(text, used, text, at, min(name_end + 1, stop) - at)
        if name_end < stop:
            used, count = list_values(listing, key, name_end + 1, stop, used, count)
        if stop < end:
            used = append_byte(text, used, SEMICOLON)
        at = stop + 1
    items[template].size = used - first
    return used, count


@inline
def _is_plain_position(text: Bytes, at: int, end: int) -> bool:
    if text[at] == MINUS:
        return parse_plain_number(text, at + 1, end) > 0
    return parse_plain_number(text, at, end) >= 0


@kernel
def _list_variants(spans: Ints, used: int, places: Array, bounds: Ints, listing: Listing, edges: Ints) -> None:
    """List the items of the blocks between `bounds`, and leave their ends in `edges`. Templates go from `used` on."""
    _, text, items = listing
    count = 0
    for block in range(len(bounds) - 1):
        for row in range(bounds[block], bounds[block + 1]):
            end = spans[row, SITE_END]
            at = find_byte(text, spans[row, SITE], end, TAB)
            stop = find_byte(text, at + 1, end, TAB)
            count = add_item(items, count, ROW, 0, 0)
            count = add_item(items, count, KNOWN_SPAN, places[row].span, 0)
            count = add_item(
                items, count, SPELT_POSITION, at, 0 if _is_plain_position(text, at + 1, stop) else stop - at
            )
            for field in range(FIRST_COLUMN, TEMPLATE):
                at = stop + 1
                stop = find_byte(text, at, end, TAB)
                count = add_item(items, count, field, at, stop - at)
            used, count = _list_info(listing, stop + 1, end, used, count)
            count = add_item(items, count, LINE_END, spans[row, TAIL], spans[row, TAIL_END] - spans[row, TAIL])
        edges[block + 1] = count


def _sampled_info(lines: Lines) -> dict[bytes, list[bytes]]:
    """The values that each INFO key has in some rows."""
    starts, ends = column_spans(lines, INFO)
    step = max(len(starts) // SAMPLED_ROWS, min(int((ends - starts).sum()) // SAMPLED_BYTES, len(starts) // 8)) + 1
    found: dict[bytes, list[bytes]] = defaultdict(list)
    for start, end in zip(starts[::step].tolist(), ends[::step].tolist(), strict=True):
        for entry in lines.text[start:end].tobytes().split(b";"):
            key, _, value = entry.partition(b"=")
            found[key].append(value)
    return found


def _table_widths(sample: dict[bytes, list[bytes]]) -> dict[bytes, int]:
    """The keys whose values are tables of text, and how many columns each gets."""
    widths: dict[bytes, int] = {}
    for key, texts in sample.items():
        if b"|" in texts[0] and not all(HISTOGRAM.fullmatch(text) for text in texts):
            cells = [entry.count(b"|") + 1 for text in texts for entry in text.split(b",")]
            width = min(max(cells), MAX_COLUMNS)
            if statistics.median(cells) >= LEAST_COLUMNS and sum(widths.values()) + width <= MOST_TABLE_FIELDS:
                widths[key] = width
    return widths


class Listed(NamedTuple):
    head: dict[str, Any]
    """For the schema."""
    items: Items
    needs: set[str]


def variant_items(lines: Lines, size: int, places: Array, bounds: Ints, is_plain: bool) -> Listed:
    """The lines take `size` bytes, and their text has as many again for templates. `is_plain` leaves INFO whole."""
    sample = {} if is_plain else _sampled_info(lines)
    rules = derived.choose_rules({to_text(key): None for key in sample}, lines, places)
    hidden = derived.hide(rules, lines, places) if rules else None
    lines = hidden or lines
    widths = _table_widths(sample)
    sites = int((lines.spans[:, SITE_END] - lines.spans[:, SITE]).sum())
    edges = np.zeros(len(bounds), np.int64)

    def attempt(room: int) -> tuple[values.Registry, Array]:
        keys = words_of(list(widths), values.MAX_KEYS, sites)
        registry = values.new_registry(len(FIXED_FIELDS), keys, list(widths.values()))
        items = np.empty(room, ITEM)
        _list_variants(lines.spans, size, places, bounds, Listing(registry, lines.text, items), edges)
        return registry, items[: edges[-1]]

    registry, items = with_room(len(FIXED_FIELDS) * len(places) + sites // 2, attempt)
    head = values.describe(registry) | ({"rules": rules} if hidden else {})
    templates = items[items["field"] == TEMPLATE][-1]
    has_bars = bool((lines.text[size : templates["value"] + templates["size"]] == BAR).any())
    needs = {feature for feature, is_used in ((DERIVED_INFO, hidden), (TABLES, widths or has_bars)) if is_used}
    return Listed(head, Items(items, edges, lines.text), needs)


def variant_fields(described: dict[str, Any]) -> list[Field]:
    return [*FIXED_FIELDS, *values.value_fields("INFO", described)]


@helper
def _get_info(source: FieldSource, out: Bytes, start: int) -> int:
    """Decode a template to `start`, and the column after it. Returns the column's end."""
    end = get_text(source.reader, source.state, source.fields, TEMPLATE, out, start)
    at = end
    while start <= end:
        stop = find_byte(out, start, end, SEMICOLON)
        name_end = find_byte(out, start, stop, EQUALS)
        need_room(at + stop - start + 1 <= len(out) - PAD)
        at = append(out, at, out, start, min(name_end + 1, stop) - start)
        if name_end < stop:
            key = word_number(source.registry.keys, out, start, name_end - start, False)
            at, _ = get_values(source, key, 0, out, name_end + 1, stop, at)
        if stop < end:
            at = append_byte(out, at, SEMICOLON)
        start = stop + 1
    return at


@kernel
def get_variants(source: FieldSource, bounds: Ints, places: Array, contigs: tuple[Bytes, Ints], lines: Lines) -> None:
    """Decode the first eight columns and the tail of as many rows as `lines` has.

    Each row's fields are decoded one after another, and then copied together with tabs between.
    """
    reader, state, fields, _ = source
    names, name_bounds = contigs
    out = lines.text
    at = 0
    for block in range(len(bounds) - 1):
        open_block(reader, block)
        start_block(state, fields)
        for row in range(bounds[block], min(len(lines.spans), bounds[block + 1])):
            place = places[row]
            start_row(state, 0)
            remember(fields[KNOWN_SPAN], place.span)
            first = at
            for field in range(SPELT_POSITION, TEMPLATE):
                at = get_text(reader, state, fields, field, out, at)
            info_end = _get_info(source, out, at)
            info = at + fields[TEMPLATE].size
            at = get_text(reader, state, fields, LINE_END, out, info_end)
            lines.spans[row, TAIL] = info_end
            lines.spans[row, TAIL_END] = at
            lines.spans[row, SITE] = at
            name = name_bounds[place.contig]
            name_size = name_bounds[place.contig + 1] - name
            need_room(2 * at - first + name_size + 32 <= len(out) - PAD)
            at = append(out, at, names, name, name_size)
            if not fields[SPELT_POSITION].size:
                at = append_byte(out, at, TAB)
                at = append_number(out, at, place.position)
            for field in range(SPELT_POSITION, TEMPLATE):
                at = append(out, at, out, fields[field].start, fields[field].size)
                at = append_byte(out, at, TAB)
            at = append(out, at, out, info, info_end - info)
            lines.spans[row, SITE_END] = at
