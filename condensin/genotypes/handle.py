"""Queries on an archive of genotypes."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from condensin.codecs.calls.calls import DOSAGES, ENTRIES, EXPLICIT, States
from condensin.core.arrays import Array, Ints, joined, offsets_of, ranges
from condensin.core.errors import UsageError, missing_extra
from condensin.core.ragged import Column, Ragged
from condensin.format.reader import BlockTable
from condensin.genotypes import matrices
from condensin.genotypes.call_runs import CallRun, call_runs
from condensin.genotypes.fields import FieldQuery
from condensin.genotypes.grid import Grid, dtype_of, within_memory
from condensin.genotypes.header import Samples
from condensin.genotypes.scanner import ALLELES, GenotypeScanner
from condensin.genotypes.sites import Sites
from condensin.genotypes.states import decode_states
from condensin.genotypes.tile_reading import Columns, Decoded, decode_tile
from condensin.index.regions import Regions
from condensin.index.selection import Rows

NO_MATRIX = np.zeros((0, 0), np.int8)


class Genotypes(Sites):
    """Variants and their calls, from VCF, BCF, PLINK or LINKAGE files.

    Queries select variants by `region` ("1:1,001-2,000", 1-based), by `contig, start, stop` (0-based, half-open) or by
    `rows`, and `samples` by name, number, slice or mask. Results have the rows and samples in the order asked for.

    >>> condensin.open("cohort.cnd").dosages("1:2,000,000-3,000,000", samples=["a", "b"])  # doctest: +SKIP
    """

    def _grid(self, region: Regions, start: int | None, stop: int | None, rows: Rows, samples: Samples) -> Grid:
        return Grid.of(self._scanner, self._scanner.select(region, start, stop, rows), samples)

    def _each_tile(self, grid: Grid, use: Callable[[BlockTable, Ints, slice, Columns], Any]) -> list[Any]:
        """Call `use` on threads for each run of each tile."""

        def call(piece: CallRun) -> Any:
            run, picked, mine, (tile,) = piece
            return use(run.table, picked, mine, tile)

        return list(self._scanner.map(call, call_runs(self._scanner, grid, each_tile=True)))

    @within_memory
    def dosages(
        self,
        region: Regions = None,
        start: int | None = None,
        stop: int | None = None,
        *,
        rows: Rows = None,
        samples: Samples = None,
        dtype: Any = "int8",
        out: Array | None = None,
    ) -> Array:
        """Copies of non-reference alleles, (variants, samples). It is -1, or NaN in floats, if an allele is missing.

        `out` is filled and returned if it is given, and its type then stands for `dtype`.
        """
        grid = self._grid(region, start, stop, rows, samples)
        dtype = np.dtype(dtype_of(out, dtype))
        grid.check_out(out)
        if dtype.kind not in "if":
            raise UsageError(f"dosages need a signed integer or a float type, to mark what is missing; not {dtype}")
        in_place = out is not None and grid.is_in_order
        result = out if in_place and out is not None else np.empty((grid.rows, grid.columns), dtype)
        is_direct = dtype == np.int8 and result.flags.c_contiguous

        def fill(table: BlockTable, picked: Ints, mine: slice, tile: Columns) -> None:
            columns = tile.places
            matrix = result[mine] if is_direct else np.empty((len(picked), grid.columns), np.int8)
            found = decode_tile(table, picked, tile, DOSAGES, matrix)
            if len(found.exceptions):
                matrices.mend_dosages(found.exceptions, found.alleles, matrix)
            if not is_direct:
                values = np.arange(256).astype(np.int8).astype(dtype)
                values[255] = np.nan if dtype.kind == "f" else -1
                for row in range(0, len(picked), 256):
                    result[mine][row : row + 256, columns] = values[matrix[row : row + 256, columns].view(np.uint8)]

        self._each_tile(grid, fill)
        if out is None or in_place:
            return grid.arrange(result)
        out[...] = grid.arrange(result)
        return out

    def _from_states(self, grid: Grid, result: Array, fill: Callable[[States, Array], None]) -> Array:
        def decode(piece: CallRun) -> None:
            run, picked, mine, tiles = piece
            fill(
                decode_states(run.part, run.archive_rows(picked) - run.part.first_row, tiles, grid.columns),
                result[mine],
            )

        list(self._scanner.map(decode, call_runs(self._scanner, grid, each_tile=False)))
        return grid.arrange(result)

    @within_memory
    def calls(
        self,
        region: Regions = None,
        start: int | None = None,
        stop: int | None = None,
        *,
        rows: Rows = None,
        samples: Samples = None,
    ) -> Array:
        """Allele numbers, (variants, samples, the archive's highest ploidy). -1 is missing; -2 pads a short call."""
        grid = self._grid(region, start, stop, rows, samples)
        ploidy = self._scanner.most(lambda facts: facts.ploidy)
        top = self._scanner.most(lambda facts: facts.top_allele)
        result = np.empty((grid.rows, grid.columns, max(1, min(ploidy, 255))), np.int8 if top < 128 else np.int16)
        return self._from_states(grid, result, matrices.fill_alleles)

    @within_memory
    def phased(
        self,
        region: Regions = None,
        start: int | None = None,
        stop: int | None = None,
        *,
        rows: Rows = None,
        samples: Samples = None,
    ) -> Array:
        """Whether each call is phased, (variants, samples): it has a `|` and no `/`."""
        grid = self._grid(region, start, stop, rows, samples)
        return self._from_states(grid, np.empty((grid.rows, grid.columns), bool), matrices.fill_phases)

    def _entries(self, grid: Grid, use: Callable[[Decoded, slice, Columns], Any]) -> list[Any]:
        return self._each_tile(
            grid,
            lambda table, picked, mine, tile: use(decode_tile(table, picked, tile, ENTRIES, NO_MATRIX), mine, tile),
        )

    @staticmethod
    def _dosage_entries(found: Decoded, mine: slice, tile: Columns) -> tuple[Array, Array, Array]:
        """Rows, columns and amounts that add up to the dosages."""
        further = np.empty(len(found.exceptions), np.int64)
        matrices.further_dosages(found.exceptions, found.alleles, further)
        rows = np.repeat(np.arange(len(found.styles), dtype=np.int32), np.diff(found.entry_bounds))
        extra = found.exceptions[further != 0]
        amounts = found.entry_amounts
        unknown = found.exceptions[further < 0]
        if len(unknown):
            keys = unknown["row"].astype(np.int64) << 32 | unknown["sample"]
            amounts = amounts * ~np.isin(rows.astype(np.int64) << 32 | found.entry_columns, keys)
        pieces = (
            (rows, extra["row"]),
            (found.entry_columns, extra["sample"]),
            (amounts, further[further != 0].astype(np.int8)),
        )
        rows, columns, amounts = (np.concatenate(pair) for pair in pieces)
        return rows + np.int64(mine.start), columns, amounts

    @within_memory
    def sparse(
        self,
        region: Regions = None,
        start: int | None = None,
        stop: int | None = None,
        *,
        rows: Rows = None,
        samples: Samples = None,
    ) -> Any:
        """The int8 dosages as a `scipy.sparse.csr_array`, built from the carriers alone."""
        try:
            from scipy.sparse import coo_array
        except ImportError:
            raise missing_extra("sparse()", "scipy", "scipy") from None
        grid = self._grid(region, start, stop, rows, samples)
        pieces = self._entries(grid, self._dosage_entries)
        found, columns, amounts = (
            joined([piece[k] for piece in pieces], np.int8 if k == 2 else np.int64) for k in range(3)
        )
        matrix = coo_array((amounts, (found, columns)), (grid.rows, grid.columns)).tocsr()
        matrix.eliminate_zeros()
        return grid.arrange(matrix)

    def _scanner_and_grid(self, *selection: Any) -> tuple[GenotypeScanner, Grid]:
        return self._scanner, self._grid(*selection)

    def operator(
        self,
        region: Regions = None,
        start: int | None = None,
        stop: int | None = None,
        *,
        rows: Rows = None,
        samples: Samples = None,
        field: str = "GT",
        center: bool = False,
        scale: bool = False,
        dtype: Any = "float32",
    ) -> Any:
        """The dosages as a `scipy.sparse.linalg.LinearOperator` of shape (variants, samples), never unpacked.

        A missing call counts as its variant's mean over the chosen samples. `center` subtracts that mean, and `scale`
        divides by the standard deviation under Hardy-Weinberg. `field="DS"` takes imputed dosages in place of calls.
        """
        try:
            from condensin.genotypes.operators import DosageOperator, Terms
        except ImportError:
            raise missing_extra("operator()", "scipy", "scipy") from None
        select = partial(self._scanner_and_grid, region, start, stop, rows, samples)
        return DosageOperator(select, Terms(field, center, scale, dtype))

    def carriers(self, row: int) -> Ints:
        """The numbers of the samples that have a non-reference allele at one variant."""
        if np.size(row) != 1:
            raise UsageError(f"carriers() takes one row, not {np.size(row)}")

        def list_carriers(found: Decoded, mine: slice, tile: Columns) -> Array:
            owners = np.repeat(found.exceptions["sample"], found.exceptions["count"])
            return np.concatenate([found.entry_columns[found.entry_amounts > 0], owners[found.alleles >> 2 > EXPLICIT]])

        return np.unique(
            joined(self._entries(self._grid(None, None, None, np.ravel(row), None), list_carriers))
        ).astype(np.int64)

    @within_memory
    def allele_counts(
        self,
        region: Regions = None,
        start: int | None = None,
        stop: int | None = None,
        *,
        rows: Rows = None,
        samples: Samples = None,
    ) -> Ragged:
        """For each variant, how often each allele is called, REF first. Missing alleles are left out."""
        grid = self._grid(region, start, stop, rows, samples)
        counts = self._count_alleles(grid)
        if grid.samples is not None and grid.column_order is not None:  # a sample counts as often as it is asked for
            times = np.bincount(grid.column_order)
            for repeats in np.unique(times[times > 1]).tolist():
                more = self._count_alleles(grid._replace(samples=grid.samples[times == repeats]))
                counts.values[ranges(counts.offsets[:-1], np.diff(more.offsets))] += (repeats - 1) * more.values
        return counts if grid.row_order is None else counts[grid.row_order]

    def _count_alleles(self, grid: Grid) -> Ragged:
        def count(found: Decoded, mine: slice, tile: Columns) -> tuple[slice, Ints, Ints, Ints]:
            counts = np.zeros((len(found.styles), 2), np.int64)
            matrices.add_allele_counts(found, len(tile.samples if tile.slots is None else tile.wanted), counts)
            owners, numbers = matrices.further_alleles(found)
            return mine, counts, owners + mine.start, numbers

        pieces = self._entries(grid, count)
        totals = np.zeros((grid.rows, 2), np.int64)
        for mine, counts, *_ in pieces:
            totals[mine] += counts
        owners, numbers = (joined([piece[k] for piece in pieces]) for k in (2, 3))
        sizes = np.maximum(
            joined([table[ALLELES] for table in self._scanner.tables(grid.selection, [ALLELES])]),
            1 + (totals[:, 1] > 0),
        )
        np.maximum.at(sizes, owners, numbers + 1)
        offsets = offsets_of(sizes)
        values = np.bincount(offsets[owners] + numbers, minlength=offsets[-1])
        values[offsets[:-1]] = totals[:, 0] - totals[:, 1]
        values[offsets[:-1][sizes > 1] + 1] = (totals[:, 1] - np.bincount(owners, minlength=grid.rows))[sizes > 1]
        return Ragged(values, offsets)

    @within_memory
    def field(
        self,
        key: str,
        region: Regions = None,
        start: int | None = None,
        stop: int | None = None,
        *,
        rows: Rows = None,
        samples: Samples = None,
    ) -> Column:
        """A FORMAT field. One number for each call gives a masked array, (variants, samples).

        Lists and text give a Ragged with a row for each call, variant after variant.
        """
        return FieldQuery(self._scanner, key, partial(self._grid, region, start, stop, rows, samples)).column()

    @within_memory
    def array(
        self,
        key: str,
        region: Regions = None,
        start: int | None = None,
        stop: int | None = None,
        *,
        rows: Rows = None,
        samples: Samples = None,
        dtype: Any = None,
        out: Array | None = None,
    ) -> Array:
        """A FORMAT field as a plain array: (variants, samples), or (variants, samples, values) for a list.

        Integers have -1 where a value is missing and -2 after the end of a list; floats have NaN for both. The default
        dtype is the smallest that holds all of the archive's values. A value that doesn't fit a given one is an error.
        `out` is filled and returned if it is given, and its type then stands for `dtype`.
        """
        query = FieldQuery(self._scanner, key, partial(self._grid, region, start, stop, rows, samples))
        return query.array(dtype, out)

    def to_dask(
        self, *, fields: Sequence[str] | None = None, partitions: int | None = None, field: str | None = None
    ) -> Any:
        """The dosages, or a FORMAT `field`, as a lazy Dask array. With `fields`, the variants as a dataframe."""
        from condensin.integrations.dask import to_array

        if fields is None:
            return to_array(self, field)
        if field is not None:
            raise UsageError("give `field` for an array, or `fields` for a dataframe, but not both")
        return super().to_dask(fields=fields, partitions=partitions)
