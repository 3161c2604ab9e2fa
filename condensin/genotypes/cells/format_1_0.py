"""Decodes the FORMAT fields of format 1.0, which has a group for each tile of calls, with all keys in each block.

A row has its FORMAT column and then, unless that is GT alone, a cell for each sample: what is left of the sample's
column once the call is taken from its start. Besides each other, the values can be predicted from the sum of the
key before (DP from AD), and from the depth that the sample's last row and this row's other samples lead one to expect.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from condensin.codecs.bundle import Bundle
from condensin.codecs.calls.calls import TILE_SAMPLES
from condensin.codecs.entropy.stream_decoder import open_block
from condensin.codecs.fields.fields import (
    GIVEN,
    NUMBER,
    TEXT,
    Field,
    FieldCoder,
    get_number,
    get_text,
    remember,
    start_block,
    start_row,
)
from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import divide, fill
from condensin.core.arrays import (
    MAX_DECODED,
    PAD,
    Array,
    Bytes,
    Ints,
    claimed,
    joined,
    offsets_of,
    padded,
    padded_copy,
    run_bounds,
    with_room,
)
from condensin.core.guards import need_room
from condensin.core.interning import word_number
from condensin.core.ragged import to_bytes
from condensin.core.shapes import sound
from condensin.core.text import COLON, append_byte, find_byte, nth_piece
from condensin.format.reader import BlockTable, Part
from condensin.genotypes import values
from condensin.genotypes.decoder import Schema, keyed_schema, runs_for
from condensin.genotypes.states import StateCache, tiles_of
from condensin.genotypes.tile_reading import Columns
from condensin.genotypes.values import FieldSource, Registry, get_values
from condensin.index.selection import blocks_holding
from condensin.interchange.vcf.vcf_parse import key_place
from condensin.interchange.vcf.vcf_print import CellText
from condensin.kind.fields import open_fields
from condensin.kind.sections import load_shared

FIXED_FIELDS = (
    *(Field(name, GIVEN) for name in ("", "state", "sum", "expected depth")),
    Field("FORMAT text", TEXT),
    Field("FORMAT cells", NUMBER),
    Field("FORMAT template", TEXT),
)
_, STATE, SUM, EXPECTED, KEYS, HAS_CELLS, TEMPLATE = range(len(FIXED_FIELDS))
RUN_CELLS = 1 << 18
"""About how many cells a thread decodes at a time, where blocks are smaller than that."""
MAX_PLACES = 256
"""Later keys of one FORMAT use the spare fields."""


def cell_fields(described: dict[str, Any]) -> list[Field]:
    return [*FIXED_FIELDS, *values.value_fields("FORMAT", described)]


@helper
def _number_keys(registry: Registry, text: Bytes, at: int, end: int, keys: Ints) -> None:
    fill(keys, 0, len(keys), 255)
    for place in range(MAX_PLACES):
        if at > end:
            break
        stop = find_byte(text, at, end, COLON)
        keys[place] = word_number(registry.keys, text, at, stop - at, False)
        at = stop + 1


@inline
def _expected_depth(depths: Ints, sample: int) -> int:
    """`depths` has each sample's running depth in eighths, and then the sums of this row's new and old ones so far."""
    return min(
        divide((depths[sample] + 4) * (depths[len(depths) - 2] + 160), 8 * (depths[len(depths) - 1] + 160)), 1 << 20
    )


@inline
def _learn_depth(depths: Ints, sample: int, depth: int) -> None:
    depth = 8 * min(depth, 1 << 16)
    depths[len(depths) - 2] += depth
    depths[len(depths) - 1] += depths[sample]
    depths[sample] += (depth - depths[sample]) >> 1


@helper
def _get_cell(source: FieldSource, keys: Ints, state: int, out: Bytes, start: int) -> tuple[int, int]:
    """Decode a template to `start`, and the cell after it. Returns the cell's end and its depth."""
    end = get_text(source.reader, source.state, source.fields, TEMPLATE, out, start)
    at = end
    place = 0
    depth = 0
    while start <= end:
        stop = find_byte(out, start, end, COLON)
        at, total = get_values(source, keys[min(place, MAX_PLACES)], state, out, start, stop, at)
        if total:
            remember(source.fields[SUM], total)
        need_room(at < len(out) - PAD)
        if stop < end:
            at = append_byte(out, at, COLON)
        start = stop + 1
        place += 1
        depth = depth if depth else total
    return at, depth


@kernel
def _get_cells(source: FieldSource, bounds: Ints, states: Array, keys: Ints, depths: Ints, found: CellText) -> None:
    """Decode as many rows as `states` has. It has a column for each sample of the tile, or none if no row has cells."""
    reader, coder, fields, registry = source
    out = found.text
    at = 0
    for block in range(len(bounds) - 1):
        open_block(reader, block)
        start_block(coder, fields)
        fill(depths, 0, len(depths), 0)
        for row in range(bounds[block], min(len(states), bounds[block + 1])):
            start_row(coder, 0)
            found.formats[row, 0] = at
            at = get_text(reader, coder, fields, KEYS, out, at)
            found.formats[row, 1] = at
            if not get_number(reader, fields, HAS_CELLS):
                continue
            _number_keys(registry, out, found.formats[row, 0], at, keys)
            fill(depths, len(depths) - 2, 2, 0)
            for sample in range(states.shape[1]):
                state = states[row, sample] & 3
                remember(fields[STATE], state)
                remember(fields[EXPECTED], _expected_depth(depths, sample))
                start = at
                at, depth = _get_cell(source, keys, state, out, at)
                found.cells[row, sample, 0] = start + fields[TEMPLATE].size
                found.cells[row, sample, 1] = at
                _learn_depth(depths, sample, depth)


def _cell_schema(bundle: Bundle) -> Schema:
    return keyed_schema(bundle, FIXED_FIELDS, cell_fields)


def _tile_cells(
    table: BlockTable, stop: int, tile: Columns, whole_states: Callable[[Part, Ints, Columns], Array]
) -> CellText:
    schema = load_shared(table, "schema", _cell_schema)
    bounds = offsets_of(table["rows"])
    reader = open_fields(table, schema.fields)
    states = np.zeros((stop, 0), np.uint8)
    if table["cells"].any():
        rows = np.arange(stop) + np.repeat(table["row"] - bounds[:-1], table["rows"])[:stop]
        states = whole_states(table.group.part, rows, tile)

    def attempt(size: int) -> CellText:
        found = CellText(padded(size), np.zeros((stop, 2), np.int64), np.zeros((*states.shape, 2), np.int32))
        work = (np.empty(MAX_PLACES + 1, np.int64), np.empty(states.shape[1] + 2, np.int64))
        coder = FieldCoder(schema.fields)
        _get_cells(FieldSource(reader.record, coder.state, coder.fields, schema.registry), bounds, states, *work, found)
        return found._replace(text=found.text[: max(found.formats.max(), found.cells.max(initial=0))])

    return with_room(32 * stop + 24 * states.size + 16 * int(table["size"].sum()), attempt, MAX_DECODED)


def old_pieces(part: Part, rows: Ints, width: int) -> Iterator[Ints]:
    """Some rising rows of a part, cut between blocks into a thread's work."""
    if not width or not len(rows):
        return
    sound(part.group("cells0").rows == part.rows, "group cells0 has the wrong number of rows")
    blocks = blocks_holding(part.group("cells0"), rows)
    budget = max(1, min(1 << 15, RUN_CELLS // min(width, TILE_SAMPLES)))
    firsts = blocks["row"][run_bounds(offsets_of(blocks["rows"])[:-1] // budget)[1:-1]]
    yield from np.split(rows, rows.searchsorted(firsts))


class OldCellReader:
    """Decodes FORMAT fields. They are predicted from the calls of their whole tile, so it keeps those too."""

    def __init__(self, count: int, chosen: Ints | None) -> None:
        """`chosen` are distinct, and among `count` samples."""
        self._count = count
        self._chosen = chosen
        self.width = count if chosen is None else len(chosen)
        self._tiles: dict[int, list[Columns]] = {}
        self._caches: dict[range, StateCache] = {}

    def _whole_states(self, part: Part, rows: Ints, tile: Columns) -> Array:
        if tile.samples not in self._caches:
            samples = np.arange(tile.samples.start, tile.samples.stop)
            is_everyone = len(samples) == self._count
            cache = StateCache(None if is_everyone else samples, len(samples), lambda _, span: np.array(span))
            self._caches.setdefault(tile.samples, cache)
        return self._caches[tile.samples].states(part, rows).matrix

    def cells(self, part: Part, rows: Ints) -> CellText:
        if part.number not in self._tiles:
            self._tiles[part.number] = tiles_of(part, self._chosen)
        formats = np.zeros((len(rows), 2), np.int64)
        texts = []
        at = 0
        spans = np.zeros((len(rows), 0, 2), np.int32)
        for tile in self._tiles[part.number]:
            for table, picked, first in runs_for(part, f"cells{tile.tile}", rows, ("model", "schema")):
                found = _tile_cells(table, int(picked[-1]) + 1, tile, self._whole_states)
                mine = slice(first, first + len(picked))
                formats[mine] = found.formats[picked] + at
                if found.cells.size:
                    spans = spans if spans.size else np.zeros((len(rows), self.width, 2), np.int32)
                    if tile.slots is None:
                        spans[mine, tile.samples.start : tile.samples.stop] = found.cells[picked] + at
                    else:
                        spans[mine, tile.slots[tile.wanted]] = found.cells[:, tile.wanted][picked] + at
                texts.append(found.text)
                at += len(found.text)
                claimed(at)
        return CellText(padded_copy(joined(texts, np.uint8)), formats, spans)

    def key_text(self, part: Part, rows: Ints, key: str) -> tuple[Bytes, Ints, Array]:
        """A key's values, their (2, cells) spans row by row, and whether each row has the key."""
        cells = self.cells(part, rows)
        spans = np.full((2, len(rows) * self.width), -1, np.int64)
        has_key = np.empty(len(rows), bool)
        _find_key(cells, padded_copy(to_bytes(key)), len(to_bytes(key)), spans, has_key)
        return cells.text, spans, has_key


@kernel
def _find_key(found: CellText, key: Bytes, size: int, spans: Ints, has_key: Array) -> None:
    """Leave the bounds of a key's value in each cell in `spans`, unless it has none."""
    text, formats, cells = found
    for row in range(len(formats)):
        place = key_place(text, formats[row, 0], formats[row, 1], key, 0, size)
        has_key[row] = place >= 0
        for sample in range(cells.shape[1] if place >= 0 else 0):
            start, end = nth_piece(text, cells[row, sample, 0], cells[row, sample, 1], COLON, place)
            if start < end:
                spans[0, row * cells.shape[1] + sample] = start
                spans[1, row * cells.shape[1] + sample] = end
