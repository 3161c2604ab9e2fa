"""FORMAT fields as a column for each key (key_columns.md)."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import takewhile
from typing import Any

from .codecs.bundle import read_bundle
from .codecs.calls import Calls
from .codecs.lanes import CALL, PLANES, LaneBlock, Lines, Row, read_lane_model
from .container import Part
from .conventions import Unsupported, bytes_of, check, decimal, item
from .index import Block

ZSTD = 7
LANES = 56
CALLS = (b"GT", 0)
HOLE = b"\t"


def holes_of(template: bytes, separators: bytes) -> int:
    items = re.split(b"[%b]" % separators, template.split(b":")[0])
    return sum(1 << place for place, own in enumerate(items) if own == HOLE)


def spelt(number: int, decimals: int, is_trimmed: int) -> bytes:
    digits = decimal(abs(number)).rjust(decimals + 1, b"0")
    whole, fraction = digits[: len(digits) - decimals], digits[len(digits) - decimals :]
    fraction = fraction.rstrip(b"0") if is_trimmed else fraction
    return b"-" * (number < 0) + whole + (b"." + fraction if fraction else b"")


class Column:
    def __init__(self, part: Part, listed: list[Any], first: int) -> None:
        key, repeat, self.decimals, flags, self.is_coded, self.sources = listed
        self.is_trimmed, self.separators = flags & 1, b",|;" if flags & 2 else b","
        self.name = (bytes_of(key), repeat)
        self.part = part
        self.first = first
        directory = read_bundle(self.block(0, ZSTD).read())
        self.templates = directory.data["templates"].split(b"\n")[:-1]
        self.holes = [0 if self.name == CALLS else holes_of(template, self.separators) for template in self.templates]
        shapes = zip(directory.integers["usual"], directory.integers["shapes"], strict=True)
        self.rows = [Row(usual, shape >> 1, shape & 1) for usual, shape in shapes]
        self.model = read_lane_model(part.shared(self.block(1, LANES)["model"])) if self.is_coded else []

    def block(self, number: int, codec: int) -> Block:
        block = self.part.group("fields")[self.first + number]
        if block["codec"] != codec:
            raise Unsupported(f"unknown codec for FORMAT fields: {block['codec']}")
        return block

    def open(self, number: int, samples: int) -> LaneBlock:
        """An uncoded column has no lines to read, as if its block had no plain bits."""
        return LaneBlock(self.block(1 + number, LANES).read() if self.is_coded else b"\0", self.model, samples)

    def text(self, lines: Lines, k: int, call: bytes) -> bytes | None:
        if lines[0][k] == 0:
            return None
        template = item(self.templates, lines[0][k])
        if self.name == CALLS:
            return call if template == HOLE else template
        text, place = bytearray(), 0
        for byte in template:
            text += spelt(lines[1 + place][k], self.decimals, self.is_trimmed) if byte == HOLE[0] else bytes([byte])
            place += byte in self.separators
        return bytes(text)


def outer_feature(classes: list[int], sources: list[Lines], number: int, k: int) -> int:
    if number == CALL:
        return classes[k]
    source, plane = divmod(number - 2 * PLANES, PLANES)
    return sources[source][plane][k] if source < len(sources) and plane < len(sources[source]) else 0


def tile_cells(
    columns: list[Column], blocks: list[LaneBlock], row: int, format: bytes, classes: list[int], calls: list[bytes]
) -> list[bytes]:
    """Each sample's whole column, for one tile of a row of the batch."""
    lines: list[Lines] = []
    for column, block in zip(columns, blocks, strict=True):
        sources = [[] if source == -1 else item(lines, source) for source in column.sources]
        lines.append(block.row(column.rows[row], column.holes, partial(outer_feature, classes, sources)))
    numbers = {column.name: number for number, column in enumerate(columns)}
    keys = format.split(b":", 255)
    names = [(key, keys[:place].count(key)) for place, key in enumerate(keys)]

    def value(name: tuple[bytes, int], k: int) -> bytes | None:
        if name == CALLS and name not in numbers:
            return calls[k]
        return columns[numbers[name]].text(lines[numbers[name]], k, calls[k])

    values = (takewhile(lambda text: text is not None, [value(name, k) for name in names]) for k in range(len(calls)))
    return [b":".join(text or b"" for text in cell) for cell in values]


def read_key_columns(
    part: Part, samples: int, rows: Iterator[list[Calls]]
) -> Iterator[tuple[list[Calls], bytes, list[bytes]]]:
    """For each wanted row: its calls in each of their tiles, as `rows` gives them; its FORMAT; and its cells."""
    for block, count in part.wanted_blocks("batches"):
        batch = read_bundle(block.read())
        size, stripes = batch.head["tile"], batch.integers["stripes"]
        check(size in range(32, 32769, 32) and sum(stripes) == block["rows"], "a batch's tiles make no sense")
        tiles = [slice(first, min(first + size, samples)) for first in range(0, samples, size)]
        columns, first = [], block["first"]
        for listed in batch.head["columns"]:
            columns.append(Column(part, listed, first))
            first += 1 + columns[-1].is_coded * len(stripes) * len(tiles)
        start = 0
        for stripe, height in enumerate(stripes):
            blocks = [
                [column.open(stripe * len(tiles) + number, tile.stop - tile.start) for column in columns]
                for number, tile in enumerate(tiles if start < count else [])
            ]
            for row in range(start, min(start + height, count)):
                calls = next(rows)
                format = bytes_of(item(batch.head["formats"], batch.integers["formats"][row]))
                classes = [2 if state == 1 and own.style <= 1 else state for own in calls for state in own.states]
                texts = [text for own in calls for text in own.texts()]
                cells = []
                for tile, opened in zip(tiles, blocks, strict=True):
                    cells += tile_cells(columns, opened, row, format, classes[tile], texts[tile])
                yield calls, format, cells
            start += height
