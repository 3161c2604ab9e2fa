"""What each INFO and FORMAT key holds, in all parts of an archive: its type, and the range of its values."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from condensin.core.arrays import Bytes, Ints
from condensin.core.errors import not_found
from condensin.core.ragged import to_bytes
from condensin.format.reader import Part
from condensin.genotypes.cells.format_1_0 import OldCellReader, old_pieces
from condensin.genotypes.decoder import decode_lines, decode_places
from condensin.genotypes.facts import PLACES, CohortFacts, SurveyFacts, VariantFacts
from condensin.genotypes.header import Header
from condensin.genotypes.survey import Summary, Survey
from condensin.index.selection import Run, Selection
from condensin.interchange.vcf import vcf_parse, vcf_sites
from condensin.interchange.vcf.vcf_header import Declaration
from condensin.interchange.vcf.vcf_values import HAS_OTHERS, summarise
from condensin.kind.scanner import Scanner

RUN_WORK = 1 << 20


def survey_of(part: Part) -> Survey | None:
    """None for a part of format 1.0."""
    number = part.facts(SurveyFacts).survey
    if number is None:
        return None
    with part.container.naming_damage:
        return part.cached(Survey, lambda: Survey.unpack(part.shared(number)))


class Keys:
    """Keys go by names such as "INFO/AF". A part of format 1.0 has no survey, so it is scanned where it must be."""

    def __init__(self, header: Header) -> None:
        self.declared = {f"{kind}/{key}": own for kind in ("INFO", "FORMAT") for key, own in header.types(kind).items()}
        self._typed: dict[str, Declaration] = {}
        self._summaries: dict[str, Summary] = {}

    def format_name(self, key: str) -> str:
        name = f"FORMAT/{key.removeprefix('FORMAT/')}"
        if name not in self.declared:
            known = [own.removeprefix("FORMAT/") for own in self.declared if own.startswith("FORMAT/")]
            raise not_found("FORMAT field", name.removeprefix("FORMAT/"), known)
        return name

    def declaration(self, scanner: Scanner, name: str) -> Declaration:
        """The header's, widened to take in every value."""
        if name not in self._typed:
            declared = self.declared[name]
            summary = reduce(Summary.merge, (Summary(_traits(part, name) or 0) for part in scanner.container.parts()))
            if declared.type == "Integer" and summary.traits & HAS_OTHERS:
                summary = self.summary(scanner, name)
            self._typed[name] = summary.widen(declared)
        return self._typed[name]

    def summary(self, scanner: Scanner, name: str) -> Summary:
        if name not in self._summaries:
            found = (own for part in scanner.container.parts() for own in _summaries(scanner, part, name))
            self._summaries[name] = reduce(Summary.merge, found, Summary())
        return self._summaries[name]


def _traits(part: Part, name: str) -> int | None:
    """None if no record of the part has the key."""
    kind, _, key = name.partition("/")
    return part.facts(VariantFacts).keys[kind].get(key)


def _summaries(scanner: Scanner, part: Part, name: str) -> Iterator[Summary]:
    if survey := survey_of(part):
        return iter([survey.summaries.get(name, Summary())])
    if _traits(part, name) is None:
        return iter(())
    kind, _, key = name.partition("/")
    everything = Selection(range(part.first_row, part.first_row + part.rows))
    reader = OldCellReader(part.container.facts(CohortFacts).samples, None)

    def summary_of(text: Bytes, spans: Ints) -> Summary:
        return Summary.of(summarise(text, spans)[0])

    def of_sites(run: Run) -> Summary:
        lines = decode_lines(run, *decode_places(run))
        return summary_of(lines.text, vcf_sites.column_spans(lines, vcf_parse.INFO, to_bytes(key)))

    def of_cells(rows: Ints) -> Summary:
        text, spans, _ = reader.key_text(part, rows, key)
        return summary_of(text, spans)

    if kind == "INFO":
        return scanner.map(of_sites, scanner.plan(everything, ("batch",), RUN_WORK, PLACES))
    return scanner.map(of_cells, old_pieces(part, np.arange(part.rows), reader.width))
