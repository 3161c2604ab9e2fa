"""Decodes the variants of a selection of genotypes, and knows their header."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from condensin.core.arrays import Array, Ints, joined
from condensin.core.ragged import Column, Ragged, Table, gather_text, to_bytes
from condensin.core.shapes import sound
from condensin.format.reader import Part
from condensin.genotypes.calls import Columns, choose_columns
from condensin.genotypes.decoder import contig_names, decode_lines, decode_places
from condensin.genotypes.encoder import PLACES
from condensin.genotypes.facts import VariantFacts
from condensin.genotypes.header import Header
from condensin.index.names import find_rows
from condensin.index.selection import Run, Selection
from condensin.interchange.vcf import vcf_parse, vcf_sites
from condensin.interchange.vcf.vcf_header import Declaration
from condensin.interchange.vcf.vcf_parse import Lines
from condensin.kind.scanner import Scanner
from condensin.kind.tables import ROW, first_numbers

PLACE_FIELDS = ("contig", "position", "start", "end")
TEXT_FIELDS = {"id": vcf_parse.ID, "ref": vcf_parse.REF, "alt": vcf_parse.ALT, "filter": vcf_parse.FILTER}
FIELDS = (*PLACE_FIELDS, "id", "ref", "alt", "quality", "filter")
ALLELES = " alleles"
"""A column for our own use: how many alleles each variant lists."""
RUN_WORK = 1 << 20


def typed(text: Array, spans: Ints, declaration: Declaration) -> Column:
    """The values at some spans of a text, as their declaration types them."""
    if declaration.type == "Flag":
        return spans[0] >= 0
    if declaration.type in ("Integer", "Float"):
        return vcf_sites.parse_numbers(text, spans, declaration.type == "Integer", declaration.number != "1")
    spans = vcf_sites.without_dots(text, spans)
    return gather_text(text, np.maximum(spans[0], 0), spans[1] - spans[0], spans[0] < 0)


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

    def types(self, kind: str) -> dict[str, Declaration]:
        return self.remembered(kind, lambda: self.header.types(kind))

    def tiles(self, samples: Ints | None) -> list[Columns]:
        """The tiles of calls that hold some distinct samples."""

        def width() -> int:
            widths = {part.facts(VariantFacts).tile for part in self.container.parts()}
            sound(len(widths) == 1, "its parts differ in the width of their tiles")
            return widths.pop()

        return choose_columns(self.header.count, self.remembered("tile", width), samples)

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
            return typed(lines.text, vcf_sites.column_spans(lines, TEXT_FIELDS[name]), Declaration("1", "String"))
        if name == "quality":
            return typed(lines.text, vcf_sites.column_spans(lines, vcf_parse.QUAL), Declaration("1", "Float"))
        key = name.removeprefix("INFO/")
        return typed(lines.text, vcf_sites.column_spans(lines, vcf_parse.INFO, to_bytes(key)), self.types("INFO")[key])

    def tables(self, selection: Selection, fields: list[str]) -> Iterator[Table]:
        """Besides the public fields, it knows ROW and ALLELES."""
        needs_text = bool(set(fields) - {*PLACE_FIELDS, ROW, ALLELES})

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
