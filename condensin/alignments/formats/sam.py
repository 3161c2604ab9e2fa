"""SAM. htslib reads it, and each line is then held against what it has become."""

from condensin.alignments.exporter import write_records
from condensin.alignments.packer import open_references, pack_bam
from condensin.alignments.scanner import AlignmentScanner
from condensin.core.errors import warn
from condensin.interchange.comparing import DifferenceError, whole_lines
from condensin.interchange.sam.sam_input import SamText, read_sam_header
from condensin.interchange.sam.sam_meaning import compare_headers, compare_records, describe
from condensin.interchange.sam.sam_output import SamPrinter
from condensin.interchange.sinks import CallingSink
from condensin.kind.comparing import MismatchError, Original, request_for
from condensin.kind.export import Request
from condensin.kind.packing import Packed, Packing


def read(packing: Packing) -> Packed:
    references = open_references(packing.options)
    text = SamText(packing.sources[0])
    with text.as_bam() as converted:
        packed = pack_bam(packing, converted, references, text)
    text.compare(None)
    packed.notes[:0] = text.notes()
    return packed


def write(scanner: AlignmentScanner, request: Request) -> None:
    printer = SamPrinter(scanner.header.names)
    with request.open_sinks()[0] as sink:
        if request.header:
            sink.put(scanner.header.sam_text)
        write_records(scanner, request, sink, printer.print)
    if printer.met_malformed_tags:
        warn("some records have tags that are malformed, which SAM can't hold; unpack to BAM to keep them")


def compare(scanner: AlignmentScanner, original: Original) -> int:
    """Against the file's own text, so that nothing which htslib passes over can go unnoticed."""
    (source,) = original.sources
    header, has_mark = read_sam_header(source)
    pieces = whole_lines(source)
    comparison = compare_records(lambda: next(pieces, b""))
    lines_before = 0
    try:
        respelt = has_mark + compare_headers(scanner.header.sam_text, header)
        lines_before = header.count(b"\n")
        request = request_for(scanner, original.format, [CallingSink(comparison.take)])
        request.header = False
        write(scanner, request)
        comparison.finish()
    except DifferenceError as difference:
        line = lines_before + difference.line
        if not difference.ours and not difference.theirs:
            raise MismatchError(f"one of the two ends before line {line:,}") from None
        what, theirs, ours = describe(difference)
        raise MismatchError(f"in line {line:,}, {what} is {theirs} in the file and {ours} in the archive") from None
    return respelt + comparison.respelt
