"""The groups of FORMAT fields, one for each tile of samples.

A row has its FORMAT column and then, unless that is GT alone, a cell for each sample: what is left of the sample's
column once the call is taken from its start. Besides each other, the values can be predicted from the sum of the
key before (DP from AD), and from the depth that the sample's last row and this row's other samples lead one to expect.
"""

from typing import Any, NamedTuple

import numpy as np

from condensin.codecs.calls.calls import NO_CALLS, state_at
from condensin.codecs.entropy.stream_decoder import open_block
from condensin.codecs.fields.fields import (
    GIVEN,
    ITEM,
    NUMBER,
    ROW,
    TEXT,
    Field,
    Items,
    add_item,
    get_number,
    get_text,
    remember,
    start_block,
    start_row,
)
from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import divide, fill
from condensin.core.arrays import PAD, Array, Bytes, Ints, Record
from condensin.core.guards import need_room
from condensin.core.interning import word_number
from condensin.core.text import COLON, TAB, append_byte, find_byte
from condensin.genotypes import values
from condensin.genotypes.values import Registry, get_values, list_values
from condensin.interchange.vcf.vcf_parse import CELLS, CELLS_END, FORMAT, FORMAT_END, Lines

FIXED_FIELDS = (
    *(Field(name, GIVEN) for name in ("", "state", "sum", "expected depth")),
    Field("FORMAT text", TEXT),
    Field("FORMAT cells", NUMBER),
    Field("FORMAT template", TEXT),
)
_, STATE, SUM, EXPECTED, KEYS, HAS_CELLS, TEMPLATE = range(len(FIXED_FIELDS))
MAX_PLACES = 256
"""Later keys of one FORMAT use the spare fields."""


class Cells(NamedTuple):
    text: Bytes
    formats: Ints
    """(rows, 2): the bounds of each FORMAT."""
    cells: Array
    """(rows, samples, 2): the bounds of each cell. With no cells at all, it has no samples."""


def cell_fields(described: dict[str, Any]) -> list[Field]:
    return [*FIXED_FIELDS, *values.value_fields("FORMAT", described)]


@helper
def _number_keys(registry: Registry, text: Bytes, at: int, end: int, may_add: bool, keys: Ints) -> None:
    fill(keys, 0, len(keys), 255)
    for place in range(MAX_PLACES):
        if at > end:
            break
        stop = find_byte(text, at, end, COLON)
        keys[place] = word_number(registry.keys, text, at, stop - at, may_add)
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
def _list_cell(
    registry: Registry, keys: Ints, state: int, text: Bytes, at: int, end: int, used: int, items: Array, count: int
) -> tuple[int, int, int]:
    """Returns the new end of the templates, the new count of items, and the cell's depth: its first sum above 0."""
    template = count
    first = used
    place = 0
    depth = 0
    count = add_item(items, count, TEMPLATE, first, 0)
    while at <= end:
        stop = find_byte(text, at, end, COLON)
        used, count, total = list_values(
            registry, keys[min(place, MAX_PLACES)], state, text, at, stop, used, items, count
        )
        count = add_item(items, count, SUM, total, 0) if total else count
        used = append_byte(text, used, COLON) if stop < end else used
        at = stop + 1
        place = place + 1
        depth = depth if depth else total
    items[template].size = used - first
    return used, count, depth


@kernel
def _list(
    lines: Lines,
    used: int,
    styles: Bytes,
    planes: Ints,
    bounds: Ints,
    registry: Registry,
    keys: Ints,
    depths: Ints,
    items: Array,
    edges: Ints,
) -> None:
    text = lines.text
    count = 0
    for block in range(len(bounds) - 1):
        fill(depths, 0, len(depths), 0)
        for row in range(bounds[block], bounds[block + 1]):
            span = lines.spans[row]
            count = add_item(
                items, add_item(items, count, ROW, 0, 0), KEYS, span[FORMAT], span[FORMAT_END] - span[FORMAT]
            )
            count = add_item(items, count, HAS_CELLS, span[CELLS] < span[CELLS_END], 0)
            _number_keys(registry, text, span[FORMAT], span[FORMAT_END], True, keys)
            fill(depths, len(depths) - 2, 2, 0)
            for sample in range(len(depths) - 2 if span[CELLS] < span[CELLS_END] else 0):
                at = span[CELLS] + 1
                state = state_at(planes[row], sample) if styles[row] != NO_CALLS else 1
                end = span[CELLS] = find_byte(text, at, span[CELLS_END], TAB)
                at = at if styles[row] == NO_CALLS else find_byte(text, at, end, COLON)
                count = add_item(
                    items, add_item(items, count, STATE, state, 0), EXPECTED, _expected_depth(depths, sample), 0
                )
                used, count, depth = _list_cell(registry, keys, state, text, at, end, used, items, count)
                _learn_depth(depths, sample, depth)
        edges[block + 1] = count


def cell_items(
    lines: Lines, size: int, styles: Bytes, planes: Ints, samples: int, bounds: Ints
) -> tuple[dict[str, Any], Items]:
    """The keys and items of the next `samples` cells of each line. The lines' cells then start after them."""
    spans = lines.spans
    registry = values.new_registry(len(FIXED_FIELDS), room=int((spans[:, FORMAT_END] - spans[:, FORMAT]).sum()))
    cells = spans[:, CELLS_END] - spans[:, CELLS]
    items = np.empty(3 * (len(spans) + samples * np.count_nonzero(cells)) + cells.sum(), ITEM)
    edges = np.zeros(len(bounds), np.int64)
    keys = np.empty(MAX_PLACES + 1, np.int64)
    depths = np.empty(samples + 2, np.int64)
    _list(lines, size, styles, planes, bounds, registry, keys, depths, items, edges)
    return values.describe(registry), Items(items[: edges[-1]], edges, lines.text)


@helper
def _get_cell(
    reader: Record, coder: Record, fields: Array, registry: Registry, keys: Ints, state: int, out: Bytes, start: int
) -> tuple[int, int]:
    """Decode a template to `start`, and the cell after it. Returns the cell's end and its depth."""
    end = get_text(reader, coder, fields, TEMPLATE, out, start)
    at = end
    place = 0
    depth = 0
    while start <= end:
        stop = find_byte(out, start, end, COLON)
        at, total = get_values(
            reader, coder, fields, registry, keys[min(place, MAX_PLACES)], state, out, start, stop, at
        )
        if total:
            remember(fields[SUM], total)
        need_room(at < len(out) - PAD)
        at = append_byte(out, at, COLON) if stop < end else at
        start = stop + 1
        place = place + 1
        depth = depth if depth else total
    return at, depth


@kernel
def get_cells(
    reader: Record,
    coder: Record,
    fields: Array,
    registry: Registry,
    bounds: Ints,
    states: Array,
    keys: Ints,
    depths: Ints,
    found: Cells,
) -> None:
    """Decode as many rows as `states` has. It has a column for each sample of the tile, or none if no row has cells."""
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
            _number_keys(registry, out, found.formats[row, 0], at, False, keys)
            fill(depths, len(depths) - 2, 2, 0)
            for sample in range(states.shape[1]):
                remember(fields[STATE], states[row, sample] & 3)
                remember(fields[EXPECTED], _expected_depth(depths, sample))
                start = at
                (at, depth) = _get_cell(reader, coder, fields, registry, keys, states[row, sample] & 3, out, at)
                found.cells[row, sample, 0] = start + fields[TEMPLATE].size
                found.cells[row, sample, 1] = at
                _learn_depth(depths, sample, depth)
