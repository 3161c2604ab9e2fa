"""Writes alignments as BAM, SAM, CRAM or Bowtie's output."""

import contextlib
from collections.abc import Iterator

from condensin.alignments.decoder import Filters, Need
from condensin.alignments.handle import Alignments
from condensin.alignments.packer import as_bam
from condensin.core.errors import UsageError, warn
from condensin.index.selection import Run
from condensin.interchange.htslib import ToolSink
from condensin.interchange.inputs import Input
from condensin.interchange.sam import bam
from condensin.interchange.sam.bowtie import BowtiePrinter
from condensin.interchange.sam.sam_output import SamPrinter
from condensin.kind.export import Printed, Request, write_runs
from condensin.kind.options import PackOptions
from condensin.reference.fasta import ReferenceSet

FORMATS = ("sam", "bam", "cram", "bowtie")
"""The first is what `view` prints."""
EXACT_FORMATS = {"sam": "bam", "cram": "bam", "bam": "bam", "bowtie": "bowtie"}
TO_CRAM = ("samtools", "view", "--no-PG", "-O", "cram,no_ref=1,store_md=1,store_nm=1", "-o", "{out}")


def count(archive: Alignments, request: Request) -> int:
    tables = archive._tables(request.selection, Filters(**request.filters), ["flag"])
    return sum(len(table["flag"]) for table in tables)


def export(archive: Alignments, request: Request) -> None:
    if len(request.paths) != 1:
        raise UsageError("alignments are written to one file")
    header = archive._header
    filters = Filters(**request.filters)
    facts = archive._container.facts
    sam = SamPrinter(header.names) if request.format == "sam" else None
    is_own = facts.get("format") == "bowtie"
    bowtie = BowtiePrinter(header.names, is_own and not facts.get("lossy")) if request.format == "bowtie" else None
    printer = sam or bowtie
    if bowtie and not is_own:
        warn("Bowtie's output can't hold the header, flags, mates, MAPQ or tags, and has mismatches only from MD")

    def show(run: Run) -> Printed:
        decoded = archive._decode(run, filters, Need.ALL)
        if printer:
            return Printed([printer.print(*decoded)], [bam.digest_records(*decoded)] if request.is_whole else [])
        return Printed.exactly([bam.print_records(*decoded)], request.is_whole)

    if request.format == "cram":
        warn(
            "CRAM doesn't keep the order or the integer widths of tags, = and X in CIGARs, "
            "or the CIGAR and MAPQ of unmapped reads"
        )
        arguments = [*TO_CRAM, "-@", str(archive._threads - 1), "-"]
        sink = ToolSink(request.outputs.create(request.paths[0]), request.paths[0], arguments)
    else:
        sink = request.open_sinks()[0]  # type: ignore[assignment]
    with sink:
        sink.put(header.sam_text * (request.header and not bowtie) if printer else header.data)
        write_runs(archive, request, archive._runs(request.selection, Need.ALL), show, [sink])
    if bowtie and bowtie.left_out:
        warn("Bowtie's output can't hold unmapped, clipped or gapped reads, so those are left out")
    if sam and sam.met_malformed_tags:
        warn("some records have tags that are malformed, which SAM can't hold; unpack to BAM to keep them")


@contextlib.contextmanager
def original_content(sources: list[Input], format: str, references: tuple[str, ...]) -> Iterator[list[Iterator[bytes]]]:
    """The pieces of what `export` would give back of these files in their exact format."""
    given = ReferenceSet(references) if references and format == "cram" else None
    with as_bam(sources[0], "bam" if format == "bowtie" else format, given, PackOptions()) as (converted, _):
        yield [converted.pieces()]
