"""Queries on an archive of raw reads."""

import operator
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from condensin.core.arrays import Ints, joined
from condensin.core.errors import warn_of_absent
from condensin.core.ragged import Ragged, Table, to_bytes
from condensin.index.names import find_rows
from condensin.index.regions import Regions
from condensin.index.selection import Rows, Selection
from condensin.kind.archive import Archive
from condensin.kind.tables import ROW, field_list, join_tables, with_row_column
from condensin.reads.facts import KeyFacts
from condensin.reads.scanner import NEEDS, ReadScanner


class Read(NamedTuple):
    """A read as its file has it. `name` is its whole title line. `qualities` is None if there are none."""

    name: str
    sequence: str
    qualities: str | None


class Reads(Archive):
    """Raw reads, from FASTQ or FASTA. A pair is one row.

    >>> reads = condensin.open("pair.cnd")  # doctest: +SKIP
    >>> first, second = reads[5_000_000]  # doctest: +SKIP
    """

    kind = "reads"
    _scanner: ReadScanner

    @property
    def paired(self) -> bool:
        return self._scanner.facts.paired

    def _batches(self, selection: Selection, fields: Sequence[str] | None) -> Iterator[Table]:
        names = field_list(fields, list(self._scanner.field_names()))
        return self._scanner.tables(selection, with_row_column(selection, names))

    def columns(
        self, region: Regions = None, start: int | None = None, stop: int | None = None, **options: Any
    ) -> Table:
        """A table of the selected rows. It takes `rows` and `fields`.

        The fields are name, sequence and qualities, or for pairs name_1, name_2 and so on. Qualities are the file's
        bytes less 33, so those of a Phred 64 file are 31 too high.
        """
        return join_tables(self.batches(region, start, stop, **options))

    def fetch(
        self, region: Regions = None, start: int | None = None, stop: int | None = None, *, rows: Rows = None
    ) -> Iterator[Any]:
        """The selected rows, as an iterator of `Read`s or of pairs of them.

        A region needs reads that were mapped to a given reference. It selects the rows of which the mapper has placed
        any piece there.
        """
        selection = self._scanner.select(region, start, stop, rows)
        tables = self._scanner.tables(selection, with_row_column(selection, list(self._scanner.field_names())), 0)

        def as_reads(table: Table) -> Iterator[Any]:
            columns = [column.tolist() for column in table.values()]
            mates = [map(Read, *columns[first : first + len(NEEDS)]) for first in range(0, len(columns), len(NEEDS))]
            return zip(*mates, strict=True) if self.paired else mates[0]

        return (row for table in tables for row in as_reads(table))

    def __iter__(self) -> Iterator[Any]:
        return self.fetch()

    def __getitem__(self, index: Any) -> Any:
        """A row for an integer; a list of rows for a slice, integers or a mask."""
        return (
            next(self.fetch(rows=[operator.index(index)]))
            if isinstance(index, int | np.integer)
            else list(self.fetch(rows=index))
        )

    def find(self, name: str | Sequence[str]) -> Ints:
        """The rows in which a read has this name, or each of these in turn. Without `--index-names` it reads all."""
        if not self._scanner.has_names:
            return self._find_numbers([name] if isinstance(name, str) else name)
        fields = [field for field, (what, _) in self._scanner.field_names().items() if what == "name"]

        def names(selection: Selection) -> Iterator[tuple[Ints, list[Ragged]]]:
            return ((table.pop(ROW), list(table.values())) for table in self._scanner.tables(selection, [*fields, ROW]))

        return find_rows(self._scanner.container, self.rows, name, names)

    def _find_numbers(self, names: Sequence[str]) -> Ints:
        """A dropped name is its row's number in the archive, counted from 1."""
        words = [word for name in names for word in str(name).split()[:1]]
        rows = {word: int(word) - 1 if re.fullmatch("[1-9][0-9]{0,17}", word) else -1 for word in words}
        every_row = range(self._scanner.container.rows)
        warn_of_absent("no read has the name", [word for word, row in rows.items() if row not in every_row])
        return np.array([rows[word] - self.rows.start for word in words if rows[word] in self.rows], np.int64)

    def starting_with(self, prefix: str) -> Ints:
        """The rows whose read, or first read, begins so. With `--bases path` this reads few blocks."""
        wanted = np.frombuffer(to_bytes(prefix), np.uint8)
        field = "sequence_1" if self.paired else "sequence"
        found = []
        for part in self._scanner.container.parts():
            span = range(max(self.rows.start, part.first_row), min(self.rows.stop, part.first_row + part.rows))
            with self._scanner.container.naming_damage:
                rows = (
                    self._scanner.with_head(part, wanted.tobytes())
                    if span and part.facts(KeyFacts).keys == "heads"
                    else None
                )
            selection = Selection(span, rows=None if rows is None else rows[(rows >= span.start) & (rows < span.stop)])
            for table in self._scanner.tables(selection, [field, ROW]):
                rows = np.flatnonzero(np.diff(table[field].offsets) >= len(wanted))
                for place, letter in enumerate(wanted.tolist()):
                    rows = rows[table[field].values[table[field].offsets[rows] + place] == letter]
                found.append(table[ROW][rows] - self.rows.start)
        return joined(found)
