"""The tags section. Each tag, with each type that it has, is a field.

A record's *layout* is a text of three bytes for each of its tags: the name, and a letter for how to rebuild it. That
keeps the order and the integer widths. A tag that is as its rule in `tag_rules` predicts needs nothing more, and
nor does one that a column of `tag_columns` holds. A list of alignments is a table, with a field for each column.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from condensin.alignments.derived import Context, alignment_features, mismatch_quality, prefetch_qualities
from condensin.alignments.tag_rules import ALIGNMENT_LISTS, IS_RULE, NO_RULE, append_predicted, rule_for
from condensin.codecs.entropy.events import EMPTY, slot_of
from condensin.codecs.entropy.stream_decoder import open_block
from condensin.codecs.fields import fields as coding
from condensin.codecs.fields.fields import (
    GIVEN,
    GIVEN_TEXT,
    ITEM,
    MAX_FIELDS,
    NUMBER,
    ROW,
    TEXT,
    Field,
    Items,
    add_item,
    remember,
)
from condensin.codecs.fields.tables import FIRST_COLUMN, Table, get_table, list_table, table_fields
from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import copy, load16, store16, store32
from condensin.core.arrays import PAD, Array, Bytes, Ints, Record, padded, with_room
from condensin.core.guards import need_room, require
from condensin.core.shapes import sound
from condensin.core.text import COMMA, SEMICOLON, append, append_byte, same_text
from condensin.interchange.sam.records import (
    ARRAY,
    ARRAY_HEAD,
    CHARACTER,
    HEX,
    INT8,
    INT16,
    INT32,
    STRING,
    TAG_HEAD,
    UINT8,
    UINT16,
    UINT32,
    WIDTHS,
    Records,
    find_tag,
    is_integer,
    key_of_tag,
    read_integer,
    tag_end,
    tag_key,
)

FIXED_FIELDS = (
    *(Field(name, GIVEN) for name in ("", "edits", "aligned", "mapq", "mate mapq", "flag", "mismatch quality")),
    Field("qualities", GIVEN_TEXT),
    Field("tags layout", TEXT),
)
_, EDITS, ALIGNED, MAPQ, MATE_MAPQ, FLAG, MISMATCH_QUALITY, QUALITIES, LAYOUT = range(len(FIXED_FIELDS))
# Layout letters, besides BAM's own types and those of the rules. An array has ARRAY_OF plus the type of its elements.
NARROWEST, NARROWEST_SIGNED, RAW, HELD, TABLE = b"nN?KT"
TABLE_COLUMNS = 6
TABLE_TYPES = range(1, 1 + FIRST_COLUMN + TABLE_COLUMNS)
"""What the keys of a table's fields have in place of a type."""
TABLE_FIELDS = len(TABLE_TYPES)
ARRAY_OF = 128
RAW_NAME = key_of_tag("??")
REGISTRY_BITS = 14
AHEAD = 4


class Registry(NamedTuple):
    """A hash table from a field's key (its tag * 256 + its type) to its number."""

    keys: Ints
    numbers: Array
    size: Ints


class Held(NamedTuple):
    """The values that columns hold."""

    keys: Ints
    starts: Ints
    sizes: Ints
    """(columns, rows). The size is -1 where a column doesn't hold the row's tag."""
    text: Bytes


def new_registry() -> Registry:
    return Registry(
        np.full(1 << REGISTRY_BITS, EMPTY), np.zeros(1 << REGISTRY_BITS, np.int32), np.array([len(FIXED_FIELDS)])
    )


@inline
def _field_key(tag: int, letter: int) -> int:
    if letter == TABLE:
        return tag << 8 | 1
    return tag << 8 | (INT32 if (is_integer(letter) and letter < ARRAY_OF) or letter | 32 == NARROWEST else letter)


@helper
def _register(registry: Registry, key: int) -> int:
    slot = slot_of(registry.keys, REGISTRY_BITS, key)
    if registry.keys[slot] == EMPTY:
        registry.keys[slot] = key
        registry.numbers[slot] = registry.size[0]
        registry.size[0] += 1
    return registry.numbers[slot]


@kernel
def _register_all(registry: Registry, keys: Ints) -> None:
    """Give each key the next field."""
    for k in range(min(len(keys), MAX_FIELDS)):
        _register(registry, keys[k])


@functools.lru_cache(16)
def registry_of(keys: tuple[int, ...]) -> Registry:
    """For keys from an archive. It is large, and most batches have the same."""
    firsts = [at for at, key in enumerate(keys) if key & 255 == 1]
    are_whole = all(
        list(keys[at : at + TABLE_FIELDS]) == list(range(keys[at], keys[at] + TABLE_FIELDS)) for at in firsts
    )
    sound(are_whole and len(set(keys)) == len(keys), "a schema's tags make no sense")
    registry = new_registry()
    _register_all(registry, np.array(keys, np.int64))
    return registry


def tag_name(key: int) -> str:
    return (key >> 8).to_bytes(2, "little").decode("latin-1")


def tag_type(key: int) -> str:
    """As in SAM, with an array's element type after the B."""
    letter = key & 255
    return f"B{chr(letter - ARRAY_OF)}" if letter >= ARRAY_OF else chr(letter)


def _field_of(key: int) -> Field:
    column = f"tag:{tag_name(key)}"
    if key & 255 in TABLE_TYPES:
        return table_fields(column, TABLE_COLUMNS)[(key & 255) - 1]
    return Field(f"{column} {tag_type(key)}", NUMBER if key & 255 in (INT32, CHARACTER) else TEXT)


def fields_of(keys: Sequence[int]) -> list[Field]:
    return [*FIXED_FIELDS, *map(_field_of, keys)]


def has_tables(keys: Sequence[int]) -> bool:
    return any(key & 255 in TABLE_TYPES for key in keys)


@inline
def _narrowest(value: int, letter: int) -> int:
    """htslib takes an unsigned type for what isn't negative. htsjdk takes the signed type first where both fit."""
    needs_unsigned = 128 <= value < 256 or 1 << 15 <= value < 1 << 16 or value >> 31 != 0
    if value < 0 or (letter == NARROWEST_SIGNED and not needs_unsigned):
        if -128 <= value < 128:
            return INT8
        return INT16 if -(1 << 15) <= value < 1 << 15 else INT32
    if value < 256:
        return UINT8
    return UINT16 if value < 1 << 16 else UINT32


@inline
def _features(context: Context, detail: Record, row: int, with_qualities: bool) -> tuple[int, int, int, int, int, int]:
    """The values of the given fields from EDITS on."""
    place = context.places[row]
    edits, aligned = alignment_features(place, context.cigars, context.lists, row)
    mate_mapq = context.places[detail.partner].mapq if detail.partner >= 0 else place.mapq
    quality = mismatch_quality(place, context.qualities, context.lists, row) if with_qualities else 0
    return edits, aligned, place.mapq, mate_mapq, (place.flag >> 4 & 31) | (place.flag << 3 & 32), quality


@inline
def payload(tags: Bytes, at: int, stop: int) -> tuple[int, int, int]:
    """A tag's layout letter if nothing is special about it, and the start and size of its value."""
    kind = tags[at + 2]
    if kind == ARRAY:
        return ARRAY_OF | tags[at + 3], at + 8, stop - at - 8
    return kind, at + 3, stop - at - 3 - (kind in (STRING, HEX))


@inline
def _rows_to_partner(detail: Record, row: int) -> int:
    """How far back the record's mate is, or 0."""
    return row - detail.partner if 0 <= detail.partner < row else 0


class _Listing(NamedTuple):
    """What the tags of a batch are turned into."""

    registry: Registry
    width_rules: Bytes
    """For each integer field, NARROWEST or NARROWEST_SIGNED, as its last value was stored."""
    items: Array
    text: Bytes
    held: Held
    uses_tables: bool


@inline
def _integer_letter(width_rules: Bytes, field: int, value: int, kind: int) -> int:
    """The rule that gives an integer's type, or else that type itself."""
    if _narrowest(value, width_rules[field]) != kind:
        width_rules[field] ^= NARROWEST ^ NARROWEST_SIGNED
    return width_rules[field] if _narrowest(value, width_rules[field]) == kind else kind


@inline
def _is_held(held: Held, row: int, start: int) -> bool:
    for column in range(len(held.keys)):
        if held.sizes[column, row] >= 0 and held.starts[column, row] == start:
            return True
    return False


@inline
def _is_alignment_list(name: int) -> bool:
    for k in range(len(ALIGNMENT_LISTS)):
        if ALIGNMENT_LISTS[k] == name:
            return True
    return False


@helper
def _register_table(registry: Registry, name: int) -> Table:
    first = _register(registry, name << 8 | 1)
    for letter in range(2, 1 + TABLE_FIELDS):
        _register(registry, name << 8 | letter)
    return Table(first, TABLE_COLUMNS, SEMICOLON, COMMA)


@helper
def _list_record(
    records: Records, context: Context, row: int, listing: _Listing, count: int, used: int
) -> tuple[int, int]:
    """Add a record's layout and values. Returns the new count of items, and how much of the text is used."""
    registry, width_rules, items, text, held, uses_tables = listing
    tags = records.tags
    detail = records.details[row]
    at = detail.tags_at
    end = detail.tags_at + detail.tags_size
    layout = used
    layout_end = layout
    layout_item = count
    count = add_item(items, count, LAYOUT, layout, 0)
    used += min(detail.tags_size + 3, 3 * MAX_FIELDS)  # room for the layout to grow in
    while at < end:
        stop = tag_end(tags, at, end)
        name = tag_key(tags, at)
        letter, start, size = payload(tags, at, stop)
        if stop < 0 or registry.size[0] >= MAX_FIELDS - TABLE_FIELDS or layout_end - layout >= 3 * MAX_FIELDS - 3:
            name = RAW_NAME
            letter = RAW
            start = at
            size = end - at
            stop = end
        elif _is_held(held, row, start):
            letter = HELD
        elif letter == STRING and uses_tables and _is_alignment_list(name):
            letter = TABLE
        elif letter == STRING and rule_for(name) != NO_RULE:
            made = append_predicted(rule_for(name), text, used, context, detail, row)
            if same_text(text, used, made - used, tags, start, size):
                letter = rule_for(name)
        if letter == CHARACTER:
            count = add_item(items, count, _register(registry, name << 8 | letter), tags[start], 0)
        elif is_integer(letter) and letter < ARRAY_OF:
            value = read_integer(tags, start, letter)
            field = _register(registry, name << 8 | INT32)
            letter = _integer_letter(width_rules, field, value, letter)
            count = add_item(items, count, field, value, 0)
        elif letter == TABLE:
            used = append(text, used, tags, start, size)
            count = list_table(_register_table(registry, name), text, used - size, used, items, count)
        elif not IS_RULE[letter] and letter != HELD:
            count = add_item(items, count, _register(registry, name << 8 | letter), used, size)
            used = append(text, used, tags, start, size)
        store16(text, layout_end, name)
        layout_end = append_byte(text, layout_end + 2, letter)
        at = stop
    items[layout_item].size = layout_end - layout
    return count, used


@kernel
def _list(records: Records, context: Context, bounds: Ints, listing: _Listing, edges: Ints) -> None:
    """List the items of the blocks of rows between `bounds`, and leave where each block's end in `edges`."""
    items = listing.items
    text = listing.text
    count = 0
    used = 0
    for block in range(len(bounds) - 1):
        for row in range(bounds[block], bounds[block + 1]):
            detail = records.details[row]
            place = records.places[row]
            count = add_item(items, count, ROW, _rows_to_partner(detail, row), 0)
            features = _features(context, detail, row, True)
            for k in range(len(features)):
                count = add_item(items, count, EDITS + k, features[k], 0)
            need_room(used + 2 * detail.tags_size + place.length + 3 <= len(text) - PAD)
            qualities = place.length if place.has_qualities else 0
            count = add_item(items, count, QUALITIES, used, qualities)
            used = append(text, used, records.qualities, place.base_at, qualities)
            count, used = _list_record(records, context, row, listing, count, used)
        edges[block + 1] = count


def tag_items(
    records: Records, context: Context, bounds: Ints, held: Held, uses_tables: bool
) -> tuple[list[int], Items]:
    """The keys of the batch's fields, and its items."""
    rows = len(records.details)
    size = int(records.details["tags_size"].sum())

    def attempt(room: int) -> tuple[list[int], Items]:
        registry = new_registry()
        edges = np.zeros(len(bounds), np.int64)
        items = np.empty((len(FIXED_FIELDS) + 1) * rows + room // 12, ITEM)
        listing = _Listing(registry, np.full(MAX_FIELDS, NARROWEST, np.uint8), items, padded(room), held, uses_tables)
        _list(records, context, bounds, listing, edges)
        slots = np.flatnonzero(registry.keys != EMPTY)
        keys = registry.keys[slots[np.argsort(registry.numbers[slots])]]
        return keys.tolist(), Items(items[: edges[-1]], edges, listing.text)

    return with_room(3 * size + 3 * rows + 2 * int(records.places["length"].sum()), attempt)


@kernel
def _has_tag(tags: Bytes, details: Array, key: int) -> bool:
    """Whether any record has the tag."""
    for row in range(len(details)):
        if find_tag(tags, details[row], key) >= 0:
            return True
    return False


def tags_among(records: Records, names: Sequence[str]) -> list[str]:
    """Those of some tags that any record has."""
    return [name for name in names if _has_tag(records.tags, records.details, key_of_tag(name))]


class TagSource(NamedTuple):
    """An open tags section."""

    reader: Record
    state: Record
    fields: Array
    registry: Registry
    held: Held
    """The columns that have been decoded. The tags of any others are left out."""


@inline
def _value_start(letter: int, at: int) -> int:
    return at + ARRAY_HEAD if letter >= ARRAY_OF else at + TAG_HEAD


@helper
def _close_tag(letter: int, out: Bytes, at: int, end: int) -> int:
    """Write the type of the tag at `at`, whose value ends at `end`. Returns the tag's end."""
    if letter >= ARRAY_OF:
        require(WIDTHS[letter - ARRAY_OF] > 0)
        out[at + 2] = ARRAY
        out[at + 3] = letter - ARRAY_OF
        store32(out, at + 4, (end - at - ARRAY_HEAD) // WIDTHS[letter - ARRAY_OF])
    else:
        out[at + 2] = letter
    return append_byte(out, end, 0) if letter in (STRING, HEX) else end


@helper
def _copy_held(held: Held, name: int, row: int, out: Bytes, at: int) -> int:
    """Returns the tag's end, or `at` if its column isn't there."""
    for column in range(len(held.keys)):
        if held.keys[column] >> 8 == name:
            letter = held.keys[column] & 255
            start = _value_start(letter, at)
            size = held.sizes[column, row]
            require(size >= 0)
            need_room(start + size < len(out) - PAD)
            copy(out, start, held.text, held.starts[column, row], size)
            return _close_tag(letter, out, at, start + size)
    return at


@helper
def _get_tag(source: TagSource, number: int, letter: int, out: Bytes, at: int) -> int:
    """Decode a stored tag, whose name is already at `at`. Returns its end."""
    reader, state, fields, _, _ = source
    if letter == TABLE:
        table = Table(number, TABLE_COLUMNS, SEMICOLON, COMMA)
        return _close_tag(STRING, out, at, get_table(table, reader, state, fields, out, at + TAG_HEAD))
    if fields[number].kind == NUMBER:
        value = coding.get_number(reader, fields, number)
        out[at + 2] = _narrowest(value, letter) if letter in (NARROWEST, NARROWEST_SIGNED) else letter
        store32(out, at + 3, value)
        return at + 3 + WIDTHS[out[at + 2]]
    if letter == RAW:
        return coding.get_text(reader, state, fields, number, out, at)
    return _close_tag(letter, out, at, coding.get_text(reader, state, fields, number, out, _value_start(letter, at)))


@kernel
def get_tags(
    source: TagSource, bounds: Ints, stop: int, context: Context, with_qualities: bool, details: Array, out: Bytes
) -> None:
    """Leave the tags of the rows before `stop` in `out`, as BAM has them, and their places in `details`."""
    reader, state, fields, registry, held = source
    at = 0
    for block in range(len(bounds) - 1):
        open_block(reader, block)
        coding.start_block(state, fields)
        for row in range(bounds[block], min(stop, bounds[block + 1])):
            detail = details[row]
            place = context.places[row]
            if with_qualities and row + AHEAD < stop:
                prefetch_qualities(context.places[row + AHEAD], context.qualities, context.lists, row + AHEAD)
            coding.start_row(state, _rows_to_partner(detail, row))
            features = _features(context, detail, row, with_qualities)
            for k in range(len(features)):
                remember(fields[EDITS + k], features[k])
            fields[QUALITIES].start = place.base_at
            fields[QUALITIES].size = place.length if with_qualities and place.has_qualities else 0
            layout = at
            at = coding.get_text(reader, state, fields, LAYOUT, out, at)
            detail.tags_at = at
            for entry in range(layout, at - 2, 3):
                name = load16(out, entry)
                letter = out[entry + 2]
                need_room(at + 16 <= len(out) - PAD)
                store32(out, at, name | STRING << 16)
                if IS_RULE[letter]:
                    at = append_predicted(letter, out, at + 3, context, detail, row)
                    require(at >= 0)
                    at = append_byte(out, at, 0)
                elif letter == HELD:
                    at = _copy_held(held, name, row, out, at)
                else:
                    number = registry.numbers[slot_of(registry.keys, REGISTRY_BITS, _field_key(name, letter))]
                    require(number > LAYOUT)
                    at = _get_tag(source, number, letter, out, at)
            detail.tags_size = at - detail.tags_at
