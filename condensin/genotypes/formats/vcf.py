"""VCF, which comes back byte for byte. Any format that can be turned into it and back can build on this."""

import numpy as np

from condensin.codecs.bundle import pack_bundle
from condensin.codecs.checksum import Digest, digests_of
from condensin.core.arrays import padded
from condensin.core.pipeline import Job
from condensin.core.ragged import to_bytes
from condensin.core.text import letters
from condensin.genotypes.cells import Cells
from condensin.genotypes.decoder import CellReader
from condensin.genotypes.encoder import Findings, GenotypeEncoder
from condensin.genotypes.exporter import Export, Variants
from condensin.genotypes.facts import CohortFacts
from condensin.genotypes.scanner import GenotypeScanner
from condensin.interchange.inputs import Chunk
from condensin.interchange.plink import markers
from condensin.interchange.sinks import Sink
from condensin.interchange.vcf import vcf_parse
from condensin.interchange.vcf.vcf_header import VcfHeader
from condensin.interchange.vcf.vcf_input import RecordSource, VcfReader, refuse_other_samples
from condensin.interchange.vcf.vcf_parse import LineNumbers
from condensin.interchange.vcf.vcf_print import print_records
from condensin.kind.comparing import compare_bytes
from condensin.kind.export import Printed, Request
from condensin.kind.packing import Coded, Packed, Packing, write_batches

SLACK = 32
"""Most chunks only add to a batch, and have next to no result. They needn't wait for the one that codes the last."""


def pack_records(packing: Packing, source: RecordSource) -> Packed:
    samples = len(source.header.samples)
    encoder = GenotypeEncoder(packing.options, samples, False)
    lines_read = source.units_before

    def encode(job: Job, chunk: Chunk) -> Coded[Findings | None]:
        nonlocal lines_read
        text, size = source.text(job, chunk)
        starts, count = vcf_parse.find_records(text, size)
        with job.turn("lines"):
            numbers = LineNumbers(source.name, lines_read, text, starts, source.unit)
            lines_read += count
        lines, calls = vcf_parse.parse(text, numbers, samples)
        refuse_other_samples(lines, numbers, source.header)
        digest = Digest.of(text[:size])
        del text, numbers
        groups, findings = encoder.encode(job, lines, calls, not chunk.size)
        return Coded(groups, [digest], findings)

    encoder.finish(packing.part, write_batches(packing, encode, source.chunks, encoder.learn, SLACK))
    return Packed(pack_bundle(None, {"vcf": letters(source.header.data)}), [CohortFacts(samples)])


def read(packing: Packing) -> Packed:
    return pack_records(packing, VcfReader(packing.sources[0]))


def header_for(export: Export, is_complete: bool) -> VcfHeader:
    """The header, with the chosen samples. `is_complete` adds a line for everything that the records use."""
    header = export.header
    vcf = header.complete_vcf() if is_complete or header.is_plink else header.vcf
    if export.chosen is None and not header.is_plink:
        return vcf
    return vcf.with_samples([to_bytes(header.full_name(number)) for number in export.samples])


def write_records(export: Export, sink: Sink, keeps_tails: bool = True) -> None:
    """Without `keeps_tails`, blank lines and comments between the records are left out."""
    request = export.request
    is_plink = export.header.is_plink
    if is_plink:
        export.lost.add("the pedigree")
        request.is_whole = False
    reader = CellReader()

    def show(variants: Variants) -> Printed:
        count = len(variants.rows)
        cells = Cells(padded(0), np.zeros((count, 2), np.int64), np.zeros((count, 0, 2), np.int32))
        if variants.states.matrix.size:
            cells = reader.cells(variants.part, variants.rows, export.scanner.tiles(export.chosen), len(export.samples))
        lines = markers.as_vcf(variants.lines) if is_plink else variants.lines
        exact = [print_records(lines, variants.states, cells, True)] if request.is_whole else []
        pieces = exact if exact and keeps_tails else [print_records(lines, variants.states, cells, False)]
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
