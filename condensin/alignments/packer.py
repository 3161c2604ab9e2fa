"""Packs a BAM, SAM or CRAM file."""

import contextlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from condensin.alignments.encoder import PLACEMENT, AlignmentEncoder
from condensin.alignments.losing import Losses, Raw, sorted_header
from condensin.alignments.reference import ReferenceBuilder
from condensin.alignments.remapping import Remapper
from condensin.codecs.bundle import pack_bundle
from condensin.codecs.checksum import Digest
from condensin.core.arrays import PAD, Bytes, Ints
from condensin.core.errors import InputError, UsageError
from condensin.core.pipeline import Job, ordered_jobs
from condensin.format.writer import PartWriter
from condensin.index.names import NameIndexWriter, hash_names
from condensin.interchange.inputs import Chunk, Cutter, Input
from condensin.interchange.sam import bam
from condensin.interchange.sam.bowtie import read_bowtie
from condensin.interchange.sam.records import Records
from condensin.interchange.sam.sam_input import SamLines, line_checksums, read_cram, read_sam
from condensin.interchange.sam.sam_output import SamPrinter
from condensin.kind.options import PackOptions
from condensin.kind.packing import BATCH_BYTES, Coded, Packed, write_batches
from condensin.reference.fasta import ReferenceSet


@contextlib.contextmanager
def as_bam(
    source: Input, format: str, references: ReferenceSet | None, options: PackOptions
) -> Iterator[tuple[Input, SamLines | None]]:
    """The input as BAM, and for SAM the means to count the lines that this changes."""
    if format == "bam":
        yield source, None
    elif format == "bowtie":
        lengths = {name: contig.length for name, contig in references.by_name.items()} if references else {}
        with read_bowtie(source, lengths, options.tmp_dir) as converted:
            yield converted, None
    elif format == "sam":
        lines = SamLines(source)
        with read_sam(source, lines) as converted:
            yield converted, lines
    else:
        places = (
            {name: (contig.offset, contig.length) for name, contig in references.by_name.items()} if references else {}
        )
        with read_cram(source, references.spool if references else None, places) as converted:
            yield converted, None


class BamReader:
    """Cuts a BAM stream into batches of records."""

    def __init__(self, source: Input, lines: SamLines | None) -> None:
        self.header = bam.Header.read(source)
        self._lines = lines
        self._printer = SamPrinter(self.header.names) if lines else None
        self._name = source.name
        self._cutter = Cutter(source)
        self._count = 0
        self.chunks = source.chunks(BATCH_BYTES)

    def _fault(self, record: int, fault: int) -> InputError:
        return InputError(f"{self._name}: record {record + 1:,} is damaged: {bam.FAULTS[fault]}")

    def cut(self, job: Job, chunk: Chunk) -> Raw:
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

        return Raw(self._cutter.cut(job, chunk, find_end)[0], *found[0])

    def parse(self, job: Job, raw: Raw) -> Records:
        records, sound, fault = bam.parse(raw.data, raw.bounds, len(self.header.contigs))
        if fault:
            raise self._fault(raw.first + sound, fault)
        if self._lines and self._printer:
            printed = line_checksums(self._printer.print(records, np.arange(sound)))
            with job.turn(self._lines):
                self._lines.compare(printed)
        return records


def pack(sources: list[Input], format: str, options: PackOptions, part: PartWriter) -> Packed:
    if len(sources) != 1:
        raise UsageError("an archive holds one file of alignments; pack each, and join the archives with `concat`")
    options.refuse("alignments", "bases", "head_length", "interleaved", "phred")
    losses = Losses(options, format)
    index = NameIndexWriter(options.tmp_dir) if options.index_names else None
    references = ReferenceSet(options.references, options.tmp_dir) if options.references else None
    with as_bam(sources[0], format, references, options) as (source, lines):
        reader = BamReader(source, lines)
        header = sorted_header(reader.header) if options.reorder else reader.header
        reference = ReferenceBuilder(header, references, source.name, options.embed)
        remapper = Remapper(references, options) if references and options.profile != "fast" else None
        encoder = AlignmentEncoder(options, reference, remapper)

        def check(job: Job, chunk: Chunk) -> Raw:
            raw = reader.cut(job, chunk)
            reader.parse(job, raw._replace(data=raw.data[: raw.bounds[-1] + PAD].copy()))
            return raw

        def encode(job: Job, item: Chunk | Raw) -> Coded:
            raw = item if isinstance(item, Raw) else reader.cut(job, item)
            coded = Coded(digests=[Digest.of(raw.data[: raw.bounds[-1]])])
            count = len(raw.bounds) - 1
            records = bam.parse(*raw[:2], len(header.contigs))[0] if raw is item else reader.parse(job, raw)
            if count and options.losses():
                records = losses.apply(records, raw.numbers)
                coded.digests = [bam.digest_records(records, np.arange(count))]
            if index:
                hashes = hash_names(records.names, records.details["name_at"], records.details["name_size"])
                coded.before_writing.append(lambda _: index.add(*hashes, count))
            if count:
                encoder.encode(job, records, coded)
            return coded

        items: Iterable[Chunk | Raw] = reader.chunks
        if losses.needs_all_rows:
            items = losses.prepare(ordered_jobs(check, reader.chunks, options.threads), len(header.contigs))
        digests = write_batches(part, encode, items, options, sources)
    reference.finish(part)
    facts: dict[str, Any] = {"content": digests, "tags": sorted(encoder.tag_keys)}
    if remapper and remapper.reference and encoder.placed:
        facts |= remapper.reference.write(part, options.embed) | {"placed": encoder.placed}
    part.finish(PLACEMENT, facts | (index.finish(part) if index else {}))
    notes = []
    quantizer = losses.quantizer
    if lines:
        notes += [f"htslib changed the spelling of {lines.changed:,} lines of {source.name}"] * bool(lines.changed)
        notes += [f"{source.name}: htslib warns: {warning}" for warning in lines.warnings]
    notes += [quantizer.note()] if quantizer else []
    return Packed(packed_header(header), {"quantization": quantizer.facts()} if quantizer else {}, notes)


def packed_header(header: bam.Header) -> bytes:
    return pack_bundle(None, {"bam": np.frombuffer(header.data, np.uint8)})
