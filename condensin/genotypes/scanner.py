"""Decodes the variants of a selection of genotypes, and knows their header."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from condensin.core.arrays import Array, Ints, joined
from condensin.core.errors import warn
from condensin.core.ragged import Column, Ragged, Table, to_bytes
from condensin.format.reader import Part
from condensin.genotypes.columns import text_column, typed, warn_of_unreadable
from condensin.genotypes.decoder import contig_names, decode_lines, decode_places
from condensin.genotypes.facts import PLACES, VariantFacts, is_format_1_0
from condensin.genotypes.header import Header
from condensin.genotypes.keys import RUN_WORK, Keys
from condensin.index.names import find_rows
from condensin.index.regions import Regions
from condensin.index.selection import Rows, Run, Selection
from condensin.interchange.vcf import vcf_parse, vcf_sites
from condensin.interchange.vcf.vcf_header import Declaration
from condensin.interchange.vcf.vcf_input import other_column_lines
from condensin.interchange.vcf.vcf_parse import Lines
from condensin.kind.scanner import Scanner
from condensin.kind.tables import ROW, first_numbers

PLACE_FIELDS = ("contig", "position", "start", "end")
TEXT_FIELDS = {"id": vcf_parse.ID, "ref": vcf_parse.REF, "alt": vcf_parse.ALT, "filter": vcf_parse.FILTER}
FIELDS = (*PLACE_FIELDS, "id", "ref", "alt", "quality", "filter")
PLAIN_ENDS_BYTES = 16
ROWS_TO_A_BYTE_OF_ENDS = 20_000
ALLELES = " alleles"
"""A column for our own use: how many alleles each variant lists."""


class GenotypeScanner(Scanner):
    lead = PLACES

    @property
    def header(self) -> Header:
        return self.remembered("header", lambda: Header(self.container))

    def most(self, fact: Callable[[VariantFacts], int]) -> int:
        """The greatest value that a fact has in any part."""
        return max(fact(part.facts(VariantFacts)) for part in self.container.parts())

    def contig_names(self) -> Mapping[str, int | None]:
        return self.remembered("contigs", lambda: self.header.contigs)

    def contig_numbers(self, part: Part) -> Mapping[str, int]:
        return part.cached("numbers", lambda: first_numbers(part.facts(VariantFacts).contigs))

    @property
    def keys(self) -> Keys:
        return self.remembered("keys", lambda: Keys(self.header))

    def select(
        self, region: Regions = None, start: int | None = None, stop: int | None = None, rows: Rows = None
    ) -> Selection:
        if region is not None and not self.header.is_plink:
            for part in self.remembered("unplaced", self._parts_with_unplaced_rows):
                warn_of_unreadable(part, "POS", "no region holds their rows")
        return super().select(region, start, stop, rows)

    def _parts_with_unplaced_rows(self) -> list[Part]:
        """Of format 1.0."""
        parts = filter(is_format_1_0, self.container.parts())
        return [part for part in parts if any(page["unplaced"].any() for page in part.group(PLACES).all_pages())]

    def warn_of_other_samples(self, part: Part) -> None:
        """Release 1.0 packed VCFs that had been joined with `cat`, whatever samples their later headers named."""
        if self.header.is_plink or not is_format_1_0(part):
            return
        if (row := part.cached("other samples", lambda: self._row_of_other_samples(part))) < part.rows:
            warn(
                f"before row {part.first_row + row:,}, {part.container.name} has a #CHROM line with other samples, so "
                "later calls may be given to the wrong ones; unpack it, and pack each VCF by itself"
            )

    def _row_of_other_samples(self, part: Part) -> int:
        """Such a line is stored with the end of the line before, so a part whose ends take no room needs no scan."""
        ends = part.layout.columns.get("line ends")
        if ends is None or ends.bytes < PLAIN_ENDS_BYTES + part.rows // ROWS_TO_A_BYTE_OF_ENDS:
            return part.rows
        for run in self.runs(Selection(range(part.first_row, part.first_row + part.rows))):
            places, picked = decode_places(run)
            for row, _ in other_column_lines(decode_lines(run, places, picked), self.header.vcf):
                return int(run.archive_rows(picked)[row]) + 1 - part.first_row
        return part.rows

    def runs(self, selection: Selection) -> Iterator[Run]:
        return self.plan(selection, ("batch",), RUN_WORK)

    def column(self, name: str, part: Part, places: Array, lines: Lines) -> Column:
        if name == ALLELES:
            return places["alleles"]
        if name == "contig":
            return contig_names(part)[places["contig"]]
        if name in PLACE_FIELDS:
            values = places["position"] if name == "position" else places["position"] - 1
            if name == "end":
                values = values + places["span"]
            return np.where(places["position"] == vcf_sites.NO_POSITION, -1, values)
        if name in TEXT_FIELDS:
            return text_column(lines.text, vcf_sites.column_spans(lines, TEXT_FIELDS[name]))
        if name == "quality":
            return typed(
                lines.text, vcf_sites.column_spans(lines, vcf_parse.QUAL), Declaration("1", "Float"), part, "QUAL"
            )
        spans = vcf_sites.column_spans(lines, vcf_parse.INFO, to_bytes(name.removeprefix("INFO/")))
        return typed(lines.text, spans, self.keys.declaration(self, name), part, name)

    def tables(self, selection: Selection, fields: list[str]) -> Iterator[Table]:
        """Besides the public fields, it knows ROW and ALLELES."""
        needs_text = bool(set(fields) - {*PLACE_FIELDS, ROW, ALLELES})
        for name in fields:
            if name.startswith("INFO/"):
                self.keys.declaration(self, name)  # which may take a scan, so each thread mustn't do it

        def tabulate(run: Run) -> Table:
            places, picked = decode_places(run)
            lines = decode_lines(run, places, picked if needs_text else picked[:0])
            return {
                name: run.archive_rows(picked) if name == ROW else self.column(name, run.part, places[picked], lines)
                for name in fields
            }

        return self.map(tabulate, self.runs(selection))

    def rows_of(self, selection: Selection) -> Ints:
        """The rows of the archive that a selection holds, rising."""
        if selection.regions is not None:
            return joined([table[ROW] for table in self.tables(selection, [ROW])])
        return np.arange(selection.span.start, selection.span.stop) if selection.rows is None else selection.rows

    def find(self, ids: str | Sequence[str]) -> Ints:
        def names(selection: Selection) -> Iterator[tuple[Ints, list[Ragged]]]:
            return ((table[ROW], [table["id"]]) for table in self.tables(selection, [ROW, "id"]))

        return find_rows(self.container, self.rows, ids, names, is_list=True)
