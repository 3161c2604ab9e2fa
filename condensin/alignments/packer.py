"""Packs a stream of BAM, which is what every format of alignments is read as."""

from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from condensin.alignments.encoder import PLACEMENT, AlignmentEncoder
from condensin.alignments.facts import TagFacts
from condensin.alignments.losing import Losses, Raw, sorted_header
from condensin.alignments.marking import mark_records
from condensin.alignments.reference import ReferenceBuilder
from condensin.alignments.remapping import Remapper
from condensin.alignments.tags import tags_among
from condensin.codecs.bundle import level_for, pack_bundle
from condensin.codecs.checksum import Digest
from condensin.core.arrays import PAD, Array, Bytes, Ints, offsets_of
from condensin.core.errors import InputError
from condensin.core.pipeline import Job, ordered_jobs
from condensin.index.names import NameHashes, NameIndexWriter, hash_names
from condensin.interchange.inputs import Chunk, Cutter, Input
from condensin.interchange.sam import bam
from condensin.interchange.sam.records import Records
from condensin.interchange.sam.sam_input import SamText
from condensin.interchange.sam.sam_output import SamPrinter
from condensin.kind.facts import PlacementFacts, QuantizationFacts
from condensin.kind.marks import Marks, MarkWriter
from condensin.kind.options import PackOptions
from condensin.kind.packing import BATCH_BYTES, Coded, Outline, Packed, Packing, write_batches
from condensin.reference.fasta import ReferenceSet


def open_references(options: PackOptions) -> ReferenceSet | None:
    return ReferenceSet(options.references, options.tmp_dir) if options.references else None


def packed_header(header: bam.Header) -> bytes:
    return pack_bundle(None, {"bam": np.frombuffer(header.data, np.uint8)}, level_for(len(header.data)))


class BamReader:
    """Cuts a BAM stream into batches of records. If it was made from SAM, they are held against that text."""

    def __init__(self, source: Input, text: SamText | None) -> None:
        self.header = bam.Header.read(source)
        self._text = text
        self._name = source.name
        self._cutter = Cutter(source)
        self._count = 0
        self.chunks = source.chunks(BATCH_BYTES)
        if text:
            text.compare_header(self.header.sam_text)

    def _fault(self, record: int, fault: int) -> InputError:
        return InputError(f"{self._name}: record {record + 1:,} is damaged: {bam.FAULTS[fault]}")

    def _check_rest(self, rest: Bytes, is_last: bool) -> None:
        """`rest` is what follows the whole records so far."""
        start = rest[:9].tobytes()
        if start.startswith(bam.MAGIC) and (is_last or start.endswith(b"@")):
            raise InputError(
                f"{self._name}: a second BAM header follows record {self._count:,}, as when files are joined with "
                "`cat`; join them with `samtools cat`, or pack each and use `concat`"
            )
        if is_last and start:
            raise InputError(f"{self._name} is truncated inside record {self._count + 1:,}")

    def cut(self, job: Job, chunk: Chunk) -> Raw:
        found: list[tuple[Ints, int]] = []

        def find_end(data: Bytes, size: int, is_last: bool) -> int:
            bounds, fault = bam.record_bounds(data, size)
            found.append((bounds, self._count))
            self._count += len(bounds) - 1
            if fault:
                raise self._fault(self._count, fault)
            self._check_rest(data[bounds[-1] : size], is_last)
            return int(bounds[-1])

        data, _ = self._cutter.cut(job, chunk, find_end)
        return Raw(data, *found[0])

    def parse(self, job: Job, raw: Raw) -> Records:
        records, sound, fault = bam.parse(raw.data, raw.bounds, len(self.header.contigs))
        if fault:
            raise self._fault(raw.first + sound, fault)
        if self._text:
            printed = SamPrinter(self.header.names).print(records, np.arange(sound))
            with job.turn(self._text):
                self._text.compare(printed)
        return records

    def checked(self, job: Job, chunk: Chunk) -> Raw:
        """Records that are known to be sound, and are still as they were."""
        raw = self.cut(job, chunk)
        self.parse(job, raw._replace(data=raw.data[: raw.bounds[-1] + PAD].copy()))
        return raw


class _Findings(NamedTuple):
    tag_keys: list[int]
    placed: dict[str, int]
    pieces: Array | None
    names: NameHashes | None
    marks: Marks
    used: tuple[Ints, Ints] | None
    dropped: list[str]
    """The tags that were to be dropped, and were there."""


class _Packer:
    def __init__(self, packing: Packing, reader: BamReader, name: str, references: ReferenceSet | None) -> None:
        options = packing.options
        self._packing = packing
        self._reader = reader
        self._losses = Losses(options, packing.format.name)
        self._header = sorted_header(reader.header) if options.reorder else reader.header
        self._reference = ReferenceBuilder(self._header, references, name, options.embed)
        self._remapper = Remapper(references, options) if references and options.profile != "fast" else None
        self._encoder = AlignmentEncoder(options, self._reference, self._remapper)
        self._index = NameIndexWriter(options.tmp_dir) if options.index_names else None
        self._unwanted_tags = [name.removeprefix("tag:") for name in options.drop if name.startswith("tag:")]
        self._dropped_tags: set[str] = set()
        self._marks = MarkWriter()
        self._tag_keys: set[int] = set()
        self._placed: Counter[str] = Counter()

    def _encode(self, job: Job, item: Chunk | Raw) -> Coded[_Findings]:
        raw = item if isinstance(item, Raw) else self._reader.cut(job, item)
        count = len(raw.bounds) - 1
        digest = Digest.of(raw.data[: raw.bounds[-1]])
        if raw is item:
            records = bam.parse(raw.data, raw.bounds, len(self._header.contigs))[0]
        else:
            records = self._reader.parse(job, raw)
        if not count:
            return Coded([], [digest], _Findings([], {}, None, None, Marks.join([]), None, []))
        dropped = tags_among(records, self._unwanted_tags)
        record_bounds = raw.bounds
        if self._packing.options.losses():
            records = self._losses.apply(records, raw.numbers)
            digest = bam.digest_records(records, np.arange(count))
            record_bounds = bam.printed_bounds(records, np.arange(count))
        names = None
        if self._index:
            details = records.details
            names = NameHashes(*hash_names(records.names, details["name_at"], details["name_size"]), count)
        encoded = self._encoder.encode(job, records)
        marks = mark_records(records.places, record_bounds, offsets_of(encoded.groups[-1].rows))
        findings = _Findings(encoded.tag_keys, encoded.placed, encoded.pieces, names, marks, encoded.used, dropped)
        return Coded(encoded.groups, [digest], findings)

    def _learn(self, findings: _Findings) -> None:
        self._tag_keys.update(findings.tag_keys)
        self._placed.update(findings.placed)
        self._marks.add(findings.marks)
        if findings.used:
            self._reference.mark(*findings.used)
        if findings.pieces is not None and self._remapper and self._remapper.reference:
            self._remapper.reference.use(findings.pieces)
        self._dropped_tags.update(findings.dropped)
        if self._index and findings.names:
            self._index.add(findings.names)

    def _settle(self) -> list[Any]:
        self._reference.write(self._packing.part)
        facts: list[Any] = [TagFacts(sorted(self._tag_keys))]
        if self._remapper and self._remapper.reference and self._placed:
            layout = self._remapper.reference.write(self._packing.part, self._packing.options.embed)
            facts += [layout, PlacementFacts(dict(self._placed))]
        return facts

    def pack(self) -> Packed:
        options = self._packing.options
        part = self._packing.part
        items: Iterable[Chunk | Raw] = self._reader.chunks
        if self._losses.needs_all_rows:
            checked = ordered_jobs(self._reader.checked, self._reader.chunks, options.threads)
            items = self._losses.prepare(checked, len(self._header.contigs))
        packed = Packed(packed_header(self._header))
        self._packing.foretell(packed)
        content = write_batches(self._packing, self._encode, items, self._learn, Outline(PLACEMENT, self._settle))
        facts = [content, *self._settle(), self._marks.finish(part)]
        if self._index:
            facts.append(self._index.finish(part))
        part.describe(PLACEMENT, *facts)

        packed.absent = [f"tag:{tag}" for tag in self._unwanted_tags if tag not in self._dropped_tags]
        if quantizer := self._losses.quantizer:
            packed.facts.append(QuantizationFacts(quantizer.facts()))
            packed.notes.append(quantizer.note())
        return packed


def pack_bam(packing: Packing, source: Input, references: ReferenceSet | None, text: SamText | None = None) -> Packed:
    return _Packer(packing, BamReader(source, text), source.name, references).pack()
