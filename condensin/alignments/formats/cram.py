"""CRAM, which htslib reads and writes."""

import contextlib

from condensin.alignments.exporter import write_records
from condensin.alignments.packer import open_references, pack_bam
from condensin.alignments.scanner import AlignmentScanner
from condensin.core.errors import warn
from condensin.interchange.htslib import ToolSink
from condensin.interchange.inputs import Input
from condensin.interchange.sam.sam_input import read_cram
from condensin.kind.comparing import Original, require_hashes
from condensin.kind.export import Request
from condensin.kind.packing import Packed, Packing
from condensin.reference.fasta import ReferenceSet

TO_CRAM = ("samtools", "view", "--no-PG", "-O", "cram,no_ref=1,store_md=1,store_nm=1", "-o", "{out}")


def _as_bam(source: Input, references: ReferenceSet | None) -> contextlib.AbstractContextManager[Input]:
    if references is None:
        return read_cram(source, None, {})
    places = {name: (contig.offset, contig.length) for name, contig in references.by_name.items()}
    return read_cram(source, references.spool, places)


def read(packing: Packing) -> Packed:
    references = open_references(packing.options)
    with _as_bam(packing.sources[0], references) as converted:
        return pack_bam(packing, converted, references)


def write(scanner: AlignmentScanner, request: Request) -> None:
    warn(
        "CRAM doesn't keep the order or the integer widths of tags, = and X in CIGARs, "
        "or the CIGAR and MAPQ of unmapped reads"
    )
    (path,) = request.paths
    with ToolSink(request.create(path), path, [*TO_CRAM, "-@", str(scanner.threads - 1), "-"]) as sink:
        sink.put(scanner.header.data)
        write_records(scanner, request, sink)


def compare(scanner: AlignmentScanner, original: Original) -> int:
    given = scanner.opening.references
    with _as_bam(original.sources[0], ReferenceSet(given) if given else None) as converted:
        require_hashes(original, [converted.pieces()])
    return 0
