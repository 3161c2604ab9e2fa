"""Queries on an archive of raw reads."""

import operator
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from condensin.codecs.bases.path import HEAD_CODES
from condensin.core.arrays import Ints, joined, padded
from condensin.core.errors import UsageError, not_found
from condensin.core.gather import gather_runs
from condensin.core.ragged import Ragged, Table, gather_text, to_bytes
from condensin.format.reader import Part
from condensin.index.names import find_rows
from condensin.index.regions import KeyRanges
from condensin.index.selection import Run, Selection, cut_runs, matching_pages
from condensin.interchange.fastq.fastq import READ, Batch
from condensin.kind.archive import ROW, Archive, field_list, first_numbers, in_asked_order, join_tables
from condensin.reads.decoder import Decoder, Need
from condensin.reads.encoder import BASES
from condensin.reference.flat import ASSEMBLY, reference_of
from condensin.reference.pages import Outside

NEEDS = {"name": Need.NAMES, "sequence": Need.BASES, "qualities": Need.QUALITIES}
RUN_WORK = 3_000_000
PHRED_OFFSET = 33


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
    _LEAD = BASES

    @property
    def paired(self) -> bool:
        return bool(self._container.facts.get("paired"))

    @property
    def _mates(self) -> int:
        return 1 + self.paired

    @property
    def _has_names(self) -> bool:
        return "drop:names" not in self._container.facts.get("lossy", ())

    def _contig_names(self) -> Mapping[str, int]:
        def collect() -> dict[str, int]:
            layouts = [reference_of(part).layout for part in self._container.parts() if part.facts["keys"] == "regions"]
            if len(layouts) < len(self._container.part_rows) - 1 or any(ASSEMBLY in layout.files for layout in layouts):
                raise UsageError(
                    "these reads aren't mapped to a reference, so they have no regions; pack with -r and --bases mapped"
                )
            return {
                name: int(length)
                for layout in layouts
                for name, length in zip(layout.names, layout.lengths, strict=True)
            }

        return self._remembered("contigs", collect)

    def _contig_numbers(self, part: Part) -> Mapping[str, int]:
        has_regions = part.facts["keys"] == "regions" and ASSEMBLY not in reference_of(part).layout.files
        names = reference_of(part).layout.names if has_regions else []
        return part.cached("numbers", lambda: first_numbers(names))

    def _outside(self, part: Part) -> Outside:
        return self._remembered(f"outside {part.number}", lambda: reference_of(part).layout.reader(self._references()))

    def _runs(self, selection: Selection) -> Iterator[Run]:
        return self._walker.mark(self._plan(selection, ("batch",), RUN_WORK))

    def _decode(self, run: Run, need: Need) -> tuple[Batch, Ints]:
        def whole() -> tuple[Decoder, Batch]:
            decoder = Decoder(run, self._mates, self._outside)
            return decoder, decoder.batch(need, run.table.first("rows"))

        if run.is_revisit:
            decoder, batch = self._walker.whole(run, need, whole)
            return batch, decoder.pick(run)
        decoder = Decoder(run, self._mates, self._outside)
        picked = decoder.pick(run)
        return decoder.batch(need, int(picked[-1]) + 1 if len(picked) else 0), picked

    def _field_names(self) -> dict[str, tuple[str, int]]:
        suffixes = ("_1", "_2") if self.paired else ("",)
        return {name + suffix: (name, mate) for mate, suffix in enumerate(suffixes) for name in NEEDS}

    def _tables(self, selection: Selection, fields: list[str], offset: int = PHRED_OFFSET) -> Iterator[Table]:
        known = self._field_names()
        need = Need(0)
        for name in fields:
            if name not in known and name != ROW:
                raise not_found("field", name, known)
            need |= NEEDS[known[name][0]] if name != ROW else Need(0)

        def column(name: str, mate: int, batch: Batch, picked: Ints, rows: Ints) -> Ragged:
            reads = batch.reads[picked * self._mates + mate]
            if name == "name" and not self._has_names:
                return Ragged.from_strings(map(str, (rows + 1).tolist()))
            if name == "name":
                return gather_text(batch.text, reads["name_at"], reads["name_size"])
            if name == "sequence":
                return gather_text(batch.letters, reads["base_at"], reads["length"])
            if not self._container.facts["qualities"]:
                return Ragged(
                    np.zeros(0, np.uint8),
                    np.zeros(len(reads) + 1, np.int64),
                    np.ones(len(reads), bool),
                    is_text=not offset,
                )
            values, offsets = gather_runs(batch.qualities, reads["base_at"], reads["length"])
            values -= offset
            return Ragged(values, offsets, is_text=not offset)

        def tabulate(batch: Batch, picked: Ints, rows: Ints) -> Table:
            return {name: rows if name == ROW else column(*known[name], batch, picked, rows) for name in fields}

        def decode(run: Run) -> Table:
            batch, picked = self._decode(run, need)
            return tabulate(batch, picked, run.archive_rows(picked))

        def empty() -> Table:
            return tabulate(Batch(np.zeros(0, READ), padded(0), padded(0), padded(0)), joined([]), joined([]))

        tables = self._map(decode, self._runs(selection))
        return tables if fields[-1] == ROW and selection.order is None else in_asked_order(selection, tables, empty)

    def _batches(self, selection: Selection, fields: Sequence[str] | None) -> Iterator[Table]:
        names = field_list(fields, list(self._field_names()))
        return self._tables(selection, names + [ROW] * (selection.order is not None))

    def columns(self, region: Any = None, start: int | None = None, stop: int | None = None, **options: Any) -> Table:
        """A table of the selected rows. It takes `rows` and `fields`.

        The fields are name, sequence and qualities, or for pairs name_1, name_2 and so on. Qualities are the file's
        bytes less 33, so those of a Phred 64 file are 31 too high.
        """
        return join_tables(self.batches(region, start, stop, **options))

    def fetch(
        self, region: Any = None, start: int | None = None, stop: int | None = None, *, rows: Any = None
    ) -> Iterator[Any]:
        """The selected rows, as an iterator of `Read`s or of pairs of them.

        A region needs reads that were mapped to a given reference. It selects the rows of which the mapper has placed
        any piece there.
        """
        selection = self._select(region, start, stop, rows)
        tables = self._tables(selection, list(self._field_names()) + [ROW] * (selection.order is not None), 0)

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
        if not self._has_names:
            words = [word for each in ([name] if isinstance(name, str) else name) for word in str(each).split()[:1]]
            rows = [int(word) - 1 for word in words if re.fullmatch("[1-9][0-9]{0,17}", word)]
            return np.array([row - self.rows.start for row in rows if row in self.rows], np.int64)
        fields = [field for field, (what, _) in self._field_names().items() if what == "name"]

        def names(selection: Selection) -> Iterator[tuple[Ints, list[Ragged]]]:
            return ((table.pop(ROW), list(table.values())) for table in self._tables(selection, [*fields, ROW]))

        return find_rows(self._container, self.rows, name, names)

    def _with_head(self, part: Part, prefix: bytes) -> Ints:
        """The rows of a part whose heads fit a prefix. Only the trees of the blocks that can hold one are read."""
        group = part.group(BASES)
        found = []
        k = group.page(0).first("method.k") if group.blocks else 0
        low = sum(int(HEAD_CODES[letter]) << 2 * (k - 1 - place) for place, letter in enumerate(prefix[:k]))
        keys = KeyRanges(np.array([low]), np.array([low + 4 ** (k - len(prefix[:k]))]), False)
        for page in matching_pages(group, range(group.rows), None, keys):
            for run in (Run(part, table, None, None) for table in cut_runs(page, ("batch",), RUN_WORK)):
                heads = Decoder(run, self._mates, self._outside).heads()[1]
                found.append(run.archive_rows(np.flatnonzero((heads >= keys.lows[0]) & (heads < keys.highs[0]))))
        return joined(found)

    def starting_with(self, prefix: str) -> Ints:
        """The rows whose read, or first read, begins so. With `--bases path` this reads few blocks."""
        wanted = np.frombuffer(to_bytes(prefix), np.uint8)
        field = "sequence_1" if self.paired else "sequence"
        found = []
        for part in self._container.parts():
            span = range(max(self.rows.start, part.first_row), min(self.rows.stop, part.first_row + part.rows))
            with self._container.untrusted:
                rows = self._with_head(part, wanted.tobytes()) if span and part.facts["keys"] == "heads" else None
            selection = Selection(span, rows=None if rows is None else rows[(rows >= span.start) & (rows < span.stop)])
            for table in self._tables(selection, [field, ROW]):
                rows = np.flatnonzero(np.diff(table[field].offsets) >= len(wanted))
                for place, letter in enumerate(wanted.tolist()):
                    rows = rows[table[field].values[table[field].offsets[rows] + place] == letter]
                found.append(table[ROW][rows] - self.rows.start)
        return joined(found)
