"""Decodes the reads of a selection."""

from collections.abc import Iterator, Mapping

import numpy as np

from condensin.codecs.bases.path import HEAD_CODES, LONGEST_HEAD, SHORTEST_HEAD
from condensin.codecs.checksum import checksums
from condensin.compiling.machine import GOLDEN
from condensin.core.arrays import Ints, joined, padded, padded_copy
from condensin.core.errors import UsageError, not_found
from condensin.core.gather import gather_runs
from condensin.core.ragged import Ragged, Table, gather_text
from condensin.core.shapes import sound
from condensin.format.reader import Container, Part
from condensin.index.regions import KeyRanges
from condensin.index.selection import Run, Selection, cut_runs, matching_pages
from condensin.interchange.fastq.fastq import READ, Batch
from condensin.kind.protocol import Opening
from condensin.kind.scanner import Scanner
from condensin.kind.tables import ROW, first_numbers, in_asked_order
from condensin.kind.walking import mark_revisits, whole_block
from condensin.reads.decoder import Decoder, Need
from condensin.reads.encoder import BASES
from condensin.reads.facts import KeyFacts, ReadFacts
from condensin.reference.flat import ASSEMBLY, reference_of
from condensin.reference.pages import Outside

NEEDS = {"name": Need.NAMES, "sequence": Need.BASES, "qualities": Need.QUALITIES}
RUN_WORK = 3_000_000
PHRED_OFFSET = 33


class ReadScanner(Scanner):
    lead = BASES

    def __init__(self, container: Container, opening: Opening) -> None:
        super().__init__(container, opening)
        self.facts = container.facts(ReadFacts)
        self.mates = 2 if self.facts.paired else 1
        self.has_names = "drop:names" not in container.origin.lossy

    def contig_names(self) -> Mapping[str, int]:
        def collect() -> dict[str, int]:
            layouts = [
                reference_of(part).layout for part in self.container.parts() if part.facts(KeyFacts).keys == "regions"
            ]
            if len(layouts) < len(self.container.part_rows) - 1 or any(ASSEMBLY in layout.files for layout in layouts):
                raise UsageError(
                    "these reads aren't mapped to a reference, so they have no regions; pack with -r and --bases mapped"
                )
            return {
                name: int(length)
                for layout in layouts
                for name, length in zip(layout.names, layout.lengths, strict=True)
            }

        return self.remembered("contigs", collect)

    def contig_numbers(self, part: Part) -> Mapping[str, int]:
        has_regions = part.facts(KeyFacts).keys == "regions" and ASSEMBLY not in reference_of(part).layout.files
        names = reference_of(part).layout.names if has_regions else []
        return part.cached("numbers", lambda: first_numbers(names))

    def outside(self, part: Part) -> Outside:
        return self.remembered(f"outside {part.number}", lambda: reference_of(part).layout.reader(self.references()))

    def runs(self, selection: Selection) -> Iterator[Run]:
        return mark_revisits(self.plan(selection, ("batch",), RUN_WORK))

    def decode(self, run: Run, need: Need) -> tuple[Batch, Ints]:
        def whole() -> tuple[Decoder, Batch]:
            decoder = Decoder(run, self.mates, self.outside)
            return decoder, decoder.batch(need, run.table.first("rows"))

        if run.is_revisit:
            decoder, batch = whole_block(run, need, whole)
            return batch, decoder.pick(run)
        decoder = Decoder(run, self.mates, self.outside)
        picked = decoder.pick(run)
        return decoder.batch(need, int(picked[-1]) + 1 if len(picked) else 0), picked

    def field_names(self) -> dict[str, tuple[str, int]]:
        suffixes = ("_1", "_2") if self.facts.paired else ("",)
        return {name + suffix: (name, mate) for mate, suffix in enumerate(suffixes) for name in NEEDS}

    def tables(self, selection: Selection, fields: list[str], offset: int = PHRED_OFFSET) -> Iterator[Table]:
        known = self.field_names()
        need = Need(0)
        for name in fields:
            if name not in known and name != ROW:
                raise not_found("field", name, known)
            need |= NEEDS[known[name][0]] if name != ROW else Need(0)

        def column(name: str, mate: int, batch: Batch, picked: Ints, rows: Ints) -> Ragged:
            reads = batch.reads[picked * self.mates + mate]
            if name == "name" and not self.has_names:
                return Ragged.from_strings(map(str, (rows + 1).tolist()))
            if name == "name":
                return gather_text(batch.text, reads["name_at"], reads["name_size"])
            if name == "sequence":
                return gather_text(batch.letters, reads["base_at"], reads["length"])
            if not self.facts.qualities:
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
            batch, picked = self.decode(run, need)
            return tabulate(batch, picked, run.archive_rows(picked))

        def empty() -> Table:
            return tabulate(Batch(np.zeros(0, READ), padded(0), padded(0), padded(0)), joined([]), joined([]))

        tables = self.map(decode, self.runs(selection))
        return tables if fields[-1] == ROW and selection.order is None else in_asked_order(selection, tables, empty)

    def with_head(self, part: Part, prefix: bytes) -> Ints:
        """The rows of a part whose heads fit a prefix. Only the trees of the blocks that can hold one are read."""
        group = part.group(BASES)
        found = []
        k = group.page(0).first("method.k") if group.blocks else 0
        sound(not group.blocks or SHORTEST_HEAD <= k <= LONGEST_HEAD, "the length of its heads is absurd")
        low = sum(int(HEAD_CODES[letter]) << 2 * (k - 1 - place) for place, letter in enumerate(prefix[:k]))
        keys = KeyRanges(np.array([low]), np.array([low + 4 ** (k - len(prefix[:k]))]), False)
        for page in matching_pages(group, range(group.rows), None, keys):
            for run in (Run(part, table, None, None) for table in cut_runs(page, ("batch",), RUN_WORK)):
                heads = Decoder(run, self.mates, self.outside).heads()[1]
                found.append(run.archive_rows(np.flatnonzero((heads >= keys.lows[0]) & (heads < keys.highs[0]))))
        return joined(found)

    def unordered_digest(self) -> int:
        """A number that stands for the rows' titles, bases and qualities, in whatever order the rows are."""
        fields = [field for field, (what, _) in self.field_names().items() if what != "name" or self.has_names]
        total = 0
        for table in self.tables(self.select(), fields):
            hashes = np.zeros(len(table[fields[0]]), np.uint64)
            for column in table.values():
                crcs = checksums(padded_copy(column.values), column.offsets[:-1], column.offsets[1:])
                hashes ^= crcs.view(np.uint64)
                hashes *= np.uint64(GOLDEN % (1 << 64))
                hashes ^= hashes >> np.uint64(32)
            total += int(hashes.sum())
        return total % (1 << 64)
