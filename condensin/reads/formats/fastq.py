"""FASTQ and FASTA, which come back byte for byte."""

import contextlib

import numpy as np

from condensin.codecs.checksum import digests_of
from condensin.core.arrays import Bytes, Ints
from condensin.core.errors import warn
from condensin.index.selection import Run
from condensin.interchange.fastq.fastq import Batch, lacks_its_end, print_reads
from condensin.kind.comparing import compare_bytes
from condensin.kind.export import Printed, Request, write_runs
from condensin.kind.packing import Packed, Packing
from condensin.reads.decoder import Need
from condensin.reads.scanner import ReadScanner


def read(packing: Packing) -> Packed:
    from condensin.reads.packer import pack_reads  # the mapper and the assembler, which writing doesn't need

    return pack_reads(packing)


def _dealt(batch: Batch, reads: Ints, files: int, format: str | None, numbers: Ints | None) -> list[Bytes]:
    """The reads, dealt in turn to some files. With no `format` they are as they were. `numbers` replace names."""
    return [
        print_reads(batch, reads[k::files].copy(), format, None if numbers is None else numbers[k::files].copy())
        for k in range(files)
    ]


def write(scanner: ReadScanner, request: Request) -> None:
    origin = scanner.container.origin
    format = request.format.name
    mates = scanner.mates
    outputs = len(request.paths)
    files = min(len(origin.files), mates)
    is_exact = request.is_whole and outputs == files and format == origin.format
    if format == "fastq" and not scanner.facts.qualities and not request.sinks:
        warn("the archive has no qualities, so each is written as '\"', which is Phred 1; -O fasta leaves them out")
    if format == "fasta" and scanner.facts.qualities:
        warn("FASTA can't hold the qualities")

    def show(run: Run) -> Printed:
        batch, picked = scanner.decode(run, Need.ALL)
        reads = (picked[:, None] * mates + np.arange(mates)).ravel()
        originals = _dealt(batch, reads, files, None, None) if request.is_whole else []
        empty_ends = [lacks_its_end(batch, batch.reads[read]) for read in reads[-outputs:]] if is_exact else []
        if is_exact and scanner.has_names:
            return Printed(originals, digests_of(originals), empty_ends)
        numbers = None if scanner.has_names else np.repeat(run.archive_rows(picked) + 1, mates)
        pieces = _dealt(batch, reads, outputs, None if is_exact else format, numbers)
        return Printed(pieces, digests_of(originals), empty_ends)

    with contextlib.ExitStack() as stack:
        sinks = [stack.enter_context(sink) for sink in request.open_sinks()]
        if is_exact and not request.is_piece:
            for file, sink in enumerate(sinks):
                with scanner.container.naming_damage:
                    sink.put(scanner.container.header().bytes(f"lead{file}").tobytes())
        write_runs(scanner, request, scanner.runs(request.selection), show, sinks)


compare = compare_bytes
