"""A text that is a table, such as VEP's CSQ or BWA's XA, as a field for each column.

A table has consecutive fields: the number of its entries, each entry's number of cells, and then the columns. The last
column takes all that is left of an entry, so any text comes back as it was.
"""

from typing import NamedTuple

from condensin.codecs.fields.fields import NUMBER, TEXT, Field, add_item, get_number, get_text
from condensin.compiling.kernels import helper
from condensin.core.arrays import PAD, Array, Bytes, Record
from condensin.core.guards import need_room, require
from condensin.core.text import append_byte, find_byte

ENTRIES, CELLS, FIRST_COLUMN = range(3)
MAX_COLUMNS = 128


class Table(NamedTuple):
    first: int
    """The number of its first field."""
    columns: int
    entry_end: int
    cell_end: int
    """The bytes between entries, and between an entry's cells."""


def table_fields(name: str, columns: int) -> list[Field]:
    counts = [Field(f"{name} entries", NUMBER), Field(f"{name} cells", NUMBER)]
    return counts + [Field(f"{name} c{column}", TEXT) for column in range(columns)]


@helper
def list_table(table: Table, text: Bytes, at: int, end: int, items: Array, count: int) -> int:
    """Add the items of `text[at:end]`, and return their new count."""
    entries = count
    count = add_item(items, count, table.first + ENTRIES, 0, 0)
    while at <= end:
        entry_end = find_byte(text, at, end, table.entry_end)
        items[entries].value += 1
        cells = count
        count = add_item(items, count, table.first + CELLS, 0, 0)
        while at <= entry_end:
            column = items[cells].value
            stop = entry_end if column == table.columns - 1 else find_byte(text, at, entry_end, table.cell_end)
            count = add_item(items, count, table.first + FIRST_COLUMN + column, at, stop - at)
            items[cells].value += 1
            at = stop + 1
    return count


@helper
def get_table(table: Table, reader: Record, state: Record, fields: Array, out: Bytes, at: int) -> int:
    """Decode a table to `at`, and return where it ends."""
    entries = get_number(reader, fields, table.first + ENTRIES)
    require(entries > 0)
    for _ in range(entries):
        cells = get_number(reader, fields, table.first + CELLS)
        require(0 < cells <= table.columns)
        for column in range(cells):
            at = get_text(reader, state, fields, table.first + FIRST_COLUMN + column, out, at)
            need_room(at < len(out) - PAD)
            at = append_byte(out, at, table.cell_end if column + 1 < cells else table.entry_end)
    return at - 1
