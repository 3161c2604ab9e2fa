"""The tables that queries give: joining their pieces, and putting their rows in the order asked for."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from condensin.core.errors import UsageError
from condensin.core.ragged import Table, join_columns
from condensin.index.selection import Selection

ROW = " row"
"""A column that queries add for their own use: each row's number in the archive."""


def asked_order(selection: Selection, found: Any) -> Any:
    """Where each row that was asked for is among the rising rows that were found. Those filtered out are left out."""
    assert selection.rows is not None
    asked = selection.rows[selection.order]
    places = found.searchsorted(asked)
    return places[found[places % len(found)] == asked] if len(found) else places[:0]


def with_row_column(selection: Selection, fields: list[str]) -> list[str]:
    """The fields, and ROW if `in_asked_order` will need it."""
    return fields if selection.order is None else [*fields, ROW]


def join_tables(tables: Iterable[Table]) -> Table:
    pieces = list(tables)
    return {name: join_columns([piece[name] for piece in pieces]) for name in pieces[0]}


def in_asked_order(selection: Selection, tables: Iterator[Table], empty: Callable[[], Table]) -> Iterator[Table]:
    """Pieces with a ROW column when the selection has an order, as pieces without it, in that order."""
    first = next(tables, None)
    if first is None or selection.order is None:
        yield {name: column for name, column in (empty() if first is None else first).items() if name != ROW}
        yield from tables
        return
    table = join_tables([first, *tables])
    order = asked_order(selection, table.pop(ROW))
    yield {name: column[order] for name, column in table.items()}


def first_numbers(names: Sequence[str]) -> dict[str, int]:
    """Each name's place in a list; the first, if it stands there twice."""
    return {name: number for number, name in reversed(list(enumerate(names)))}


def field_list(fields: str | Sequence[str] | None, default: Sequence[str]) -> list[str]:
    if isinstance(fields, str):
        fields = [fields]
    listed = list(dict.fromkeys(default if fields is None else fields))
    if not listed:
        raise UsageError("ask for at least one field")
    return listed
