"""VCF, which comes back byte for byte. Any format that can be turned into it and back can build on this."""

import numpy as np

from condensin.codecs.bundle import level_for, pack_bundle
from condensin.codecs.checksum import Digest, digests_of
from condensin.core.arrays import Bytes, padded
from condensin.core.pipeline import Job
from condensin.core.ragged import to_bytes
from condensin.core.shapes import sound
from condensin.core.text import letters
from condensin.genotypes.cells.batches import batches_holding
from condensin.genotypes.cells.format_1_0 import OldCellReader
from condensin.genotypes.cells.printing import RecordPrinter
from condensin.genotypes.cells.reader import CellReader
from condensin.genotypes.encoder import Findings, GenotypeEncoder, Records
from condensin.genotypes.exporter import Export, Variants
from condensin.genotypes.facts import is_format_1_0
from condensin.genotypes.scanner import GenotypeScanner
from condensin.interchange.inputs import Chunk
from condensin.interchange.plink import markers
from condensin.interchange.sinks import Sink
from condensin.interchange.vcf import vcf_parse
from condensin.interchange.vcf.vcf_dropping import drop_format, drop_info
from condensin.interchange.vcf.vcf_forgetting import without_subjects
from condensin.interchange.vcf.vcf_header import VcfHeader
from condensin.interchange.vcf.vcf_input import RecordSource, VcfReader, refuse_other_samples
from condensin.interchange.vcf.vcf_parse import LineNumbers
from condensin.interchange.vcf.vcf_print import CellText, print_records
from condensin.kind.comparing import compare_bytes
from condensin.kind.export import Printed, Request
from condensin.kind.packing import Coded, Packed, Packing, write_batches

SLACK = 32
"""Most chunks only add to a batch, and have next to no result. They needn't wait for the one that codes the last."""


def pack_records(packing: Packing, source: RecordSource) -> Packed:
    samples = len(source.header.samples)
    encoder = GenotypeEncoder(packing.options, samples, source.header.declared(), False)
    lines_read = source.units_before

    def parse(job: Job, chunk: Chunk) -> tuple[Records, Digest]:
        nonlocal lines_read
        text, size = source.text(job, chunk)
        found = vcf_parse.find_records(text, size)
        with job.turn("lines"):
            numbers = LineNumbers(source.name, lines_read + found.lines_before + 1, source.unit)
            lines_read += found.lines
        lines, calls = vcf_parse.parse(text, found.starts, samples, numbers)
        refuse_other_samples(lines, numbers, source.header)
        return Records(lines, calls, numbers, np.diff(found.starts)), Digest.of(text[:size])

    def encode(job: Job, chunk: Chunk) -> Coded[Findings]:
        records, digest = parse(job, chunk)
        groups, findings = encoder.encode(job, records, not chunk.size)
        return Coded(groups, [digest], findings)

    header = pack_bundle(None, {"vcf": letters(source.header.data)}, level_for(len(source.header.data)))
    packing.foretell(encoder.preface(header))
    content = write_batches(packing, encode, source.chunks, encoder.learn, encoder.outline(packing.part), SLACK)
    return encoder.finish(packing.part, header, content)


def read(packing: Packing) -> Packed:
    return pack_records(packing, VcfReader(packing.sources[0]))


def header_for(export: Export, is_complete: bool) -> VcfHeader:
    """The header, with the chosen samples. `is_complete` adds a line for everything that the records use."""
    header = export.header
    vcf = header.complete_vcf() if is_complete or header.is_plink else header.vcf
    for kind, keys in export.dropped.items():
        vcf = vcf.without_keys(kind, keys)
    if export.chosen is None and not header.is_plink:
        return vcf
    vcf = vcf.with_samples([to_bytes(header.full_name(number)) for number in export.samples])
    return without_subjects(vcf, export.forgotten) if export.forgotten else vcf


class Printer:
    """Prints the records of an export."""

    def __init__(self, export: Export) -> None:
        self._is_plink = export.header.is_plink
        self._dropped = export.dropped
        count = export.header.count
        span, _, rows, _ = export.selection
        has_all_calls = export.chosen is None and rows is None and len(span) == export.scanner.container.rows
        self._reader = CellReader(export.selection, count, export.chosen, export.states if has_all_calls else None)
        self._old_reader = OldCellReader(count, export.chosen)

    def print(self, variants: Variants, is_exact: bool) -> Bytes:
        part, rows, _, lines, states = variants
        lines = markers.as_vcf(lines) if self._is_plink else lines
        if self._dropped["INFO"]:
            lines = drop_info(lines, list(map(to_bytes, self._dropped["INFO"])))
        if not states.matrix.size:
            cells = CellText(padded(0), np.zeros((len(rows), 2), np.int64), np.zeros((len(rows), 0, 2), np.int32))
            return print_records(lines, states, cells, is_exact)
        if is_format_1_0(part):
            text = print_records(lines, states, self._old_reader.cells(part, rows), is_exact)
            return drop_format(text, list(map(to_bytes, self._dropped["FORMAT"]))) if self._dropped["FORMAT"] else text
        batch = next(batches_holding(part, rows))
        own = rows - batch.rows.start
        sound(rows[-1] < batch.rows.stop, "the blocks of batches don't line up with those of places")
        return RecordPrinter(self._reader, batch, own, self._dropped["FORMAT"]).print(lines, states, is_exact)


def write_records(export: Export, sink: Sink, keeps_tails: bool = True) -> None:
    """Without `keeps_tails`, blank lines and comments between the records are left out."""
    request = export.request
    if export.header.is_plink:
        export.lost.add("the pedigree")
        request.is_whole = False
    printer = Printer(export)

    def show(variants: Variants) -> Printed:
        exact = [printer.print(variants, is_exact=True)] if request.is_whole else []
        pieces = exact if exact and keeps_tails else [printer.print(variants, is_exact=False)]
        return Printed(pieces, digests_of(exact))

    export.write(show, [sink])


def write(scanner: GenotypeScanner, request: Request) -> None:
    export = Export(scanner, request)
    with request.open_sinks()[0] as sink:
        if request.header:
            sink.put(header_for(export, is_complete=False).data)
        write_records(export, sink)
    export.warn_of_losses()


compare = compare_bytes
