"""The queries on one FORMAT key: as a plain array, or as a masked or ragged column."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from condensin.core.arrays import Array, Ints, padded
from condensin.core.errors import UsageError
from condensin.core.ragged import Column, Ragged, join_columns
from condensin.format.reader import Part
from condensin.genotypes.cells.batches import StoredBatch
from condensin.genotypes.cells.chains import chain_for
from condensin.genotypes.cells.format_1_0 import OldCellReader, old_pieces
from condensin.genotypes.cells.formats import Name
from condensin.genotypes.cells.numbers import fill_numbers, list_numbers
from condensin.genotypes.cells.printing import key_text
from condensin.genotypes.cells.reader import CellReader
from condensin.genotypes.columns import read_numbers, typed
from condensin.genotypes.facts import is_format_1_0
from condensin.genotypes.grid import Grid, dtype_of
from condensin.genotypes.padding import (
    ABSENT,
    NO_MARKS,
    Filled,
    convert,
    holds_all,
    missing_value,
    pad_lists,
    smallest_dtype,
)
from condensin.genotypes.scanner import GenotypeScanner
from condensin.genotypes.states import selected_rows

T = TypeVar("T")
CHECKED_VALUES = 1 << 20
"""How many values are checked against a dtype at a time."""


class _Piece(NamedTuple):
    """A thread's work: some rows of some batches, or with no batches, of a part of format 1.0."""

    part: Part
    batches: list[StoredBatch]
    rows: Ints
    mine: slice
    """Their rows of the result."""


class FieldQuery:
    def __init__(self, scanner: GenotypeScanner, key: str, select: Callable[[], Grid]) -> None:
        """`select` is called once the key is known to be good."""
        if key.removeprefix("FORMAT/") == "GT":
            raise UsageError("use calls() and phased() for GT")
        if key.startswith("INFO/"):
            raise UsageError(f"this gives FORMAT fields; use variants(fields=[{key!r}])")
        self._scanner = scanner
        self._name = scanner.keys.format_name(key)
        self._key = Name(key.removeprefix("FORMAT/"))
        self._declaration = scanner.keys.declaration(scanner, self._name)
        self._is_integer = self._declaration.type == "Integer"
        self._is_exact = scanner.keys.declared[self._name].type == "Integer"
        """Whether its whole numbers must survive a float dtype, even if it has some decimals."""
        self._grid = select()
        self._reader = CellReader(self._grid.selection, scanner.header.count, self._grid.samples)
        self._old_reader = OldCellReader(scanner.header.count, self._grid.samples)

    def _pieces(self) -> Iterator[_Piece]:
        done = 0
        for part, selection in self._grid.by_part(self._scanner):
            rows = selected_rows(selection, part, range(part.rows))
            with part.container.naming_damage:
                pieces = self._reader.pieces(part, rows, self._key, self._declaration.is_number)
                if is_format_1_0(part):
                    pieces = (([], own) for own in old_pieces(part, rows, self._grid.columns))
                for batches, own in pieces:
                    yield _Piece(part, batches, own, slice(done, done + len(own)))
                    done += len(own)

    def _map(self, work: Callable[[_Piece], T]) -> list[T]:
        return list(self._scanner.map(work, self._pieces()))

    def _fill(self, piece: _Piece, out: Filled) -> None:
        if piece.batches:
            fill_numbers(self._reader, piece.batches, piece.rows, self._key, out)
            return
        text, spans, has_key = self._old_reader.key_text(piece.part, piece.rows, self._key.key)
        numbers = read_numbers(text, spans, piece.part, self._name)
        values, marks = (
            own.reshape(out.values.shape) for own in pad_lists(numbers, out.values.shape[2], out.values.dtype)
        )
        values[~has_key] = missing_value(values.dtype)
        marks[~has_key] = ABSENT
        out.values[...] = values
        if len(out.marks):
            out.marks[...] = marks

    def _fill_checked(self, piece: _Piece, out: Array) -> None:
        """For a dtype that may not hold every value, or an array that the kernels can't write to."""
        step = max(1, CHECKED_VALUES // out[0].size)
        for first in range(0, len(piece.rows), step):
            own = out[first : first + step]
            wide = Filled(np.empty(own.shape), np.empty(own.shape, np.uint8))
            self._fill(piece._replace(rows=piece.rows[first : first + step]), wide)
            convert(wide, self._name, self._is_exact, own)

    def array(self, dtype: Any, out: Array | None) -> Array:
        scanner = self._scanner
        grid = self._grid
        if not self._declaration.is_number:
            raise UsageError(f"{self._name} holds {self._declaration.type}s, not numbers; use field()")
        dtype = dtype_of(out, dtype)
        is_list = self._declaration.number != "1"
        summary = None
        if dtype is None or is_list or not any(map(is_format_1_0, scanner.container.parts())):
            summary = scanner.keys.summary(scanner, self._name)
        dtype = smallest_dtype(summary, self._is_exact) if summary and dtype is None else np.dtype(dtype)
        if dtype.kind not in "if":
            raise UsageError(f"an array needs a signed integer or a float type, to mark what is missing; not {dtype}")
        further = (max(1, summary.size),) if summary and is_list else ()
        grid.check_out(out, *further)
        in_place = out is not None and grid.is_in_order
        result = out if out is not None and in_place else np.empty((grid.rows, grid.columns, *further), dtype)
        lists = result if further else result[..., None]
        is_direct = summary and holds_all(dtype, summary, self._is_exact) and result.flags.carray
        if is_direct:
            self._map(lambda piece: self._fill(piece, Filled(lists[piece.mine], NO_MARKS)))
        else:
            self._map(lambda piece: self._fill_checked(piece, lists[piece.mine]))
        if out is None or in_place:
            return grid.arrange(result)
        out[...] = grid.arrange(result)
        return out

    def _masked(self) -> Array:
        shape = (self._grid.rows, self._grid.columns, 1)
        values = np.empty(shape, np.int64 if self._is_integer else np.float64)
        marks = np.empty(shape, np.uint8)
        self._map(lambda piece: self._fill(piece, Filled(values[piece.mine], marks[piece.mine])))
        return np.ma.array(values[..., 0], mask=marks[..., 0].view(bool))

    def _cells(self, piece: _Piece) -> Column:
        if not piece.batches:
            text, spans, _ = self._old_reader.key_text(piece.part, piece.rows, self._key.key)
        elif self._key not in piece.batches[0].numbers:
            text, spans = padded(0), np.full((2, len(piece.rows) * self._grid.columns), -1)
        elif self._declaration.is_number:
            return list_numbers(self._reader, chain_for(piece.batches, self._key), piece.rows, self._is_integer)
        else:
            text, spans = key_text(self._reader, chain_for(piece.batches, self._key), piece.rows)
        return typed(text, spans, self._declaration, piece.part, self._name)

    def column(self) -> Column:
        grid = self._grid
        if self._declaration.is_number and self._declaration.number == "1":
            return grid.arrange(self._masked())
        empty = typed(
            padded(0), np.zeros((2, 0), np.int64), self._declaration, self._scanner.container.part(0), self._name
        )
        column = join_columns(self._map(self._cells) or [empty])
        if not isinstance(column, Ragged):
            return grid.arrange(column.reshape(grid.rows, grid.columns))
        if grid.is_in_order:
            return column
        return column[grid.arrange(np.arange(len(column)).reshape(grid.rows, grid.columns)).ravel()]
