"""Decodes the records of a selection of alignments."""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from condensin.alignments import columns, remapping, tag_rules, tags
from condensin.alignments.decoder import NO_BYTES, NO_DETAILS, Decoder, Filters, Need, pick
from condensin.alignments.encoder import PLACEMENT
from condensin.alignments.facts import TagFacts
from condensin.alignments.reference import match_contigs
from condensin.alignments.segments import SegmentMaker
from condensin.core.arrays import Ints, joined
from condensin.core.errors import not_found
from condensin.core.ragged import Table, to_text
from condensin.format.reader import Part
from condensin.index.selection import Run, Selection
from condensin.interchange.sam import bam
from condensin.interchange.sam.records import PLACE, Records
from condensin.kind.scanner import Scanner
from condensin.kind.tables import ROW, first_numbers, in_asked_order
from condensin.kind.walking import mark_revisits, whole_block
from condensin.reference.flat import reference_of
from condensin.reference.pages import Outside

TagNames = frozenset[str] | None
"""The tags that are wanted, or None for all."""
RUN_WORK = 4_000_000
"""How much a thread decodes at a time, in bases. Placement alone is light, so it takes whole batches."""
REGION_RUN_WORK = 1_500_000
"""A region may be only a few blocks, which threads can share only in smaller runs."""
NO_RECORDS = Records(np.zeros(0, PLACE), np.zeros(0, np.uint32), NO_BYTES, NO_BYTES, NO_DETAILS, NO_BYTES, NO_BYTES)


def alternative_names(header: bytes) -> dict[str, str]:
    """The contig that each name in the AN field of an @SQ line stands for."""
    aliases: dict[str, str] = {}
    if b"\tAN:" in header:
        for line in re.findall(rb"^@SQ\t[^\r\n\0]*", header, re.MULTILINE):
            fields = {field[:3]: to_text(field[3:]) for field in line.split(b"\t")}
            if b"AN:" in fields and b"SN:" in fields:
                aliases |= dict.fromkeys(fields[b"AN:"].split(","), fields[b"SN:"])
    return aliases


class AlignmentScanner(Scanner):
    lead = PLACEMENT

    @property
    def header(self) -> bam.Header:
        return self.remembered("bam", lambda: bam.Header.stored(self.container.header().bytes("bam")))

    @property
    def segment_maker(self) -> SegmentMaker:
        return self.remembered("segments", lambda: SegmentMaker(self.header.data))

    def close(self) -> None:
        super().close()
        if not self.is_share:
            self._memo.pop("segments", None)  # with its open files

    def contig_aliases(self) -> Mapping[str, str]:
        def collect() -> dict[str, str]:
            aliases = alternative_names(self.header.text)
            known = self.contig_names()
            return {alias: name for alias, name in aliases.items() if name in known and alias not in known}

        return self.remembered("aliases", collect)

    def contig_names(self) -> Mapping[str, int]:
        return self.remembered("contigs", lambda: {to_text(name): length for name, length in self.header.contigs})

    def contig_numbers(self, part: Part) -> Mapping[str, int]:
        return self.remembered("numbers", lambda: first_numbers([to_text(name) for name, _ in self.header.contigs]))

    def outside(self, part: Part | None) -> Outside:
        """Reads the user's FASTA files: by contig, or as a part's flat reference."""
        if part is not None:
            layout = reference_of(part, remapping.GROUP).layout
            return self.remembered(f"outside {part.number}", lambda: layout.reader(self.references()))

        def match() -> Outside:
            references = self.references()
            return partial(
                references.read,
                references.geometry(match_contigs(self.header, references, self.container.name, False)),
            )

        return self.remembered("outside", match)

    def runs(self, selection: Selection, need: Need) -> Iterator[Run]:
        budget = RUN_WORK if selection.regions is None else REGION_RUN_WORK
        return mark_revisits(self.plan(selection, ("batch",), budget if need else 3 * RUN_WORK))

    def decode(self, run: Run, filters: Filters, need: Need, tag_names: TagNames = None) -> tuple[Records, Ints]:
        def whole() -> Records:
            decoder = Decoder(run, len(self.header.contigs), self.outside)
            return decoder.records(need, len(decoder.places), tag_names)

        if run.is_revisit:
            records = whole_block(run, (need, tag_names), whole)
            return records, pick(run, records.places, filters)
        decoder = Decoder(run, len(self.header.contigs), self.outside)
        picked = pick(run, decoder.places, filters)
        return decoder.records(need, picked.item(-1) + 1 if len(picked) else 0, tag_names), picked

    def scan(
        self,
        selection: Selection,
        filters: Filters,
        need: Need,
        use: Callable[[Run, Records, Ints], Any],
        tag_names: TagNames = None,
    ) -> Iterator[Any]:
        return self.map(lambda run: use(run, *self.decode(run, filters, need, tag_names)), self.runs(selection, need))

    def tag_types(self) -> dict[str, set[str]]:
        """The SAM types that each tag has anywhere in the archive."""

        def collect() -> dict[str, set[str]]:
            types: dict[str, set[str]] = {rule.tag: {"Z"} for rule in tag_rules.RULES}
            for part in self.container.parts():
                for key in part.facts(TagFacts).tags:
                    types.setdefault(tags.tag_name(key), set()).add(tags.tag_type(key))
            return types

        return self.remembered("tags", collect)

    def tables(self, selection: Selection, filters: Filters, fields: list[str]) -> Iterator[Table]:
        need = Need.PLACEMENT
        for name in fields:
            if name not in columns.NEEDS and not (len(name) == 2 and name.isascii()):
                raise not_found("field", name, list(columns.NEEDS))
            need |= columns.NEEDS.get(name, Need.TAGS)
            if any(rule.tag == name and rule.needs_bases for rule in tag_rules.RULES):
                need |= Need.BASES
        types = self.tag_types() if Need.TAGS in need else {}

        def tabulate(run: Run | None, records: Records, picked: Ints) -> Table:
            table = {ROW: run.archive_rows(picked)} if run and selection.order is not None else {}
            for name in fields:
                if name in columns.NEEDS:
                    table[name] = columns.column(records, picked, name, self.header.names)
                else:
                    table[name] = columns.tag_column(records, picked, name, types.get(name, {"Z"}))
            return table

        return in_asked_order(
            selection,
            self.scan(selection, filters, need, tabulate, frozenset(fields)),
            lambda: tabulate(None, NO_RECORDS, joined([])),
        )
