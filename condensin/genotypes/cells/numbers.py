"""Takes a key's numbers from a decoder's sheet straight into arrays."""

from typing import Any, NamedTuple

import numpy as np

from condensin.codecs.cells.lane_decoder import FIRST_TEMPLATE, advance
from condensin.codecs.cells.lanes import IS_MIXED, USUAL_TEMPLATE
from condensin.codecs.cells.sheet import line_of, load
from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import trailing_zeros
from condensin.compiling.vectors import LANES, lane_mask, select
from condensin.core.arrays import MAX_DECODED, PAD, Array, Ints, padded, with_room
from condensin.core.guards import need_room
from condensin.core.ragged import Ragged
from condensin.genotypes.cells.batches import StoredBatch
from condensin.genotypes.cells.chains import Chain, chain_for
from condensin.genotypes.cells.formats import Name
from condensin.genotypes.cells.reader import CellReader, Picks
from condensin.genotypes.cells.templates import MAX_PLACES, Templates
from condensin.genotypes.padding import ABSENT, PRESENT, Filled, missing_value, pad_lists


class _Column(NamedTuple):
    key: int
    """Its number in the sheet."""
    slot: int
    """That of its templates. Those of its numbers follow."""
    holes: Array
    scale: float
    """What its numbers are divided by."""


class _Lists(NamedTuple):
    values: Array
    is_masked: Array
    offsets: Ints


@inline
def _has_hole(holes: int, place: int) -> bool:
    return place < MAX_PLACES and holes >> place & 1 != 0


@helper
def _put_line(picks: Picks, values: Array, scale: float, size: int, out: Array) -> None:
    """Give every `size`-th element of `out` its sample's number. The first two loops are there to be vectorized."""
    count = len(picks.places)
    run = values[picks.places[0] :]
    if picks.is_run and size == 1 and scale == 1:
        for column in range(count):
            out[column] = run[column]
    elif picks.is_run and size == 1:
        for column in range(count):
            out[column] = run[column] / scale
    elif scale == 1:
        for column in range(count):
            out[column * size] = values[picks.places[column]]
    else:
        for column in range(count):
            out[column * size] = values[picks.places[column]] / scale


@helper
def _put_row(picks: Picks, column: _Column, row: int, items: Array, has_numbers: bool, out: Array) -> None:
    """Fill a row as its usual template has it, and then mend the cells that have another."""
    sheet = picks.decoder.sheet
    size = items.shape[1]
    usual = picks.decoder.rows[column.key, USUAL_TEMPLATE, row]
    is_mixed = picks.decoder.rows[column.key, IS_MIXED, row]
    before = picks.decoder.rows[column.key, FIRST_TEMPLATE, row]
    for place in range(size):
        item = items[before + usual, place]
        if has_numbers and _has_hole(column.holes[before + usual], place) and place + 1 < sheet.keys[column.key].planes:
            _put_line(picks, line_of(sheet, column.slot + 1 + place), column.scale, size, out[place:])
        elif size == 1:
            for at in range(len(out)):
                out[at] = item
        else:
            for at in range(len(picks.places)):
                out[at * size + place] = item
    for first in range(0, picks.decoder.width if is_mixed else 0, LANES):
        others = lane_mask(select(load(sheet, column.slot, first) ^ usual, -1, 0))
        while others:
            at = first + trailing_zeros(others)
            others &= others - 1
            template = before + sheet.cells[column.slot * sheet.pitch + at]
            for place in range(size if picks.columns[at] >= 0 else 0):
                if has_numbers and _has_hole(column.holes[template], place):
                    number = sheet.cells[(column.slot + 1 + place) * sheet.pitch + at]
                    out[picks.columns[at] * size + place] = number / column.scale
                else:
                    out[picks.columns[at] * size + place] = items[template, place]


@kernel
def _fill(picks: Picks, column: _Column, items: Filled, out: Filled) -> None:
    """`items` has a row for each template, and `out` for each row, whose marks may be empty."""
    for number, row in enumerate(picks.rows):
        advance(picks.decoder, row)
        _put_row(picks, column, row, items.values, True, out.values[number])
        if len(out.marks):
            _put_row(picks, column, row, items.marks, False, out.marks[number])


@kernel
def _list(picks: Picks, column: _Column, items: _Lists, out: _Lists) -> None:
    """`items` has a list for each template, and `out` gets one for each cell."""
    sheet = picks.decoder.sheet
    cell = 0
    to = 0
    for row in picks.rows:
        advance(picks.decoder, row)
        before = picks.decoder.rows[column.key, FIRST_TEMPLATE, row]
        for at in picks.places:
            template = before + sheet.cells[column.slot * sheet.pitch + at]
            first = items.offsets[template]
            count = items.offsets[template + 1] - first
            need_room(to + count <= len(out.values) - PAD)
            for place in range(count):
                if _has_hole(column.holes[template], place):
                    out.values[to] = sheet.cells[(column.slot + 1 + place) * sheet.pitch + at] / column.scale
                    out.is_masked[to] = False
                else:
                    out.values[to] = items.values[first + place]
                    out.is_masked[to] = items.is_masked[first + place]
                to += 1
            cell += 1
            out.offsets[cell] = to


def _last_column(chain: Chain) -> _Column:
    """A chain of one key has that key after its sources."""
    key = len(chain.columns) - 1
    scale = 10.0 ** chain.columns[key].spelling.decimals
    return _Column(key, chain.plan.value_slot(key, 0), chain.templates[key].item_holes, scale)


def _padded_items(templates: Templates, size: int, dtype: np.dtype[Any]) -> Filled:
    items = pad_lists(templates.numbers, size, dtype)
    places = np.arange(min(MAX_PLACES, size))
    items.marks[:, : len(places)][templates.item_holes[:, None] >> places & 1 != 0] = PRESENT
    return items


def fill_numbers(reader: CellReader, batches: list[StoredBatch], rows: Ints, name: Name, out: Filled) -> None:
    """`out` is (rows, samples, size) and contiguous. Its marks may be empty."""
    has_key = np.concatenate([batch.has_key(name) for batch in batches])[rows]
    if has_key.any():
        chain = chain_for(batches, name)
        items = _padded_items(chain.templates[-1], out.values.shape[2], out.values.dtype)
        width = out.values[0].size
        flat = Filled(out.values.reshape(-1, width), out.marks.reshape(-1, width))
        _fill(reader.open(chain, rows), _last_column(chain), items, flat)
    if not has_key.all():
        out.values[~has_key] = missing_value(out.values.dtype)
        if len(out.marks):
            out.marks[~has_key] = ABSENT


def list_numbers(reader: CellReader, chain: Chain, rows: Ints, is_integer: bool) -> Ragged:
    """A list for each cell, row by row, of the chain's one key."""
    numbers = chain.templates[-1].numbers
    listed = numbers.masked(is_integer)
    items = _Lists(np.ma.getdata(listed), np.ma.getmaskarray(listed), numbers.offsets)
    cells = len(rows) * reader.width

    def attempt(room: int) -> Ragged:
        out = _Lists(padded(room, listed.dtype), padded(room, bool), np.zeros(cells + 1, np.int64))
        _list(reader.open(chain, rows), _last_column(chain), items, out)
        values = np.ma.array(out.values[: out.offsets[-1]], mask=out.is_masked[: out.offsets[-1]])
        return Ragged(values, out.offsets, np.diff(out.offsets) == 0)

    return with_room(4 * cells, attempt, MAX_DECODED)
