"""The dosages of a selection as a linear operator, which is never unpacked."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from condensin.codecs.calls.calls import MAX_PLOIDY, STATES
from condensin.compiling.floats import OCTET
from condensin.core.arrays import Array, Ints, with_room
from condensin.core.errors import UsageError
from condensin.genotypes.call_runs import CallRun, call_runs
from condensin.genotypes.fields import FieldQuery
from condensin.genotypes.grid import Grid
from condensin.genotypes.products import Product, multiply_tile
from condensin.genotypes.scanner import GenotypeScanner
from condensin.genotypes.tile_reading import Columns, OpenTile, new_found, new_target
from condensin.index.selection import Selection

STEP_CELLS = 1 << 23
"""How many values of a FORMAT field are held at a time."""
MOST_COLUMNS = 32
"""A wider matrix is multiplied so many columns at a time, which bounds the working memory."""
CACHE_LINE = 64


class Moments(NamedTuple):
    """Of each variant, over the calls that aren't missing."""

    means: Array
    ploidies: Array


class _Matrix(ABC):
    """The distinct rows and samples of a selection. A missing value counts as its row's mean."""

    def __init__(self, scanner: GenotypeScanner, grid: Grid) -> None:
        self.scanner = scanner
        self.grid = grid
        self.weights = np.ones(grid.columns) if grid.column_order is None else np.bincount(grid.column_order) * 1.0
        """How often each sample is chosen."""
        self._moments: Moments | None = None

    def moments(self) -> Moments:
        if self._moments is None:
            sums, called, alleles = self._tally()
            self._moments = Moments(sums / np.maximum(called, 1), alleles / np.maximum(called, 1))
        return self._moments

    @abstractmethod
    def _tally(self) -> tuple[Array, Array, Array]:
        """For each row: the sum of the values that aren't missing, their number, and that of their alleles."""

    @abstractmethod
    def multiply(self, operand: Array, is_transposed: bool) -> Array: ...


def _panels(count: int, columns: int) -> Array:
    """Zeros of shape (panels, count, width), which start on a cache line."""
    shape = (1, count, 1) if columns == 1 else (-(-columns // OCTET), count, OCTET)
    memory = np.zeros(np.prod(shape) + CACHE_LINE)
    return memory[-memory.ctypes.data % CACHE_LINE // memory.itemsize :][: np.prod(shape)].reshape(shape)


def _to_panels(matrix: Array, count: int, places: Ints | slice) -> Array:
    panels = _panels(count, matrix.shape[1])
    for panel, first in zip(panels, range(0, matrix.shape[1], OCTET), strict=True):
        own = matrix[:, first : first + OCTET]
        panel[places, : own.shape[1]] = own
    return panels


def _from_panels(panels: Array, columns: int) -> Array:
    return panels.transpose(1, 0, 2).reshape(panels.shape[1], -1)[:, :columns]


class _Share(NamedTuple):
    """What a run of a tile adds to a product."""

    places: Ints | slice
    terms: Array
    tallies: Array
    met_missing: bool


class _Calls(_Matrix):
    def _share(self, run: CallRun, operand: Array, is_transposed: bool, fills: Array, wants_tallies: bool) -> _Share:
        (tile,) = run.tiles
        samples = len(tile.samples)
        rows = len(run.picked)
        count = operand.shape[1]
        chosen = slice(None) if tile.slots is None else tile.wanted
        weights = np.zeros(samples)
        weights[chosen] = self.weights[tile.places]
        opened = OpenTile(run.run.table, run.picked, samples)
        one_row = Columns(0, range(samples), None, tile.wanted)

        def attempt(exceptions: int) -> Product:
            if is_transposed:
                sides = _panels(samples, count), _to_panels(operand[run.rows], rows, slice(None))
            else:
                sides = _to_panels(operand[tile.places], samples, chosen), _panels(rows, count)
            product = Product(
                by_sample=sides[0].reshape(len(sides[0]), -1),
                by_row=sides[1].reshape(len(sides[1]), -1),
                width=sides[0].shape[2],
                is_transposed=is_transposed,
                fills=np.append(fills[run.rows], 0),
                bases=np.empty(rows),
                weights=weights,
                tallies=np.empty((rows * wants_tallies, 2)),
                met_missing=np.zeros(1, bool),
            )
            target, room = new_target(STATES, one_row, np.empty((1, samples), np.uint8))
            opened.run(multiply_tile, target, room, new_found(0, exceptions), product)
            return product

        product = with_room(samples, attempt, 16 * MAX_PLOIDY * samples)
        sums = product.by_sample if is_transposed else product.by_row
        terms = _from_panels(sums.reshape(len(sums), -1, product.width), count)
        if is_transposed:
            terms = terms[chosen] + np.einsum("r,rc->c", product.bases, operand[run.rows])
        else:
            terms = terms + np.outer(product.bases, operand[tile.places].sum(axis=0, dtype=float))
        return _Share(tile.places if is_transposed else run.rows, terms, product.tallies, product.met_missing[0])

    def _shares(
        self, operand: Array, is_transposed: bool, fills: Array, wants_tallies: bool = False
    ) -> Iterator[_Share]:
        runs = call_runs(self.scanner, self.grid, each_tile=True)
        return self.scanner.map(lambda run: self._share(run, operand, is_transposed, fills, wants_tallies), runs)

    def _tally(self) -> tuple[Array, Array, Array]:
        totals = np.zeros((self.grid.rows, 3))
        for share in self._shares(self.weights[:, None], False, np.zeros(self.grid.rows), wants_tallies=True):
            totals[share.places] += np.hstack([share.terms, share.tallies])
        return totals[:, 0], totals[:, 1], totals[:, 2]

    def multiply(self, operand: Array, is_transposed: bool) -> Array:
        """The means cost a pass of their own, so that waits until a missing call turns up."""
        result = np.zeros((self.grid.columns if is_transposed else self.grid.rows, operand.shape[1]))
        moments = self._moments
        for share in self._shares(operand, is_transposed, moments.means if moments else np.zeros(self.grid.rows)):
            if share.met_missing and not moments:
                break
            result[share.places] += share.terms
        else:
            return result
        self.moments()
        return self.multiply(operand, is_transposed)


class _Field(_Matrix):
    def __init__(self, scanner: GenotypeScanner, grid: Grid, key: str, dtype: np.dtype[Any]) -> None:
        super().__init__(scanner, grid)
        self._key = key
        self._dtype = dtype
        self._read(slice(0))  # which refuses a key that holds no numbers

    def _read(self, rows: slice) -> Array:
        """A list, such as a dosage for each alternate allele, counts as its sum."""
        span, _, listed, _ = self.grid.selection
        selection = Selection(span[rows]) if listed is None else Selection(span, rows=listed[rows])
        count = len(range(self.grid.rows)[rows])
        grid = self.grid._replace(selection=selection, rows=count, row_order=None, column_order=None)
        values = FieldQuery(self.scanner, self._key, lambda: grid).array(self._dtype, None)
        if values.ndim == 2:
            return values
        return values[..., 0] + np.nansum(values[..., 1:], axis=2) if values.shape[2] > 1 else values[..., 0]

    def _steps(self) -> Iterator[tuple[slice, Array]]:
        step = max(1, STEP_CELLS // max(1, self.grid.columns))
        for first in range(0, self.grid.rows, step):
            yield slice(first, first + step), self._read(slice(first, first + step))

    def _tally_of(self, values: Array) -> tuple[Array, Array]:
        return np.nan_to_num(values) @ self.weights, ~np.isnan(values) @ self.weights

    def _tally(self) -> tuple[Array, Array, Array]:
        sums, called = np.zeros((2, self.grid.rows))
        for rows, values in self._steps():
            sums[rows], called[rows] = self._tally_of(values)
        return sums, called, 2 * called

    def multiply(self, operand: Array, is_transposed: bool) -> Array:
        result = np.zeros((self.grid.columns if is_transposed else self.grid.rows, operand.shape[1]))
        operand = operand.astype(self._dtype)
        for rows, values in self._steps():
            if (is_missing := np.isnan(values)).any():
                sums, called = self._tally_of(values)
                np.copyto(values, (sums / np.maximum(called, 1))[:, None], "same_kind", is_missing)
            if is_transposed:
                result += values.T @ operand[rows]
            else:
                result[rows] = values @ operand
        return result


class Terms(NamedTuple):
    """The arguments of `Genotypes.operator`, besides the selection."""

    field: str
    center: bool
    scale: bool
    dtype: Any


def _merged(operand: Array, order: Ints | None, count: int) -> Array:
    """An operand for rows or samples in the order asked for, as one for the distinct ones."""
    if order is None:
        return operand
    merged = np.zeros((count, operand.shape[1]))
    np.add.at(merged, order, operand)
    return merged


class DosageOperator(LinearOperator):  # type: ignore[misc]
    """See `Genotypes.operator`."""

    def __init__(self, select: Callable[[], tuple[GenotypeScanner, Grid]], terms: Terms) -> None:
        """`select` must pickle."""
        dtype = np.dtype(terms.dtype)
        if dtype not in (np.float32, np.float64):
            raise UsageError(f"an operator's dtype is float32 or float64, not {dtype}")
        self._select = select
        self._terms = terms
        scanner, grid = select()
        is_calls = terms.field.removeprefix("FORMAT/") == "GT"
        self._matrix = _Calls(scanner, grid) if is_calls else _Field(scanner, grid, terms.field, dtype)
        super().__init__(dtype, grid.shape)

    def __reduce__(self) -> tuple[Any, ...]:
        return DosageOperator, (self._select, self._terms)

    def _factors(self) -> Array:
        """1 over each variant's standard deviation, or 0 if it has only one allele."""
        means, ploidies = self._matrix.moments()
        variances = means * (1 - means / np.maximum(ploidies, 1))
        return np.divide(1, np.sqrt(np.abs(variances)), out=np.zeros_like(means), where=variances > 1e-12)[:, None]

    def _forward(self, operand: Array) -> Array:
        grid = self._matrix.grid
        operand = _merged(operand, grid.column_order, grid.columns)
        result = self._matrix.multiply(operand, False)
        if self._terms.center:
            result -= np.outer(self._matrix.moments().means, operand.sum(axis=0, dtype=float))
        if self._terms.scale:
            result *= self._factors()
        return result if grid.row_order is None else result[grid.row_order]

    def _backward(self, operand: Array) -> Array:
        grid = self._matrix.grid
        operand = _merged(operand, grid.row_order, grid.rows)
        if self._terms.scale:
            operand = operand * self._factors()
        result = self._matrix.multiply(operand, True)
        if self._terms.center:
            result -= np.einsum("r,rc->c", self._matrix.moments().means, operand)
        return result if grid.column_order is None else result[grid.column_order]

    def _by_columns(self, multiply: Callable[[Array], Array], operand: Any, rows: int) -> Array:
        operand = operand.toarray() if hasattr(operand, "toarray") else np.asarray(operand)
        if np.iscomplexobj(operand):
            real, imaginary = (self._by_columns(multiply, part, rows) for part in (operand.real, operand.imag))
            return real + 1j * imaginary
        result = np.empty((rows, operand.shape[1]), np.result_type(self.dtype, operand.dtype))
        for first in range(0, operand.shape[1], MOST_COLUMNS):
            result[:, first : first + MOST_COLUMNS] = multiply(operand[:, first : first + MOST_COLUMNS])
        return result

    def _matmat(self, operand: Any) -> Array:
        return self._by_columns(self._forward, operand, self.shape[0])

    def _rmatmat(self, operand: Any) -> Array:
        return self._by_columns(self._backward, operand, self.shape[1])

    def _rmatvec(self, operand: Any) -> Array:
        return self._rmatmat(operand.reshape(-1, 1))
