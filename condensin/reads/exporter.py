"""Writes raw reads as FASTQ or FASTA."""

import contextlib
from collections.abc import Iterator

import numpy as np

from condensin.codecs.checksum import checksums, digests_of
from condensin.compiling.machine import GOLDEN
from condensin.core.arrays import Bytes, padded_copy
from condensin.core.errors import UsageError, warn
from condensin.index.selection import Run
from condensin.interchange.fastq.fastq import lacks_its_end, print_reads
from condensin.interchange.inputs import Input
from condensin.kind.archive import ROW
from condensin.kind.export import Printed, Request, write_runs
from condensin.reads.decoder import Need
from condensin.reads.handle import Reads

FORMATS = ("fastq", "fasta")
EXACT_FORMATS = {format: format for format in FORMATS}


def count(archive: Reads, request: Request) -> int:
    if request.selection.regions is None and request.selection.rows is None:
        return len(request.selection.span)
    return sum(len(table[ROW]) for table in archive._tables(request.selection, [ROW]))


def export(archive: Reads, request: Request) -> None:
    facts = archive._container.facts
    mates = archive._mates
    outputs = len(request.paths)
    if outputs > mates:
        raise UsageError("a pair is written to two files or to one, and single reads to one")
    files = min(len(facts["files"]), mates)
    is_exact = request.is_whole and outputs == files and request.format == facts["format"]
    if request.format == "fastq" and not facts["qualities"] and not request.sinks:
        warn("the archive has no qualities, so each is written as '\"', which is Phred 1; -O fasta leaves them out")
    if request.format == "fasta" and facts["qualities"]:
        warn("FASTA can't hold the qualities")

    def show(run: Run) -> Printed:
        batch, picked = archive._decode(run, Need.ALL)
        reads = (picked[:, None] * mates + np.arange(mates)).ravel()
        numbers = np.repeat(run.archive_rows(picked) + 1, mates)

        def printed(ways: int, format: str | None, is_numbered: bool) -> list[Bytes]:
            return [
                print_reads(batch, reads[k::ways].copy(), format, numbers[k::ways].copy() if is_numbered else None)
                for k in range(ways)
            ]

        originals = printed(files, None, False) if request.is_whole else []
        empty_ends = [
            lacks_its_end(batch, batch.reads[read]) for read in reads[len(reads) - outputs :][: outputs * is_exact]
        ]
        if is_exact and archive._has_names:
            return Printed(originals, digests_of(originals), empty_ends)
        pieces = printed(outputs, None if is_exact else request.format, not archive._has_names)
        return Printed(pieces, digests_of(originals), empty_ends)

    with contextlib.ExitStack() as stack:
        sinks = [stack.enter_context(sink) for sink in request.open_sinks()]
        for file, sink in enumerate(sinks if is_exact else []):
            with archive._container.untrusted:
                sink.put(archive._container.header().bytes(f"lead{file}").tobytes())
        write_runs(archive, request, archive._runs(request.selection), show, sinks)


def unordered_digest(archive: Reads) -> int:
    """A number that stands for the rows' titles, bases and qualities, in whatever order the rows are."""
    fields = [field for field, (what, _) in archive._field_names().items() if what != "name" or archive._has_names]
    total = 0
    for table in archive.batches(fields=fields):
        hashes = np.zeros(len(table[fields[0]]), np.uint64)
        for column in table.values():
            hashes ^= checksums(padded_copy(column.values), column.offsets[:-1], column.offsets[1:]).view(np.uint64)
            hashes *= np.uint64(GOLDEN % (1 << 64))
            hashes ^= hashes >> np.uint64(32)
        total += int(hashes.sum())
    return total % (1 << 64)


@contextlib.contextmanager
def original_content(sources: list[Input], format: str, references: tuple[str, ...]) -> Iterator[list[Iterator[bytes]]]:
    """The pieces of what `export` would give back of these files."""
    yield [source.pieces() for source in sources]
