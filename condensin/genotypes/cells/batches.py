"""Reads and checks what the groups `batches` and `fields` say of a batch, short of its coded blocks."""

from collections.abc import Hashable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from condensin.codecs.bundle import Bundle
from condensin.codecs.cells.lane_model import MAX_SOURCES, LaneModel
from condensin.codecs.cells.lanes import IS_MIXED, USUAL_TEMPLATE, WIDTH
from condensin.codecs.ids import Codec
from condensin.compiling.vectors import LANES
from condensin.core.arrays import Array, Ints, offsets_of
from condensin.core.errors import UnsupportedArchiveError
from condensin.core.shapes import COUNT, sound
from condensin.format.reader import BlockTable, Part
from condensin.genotypes.cells.formats import CALLS, Name, names_in
from condensin.genotypes.cells.templates import MAX_DECIMALS, MAX_PLACES, Spelling, Templates
from condensin.genotypes.facts import BATCHES, FIELDS, CohortFacts
from condensin.index.selection import blocks_holding

COLUMN = (str, COUNT, range(MAX_DECIMALS + 1), range(4), range(2), [range(-1, COUNT.stop)])
HEAD = {"formats": [str], "columns": [COLUMN], "tile": range(LANES, (1 << 15) + 1)}
MODEL_WEIGHT = 1 << 22
"""About how many bytes a model's tables take, once it has been used."""


class StoredColumn(NamedTuple):
    name: Name
    spelling: Spelling
    is_coded: bool
    sources: list[int]
    """Which earlier columns its model's sources are, or -1."""
    directory: int
    """The number of its first block in `fields`."""


class Directory(NamedTuple):
    templates: Templates
    rows: Array
    """(3, rows): what is known of the key in each row, as `lanes` has it."""


def _read_bundle(table: BlockTable) -> Bundle:
    data, _, ends = table.group.part.read(table)[0]
    return Bundle(data[: ends[0]])


class StoredBatch:
    def __init__(self, table: BlockTable, place: int) -> None:
        table = table.take(slice(place, place + 1))
        self.part = table.group.part
        self.rows = range(table.first("row"), table.first("row") + table.first("rows"))
        """Counted in the part."""
        bundle = _read_bundle(table)
        head = bundle.checked_head(HEAD)
        self.formats = [names_in(format) for format in head["formats"]]
        self.format_numbers = bundle.ints("formats", len(self.rows), range(len(self.formats)))
        self.stripes = offsets_of(bundle.ints("stripes", within=range(1, len(self.rows) + 1)))
        self.tile: int = head["tile"]
        sound(self.stripes[-1] == len(self.rows) and self.tile % LANES == 0, "a batch's tiles make no sense")
        self._tiles = -(-self.part.container.facts(CohortFacts).samples // self.tile)
        self.columns: list[StoredColumn] = []
        block = table.first("first")
        for key, repeat, decimals, flags, is_coded, sources in head["columns"]:
            is_causal = len(sources) <= MAX_SOURCES and max(sources, default=-1) < len(self.columns)
            sound(is_causal, "a FORMAT key leans on one that doesn't come before it")
            spelling = Spelling(decimals, bool(flags & 1), bool(flags & 2))
            self.columns.append(StoredColumn(Name(key, repeat), spelling, bool(is_coded), sources, block))
            block += 1 + is_coded * (len(self.stripes) - 1) * self._tiles
        sound(0 <= table.first("first") <= block <= self.part.group(FIELDS).blocks, "a batch lacks some of its blocks")
        self.numbers = {column.name: number for number, column in enumerate(self.columns)}
        self._rows_with: dict[Name, Array] = {}
        self.codings: dict[Name, Hashable] = {}
        """What `chains.coding_of` has found."""
        named = {name for names in self.formats for name in names}
        sound(named <= {CALLS, *self.numbers}, "a FORMAT has a key that has no column")

    def has_key(self, name: Name) -> Array:
        """Whether the FORMAT of each row has a key."""
        if name not in self._rows_with:
            self._rows_with[name] = np.array([name in names for names in self.formats])[self.format_numbers]
        return self._rows_with[name]

    def with_sources(self, names: Sequence[Name]) -> list[int]:
        """The columns of some keys, and all that they lean on, rising."""
        needed = {self.numbers[name] for name in names}
        for number in reversed(range(max(needed, default=-1) + 1)):
            if number in needed:
                needed.update(source for source in self.columns[number].sources if source >= 0)
        return sorted(needed)

    def first_blocks(self, column: int) -> Ints:
        """For each stripe, the number of its first tile's block in `fields`."""
        return self.columns[column].directory + 1 + self._tiles * np.arange(len(self.stripes) - 1)

    def _block(self, number: int, codec: Codec) -> BlockTable:
        table = self.part.group(FIELDS).table(np.array([number]))
        if table.first("codec") != codec:
            raise UnsupportedArchiveError(
                f"{self.part.container.name} has FORMAT fields in codec {table.first('codec')}; upgrade condensin"
            )
        return table

    def directory(self, column: int) -> Directory:
        key = (FIELDS, "directory", self.rows.start, column)
        return self.part.cached(key, lambda: self._read_directory(self.columns[column]), 1 << 18)

    def _read_directory(self, column: StoredColumn) -> Directory:
        bundle = _read_bundle(self._block(column.directory, Codec.ZSTD))
        templates = Templates(bundle.bytes("templates"), column.name == CALLS, column.spelling.is_pieced)
        rows = np.empty((3, len(self.rows)), np.int32)
        rows[USUAL_TEMPLATE] = bundle.ints("usual", len(self.rows), range(len(templates)))
        shapes = range(2 * (MAX_PLACES + 1) if column.is_coded else 1)
        rows[WIDTH], rows[IS_MIXED] = np.divmod(bundle.ints("shapes", len(self.rows), shapes), 2)
        has_too_many = templates.holes[rows[USUAL_TEMPLATE]] >> rows[WIDTH]
        sound(not has_too_many[rows[IS_MIXED] == 0].any(), "a template has more holes than its row has numbers")
        return Directory(templates, rows)

    def model_number(self, column: int) -> int | None:
        """The shared block with the model of all of a column's blocks, if it has any."""
        own = self.columns[column]
        return self._block(own.directory + 1, Codec.LANES).first("model") if own.is_coded else None

    def model(self, column: int) -> LaneModel | None:
        if (number := self.model_number(column)) is None:
            return None
        return self.part.cached((LaneModel, number), lambda: LaneModel.unpack(self.part.shared(number)), MODEL_WEIGHT)


def batches_holding(part: Part, rows: Ints) -> Iterator[StoredBatch]:
    """Each batch that has any of some rising rows of a part."""
    sound(part.group(BATCHES).rows == part.rows, f"group {BATCHES} has the wrong number of rows")
    table = blocks_holding(part.group(BATCHES), rows)
    for place, number in enumerate(table["number"].tolist()):
        yield part.cached((BATCHES, "batch", number), partial(StoredBatch, table, place), 1 << 17)
