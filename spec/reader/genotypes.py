"""The groups of a genotype archive: places, variants and cells (genotypes.md)."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from .codecs.calls import CALL_STREAMS, HEAD_STREAMS, CallLanes, Calls, read_calls, read_heads, string_bases
from .codecs.fields import GIVEN, NUMBER, TEXT, Expected, FieldReader, read_table, table_fields
from .codecs.integer_codes import Bits
from .container import Part
from .conventions import MAX_SAMPLES, bytes_of, check, decimal
from .derived_info import reveal
from .index import Block, key_span
from .key_columns import read_key_columns
from .qualities import read_line

NO_POSITION = -(1 << 62)
PLACE_COLUMNS = ["CHROM number", "POS high", "POS low", "POS span", "ALT count"]
PLACE_FIELDS = [("", GIVEN)] + [(name, NUMBER) for name in PLACE_COLUMNS]
TEXT_COLUMNS = ["POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "line ends"]
VARIANT_FIELDS = [("", GIVEN), ("span", GIVEN)] + [(name + " text", TEXT) for name in TEXT_COLUMNS]
CELL_FIELDS = [("", GIVEN), ("state", GIVEN), ("sum", GIVEN), ("expected depth", GIVEN)]
CELL_FIELDS += [("FORMAT text", TEXT), ("FORMAT cells", NUMBER), ("FORMAT template", TEXT)]


@dataclass(slots=True)
class Variant:
    contig: int
    position: int
    span: int
    columns: list[bytes] = field(default_factory=list)
    tail: bytes = b""
    format: bytes = b""
    states: list[int] = field(default_factory=list)
    calls: list[bytes] = field(default_factory=list)
    cells: list[bytes] = field(default_factory=list)
    """Each sample's whole column."""


def read_places(reader: FieldReader, contigs: int, count: int) -> list[Variant]:
    variants = []
    for _ in range(count):
        contig, high, low, span, alleles = (reader.number(one) for one in reader.fields[1:])
        check(0 <= contig < contigs and 0 < alleles < 1 << 28, "a variant's contig or alleles are out of range")
        variants.append(Variant(contig, (high << 31) | low, span))
    return variants


def variant_keys(variant: Variant) -> tuple[int, int]:
    start = variant.position - 1 if variant.position else 0
    return key_span(variant.contig, start, max(start + 1, variant.position - 1 + variant.span))


def value_fields(prefix: str, head: dict[str, Any]) -> Expected:
    fields = [(prefix + "/(others) n", NUMBER), (prefix + "/(others) t", TEXT)]
    check(all(slot >= 0 for slot in head["slots"]), "a slot is out of range")
    for key, columns in zip(head["keys"], head.get("tables", []), strict=False):
        fields += table_fields(f"{prefix}/{key}", columns)
    return fields + [
        (f"{prefix}/{head['keys'][slot // 48]} {slot % 48}", NUMBER + (slot & 1)) for slot in head["slots"]
    ]


class ValueReader:
    """Fills in the templates of INFO and of cells."""

    def __init__(self, reader: FieldReader, head: dict[str, Any]) -> None:
        first = len(reader.fields) - len(head["slots"])
        at = first - sum(2 + columns for columns in head.get("tables", []))
        self.reader, self.spare, self.rules = reader, reader.fields[at - 2 : at], head.get("rules", [])
        self.tables = {}
        for key, columns in zip(head["keys"], head.get("tables", []), strict=False):
            self.tables[bytes_of(key)], at = reader.fields[at : at + 2 + columns], at + 2 + columns
        self.fields = {
            (bytes_of(head["keys"][slot // 48]), slot % 48): one
            for slot, one in zip(head["slots"], reader.fields[first:], strict=True)
        }

    def read(self, key: bytes | None, state: int, template: bytes) -> tuple[bytes, int]:
        """Returns the text, and the sum of its integers."""
        text, place, total = bytearray(), 0, 0
        for byte in template:
            if byte == 3:
                text += read_table(self.reader, self.tables[key or b""], b",", b"|")
                continue
            if byte not in (1, 2):
                text.append(byte)
                if byte == ord(",") or (byte == ord("|") and state == 0):
                    place = min(place + 1, 5 if byte == ord(",") and place < 6 else 23)
                continue
            slot, one = (6 * state + place) * 2 + byte - 1, self.spare[byte - 1]
            if key is not None:
                one = self.fields.get((key, slot), one)
            if byte == 1:
                value = self.reader.number(one)
                text += decimal(value)
                total += value
            else:
                text += self.reader.text(one)
        return bytes(text), max(0, min(total, 1 << 31))


def read_variants(values: ValueReader, contigs: list[bytes], variants: list[Variant]) -> None:
    reader = values.reader
    for variant in variants:
        reader.start_row()
        reader.fields[1].remember(variant.span)
        spelt, *middle, template = (reader.text(one) for one in reader.fields[2:9])
        info = []
        for piece in template.split(b";"):
            key, equals, rest = piece.partition(b"=")
            info.append(key + equals + values.read(key, 0, rest)[0])
        position = spelt[1:] if spelt else decimal(variant.position)
        revealed = reveal(b";".join(info), values.rules, variant.position + variant.span - 1)
        variant.columns = [contigs[variant.contig], position, *middle, revealed]
        variant.tail = reader.text(reader.fields[9])


def read_cells(values: ValueReader, depths: list[int], states: list[int]) -> tuple[bytes, list[bytes]]:
    """One row's FORMAT and cells. `depths` has each sample's running depth, which starts at 0 in each block."""
    reader = values.reader
    _, state_field, sum_field, expected_field, format_field, has_cells, template_field = reader.fields[:7]
    reader.start_row()
    format_text, cells = reader.text(format_field), [b""] * len(states)
    keys, new, old = format_text.split(b":")[:256], 0, 0
    for sample, state in enumerate(states if reader.number(has_cells) else []):
        state_field.remember(state)
        expected_field.remember(min((depths[sample] + 4) * (new + 160) // (8 * (old + 160)), 1 << 20))
        pieces, depth = [], 0
        for place, template in enumerate(reader.text(template_field).split(b":")):
            text, total = values.read(keys[place] if place < len(keys) else None, state, template)
            if total:
                sum_field.remember(total)
            pieces.append(text)
            depth = depth or total
        cells[sample], depth = b":".join(pieces), 8 * min(depth, 1 << 16)
        new, old = new + depth, old + depths[sample]
        depths[sample] += (depth - depths[sample]) >> 1
    return format_text, cells


class GenotypePart:
    """Decodes a part's rows. `lead` is a block of the lead group."""

    LEAD = "places"

    def __init__(self, part: Part) -> None:
        self.part, self.contigs = part, [bytes_of(name) for name in part.manifest["contigs"]]

    def contig_names(self) -> list[bytes]:
        return self.contigs

    def values(self, block: Block, fixed: Expected, prefix: str) -> ValueReader:
        head = self.part.shared(block["schema"]).head
        expected = fixed + value_fields(prefix, head)
        return ValueReader(self.part.fields(block.read(), block["model"], block["schema"], "fields", expected), head)

    def placed(self, lead: Block, count: int) -> list[Variant]:
        reader = self.part.fields(lead.read(), lead["model"], lead["schema"], "fields", PLACE_FIELDS)
        return read_places(reader, len(self.contigs), count)

    def described(self, lead: Block, count: int) -> list[Variant]:
        variants, block = self.placed(lead, count), self.part.group("variants").beside(lead)
        read_variants(self.values(block, VARIANT_FIELDS, "INFO"), self.contigs, variants)
        return variants

    def tile_calls(self, tile: int, width: int) -> Iterator[Calls]:
        part = self.part
        for block, count in part.wanted_blocks(f"calls{tile}"):
            has_lanes = "plain.size" in block.columns
            sections = block.sections("heads", "runs", "streams", "plain", *["lanes"] * has_lanes)
            head_block = part.streams(sections["heads"], block["heads.model"], HEAD_STREAMS)
            heads, lengths, classes = read_heads(head_block, width, block["rows"])
            strings = [b""] * len(lengths)
            if any(lengths):
                codec, model, bases = block["runs.codec"], block["runs.model"], string_bases(lengths, classes)
                strings = read_line(part, sections["runs"], codec, model, lengths, classes, bases)
            streams = part.streams(sections["streams"], block["streams.model"], CALL_STREAMS)
            lanes = CallLanes(sections.get("lanes", b""), width)
            yield from read_calls(heads[:count], iter(strings), streams, Bits(sections["plain"]), lanes, width)

    def tile_rows(self, tile: int, width: int) -> Iterator[tuple[Calls, bytes, list[bytes]]]:
        all_calls = self.tile_calls(tile, width)
        for block, count in self.part.wanted_blocks(f"cells{tile}"):
            values, depths = self.values(block, CELL_FIELDS, "FORMAT"), [0] * width
            for calls in islice(all_calls, count):
                yield calls, *read_cells(values, depths, calls.states)

    def old_rows(self, widths: list[int]) -> Iterator[tuple[list[Calls], bytes, list[bytes]]]:
        """As `read_key_columns`, for a part of format 1.0."""
        for rows in zip(*(self.tile_rows(tile, width) for tile, width in enumerate(widths)), strict=True):
            check(len({text for _, text, _ in rows}) == 1, "tiles disagree about a FORMAT")
            cells = [call + cell for calls, _, own in rows for call, cell in zip(calls.texts(), own, strict=True)]
            yield [calls for calls, _, _ in rows], rows[0][1], cells

    def variants(self) -> Iterator[Variant]:
        """The wanted rows, with the calls and cells of all tiles."""
        samples, size = self.part.archive.manifest["samples"], self.part.manifest["tile"]
        check(0 <= samples <= MAX_SAMPLES and 64 <= size <= 32768, "a bad number of samples")
        widths = [min(size, samples - first) for first in range(0, samples, size)]
        rows = self.old_rows(widths)
        if "key-columns" in self.part.manifest.get("needs", {}).get("cells0", ()):
            tiles = [self.tile_calls(tile, width) for tile, width in enumerate(widths)]
            rows = read_key_columns(self.part, samples, map(list, zip(*tiles, strict=True)))
        for lead, count in self.part.wanted_blocks(self.LEAD):
            for place in self.described(lead, count):
                variant = Variant(place.contig, place.position, place.span, place.columns, place.tail)
                all_calls, variant.format, variant.cells = next(rows) if samples else ([], b"", [])
                check(len({calls.style for calls in all_calls}) <= 1, "tiles disagree about a variant")
                for calls in all_calls:
                    variant.states += calls.states
                    variant.calls += calls.texts()
                yield variant

    def spans(self, lead: Block) -> list[list[tuple[int, int]]]:
        """The spans of keys of each row."""
        return [[] if one.position == NO_POSITION else [variant_keys(one)] for one in self.placed(lead, lead["rows"])]

    def names(self, lead: Block) -> list[list[bytes]]:
        """The names of each row, as the name index has them."""
        ids = [variant.columns[2] for variant in self.described(lead, lead["rows"])]
        return [[] if text == b"." else text.split(b";") for text in ids]
