"""The values of INFO keys as typed fields. Format 1.0 has those of FORMAT keys this way too.

A column or cell is coded as a *template*, in which each integer has become the byte INTEGER and each other value the
byte OTHER, and then as those values. Keys, separators and dots stay in the template, so any text comes back as it was.
A key has a field for each type, each of the first places in its list and, in FORMAT, each state of the call.
"""

from typing import Any, NamedTuple

import numpy as np

from condensin.codecs.bundle import Bundle
from condensin.codecs.fields.fields import MAX_FIELDS, NUMBER, TEXT, Field, add_item, get_number, get_text
from condensin.compiling.kernels import helper, inline
from condensin.core.arrays import PAD, Array, Bytes, Ints, Record
from condensin.core.guards import need_room
from condensin.core.interning import Words, new_words, words_of
from condensin.core.ragged import to_bytes, to_text
from condensin.core.shapes import sound
from condensin.core.text import COMMA, DOT, MINUS, append_byte, append_number, find_byte, parse_plain_number

INTEGER = 1
OTHER = 2
PLACES = 6
STATES = 4
SLOTS = 2 * PLACES * STATES
MAX_KEYS = 2048
SPARE_FIELDS = (Field("", NUMBER), Field("", TEXT))
"""For the values of keys that come after the limits are reached."""


class Registry(NamedTuple):
    keys: Words
    fields: Array
    """For each key and slot, its field, or 0."""
    counts: Ints
    """The number of fields, and the first of the two spare ones."""


def new_registry(fixed: int, keys: Words | None = None, room: int = 0) -> Registry:
    words = new_words(MAX_KEYS, room) if keys is None else keys
    return Registry(words, np.zeros(SLOTS * (len(words.bounds) - 1), np.int16), np.array([fixed + 2, fixed]))


def describe(registry: Registry) -> dict[str, Any]:
    """What a schema must say for `restore`."""
    slots = np.flatnonzero(registry.fields)
    return {
        "keys": [to_text(key) for key in registry.keys.listed()],
        "slots": slots[np.argsort(registry.fields[slots])].tolist(),
    }


def restore(bundle: Bundle, fixed: int) -> Registry:
    head = bundle.checked_head({"keys": [str], "slots": [range(SLOTS * MAX_KEYS)]})
    keys = head["keys"]
    slots = np.array(head["slots"], np.int64)
    is_sound = len(keys) <= MAX_KEYS and len(slots) <= MAX_FIELDS and (slots < SLOTS * len(keys)).all()
    sound(is_sound, "a schema's keys make no sense")
    registry = new_registry(fixed, words_of([to_bytes(key) for key in keys]))
    registry.fields[slots] = fixed + 2 + np.arange(len(slots))
    return registry


def value_fields(prefix: str, described: dict[str, Any]) -> list[Field]:
    """The two spare fields, and then those of the keys."""
    spare = [Field(f"{prefix}/(others) {label}", field.kind) for label, field in zip("nt", SPARE_FIELDS, strict=True)]
    names = ((described["keys"][slot // SLOTS], slot % SLOTS) for slot in described["slots"])
    return spare + [Field(f"{prefix}/{key} {slot}", TEXT if slot & 1 else NUMBER) for key, slot in names]


@inline
def _field(registry: Registry, key: int, state: int, place: int, is_text: bool, may_add: bool) -> int:
    slot = key * SLOTS + (state * PLACES + min(place, PLACES - 1)) * 2 + is_text
    if key >= 0 and may_add and not registry.fields[slot] and registry.counts[0] < MAX_FIELDS:
        registry.fields[slot] = registry.counts[0]
        registry.counts[0] += 1
    return registry.fields[slot] if key >= 0 and registry.fields[slot] else registry.counts[1] + is_text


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
    place = 0
    while True:
        stop = find_byte(text, at, end, COMMA)
        is_negative = at < stop and text[at] == MINUS
        value = parse_plain_number(text, at + 1 if is_negative else at, stop)
        if (1 if is_negative else 0) <= value < 1 << 31:
            field = _field(registry, key, 0, place, False, True)
            count = add_item(items, count, field, -value if is_negative else value, 0)
            template = append_byte(text, template, INTEGER)
        elif stop == at + 1 and text[at] == DOT:
            template = append_byte(text, template, DOT)
        elif stop > at:
            count = add_item(items, count, _field(registry, key, 0, place, True, True), at, stop - at)
            template = append_byte(text, template, OTHER)
        if stop == end:
            return template, count
        template = append_byte(text, template, COMMA)
        at = stop + 1
        place += 1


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
            value = get_number(reader, fields, _field(registry, key, call, place, False, False))
            at = append_number(out, at, value)
            total += value
        elif out[byte] == OTHER:
            at = get_text(reader, state, fields, _field(registry, key, call, place, True, False), out, at)
        else:
            if out[byte] == COMMA:
                place += 1
            at = append_byte(out, at, out[byte])
    return at, max(0, min(total, 1 << 31))
