"""Typed fields, each predicted from the others: names, tags, and INFO and FORMAT keys are all coded this way.

A row is a sequence of items, each a value of some field. Every field remembers its last two values as *features*. A
number is coded less one feature, in the context of two more. A text repeats an earlier one, or is an entry of the
batch's dictionary, or is spelt out against a base: the last text of some field. *Given* fields aren't coded; they
bring in features that the decoder already has. Field 0 is given and stays zero and empty.

`field_trials` chooses the settings. This file applies them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from condensin.codecs.bundle import Bundle
from condensin.codecs.entropy.events import MAX_STREAMS, put
from condensin.codecs.entropy.stream_decoder import copy_small_values, get, get_inline
from condensin.codecs.fields import tokens
from condensin.codecs.fields.tokens import CHARACTERS, PREFIX, SIZE, Tokeniser, get_tokens, put_tokens
from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import address_of, bit_length, bytes_at, hash_bits, ints_at, unzigzag, words_at, zigzag
from condensin.core.arrays import PAD, Array, Bytes, Ints, Record, offsets_of, padded_copy, struct
from condensin.core.guards import need_room, require
from condensin.core.shapes import sound
from condensin.core.text import append, append_byte, common_prefix, same_text

GIVEN, GIVEN_TEXT, NUMBER, TEXT = range(4)
TEXT_PARTS = (*tokens.PARTS, "source", "entry", "distance")
SOURCE, ENTRY, DISTANCE = range(len(tokens.PARTS), len(TEXT_PARTS))
MAX_FIELDS = MAX_STREAMS // len(TEXT_PARTS) - 16
# Where a text comes from. A field's `sources` has a bit for each that it may use.
SPELT, LAST, PARTNER, EARLIER, LISTED = range(5)
# How a text is spelt: the context of each character; tokens; or as it is, for zstd.
ORDER1, ORDER2, ORDER4, LOW_BITS, LEVELS, POSITION, ALIGNED, STRIDE, WHOLE, TOKENS, WORDS, PLAIN = range(12)
PLAIN_PARTS = tuple("plain" if part == "characters" else part for part in TEXT_PARTS)
PLAIN_ZERO = 256
"""A plain text ends with 0, so this stands for that byte."""
NO_BASE = -1
"""A number with this base is coded as it is, and must not be negative."""
REACH = 2048
"""How many rows back a text can be repeated from."""
RING_WORDS = 4 * REACH
NUMBER_BITS = 32
"""Numbers and features lie between -2^32 and 2^32."""

SETTINGS = ("kind", "base", "context", "second_context", "spelling", "trims", "sources", "entry_count")
"""What an archive stores of each field. The encoder also has `deltas`, for the tokeniser."""
FIELD = struct(" ".join(SETTINGS) + " deltas stream first_entry ring value older start size source")
ROW = -1
"""The field of an item that starts a row. Its value is the distance back to the row's partner, or 0."""
ITEM = np.dtype([("field", np.int32), ("size", np.int32), ("value", np.int64)])
"""A number, or the start and size of a text."""
STATE = struct("row partner source entries entries_size bounds bound_count rings ring_count given given_size")


class Field(NamedTuple):
    name: str
    """The column's name, a space, and a label without spaces."""
    kind: int


class FieldSet:
    """The fields of a batch with their settings and dictionary, as both sides use them."""

    def __init__(self, names: Sequence[str], settings: Ints, entries: Bytes, entry_sizes: Ints) -> None:
        self.names = list(names)
        self.table = table = np.zeros(len(names), FIELD)
        for name, column in zip(SETTINGS, settings.reshape(len(SETTINGS), len(names)), strict=True):
            table[name] = column
        self.entries = padded_copy(entries)
        self.bounds = offsets_of(entry_sizes)
        is_text = table["kind"] == TEXT
        table["stream"] = offsets_of(np.where(is_text, len(TEXT_PARTS), table["kind"] == NUMBER))[:-1]
        table["first_entry"] = offsets_of(table["entry_count"])[:-1]
        has_ring = is_text & (table["sources"] & (1 << PARTNER | 1 << EARLIER) != 0)
        table["ring"] = np.where(has_ring, np.cumsum(has_ring) - 1, -1)
        self.ring_words = int(has_ring.sum()) * RING_WORDS

    @property
    def streams(self) -> list[str]:
        names = []
        for name, (kind, spelling) in zip(self.names, self.table[["kind", "spelling"]].tolist(), strict=True):
            if kind == NUMBER:
                names.append(f"{name}.value")
            elif kind == TEXT:
                names += [f"{name}.{part}" for part in (PLAIN_PARTS if spelling == PLAIN else TEXT_PARTS)]
        return names

    def arrays(self, prefix: str) -> dict[str, Array]:
        """With `names`, all that a decoder needs."""
        return {
            f"{prefix}.settings": np.concatenate([self.table[name] for name in SETTINGS]),
            f"{prefix}.entries": self.entries[: self.bounds[-1]],
            f"{prefix}.entry_sizes": np.diff(self.bounds),
        }

    @classmethod
    def load(cls, fields: Sequence[Field], bundle: Bundle, prefix: str) -> "FieldSet":
        """`fields` is what the kind of archive expects. The stored settings are checked against it."""
        sound(len(fields) <= MAX_FIELDS, f"there are more {prefix} fields than the limit")
        entries = bundle.bytes(f"{prefix}.entries")
        sizes = bundle.ints(f"{prefix}.entry_sizes", within=range(len(entries) + 1))
        sound(sizes.sum() == len(entries), f"the dictionary of the {prefix} fields doesn't add up")
        settings = bundle.ints(f"{prefix}.settings", len(SETTINGS) * len(fields))
        columns = dict(zip(SETTINGS, settings.reshape(len(SETTINGS), len(fields)), strict=True))
        sound(_make_sense(columns, fields, len(sizes)), f"the settings of the {prefix} fields make no sense")
        return cls([field.name for field in fields], settings, entries, sizes)


def _make_sense(settings: dict[str, Ints], fields: Sequence[Field], entry_count: int) -> bool:
    """Whether stored settings suit these fields, and point at nothing that isn't there."""
    features = 2 * len(fields)
    limits = {
        "base": range(NO_BASE, features),
        "context": range(features),
        "second_context": range(features),
        "spelling": range(PLAIN + 1),
        "entry_count": range(entry_count + 1),
    }
    for name, limit in limits.items():
        if (settings[name] < limit.start).any() or (settings[name] >= limit.stop).any():
            return False
    kinds = settings["kind"]
    if kinds.tolist() != [field.kind for field in fields] or settings["entry_count"].sum() != entry_count:
        return False
    is_text = kinds == TEXT
    token_bases = settings["base"][is_text & np.isin(settings["spelling"], (TOKENS, WORDS))]
    return bool((settings["base"][is_text] != NO_BASE).all() and (kinds[token_bases >> 1] != GIVEN_TEXT).all())


@kernel
def _start(state: Record, entries: Bytes, bounds: Ints, rings: Array, given: Bytes) -> None:
    """Point a state at the dictionary, the rings and the buffer that given texts lie in."""
    state.entries = address_of(entries, 0, 0)
    state.entries_size = len(entries)
    state.bounds = address_of(bounds, 0, 0)
    state.bound_count = len(bounds)
    state.rings = address_of(rings, 0, 0)
    state.ring_count = len(rings)
    state.given = address_of(given, 0, 0)
    state.given_size = len(given)


class FieldCoder:
    """The working memory for one pass over some blocks. Kernels take `state` and `fields`."""

    def __init__(self, fields: FieldSet, given: Bytes | None = None) -> None:
        self.fields = np.frombuffer(bytearray(fields.table.tobytes()), FIELD)  # quicker than a copy, field by field
        self.state = np.zeros(1, STATE)[0]
        rings = np.zeros(fields.ring_words, np.int32)
        self._memory = (fields.entries, fields.bounds, rings, fields.entries if given is None else given)
        _start(self.state, *self._memory)


@helper
def start_block(state: Record, fields: Array) -> None:
    state.row += REACH  # so that nothing in the rings is within reach
    for number in range(len(fields)):
        field = fields[number]
        field.value = 0
        field.older = 0
        field.start = 0
        field.size = 0
        field.source = 0


@inline
def start_row(state: Record, partner: int) -> None:
    state.row += 1
    state.partner = partner
    state.source = 0


@inline
def remember(field: Record, value: int) -> None:
    field.older = field.value
    field.value = value


@inline
def _feature(fields: Array, feature: int) -> int:
    """Feature 2f is the last value of field f, and 2f + 1 the one before."""
    field = fields[feature >> 1]
    return field.older if feature & 1 else field.value


@inline
def _bucket(value: int) -> int:
    """0 to 127: exact below 100, then four to a doubling. The last is for negative values."""
    if value < 100:
        return value if value >= 0 else 127
    width = bit_length(value)
    return min(126, 70 + 4 * width + (value >> (width - 3) & 3))


@inline
def _context(fields: Array, field: Record) -> int:
    return _bucket(_feature(fields, field.context)) | _bucket(_feature(fields, field.second_context)) << 7


@helper
def get_number(reader: Record, fields: Array, number: int) -> int:
    field = fields[number]
    value = get_inline(reader, field.stream, _context(fields, field))
    if field.base != NO_BASE:
        value = unzigzag(value) + _feature(fields, field.base)
    require(abs(value) <= 1 << NUMBER_BITS)
    remember(field, value)
    return value


@inline
def _character_context(spelling: int, past: int, place: int, below: int) -> int:
    """`past` is what `_advance` keeps of the characters so far, and `below` the base's character at this place."""
    if spelling <= ORDER2:
        return past & 255 if spelling == ORDER1 else (past >> 1 & 0x3F80) | past & 127
    if spelling == ALIGNED:
        return (below & 127) << 7 | past & 127
    if spelling == POSITION:
        return min(place, 127) << 7 | past & 127
    if spelling == LOW_BITS:
        return past & 0xFFF
    if spelling == LEVELS:
        return (past >> 22 & 3) << 11 | (past >> 11 & 31) << 6 | past >> 2 & 63
    if spelling == STRIDE:
        return (place & 3) << 8 | past >> 24
    return hash_bits(past, 14)


@inline
def _advance(spelling: int, past: int, character: int) -> int:
    if spelling == LOW_BITS:
        return (past << 1 | character & 1) & 0xFFF
    if spelling == WHOLE:
        return hash_bits((past << 8 | character) + 1, 32)
    return (past << 8 | character) & 0xFFFFFFFF


@inline
def _ring_slot(state: Record, field: Record, distance: int) -> Array:
    """The row, start, size and feature of the field's text `distance` rows back."""
    at = 4 * (field.ring * REACH + ((state.row - distance) & (REACH - 1)))
    return words_at(state.rings, state.ring_count)[at : at + 4]


@inline
def _source_context(state: Record, field: Record) -> int:
    return (field.source * 8 + state.source) * 2 + (state.partner > 0)


@helper
def _close_text(state: Record, field: Record, source: int, start: int, size: int, feature: int) -> None:
    """Remember the text that a field has just had, for later ones to repeat or be spelt against."""
    remember(field, feature)
    field.start = start
    field.size = size
    field.source = source
    if field.sources:
        state.source = source + 1
    if field.ring >= 0:
        slot = _ring_slot(state, field, 0)
        slot[0] = state.row & 0x3FFFFFFF
        slot[1] = start
        slot[2] = size
        slot[3] = feature


@helper
def _spell(recorder: Record, field: Record, text: Bytes, start: int, size: int, base: Record) -> None:
    if field.spelling == PLAIN:
        for at in range(start, start + size):
            put(recorder, field.stream + CHARACTERS, 0, text[at] if text[at] else PLAIN_ZERO)
        put(recorder, field.stream + CHARACTERS, 0, 0)
        return
    if field.spelling >= TOKENS:
        tokeniser = Tokeniser(field.stream, field.spelling - TOKENS, field.deltas)
        put_tokens(recorder, tokeniser, text, start, start + size, base.start, base.start + base.size)
        return
    shared = 0
    past = 0
    if field.trims:
        shared = common_prefix(text, start, text, base.start, min(size, base.size))
        put(recorder, field.stream + PREFIX, min(base.size, 255), shared)
    put(recorder, field.stream + SIZE, min(base.size - shared, 255), size - shared)
    for place in range(shared, size):
        below = text[base.start + place] if place < base.size else 0
        character = text[start + place]
        put(recorder, field.stream + CHARACTERS, _character_context(field.spelling, past, place, below), character)
        past = _advance(field.spelling, past, character)


@helper
def _read_spelling(reader: Record, field: Record, out: Bytes, at: int, base: Bytes) -> int:
    """The reverse of `_spell`, but for tokens. Returns where the text ends."""
    shared = 0
    past = 0
    if field.trims:
        shared = get(reader, field.stream + PREFIX, min(len(base), 255))
        require(shared <= len(base))
    size = shared + get(reader, field.stream + SIZE, min(len(base) - shared, 255))
    need_room(at + size <= len(out) - PAD)
    for place in range(shared):
        out[at + place] = base[place]
    for place in range(shared, size):
        context = _character_context(field.spelling, past, place, base[place] if place < len(base) else 0)
        out[at + place] = get_inline(reader, field.stream + CHARACTERS, context)
        past = _advance(field.spelling, past, out[at + place])
    return at + size


@helper
def _read_plain(reader: Record, stream: int, out: Bytes, at: int) -> int:
    """Returns where the text ends."""
    while True:
        at = copy_small_values(reader, stream, out, at)
        value = get(reader, stream, 0)
        if not value:
            return at
        need_room(at < len(out) - PAD)
        at = append_byte(out, at, value & 255)


@helper
def get_text(reader: Record, state: Record, fields: Array, number: int, out: Bytes, at: int) -> int:
    """Decode a text to `at`, and return where it ends. The block's earlier texts must still be in `out`."""
    field = fields[number]
    source = get(reader, field.stream + SOURCE, _source_context(state, field)) if field.sources else SPELT
    if source == SPELT:
        base = fields[field.base >> 1]
        feature = 0
        if field.spelling == PLAIN:
            end = _read_plain(reader, field.stream + CHARACTERS, out, at)
        elif field.spelling >= TOKENS:
            end = get_tokens(reader, field.stream, field.spelling - TOKENS, out, at, base.start, base.start + base.size)
        else:
            holder = bytes_at(state.given, state.given_size) if base.kind == GIVEN_TEXT else out
            end = _read_spelling(reader, field, out, at, holder[base.start : base.start + base.size])
    else:
        holder = out
        start = field.start
        size = field.size
        feature = field.value
        if source == LISTED:
            entry = get(reader, field.stream + ENTRY, _context(fields, field))
            require(entry < field.entry_count)
            holder = bytes_at(state.entries, state.entries_size)
            bounds = ints_at(state.bounds, state.bound_count)
            start = bounds[field.first_entry + entry]
            feature = entry + 1
            size = bounds[field.first_entry + entry + 1] - start
        elif source != LAST:
            require(source < LISTED and field.ring >= 0)
            if source == EARLIER:
                state.partner = get(reader, field.stream + DISTANCE, 0) + 1
            slot = _ring_slot(state, field, state.partner)
            start = slot[1]
            size = slot[2]
            feature = slot[3]
        need_room(at + size <= len(out) - PAD)
        end = append(out, at, holder, start, size)
    _close_text(state, field, source, at, end - at, feature)
    return end


class Items(NamedTuple):
    """The rows of a batch, ready to be coded."""

    items: Array
    bounds: Ints
    """Where each block's items start and end."""
    text: Bytes


class Repeats(NamedTuple):
    """Which texts of a batch are the same."""

    identities: Array
    """For each item, a number that only equal texts of its field share."""
    entries: Array
    """For each identity, its place in the field's dictionary, or -1."""
    last_rows: Ints


@inline
def _ring_holds(state: Record, field: Record, distance: int, text: Bytes, start: int, size: int) -> bool:
    if not 0 < distance < REACH:
        return False
    slot = _ring_slot(state, field, distance)
    return slot[0] == (state.row - distance) & 0x3FFFFFFF and same_text(text, start, size, text, slot[1], slot[2])


@helper
def _put_text(
    recorder: Record, state: Record, fields: Array, item: Record, text: Bytes, entry: int, distance: int
) -> None:
    """Code a text from the first source that has it.

    `entry` is its place in the dictionary, or -1. `distance` is how many rows back the field last had it.
    """
    field = fields[item.field]
    start = item.value
    size = item.size
    source = SPELT
    feature = 0
    allowed = field.sources
    if allowed >> PARTNER & 1 and _ring_holds(state, field, state.partner, text, start, size):
        source = PARTNER
        feature = _ring_slot(state, field, state.partner)[3]
    elif allowed >> LAST & 1 and same_text(text, start, size, text, field.start, field.size):
        source = LAST
        feature = field.value
    elif (
        allowed >> EARLIER & 1
        and (entry < 0 or distance < min(entry // 16, 256))
        and _ring_holds(state, field, distance, text, start, size)
    ):
        source = EARLIER
        feature = _ring_slot(state, field, distance)[3]
    elif entry >= 0:
        source = LISTED
        feature = entry + 1
    if allowed:
        put(recorder, field.stream + SOURCE, _source_context(state, field), source)
    if source == SPELT:
        _spell(recorder, field, text, start, size, fields[field.base >> 1])
    elif source == LISTED:
        put(recorder, field.stream + ENTRY, _context(fields, field), entry)
    elif source == EARLIER:
        put(recorder, field.stream + DISTANCE, 0, distance - 1)
        state.partner = distance
    _close_text(state, field, source, start, size, feature)


@kernel
def put_items(recorder: Record, bounds: Ints, rows: Items, repeats: Repeats, state: Record, fields: Array) -> None:
    """Record the events of each block's items, and set `bounds[block + 1]` to where they end."""
    for block in range(len(bounds) - 1):
        start_block(state, fields)
        for at in range(rows.bounds[block], rows.bounds[block + 1]):
            item = rows.items[at]
            if item.field == ROW:
                start_row(state, item.value)
                continue
            field = fields[item.field]
            if field.kind == TEXT:
                entry = -1
                distance = 0
                if field.sources >> EARLIER:
                    identity = repeats.identities[at]
                    entry = repeats.entries[identity] if field.sources >> LISTED else -1
                    distance = state.row - repeats.last_rows[identity]
                    repeats.last_rows[identity] = state.row
                _put_text(recorder, state, fields, item, rows.text, entry, distance)
            elif field.kind == GIVEN_TEXT:
                field.start = item.value
                field.size = item.size
            else:
                if field.kind == NUMBER:
                    value = item.value if field.base == NO_BASE else zigzag(item.value - _feature(fields, field.base))
                    put(recorder, field.stream, _context(fields, field), value)
                remember(field, item.value)
        bounds[block + 1] = recorder.count


@inline
def add_item(items: Array, at: int, field: int, value: int, size: int) -> int:
    """Write an item at `at`, and return the next place."""
    need_room(at < len(items))
    item = items[at]
    item.field = field
    item.size = size
    item.value = value
    return at + 1
