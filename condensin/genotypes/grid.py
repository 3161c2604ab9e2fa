"""The rows and samples of a query on calls or their fields."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np

from condensin.core.arrays import Array, Ints
from condensin.core.errors import UsageError
from condensin.format.reader import Part
from condensin.genotypes.header import Samples
from condensin.genotypes.scanner import GenotypeScanner
from condensin.index.selection import Selection
from condensin.kind.tables import asked_order

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Grid(NamedTuple):
    """The distinct rows and samples of a query, and how to get from them to those that were asked for."""

    selection: Selection
    rows: int
    row_order: Ints | None
    samples: Ints | None
    columns: int
    column_order: Ints | None

    @classmethod
    def of(cls, scanner: GenotypeScanner, selection: Selection, samples: Samples) -> "Grid":
        row_order = None
        column_order = None
        if selection.regions is not None or selection.rows is not None:
            found = scanner.rows_of(selection)
            row_order = None if selection.order is None else asked_order(selection, found)
            first = int(found[0]) if len(found) else 0
            is_range = not len(found) or found[-1] - first + 1 == len(found)
            selection = (
                Selection(range(first, first + len(found))) if is_range else Selection(selection.span, rows=found)
            )
        chosen = scanner.header.resolve(samples)
        if chosen is not None and len(np.unique(chosen)) < len(chosen):
            chosen, column_order = np.unique(chosen, return_inverse=True)
        rows = len(selection.span if selection.rows is None else selection.rows)
        columns = scanner.header.count if chosen is None else len(chosen)
        grid = cls(selection, rows, row_order, chosen, columns, column_order)
        for part, _ in grid.by_part(scanner):
            scanner.warn_of_other_samples(part)
        return grid

    @property
    def is_in_order(self) -> bool:
        return self.row_order is None and self.column_order is None

    @property
    def shape(self) -> tuple[int, int]:
        """Of the result."""
        rows = self.rows if self.row_order is None else len(self.row_order)
        return rows, self.columns if self.column_order is None else len(self.column_order)

    def arrange(self, matrix: Any) -> Any:
        matrix = matrix if self.row_order is None else matrix[self.row_order]
        return matrix if self.column_order is None else matrix[:, self.column_order]

    def check_out(self, out: Array | None, *further: int) -> None:
        """Refuse an array that can't take the result, which has some `further` axes."""
        shape = (*self.shape, *further)
        if out is not None and (out.shape != shape or not out.flags.writeable):
            raise UsageError(f"out must be writable and of shape {shape}, not {out.shape}")

    def by_part(self, scanner: GenotypeScanner) -> Iterator[tuple[Part, Selection]]:
        """Each part that holds any of its cells, and the selection of those rows."""
        bounds = scanner.container.part_rows.tolist() if self.columns else []
        span, _, rows, _ = self.selection
        for number, (start, stop) in enumerate(zip(bounds, bounds[1:], strict=False)):
            own_span = range(max(start, span.start), min(stop, span.stop))
            own_rows = None if rows is None else rows[rows.searchsorted(start) : rows.searchsorted(stop)]
            if len(own_span if own_rows is None else own_rows):
                yield scanner.container.part(number), Selection(own_span, rows=own_rows)


def dtype_of(out: Any, dtype: Any) -> Any:
    """The type of `out`, if that is given, stands for `dtype`."""
    if out is not None and not isinstance(out, np.ndarray):
        raise UsageError(f"out must be a numpy array, not a {type(out).__name__}")
    return dtype if out is None else out.dtype


class TooLargeError(UsageError, MemoryError):
    """A result that there is no memory for."""


def within_memory(query: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    @functools.wraps(query)
    def guarded(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        try:
            return query(*arguments, **keywords)
        except MemoryError as error:
            raise TooLargeError(f"the result is too large; select fewer rows or samples ({error})") from None

    return guarded
