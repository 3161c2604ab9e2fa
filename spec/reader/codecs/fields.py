"""Typed fields that predict each other (codecs/fields.md)."""

from collections.abc import Callable

from ..conventions import MAX_RECORD, Cursor, check, hash_bits, unzigzag
from .bundle import Bundle
from .model import Model
from .stream_decoder import StreamBlock
from .tokens import read_tokens

GIVEN, GIVEN_TEXT, NUMBER, TEXT = range(4)
SPELT, LAST, PARTNER, EARLIER, LISTED = range(5)
TEXT_PARTS = ["size", "prefix", "characters", "operation", "high", "low", "step", "source", "entry", "distance"]
PLAIN_PARTS = [*TEXT_PARTS[:2], "plain", *TEXT_PARTS[3:]]
PLAIN = 11

Expected = list[tuple[str, int]]  # each field's name and kind

# For each spelling, a byte's context from the bytes before it, its place, and the base's byte at that place.
CHARACTER_CONTEXTS: list[Callable[[int, int, int], int]] = [
    lambda past, place, below: past & 255,
    lambda past, place, below: ((past >> 1) & 0x3F80) | (past & 127),
    lambda past, place, below: hash_bits(past, 14),
    lambda past, place, below: past & 0xFFF,
    lambda past, place, below: (((past >> 22) & 3) << 11) | (((past >> 11) & 31) << 6) | ((past >> 2) & 63),
    lambda past, place, below: (min(place, 127) << 7) | (past & 127),
    lambda past, place, below: ((below & 127) << 7) | (past & 127),
    lambda past, place, below: ((place & 3) << 8) | (past >> 24),
    lambda past, place, below: hash_bits(past, 14),
]


class Field:
    """A field's settings, and its state within one block."""

    def __init__(self, name: str, settings: list[int], entries: list[bytes]) -> None:
        self.name, self.entries = name, entries
        self.kind, self.base, self.context, self.second_context, self.spelling, self.trims, self.sources = settings[:7]
        self.value, self.older, self.text, self.source = 0, 0, b"", SPELT
        self.by_row: dict[int, tuple[bytes, int]] = {}

    def remember(self, value: int) -> None:
        self.older, self.value = self.value, value


def read_fields(schema: Bundle, prefix: str, expected: Expected) -> tuple[list[Field], list[str]]:
    """Returns the fields as a block starts, and the stream list."""
    settings, entries = schema.integers[prefix + ".settings"], Cursor(schema.data[prefix + ".entries"])
    sizes, fields, streams = iter(schema.integers[prefix + ".entry_sizes"]), [], []
    check(len(settings) == 8 * len(expected), "a schema has the wrong number of fields")
    for number, (name, kind) in enumerate(expected):
        own = settings[number :: len(expected)]
        field = Field(name, own, [entries.take(next(sizes)) for _ in range(own[7])])
        check(field.kind == kind, "a field has the wrong kind")
        check(field.base >= -1 and min(field.context, field.second_context, field.spelling) >= 0, "a bad setting")
        fields.append(field)
        parts = {NUMBER: ["value"], TEXT: PLAIN_PARTS if field.spelling == PLAIN else TEXT_PARTS}
        streams += [f"{name}.{part}" for part in parts.get(kind, [])]
    return fields, streams


def bucket(value: int) -> int:
    if value < 100:
        return value if value >= 0 else 127
    width = value.bit_length()
    return min(126, 70 + 4 * width + ((value >> (width - 3)) & 3))


class FieldReader:
    def __init__(self, data: bytes, model: Model, schema: Bundle, prefix: str, expected: Expected) -> None:
        self.fields, streams = read_fields(schema, prefix, expected)
        self.block = StreamBlock(data, model, streams)
        self.row, self.partner, self.source = -1, 0, 0

    def start_row(self, partner: int = 0) -> None:
        self.row, self.partner, self.source = self.row + 1, partner, 0

    def feature(self, number: int) -> int:
        field = self.fields[number >> 1]
        return field.older if number & 1 else field.value

    def context(self, field: Field) -> int:
        return bucket(self.feature(field.context)) | (bucket(self.feature(field.second_context)) << 7)

    def number(self, field: Field) -> int:
        value = self.block.get(field.name + ".value", self.context(field))
        if field.base != -1:
            value = unzigzag(value) + self.feature(field.base)
        check(abs(value) <= 1 << 32, "a field's number is out of range")
        field.remember(value)
        return value

    def text(self, field: Field) -> bytes:
        source, name = SPELT, field.name
        if field.sources:
            source = self.block.get(name + ".source", (field.source * 8 + self.source) * 2 + (self.partner > 0))
            check(source <= LISTED, "a text has an unknown source")
            self.source = source + 1
        if source == SPELT:
            check(field.base >= 0, "a text has no base")
            text, feature = self.spell(field, self.fields[field.base >> 1].text), 0
        elif source == LAST:
            text, feature = field.text, field.value
        elif source == LISTED:
            entry = self.block.get(name + ".entry", self.context(field))
            text, feature = field.entries[entry], entry + 1
        else:
            if source == EARLIER:
                self.partner = self.block.get(name + ".distance", 0) + 1
            check(1 <= self.partner <= 2047, "a text's partner is out of reach")
            text, feature = field.by_row[self.row - self.partner]
        field.remember(feature)
        field.text, field.source, field.by_row[self.row] = text, source, (text, feature)
        return text

    def spell(self, field: Field, base: bytes) -> bytes:
        block, name, spelling = self.block, field.name, field.spelling
        if spelling == PLAIN:
            return bytes(value & 255 for value in iter(lambda: block.get(name + ".plain", 0), 0))
        if spelling in (9, 10):
            return read_tokens(block, name, spelling == 10, base)
        shared = block.get(name + ".prefix", min(len(base), 255)) if field.trims else 0
        check(shared <= len(base), "a text copies more than its base")
        size = shared + block.get(name + ".size", min(len(base) - shared, 255))
        check(size <= MAX_RECORD, "a text is too long")
        text, past = bytearray(base[:shared]), 0
        characters, context_of = name + ".characters", CHARACTER_CONTEXTS[spelling]
        for place in range(shared, size):
            byte = block.get(characters, context_of(past, place, base[place] if place < len(base) else 0)) & 255
            text.append(byte)
            if spelling == 3:
                past = ((past << 1) | (byte & 1)) & 0xFFF
            elif spelling == 8:
                past = hash_bits(((past << 8) | byte) + 1, 32)
            else:
                past = ((past << 8) | byte) & 0xFFFFFFFF
        return bytes(text)


def table_fields(name: str, columns: int) -> Expected:
    return [(name + " entries", NUMBER), (name + " cells", NUMBER)] + [(f"{name} c{k}", TEXT) for k in range(columns)]


def read_table(reader: FieldReader, fields: list[Field], entry_end: bytes, cell_end: bytes) -> bytes:
    entries = []
    for _ in range(reader.number(fields[0])):
        cells = reader.number(fields[1])
        check(0 < cells <= len(fields) - 2, "an entry of a table has a bad number of cells")
        entries.append(cell_end.join([reader.text(field) for field in fields[2 : 2 + cells]]))
    check(len(entries) > 0, "a table has no entries")
    return entry_end.join(entries)
