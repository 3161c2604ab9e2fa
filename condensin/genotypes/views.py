"""An archive of genotypes as a VCF, and as PLINK's three files."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from condensin.core.arrays import Bytes, Ints, padded_copy
from condensin.core.ragged import to_bytes
from condensin.format.reader import Part
from condensin.genotypes.exporter import Export, Variants
from condensin.genotypes.facts import VariantFacts
from condensin.genotypes.formats import bed, vcf
from condensin.genotypes.formats.plink_output import PlinkExport
from condensin.genotypes.marking import MARK_BYTES, mark_variants
from condensin.genotypes.scanner import GenotypeScanner
from condensin.interchange.plink.bed import BY_VARIANT, MAGIC, row_bytes
from condensin.interchange.plink.markers import BIM_TEMPLATE
from condensin.interchange.sinks import CallingSink
from condensin.interchange.vcf.vcf_parse import find_records
from condensin.kind.export import Printed
from condensin.kind.marks import Marks
from condensin.kind.protocol import Format
from condensin.kind.views import View, measure_blocks, piece_request

CALL_BYTES = len("\t0/1")


def _line_sizes(text: Bytes) -> Ints:
    return np.diff(find_records(padded_copy(text), len(text)).starts)


def _vcf_view(scanner: GenotypeScanner, format: Format) -> View:
    is_plink = scanner.header.is_plink
    alone = scanner.on_one_thread()

    def text(rows: range) -> bytes:
        found: list[Any] = []
        sink = CallingSink(found.append)
        vcf.write_records(Export(alone, piece_request(rows, format, [sink])), sink)
        return b"".join(found)

    def scan(part: Part) -> Marks:
        """The calls of a `.bed` all have one width, so they needn't be decoded."""
        found: list[Marks] = []
        sink = CallingSink(found.append)
        export = Export(scanner, piece_request(range(part.first_row, part.first_row + part.rows), format, [sink]))
        export.needs_calls = export.source != "bed"
        calls = 0 if export.needs_calls or not export.samples else len("\tGT") + CALL_BYTES * len(export.samples)
        printer = vcf.Printer(export)

        def mark(variants: Variants) -> Printed:
            return Printed([mark_variants(variants.places, _line_sizes(printer.print(variants, not is_plink)) + calls)])

        export.request.format = replace(format, text_files=0)
        export.write(mark, [sink])
        return Marks.join(found)

    def contigs(part: Part) -> list[bytes]:
        return [to_bytes(name) for name in part.facts(VariantFacts).contigs]

    head = vcf.header_for(Export(alone, piece_request(range(0), format, [])), is_complete=False).data
    return View(".vcf.gz", head, text, scan, is_stored=True, has_lines=True, index="vcf", contigs=contigs)


def _plink_views(scanner: GenotypeScanner, format: Format) -> list[View]:
    alone = scanner.on_one_thread()
    width = row_bytes(scanner.header.count)

    def text(rows: range, are_calls: bool) -> bytes:
        found: list[Any] = []
        sink = CallingSink(found.append)
        export = PlinkExport(alone, piece_request(rows, format, [sink]))
        export.needs_calls = are_calls
        export.needs_lines = not are_calls

        def show(variants: Variants) -> Printed:
            if are_calls:
                return Printed([bed.call_rows(export, variants)])
            return Printed([export.marker_lines(variants.lines, BIM_TEMPLATE)])

        export.write(show, [sink])
        return b"".join(found)

    def cut_calls(part: Part) -> Marks:
        rows = np.diff(np.append(np.arange(0, part.rows, max(1, MARK_BYTES // max(1, width))), part.rows))
        return Marks.of_sizes(rows, [rows * width])

    def measure_markers(part: Part) -> Marks:
        return measure_blocks(scanner, part, lambda rows: [text(rows, False)])

    whole = PlinkExport(alone, piece_request(range(0), format, []))
    return [
        View(".bed", MAGIC + BY_VARIANT, lambda rows: text(rows, True), cut_calls, is_quick=True),
        View(".bim", whole.stored("no_markers"), lambda rows: text(rows, False), measure_markers, has_lines=True),
        View(".fam", bed.fam_text(whole)),
    ]


def views_of(scanner: GenotypeScanner, formats: Callable[[str], Format]) -> list[View]:
    return [_vcf_view(scanner, formats("vcf")), *_plink_views(scanner, formats("bed"))]
