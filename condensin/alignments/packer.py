"""Packs a BAM, SAM or CRAM file."""

import contextlib
from collections.abc import Iterator

import numpy as np

from condensin.alignments.encoder import PLACEMENT, AlignmentEncoder
from condensin.alignments.reference import ReferenceBuilder
from condensin.codecs.bundle import pack_bundle
from condensin.codecs.checksum import Digest
from condensin.core.arrays import Bytes, Ints
from condensin.core.errors import InputError, UsageError
from condensin.core.pipeline import Job
from condensin.format.writer import PartWriter
from condensin.interchange import bam
from condensin.interchange.inputs import Chunk, Cutter, Input
from condensin.interchange.records import Records
from condensin.interchange.sam import SamPrinter
from condensin.interchange.sam_input import SamLines, line_checksums, read_cram, read_sam
from condensin.kind.options import PackOptions
from condensin.kind.packing import BATCH_BYTES, Coded, Packed, write_batches
from condensin.reference.fasta import ReferenceSet


@contextlib.contextmanager
def as_bam(
    source: Input, format: str, references: ReferenceSet | None, threads: int
) -> Iterator[tuple[Input, SamLines | None]]:
    """The input as BAM, and for SAM the means to count the lines that this changes."""
    if format == "bam":
        yield source, None
    elif format == "sam":
        lines = SamLines(source)
        with read_sam(source, lines) as converted:
            yield converted, lines
    else:
        places = (
            {name: (contig.offset, contig.length) for name, contig in references.by_name.items()} if references else {}
        )
        with read_cram(source, references.spool if references else None, places, threads) as converted:
            yield converted, None


class BamReader:
    """Cuts a BAM stream into batches of records."""

    def __init__(self, source: Input) -> None:
        self.header = bam.Header.read(source)
        self._name, self._cutter, self._count = source.name, Cutter(source), 0
        self.chunks = source.chunks(BATCH_BYTES)

    def _fault(self, record: int, fault: int) -> InputError:
        return InputError(f"{self._name}: record {record + 1:,} is damaged: {bam.FAULTS[fault]}")

    def cut(self, job: Job, chunk: Chunk) -> tuple[Bytes, Ints, int]:
        """The bytes of a chunk's whole records, their bounds, and the number of the first."""
        found: list[tuple[Ints, int]] = []

        def find_end(data: Bytes, size: int, is_last: bool) -> int:
            bounds, fault = bam.record_bounds(data, size)
            found.append((bounds, self._count))
            self._count += len(bounds) - 1
            if fault:
                raise self._fault(self._count, fault)
            if is_last and bounds[-1] < size:
                raise InputError(f"{self._name} is truncated inside record {self._count + 1:,}")
            return int(bounds[-1])

        return self._cutter.cut(job, chunk, find_end)[0], *found[0]

    def parse(self, data: Bytes, bounds: Ints, first: int) -> Records:
        records, sound, fault = bam.parse(data, bounds, len(self.header.contigs))
        if fault:
            raise self._fault(first + sound, fault)
        return records


def pack(sources: list[Input], format: str, options: PackOptions, part: PartWriter) -> Packed:
    if len(sources) != 1:
        raise UsageError("an archive holds one file of alignments; pack each, and join the archives with `concat`")
    options.refuse("alignments", "bases", "head_length", "interleaved", "phred")
    references = ReferenceSet(options.references, options.tmp_dir) if options.references else None
    with as_bam(sources[0], format, references, options.threads) as (source, lines):
        reader = BamReader(source)
        header = reader.header
        reference = ReferenceBuilder(header, references, source.name, options.embed)
        encoder = AlignmentEncoder(options, reference)
        printer = SamPrinter(header.names) if lines else None

        def encode(job: Job, chunk: Chunk) -> Coded:
            data, bounds, first = reader.cut(job, chunk)
            coded = Coded(digests=[Digest.of(data[: bounds[-1]])])
            if len(bounds) > 1:
                records = reader.parse(data, bounds, first)
                if lines and printer:
                    printed = line_checksums(printer.print(records, np.arange(len(bounds) - 1)))
                    coded.before_writing.append(lambda part: lines.compare(printed))
                encoder.encode(job, records, coded)
            return coded

        digests = write_batches(part, encode, reader.chunks, options, sources)
    reference.finish(part)
    part.finish(PLACEMENT, {"content": digests, "tags": sorted(encoder.tag_keys)})
    notes = (
        [f"htslib changed the spelling of {lines.changed:,} lines of {source.name}"] if lines and lines.changed else []
    )
    notes += [f"{source.name}: htslib warns: {warning}" for warning in lines.warnings] if lines else []
    return Packed(pack_bundle(None, {"bam": np.frombuffer(header.data, np.uint8)}), {}, notes)
