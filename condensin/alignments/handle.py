"""Queries on an archive of alignments."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from condensin.alignments import columns
from condensin.alignments.decoder import Filters, Need
from condensin.alignments.scanner import AlignmentScanner
from condensin.alignments.segments import wrap
from condensin.core.arrays import Array, Bytes, Ints, joined
from condensin.core.errors import ArchiveError, Error, UsageError
from condensin.core.gather import gather_runs
from condensin.core.ragged import Table
from condensin.index.names import find_rows
from condensin.index.regions import NO_END, UNPLACED, Region, Regions
from condensin.index.selection import Rows, Run, Selection
from condensin.interchange.sam import bam
from condensin.interchange.sam.records import Records
from condensin.kind.archive import Archive
from condensin.kind.tables import asked_order, field_list, join_tables

NOT_COUNTED = 0x704
"""Unmapped, secondary, failed and duplicate reads."""


def _add_up(pieces: Iterable[tuple[slice, Array]], totals: Array) -> None:
    """`totals` starts as zeros. What is still untouched isn't read, since that would fault each page in twice."""
    reached = 0
    for span, counts in pieces:
        shared = max(0, min(reached, span.stop) - span.start)
        totals[..., span.start : span.start + shared] += counts[..., :shared]
        totals[..., span.start + shared : span.stop] = counts[..., shared:]
        reached = max(reached, span.stop)


class Alignments(Archive):
    """Aligned reads, from BAM, SAM or CRAM.

    Queries select by `region` ("chr1:1,001-2,000", 1-based), by `contig, start, stop` (0-based, half-open) or by
    `rows`, and filter by `min_mapq`, `require_flags` and `exclude_flags`.

    >>> with condensin.open("sample.cnd") as alignments:  # doctest: +SKIP
    ...     table = alignments.columns("chr1", 1000, 2000, fields=["start", "mapq", "CB"])
    """

    kind = "alignments"
    _scanner: AlignmentScanner

    @property
    def header(self) -> Any:
        """The `pysam.AlignmentHeader`."""
        return self._scanner.remembered("header", self._parse_header)

    def _parse_header(self) -> Any:
        try:
            return self._scanner.segment_maker.header()
        except (OSError, ValueError) as error:
            raise ArchiveError(f"pysam refuses the header of {self._scanner.container.name}: {error}") from None

    @property
    def contigs(self) -> dict[str, int]:
        """Each contig's length, by name, in the header's order."""
        return dict(self._scanner.contig_names())

    def fetch(
        self,
        region: Regions = None,
        start: int | None = None,
        stop: int | None = None,
        *,
        rows: Rows = None,
        min_mapq: int = 0,
        require_flags: int = 0,
        exclude_flags: int = 0,
    ) -> Iterator[Any]:
        """The selected records, as an iterator of `pysam.AlignedSegment`."""
        selection = self._scanner.select(region, start, stop, rows)
        filters = Filters(min_mapq, require_flags, exclude_flags)
        return self._segments(self._as_bam(selection, filters))

    def _as_bam(self, selection: Selection, filters: Filters) -> Iterator[tuple[Bytes, int]]:
        """Wrapped pieces of BAM, and how many records each has."""

        def show(run: Run, records: Records, picked: Ints) -> tuple[Bytes, Any]:
            printed = bam.print_records(records, picked)
            return (wrap(printed), len(picked)) if selection.order is None else (printed, run.archive_rows(picked))

        pieces = self._scanner.scan(selection, filters, Need.ALL, show)
        if selection.order is None:
            yield from pieces
            return
        found = list(pieces)
        data = joined([records for records, _ in found], np.uint8)
        bounds, fault = bam.record_bounds(data, len(data))
        if fault:
            raise self._scanner.container.damage(f"a record is malformed: {bam.FAULTS[fault]}")
        order = asked_order(selection, joined([rows for _, rows in found]))
        yield wrap(gather_runs(data, bounds[order], np.diff(bounds)[order])[0]), len(order)

    def _segments(self, pieces: Iterator[tuple[Bytes, int]]) -> Iterator[Any]:
        try:
            for segments in self._scanner.segment_maker.segments(pieces):
                yield from segments
        except Error:
            raise
        except (OSError, ValueError) as error:
            name = self._scanner.container.name
            raise ArchiveError(f"pysam refuses the header or a record of {name}: {error}") from None

    def count(
        self,
        region: Regions = None,
        start: int | None = None,
        stop: int | None = None,
        *,
        rows: Rows = None,
        min_mapq: int = 0,
        require_flags: int = 0,
        exclude_flags: int = 0,
    ) -> int:
        """How many records `fetch` would give."""
        selection = self._scanner.select(region, start, stop, rows)
        filters = Filters(min_mapq, require_flags, exclude_flags)
        if selection.regions is None and selection.rows is None and not any(filters):
            return len(selection.span)
        return sum(len(table["flag"]) for table in self._scanner.tables(selection, filters, ["flag"]))

    def _batches(self, selection: Selection, fields: Sequence[str] | None, **filters: int) -> Iterator[Table]:
        return self._scanner.tables(selection, Filters(**filters), field_list(fields, list(columns.NEEDS)))

    def columns(
        self, region: Regions = None, start: int | None = None, stop: int | None = None, **options: Any
    ) -> Table:
        """A table of the selected records. It takes `rows`, the filters and `fields`.

        The fields are name, flag, contig, start, end, mapq, cigar, mate_contig, mate_start, template_length, sequence
        and qualities, which is the default, and any tag by its two letters. Positions are 0-based, and -1 if unknown.
        """
        return join_tables(self.batches(region, start, stop, **options))

    def _stretch(self, region: Regions, start: int | None, stop: int | None, rows: Rows) -> tuple[Selection, range]:
        """A selection on one contig, and its positions, which end where the contig does."""
        if region is None and len(self._scanner.contig_names()) == 1:
            region = next(iter(self._scanner.contig_names()))
        selection = self._scanner.select(region, start, stop, rows)
        if selection.regions is None or len(selection.regions) != 1 or selection.regions[0].contig == UNPLACED:
            raise UsageError("depths are counted on one region of one contig")
        contig, first, last = selection.regions[0]
        positions = range(max(first, 0), max(first, 0, min(last, self._scanner.contig_names()[contig], NO_END)))
        return selection._replace(regions=[Region(contig, positions.start, positions.stop)]), positions

    def _pile(
        self, selection: Selection, positions: range, filters: Filters, need: Need, count: Callable[..., Array]
    ) -> Iterator[tuple[slice, Array]]:
        """For each run: the positions that its reads reach, and what `count(records, picked, origin, width)` gives."""

        def reach(_: Run, records: Records, picked: Ints) -> tuple[slice, Array] | None:
            if not len(picked):
                return None
            first, last = columns.extent(records.places, picked)
            first = max(first, positions.start)
            last = min(last, positions.stop)
            if last <= first:  # only an index that lies can have picked such rows
                return None
            return slice(first - positions.start, last - positions.start), count(records, picked, first, last - first)

        return filter(None, self._scanner.scan(selection, filters, need, reach))

    def coverage(
        self,
        region: Regions = None,
        start: int | None = None,
        stop: int | None = None,
        *,
        rows: Rows = None,
        min_mapq: int = 0,
        require_flags: int = 0,
        exclude_flags: int = NOT_COUNTED,
    ) -> Array:
        """The int32 depth at each position of a region. As in `samtools depth`, deletions and skips don't count."""

        def count(records: Records, picked: Ints, origin: int, width: int) -> Array:
            steps = np.zeros(width + 1, np.int32)
            columns.add_depth_steps(records.places, records.cigars, picked, origin, steps)
            columns.accumulate(steps)
            return steps[:width]

        selection, positions = self._stretch(region, start, stop, rows)
        depths = np.zeros(len(positions), np.int32)
        filters = Filters(min_mapq, require_flags, exclude_flags)
        _add_up(self._pile(selection, positions, filters, Need.PLACEMENT, count), depths)
        return depths

    def base_counts(
        self,
        region: Regions = None,
        start: int | None = None,
        stop: int | None = None,
        *,
        rows: Rows = None,
        min_mapq: int = 0,
        require_flags: int = 0,
        exclude_flags: int = NOT_COUNTED,
    ) -> Array:
        """How many reads have A, C, G and T at each position of a region: int32, (4, positions)."""

        def count(records: Records, picked: Ints, origin: int, width: int) -> Array:
            counts = np.zeros((4, width), np.int32)
            columns.add_base_counts(records, picked, origin, counts)
            return counts

        selection, positions = self._stretch(region, start, stop, rows)
        totals = np.zeros((4, len(positions)), np.int32)
        filters = Filters(min_mapq, require_flags, exclude_flags)
        _add_up(self._pile(selection, positions, filters, Need.BASES, count), totals)
        return totals

    def find(
        self, name: str | Sequence[str], *, min_mapq: int = 0, require_flags: int = 0, exclude_flags: int = 0
    ) -> Ints:
        """The rows of the records with this name, or any of these. Without `--index-names` it reads every name."""
        filters = Filters(min_mapq, require_flags, exclude_flags)

        def names(selection: Selection) -> Iterator[tuple[Ints, list[Any]]]:
            def read(run: Run, records: Records, picked: Ints) -> tuple[Ints, list[Any]]:
                return run.archive_rows(picked), [columns.column(records, picked, "name", self._scanner.header.names)]

            return self._scanner.scan(selection, filters, Need.NAMES, read)

        return find_rows(self._scanner.container, self.rows, name, names, is_filtered=any(filters))
