"""BAM, which comes back byte for byte once BGZF is removed."""

from condensin.alignments.exporter import write_records
from condensin.alignments.packer import open_references, pack_bam
from condensin.alignments.scanner import AlignmentScanner
from condensin.kind.comparing import compare_bytes
from condensin.kind.export import Request
from condensin.kind.packing import Packed, Packing


def read(packing: Packing) -> Packed:
    return pack_bam(packing, packing.sources[0], open_references(packing.options))


def write(scanner: AlignmentScanner, request: Request) -> None:
    with request.open_sinks()[0] as sink:
        sink.put(scanner.header.data)
        write_records(scanner, request, sink)


compare = compare_bytes
