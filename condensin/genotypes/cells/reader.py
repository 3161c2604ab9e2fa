"""Opens the blocks that hold some keys of some rows and samples, for the kernels that take their values."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from condensin.codecs.blocks import Spans
from condensin.codecs.cells.lane_decoder import NO_CALLS, Decoder, RowCalls, new_decoder
from condensin.core.arrays import Ints, joined, offsets_of, padded, ranges, run_bounds
from condensin.core.shapes import sound
from condensin.format.reader import Part
from condensin.genotypes.cells.batches import StoredBatch, batches_holding
from condensin.genotypes.cells.chains import Chain, coding_of
from condensin.genotypes.cells.formats import Name
from condensin.genotypes.facts import FIELDS
from condensin.genotypes.states import StateCache, selected_rows
from condensin.index.selection import Selection

PIECE_CELLS = 1 << 21
"""About how many cells a thread decodes at a time, where stripes are smaller than that."""
JOINED_CELLS = 1 << 18
"""Batches are joined up to so many cells, since a wide cohort has many, and each takes a while to open."""
HELD_CALLS = 32_000_000


class Picks(NamedTuple):
    """What a kernel is to take from a decoder."""

    decoder: Decoder
    rows: Ints
    """Rising, as the chain counts them."""
    places: Ints
    """Where in the sheet each column of the result is."""
    columns: Ints
    """For each place in the sheet, its column of the result, or -1."""
    is_run: bool
    """Whether the places follow one another."""


class _Tiling:
    """The tiles that hold some distinct samples, side by side."""

    def __init__(self, count: int, tile: int, chosen: Ints | None) -> None:
        wanted = np.arange(count) if chosen is None else chosen
        self.tiles = np.arange(-(-count // tile)) if chosen is None else np.unique(chosen // tile)
        widths = np.minimum(tile, count - self.tiles * tile)
        self.widths: list[int] = widths.tolist()
        self.samples = ranges(self.tiles * tile, widths)
        self.places = self.samples.searchsorted(wanted)
        self.columns = np.full(len(self.tiles) * tile, -1)
        self.columns[self.places] = np.arange(len(wanted))
        self.is_run = bool((np.diff(self.places) == 1).all())


def _stripes_holding(stripes: Ints, rows: Ints) -> Ints:
    """The numbers of the stripes that hold some rising rows. `stripes` are their bounds."""
    firsts = rows.searchsorted(stripes)
    return (firsts[:-1] < firsts[1:]).nonzero()[0]


def _rows_up_to(stripes: Ints, rows: Ints) -> Ints:
    """The rows that are decoded on the way to some rising rows: they, and those before them in their stripes."""
    held = _stripes_holding(stripes, rows)
    lasts = rows[rows.searchsorted(stripes[held + 1]) - 1]
    return ranges(stripes[held], lasts + 1 - stripes[held])


def _decoded_rows(selection: Selection, part: Part, span: range) -> Ints:
    """The rows of a span that are decoded on the way to the selected ones."""
    last = next(batches_holding(part, np.array([span.stop - 1])))
    selected = selected_rows(selection, part, range(span.start, last.rows.stop))
    if not len(selected):
        return selected
    stripes = np.unique(joined([batch.stripes + batch.rows.start for batch in batches_holding(part, selected)]))
    rows = _rows_up_to(stripes, selected)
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

    def _joined(self, part: Part, rows: Ints, name: Name, may_join: bool) -> Iterator[list[StoredBatch]]:
        batches: list[StoredBatch] = []
        for batch in batches_holding(part, rows):
            if batches:
                cells = (batch.rows.stop - batches[0].rows.start) * len(self._tiling(batch.tile)[0].samples)
                is_near = may_join and batch.rows.start == batches[-1].rows.stop and cells <= JOINED_CELLS
                if not (is_near and coding_of(batch, name) == coding_of(batches[0], name)):
                    yield batches
                    batches = []
            batches.append(batch)
        yield batches

    def pieces(self, part: Part, rows: Ints, name: Name, may_join: bool) -> Iterator[tuple[list[StoredBatch], Ints]]:
        """Some rising rows of a part, cut between stripes into a thread's work on a key, with the batches of each."""
        for batches in self._joined(part, rows, name, may_join):
            first = batches[0]
            own = (
                rows[rows.searchsorted(first.rows.start) : rows.searchsorted(batches[-1].rows.stop)] - first.rows.start
            )
            width = len(self._tiling(first.tile)[0].samples)
            if len(batches) > 1 or len(own) == 1 or len(first.rows) * width <= PIECE_CELLS:
                yield batches, own
                continue
            stripes = _stripes_holding(first.stripes, own)
            before = offsets_of(np.diff(first.stripes)[stripes])[:-1]
            starts = first.stripes[stripes[run_bounds(before * width // PIECE_CELLS)[1:-1]]]
            yield from ((batches, piece) for piece in np.split(own, own.searchsorted(starts)))

    def open(self, chain: Chain, rows: Ints) -> Picks:
        """A decoder for some rising rows. It holds only the addresses of the chain's arrays, so keep the chain too."""
        tiling, states = self._tiling(chain.tile)
        stripes = _stripes_holding(chain.stripes, rows)
        blocks = chain.blocks(stripes, tiling.tiles)
        spans = Spans(padded(0), blocks, blocks)
        if len(blocks):
            order = np.argsort(blocks)
            sound((np.diff(blocks[order]) > 0).all(), "batches claim the same blocks")
            data, starts, ends = chain.part.read(chain.part.group(FIELDS).table(blocks[order]))[0]
            spans = Spans(data, np.empty_like(starts), np.empty_like(ends))
            spans.starts[order] = starts
            spans.ends[order] = ends
        calls = NO_CALLS
        if chain.needs_calls:
            found = states.states(chain.part, _rows_up_to(chain.stripes, rows) + chain.first_row)
            calls = RowCalls(found.styles, found.matrix)
        bounds = chain.stripes[stripes[:, None] + np.arange(2)]
        decoder = new_decoder(chain.plan, tiling.widths, chain.rows, bounds, spans, calls)
        return Picks(decoder, rows, tiling.places, tiling.columns, tiling.is_run)
