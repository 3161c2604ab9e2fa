"""The queries on genotypes that need no calls: samples, contigs and the table of variants."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from condensin.core.arrays import Array, Ints, padded
from condensin.core.errors import not_found
from condensin.core.ragged import Column, Ragged, Table, gather_text, to_bytes
from condensin.format.reader import Part
from condensin.genotypes.calls import Columns, choose_columns
from condensin.genotypes.decoder import contig_names, decode_lines, decode_places
from condensin.genotypes.encoder import PLACES
from condensin.genotypes.header import Header
from condensin.index.names import find_rows
from condensin.index.selection import Run, Selection
from condensin.interchange.vcf import vcf_parse, vcf_sites
from condensin.interchange.vcf.vcf_header import Declaration
from condensin.interchange.vcf.vcf_parse import Lines
from condensin.kind.archive import ROW, Archive, field_list, first_numbers, in_asked_order, join_tables

PLACE_FIELDS = ("contig", "position", "start", "end")
TEXT_FIELDS = {"id": vcf_parse.ID, "ref": vcf_parse.REF, "alt": vcf_parse.ALT, "filter": vcf_parse.FILTER}
FIELDS = (*PLACE_FIELDS, "id", "ref", "alt", "quality", "filter")
RUN_WORK = 1 << 20


def typed(text: Array, spans: Ints, declaration: Declaration) -> Column:
    """The values at some spans of a text, as their declaration types them."""
    if declaration.type == "Flag":
        return spans[0] >= 0
    if declaration.type in ("Integer", "Float"):
        return vcf_sites.parse_numbers(text, spans, declaration.type == "Integer", declaration.number != "1")
    spans = vcf_sites.without_dots(text, spans)
    return gather_text(text, np.maximum(spans[0], 0), spans[1] - spans[0], spans[0] < 0)


class Sites(Archive):
    """The half of `Genotypes` that knows its header and its variants."""

    kind = "genotypes"
    _LEAD = PLACES

    @property
    def _header(self) -> Header:
        return self._remembered("header", lambda: Header(self._container))

    @property
    def samples(self) -> list[str]:
        """The samples' names. For PLINK files these are the IIDs."""
        return list(self._header.names)

    @property
    def pedigree(self) -> Table:
        """A row for each sample: family, father, mother, sex (1 male, 2 female) and phenotype, masked where unknown."""
        return self._header.pedigree()

    @property
    def contigs(self) -> dict[str, int | None]:
        """Each contig's length, or None if the header gives none."""
        return dict(self._contig_names())

    @property
    def fields(self) -> list[str]:
        """The INFO and FORMAT keys that the header declares or the records use, as "INFO/AF" and "FORMAT/DP"."""
        return [f"{kind}/{key}" for kind in ("INFO", "FORMAT") for key in self._types(kind)]

    @property
    def most_alleles(self) -> int:
        """The greatest number of alleles that any variant lists, REF included."""
        return self._remembered("alleles", lambda: max(int(part.facts["alleles"]) for part in self._container.parts()))

    @property
    def chunks(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The heights and the widths of the tiles. A query costs least when it takes whole ones."""
        widths = tuple(len(tile.samples) for tile in self._tiles(next(self._container.parts()), None))
        runs = self._plan(Selection(self.rows), (), 1, "calls0" if widths else PLACES)
        return tuple(len(run.candidates()) for run in runs) or (0,), widths or (0,)

    def _contig_names(self) -> Mapping[str, int | None]:
        return self._remembered("contigs", lambda: self._header.contigs)

    def _contig_numbers(self, part: Part) -> Mapping[str, int]:
        return part.cached("numbers", lambda: first_numbers(part.facts["contigs"]))

    def _types(self, kind: str) -> dict[str, Declaration]:
        return self._remembered(kind, lambda: self._header.types(kind))

    def _tiles(self, part: Part, samples: Ints | None) -> list[Columns]:
        return choose_columns(self._header.count, part.facts["tile"], samples)

    def _runs(self, selection: Selection) -> Iterator[Run]:
        return self._plan(selection, ("batch",), RUN_WORK)

    def _column(self, name: str, part: Part, places: Array, lines: Lines) -> Column:
        if name == "contig":
            return contig_names(part)[places["contig"]]
        if name in PLACE_FIELDS:
            values = places["position"] - (name != "position") + places["span"] * (name == "end")
            return np.where(places["position"] == vcf_sites.NO_POSITION, -1, values)
        if name in TEXT_FIELDS:
            return typed(lines.text, vcf_sites.column_spans(lines, TEXT_FIELDS[name]), Declaration("1", "String"))
        if name == "quality":
            return typed(lines.text, vcf_sites.column_spans(lines, vcf_parse.QUAL), Declaration("1", "Float"))
        key = name.removeprefix("INFO/")
        return typed(lines.text, vcf_sites.column_spans(lines, vcf_parse.INFO, to_bytes(key)), self._types("INFO")[key])

    def _tables(self, selection: Selection, fields: list[str]) -> Iterator[Table]:
        def tabulate(run: Run) -> Table:
            places, picked = decode_places(run)
            lines = decode_lines(
                run, places, picked[: len(picked) * bool(set(fields) - {*PLACE_FIELDS, ROW, "alleles"})]
            )
            own = {ROW: lambda: run.archive_rows(picked), "alleles": lambda: places["alleles"][picked]}
            return {
                name: own[name]() if name in own else self._column(name, run.part, places[picked], lines)
                for name in fields
            }

        return self._map(tabulate, self._runs(selection))

    def _batches(self, selection: Selection, fields: Sequence[str] | None) -> Iterator[Table]:
        names = field_list(fields, FIELDS)
        for name in names:
            if name not in FIELDS and name not in (known := [f"INFO/{key}" for key in self._types("INFO")]):
                raise not_found("field", name, [*FIELDS, *known])

        def empty() -> Table:
            nothing = np.zeros(0, vcf_sites.PLACE), Lines(padded(0), np.zeros((0, 8), np.int64))
            return {name: self._column(name, next(self._container.parts()), *nothing) for name in names}

        return in_asked_order(selection, self._tables(selection, names + [ROW] * (selection.order is not None)), empty)

    def variants(self, region: Any = None, start: int | None = None, stop: int | None = None, **options: Any) -> Table:
        """A table of the selected variants. It takes `rows` and `fields`.

        The fields are contig, position (1-based), start, end, id, ref, alt, quality and filter, which is the default,
        and any INFO key as "INFO/AF".
        """
        return join_tables(self.batches(region, start, stop, **options))

    def find(self, ids: str | Sequence[str]) -> Ints:
        """The rows of the variants with this ID or marker name, or with each of these in turn."""

        def names(selection: Selection) -> Iterator[tuple[Ints, list[Ragged]]]:
            return ((table[ROW], [table["id"]]) for table in self._tables(selection, [ROW, "id"]))

        return find_rows(self._container, self.rows, ids, names, is_list=True)

    def family(self, family_id: str) -> Ints:
        """The numbers of a family's samples."""
        if str(family_id) not in self._header.families:
            raise not_found("family", str(family_id), self._header.families)
        return np.array(self._header.families[str(family_id)], np.int64)
