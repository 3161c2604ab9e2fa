"""Opens the blocks that hold some keys of some rows and samples, for the kernels that take their values."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from condensin.codecs.blocks import Spans
from condensin.codecs.cells.lane_decoder import NO_CALLS, Decoder, RowCalls, new_decoder
from condensin.codecs.cells.lane_model import CALL
from condensin.codecs.cells.lanes import WIDTH
from condensin.codecs.cells.sheet import Key, SheetPlan
from condensin.core.arrays import Ints, joined, padded, ranges, run_bounds
from condensin.format.reader import Part
from condensin.genotypes.cells.batches import StoredBatch, batches_holding
from condensin.genotypes.facts import FIELDS
from condensin.genotypes.states import StateCache, selected_rows
from condensin.index.selection import Selection

PIECE_CELLS = 1 << 21
"""About how many cells a thread decodes at a time, where stripes are smaller than that."""
HELD_CALLS = 32_000_000


class Picks(NamedTuple):
    """What a kernel is to take from a decoder."""

    decoder: Decoder
    rows: Ints
    """Rising, as the batch counts them."""
    places: Ints
    """Where in the sheet each column of the result is."""
    columns: Ints
    """For each place in the sheet, its column of the result, or -1."""
    is_run: bool
    """Whether the places follow one another."""


class Opened(NamedTuple):
    picks: Picks
    keys: list[int]
    """The batch's column for each key of the sheet."""
    plan: SheetPlan
    """The sheet holds only the addresses of this one's arrays, so it must be kept while the decoder is used."""


class _Tiling:
    """The tiles that hold some distinct samples, side by side."""

    def __init__(self, count: int, tile: int, chosen: Ints | None) -> None:
        wanted = np.arange(count) if chosen is None else chosen
        self.tiles = np.arange(-(-count // tile)) if chosen is None else np.unique(chosen // tile)
        self.widths = np.minimum(tile, count - self.tiles * tile)
        self.samples = ranges(self.tiles * tile, self.widths)
        self.places = self.samples.searchsorted(wanted)
        self.columns = np.full(len(self.tiles) * tile, -1)
        self.columns[self.places] = np.arange(len(wanted))
        self.is_run = bool((np.diff(self.places) == 1).all())


def _decoded_rows(selection: Selection, part: Part, span: range) -> Ints:
    """The rows of a span that are decoded on the way to the selected ones."""
    last, _ = next(batches_holding(part, np.array([span.stop - 1])))
    selected = selected_rows(selection, part, range(span.start, last.rows.stop))
    batches = batches_holding(part, selected) if len(selected) else ()
    rows = joined([batch.rows_up_to(own) + batch.rows.start for batch, own in batches])
    return rows[(rows >= span.start) & (rows < span.stop)]


class CellReader:
    """Decodes the FORMAT fields of a selection. Some are predicted from the calls of their tiles, so it keeps those."""

    def __init__(self, selection: Selection, count: int, chosen: Ints | None, states: StateCache | None = None) -> None:
        """`chosen` are distinct, and among `count` samples. `states`, if given, must have every row and sample."""
        self._selection = selection
        self._count = count
        self._chosen = chosen
        self.width = count if chosen is None else len(chosen)
        self._given_states = states
        self._tilings: dict[int, tuple[_Tiling, StateCache]] = {}

    def _tiling(self, tile: int) -> tuple[_Tiling, StateCache]:
        if tile not in self._tilings:
            tiling = _Tiling(self._count, tile, self._chosen)
            samples = None if len(tiling.samples) == self._count else tiling.samples
            wanted = partial(_decoded_rows, self._selection)
            states = self._given_states or StateCache(samples, len(tiling.samples), wanted, HELD_CALLS)
            self._tilings.setdefault(tile, (tiling, states))
        return self._tilings[tile]

    def pieces(self, part: Part, rows: Ints) -> Iterator[tuple[StoredBatch, Ints]]:
        """Some rising rows of a part, cut between stripes into a thread's work."""
        for batch, own in batches_holding(part, rows):
            width = len(self._tiling(batch.tile)[0].samples)
            stripes = batch.stripes_holding(own)
            before = np.cumsum(np.diff(batch.stripes)[stripes]) - np.diff(batch.stripes)[stripes]
            firsts = stripes[run_bounds(before * width // PIECE_CELLS)[1:-1]]
            for piece in np.split(own, own.searchsorted(batch.stripes[firsts])):
                yield batch, piece

    def open(self, batch: StoredBatch, rows: Ints, columns: list[int]) -> Opened:
        """A decoder for some columns of some rising rows of a batch. It reads their sources, and nothing else."""
        tiling, states = self._tiling(batch.tile)
        needed = batch.with_sources(columns)
        stripes = batch.stripes_holding(rows)
        keys = []
        known = np.empty((len(needed), 3, len(batch.rows)), np.int32)
        blocks = []
        for number, column in enumerate(needed):
            templates, known[number] = batch.directory(column)
            model = batch.model(column)
            sources = [needed.index(source) if source >= 0 else -1 for source in batch.columns[column].sources]
            keys.append(Key(model, int(known[number, WIDTH].max()), templates.holes, sources))
            if model:
                blocks.append(batch.blocks(column, stripes, tiling.tiles))
        spans = Spans(padded(0), np.zeros(0, np.int64), np.zeros(0, np.int64))
        if blocks:
            spans = batch.part.read(batch.part.group(FIELDS).table(np.concatenate(blocks)))[0]
        calls = NO_CALLS
        if any(key.model and CALL in key.model.features for key in keys):
            found = states.states(batch.part, batch.rows_up_to(rows) + batch.rows.start)
            calls = RowCalls(found.styles, found.matrix)
        plan = SheetPlan(keys, is_encoding=False)
        bounds = np.stack([batch.stripes[stripes], batch.stripes[stripes + 1]], axis=1)
        decoder = new_decoder(plan, tiling.widths.tolist(), known, bounds, spans, calls)
        return Opened(Picks(decoder, rows, tiling.places, tiling.columns, tiling.is_run), needed, plan)
