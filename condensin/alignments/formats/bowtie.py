"""Bowtie's own output. What BAM's fields can't say of a line is kept in tags, so it comes back byte for byte."""

from condensin.alignments.exporter import write_records
from condensin.alignments.packer import open_references, pack_bam
from condensin.alignments.scanner import AlignmentScanner
from condensin.core.errors import warn
from condensin.interchange.sam.bowtie import BowtiePrinter, read_bowtie
from condensin.kind.comparing import compare_bytes
from condensin.kind.export import Request
from condensin.kind.packing import Packed, Packing


def read(packing: Packing) -> Packed:
    references = open_references(packing.options)
    lengths = {name: contig.length for name, contig in references.by_name.items()} if references else {}
    with read_bowtie(packing.sources[0], lengths, packing.options.tmp_dir) as converted:
        return pack_bam(packing, converted, references)


def write(scanner: AlignmentScanner, request: Request) -> None:
    origin = scanner.container.origin
    is_own = origin.format == request.format.name
    if not is_own:
        warn("Bowtie's output can't hold the header, flags, mates, MAPQ or tags, and has mismatches only from MD")
    printer = BowtiePrinter(scanner.header.names, is_own and not origin.lossy)
    with request.open_sinks()[0] as sink:
        write_records(scanner, request, sink, printer.print)
    if printer.left_out:
        warn("Bowtie's output can't hold unmapped, clipped or gapped reads, so those are left out")


compare = compare_bytes
