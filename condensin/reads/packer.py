"""Packs a FASTQ or FASTA file, or a pair of them.

Most options stream. Assembling and quantizing first see all reads, which wait in a temporary file. Reordering sorts.
"""

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from condensin.codecs.bases import path
from condensin.codecs.bundle import pack_bundle
from condensin.codecs.checksum import Digest
from condensin.codecs.ids import Codec
from condensin.codecs.placement import starts
from condensin.core.arrays import PAD, Array, Bytes, Ints, padded
from condensin.core.errors import InputError, UsageError, warn
from condensin.core.gather import gather_runs
from condensin.core.pipeline import Job, ordered_map
from condensin.core.sorting import Sorter
from condensin.core.text import NEWLINE
from condensin.index.names import NameHashes, NameIndexWriter, hash_names
from condensin.interchange.fastq import fastq
from condensin.interchange.fastq.fastq import Batch, RecordReader
from condensin.interchange.inputs import Input
from condensin.kind import quantizing
from condensin.kind.facts import PlacementFacts, QuantizationFacts
from condensin.kind.marks import Marks, MarkWriter
from condensin.kind.options import PackOptions
from condensin.kind.packing import BATCH_BYTES, Coded, Outline, Packed, Packing, write_batches
from condensin.kind.spooling import Spool, Spooled
from condensin.reads import choosing, names, plain
from condensin.reads.bases import LOOSE_CODECS
from condensin.reads.encoder import BASES, Method, ReadEncoder
from condensin.reads.facts import KeyFacts, ReadFacts
from condensin.reference import assembly
from condensin.reference.mapper import map_reads
from condensin.reference.placing import anchor_rows, find_anchors

PIPE_GUESS = 100
"""A pipe is taken to hold this many times what has been read of it."""


class Texts(NamedTuple):
    """Whole records of one file, or as many of each of two."""

    pieces: list[tuple[Bytes, Ints]]
    lines_before: list[int]


def _check_options(sources: list[Input], options: PackOptions) -> None:
    paths = [os.path.realpath(source.path) for source in sources if source.size is not None]
    if len(set(paths)) < len(paths):
        warn(f"{sources[0].name} is given as both mates")
    if unknown := set(options.drop) - {"names", "qualities"}:
        raise UsageError(f"raw reads can drop names and qualities, not {min(unknown)!r}")
    if options.bases == "path" and not options.reorder:
        raise UsageError("--bases path sorts the reads, so it needs --reorder")
    if not path.SHORTEST_HEAD <= options.head_length <= path.LONGEST_HEAD:
        raise UsageError(f"--head-length must be from {path.SHORTEST_HEAD} to {path.LONGEST_HEAD}")
    if options.bases == "context" and options.references:
        raise UsageError("--bases context uses no reference; leave out -r")


class _Packer:
    def __init__(self, packing: Packing) -> None:
        sources = packing.sources
        options = packing.options
        format = packing.format.exact
        self.packing = packing
        self.options = options
        self.format = format
        self.sources = sources
        self.readers = [RecordReader(source, format) for source in sources]
        self.mates = 2 if options.interleaved else len(sources)
        self.has_qualities = format == "fastq" and "qualities" not in options.drop
        self.quantizer: quantizing.Quantizer | None = None
        if options.quantize and not self.has_qualities:
            raise UsageError("there are no qualities to quantize")

    def texts(self) -> Iterator[Texts]:
        first, *others = self.readers
        while True:
            before = [reader.lines for reader in self.readers]
            found = [first.look(BATCH_BYTES // len(self.readers), step=2 if self.options.interleaved else 1)]
            found += [reader.look(BATCH_BYTES, max(len(found[0]) - 1, 1)) for reader in others]
            count = min(map(len, found)) - 1
            pieces = [reader.take(bounds[: count + 1]) for reader, bounds in zip(self.readers, found, strict=True)]
            if not count and len(found[0]) != len(found[-1]):
                short, long = self.readers if len(found[0]) == 1 else self.readers[::-1]
                raise InputError(
                    f"{short.source.name} ends at line {short.lines:,} after {short.count:,} reads, "
                    f"but its mate {long.source.name} goes on. "
                    "If they aren't a pair, pack them separately, with one `condensin pack` for each"
                )
            if count % 2 and self.options.interleaved:
                raise InputError(
                    f"{first.source.name}, line {first.lines:,}: the last read has no mate; leave out --interleaved"
                )
            if not count:
                return
            yield Texts(pieces, before)

    def parse(self, texts: Texts) -> Batch:
        try:
            return fastq.parse(texts.pieces, self.format == "fasta")
        except fastq.BadQualityError as error:
            mate, place = error.args
            raise self.readers[mate].error(
                texts.lines_before[mate] + fastq.newlines(texts.pieces[mate][0][:place]), fastq.BAD_QUALITY
            ) from None

    def survey(self, stream: Iterable[Texts], assembler: choosing.Assembler | None) -> tuple[Iterator[Texts], int]:
        """Look at all reads. Returns them again, and their number of bases."""
        spool = Spool(self.options.tmp_dir)
        batches = []
        counts = np.zeros(256, np.int64)
        total = 0

        def look(texts: Texts) -> tuple[list[Spooled], assembly.Pool | None, Ints, int]:
            batch = self.parse(texts)
            own = np.zeros(256, np.int64)
            if self.options.quantize:
                quantizing.count_bytes(batch.qualities, batch.reads["base_at"], batch.reads["length"], own)
            pool = assembly.collect(choosing.codes_of(batch), batch.reads) if assembler else None
            spooled = spool.add([array for text, ends in texts.pieces for array in (text[: ends[-1] + PAD], ends)])
            return spooled, pool, own, int(batch.reads["length"].sum())

        with closing(ordered_map(look, stream, self.options.threads)) as results:
            for spooled, pool, own, size in results:
                batches.append(spooled)
                counts = counts + own
                total = total + size
                if assembler and pool is not None:
                    assembler.add(pool)
                self.packing.report_progress()
        if self.options.quantize:
            offset = quantizing.phred_offset(counts, self.options.phred, self.sources[0].name)
            self.quantizer = quantizing.Quantizer(self.options.quantize, counts, offset, self.options.levels)
        return (
            Texts(list(zip(arrays[::2], arrays[1::2], strict=True)), [0, 0])
            for arrays in spool.replay(batches, self.options.threads)
        ), total

    def sort_keys(self, batch: Batch, method: Method) -> Ints:
        """Mapped rows go by their anchors. The others come after them, by their heads."""
        keys = np.empty(len(batch.reads) // self.mates, np.int64)
        path.head_keys(batch.reads, self.mates, batch.letters, self.options.head_length, keys)
        if method.mapper is not None:
            found = map_reads(method.mapper, choosing.codes_of(batch), batch.reads, self.mates)[0]
            anchors = found[find_anchors(found, self.mates)]
            keys += 1 << 58
            keys[anchors["read"] // self.mates] = anchors["position"]
        return keys

    def _rows_as_text(self, texts: Texts) -> tuple[Bytes, Ints]:
        """The records with mates in turn, each ending with a newline, and their bounds."""
        ends = [text[bounds[-1] - 1] != NEWLINE for text, bounds in texts.pieces]
        whole = [
            np.append(text[: bounds[-1]], np.full(int(end), NEWLINE, np.uint8))
            for (text, bounds), end in zip(texts.pieces, ends, strict=True)
        ]
        edges = [np.append(bounds[:-1], len(text)) for text, (_, bounds) in zip(whole, texts.pieces, strict=True)]
        firsts = np.stack(
            [bounds[:-1] + shift for bounds, shift in zip(edges, (0, len(whole[0])), strict=False)], axis=1
        )
        return gather_runs(
            np.concatenate(whole), firsts.ravel(), np.stack([np.diff(bounds) for bounds in edges], axis=1).ravel()
        )

    def sort(self, stream: Iterable[Texts], method: Method) -> Iterator[Texts]:
        sorter = Sorter(self.options.memory // 2, self.options.tmp_dir)

        def prepare(texts: Texts) -> tuple[Ints, Bytes, Ints]:
            data, bounds = self._rows_as_text(texts)
            return self.sort_keys(self.parse(texts), method), data, bounds[:: self.mates].copy()

        with closing(ordered_map(prepare, stream, self.options.threads)) as results:
            for result in results:
                sorter.add(*result)
                self.packing.report_progress()
        for keys, data, bounds in sorter.sorted(BATCH_BYTES):
            yield Texts(
                [(data, fastq.record_bounds(data, int(bounds[-1]), len(keys) * self.mates, self.format == "fasta"))],
                [0],
            )

    def into_bins(self, batch: Batch, rows: Ints, method: Method) -> Batch:
        """Put each block's rows into the order of their REG bins, which then costs nothing to store."""
        assert method.mapper is not None and method.reference is not None
        found, lists = map_reads(method.mapper, choosing.codes_of(batch), batch.reads, self.mates)
        anchors = find_anchors(found, self.mates)
        owners = found["read"][anchors] // self.mates
        order = np.arange(rows[-1])
        order[owners] = owners[
            starts.bin_order(
                anchor_rows(found, lists, anchors, method.reference.layout.starts), owners.searchsorted(rows)
            )
        ]
        return batch._replace(reads=batch.reads[(order[:, None] * self.mates + np.arange(self.mates)).ravel()])

    def lose(self, batch: Batch) -> Batch:
        """Apply --drop and --quantize."""
        if "names" in self.options.drop:
            batch.reads["name_size"] = 0
        if self.quantizer:
            quantizing.translate(batch.qualities, batch.reads["base_at"], batch.reads["length"], self.quantizer.table)
        return batch if self.has_qualities else batch._replace(qualities=padded(0))

    def _may_stay_plain(self, method: Method) -> bool:
        is_free = self.options.bases == "auto" and not self.options.chosen(BASES, LOOSE_CODECS)
        return self.format == "fasta" and is_free and method.reference is None and method.graph is None

    def choose_method(self, stream: Iterator[Texts]) -> tuple[Method, Iterator[Texts]]:
        """How bases will be coded, which may take a look at all reads, and then those reads again."""
        opening = next(stream, None)
        if opening is None:
            return Method(), stream
        first = self.parse(opening)
        stream = chain([opening], stream)
        size = sum(source.size or PIPE_GUESS * source.position for source in self.sources)
        share_seen = sum(source.position for source in self.sources) / size
        assembler = None
        if choosing.may_assemble(self.options, first, share_seen):
            assembler = choosing.Assembler(self.options.memory)
        bases = 0
        if assembler or self.options.quantize:
            stream, bases = self.survey(stream, assembler)
        assembled = assembler.finish(self.options.threads) if assembler else None
        method = choosing.choose_method(self.options, assembled, first, self.mates, bases)
        if self._may_stay_plain(method) and plain.suits(first.letters, int(first.reads["length"].sum())):
            method = Method(is_plain=True)
        if self.mates == 2 and (strangers := names.count_strangers(first.reads, first.text)):
            warn(
                f"the mates' names don't match in {strangers:,} of the first {len(first.reads) // 2:,} pairs; "
                "are these files a pair?"
            )
        return method, stream

    def digests(self, texts: Texts, batch: Batch) -> list[Digest]:
        """Of what a batch adds to each file that is given back."""
        if not self.options.losses():
            return [Digest.of(text[: bounds[-1]]) for text, bounds in texts.pieces]
        files = len(self.sources)
        return [Digest.of(fastq.print_reads(batch, np.arange(file, len(batch.reads), files))) for file in range(files)]

    def packed(self) -> Packed:
        leads = {f"lead{file}": np.frombuffer(reader.lead, np.uint8) for file, reader in enumerate(self.readers)}
        packed = Packed(pack_bundle(None, leads), [ReadFacts(self.mates == 2, self.has_qualities)])
        if self.quantizer:
            packed.facts.append(QuantizationFacts(self.quantizer.facts()))
            packed.notes.append(self.quantizer.note())
        if self.format == "fasta" and "qualities" in self.options.drop:
            packed.absent.append("qualities")
        return packed


class _Findings(NamedTuple):
    pieces: Array | None
    placed: dict[str, int]
    names: NameHashes | None
    marks: Marks | None


def _keys_of(method: Method) -> str | None:
    if method.graph:
        return "heads"
    return "regions" if method.mapper else None


def pack_reads(packing: Packing) -> Packed:
    options = packing.options
    _check_options(packing.sources, options)
    packer = _Packer(packing)
    method, stream = packer.choose_method(packer.texts())
    encoder = ReadEncoder(options, method, packer.mates)
    # A dropped name is its row's number, which needs no index.
    index = NameIndexWriter(options.tmp_dir) if options.index_names and "names" not in options.drop else None
    placed: Counter[str] = Counter()
    marks = MarkWriter()

    def encode(job: Job, texts: Texts) -> Coded[_Findings]:
        batch = packer.lose(packer.parse(texts))
        rows, work = encoder.cut(batch.reads)
        if encoder.anchoring == Codec.REG:
            batch = packer.into_bins(batch, rows, method)
        digests = packer.digests(texts, batch)
        hashed = None
        if index:
            hashes, owners = hash_names(batch.text, batch.reads["name_at"], batch.reads["name_size"])
            hashed = NameHashes(hashes, owners // packer.mates, int(rows[-1]))
        encoded = encoder.encode(job, batch, rows, work, packer.has_qualities)
        is_as_read = not options.losses() and not options.interleaved
        sizes = [np.diff(bounds[rows]) for _, bounds in texts.pieces] if is_as_read else []
        tally = method.reference.tally(encoded.pieces) if method.reference and encoded.pieces is not None else {}
        found = _Findings(encoded.pieces, tally, hashed, Marks.of_sizes(np.diff(rows), sizes) if sizes else None)
        return Coded(encoded.groups, digests, found)

    def learn(findings: _Findings) -> None:
        if method.reference and findings.pieces is not None:
            method.reference.use(findings.pieces)
        placed.update(findings.placed)
        if findings.marks:
            marks.add(findings.marks)
        if index and findings.names:
            index.add(findings.names)

    def settle() -> list[Any]:
        stored = [method.reference.write(packing.part, options.embed)] if method.reference else []
        return [*stored, KeyFacts(_keys_of(method))]

    if options.reorder:
        stream = packer.sort(stream, method)
    packing.foretell(packer.packed())
    facts = [
        write_batches(packing, encode, stream, learn, Outline(BASES, settle)),
        *settle(),
        marks.finish(packing.part),
    ]
    if index:
        facts.append(index.finish(packing.part))
    packing.part.describe(BASES, *facts, PlacementFacts(dict(placed)))
    return packer.packed()
