"""Decodes the groups of a genotype archive, for some rows of one part."""

import contextlib
import threading
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from condensin.codecs.bundle import Bundle
from condensin.codecs.calls.calls import EXCEPTION, STATES
from condensin.codecs.fields.fields import Field, FieldCoder, FieldSet
from condensin.core.arrays import (
    MAX_DECODED,
    Array,
    Bytes,
    Ints,
    claimed,
    joined,
    offsets_of,
    padded,
    padded_copy,
    with_room,
)
from condensin.core.errors import ArchiveError, DamagedArchiveError
from condensin.core.ragged import Ragged
from condensin.format.reader import BlockTable, Part
from condensin.genotypes import calls, cells, values, variants
from condensin.genotypes.calls import Columns
from condensin.genotypes.cells import Cells
from condensin.genotypes.encoder import VARIANTS
from condensin.genotypes.facts import VariantFacts
from condensin.index.selection import Run, blocks_holding, cut_runs, places_in
from condensin.interchange.vcf.vcf_parse import Lines, no_lines
from condensin.interchange.vcf.vcf_sites import PLACE
from condensin.kind.fields import open_fields
from condensin.kind.sections import load_shared

HELD_CALLS = 100_000_000
"""The most calls of a block that are decoded at once. Each piece decodes the rows before it again, but keeps none."""


class Schema(NamedTuple):
    fields: FieldSet
    registry: values.Registry


def _place_schema(bundle: Bundle) -> FieldSet:
    return FieldSet.load(variants.PLACE_FIELDS, bundle, "fields")


def _keyed_schema(bundle: Bundle, fixed: Sequence[Field], listing: Callable[[Any], list[Field]]) -> Schema:
    registry = values.restore(bundle, len(fixed))
    return Schema(FieldSet.load(listing(bundle.head), bundle, "fields"), registry)


def _variant_schema(bundle: Bundle) -> Schema:
    return _keyed_schema(bundle, variants.FIXED_FIELDS, variants.variant_fields)


def _cell_schema(bundle: Bundle) -> Schema:
    return _keyed_schema(bundle, cells.FIXED_FIELDS, cells.cell_fields)


def contig_names(part: Part) -> Ragged:
    return part.cached("contigs", lambda: Ragged.from_strings(part.facts(VariantFacts).contigs))


def decode_places(run: Run) -> tuple[Array, Ints]:
    """The places of a run's rows, and those of them that it selects."""
    fields = load_shared(run.table, "schema", _place_schema)
    bounds = offsets_of(run.table["rows"])
    reader = open_fields(run.table, fields)
    coder = FieldCoder(fields)
    places = claimed(bounds[-1], PLACE)[: bounds[-1]]
    variants.get_places(
        reader.record, coder.state, coder.fields, bounds, len(run.part.facts(VariantFacts).contigs), places
    )
    picked = run.candidates().copy()
    return places, picked if run.keys is None else picked[: variants.pick_places(places, picked, run.keys)]


def decode_lines(run: Run, places: Array, picked: Ints) -> Lines:
    """The first eight columns and the tails of the picked rows."""
    if not len(picked):
        return no_lines()
    table = run.part.group(VARIANTS).table(run.table["number"])
    if (table["rows"] != run.table["rows"]).any():
        raise DamagedArchiveError("the blocks of variants don't line up with those of places")
    schema = load_shared(table, "schema", _variant_schema)
    names = contig_names(run.part)
    reader = open_fields(table, schema.fields)
    stop = int(picked[-1]) + 1
    contigs = (padded_copy(names.values), names.offsets)

    def attempt(size: int) -> Lines:
        lines = Lines(padded(size), np.zeros((stop, 8), np.int64))
        coder = FieldCoder(schema.fields)
        variants.get_variants(
            reader.record,
            coder.state,
            coder.fields,
            schema.registry,
            offsets_of(table["rows"]),
            stop,
            places,
            contigs,
            lines,
        )
        return lines._replace(spans=lines.spans[picked])

    return with_room(256 * stop + 32 * int(table["size"].sum()), attempt, MAX_DECODED)


def runs_for(part: Part, group: str, rows: Ints, same: Sequence[str]) -> Iterator[tuple[BlockTable, Ints, int]]:
    """For some rising rows of a part: each run of blocks, its rows among them, and how many came before."""
    if part.group(group).rows != part.rows:
        raise DamagedArchiveError(f"group {group} has the wrong number of rows")
    for table in cut_runs(blocks_holding(part.group(group), rows), same, 1 << 40):
        first, last = rows.searchsorted([table.first("row"), table["row"][-1] + table["rows"][-1]]).tolist()
        yield table, places_in(table, rows[first:last]), first


class States(NamedTuple):
    """Calls on their way out."""

    styles: Bytes
    matrix: Array
    """(rows, columns) of states, in a padded buffer."""
    exceptions: Array
    """In order of row and column."""
    alleles: Array

    def take(self, rows: Ints) -> "States":
        """Some rising rows."""
        if rows[-1] - rows[0] + 1 == len(rows):
            matrix = self.matrix[rows[0] : rows[-1] + 1]
        else:
            matrix = np.take(self.matrix, rows, axis=0, out=new_matrix(len(rows), self.matrix.shape[1]))
        exceptions = self.exceptions[np.isin(self.exceptions["row"], rows)]
        exceptions["row"] = rows.searchsorted(exceptions["row"])
        return States(self.styles[rows], matrix, exceptions, self.alleles)


def new_matrix(rows: int, columns: int) -> Array:
    return claimed(rows * columns)[: rows * columns].reshape(rows, columns)


def _join_states(styles: Bytes, matrix: Array, pieces: list[tuple[int, Any]]) -> States:
    """`pieces` have exceptions and alleles, with the row at which theirs start."""
    exceptions = joined([piece.exceptions for _, piece in pieces], EXCEPTION).copy()
    counts = [len(piece.exceptions) for _, piece in pieces]
    exceptions["row"] += np.repeat([first for first, _ in pieces], counts).astype(np.int32)
    exceptions["first"] += np.repeat(offsets_of([len(piece.alleles) for _, piece in pieces])[:-1], counts)
    order = np.lexsort((exceptions["sample"], exceptions["row"]))
    return States(styles, matrix, exceptions[order], joined([piece.alleles for _, piece in pieces], np.int32))


def decode_states(part: Part, rows: Ints, tiles: Sequence[Columns], width: int) -> States:
    """The states of some rising rows of a part, in `width` columns."""
    matrix = new_matrix(len(rows), width)
    styles = np.zeros(len(rows), np.uint8)
    pieces = []
    for tile in tiles:
        for table, picked, first in runs_for(part, f"calls{tile.tile}", rows, calls.SAME):
            pieces.append((first, calls.decode_tile(table, picked, tile, STATES, matrix[first:])))
            styles[first : first + len(picked)] = pieces[-1][1].styles
    return _join_states(styles, matrix, pieces)


class StateCache:
    """Blocks of states, or long pieces of them, for a scan whose runs are much shorter. Each is decoded once."""

    def __init__(self, tiles: Sequence[Columns], width: int, wanted: Callable[[Part, range], Ints]) -> None:
        """`wanted` gives the rows of a range that the scan may ask for."""
        self._tiles = tiles
        self._width = width
        self._wanted = wanted
        self._lock = threading.Lock()
        self._most_held = max(3, min(32, 3 * HELD_CALLS // (max(1, width) << 15)))
        self._blocks: dict[tuple[int, int], tuple[threading.Lock, list[tuple[Ints, States]]]] = {}

    def _spans(self, part: Part, rows: Ints) -> Iterator[tuple[range, int, int]]:
        """Each piece that has any of some rising rows, and where those start and end among them."""
        table = blocks_holding(part.group(f"calls{self._tiles[0].tile}"), rows)
        for block, count in zip(table["row"].tolist(), table["rows"].tolist(), strict=True):
            step = -(-count // -(-count * self._width // HELD_CALLS))
            for start in range(block, block + count, step):
                span = range(start, min(start + step, block + count))
                first, last = rows.searchsorted([span.start, span.stop]).tolist()
                if first < last:
                    yield span, first, last

    def _block(self, part: Part, span: range, meanwhile: Callable[[], None] | None) -> list[tuple[Ints, States]]:
        """The piece's rows and states. If another thread is at them, do `meanwhile` and wait, or else give up."""
        with self._lock:
            lock, held = self._blocks.setdefault((part.number, span.start), (threading.Lock(), []))
            while len(self._blocks) > self._most_held:
                del self._blocks[min(self._blocks)]
        if held:
            return held
        if lock.locked():
            if meanwhile is None:
                return []
            meanwhile()
        with lock:
            if not held:
                rows = self._wanted(part, span)
                held.append((rows, decode_states(part, rows, self._tiles, self._width)))
        return held

    def _read_ahead(self, part: Part, row: int) -> None:
        # Damage is reported when its rows are asked for.
        with contextlib.suppress(ArchiveError), part.container.naming_damage:
            for span, _, _ in self._spans(part, np.array([row])) if row < part.rows else ():
                self._block(part, span, None)

    def states(self, part: Part, rows: Ints) -> States:
        pieces = []
        for span, first, last in self._spans(part, rows):
            held, states = self._block(part, span, partial(self._read_ahead, part, span.stop))[0]
            pieces.append((first, states.take(held.searchsorted(rows[first:last]))))
        if len(pieces) == 1:
            return pieces[0][1]
        matrix = np.concatenate([piece.matrix for _, piece in pieces], out=new_matrix(len(rows), self._width))
        return _join_states(np.concatenate([piece.styles for _, piece in pieces]), matrix, pieces)


def _tile_cells(
    table: BlockTable, stop: int, tile: Columns, whole_states: Callable[[Part, Ints, Columns], Array]
) -> Cells:
    schema = load_shared(table, "schema", _cell_schema)
    bounds = offsets_of(table["rows"])
    reader = open_fields(table, schema.fields)
    states = np.zeros((stop, 0), np.uint8)
    if table["cells"].any():
        rows = np.arange(stop) + np.repeat(table["row"] - bounds[:-1], table["rows"])[:stop]
        states = whole_states(table.group.part, rows, tile)

    def attempt(size: int) -> Cells:
        found = Cells(padded(size), np.zeros((stop, 2), np.int64), np.zeros((*states.shape, 2), np.int32))
        work = (np.empty(cells.MAX_PLACES + 1, np.int64), np.empty(states.shape[1] + 2, np.int64))
        coder = FieldCoder(schema.fields)
        cells.get_cells(reader.record, coder.state, coder.fields, schema.registry, bounds, states, *work, found)
        return found._replace(text=found.text[: max(found.formats.max(), found.cells.max(initial=0))])

    return with_room(32 * stop + 24 * states.size + 16 * int(table["size"].sum()), attempt, MAX_DECODED)


class CellReader:
    """Decodes FORMAT fields. They are predicted from the calls of their whole tile, so it keeps those too."""

    def __init__(self) -> None:
        self._caches: dict[int, StateCache] = {}

    def _whole_states(self, part: Part, rows: Ints, tile: Columns) -> Array:
        whole = [Columns(tile.tile, range(len(tile.samples)), None, tile.wanted[:0])]
        cache = StateCache(whole, len(tile.samples), lambda _, span: np.arange(span.start, span.stop))
        return self._caches.setdefault(tile.tile, cache).states(part, rows).matrix

    def cells(self, part: Part, rows: Ints, tiles: Sequence[Columns], width: int) -> Cells:
        formats = np.zeros((len(rows), 2), np.int64)
        texts = []
        at = 0
        spans = np.zeros((len(rows), 0, 2), np.int32)
        for tile in tiles:
            for table, picked, first in runs_for(part, f"cells{tile.tile}", rows, ("model", "schema")):
                found = _tile_cells(table, int(picked[-1]) + 1, tile, self._whole_states)
                mine = slice(first, first + len(picked))
                formats[mine] = found.formats[picked] + at
                if found.cells.size:
                    spans = spans if spans.size else np.zeros((len(rows), width, 2), np.int32)
                    if tile.slots is None:
                        spans[mine, tile.samples.start : tile.samples.stop] = found.cells[picked] + at
                    else:
                        spans[mine, tile.slots[tile.wanted]] = found.cells[:, tile.wanted][picked] + at
                texts.append(found.text)
                at += len(found.text)
                claimed(at)
        return Cells(padded_copy(joined(texts, np.uint8)), formats, spans)
