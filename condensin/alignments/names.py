"""The names section. Only the first record of a name in each block stores it."""

import numpy as np

from condensin.codecs.entropy.stream_decoder import open_block
from condensin.codecs.fields.fields import (
    GIVEN,
    ITEM,
    ROW,
    TEXT,
    Field,
    Items,
    add_item,
    get_text,
    start_block,
    start_row,
)
from condensin.compiling.kernels import kernel
from condensin.core.arrays import Array, Bytes, Ints, Record
from condensin.core.guards import require
from condensin.interchange.sam.records import Records

FIELDS = (Field("", GIVEN), Field("name text", TEXT))
NAME = 1
MAX_NAME = 254


@kernel
def _list(details: Array, bounds: Ints, items: Array, edges: Ints) -> None:
    """Add a row and a name to `items` for each record that stores its name. `edges` gets each block's end in them."""
    at = 0
    for block in range(len(bounds) - 1):
        for row in range(bounds[block], bounds[block + 1]):
            if not 0 <= details[row].partner < row:
                at = add_item(items, at, ROW, 0, 0)
                at = add_item(items, at, NAME, details[row].name_at, details[row].name_size)
        edges[block + 1] = at


def name_items(records: Records, bounds: Ints) -> Items:
    items = np.empty(2 * len(records.details), ITEM)
    edges = np.zeros(len(bounds), np.int64)
    _list(records.details, bounds, items, edges)
    return Items(items[: edges[-1]], edges, records.names)


@kernel
def get_names(
    reader: Record, state: Record, fields: Array, bounds: Ints, stop: int, details: Array, out: Bytes
) -> None:
    """Decode the names of the rows before `stop` into `out`, and point `details` at them. It needs their partners."""
    at = 0
    for block in range(len(bounds) - 1):
        open_block(reader, block)
        start_block(state, fields)
        for row in range(bounds[block], min(stop, bounds[block + 1])):
            detail = details[row]
            if 0 <= detail.partner < row:
                detail.name_at = details[detail.partner].name_at
                detail.name_size = details[detail.partner].name_size
            else:
                start_row(state, 0)
                end = get_text(reader, state, fields, NAME, out, at)
                require(end - at <= MAX_NAME)
                detail.name_at = at
                detail.name_size = end - at
                at = end
