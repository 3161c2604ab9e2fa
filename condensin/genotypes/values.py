"""The values of INFO keys as typed fields. Format 1.0 has those of FORMAT keys this way too.

A column or cell is coded as a *template*, in which each integer has become the byte INTEGER and each other value the
byte OTHER, and then as those values. Keys, separators and dots stay in the template, so any text comes back as it was.
A key has a field for each type, each of the first places in its list and, in FORMAT, each state of the call.

In INFO, a histogram such as 3|0|12 is a list of integers too, and a key may be a *table*, which has one byte TABLE.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from condensin.codecs.bundle import Bundle
from condensin.codecs.fields.fields import MAX_FIELDS, NUMBER, TEXT, Field, add_item, get_number, get_text
from condensin.codecs.fields.tables import FIRST_COLUMN, MAX_COLUMNS, Table, get_table, list_table, table_fields
from condensin.compiling.kernels import helper, inline
from condensin.core.arrays import PAD, Array, Bytes, Ints, Record, offsets_of
from condensin.core.guards import need_room, require
from condensin.core.interning import Words, words_of
from condensin.core.ragged import to_bytes, to_text
from condensin.core.shapes import check_shape, sound
from condensin.core.text import COMMA, DOT, MINUS, append_byte, append_number, find_byte, is_digit, parse_plain_number
from condensin.interchange.vcf.vcf_parse import BAR

INTEGER = 1
OTHER = 2
TABLE = 3
LEAST_MARK = 128
"""A value that is one byte from here on stays in the template. `derived` leaves such marks."""
PLACES = 6
STATES = 4
SLOTS = 2 * PLACES * STATES
MAX_KEYS = 2048
LEAST_BINS = 4
SPARE_FIELDS = (Field("", NUMBER), Field("", TEXT))
"""For the values of keys that come after the limits are reached."""


class Registry(NamedTuple):
    keys: Words
    fields: Array
    """For each key and slot, its field, or 0."""
    counts: Ints
    """The number of fields, and the first of the two spare ones."""
    tables: Ints
    """For each of the first keys, which are tables, its first field and its number of columns."""


def new_registry(fixed: int, keys: Words, widths: Sequence[int] = ()) -> Registry:
    """`widths` are the numbers of columns of the first keys."""
    firsts = fixed + len(SPARE_FIELDS) + offsets_of([FIRST_COLUMN + width for width in widths])
    tables = np.stack([firsts[:-1], np.array(widths, np.int64)], axis=1)
    return Registry(keys, np.zeros(SLOTS * (len(keys.bounds) - 1), np.int16), np.array([firsts[-1], fixed]), tables)


def describe(registry: Registry) -> dict[str, Any]:
    """What a schema must say for `restore`."""
    slots = np.flatnonzero(registry.fields)
    described = {
        "keys": [to_text(key) for key in registry.keys.listed()],
        "slots": slots[np.argsort(registry.fields[slots])].tolist(),
    }
    return described | ({"tables": registry.tables[:, 1].tolist()} if len(registry.tables) else {})


def restore(bundle: Bundle, fixed: int) -> Registry:
    head = bundle.checked_head({"keys": [str], "slots": [range(SLOTS * MAX_KEYS)]})
    keys = head["keys"]
    widths = head.get("tables", [])
    check_shape(widths, [range(1, MAX_COLUMNS + 1)], "a schema's tables")
    slots = np.array(head["slots"], np.int64)
    is_sound = len(widths) <= len(keys) <= MAX_KEYS and len(slots) <= MAX_FIELDS and (slots < SLOTS * len(keys)).all()
    sound(is_sound and sum(widths) <= MAX_FIELDS, "a schema's keys make no sense")
    registry = new_registry(fixed, words_of([to_bytes(key) for key in keys]), widths)
    registry.fields[slots] = registry.counts[0] + np.arange(len(slots))
    return registry


def value_fields(prefix: str, described: dict[str, Any]) -> list[Field]:
    """The two spare fields, those of the tables, and then those of the keys."""
    keys = described["keys"]
    fields = [Field(f"{prefix}/(others) {label}", field.kind) for label, field in zip("nt", SPARE_FIELDS, strict=True)]
    for key, width in zip(keys, described.get("tables", ()), strict=False):
        fields += table_fields(f"{prefix}/{key}", width)
    names = ((keys[slot // SLOTS], slot % SLOTS) for slot in described["slots"])
    return fields + [Field(f"{prefix}/{key} {slot}", TEXT if slot & 1 else NUMBER) for key, slot in names]


@inline
def _field(registry: Registry, key: int, place: int, is_text: bool, may_add: bool) -> int:
    """`place` counts through the places of each state in turn."""
    slot = key * SLOTS + place * 2 + is_text
    if key >= 0 and may_add and not registry.fields[slot] and registry.counts[0] < MAX_FIELDS:
        registry.fields[slot] = registry.counts[0]
        registry.counts[0] += 1
    return registry.fields[slot] if key >= 0 and registry.fields[slot] else registry.counts[1] + is_text


@inline
def _next_place(place: int, separator: int) -> int:
    """The bins of a histogram run on into the places of the other states, which INFO has no use for."""
    return min(place + 1, PLACES * STATES - 1) if separator == BAR or place >= PLACES else min(place + 1, PLACES - 1)


@inline
def _table_of(registry: Registry, key: int) -> Table:
    return Table(registry.tables[key, 0], registry.tables[key, 1], COMMA, BAR)


@helper
def _is_histogram(text: Bytes, at: int, end: int) -> bool:
    """Whether a value has only digits, commas and at least LEAST_BINS bins."""
    bars = 0
    for place in range(at, end):
        if not (is_digit(text[place]) or text[place] in (BAR, COMMA)):
            return False
        bars += text[place] == BAR
    return bars >= LEAST_BINS - 1


class FieldSource(NamedTuple):
    """Open blocks of such fields."""

    reader: Record
    state: Record
    fields: Array
    registry: Registry


class Listing(NamedTuple):
    """Items on their way to being coded. Templates are added to the text that the values lie in."""

    registry: Registry
    text: Bytes
    items: Array


@helper
def list_values(listing: Listing, key: int, at: int, end: int, template: int, count: int) -> tuple[int, int]:
    """Add an INFO key's values to the items, and to the template that ends at `template`.

    Returns the template's new end, and the new count of items.
    """
    registry, text, items = listing
    if 0 <= key < len(registry.tables):
        return append_byte(text, template, TABLE), list_table(_table_of(registry, key), text, at, end, items, count)
    is_histogram = _is_histogram(text, at, end)
    place = 0
    while True:
        stop = find_byte(text, at, end, COMMA)
        if is_histogram:
            stop = find_byte(text, at, stop, BAR)
        is_negative = at < stop and text[at] == MINUS
        value = parse_plain_number(text, at + 1 if is_negative else at, stop)
        if (1 if is_negative else 0) <= value < 1 << 31:
            field = _field(registry, key, place, False, True)
            count = add_item(items, count, field, -value if is_negative else value, 0)
            template = append_byte(text, template, INTEGER)
        elif stop == at + 1 and (text[at] == DOT or text[at] >= LEAST_MARK):
            template = append_byte(text, template, text[at])
        elif stop > at:
            count = add_item(items, count, _field(registry, key, place, True, True), at, stop - at)
            template = append_byte(text, template, OTHER)
        if stop == end:
            return template, count
        template = append_byte(text, template, text[stop])
        place = _next_place(place, text[stop])
        at = stop + 1


@helper
def get_values(
    source: FieldSource, key: int, call: int, out: Bytes, template: int, end: int, at: int
) -> tuple[int, int]:
    """Fill in the piece of a template that is one key's values. Returns the text's new end and the integers' sum."""
    reader, state, fields, registry = source
    place = 0
    total = 0
    for byte in range(template, end):
        need_room(at + 16 <= len(out) - PAD)
        if out[byte] == INTEGER:
            value = get_number(reader, fields, _field(registry, key, call * PLACES + place, False, False))
            at = append_number(out, at, value)
            total += value
        elif out[byte] == OTHER:
            at = get_text(reader, state, fields, _field(registry, key, call * PLACES + place, True, False), out, at)
        elif out[byte] == TABLE:
            require(0 <= key < len(registry.tables))
            at = get_table(_table_of(registry, key), reader, state, fields, out, at)
        else:
            if out[byte] == COMMA or (out[byte] == BAR and not call):
                place = _next_place(place, out[byte])
            at = append_byte(out, at, out[byte])
    return at, max(0, min(total, 1 << 31))
